"""How a log's actions were assigned, as far as its probabilities show."""

from typing import Any

import numpy as np

from bandit_agents.logs.log import Log, checked_log
from bandit_common import checks
from bandit_common.checks import brief

ROUNDING = 0.01  # As in 0.33 for a third.
MOST_TOTAL = 1.1  # Probabilities of all arms that add up to more are no split. A deterministic logger's are all 1.
FALSE_ALARM = 0.001  # Of the test of the shares.


class Assignment:
    """The logger's probabilities, and what may be inferred from them.

    Attributes:
        is_fixed: whether each arm had one probability throughout, as in an A/B test.
        floor: the least probability that any allowed action had, or 0 if that is unknown.
        chances: each round's probability. In a fixed split it is the arm's observed share, and `stated` is the log's.
        contradiction: how the arms' shares contradict the probabilities, if they do.
    """

    def __init__(self, log: Log, call: str, min_probability: Any = None) -> None:
        self.stated = self.chances = logged_probabilities(log, call)
        actions, arms = log.actions, log.arms
        self.counts, self.offered = np.bincount(actions, minlength=len(arms)), log.offered_counts()
        self.split = np.zeros(len(arms))
        self.split[actions] = self.stated
        self.is_fixed = bool(
            self.counts.all()
            and (self.offered == len(arms)).all()
            and self.split.sum() <= MOST_TOTAL
            and np.allclose(self.split[actions], self.stated, rtol=1e-6, atol=0)
        )
        # A least probability that repeats is no floor: other actions may have had less, and so never been played.
        is_uniform = np.allclose(self.stated * self.offered, 1, rtol=0, atol=1.1 * ROUNDING)
        self.floor = float(self.stated.min()) if self.is_fixed or is_uniform else 0.0
        if min_probability is not None:
            self.floor = checks.number("min_probability", min_probability, high=self.stated.min() * (1 + 1e-9))
        self.contradiction = ""
        if self.is_fixed:
            self.chances = self.counts[actions] / len(log)
            self.contradiction = self._test_shares(arms)

    @property
    def could_try_all(self) -> bool:
        """Whether every allowed action can have had the least logged probability."""
        return self.is_fixed or bool(self.stated.min() * self.offered.max() <= 1 + ROUNDING)

    def _test_shares(self, arms: list[Any]) -> str:
        """Each arm's count is binomial. That also catches probabilities that do not add up to 1."""
        from scipy.special import bdtr, bdtrc

        counts, rounds = self.counts, len(self.stated)
        tails = np.minimum(bdtr(counts, rounds, self.split), bdtrc(counts - 1, rounds, self.split))
        if 2 * tails[worst := tails.argmin()] * (len(arms) if len(arms) > 2 else 1) > FALSE_ALARM:
            return ""
        return (
            f"the arms' shares contradict the probabilities: {brief(arms[worst])} has {counts[worst] / rounds:.2%} of "
            f"the rows, for a stated {self.split[worst]:.2%}. Either that number is wrong, or the experiment is broken"
        )


def has_probabilities(log: Log) -> bool:
    return not (log.interface.sphere or np.isnan(log.probabilities).any())


def logged_probabilities(log: Log, call: str) -> np.ndarray:
    if checked_log(log).interface.sphere:
        raise ValueError(f"{call} needs finite action sets. On the sphere, no logged action is ever chosen again")
    if (unknown := np.isnan(log.probabilities)).any():
        advice = ". For a randomised test with a fixed split, read it with probability='observed'" * bool(log.summary)
        raise ValueError(
            f"{call} needs the probability of each logged action, and round {unknown.argmax():,} has none{advice}"
        )
    return log.probabilities
