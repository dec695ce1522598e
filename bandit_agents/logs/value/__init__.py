"""What an arm or another policy would have earned on a log's rounds."""

from bandit_agents.logs.value.estimate import estimate_value

__all__ = ["estimate_value"]  # Pickles name it here.
