"""The report of a score on the suite."""
