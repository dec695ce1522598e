"""From a file, a DataFrame or OpenML to a `Table`, and from a `Table` to a `Dataset` of standardised features."""
