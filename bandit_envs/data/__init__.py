"""Labelled tables, from the user or from OpenML, made ready to be played."""
