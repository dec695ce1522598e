"""The one doubly robust estimator, behind every value and lift.

A row's score for a policy is the model's prediction for what the policy does, plus the model's error on the logged
action times the importance weight. A value is the mean of the scores, and a lift is the mean of their differences.

A fixed split with enough rows gets the normal interval, and with few the lifts get a textbook's test. Anything else
gets one by betting. Inside, rewards are scaled to run from 0 to 1.
"""

import math
from functools import cache, cached_property, lru_cache
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.logs.log import Log
from bandit_agents.logs.model.assignment import with_probabilities
from bandit_agents.logs.model.reward_models import Means, Models
from bandit_agents.logs.model.sample import t_quantile
from bandit_agents.logs.value.betting import Bets
from bandit_agents.logs.value.candidates import (
    Candidate,
    are_units_near_normal,
    is_near_normal,
    shared_skew,
    skews_cancel,
)
from bandit_agents.logs.value.reward_range import RewardRange
from bandit_agents.logs.value.standard_errors import Error, Precision, exact_lift
from bandit_agents.logs.value.targets import Target, of_choices, walk

NORMAL, BETTING, EXACT = "normal", "betting", "exact"
VALUE_DELTA = 0.05
TRIED_FOR_REGRET = 3  # Only the most promising candidates are worth a bet.
ANYTIME_UNITS = 125.0  # A confidence sequence is narrowest at about eight times as many, and widens slowly after that.


class Interval(NamedTuple):
    """An estimate, and the ends of its interval."""

    value: float
    lower: float
    upper: float
    p_value: float = math.nan  # For a lift, of the test that there is none.

    def negated(self) -> "Interval":
        return self._replace(value=-self.value, lower=-self.upper, upper=-self.lower)


