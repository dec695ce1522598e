"""The panel: when its members are refitted, and when they restart."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_agents.agent.beliefs.linear import LinearBelief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import ridge
from bandit_agents.agent.model import Arrays, Model
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.policies.auto import refitting, rounds
from bandit_agents.policies.auto.evidence import Sums, solve
from bandit_agents.policies.auto.members import MEMBERS
from bandit_agents.policies.auto.watch import watch
from bandit_common.memory import check_room

PANEL_ESTIMATES = 2 * len(MEMBERS) + 6  # Its memory, with room for a refit, in units of one estimate's.
RESTART_STREAK = 7.0  # Plus the log of the rounds, since a longer run has more chances of a false alarm.
RESTART_SHARE = 0.5


class Tuning(NamedTuple):
    """What `Auto` believes now. Each field is one value, or an array with one a run."""

    noise_std: Any  # σ, in the rewards' units.
    reg: Any  # The leader's λ. If it has one for each feature, their harmonic mean.
    leader: Any  # The member of the panel that has predicted best of late.
    restarts: Any  # How often it has found that the world changed.

    def __repr__(self) -> str:
        if np.ndim(self.leader):
            return f"Tuning({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"
        return f"Tuning(noise_std={self[0]:.3g}, reg={self[1]:.3g}, leader={self[2]!r}, restarts={self[3]})"


class Panel(LinearBelief):
    """`sums` and `fits` have a row for each member of each run. `estimate` is a copy of each run's leader."""

    def __init__(self, plain: Estimate) -> None:
        settings, (runs, blocks, size) = plain.settings, plain.ridge.theta.shape
        count, each = runs * len(MEMBERS), (runs, len(MEMBERS))
        check_room(PANEL_ESTIMATES * plain.ridge.root.size, "Auto's panel", "Lower dim, or use TS-MR+")
        self.estimate = Estimate(replace(settings, reg=1.0, forgetting=1.0, horizon=1), plain.batch)
        self.plain, self.suspicion = plain, np.zeros(runs)
        self.fits = ridge.prior(count, blocks, size, 1.0)
        self.sums = Sums(*(np.zeros((count, blocks, *[size] * axes)) for axes in (2, 1, 0, 0)))
        self.standings = rounds.Standings(
            **{name: np.zeros(each) for name in ("misfit", "rows", "edge", "streak", "age", "highs", "lows")},
            leader=np.zeros(runs, np.int64),
            noise=np.zeros(runs),
            least=np.full(runs, math.inf),
            greatest=np.full(runs, -math.inf),
            largest=np.zeros(runs),
            nonzero=np.zeros(runs),
            intercept=np.ones(runs, bool),
        )
        longest = -1 / math.log(settings.forgetting) if plain.forgets else math.inf
        traits = [(member.margin, member.degrees, min(member.memory(settings.dim), longest)) for member in MEMBERS]
        self.traits = rounds.Traits(*np.array(traits).T.copy())
        self.penalties = np.ones((*each, size))
        self.head_starts = np.full((runs, blocks), -math.inf)  # The prior intercept of an arm that was added.
        self.refitted, self.due = np.zeros(each), np.ones(each)  # Rounds.
        self.rounds, self.next_due, self.restarts = 0, 1.0, np.zeros(runs, np.int64)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        plain = self.plain
        suspicion = watch(plain.ridge, plain.confidence, blocks, features, rewards, self.suspicion)
        if suspicion and suspicion > (limit := -math.log(plain.settings.round_delta(self.rounds + 1))):
            plain.is_refuted |= self.suspicion > limit
        state = self.sums, self.fits, self.standings, self.traits, self.estimate.ridge
        streak = rounds.teach(*state, blocks, features, rewards)
        self.rounds += 1
        if streak > (enough := RESTART_STREAK + math.log(self.rounds + 100)):
            for run in np.flatnonzero(self.standings.streak.max(axis=1) > enough).tolist():
                self._restart(run, int(self.standings.streak[run].argmax()))
        if self.rounds >= self.next_due:
            self._refit(self.due <= self.rounds)

    def view(self, sets: Any, needs_widths: bool) -> ActionSets:
        sets.pivots["is_unguarded"] = self.plain.is_refuted  # A guard that trusts refuted bounds can only do harm.
        self.estimate.rounds = self.rounds
        return super().view(sets, needs_widths)

    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        return self.standings.noise, self.standings.greatest - self.standings.least

    def tuning(self) -> Tuning:
        leader = self.standings.leader
        regs = 1 / np.mean(1 / self.penalties[np.arange(len(leader)), leader], axis=1)
        names = np.array([member.name for member in MEMBERS])[leader]
        parts = self.standings.noise, regs, names, self.restarts
        return Tuning(*(part.copy() if self.estimate.batch else part.item() for part in parts))

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | self._parts()

    def restore(self, state: Arrays, version: int) -> None:
        super().restore({name: state[name] for name in Model.state(self)}, version)
        for name, target in self._parts().items():
            target[...] = state[name]
        rounds.seat_leaders(self.fits, self.standings, self.traits, self.estimate.ridge)

    def adopt(self, old: Self, sources: Sequence[int | None], lead: float | None) -> None:
        """A new arm starts level with the one that is best on average, whatever `lead` is."""
        is_new, kept = np.array([source is None for source in sources]), [at for at in sources if at is not None]
        for own, theirs in zip((*self.sums, self.head_starts), (*old.sums, old.head_starts), strict=True):
            own[:, ~is_new] = theirs[:, kept]
        for name in ("standings", "penalties", "refitted", "restarts", "rounds", "suspicion"):
            setattr(self, name, copy.deepcopy(getattr(old, name)))
        self._refit(everyone := np.ones(self.due.shape, bool))
        if is_new.any() and self.rounds:
            self.head_starts[:, is_new] = self.estimate.ridge.theta[..., -1].max(axis=1, keepdims=True)
            self._refit(everyone)

    def _parts(self) -> dict[str, np.ndarray]:
        return {"root": self.fits.root, "theta": self.fits.theta, **self.sums._asdict(), **self.standings._asdict()}

    def _restart(self, run: int, winner: int) -> None:
        """The members with a longer memory take over the winner's sums."""
        standings, memories, is_change = self.standings, self.traits.memories, MEMBERS[winner].restarts
        outlasts = memories >= memories[winner if is_change else 0]
        (heirs,) = np.nonzero(outlasts & [member.restarts for member in MEMBERS])
        # Only the rows of its streak are from after the change, so the sums count for about that many.
        share = min(RESTART_SHARE * standings.age[run, winner] / standings.rows[run, winner], 1) if is_change else 1
        for part in self.sums:
            part[run * len(MEMBERS) + heirs] = share * part[run * len(MEMBERS) + winner]
        for record in (standings.edge, standings.streak, standings.age, standings.highs, standings.lows):
            record[run] = 0.0
        self.refitted[run, heirs] = self.due[run, heirs] = self.next_due = float(self.rounds)
        self.restarts[run] += is_change
        self.head_starts[run] = -math.inf  # They were for the world as it was.

    def _refit(self, is_due: np.ndarray) -> None:
        for number, is_own in enumerate(is_due.T):
            if len(runs := is_own.nonzero()[0]):
                self._refit_member(number, runs)
        self.next_due = float(self.due.min())
        rounds.seat_leaders(self.fits, self.standings, self.traits, self.estimate.ridge)

    def _refit_member(self, number: int, runs: np.ndarray) -> None:
        member, memory, at = MEMBERS[number], self.traits.memories[number], runs * len(MEMBERS) + number
        own = runs, number
        refitting.fade(self.sums, at, (self.rounds - self.refitted[own]) / memory)
        sums, centres = Sums(*(part.take(at, axis=0) for part in self.sums)), np.zeros(self.head_starts[runs].shape)
        refitting.centre(sums, self.standings, self.head_starts, runs, centres)
        self.penalties[own] = penalties = member.penalties(sums, self.penalties[runs, 0])
        self.fits.root[at], theta, self.standings.misfit[own] = solve(sums, penalties)
        theta[..., -1] += centres
        self.fits.theta[at], self.standings.rows[own] = theta, sums.rows
        self.refitted[own], self.due[own] = self.rounds, self.rounds + member.wait(sums, memory)
