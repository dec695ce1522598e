"""Finite action sets."""

from typing import Any

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels import finite
from bandit_agents.agent.kernels.guard import Review
from bandit_agents.agent.sets.base import ActionSets, as_uniform
from bandit_agents.agent.sets.reader import Reader
from bandit_common import checks

MANY_ROWS = 16  # From here on, one matrix product gives the widths of a single estimate faster than a loop.


class FiniteSets(ActionSets):
    """`scored` holds each action's `means`, `widths` and whether it is `allowed`, with a row a run."""

    uniform_size = 1

    def __init__(self, interface: Interface, estimate: Estimate, needs_widths: bool, model: Any = None) -> None:
        super().__init__(interface, estimate, needs_widths, model)
        self.reader = Reader(self.batch, self.dim, self.blocks, interface.n_actions)
        self.scored: finite.Scored
        self._features: np.ndarray | None = None
        self._decided_at = -1  # The reader's `changes` at the last decision, whose work `learn` can then reuse.
        self._actions, self._runs = np.zeros(self.runs, np.int64), np.arange(self.runs)

    @property
    def observation(self) -> Any:
        return self.reader.observation

    def follow(self, normals: np.ndarray) -> np.ndarray:
        finite.follow(self.ridge, self.scored, self.aims, normals, self._actions)
        return self._actions

    def uniform(self, normals: np.ndarray) -> np.ndarray:
        places = self.scored.allowed.cumsum(axis=1)
        place = np.minimum(np.floor(as_uniform(normals[:, :1]) * places[:, -1:]), places[:, -1:] - 1)
        return (places <= place).sum(axis=1)

    def drawn_from(self, law: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Turn a normal a run into an action with these probabilities."""
        actions = np.zeros(self.runs, np.int64)
        finite.draw_from(checks.floats("the probabilities", law), as_uniform(normals[:, 0]), actions)
        return actions

    def certainly(self, actions: np.ndarray) -> np.ndarray:
        """The probabilities of a choice that is not random."""
        return (np.arange(self.reader.count) == actions[:, None]).astype(float)

    def evenly(self) -> np.ndarray:
        """The probabilities of `uniform`."""
        return self.scored.allowed / self.scored.allowed.sum(axis=1, keepdims=True)

    def check_actions(self, name: str, actions: Any, may_be_masked: bool = False) -> np.ndarray:
        if self.batch:
            checked = checks.indices(name, actions, self.reader.count, self.batch)
        else:
            checked = self._actions
            checked[0] = checks.index(name, actions, self.reader.count)
        if self.reader.is_masked and not may_be_masked:
            self.reader.refuse_masked(name, checked)
        return checked

    def check_proposals(self, name: str, proposals: Any) -> np.ndarray:
        return checks.indices(name, proposals, self.reader.count, (self.runs,))

    def read(self, observation: Any, mask: Any = None) -> None:
        self.reader.read(observation, mask)
        if self.reader.features is not self._features:
            self._make_room()

    def share(self, other: ActionSets, mask: Any) -> None:
        if not isinstance(other, FiniteSets) or (other.dim, other.blocks) != (self.dim, self.blocks):
            self.read(other.observation, mask)
        elif other.reader.features is not self._features:
            self.reader = other.reader
            self._make_room()

    def score(self, with_widths: bool = False) -> None:
        needs_widths = self.needs_widths or with_widths
        if self.blocks and self.runs >= MANY_ROWS * self.estimate.runs:
            self._score_many()
        else:
            finite.score(self.ridge, self.estimate.confidence, self.scored, needs_widths, self.aims)

    def guard(self, review: Review, proposals: np.ndarray, decisions: np.ndarray) -> Any:
        finite.guard(self.ridge, review, self.scored, self.aims, proposals, decisions)
        self._decided_at = self.reader.changes
        return self.scored.chosen.copy() if self.batch else self.scored.chosen.item()

    def played(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return actions * bool(self.blocks), self.scored.features[self._runs, actions]

    def learn(self, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray) -> None:
        is_scored, self._decided_at, confidence = self._decided_at == self.reader.changes, -1, self.estimate.confidence
        finite.learn(self.ridge, confidence, self.scored, is_scored, self.certify, actions, rewards, certificates)

    def refresh(self) -> None:
        self._decided_at = -1

    def _score_many(self) -> None:
        self.aims["beta"] = self.estimate.beta()
        finite.score_many(self.ridge, self.scored, self.reader.form == "context")

    def _make_room(self) -> None:
        self._features, self._decided_at = self.reader.features, -1
        runs, count, size = self._features.shape
        self.scored = finite.Scored(
            features=self._features,
            allowed=self.reader.allowed,
            means=np.zeros((runs, count)),
            widths=np.zeros((runs, count)),
            chosen=np.zeros(runs, np.int64),
            chosen_regret=np.zeros(runs),
            sampled=np.zeros(count),
            scratch=np.zeros((count + 2, size)),
        )
