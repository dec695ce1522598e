"""Linear-bandit environments for Gymnasium. Importing this package registers the `LinearBandit-…-v0` ids."""

from bandit_common.moved import forward
from bandit_envs.core.synthetic import SyntheticEnv
from bandit_envs.history import ShowHistory
from bandit_envs.registration import register_all
from bandit_envs.sb3 import for_sb3
from bandit_tables import DataWarning

__all__ = ["DataWarning", "ShowHistory", "SyntheticEnv", "for_sb3"]

# These modules were once beside the problems.
_CORE = ("base", "blocks", "drift", "finite", "flaws", "options", "problem", "rendering", "runs", "synthetic", "vector")

forward(__name__, {name: f"core.{name}" for name in _CORE})
register_all()
