"""The mean reward ⟨u ⊗ v, θ⟩ + b, for a context u and an item v with an intercept b of its own.

The intercepts are integrated out, so nothing but a few sums grows with the catalogue. Let n be the item's number of
rewards plus the prior precision of b, and ū = Σu/n. Then a reward r is a row (u − ū) ⊗ v of a ridge regression, with
the target r − Σr/n and the noise 1 + 1/n. All variances are in units of the noise's.

If an item's features have changed, its earlier rewards had another v. Its `past` is Σ u ⊗ (v then − v now), and each
row is less that over n. So what a change does is learnt from the item's own rewards, before it and after.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.beliefs.widening import Widening, old_places
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import triangle
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.forgetting import MOST_FADED
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.item_sets import ItemSets
from bandit_agents.agent.state import Arrays
from bandit_common import checks
from bandit_common.growing import Room
from bandit_tables.encoding.products import products

ITEM_PRECISION = 5.0
REG = 2.5  # With the scale of `Products`, a prior variance of 0.2 for a main effect and of 0.1 for a product.
LEVEL_SD = 100.0  # Of the shared intercept. It is all but flat, so the rewards' zero does not matter.
REACH = 2.0  # An item is shortlisted by its mean plus this many SDs of its own intercept.
GOLDEN = 0.6180339887498949
FORGOTTEN = 1e-9  # An item whose rewards count for less than this has none.
MOST_PAST = 1 << 23  # The numbers that all items' pasts may hold.


class Rooms(NamedTuple):
    """For each of the belief's arrays that grows."""

    items: Room
    context_sums: Room
    reward_sums: Room
    past_places: Room
    pasts: Room


