"""What users call: each plans experiments, runs them, and gives a view of their runs that can draw and save itself."""
