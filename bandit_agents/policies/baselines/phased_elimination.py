"""Phased elimination (Lattimore and Szepesvári, 2020, chapter 22)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.model import Model
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_agents.policies.baselines.design import g_optimal
from bandit_common import checks

FIXED = "PhasedElimination needs the same actions in every round, since it plans its rounds and drops actions for good"


@dataclass
class PhasedElimination(Policy):
    """Phase ℓ plays a G-optimal design until the error is 2^−ℓ, for noise of scale · R. Actions 2^(1−ℓ) behind go.

    The design's plays come in random order. If a mask allows none of them, it plays the best action that it may.
    """

    scale: float = 1.0
    plays_sphere: ClassVar[bool] = False
    takes_any_belief: ClassVar[bool] = False
    takes_forgetting: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.scale = checks.number("scale", self.scale)

    def new_model(self, estimate: Estimate) -> "Phases":
        return Phases(estimate, self.scale)

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        return sets.drawn_from(self.probabilities(sets), draw())

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        phases = sets.model
        probabilities = np.zeros(sets.scored.means.shape)
        if not phases.actions.size:
            phases.start(sets.scored.features)
        if not set_probabilities(phases.actions, phases.owed, phases.is_left, sets.scored, probabilities):
            raise ValueError(f"{FIXED}. This round's differ")
        return probabilities

    def needs_widths(self) -> bool:
        return False


class Phases(Model):
    saved = {
        "scale": "scale",
        "phase": "phase",
        "sums": "sums",
        "actions": "actions",
        "is_left": "is_left",
        "owed": "owed",
        "early": "early",
    }
    is_tried_on_copies = False

    def __init__(self, estimate: Estimate, scale: float) -> None:
        self.settings = estimate.settings
        self.scale = scale
        runs, blocks, size = estimate.ridge.theta.shape
        self.phase, self.sums = np.zeros(runs, np.int64), np.zeros((runs, blocks, size, size + 1))  # Σxxᵀ beside Σxr.
        self.actions = np.empty((runs, 0, size))
        self.is_left = np.empty((runs, 0), bool)
        self.owed = np.empty((runs, 0))
        self.early = np.empty((runs, 0, size + 2))  # The block, features and reward of rows from before any decision.

    def start(self, offered: np.ndarray) -> None:
        """Begin the first phase, on the actions of the first decision."""
        runs = len(self.phase)
        count = offered.shape[1]
        if (offered[runs:] != offered[0]).any():  # These are further decisions of one run.
            raise ValueError(f"{FIXED}. These rows' differ")
        self.actions = offered[:runs].copy()
        early = self.early
        self.early = self.early[:, :0]
        self.is_left = np.ones((runs, count), bool)
        self.owed = np.zeros((runs, count))
        for run in range(runs):
            self._start_phase(run)
        self.learn_rows(early[..., 0].astype(np.int64), early[..., 1:-1], early[..., -1])

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        if self.actions.size:
            super().learn_rows(blocks, features, rewards)
        else:
            self.early = np.concatenate([self.early, np.dstack([blocks, features, rewards])], axis=1)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        if not self.actions.size:
            self.learn_rows(blocks[:, None], features[:, None], rewards[:, None])
            return
        if not count_rows(self.actions, self.owed, self.sums, blocks, features, rewards):
            return
        for run in np.flatnonzero(
            ~self.owed.any(axis=1) & self.actions.any(axis=(1, 2), where=self.is_left[..., None])
        ):
            theta = np.linalg.pinv(self.sums[run, ..., :-1], hermitian=True, rtol=1e-12) @ self.sums[run, ..., -1:]
            means = np.vecdot(self.actions[run], theta[..., 0])
            self.is_left[run] &= means >= means[self.is_left[run]].max() - 2.0 ** (1 - self.phase[run])
            self._start_phase(int(run))

    def after_restore(self) -> None:
        if not self.actions.shape[:2] == self.is_left.shape == self.owed.shape:
            raise ValueError("its arrays do not fit each other")

    def change_units(self, factor: float, offset: float) -> None:
        self.sums[..., -1] = factor * self.sums[..., -1] + offset * self.sums[..., -2]
        self.early[..., -1] = factor * self.early[..., -1] + offset

    def adopt(self, old: Self, sources: Sequence[int | None], lead: float | None) -> None:
        raise ValueError(f"{FIXED}. So its arms cannot change")

    def _start_phase(self, run: int) -> None:
        self.phase[run] = (phase := int(self.phase[run]) + 1)
        self.sums[run] = 0.0
        left = self.actions[run, self.is_left[run]]
        if self.settings.blocks:  # The actions are at right angles, so each needs the same share.
            is_seen = left.any(axis=1)
            worst = float(np.count_nonzero(is_seen))
            shares = is_seen / max(worst, 1)
        else:
            shares, worst = g_optimal(left)
        tests = math.log(self.actions.shape[1] * phase * (phase + 1) / self.settings.delta)
        rounds = 2 * worst * tests * (self.scale * self.settings.noise_std) ** 2 * 4.0 ** min(phase, 200)
        self.owed[run, self.is_left[run]] = np.maximum(np.ceil(rounds * shares), shares > 0)


@entry_point()
def set_probabilities(
    actions: np.ndarray, owed: np.ndarray, is_left: np.ndarray, scored: Scored, probabilities: np.ndarray
) -> bool:
    """Give each action a probability in proportion to its owed plays.

    Return whether the actions on offer are the known ones.
    """
    if probabilities.shape[1] != owed.shape[1]:
        return False
    for run in range(len(probabilities)):
        own = run % len(owed)
        means = scored.means[run]
        allowed = scored.allowed[run]
        total = 0.0
        best = -1
        for k in range(len(means)):
            for j in range(actions.shape[2]):
                if scored.features[run, k, j] != actions[own, k, j]:
                    return False
            total += owed[own, k] * allowed[k]
            if allowed[k] and (best < 0 or (is_left[own, k], means[k]) > (is_left[own, best], means[best])):
                best = k
        for k in range(len(means)):
            probabilities[run, k] = owed[own, k] * allowed[k] / total if total else 1.0 * (k == best)
    return True


@entry_point()
def count_rows(
    actions: np.ndarray,
    owed: np.ndarray,
    sums: np.ndarray,
    blocks: np.ndarray,
    features: np.ndarray,
    rewards: np.ndarray,
) -> bool:
    """Every row informs the phase, and one that is owed counts toward it. Return whether that settled some action."""
    is_settled = False
    size = features.shape[1]
    for run in range(len(rewards)):
        x, block = features[run], blocks[run]
        for i in range(size):
            for j in range(size + 1):
                sums[run, block, i, j] += x[i] * (x[j] if j < size else rewards[run])
        for k in range(block, block + 1 if sums.shape[1] > 1 else owed.shape[1]):
            same = 0
            while same < size and actions[run, k, same] == x[same]:
                same += 1
            if same == size and owed[run, k] > 0.0:
                owed[run, k] -= 1.0
                is_settled |= owed[run, k] == 0.0
                break
    return is_settled
