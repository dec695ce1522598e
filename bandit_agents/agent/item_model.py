"""The mean reward ⟨u ⊗ v, θ⟩ + b, for a context u and an item v with an intercept b of its own.

The intercepts are integrated out, so nothing but a few sums grows with the catalogue. With n = 1/(b's prior variance)
plus the item's rewards, and ū = Σu/n, its row is (u − ū) ⊗ v, its target is r − Σr/n, and its noise is 1 + 1/n. All
variances are in units of the noise's.
"""

import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.ridge import Ridge, add_row, dot
from bandit_common import checks
from bandit_tables.products import products

ITEM_PRECISION = 5.0
REG = 2.5  # With the scale of `Products`, a prior variance of 0.2 for a main effect and of 0.1 for a product.
LEVEL_SD = 100.0  # Of the shared intercept. It is all but flat, so the rewards' zero does not matter.


class ItemModel:
    """θ and its root are those of `estimate`. The rewards are counted from the first one, which keeps their digits."""

    def __init__(self, estimate: Estimate, items: np.ndarray, sums: np.ndarray, noise: np.ndarray) -> None:
        self.estimate, self.items = estimate, items  # v, with a row an item.
        self.sums = sums  # With a row an item: Σu, whose last entry counts its rewards, and then Σr.
        self.noise = noise  # The first reward, and the least penalised sum of squares.

    @classmethod
    def new(cls, estimate: Estimate, items: np.ndarray) -> Self:
        estimate.ridge.root[0, 0, -1, -1] = LEVEL_SD
        return cls(estimate, items, np.zeros((len(items), estimate.settings.dim // items.shape[1] + 1)), np.zeros(2))

    @classmethod
    def restored(cls, estimate: Estimate, arrays: Mapping[str, np.ndarray], shape: tuple[int, int]) -> Self:
        """Kernels check no bounds, so the arrays must fit `shape`, which is that of u ⊗ v."""
        count = len(arrays["item_features"])
        shapes = {"item_features": (count, shape[1]), "item_sums": (count, shape[0] + 1), "item_noise": (2,)}
        parts = [np.array(arrays[name], float, order="C") for name in shapes]
        is_whole = all(np.isfinite(part).all() for part in parts) and [part.shape for part in parts] == [
            *shapes.values()
        ]
        if not is_whole or estimate.ridge.theta.shape != (1, 1, math.prod(shape)):
            raise ValueError(f"{checks.listing(shapes)} do not fit its agent")
        return cls(estimate, *parts)

    def arrays(self) -> dict[str, np.ndarray]:
        """`items` is replaced and never changed, so it needs no copy."""
        return {"item_features": self.items, "item_sums": self.sums.copy(), "item_noise": self.noise.copy()}

    @property
    def noise_std(self) -> float:
        """0 while all rewards are equal."""
        return math.sqrt(self.noise[1] / max(self.estimate.rounds - 1, 1))

    def counts(self, places: np.ndarray) -> np.ndarray:
        """n."""
        return ITEM_PRECISION + self.sums[places, -2]

    def means(self, context: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Less the first reward."""
        slopes, intercepts = self._lines(places)
        return slopes @ context + intercepts

    def variances(self, context: np.ndarray, places: np.ndarray) -> np.ndarray:
        counts = self.counts(places)
        rows = products(context - self.sums[places, :-1] / counts[:, None], self.items[places])
        whitened = rows @ self.estimate.ridge.root[0, 0]
        return np.vecdot(whitened, whitened) + 1 / counts

    def weights(self) -> np.ndarray:
        """Each item's reward for each entry of u."""
        slopes, intercepts = self._lines(np.arange(len(self.items)))
        slopes[:, -1] += intercepts + self.noise[0]
        return slopes

    def learn(self, contexts: np.ndarray, places: np.ndarray, rewards: np.ndarray) -> None:
        if not self.estimate.rounds:
            self.noise[0] = rewards[0]
        state = self.estimate.ridge, self.items, self.sums
        self.noise[1] += add_rewards(*state, np.array(contexts, order="C"), places.copy(), rewards - self.noise[0])
        self.estimate.count(len(rewards))

    def add_item(self, features: np.ndarray) -> None:
        self.items, self.sums = np.vstack([self.items, features]), np.vstack([self.sums, np.zeros_like(self.sums[0])])

    def remove_item(self, place: int) -> None:
        """What its rewards said about θ stays."""
        self.items, self.sums = np.delete(self.items, place, axis=0), np.delete(self.sums, place, axis=0)

    def _lines(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each item's θv, and the estimate of its b."""
        sums, theta = self.sums[places], self.estimate.ridge.theta.reshape(-1, self.items.shape[1])
        slopes = self.items[places] @ theta.T
        return slopes, (sums[:, -1] - np.vecdot(sums[:, :-1], slopes)) / (ITEM_PRECISION + sums[:, -2])


@entry_point(allocates=True)
def add_rewards(
    ridge: Ridge, items: np.ndarray, sums: np.ndarray, contexts: np.ndarray, places: np.ndarray, rewards: np.ndarray
) -> float:
    """Return what they add to the sum of squares."""
    (_, p), (_, q), squares = contexts.shape, items.shape, 0.0
    row, scratch = np.empty(p * q), np.empty((2, p * q))
    for t in range(len(rewards)):
        own, item = sums[places[t]], items[places[t]]
        count = ITEM_PRECISION + own[p - 1]
        scale = 1.0 / math.sqrt(1.0 + 1.0 / count)
        for i in range(p):
            for j in range(q):
                row[i * q + j] = scale * (contexts[t, i] - own[i] / count) * item[j]
            own[i] += contexts[t, i]
        target = scale * (rewards[t] - own[p] / count)
        own[p] += rewards[t]
        error = target - dot(row, ridge.theta[0, 0])
        add_row(ridge, 0, 0, row, target, scratch)
        squares += error**2 / (1.0 + dot(scratch[0], scratch[0]))
    return squares
