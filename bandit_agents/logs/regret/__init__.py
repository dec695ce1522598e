"""What a log lost against the best decisions."""
