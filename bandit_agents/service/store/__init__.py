"""A `Service`, and the database in which it keeps its books."""
