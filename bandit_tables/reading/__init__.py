"""From a file to a `Table`. `files` tells the formats apart, and `layout` finds the table in a grid of cells."""
