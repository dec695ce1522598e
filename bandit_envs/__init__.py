"""Linear-bandit environments for Gymnasium. Importing this package registers the `LinearBandit-…-v0` ids."""

from bandit_envs.core.synthetic import SyntheticEnv
from bandit_envs.history import ShowHistory
from bandit_envs.registration import register_all
from bandit_envs.sb3 import for_sb3
from bandit_envs.text import ShowText
from bandit_tables import DataWarning

__all__ = ["DataWarning", "ShowHistory", "ShowText", "SyntheticEnv", "for_sb3"]

register_all()
