"""Logs of past decisions, and what they show in hindsight: their regret, and the value of another policy."""
