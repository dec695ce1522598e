"""The mean reward ⟨u ⊗ v, θ⟩ + b, for a context u and an item v with an intercept b of its own.

The intercepts are integrated out, so nothing but a few sums grows with the catalogue. With n = 1/(b's prior variance)
plus the item's rewards, and ū = Σu/n, its row is (u − ū) ⊗ v, its target is r − Σr/n, and its noise is 1 + 1/n. All
variances are in units of the noise's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bandit_agents.agent.kernels import triangle
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_common import checks
from bandit_tables.products import products

ITEM_PRECISION = 5.0
REG = 2.5  # With the scale of `Products`, a prior variance of 0.2 for a main effect and of 0.1 for a product.
LEVEL_SD = 100.0  # Of the shared intercept. It is all but flat, so the rewards' zero does not matter.


@dataclass(eq=False)
class ItemModel:
    """The rewards are counted from the first one, which keeps their digits."""

    items: np.ndarray  # v, with a row an item.
    sums: np.ndarray  # With a row an item: Σu, whose last entry counts its rewards, and then Σr.
    theta: np.ndarray
    triangle: np.ndarray
    totals: np.ndarray  # The number of rewards, the first of them, and the least penalised sum of squares.

    @classmethod
    def new(cls, items: np.ndarray, context_size: int) -> Self:
        size = context_size * items.shape[1]
        prior = np.diag([*[REG**-0.5] * (size - 1), LEVEL_SD])
        return cls(items, np.zeros((len(items), context_size + 1)), np.zeros(size), prior, np.zeros(3))

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], p: int, q: int) -> Self:
        """Kernels check no bounds, so the arrays must fit a u of length p and a v of length q."""
        count = len(arrays["item_items"])
        shapes = (count, q), (count, p + 1), (p * q,), (p * q, p * q), (3,)
        parts = [np.array(arrays[f"item_{field.name}"], float, order="C") for field in fields(cls)]
        if tuple(part.shape for part in parts) != shapes or not all(np.isfinite(part).all() for part in parts):
            raise ValueError(f"the items' {checks.listing(field.name for field in fields(cls))} do not fit each other")
        return cls(*parts)

    def arrays(self) -> dict[str, np.ndarray]:
        """Copies, so that it may go on while they are written."""
        return {f"item_{name}": array.copy() for name, array in vars(self).items()}

    @property
    def noise_std(self) -> float:
        """0 while all rewards are equal."""
        return math.sqrt(self.totals[2] / max(self.totals[0] - 1, 1))

    def counts(self, places: np.ndarray) -> np.ndarray:
        """n."""
        return ITEM_PRECISION + self.sums[places, -2]

    def means(self, context: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Less the first reward."""
        slopes, intercepts = self._lines(places)
        return slopes @ context + intercepts

    def variances(self, context: np.ndarray, places: np.ndarray) -> np.ndarray:
        padded = np.concatenate([places, places[:1].repeat(-len(places) % 4)])
        variances = 1 / self.counts(padded)
        rows = products(context - self.sums[padded, :-1] * variances[:, None], self.items[padded])
        triangle.add_squared_widths(self.triangle, rows, variances)
        return variances[: len(places)]

    def weights(self) -> np.ndarray:
        """Each item's reward for each entry of u."""
        slopes, intercepts = self._lines(np.arange(len(self.items)))
        slopes[:, -1] += intercepts + self.totals[1]
        return slopes

    def learn(self, contexts: np.ndarray, places: np.ndarray, rewards: np.ndarray) -> None:
        if not self.totals[0]:
            self.totals[1] = rewards[0]
        state = self.triangle, self.theta, self.items, self.sums
        self.totals[2] += add_rewards(*state, np.array(contexts, order="C"), places.copy(), rewards - self.totals[1])
        self.totals[0] += len(rewards)

    def add_item(self, features: np.ndarray) -> None:
        self.items, self.sums = np.vstack([self.items, features]), np.vstack([self.sums, np.zeros_like(self.sums[0])])

    def remove_item(self, place: int) -> None:
        """What its rewards said about θ stays."""
        self.items, self.sums = np.delete(self.items, place, axis=0), np.delete(self.sums, place, axis=0)

    def _lines(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each item's θv, and the estimate of its b."""
        sums, theta = self.sums[places], self.theta.reshape(-1, self.items.shape[1])
        slopes = self.items[places] @ theta.T
        return slopes, (sums[:, -1] - np.vecdot(sums[:, :-1], slopes)) / (ITEM_PRECISION + sums[:, -2])


@entry_point(allocates=True)
def add_rewards(
    root: np.ndarray,
    theta: np.ndarray,
    items: np.ndarray,
    sums: np.ndarray,
    contexts: np.ndarray,
    places: np.ndarray,
    rewards: np.ndarray,
) -> float:
    """Return what they add to the sum of squares."""
    (_, p), (_, q), squares = contexts.shape, items.shape, 0.0
    row, scratch = np.empty(p * q), np.empty(p * q)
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
        squares += triangle.add_row(root, theta, row, target, scratch)
    return squares
