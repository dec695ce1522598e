"""Beliefs that are a ridge estimate. They know how actions' rewards go together, so one draw of θ serves all."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import finite
from bandit_agents.agent.kernels.ridge import RIDGE_NAMES
from bandit_agents.agent.rounds import Round
from bandit_agents.agent.sets import ActionSets, Seat
from bandit_agents.agent.state import Sources


class PlainRidge(Belief):
    """The plain estimate, which is the default belief. The referee updates it, since the certificate needs it too."""

    plays_sphere: ClassVar[bool] = True

    def __init__(self, plain: Estimate) -> None:
        self.plain = self.estimate = plain

    def moments(self, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scored = finite.Scored.of(features)
        finite.score(self.estimate.exact().ridge, self.estimate.confidence, scored, True)
        return scored.means, scored.widths

    def view(self, seat: Seat, round_: Round, needs_widths: bool) -> ActionSets:
        return seat.under(round_, self.estimate, needs_widths)

    def weights(self) -> np.ndarray:
        return self.estimate.exact().ridge.theta[0].copy()


class Regression(PlainRidge):
    """A second ridge estimate, which learns by a rule of its own."""

    saved = {"estimate.ridge": RIDGE_NAMES, "estimate.rounds": "rounds"}
    kept_by_arm: ClassVar[tuple[str, ...]] = RIDGE_NAMES[:2]

    def __init__(self, plain: Estimate, **settings: float) -> None:
        super().__init__(Estimate(replace(plain.settings, **settings), plain.interface))  # type: ignore[arg-type]

    @abstractmethod
    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Add one reward in each run to `estimate.ridge`. Forgetting and counting are done for you."""

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        if self.estimate.forgets:
            self.estimate.forget()
        self.add(blocks, features, rewards)
        self.estimate.count(1)

    def after_restore(self) -> None:
        self.estimate.count(0)  # Its confidence follows its rounds.

    def change_units(self, factor: float, offset: float) -> None:
        self.estimate.change_units(factor, offset)

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        super().adopt(old, sources, lead)
        self.estimate.adopt(old.estimate, sources, lead)
