"""The report of an experiment: its table, figures and page, and the paper's claims about it."""
