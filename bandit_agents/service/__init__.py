"""`Bandit`, and its parts: rewards in any units, arms that come and go, threads and files."""
