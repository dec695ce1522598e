"""From a table's columns to the vectors that an agent takes."""
