"""A reader for each format of file. `layout` finds the table in a grid of cells, and `header` judges its first row."""
