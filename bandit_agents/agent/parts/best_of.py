"""A choice among beliefs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.outliers import edge
from bandit_agents.agent.parts.line import blank_estimate
from bandit_agents.agent.parts.part import MEAN, NOISE, TRUST, Forecast, Part, blank_forecast
from bandit_agents.agent.parts.reliance import Reliance


class BestOf(Part):
    """All members learn every reward, and each run believes the one that has predicted best of late.

    Args:
        members: by name, each with the margin by which it must be ahead in order to lead. That is a log-likelihood.
        most_behind: no member falls farther behind the best, so one that the world comes to suit soon leads.
    """

    not_saved = ("margins", "most_behind", "forecasts", "expected")

    def __init__(self, members: Mapping[str, tuple[Part, float]], most_behind: float = 10.0) -> None:
        self.names = tuple(members)
        self.members, margins = zip(*members.values(), strict=True)
        super().__init__(self.members[0].plain)
        for attribute, member in zip(self.saved_parts, self.members, strict=True):
            setattr(self, attribute, member)
        self.margins = np.array(margins, float)
        self.most_behind = most_behind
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
        judge(self.forecasts, rewards, self.margins, self.most_behind, self.behind, self.leaders, self.expected)
        return self.expected

    def fade(self, shares: np.ndarray) -> None:
        for member in self.members:
            member.fade(shares)

    def refit(self) -> None:
        for member in self.members:
            member.refit()

    def meet(self, interface: Interface) -> None:
        for member in self.members:
            member.meet(interface)

    def weights(self) -> np.ndarray:
        return self.members[self.leaders[0]].weights()

    def reliance(self) -> Reliance:
        fields = zip(*(member.reliance() for member in self.members), strict=True)
        return Reliance(*map(self._of_leaders, fields))._replace(leader=np.array(self.names)[self.leaders])

    def after_restore(self) -> None:
        if not np.isin(self.leaders, range(len(self.members))).all():
            raise ValueError("its leader is no member")

    def _of_leaders(self, by_member: Any) -> np.ndarray:
        """Each run's row of its leader's array."""
        return np.array(by_member)[self.leaders, np.arange(len(self.leaders))]


@entry_point()
def judge(
    forecasts: np.ndarray,
    rewards: np.ndarray,
    margins: np.ndarray,
    most_behind: float,
    behind: np.ndarray,
    leaders: np.ndarray,
    expected: Forecast,
) -> None:
    """Copy each leader's forecast to `expected`, count each member's edge over it, and find the new leader."""
    for run, reward in enumerate(rewards):
        for row in range(len(expected)):
            expected[row, run] = forecasts[leaders[run], row, run]
        noise_std = least = np.inf
        for own in forecasts:
            noise_std = min(noise_std, own[NOISE, run] if own[TRUST, run] else np.inf)  # Outliers swell the others'.
        noise_std = max(noise_std, 0.5 * expected[NOISE, run])
        for member, own in enumerate(forecasts):
            behind[run, member] -= edge(reward - own[MEAN, run], reward - expected[MEAN, run], noise_std**2)
            least = min(least, behind[run, member] if own[TRUST, run] else np.inf)
        best = np.inf
        for member, own in enumerate(forecasts):
            behind[run, member] = min(max(behind[run, member] - least, 0.0), most_behind)
            if own[TRUST, run] and behind[run, member] + margins[member] < best:
                leaders[run], best = member, behind[run, member] + margins[member]
