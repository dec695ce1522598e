"""From a table of past decisions to a log."""
