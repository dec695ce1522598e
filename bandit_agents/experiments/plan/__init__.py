"""Step 1: check what was asked for, and load the problem."""
