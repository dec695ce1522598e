"""Actions that a belief describes by a mean and a width each."""

from typing import Any

import numpy as np

from bandit_agents.agent.kernels import ridge
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.sets.finite import FiniteSets


class IndependentSets(FiniteSets):
    """To the kernels, each action is a block of its own. So each gets its own draw, and its probability is exact."""

    has_fixed_draws = False
    _room: tuple[int, ...] = ()  # The shape of the means that `scored` can hold.

    def _ridge(self) -> ridge.Ridge:
        """The kernels ask it only whether there are blocks."""
        return ridge.prior(runs=1, blocks=2, size=1, reg=1.0)

    def show(self, sets: FiniteSets) -> None:
        """Take the actions that `sets` has read. The caller fills in their means and widths."""
        self.reader = sets.reader
        if self._room != sets.scored.means.shape or self.scored.features is not sets.scored.features:
            self._hold(sets.scored.features, sets.scored.allowed)
        self.pivots["beta"] = sets.pivots["beta"]

    def score(self, with_widths: bool = False) -> None:
        """They were scored when they were shown."""

    def under(self, estimate: Any, needs_widths: bool = True) -> Any:
        raise ValueError("this policy plays on a ridge estimate of its own, so it takes no other belief")

    def _hold(self, features: np.ndarray, allowed: np.ndarray) -> None:
        self.scored = Scored.empty(features, allowed)
        self._room = allowed.shape
        self.blocks = self.pivot_size = max(self.count, 2)
        self.no_normals = np.zeros((self.runs, self.pivot_size))
