"""Beliefs that are a ridge estimate. They know how actions' rewards go together, so one draw of θ serves all."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from bandit_agents.agent.beliefs import revising
from bandit_agents.agent.beliefs.belief import ArmChange, Belief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.model import Model
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.agent.state import Arrays, Sources, carried_over
from bandit_common.files import prefixed


class LinearBelief(Belief):
    """A belief whose means and widths are those of its `estimate`."""

    plays_sphere: ClassVar[bool] = True
    estimate: Estimate

    def believed(self, plain: Estimate) -> Estimate:
        return self.estimate

    def view(self, sets: ActionSets, needs_widths: bool) -> ActionSets:
        return sets.under(self.estimate, needs_widths)

    def predict(self, sets: FiniteSets) -> tuple[np.ndarray, np.ndarray]:
        estimate = self._exact()
        if estimate is not sets.estimate:
            observation = sets.observation
            sets = FiniteSets(sets.interface, estimate, needs_widths=True)
            sets.read(observation)
        sets.score(with_widths=True)
        return self.mean_reward(sets.scored.means.copy()), sets.scored.widths.copy()

    def predict_arms(self, contexts: np.ndarray, arms: int) -> np.ndarray:
        return self.mean_reward(contexts @ self.weights().T)

    def weights(self) -> np.ndarray:
        return self._exact().ridge.theta[0].copy()

    def with_arms(self, change: ArmChange, plain: Estimate, blank: Belief) -> Belief:
        blank.adopt(self, change.sources, change.lead)
        return blank

    def _exact(self) -> Estimate:
        return self.believed(self.plain).exact()


class PlainRidge(LinearBelief):
    """The plain estimate, which is the default belief. The agent updates it, since the certificate needs it too.

    The policy's `model` may name another estimate to predict from.
    """

    def __init__(self, plain: Estimate, model: Model | None = None) -> None:
        self.plain = self.estimate = plain
        self.model = model

    def view(self, sets: ActionSets, needs_widths: bool) -> ActionSets:
        return sets

    def believed(self, plain: Estimate) -> Estimate:
        return self.model.believed(plain) if self.model else plain

    def mean_reward(self, scores: np.ndarray) -> np.ndarray:
        return self.model.mean_reward(scores) if self.model else scores

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """There is nothing left to do."""


class Regression(LinearBelief):
    """A second ridge estimate, which learns by a rule of its own. It saves only what it declares."""

    kept: ClassVar[tuple[str, ...]] = ()  # The attributes that hold any other arrays of its state.

    def __init__(self, estimate: Estimate) -> None:
        self.plain = self.estimate = estimate

    @abstractmethod
    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Add one reward in each run to `estimate.ridge`. Forgetting and counting are done for you."""

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        if self.estimate.forgets:
            self.estimate.forget()
        self.add(blocks, features, rewards)
        self.estimate.count(1)

    def arrays(self) -> dict[str, np.ndarray]:
        """Every array of its state, and not copies of them."""
        found = self.estimate.ridge._asdict() | {name: getattr(self, name) for name in self.kept}
        for attribute, prefix in self.saved_parts.items():
            found |= prefixed(prefix, getattr(self, attribute)._asdict())
        return found

    def state(self) -> dict[str, Any]:
        return self.arrays() | {"rounds": np.array(self.estimate.rounds)}

    def restore(self, state: Arrays, version: int) -> None:
        for name, target in self.arrays().items():
            target[...] = state[name]
        self.estimate.count(int(state["rounds"]))

    def change_units(self, factor: float, offset: float) -> None:
        revising.change_units(self.estimate, factor, offset)

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        revising.adopt_blocks(self.estimate, old.estimate, sources, lead)
        for name in self.kept:
            getattr(self, name)[...] = getattr(old, name)
        for name in self.kept_by_arm:
            carried_over(self.arrays()[name], old.arrays()[name], sources)
