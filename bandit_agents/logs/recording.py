"""A wrapper that logs whatever plays an environment."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.interface import describe
from bandit_agents.logs.buffers import checked_probabilities
from bandit_agents.logs.log import Log
from bandit_common.layers import current_mask

ROUNDING = 0.011  # As in 0.33 for a third.


class RecordLog(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Fill `log` with each round that is played, and its mask if there is one.

    A reset starts a new log, and keeps the one before as `last_log`, since a vector environment may reset unasked.
    Steps that only reset are skipped.

    Args:
        env: the environment.
        probability: that of every action played, if the player is known to choose uniformly. Under a mask it becomes
            one over the number of allowed actions.
        **settings: as for `Log`.

    >>> env = RecordLog(gym.make("bandit_envs:LinearBandit-RandomActions-v0"))
    >>> _ = env.reset(seed=0), env.step(3), env.step(1)
    >>> env.log.actions.tolist()
    [3, 1]
    """

    last_log: Log | None = None

    def __init__(self, env: gym.Env, probability: float | None = None, **settings: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, probability=probability, **settings)
        self.log = Log(env, **settings)
        super().__init__(env)
        self._interface = describe(env)
        self._settings = settings
        self._probability = None if probability is None else checked_probabilities(probability, ()).item()
        self._offer: tuple[Any, Any] | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self.last_log = self.log if len(self.log) else self.last_log
        self.log = Log(self._interface, **self._settings)
        self._keep(obs, info)
        return obs, info

    def step(self, action: int | np.ndarray) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._offer is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        seen, mask = self._offer
        # Gymnasium's Autoreset spends the step after an episode on the reset, and plays nothing.
        is_round = not (self.env.has_wrapper_attr("autoreset") and self.env.get_wrapper_attr("autoreset") is True)
        probability = self._probability_under(mask)
        obs, reward, terminated, truncated, info = self.env.step(action)
        self._keep(obs, info)
        if is_round:
            self.log.add(seen, self.log.names[action] if self.log.names else action, reward, probability, mask)
        return obs, reward, terminated, truncated, info

    def _probability_under(self, mask: ArrayLike | None) -> float | None:
        given = self._probability
        if given is None or mask is None or given == 1:  # A player that is not random stays so.
            return given
        allowed = np.count_nonzero(mask)
        if not any(abs(given * count - 1) <= ROUNDING for count in (np.size(mask), allowed)):
            raise ValueError(
                f"probability={given:g} is not that of a uniform choice among {np.size(mask)} actions, so it cannot be "
                "worked out under a mask. Leave it out, or fill a Log with each round's own"
            )
        return 1 / allowed

    def _keep(self, obs: ArrayLike, info: dict[str, Any]) -> None:
        # The player, or the environment, may write over them.
        self._offer = copy.copy(obs), copy.copy(current_mask(self.env, info))
