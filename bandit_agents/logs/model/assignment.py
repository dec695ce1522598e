"""How a log's actions were assigned, as far as its probabilities show."""

import numpy as np

from bandit_agents.logs.log import Log, checked_log
from bandit_agents.logs.model.sample import WeightedRows
from bandit_common import checks
from bandit_common.checks import brief
from bandit_common.memory import check_room

ROUNDING = 0.01  # As in 0.33 for a third.
MOST_TOTAL = 1.1  # Probabilities of all arms that add up to more are no split. A deterministic logger's are all 1.
FALSE_ALARM = 0.001  # Of the test of the shares.


class Assignment:
    """The logger's probabilities, and what may be inferred from them.

    Attributes:
        stated: each row's probability, as the log gives it.
        probabilities: those that the estimates use. In a fixed split they are the arms' observed shares.
        is_fixed: whether each arm had one probability throughout each stratum, as in an A/B test.
        is_uniform: whether every arm on offer was always as likely as any other.
        floor: the least probability that any allowed action had, or 0 if that is unknown.
        is_everywhere: for each arm, whether every stratum has it.
        contradiction: how the arms' shares contradict the probabilities, if they do.
    """

    def __init__(self, sample: WeightedRows, min_probability: float | None = None) -> None:
        log = sample.log
        arms = len(log.arms)
        self.stated = self.probabilities = log.probabilities
        self.offered = log.offered_counts()
        split = fixed_split(self.stated, log.actions, sample.strata, arms)
        self.is_fixed = bool(split is not None and split.any(axis=0).all() and (self.offered == arms).all())
        self.is_uniform = bool(np.allclose(self.stated * self.offered, 1, rtol=0, atol=1.1 * ROUNDING))
        self.is_everywhere = np.ones(arms, bool)
        self.contradiction = ""
        if split is not None and self.is_fixed:
            self.probabilities = observed_shares(log.actions, sample.strata, sample.weights)
            self.is_everywhere = split.min(axis=0) > 0
            if not log.design.is_observed:
                self.contradiction = _test_shares(sample, split)

        # A least probability that repeats is no floor: other actions may have had less, and so never been played.
        least = float(self.stated.min())
        self.floor = least if self.is_fixed or self.is_uniform else min(sample.whole.design.floor, least)
        if min_probability is not None:
            self.floor = checks.number("min_probability", min_probability, high=least * (1 + 1e-9))

    @property
    def could_try_all(self) -> bool:
        """Whether every allowed action can have had the least logged probability."""
        return self.is_fixed or bool(self.stated.min() * self.offered.max() <= 1 + ROUNDING)


def fixed_split(probabilities: np.ndarray, actions: np.ndarray, strata: np.ndarray, arms: int) -> np.ndarray | None:
    """Each arm's probability, with a row a stratum, or None if it varies within one. An arm with no rows gets 0."""
    count = int(strata.max()) + 1
    check_room(4 * count * arms, "a probability for each stratum and arm", "Use fewer strata")
    split = np.zeros((count, arms))
    split[strata, actions] = probabilities
    is_constant = np.allclose(split[strata, actions], probabilities, rtol=1e-6, atol=0)
    return split if is_constant and split.sum(axis=1).max() <= MOST_TOTAL else None


def observed_shares(actions: np.ndarray, strata: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row, the share of its stratum's decisions that went to its arm."""
    count, arms = int(strata.max()) + 1, int(actions.max()) + 1
    check_room(count * arms, "a share for each stratum and arm", "Use fewer strata")
    cells = strata * arms + actions
    return np.bincount(cells, weights)[cells] / np.bincount(strata, weights)[strata]


def _test_shares(sample: WeightedRows, split: np.ndarray) -> str:
    """Each arm's count of units is binomial. That also catches probabilities that do not add up to 1."""
    from scipy.special import betainc

    log = sample.whole
    arms = log.arms
    rounds, first = np.unique(sample.rounds, return_index=True)
    draws, are_units = log.design.draws(log.actions)
    counts = np.bincount(log.actions[rounds], draws[rounds], len(arms)).round()
    total = counts.sum()
    stated = np.average(split, axis=0, weights=np.bincount(sample.strata[first], draws[rounds]))
    at_least = betainc(counts, total - counts + 1, stated)
    at_most = betainc(total - counts, counts + 1, 1 - stated)
    tails = np.minimum(at_least, at_most)
    worst = tails.argmin()
    tests = len(arms) if len(arms) > 2 else 1
    if not 2 * tails[worst] * tests <= FALSE_ALARM:
        return ""
    return (
        f"the arms' shares contradict the probabilities: {brief(arms[worst])} has {counts[worst] / total:.2%} of the "
        f"{'units' if are_units else 'rows'}, for a stated {stated[worst]:.2%}. Either that number is wrong, or the "
        "experiment is broken"
    )


def has_probabilities(log: Log) -> bool:
    return not (log.interface.sphere or np.isnan(log.probabilities).any())


def with_probabilities(log: Log, call: str) -> Log:
    """The log, if it has the probabilities that `call` needs."""
    if checked_log(log).interface.sphere:
        raise ValueError(f"{call} needs finite action sets. On the sphere, no logged action is ever chosen again")
    unknown = np.isnan(log.probabilities)
    if unknown.any():
        advice = ". For a randomised test with a fixed split, read it with probability='observed'" if log.origin else ""
        raise ValueError(
            f"{call} needs the probability of each logged action, and round {unknown.argmax():,} has none{advice}"
        )
    return log
