"""The belief of `Auto-v2`: the panel's line, with a kernel and a forest stacked on it."""

from typing import Any, Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.levels import add_levels
from bandit_agents.agent.kernels.sums import ease
from bandit_agents.agent.parts.curves.curves import Curves
from bandit_agents.agent.parts.reliance import Reliance
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.agent.state import Arrays, Sources
from bandit_agents.policies.legacy.panel import PLAIN
from bandit_agents.policies.legacy.watchful import WatchfulPanel

CURVED = 0.2  # Where the curves have this share of the mean, the line's errors say nothing about change.
CHUNK_FLOATS = 1 << 18


class Stack(WatchfulPanel):
    """Its mean is the line's, moved towards the kernel's and then the forest's, as far as each has earned."""

    version = 2
    saved_parts = {**WatchfulPanel.saved_parts, "curves": ""}

    def __init__(self, plain: Estimate) -> None:
        super().__init__(plain)
        self.curves = Curves(*plain.ridge.theta.shape)

    def meet(self, interface: Interface) -> None:
        self.curves.meet(interface, self.plain.settings.blocks)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.curves.learn(blocks, features, *self.learn_lines(blocks, features, rewards))
        if self.rounds >= self.curves.curves_due:
            eases = np.array(list(map(ease, self.lookout.repeats, self.noisiness)))
            self.curves.refit(self.rows, 2 * self.traits.memories[PLAIN], eases, self.noisiness)

    def view(self, sets: ActionSets, needs_widths: bool) -> ActionSets:
        view = super().view(sets, needs_widths)
        if isinstance(view, FiniteSets):
            self._bend(view.scored)
        return view

    def predict(self, sets: FiniteSets) -> tuple[np.ndarray, np.ndarray]:
        scored = sets.under(self.estimate).scored
        self._bend(scored)
        return scored.means.copy(), scored.widths.copy()

    def predict_arms(self, contexts: np.ndarray, arms: int) -> np.ndarray:
        means = contexts @ self.estimate.ridge.theta[0].T
        step = max(CHUNK_FLOATS // (arms * contexts.shape[1]), 1)
        for first in range(0, len(contexts), step):
            rows = slice(first, first + step)
            scored = Scored.empty(np.repeat(contexts[rows, None], arms, axis=1), np.ones(means[rows].shape, bool))
            self._bend(scored._replace(means=means[rows]))
        return means

    def weights(self) -> np.ndarray:
        self.curves.warn_unless_straight()
        weights = super().weights()
        weights[:, -1] += self.levels.offset[0]
        return weights

    def tuning(self) -> Any:
        shares = self.curves.shares()
        return Reliance(*super().tuning(), *(shares.T if self.estimate.batch else shares[0].tolist()))

    def restore(self, state: Arrays, version: int) -> None:
        if version == 1:  # No curve had any credit.
            state = {**state, **dict.fromkeys(("kernel_credit", "forest_credit"), np.zeros(self.plain.runs))}
        super().restore(state, version)

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        super().adopt(old, sources, lead)
        self.rows.adopt(old.rows, sources, lead)
        self.curves.adopt(old.curves, sources, lead)

    def _bend(self, scored: Scored) -> None:
        """Turn the line's means and widths into the whole model's."""
        add_levels(scored.means, self.levels.offset)
        self.curves.bend(scored)

    def _restart(self, run: int, winner: int) -> None:
        if 1 - self.curves.shares()[run, 0] > CURVED:
            self.standings.streak[run] = self.standings.age[run] = 0.0
        else:
            super()._restart(run, winner)

    def _start_afresh(self, run: int, winner: int, share: float) -> None:
        super()._start_afresh(run, winner, share)
        if self.members[winner].restarts:
            self.curves.lose_merit(run)
