"""Logs of past decisions, and what they show in hindsight: their regret, and the value of another policy."""

from bandit_agents.logs import item_log  # noqa: F401  `Log.load` must know this subclass.
