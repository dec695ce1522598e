"""The report of an audit: what a log shows, in words, tables and a figure."""
