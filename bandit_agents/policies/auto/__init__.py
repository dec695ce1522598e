"""`Auto`: POFUL on whichever of a panel of ridge models predicts best, each with the σ and λ that its evidence favours.

`policy` plays, `panel` keeps the models, `members` says how they differ, and `evidence` fits them.
"""

from bandit_agents.policies.auto.panel import Tuning
from bandit_agents.policies.auto.policy import Auto

__all__ = ["Auto", "Tuning"]
