"""Linear-bandit environments for Gymnasium. Importing this package registers the `LinearBandit-…-v0` ids."""

from bandit_envs.registration import register_all
from bandit_envs.synthetic import SyntheticEnv
from bandit_tables import DataWarning

__all__ = ["DataWarning", "SyntheticEnv"]

register_all()