class Estimator:
    """Its results are in the log's own reward a decision."""

    def __init__(self, models: Models, reward_range: ArrayLike | None = None, anytime: bool = False) -> None:
        assert models.assignment is not None
        self.models = models
        self.assignment = models.assignment
        self.sample = models.sample
        self.log = models.log
        self.range = RewardRange.of(self.log, reward_range)
        self.rewards = self.range.scaled(self.log.rewards)
        self.precision = Precision(self.sample)
        self.anytime = anytime
        self.bets = Bets(self.sample, self.rewards, self.precision)
        errors = self.rewards - self.range.scaled(models.adjustment.played)
        self._corrections = errors / self.assignment.probabilities
        self._is_masked = bool((self.assignment.offered < len(self.log.arms)).any())
        # These are asked for again and again, above all a baseline's.
        self._scores = lru_cache(maxsize=2)(self._work_out_scores)
        self._error = cache(self._work_out_error)
        self.mean = cache(self._work_out_mean)
        self.value = cache(self._work_out_value)

    @classmethod
    def of(
        cls, log: Log, call: str, reward_range: ArrayLike | None, min_probability: float | None, anytime: bool = False
    ) -> Self:
        """For a user's arguments. `call` is what they asked for."""
        return cls(Models(with_probabilities(log, call), min_probability), reward_range, anytime)

    @cached_property
    def arms(self) -> list[Candidate]:
        """For each arm, the policy of always playing it."""
        log = self.log
        probabilities = self.assignment.probabilities
        ends = np.bincount(log.actions, minlength=len(log.arms)).cumsum()
        arms = []
        for arm, rows in enumerate(np.split(np.argsort(log.actions, kind="stable"), ends[:-1])):
            if self._is_masked:
                rows = np.union1d(rows, np.flatnonzero(~log.offers(arm)))
            weights = np.where(log.actions[rows] == arm, 1 / probabilities[rows], 1.0)
            one = Candidate(rows, weights, arm=arm)
            if not self.assignment.is_fixed:
                one.heaviest = self._weight_limit(one, self.assignment.floor)
            elif self.assignment.is_everywhere[arm]:
                one.heaviest = float(weights.max())
            arms.append(self._judged(one))
        return arms

    @cached_property
    def logger(self) -> Candidate:
        """The policy that made the log."""
        rounds = len(self.log)
        return self._judged(Candidate(np.arange(rounds), np.ones(rounds), 1.0, scores=self.rewards))

    @cached_property
    def learnt(self) -> Candidate | None:
        """The policy that is learnt from the log's features, if it has any."""
        choices = self.models.learnt_choices
        return None if choices is None else self.policy(of_choices(choices, self.log))

    def policy(self, target: Target) -> Candidate:
        """The policy with these probabilities on the sample's rows."""
        assignment = self.assignment
        agreement, predicted, by_arm = walk(self.log, self.models.adjustment, target)
        scores = self.range.scaled(predicted) + agreement * self._corrections
        weights = agreement / assignment.probabilities
        one = Candidate(np.arange(len(self.log)), weights, greatest=float(by_arm.max()), target=target, scores=scores)
        floor = float(assignment.probabilities.min()) if assignment.is_fixed else assignment.floor
        if assignment.is_fixed and assignment.is_everywhere[by_arm > 0].all():
            one.heaviest = one.greatest / floor
        else:
            one.heaviest = self._weight_limit(one, floor)
        return self._judged(one)

    def method(self, *compared: Candidate) -> str:
        """Of the interval for a lift among these."""
        if all(one.is_normal for one in compared):
            return NORMAL
        if all(one.arm is not None and (one.is_normal or one.is_textbook) for one in compared):
            return EXACT if self._are_coins else NORMAL
        return BETTING

    def lift(self, one: Candidate, base: Candidate, delta: float) -> Interval:
        """The value of `one`, less that of `base`."""
        if one is base:
            return Interval(0.0, 0.0, 0.0)
        method = self.method(one, base)
        lift = self.mean(one) - self.mean(base)
        span = self.range.span
        delta = self._at_one_look(delta)
        if method == EXACT:
            lower, upper, p_value = exact_lift(self._tally(one), self._tally(base), delta)
        elif method == NORMAL:
            error = self._error(one, base)
            widest = span if self.range.is_declared else math.inf
            margin = error.margin(delta / 2)
            lower = max(lift - margin, -widest)
            upper = min(lift + margin, widest)
            p_value = error.p_value(lift)
        else:
            lower, upper, p_value = self.bets.on_lift(one, base, self.discount(one, base), delta)
            lower, upper = span * lower, span * upper
            if lift * (lower + upper) < 0:  # The bet and the estimate disagree on the sign, so nothing is shown.
                p_value = 1.0
        return Interval(lift, min(lower, lift), max(upper, lift), self._at_any_look(p_value))

    def relative_lift(self, one: Candidate, base: Candidate, lift: Interval, delta: float) -> Interval:
        """The `lift` of `one` as a fraction of the value of `base`. It is NaN unless that value is above 0."""
        level = self.mean(base)
        if level <= 0:
            return Interval(math.nan, math.nan, math.nan)
        if one is base:
            return Interval(0.0, 0.0, 0.0)
        ends = self._fieller(one, base, lift.value, delta) if self.method(one, base) == NORMAL else None
        lower, upper = ends or _divided(lift, self.value(base, delta))
        lowest = -1.0 if self.range.low >= 0 else -math.inf
        return Interval(lift.value / level, max(lower, lowest), upper)

    def least_regret(self, candidates: list[Candidate], delta: float) -> float:
        """No policy beats the best one, so the log lost at least what any of these would have gained."""
        delta /= len(candidates)
        logged = self.mean(self.logger)
        errors = {one: self._error(one, self.logger) for one in candidates}
        by_promise = sorted(candidates, key=lambda one: 3 * errors[one].size - self.mean(one))
        gains = [0.0]
        for one in by_promise[:TRIED_FOR_REGRET]:
            if one.is_normal and self.logger.is_normal:
                gains.append(self.mean(one) - logged - errors[one].margin(delta))
            else:
                gains.append(self.range.span * self.bets.on_gain(one, self.discount(one, self.logger), delta))
        return self.sample.total * max(gains)

    def discount(self, one: Candidate, base: Candidate | None = None) -> float:
        """What a decision counts for in a bet on the value of `one`, or on its lift over `base`."""
        if self.sample.units is None:
            return 1.0
        scores, compared = self._contrast(one, base)
        return self.precision.discount(scores, *compared)

    def doubt(self, one: Candidate) -> str:
        """Why the log says little about it, if so."""
        if one.arm is not None and self.sample.units is not None and self.sample.units_by_arm[one.arm] == 1:
            return "there is a single unit, whose noise cannot be seen"
        if one.arm is not None and self.assignment.is_fixed:
            return "" if one.is_bounded else "some strata have none of its rows"
        return self.bets.doubt(one)

    @cached_property
    def _are_coins(self) -> bool:
        """Whether the rewards are independent, and each is 0 or 1."""
        sample = self.sample
        are_alone = (sample.units is None or sample.units.max() + 1 == sample.total) and not sample.strata.any()
        are_binary = self.range[:2] == (0, 1) and np.isin(self.rewards, (0, 1)).all()
        return bool(are_alone and are_binary and isinstance(self.models.adjustment, Means))

    def _suits_t(self, one: Candidate) -> bool:
        """For an arm with few rows. A declared range allows for a tail that has not been seen."""
        is_declared = self.range.is_declared
        by_rows = not is_declared and is_near_normal(one, self.rewards, self.sample, for_lifts=True)
        has_seen_the_ends = not is_declared or np.ptp(self.rewards) == 1
        if not (by_rows or (has_seen_the_ends and are_units_near_normal(one, self.rewards, self.sample))):
            return False
        units = self.sample.units_by_arm
        return skews_cancel(self._skew, float(units[one.arm]), float(units.max()))

    @cached_property
    def _skew(self) -> float:
        return shared_skew(self.rewards, self.sample)

    def _tally(self, one: Candidate) -> tuple[int, int]:
        """An arm's successes, and its trials."""
        weights = self.sample.weights[one.rows]
        return round(weights @ self.rewards[one.rows]), round(weights.sum())

    def _at_one_look(self, delta: float) -> float:
        """With `anytime`, the stricter level of a confidence sequence (Waudby-Smith et al., 2024)."""
        if not self.anytime:
            return delta
        worth = self.sample.units_by_arm.sum() / ANYTIME_UNITS
        return max(math.erfc(math.sqrt((1 + 1 / worth) * math.log(math.sqrt(1 + worth) / delta))), 1e-100)

    def _at_any_look(self, p_value: float) -> float:
        """The inverse of that."""
        if not (self.anytime and 0 < p_value < 1):
            return p_value
        worth = self.sample.units_by_arm.sum() / ANYTIME_UNITS
        return min(math.sqrt(1 + worth) * math.exp(-(NormalDist().inv_cdf(p_value / 2) ** 2) / (2 + 2 / worth)), 1.0)

    def _contrast(self, one: Candidate, base: Candidate | None) -> tuple[np.ndarray, list[Candidate]]:
        """The scores of `one`, less those of any `base`; and whose they are."""
        return (self._scores(one), [one]) if base is None else (self._scores(one) - self._scores(base), [one, base])

    def _fieller(self, one: Candidate, base: Candidate, lift: float, delta: float) -> tuple[float, float] | None:
        """The ratios ρ at which lift − ρ · level could be 0 (Fieller, 1954). None if they have no limit."""
        level = self.mean(base)
        error = self._error(one, base)
        of_lift = error.size**2
        of_level = self._error(base, None).size ** 2
        covariance = (self._error(one, None).size ** 2 - of_lift - of_level) / 2
        t_squared = t_quantile(self._at_one_look(delta) / 2, error.freedom) ** 2
        a = level**2 - t_squared * of_level
        b = lift * level - t_squared * covariance
        c = lift**2 - t_squared * of_lift
        if not (a > 0 and math.isfinite(c)):
            return None
        root = math.sqrt(max(b**2 - a * c, 0.0))
        return (b - root) / a, (b + root) / a

    def _work_out_mean(self, one: Candidate) -> float:
        """Its value, with no interval."""
        return float(self.range.restored(self.sample.mean(self._scores(one))))

    def _work_out_value(self, one: Candidate, delta: float) -> Interval:
        """Its mean reward a decision."""
        value, level = self.mean(one), self._at_one_look(delta)
        if one.is_normal:
            margin = self._error(one, None).margin(level / 2)
            lower, upper = self.range.possible([value - margin, value + margin])
        else:
            lower, upper = self.range.restored(self.bets.on_value(one, self.discount(one), level)).tolist()
        return Interval(value, min(lower, value), max(upper, value))

    def _work_out_error(self, one: Candidate, base: Candidate | None) -> Error:
        """Of the value of `one`, or of its lift over `base`, in the log's own reward."""
        scores, compared = self._contrast(one, base)
        error = self.precision.error(scores, *compared)
        return error._replace(size=self.range.span * error.size)

    def _work_out_scores(self, one: Candidate) -> np.ndarray:
        if one.scores is not None:
            return one.scores
        assert one.arm is not None
        scores = self.range.scaled(self.models.adjustment.column(one.arm))
        scores[one.rows] += self._corrections[one.rows]
        return np.where(self.log.offers(one.arm), scores, self.rewards) if self._is_masked else scores

    def _weight_limit(self, one: Candidate, floor: float) -> float:
        """Its greatest probability over the `floor`, unless the weights show that the logger leaves something out."""
        return one.greatest / floor if floor and self.bets.allows_mean_one(one, one.greatest / floor) else math.inf

    def _judged(self, one: Candidate) -> Candidate:
        one.is_normal = self.assignment.is_fixed and one.is_bounded and is_near_normal(one, self.rewards, self.sample)
        if self.assignment.is_fixed and one.is_bounded and one.arm is not None and not one.is_normal:
            one.is_textbook = self._are_coins or self._suits_t(one)
        return one


def _divided(lift: Interval, level: Interval) -> tuple[float, float]:
    """The least and the greatest ratio of any lift in one interval to any level above 0 in the other."""
    levels = max(level.lower, 0.0), level.upper
    ratios = [end / by if by else math.copysign(math.inf, end) for end in (lift.lower, lift.upper) for by in levels]
    return min(ratios), max(ratios)
