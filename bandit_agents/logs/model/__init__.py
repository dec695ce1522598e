"""What was randomised in a log, which features may be used, and models of its rewards."""
