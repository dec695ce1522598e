"""Linear-bandit environments for Gymnasium. Importing this package registers the `LinearBandit-…-v0` ids."""

from bandit_envs.registration import register_all

__all__: list[str] = []

register_all()
