"""What a policy may learn for itself. The guard and the certificate never look at it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.state import Stateful


class Model(Stateful, ABC):
    """The state of a policy, for every run of a batch. The policy finds it as `sets.model`.

    Keep the state in attributes that are numbers, or arrays with a row a run. Those are saved. Only `learn` must be
    written. If an array's second axis is the arms, name it in the class's `kept_by_arm`, and arms may come and go.
    To change what every policy expects of each action, write a `Belief` instead.

    >>> class Best(Model):
    ...     def __init__(self, runs):
    ...         self.reward = np.zeros(runs)
    ...
    ...     def learn(self, blocks, features, rewards):
    ...         self.reward = np.maximum(self.reward, rewards)
    >>> Best(runs=2).state()
    {'reward': array([0., 0.])}
    """

    @abstractmethod
    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Learn one reward in each run.

        Args:
            blocks: the arm that each run played, where arms have weights of their own. Otherwise it is 0.
            features: with a row a run, the features of that action. Where arms share a context, that is the context.
            rewards: what each run earned.
        """

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Like `learn`, with a second axis of rounds."""
        for row in range(rewards.shape[1]):
            self.learn(blocks[:, row].copy(), features[:, row].copy(), rewards[:, row].copy())

    def check(self, rewards: np.ndarray) -> None:
        """Raise a `ValueError` for rewards that cannot be learnt. It is called before anything changes."""

    def believed(self, plain: Estimate) -> Estimate:
        """The estimate that `predict` answers from."""
        return plain

    def mean_reward(self, scores: np.ndarray) -> np.ndarray:
        """The rewards that ⟨x, θ̂⟩ stands for under that estimate, as when it is log-odds."""
        return scores

    def tuning(self) -> Any:
        """The settings that it has found for itself, if any."""
        return None

    def change_units(self, factor: float, offset: float) -> None:
        """Act as if each reward so far had been `factor` times itself, plus `offset`.

        A `Bandit` gives rewards in SDs from their running mean, and calls this as those move. By default, each reward
        stays in the units that it came in.
        """
