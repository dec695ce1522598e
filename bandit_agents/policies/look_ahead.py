"""Explore by what it is worth, in the spirit of Gittins's index (1979).

Let an action have the mean m and the posterior SD s, with H rounds left, and let a rival pay m + zs for sure. Learning
the action takes about 1 + σ²/s² plays, each of which costs zs. It gains s · L(z) in each later round, where
L(z) = φ(z) − z(1 − Φ(z)). The index is the rival's pay at which the two balance.

On the sphere, a step sideways costs its square and teaches its square. So all that is worth learning in H rounds is
best learnt at once, and the bonus in round t is √(H/t) SDs.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.agent.beliefs.linear import PlainRidge
from bandit_agents.agent.kernels.compiler import entry_point, kernel
from bandit_agents.agent.kernels.guard import TIE
from bandit_agents.agent.parts.part import UNDESCRIBED, Description, Part
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import ActionSets, Draw, FiniteSets
from bandit_agents.policies.bayes.posteriors import OnPosterior, Rates, Weights, noise_behind
from bandit_common import checks

LEAST_ROUNDS_LEFT = 100  # With no horizon, as many rounds are taken to be left as have passed, and at least these.
BATCH_WORTH, BATCH_DRAW = 0.5, 0.4  # With feedback in batches.
BOLDEST = 4.0  # On the sphere, the largest bonus in SDs.
OF_RATES = UNDESCRIBED._replace(click_values=np.ones(1))
RATE_BONUS = 0.98  # Just under 1, so that of two rates whose quantiles are both 1, the higher is played.
EXACT = 1e-7  # A σ under this share of a mean is only rounding.
# A table of z, for evenly spaced values of log(z / L(z)).
FIRST_LOG, LOG_STEP = -12.0, 0.125
_ZS = np.geomspace(1e-6, 10, 2000)
_LOSSES = np.exp(-(_ZS**2) / 2) / math.sqrt(2 * math.pi) - _ZS * [math.erfc(z / math.sqrt(2)) / 2 for z in _ZS]
REACHES = np.interp(np.arange(FIRST_LOG, 48, LOG_STEP), np.log(_ZS / _LOSSES), _ZS)


class Outlook(NamedTuple):
    """How to explore in this round."""

    rounds_left: float
    first_plays: float = 1.0  # That learning an action takes, even if it has no noise.
    draw: float = 0.0  # An action has a chance while it trails the best by less than this share of their bonuses.
    uniform: float = 0.0  # The share of decisions that are uniform.
    varied_share: float = 1.0  # Of the bonus and the draw, where contexts vary.
    labels_share: float = 1.0  # Of that, on a labelled table.


class Indexing(Policy):
    """Propose the action with the highest index, or one of those that are close to it."""

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        if isinstance(sets, FiniteSets):
            return sets.drawn_from(self.probabilities(sets), draw())
        z = min(math.sqrt(rounds_left(sets) / (sets.belief.plain.rounds + 1)), BOLDEST)
        noise_stds = self.noise_stds(sets)
        return sets.best(bonus=z * np.where(noise_stds > 0, noise_stds, 1.0))

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        scored = sets.scored
        probabilities = np.empty(scored.means.shape)
        rows = scored.means, self.widths(sets), scored.allowed, self.noise_stds(sets), self.description(sets)
        set_probabilities(*rows, self.outlook(sets), probabilities)
        return probabilities

    def widths(self, sets: FiniteSets) -> np.ndarray:
        return sets.scored.widths

    def noise_stds(self, sets: ActionSets) -> np.ndarray:
        belief = sets.belief
        return belief.noise_stds if isinstance(belief, Part) else np.full(1, belief.plain.settings.noise_std)

    def outlook(self, sets: ActionSets) -> Outlook:
        return Outlook(rounds_left(sets))

    def description(self, sets: ActionSets) -> Description:
        return sets.belief.description if isinstance(sets.belief, Part) else UNDESCRIBED


@dataclass
class LookAhead(OnPosterior, Indexing):
    """Propose the action with the highest index. It explores less as the `horizon` nears.

    Args:
        prior: in place of the one that the problem declares.
        batch: how many decisions are made before their rewards come. Above 1, it spreads them over the close actions.
    """

    prior: Any = None
    batch: int = 1

    def __post_init__(self) -> None:
        self.batch = checks.integer("batch", self.batch, high=10**12)

    def outlook(self, sets: ActionSets) -> Outlook:
        if self.batch == 1:
            return super().outlook(sets)
        actions = sets.count if isinstance(sets, FiniteSets) else sets.dim
        return Outlook(BATCH_WORTH * rounds_left(sets), max(self.batch / actions, 1.0), BATCH_DRAW)

    def widths(self, sets: FiniteSets) -> np.ndarray:
        if isinstance(rates := sets.belief, Rates):  # Each arm's is over its own noise.
            return np.tile((rates.a + rates.b + 1) ** -0.5, (sets.runs // len(rates.a), 1))
        return super().widths(sets)

    def noise_stds(self, sets: ActionSets) -> np.ndarray:
        if type(sets.belief) in (Weights, PlainRidge):
            return np.full(1, noise_behind(sets.belief))
        return super().noise_stds(sets)

    def description(self, sets: ActionSets) -> Description:
        return OF_RATES if isinstance(sets.belief, Rates) else super().description(sets)


def rounds_left(sets: ActionSets) -> float:
    """A run that outlasts its horizon goes on as if it had none."""
    rounds, horizon = sets.belief.plain.rounds, sets.belief.plain.settings.horizon or 0
    return float(horizon - rounds if rounds < horizon else max(rounds, LEAST_ROUNDS_LEFT))


@kernel
def reach(payback: float) -> float:
    """The z with z / L(z) = payback."""
    place = (math.log(payback) - FIRST_LOG) / LOG_STEP if payback > 0.0 else 0.0
    place = min(max(place, 0.0), len(REACHES) - 1.001)
    below = int(place)
    return REACHES[below] + (place - below) * (REACHES[below + 1] - REACHES[below])


@kernel
def index_of_rate(mean: float, width: float, z: float) -> tuple[float, float]:
    """The index, and its bonus. The quantile is taken on the arcsine scale, so that it cannot pass 1."""
    margin = 0.5 * width**2 / (1.0 + width**2)  # A rate of 0 or 1 has no spread, so it is held half a reward inside.
    rate = min(max(mean, margin), 1.0 - margin)
    bonus = math.sin(min(math.asin(math.sqrt(rate)) + z * width / 2, math.pi / 2)) ** 2 - rate
    beyond = mean - min(max(mean, 0.0), 1.0)  # A line's mean may be past 0 or 1.
    return rate + RATE_BONUS * bonus + beyond, bonus


@entry_point(allocates=True)
def set_probabilities(
    means: np.ndarray,
    widths: np.ndarray,
    allowed: np.ndarray,
    noise_stds: np.ndarray,
    description: Description,
    outlook: Outlook,
    out: np.ndarray,
) -> None:
    """An action's probability falls in a straight line as its index trails the best. Equal ones share alike."""
    spreads = np.empty(out.shape[1])
    for row in range(len(out)):
        own = out[row]
        noise_std = noise_stds[row % len(noise_stds)]
        run = row % len(description.repeats)
        click_value, repeats = description.click_values[run], description.repeats[run]
        labels = description.labels[row % len(description.labels)]
        if noise_std <= EXACT * abs(means[row, 0]):  # All rewards have been equal, so any unit will do.
            noise_std = abs(means[row, 0]) or 1.0
        share = outlook.varied_share ** (1.0 - repeats) * outlook.labels_share**labels
        best, offered = -1, 0
        for action in range(len(own)):
            width = widths[row, action]
            z = share * reach(outlook.rounds_left * width**2 / (outlook.first_plays * width**2 + 1.0))
            bonus = z * width * noise_std
            own[action] = means[row, action] + bonus
            if click_value > 0.0:
                index, bonus = index_of_rate(means[row, action] / click_value, width, z)
                own[action], bonus = click_value * index, click_value * bonus
            spreads[action] = outlook.draw * share * bonus
            offered += allowed[row, action]
            if allowed[row, action] and (best < 0 or own[action] > own[best]):
                best = action
        highest, total = own[best], 0.0
        for action in range(len(own)):
            spread = math.hypot(spreads[action], spreads[best]) + TIE * (noise_std + abs(highest))
            own[action] = max(1.0 - (highest - own[action]) / spread, 0.0) if allowed[row, action] else 0.0
            total += own[action]
        for action in range(len(own)):
            evenly = allowed[row, action] / offered
            own[action] = (1.0 - outlook.uniform) * own[action] / total + outlook.uniform * evenly
