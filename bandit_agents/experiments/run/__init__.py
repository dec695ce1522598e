"""Step 2: play the runs, here or on workers."""
