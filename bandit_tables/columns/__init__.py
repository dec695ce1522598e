"""What the cells of a column mean: numbers, categories, dates, lists or row numbers."""
