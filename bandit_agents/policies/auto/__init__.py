"""`Auto`: POFUL on whichever of a panel of ridge models predicts best, each with the σ and λ that its evidence favours.

`policy` plays, `panel` keeps the models, `members` says how they differ, and `evidence` fits them.

`Auto-v2` is the same panel with a longer list of members. `watchful` gives it a memory of rows and a `lookout`, `stack`
puts the `curves` on top, and `second_policy` plays.
"""

from bandit_agents.policies.auto.panel import Tuning
from bandit_agents.policies.auto.policy import Auto
from bandit_agents.policies.auto.second_policy import AutoV2

__all__ = ["Auto", "AutoV2", "Tuning"]
