"""The `linbandit` command."""

from bandit_agents.cli.commands import app, main

__all__ = ["app", "main"]
