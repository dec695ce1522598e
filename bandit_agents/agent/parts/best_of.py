"""A choice among beliefs."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.outliers import edge
from bandit_agents.agent.parts.line import blank_estimate
from bandit_agents.agent.parts.part import MEAN, NOISE, TRUST, WIDTH, Forecast, Part, blank_forecast
from bandit_agents.agent.parts.reliance import Reliance

HELD = 0.3  # Of its margin, a leader must keep only this share, so that one odd reward does not unseat it.


class Member(NamedTuple):
    """A belief that may lead, and on what terms. Those after the margin need a first member that is `Described`."""

    belief: Part
    margin: float = 0.0  # By which it must be ahead, as a log-likelihood.
    needs_contexts: bool = False  # It never leads while the same actions come again and again.
    needs_switches: bool = False  # A row counts for or against it only if the arm before was another.


MARGIN, NEEDS_CONTEXTS, NEEDS_SWITCHES = range(3)  # The columns of `terms`.


class BestOf(Part):
    """All members learn every reward, and each run believes the one that has predicted best of late.

    Args:
        members: by name. The first is the usual one.
        most_behind: no member falls farther behind the first, so one that the world comes to suit soon leads.
        most_ahead: nor does any fall farther behind the best.
        judges: errors are measured by the least noise that so many of the first members see. Outliers swell a plain
            line's, and one that forgets may see none between two rare clicks.
    """

    saved = {"behind": "behind", "leaders": "leaders"}

    def __init__(
        self, members: Mapping[str, Member], most_behind: float = 10.0, most_ahead: float = 20.0, judges: int = 1
    ) -> None:
        self.names = tuple(members)
        self.members = tuple(member[0] for member in members.values())
        super().__init__(self.members[0].plain)
        for attribute, member in zip(self.saved_parts, self.members, strict=True):
            setattr(self, attribute, member)
        self.terms = np.array([Member(*member)[1:] for member in members.values()], float)
        self.most_behind = most_behind
        self.most_ahead = most_ahead
        self.judges = min(judges, len(members))
        self.behind = np.zeros((self.plain.runs, len(members)))
        self.leaders = np.zeros(self.plain.runs, np.int64)
        self.forecasts = np.array([blank_forecast(self.plain) for _ in members])
        self.expected = blank_forecast(self.plain)
        self.assembled = blank_estimate(self.plain)

    @property
    def saved_parts(self) -> Mapping[str, str]:  # type: ignore[override]
        return {f"member_{name}": f"{name}_" for name in self.names}

    @property
    def noise_stds(self) -> Any:  # type: ignore[override]
        if self.plain.runs == 1:
            return self.members[self.leaders[0]].noise_stds
        return self._of_leaders([member.noise_stds for member in self.members])

    @property
    def description(self) -> Any:  # type: ignore[override]
        return self.members[0].description

    @property
    def estimate(self) -> Any:  # type: ignore[override]
        ridges = [member.estimate.ridge for member in self.members]
        for own, theirs in zip(self.assembled.ridge, zip(*ridges, strict=True), strict=True):
            own[:] = self._of_leaders(theirs)
        return self.assembled

    def score(self, scored: Scored) -> None:
        first, *others = set(self.leaders.tolist())
        self.members[first].score(scored)
        for leader in others:
            spare = scored._replace(means=np.empty_like(scored.means), widths=np.empty_like(scored.widths))
            self.members[leader].score(spare)
            runs = self.leaders == leader
            scored.means[runs], scored.widths[runs] = spare.means[runs], spare.widths[runs]

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        for place, member in enumerate(self.members):
            self.forecasts[place] = member.add(blocks, features, rewards)
        description = self.members[0].description
        rules = self.terms, self.most_behind, self.most_ahead, self.judges, description.repeats, description.switched
        judge(*rules, self.forecasts, rewards, self.behind, self.leaders, self.expected)
        return self.expected

    def fade(self, shares: np.ndarray) -> None:
        for member in self.members:
            member.fade(shares)

    def refit(self) -> None:
        for member in self.members:
            member.refit()

    def weights(self) -> np.ndarray:
        return self.members[self.leaders[0]].weights()

    def reliance(self) -> Reliance:
        fields = zip(*(member.reliance() for member in self.members), strict=True)
        reliance = Reliance(*map(self._of_leaders, fields))
        is_named = (self.leaders == 0) & (reliance.leader != "plain")  # The usual member may say more of itself.
        return reliance._replace(leader=np.where(is_named, reliance.leader, np.array(self.names)[self.leaders]))

    def after_restore(self) -> None:
        if not np.isin(self.leaders, range(len(self.members))).all():
            raise ValueError("its leader is no member")

    def _of_leaders(self, by_member: Any) -> np.ndarray:
        """Each run's row of its leader's array."""
        return np.array(by_member)[self.leaders, np.arange(len(self.leaders))]


@entry_point()
def judge(
    terms: np.ndarray,
    most_behind: float,
    most_ahead: float,
    judges: int,
    repeats: np.ndarray,
    switched: np.ndarray,
    forecasts: np.ndarray,
    rewards: np.ndarray,
    behind: np.ndarray,
    leaders: np.ndarray,
    expected: Forecast,
) -> None:
    """Copy each leader's forecast to `expected`, count each member's edge over it, and find the new leader."""
    for run in range(len(rewards)):
        reward, leader = rewards[run], leaders[run]
        for row in range(len(expected)):
            expected[row, run] = forecasts[leader, row, run]
        for member in range(len(terms)):
            if terms[member, NEEDS_CONTEXTS] and repeats[run % len(repeats)] > 0.5:
                forecasts[member, TRUST, run] = 0.0

        noise_std = least = best = math.inf
        for member in range(judges):
            noise_std = min(noise_std, forecasts[member, NOISE, run] if forecasts[member, TRUST, run] else math.inf)
        variance = noise_std**2 * (1.0 + expected[WIDTH, run] ** 2)  # Where little is known, an error proves little.
        for member in range(len(terms)):
            if switched[run % len(switched)] or not (terms[member, NEEDS_SWITCHES] or terms[leader, NEEDS_SWITCHES]):
                error = reward - forecasts[member, MEAN, run]
                behind[run, member] -= edge(error, reward - expected[MEAN, run], variance)
            least = min(least, behind[run, member] if forecasts[member, TRUST, run] else math.inf)

        farthest = min(behind[run, 0] - least + most_behind, most_ahead)
        for member in range(len(terms)):
            behind[run, member] = min(max(behind[run, member] - least, 0.0), farthest)
            place = behind[run, member] + terms[member, MARGIN] * (HELD if member == leader else 1.0)
            if forecasts[member, TRUST, run] and place < best:
                leaders[run], best = member, place
