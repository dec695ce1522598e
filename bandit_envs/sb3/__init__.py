"""A vector environment for Stable-Baselines3, which has an interface of its own."""

from typing import Any

from gymnasium.vector import VectorEnv

from bandit_common import checks


def for_sb3(envs: VectorEnv, reward: str = "reward") -> Any:
    """A Gymnasium vector environment as a Stable-Baselines3 `VecEnv`. All its runs still step at once.

    Args:
        envs: as from `gym.make_vec`, in any autoreset mode, and usually in a view.
        reward: `"regret"` pays the negative regret in place of the problem's reward. That has far less noise, and a
            view still shows the policy only the real rewards.

    >>> import gymnasium as gym
    >>> from bandit_envs import ShowHistory
    >>> envs = for_sb3(ShowHistory(gym.make_vec("LinearBandit-Arms-v0", 8, n_actions=2)), reward="regret")
    >>> envs.reset().shape
    (8, 8)
    """
    if not isinstance(envs, VectorEnv):
        raise ValueError(f"for_sb3 takes a vector environment, as from gym.make_vec, got {checks.brief(envs)}")
    pays_regret = checks.one_of("reward", reward, ("reward", "regret")) == "regret"
    try:
        from bandit_envs.sb3.adapter import Adapter
    except ImportError:
        raise ImportError("for_sb3 needs Stable-Baselines3. In linbandit's folder, run: pip install '.[rl]'") from None
    return Adapter(envs, pays_regret)
