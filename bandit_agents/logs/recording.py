"""A wrapper that logs whatever plays an environment."""

import copy
from typing import Any

import gymnasium as gym

from bandit_agents.interface import current_mask, describe
from bandit_agents.logs.log import Log, checked_probabilities


class RecordLog(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Fill `log` with each round that is played, and its mask if there is one. A reset starts a new log.

    Args:
        probability: that of every action played, if the player is known to choose uniformly.
        **settings: as for `Log`.
    """

    def __init__(self, env: gym.Env, probability: float | None = None, **settings: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, probability=probability, **settings)
        self.log = Log(env, **settings)
        super().__init__(env)
        self._interface, self._settings = describe(env), settings
        self._probability = None if probability is None else checked_probabilities(probability, ())
        self._offer: tuple[Any, Any] | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self.log = Log(self._interface, **self._settings)
        self._keep(obs, info)
        return obs, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._offer is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        obs, reward, terminated, truncated, info = self.env.step(action)
        seen, mask = self._offer
        self._keep(obs, info)
        self.log.add(seen, action, reward, self._probability, mask)
        return obs, reward, terminated, truncated, info

    def _keep(self, obs: Any, info: dict[str, Any]) -> None:
        # The player, or the environment, may write over them.
        self._offer = copy.copy(obs), copy.copy(current_mask(self.env, info))
