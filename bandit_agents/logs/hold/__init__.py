"""A log: its rounds, how they were sampled, and its saved form."""
