"""Step 3: one table of runs, the folder that stores it, and its views."""
