"""What a policy may learn for itself. The guard and the certificate never look at it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from bandit_agents.agent import revising
from bandit_agents.agent.estimate import Estimate

Arrays = Mapping[str, np.ndarray]


class Model(ABC):
    """The state of a policy, for every run of a batch. The policy finds it as `sets.model`.

    Keep the state in attributes that are arrays, with a row a run, or numbers. Those are saved.
    """

    version: ClassVar[int] = 1  # Of what `state` holds. Raise it when that changes, and migrate in `restore`.

    @abstractmethod
    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Each run's reward, for the action that has these `features` in this block. Without blocks, that is 0."""

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """As `learn`, with a second axis of rounds."""
        for row in range(rewards.shape[1]):
            self.learn(blocks[:, row].copy(), features[:, row].copy(), rewards[:, row].copy())

    def check(self, rewards: np.ndarray) -> None:  # noqa: B027
        """Refuse rewards that this model cannot learn. It is asked before anything changes."""

    def state(self) -> dict[str, np.ndarray]:
        found = {}
        for name, value in vars(self).items():
            if isinstance(value, list | dict | set) or getattr(value, "dtype", None) == np.dtype(object):
                raise ValueError(f"{type(self).__name__}.{name} cannot be saved. Keep a model's state in arrays")
            if isinstance(value, np.ndarray | np.generic | int | float):
                found[name] = np.asarray(value)
        return found

    def restore(self, state: Arrays, version: int) -> None:
        """On a new model, from the `state` of this or an earlier `version`."""
        for name, stored in state.items():
            is_number = not stored.ndim and not isinstance(getattr(self, name, None), np.ndarray)
            setattr(self, name, stored.item() if is_number else stored.copy())

    # For `predict`, and for a service.

    def believed(self, plain: Estimate) -> Estimate:
        """The estimate that predicts rewards best."""
        return plain

    def mean_reward(self, scores: np.ndarray) -> np.ndarray:
        """From ⟨x, θ̂⟩ under that estimate."""
        return scores

    def tuning(self) -> Any:
        """The settings that it has found for itself, if any."""
        return None

    def change_units(self, factor: float, offset: float) -> None:
        """Act as if each reward so far had been `factor` times itself, plus `offset`. Every row ends in a 1."""
        raise NotImplementedError

    def adopt(self, old: Self, sources: Sequence[int | None], lead: float | None) -> None:
        """On a new model, take over what `old` knows. `revising.adopt_blocks` explains the rest."""
        raise NotImplementedError


class Regression(Model):
    """A second ridge estimate, which learns by a rule of its own. A policy plays on it through `sets.under`."""

    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate

    @abstractmethod
    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Update `estimate.ridge`. Forgetting and counting are done."""

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        if self.estimate.forgets:
            self.estimate.forget()
        self.add(blocks, features, rewards)
        self.estimate.count(1)

    def state(self) -> dict[str, Any]:
        return {**self.estimate.ridge._asdict(), "rounds": np.array(self.estimate.rounds)}

    def restore(self, state: Arrays, version: int) -> None:
        for name, target in self.estimate.ridge._asdict().items():
            target[...] = state[name]
        self.estimate.count(int(state["rounds"]))

    def believed(self, plain: Estimate) -> Estimate:
        return self.estimate

    def change_units(self, factor: float, offset: float) -> None:
        revising.change_units(self.estimate, factor, offset)

    def adopt(self, old: Self, sources: Sequence[int | None], lead: float | None) -> None:
        revising.adopt_blocks(self.estimate, old.estimate, sources, lead)
