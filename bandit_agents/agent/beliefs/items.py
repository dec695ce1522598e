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
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import triangle
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.forgetting import MOST_FADED
from bandit_agents.agent.kernels.outliers import is_fluke, was_opening_fluke
from bandit_agents.agent.rounds import Round
from bandit_agents.agent.sets import Seat
from bandit_agents.agent.shortlists import Shortlist
from bandit_agents.agent.state import Arrays, old_places
from bandit_common import checks
from bandit_common.arrays import Room
from bandit_tables.encoding.products import products

ITEM_PRECISION = 5.0
REG = 2.5  # With the scale of `Products`, a prior variance of 0.2 for a main effect and of 0.1 for a product.
LEVEL_SD = 100.0  # Of the shared intercept. It is all but flat, so the rewards' zero does not matter.
REACH = 2.0  # An item is shortlisted by its mean plus this many SDs of its own intercept.
SHORTLIST = 48  # A width costs the square of the features, so in a larger offer only this many items get one.
BETA = 1.0  # There is no ellipsoid here, so an optimist's bonus is this many SDs of a mean.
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

    version: ClassVar[int] = 2
    saved_as: ClassVar[str] = "ItemBelief"
    saved = {
        "context_axes": "context_axes",
        "items": "items",
        "context_sums": "context_sums",
        "reward_sums": "reward_sums",
        "pasts": "pasts",
        "past_places": "past_places",
        "theta": "theta",
        "triangle": "triangle",
        "count": "count",
        "first_reward": "first_reward",
        "squares": "squares",
    }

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

    def view(self, seat: Seat, round_: Round, needs_widths: bool) -> Shortlist:
        """The items on offer; or if they need widths, the most promising of them."""
        context = round_.features[0, 0]
        items = np.arange(len(self.items)) if round_.offer is None else round_.offer
        means = self.means(context, items)
        most = max(SHORTLIST, round_.places)
        if needs_widths and len(items) > most:
            scatter = 1e-9 * (items * GOLDEN % 1)  # Or by ties, a new bandit would see only the start of its catalogue.
            merits = means + REACH / np.sqrt(self._precisions(items)) + scatter
            kept = np.sort(np.argpartition(-merits, most - 1)[:most])
            items, means = items[kept], means[kept]
        scored = Scored.blank(np.empty((1, len(items), 1)), np.ones((1, len(items)), bool))
        scored.means[0], scored.betas[0] = means, BETA
        if needs_widths:
            scored.widths[0] = self.widths(context, items)
        return Shortlist(seat, round_, scored, items)

    def vectors(self, items: np.ndarray, contexts: np.ndarray) -> np.ndarray:
        """u ⊗ v."""
        return products(contexts @ self.context_axes, self.items[items])

    def weights(self) -> np.ndarray:
        slopes, intercepts = self._lines(np.arange(len(self.items)))
        slopes[:, -1] += intercepts + self.first_reward
        return slopes @ self.context_axes.T

    def as_rewards(self, means: np.ndarray) -> np.ndarray:
        return self.first_reward + self.noise_std * means

    def as_means(self, rewards: np.ndarray) -> np.ndarray:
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

    def go_on_from(self, old: Belief, removed: int | None, features: np.ndarray | None) -> None:
        """Take over all of `old`, with one item more or one fewer. What a removed one's rewards said about θ stays."""
        vars(self).update(vars(old), plain=self.plain)
        for name, row in {"items": features, "context_sums": 0.0, "reward_sums": 0.0, "past_places": 0}.items():
            rows, room = getattr(self, name), getattr(self.rooms, name)
            setattr(self, name, room.appended(rows, row) if removed is None else np.delete(rows, removed, axis=0))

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

    def widen(self, blank: Belief, context_axes: np.ndarray, item_size: int) -> None:
        """Give all that it knows to a new belief, whose u has these axes and whose v has this length."""
        old_sizes = self.context_axes.shape[1], self.items.shape[1]
        in_context, in_item = map(old_places, old_sizes, (context_axes.shape[1], item_size))
        in_products = (in_context[:, None] * item_size + in_item).ravel()
        assert isinstance(blank, ItemBelief)
        vars(blank).update(vars(self), plain=blank.plain, rooms=blank.rooms)
        blank.start(context_axes, len(self.items), item_size)
        blank.items[:] = 0.0
        blank.items[:, in_item] = self.items
        blank.context_sums[:, in_context] = self.context_sums
        blank.reward_sums[:] = self.reward_sums
        blank.past_places[:] = self.past_places
        blank.pasts = np.zeros((len(self.pasts), len(blank.theta)))
        blank.pasts[:, in_products] = self.pasts
        blank.theta[in_products] = self.theta
        blank.triangle[np.ix_(in_products, in_products)] = self.triangle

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


class WaryItemBelief(ItemBelief):
    """For the self-tuning agents, which leave out a fluke here as they do on plain arms."""

    saved_as: ClassVar[str] = "WaryItemBelief"
    saved = {**ItemBelief.saved, "largest": "largest", "nonzero": "nonzero"}

    def __init__(self, plain: Estimate) -> None:
        super().__init__(plain)
        self.largest = np.zeros(1)  # The size of the largest reward.
        self.nonzero = np.zeros(1)  # How many rewards were not 0.

    def _add(self, contexts: np.ndarray, items: np.ndarray, rewards: np.ndarray) -> None:
        sound = rewards.copy()
        if screen(self.largest, self.nonzero, sound):
            self.theta[:] = self.reward_sums[:] = self.first_reward = self.squares = 0.0
        is_kept = ~np.isnan(sound)
        if not is_kept.all():
            contexts, items, sound = contexts[is_kept], items[is_kept], sound[is_kept]
        super()._add(contexts, items, sound)


@entry_point()
def screen(largest: np.ndarray, nonzero: np.ndarray, rewards: np.ndarray) -> bool:
    """Put NaN in place of each fluke. Return whether all earlier rewards must be taken for 0, since one was a fluke."""
    retracts = False
    for at in range(len(rewards)):
        if was_opening_fluke(largest[0], nonzero[0], rewards[at]):
            retracts = True
            largest[0] = 0.0
            for earlier in range(at):
                rewards[earlier] *= 0.0
        if is_fluke(largest, 0, rewards[at]):
            rewards[at] = np.nan
        else:
            nonzero[0] += rewards[at] != 0.0
    return retracts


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
