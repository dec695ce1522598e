"""Rivals that are written as a user would write them, in plain NumPy. Copy one to start a policy of your own."""
