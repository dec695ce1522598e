"""The `linbandit` command."""

from bandit_agents.experiments.cli.commands import app, main

__all__ = ["app", "main"]
