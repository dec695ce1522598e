"""Linear-bandit environments for Gymnasium. Importing this package registers the `LinearBandit-…-v0` ids."""

from bandit_envs.registration import register_all
from bandit_tables import DataWarning

__all__ = ["DataWarning"]

register_all()
