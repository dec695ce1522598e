"""What a policy may learn for itself. The guard and the certificate never look at it."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from bandit_agents.agent.estimate import Estimate

Arrays = Mapping[str, np.ndarray]
Sources = Sequence[int | None]  # For each arm after a change, its place before. None stands for a new arm.


class Model(ABC):
    """The state of a policy, for every run of a batch. The policy finds it as `sets.model`.

    Keep the state in attributes that are numbers, or arrays with a row a run. Those are saved. Only `learn` must be
    written. To change what every policy expects of each action, write a `Belief` instead.

    >>> class Best(Model):
    ...     def __init__(self, runs):
    ...         self.reward = np.zeros(runs)
    ...
    ...     def learn(self, blocks, features, rewards):
    ...         self.reward = np.maximum(self.reward, rewards)
    >>> Best(runs=2).state()
    {'reward': array([0., 0.])}
    """

    version: ClassVar[int] = 1  # Of what `state` holds. Raise it when that changes, and migrate in `restore`.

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

    def check(self, rewards: np.ndarray) -> None:  # noqa: B027
        """Raise a `ValueError` for rewards that cannot be learnt. It is called before anything changes."""

    def state(self) -> dict[str, np.ndarray]:
        """What is saved: by default every attribute that is an array or a number."""
        found = {}
        for name, value in vars(self).items():
            if isinstance(value, list | dict | set) or getattr(value, "dtype", None) == np.dtype(object):
                raise ValueError(f"{type(self).__name__}.{name} cannot be saved. Keep a model's state in arrays")
            if isinstance(value, np.ndarray | np.generic | int | float):
                found[name] = np.asarray(value)
        return found

    def restore(self, state: Arrays, version: int) -> None:
        """Take on the `state` that was saved, by this `version` of the class or an earlier one."""
        for name, stored in state.items():
            is_number = not stored.ndim and not isinstance(getattr(self, name, None), np.ndarray)
            setattr(self, name, stored.item() if is_number else stored.copy())

    def believed(self, plain: Estimate) -> Estimate:
        """The estimate that `predict` answers from."""
        return plain

    def mean_reward(self, scores: np.ndarray) -> np.ndarray:
        """The rewards that ⟨x, θ̂⟩ stands for under that estimate, as when it is log-odds."""
        return scores

    def tuning(self) -> Any:
        """The settings that it has found for itself, if any."""
        return None

    def change_units(self, factor: float, offset: float) -> None:  # noqa: B027
        """Act as if each reward so far had been `factor` times itself, plus `offset`.

        A `Bandit` gives rewards in SDs from their running mean, and calls this as those move. By default, each reward
        stays in the units that it came in.
        """

    def adopt(self, old: Self, sources: Sequence[int | None], lead: float | None) -> None:
        """Take over what `old` knows, when a `Bandit` gains or loses an arm. This model is new, and has the new arms.

        By default the state is copied, which will do if none of it is kept by arm.

        Args:
            old: the model for the arms before the change.
            sources: for each arm, its place before. None stands for the new arm.
            lead: how far a new arm should start ahead of the best, or None if it should start from the prior.
        """
        blank, state = self.state(), old.state()
        if by_arm := [name for name in blank.keys() & state.keys() if blank[name].shape != state[name].shape]:
            name = type(self).__name__
            raise ValueError(
                f"{name}.{by_arm[0]} changes shape with the arms, so write {name}.adopt(old, sources, lead)"
            )
        self.restore(state, self.version)


def __getattr__(name: str) -> Any:
    """Released policies import `Regression` from here, and it is a belief now."""
    if name == "Regression":
        return sys.modules["bandit_agents.agent.beliefs.linear"].Regression
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
