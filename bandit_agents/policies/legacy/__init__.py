"""`Auto` and `Auto-v2`, whose seeded results are frozen. Nothing new imports this folder: build from `agent/parts`.

`Auto` is POFUL on whichever of a panel of ridge models predicts best, each with the σ and λ that its evidence favours.

`policy` plays, `panel` keeps the models, and `members` says how they differ.

`Auto-v2` is the same panel with a longer list of members. `watchful` gives it a memory of rows and a `lookout`, `stack`
puts the curves on top, and `second_policy` plays.
"""

from bandit_agents.policies.legacy.panel import Tuning
from bandit_agents.policies.legacy.policy import Auto
from bandit_agents.policies.legacy.second_policy import AutoV2

__all__ = ["Auto", "AutoV2", "Tuning"]