class ItemBelief(Belief):
    """Rewards are counted from the first one, which keeps their digits. A policy sees them in SDs of the noise."""

    own_sets: ClassVar[type[ActionSets]] = ItemSets
    version: ClassVar[int] = 2

    def __init__(self, plain: Estimate) -> None:
        super().__init__(plain)
        self.context_axes = np.empty((0, 0))  # They turn an encoded context into u, which ends in a 1.
        self.items = np.empty((0, 0))  # v, with a row an item.
        self.context_sums = np.empty((0, 0))  # Σu, with a row an item. Its last column counts the item's rewards.
        self.reward_sums = np.empty(0)
        self.pasts = np.empty((0, 0))  # Of the items that have changed. The first row is 0, and is for all others.
        self.past_places = np.empty(0, np.int64)  # Each item's row in `pasts`.
        self.rooms = Rooms(*(Room() for _ in Rooms._fields))
        self.theta = np.empty(0)
        self.triangle = np.empty((0, 0))  # T, with TᵀT = V⁻¹.
        self.count = 0.0  # Of all rewards, less what has been forgotten.
        self.first_reward = 0.0
        self.squares = 0.0  # The least penalised sum of squared residuals.

    def start(self, context_axes: np.ndarray, items: int, item_size: int) -> None:
        """Give a new belief a catalogue, whose `items` the caller must fill in."""
        self.context_axes = context_axes
        self.context_sums = np.zeros((items, context_axes.shape[1]))
        self.reward_sums = np.zeros(items)
        self.pasts = np.zeros((1, self.plain.settings.dim))
        self.past_places = np.zeros(items, np.int64)
        self._make_room()
        self.items = self.rooms.items.empty((items, item_size))
        self.theta = np.zeros(self.plain.settings.dim)
        self.triangle = np.diag(self._prior_sds())

    def restore(self, state: Arrays, version: int) -> None:
        """Kernels check no bounds, so the arrays must fit each other."""
        super().restore(state, version)
        items, item_size = self.items.shape
        context_size = self.context_axes.shape[1]
        dim = self.plain.settings.dim
        if version == 1:  # No item could change.
            self.pasts, self.past_places = np.zeros((1, dim)), np.zeros(items, np.int64)
        checks.finite("pasts", self.pasts, (len(self.pasts), dim))
        checks.indices("past_places", self.past_places, len(self.pasts), (items,))
        shapes = self.context_sums.shape, self.reward_sums.shape, self.theta.shape, self.triangle.shape
        is_whole = shapes == ((items, context_size), (items,), (dim,), (dim, dim)) and dim == context_size * item_size
        if not is_whole or not all(np.isfinite(array).all() for array in state.values()):
            raise ValueError("the items' arrays do not fit each other")
        self._make_room()

    @property
    def noise_std(self) -> float:
        """The SD of the noise, in the rewards' own units. It is 1 while all rewards are equal."""
        return math.sqrt(self.squares / max(self.count - 1, 1)) or 1.0

    def moments(self, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and widths of the items `blocks`, for the one context in `features`.

        The means are in SDs of the noise.
        """
        context = features[0, 0]
        return self.means(context, blocks)[None], self.widths(context, blocks)[None]

    def means(self, context: np.ndarray, items: np.ndarray) -> np.ndarray:
        """These items' mean rewards less the first reward, in SDs of the noise."""
        slopes, intercepts = self._lines(items)
        return (slopes @ (context @ self.context_axes) + intercepts) / self.noise_std

    def widths(self, context: np.ndarray, items: np.ndarray) -> np.ndarray:
        """The SDs of those means. Each costs the square of the number of products."""
        padded = np.concatenate([items, items[:1].repeat(-len(items) % 4)])  # The kernel takes four at a time.
        variances = 1 / self._precisions(padded)
        centred = context @ self.context_axes - self.context_sums[padded] * variances[:, None]
        rows = products(centred, self.items[padded])
        if len(self.pasts) > 1:
            rows -= self.pasts[self.past_places[padded]] * variances[:, None]
        triangle.add_squared_widths(self.triangle, rows, variances)
        return np.sqrt(variances[: len(items)])

    def shortlist(self, items: np.ndarray, means: np.ndarray, most: int) -> np.ndarray:
        """The places, in order, of the `most` promising among these items."""
        scatter = 1e-9 * (items * GOLDEN % 1)  # Or by ties, a new bandit would see only the start of its catalogue.
        merits = means + REACH / np.sqrt(self._precisions(items)) + scatter
        return np.sort(np.argpartition(-merits, most - 1)[:most])

    def view(self, sets: ActionSets, needs_widths: bool) -> ActionSets:
        return sets

    def predict(self, sets: ActionSets) -> tuple[np.ndarray, np.ndarray]:
        means, widths = self.moments(np.arange(len(self.items)), sets.observation[None])
        return self.first_reward + self.noise_std * means, widths

    def predict_arms(self, contexts: np.ndarray, arms: int) -> np.ndarray:
        return contexts @ self.weights().T

    def weights(self) -> np.ndarray:
        slopes, intercepts = self._lines(np.arange(len(self.items)))
        slopes[:, -1] += intercepts + self.first_reward
        return slopes @ self.context_axes.T

    def restated(self, rewards: np.ndarray) -> np.ndarray:
        return (rewards - self.first_reward) / self.noise_std

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.learn_rows(blocks[None], features[None], rewards[None])

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """With forgetting, the past fades in steps: by γ^period, before every round that `period` divides."""
        items = blocks[0]
        contexts = features[0] @ self.context_axes
        rewards = rewards[0]
        if not self.plain.forgets:
            self._add(contexts, items, rewards)
            return
        gamma = self.plain.fading.gamma
        period = max(int(math.log(MOST_FADED) / math.log(gamma)), 1)
        start = 0
        while start < len(rewards):
            since_fading = (self.plain.rounds + start) % period
            if not since_fading:
                self._fade(gamma**period)
            rows = slice(start, start + period - since_fading)
            self._add(contexts[rows], items[rows], rewards[rows])
            start = rows.stop

    def add_arm(self, features: np.ndarray | None) -> None:
        assert features is not None
        for name, row in {"items": features, "context_sums": 0.0, "reward_sums": 0.0, "past_places": 0}.items():
            setattr(self, name, getattr(self.rooms, name).appended(getattr(self, name), row))

    def remove_arm(self, arm: int) -> None:
        """What its rewards said about θ stays."""
        for name in ("items", "context_sums", "reward_sums", "past_places"):
            setattr(self, name, np.delete(getattr(self, name), arm, axis=0))
        self._make_room()

    def update_arm(self, arm: int, features: np.ndarray) -> None:
        """Give an item another v. Its intercept, and what its rewards said about θ, stay."""
        step = products(self.context_sums[arm], self.items[arm] - features)
        if step.any():
            if not self.past_places[arm]:
                if self.pasts.size > MOST_PAST:
                    self._settle_pasts()
                self.past_places[arm] = len(self.pasts)
                self.pasts = self.rooms.pasts.appended(self.pasts, 0.0)
            self.pasts[self.past_places[arm]] += step
        self.items[arm] = features

    def with_features(self, widening: Widening, plain: Estimate, blank: Belief) -> Belief:
        assert widening.context_axes is not None
        old_sizes = self.context_axes.shape[1], self.items.shape[1]
        context_size, item_size = widening.context_axes.shape[1], widening.item_size
        in_context, in_item = map(old_places, old_sizes, (context_size, item_size))
        in_products = (in_context[:, None] * item_size + in_item).ravel()

        assert isinstance(blank, ItemBelief)
        blank.start(widening.context_axes, len(self.items), item_size)
        blank.items[:] = 0.0
        blank.items[:, in_item] = self.items
        blank.context_sums[:, in_context] = self.context_sums
        blank.reward_sums[:] = self.reward_sums
        blank.past_places[:] = self.past_places
        blank.pasts = np.zeros((len(self.pasts), len(blank.theta)))
        blank.pasts[:, in_products] = self.pasts
        blank.theta[in_products] = self.theta
        blank.triangle[np.ix_(in_products, in_products)] = self.triangle
        blank.count, blank.first_reward, blank.squares = self.count, self.first_reward, self.squares
        return blank

    def _make_room(self) -> None:
        for name, room in self.rooms._asdict().items():
            setattr(self, name, room.moved_in(getattr(self, name)))

    def _settle_pasts(self) -> None:
        """Free the pasts, by restating earlier rewards for today's features under today's θ̂. No mean moves."""
        self.reward_sums -= (self.pasts @ self.theta)[self.past_places]
        self.past_places[:] = 0
        self.pasts = self.pasts[:1]

    def _add(self, contexts: np.ndarray, items: np.ndarray, rewards: np.ndarray) -> None:
        if not self.count and len(rewards):
            self.first_reward = float(rewards[0])
        sums = self.context_sums, self.reward_sums, self.pasts, self.past_places
        rows = contexts, items.copy(), rewards - self.first_reward
        self.squares += add_rewards(self.triangle, self.theta, self.items, *sums, *rows)
        self.count += len(rewards)

    def _fade(self, share: float) -> None:
        """Let every reward so far count for `share` of what it did, while the priors stay whole.

        The sums of products of [u ⊗ v, r] are recovered from the fit, scaled, and fitted again.
        """
        from scipy.linalg import solve_triangular

        identity = np.eye(len(self.theta))
        inverse = solve_triangular(self.triangle, identity, lower=True)
        fitted = np.vstack([inverse, self.theta @ inverse])
        gram = fitted @ fitted.T
        gram[-1, -1] += self.squares
        gram *= share
        gram[:-1, :-1] += (1 - share) * np.diag(self._prior_sds() ** -2)

        # An intercept explains a part of its item's sums, and that part shrinks as the prior gains on them.
        seen = np.flatnonzero(self.context_sums[:, -1])
        counts = self.context_sums[seen, -1]
        for part in np.array_split(np.arange(len(seen)), 1 + len(seen) * len(gram) // 2**22):
            items = seen[part]
            product_sums = products(self.context_sums[items], self.items[items]) + self.pasts[self.past_places[items]]
            sums = np.column_stack([product_sums, self.reward_sums[items]])
            released = share / (ITEM_PRECISION + counts[part]) - share**2 / (ITEM_PRECISION + share * counts[part])
            gram += (sums.T * released) @ sums

        self.triangle = np.ascontiguousarray(solve_triangular(np.linalg.cholesky(gram[:-1, :-1]), identity, lower=True))
        whitened = self.triangle @ gram[:-1, -1]
        self.theta = self.triangle.T @ whitened
        self.squares = max(float(gram[-1, -1] - whitened @ whitened), 0.0)
        self.count *= share
        kept = np.where(share * counts > FORGOTTEN, share, 0.0)
        self.context_sums[seen] *= kept[:, None]
        self.reward_sums[seen] *= kept
        has_past = self.past_places[seen] > 0
        self.pasts[self.past_places[seen][has_past]] *= kept[has_past, None]

    def _prior_sds(self) -> np.ndarray:
        return np.append(np.full(self.plain.settings.dim - 1, REG**-0.5), LEVEL_SD)

    def _precisions(self, items: np.ndarray) -> np.ndarray:
        """n for each of these items: its number of rewards, plus its intercept's prior precision."""
        return ITEM_PRECISION + self.context_sums[items, -1]

    def _lines(self, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each item's weights θv for the entries of u, and the estimate of its intercept b."""
        slopes = self.items[items] @ self.theta.reshape(-1, self.items.shape[1]).T
        unexplained = self.reward_sums[items] - np.vecdot(self.context_sums[items], slopes)
        if len(self.pasts) > 1:
            changed = np.flatnonzero(self.past_places[items])
            unexplained[changed] -= self.pasts[self.past_places[items[changed]]] @ self.theta
        return slopes, unexplained / self._precisions(items)


@entry_point(allocates=True)
def add_rewards(
    root: np.ndarray,
    theta: np.ndarray,
    items: np.ndarray,
    context_sums: np.ndarray,
    reward_sums: np.ndarray,
    pasts: np.ndarray,
    past_places: np.ndarray,
    contexts: np.ndarray,
    played: np.ndarray,
    rewards: np.ndarray,
) -> float:
    """Learn each reward, of the item `played` in that context. Return what they add to the sum of squares."""
    context_size, item_size = contexts.shape[1], items.shape[1]
    row = np.empty(len(theta))
    scratch = np.empty(len(theta))
    squares = 0.0
    for t in range(len(rewards)):
        item = played[t]
        precision = ITEM_PRECISION + context_sums[item, context_size - 1]
        scale = 1.0 / math.sqrt(1.0 + 1.0 / precision)
        for i in range(context_size):
            centred = scale * (contexts[t, i] - context_sums[item, i] / precision)
            for j in range(item_size):
                row[i * item_size + j] = centred * items[item, j]
            context_sums[item, i] += contexts[t, i]
        if past_places[item]:
            for k in range(len(row)):
                row[k] -= scale * pasts[past_places[item], k] / precision
        target = scale * (rewards[t] - reward_sums[item] / precision)
        reward_sums[item] += rewards[t]
        squares += triangle.add_row(root, theta, row, target, scratch)
    return squares
