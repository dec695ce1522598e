"""The panel of `Auto-v2`. It keeps its latest rows, so a member can relearn just those that came after a change."""

import copy
from typing import Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.sums import ease, sum_afresh
from bandit_agents.agent.parts.curves.rows import Recent, Rows
from bandit_agents.agent.parts.robust import REWEIGHING_STEPS, REWEIGHINGS, reweighed
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.agent.state import Sources, carried_over
from bandit_agents.policies.legacy import lookout
from bandit_agents.policies.legacy.members import SECOND_MEMBERS
from bandit_agents.policies.legacy.panel import PLAIN, QUANTILE, Panel

ROBUST, SLOW, FAST = ([member.name for member in SECOND_MEMBERS].index(name) for name in ("robust", "slow", "fast"))
FRESH_EDGE = -3.0  # The fast member's, when it has relearnt. It must earn the lead, but owes nothing for its past.
ROWS_BEFORE_STREAK = 8  # A member needs about this many rows from after a change before it starts to win.
KEPT_BY_RESTART = 30  # Rows.
MEDIAN = 0.5


@entry_point()
def replace_flukes(rewards: np.ndarray, least: np.ndarray, greatest: np.ndarray, means: np.ndarray) -> None:
    """A reward that the panel has left out of its range is taken to be what was predicted."""
    for run in range(len(rewards)):
        if not least[run] <= rewards[run] <= greatest[run]:
            rewards[run] = means[run]


class WatchfulPanel(Panel):
    members = SECOND_MEMBERS
    saved_parts = {**Panel.saved_parts, "levels": "level_", "lookout": "lookout_", "rows": "rows_"}

    def __init__(self, plain: Estimate) -> None:
        super().__init__(plain)
        runs, blocks, size = plain.ridge.theta.shape
        self.lookout = lookout.Lookout.zeros(runs, blocks, size)
        self.rows = Rows(runs, blocks, size)
        self.noisiness = np.zeros(runs)  # The plain member's λ, over the mean ‖x‖².

    def learn_lines(
        self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Learn one reward in each run. Return those without any fluke, and what the leader had predicted."""
        standings = self.standings
        means = self.levels.offset.copy()
        leaders = self.estimate.ridge, standings.noise
        is_alarmed = lookout.observe(self.lookout, *leaders, self.rounds, blocks, features, rewards, means)
        # A restart below may bring a run's alarm forward. It must wait as it would alone, whatever other runs do.
        alarmed = np.logical_or(*self._alarms()) if is_alarmed else None
        Panel.learn(self, blocks, features, rewards)
        rewards = rewards.copy()
        replace_flukes(rewards, standings.least, standings.greatest, means)
        self.rows.add(blocks, features, rewards, means)
        if alarmed is not None:
            self._answer_alarms(alarmed)
        if self.rounds in REWEIGHINGS:
            self._reweigh()
        return rewards, means

    def revisits(self, sets: FiniteSets, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `sets`, an action that has not been played of late, and the probability of playing it now."""
        actions, probabilities = np.empty(sets.runs, np.int64), np.empty(sets.runs)
        state = self.lookout, self.standings.noise, self.rounds
        lookout.plan_revisits(*state, sets.scored, rate, actions, probabilities)
        return actions, probabilities

    def after_restore(self) -> None:
        if not np.isin(self.levels.baseline, range(len(self.members))).all():
            raise ValueError("its baseline is no member")
        super().after_restore()

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        self.levels = copy.deepcopy(old.levels)
        super().adopt(old, sources, lead)
        self.lookout.prints[:], self.lookout.repeats[:] = old.lookout.prints, old.lookout.repeats
        carried_over(self.lookout.touched, old.lookout.touched, sources)

    def _refit_member(self, place: int, runs: np.ndarray) -> None:
        super()._refit_member(place, runs)
        if place == PLAIN:
            rows = runs * len(self.members) + PLAIN
            lengths = np.einsum("rbii->r", self.sums.gram)[rows] / self.standings.rows[runs, PLAIN]
            self.noisiness[runs] = self.penalties[runs, PLAIN, 0] / np.where(lengths > 0, lengths, 1.0)

    def _quantiles(self, runs: np.ndarray) -> np.ndarray:
        """Revisits make up for a larger λ. But among noisy rewards, it would hide what the contexts say."""
        repeats = self.lookout.repeats[runs]
        noisy_contexts = 1 - repeats - np.array(list(map(ease, repeats, self.noisiness[runs])))
        return MEDIAN - noisy_contexts * bool(self.plain.settings.blocks) * (MEDIAN - QUANTILE)

    def _alarms(self) -> np.ndarray:
        """A row for whether each run's suspect has surprised enough, and one for whether its errors have grown."""
        seen = self.lookout
        return np.array([seen.surprise > lookout.ENOUGH_SURPRISE, seen.unrest > lookout.ENOUGH_UNREST + seen.alarms])

    def _answer_alarms(self, alarmed: np.ndarray) -> None:
        seen = self.lookout
        for run in np.flatnonzero(alarmed & self._alarms()[0]).tolist():
            self._start_afresh(run, SLOW, share=1.0)
        # Large errors may be only a busy day. So one member starts anew, and the rest follow if it predicts better.
        for run in np.flatnonzero(alarmed & self._alarms()[1]).tolist():
            self._relearn(run, FAST, self.rows.sample(run, seen.unrest_age[run]))
            self.standings.edge[run, FAST] = FRESH_EDGE
            seen.alarms[run] += 1
            seen.unrest[run] = seen.unrest_age[run] = 0
        self._refit(self.due <= self.rounds)

    def _restart(self, run: int, winner: int) -> None:
        if not self.members[winner].restarts:
            super()._restart(run, winner)
            return
        since_change = min(self.standings.rows[run, winner], self.standings.age[run, winner] + ROWS_BEFORE_STREAK)
        self._relearn(run, winner, self.rows.sample(run, since_change))
        self._start_afresh(run, winner, share=1.0)

    def _start_afresh(self, run: int, winner: int, share: float) -> None:
        super()._start_afresh(run, winner, share)
        self.lookout.surprise[run] = 0.0
        if self.levels.baseline[run] and not self.members[winner].walks:  # The winner's sums have the level in them.
            self.levels.means[run] = self.levels.level[run] = 0.0
        if self.members[winner].restarts:
            self.lookout.alarms[run] = 0
            self.rows.drop(run, KEPT_BY_RESTART)

    def _relearn(self, run: int, member: int, sample: Recent, weights: np.ndarray | None = None) -> None:
        """Let a member hold just these rows, and be due for a refit."""
        roots = np.ones(len(sample.rewards)) if weights is None else np.sqrt(weights)
        rows = sample.blocks, roots[:, None] * sample.features, roots * sample.rewards
        sum_afresh(self.sums, run * len(self.members) + member, *rows)
        self.refitted[run, member] = self.due[run, member] = self.next_due = float(self.rounds)

    def _reweigh(self) -> None:
        """The robust member weighed its first rows before it knew the noise, so an early outlier counted in full."""
        samples = [self.rows.sample(run, self.rounds) for run in range(self.plain.runs)]
        for _ in range(REWEIGHING_STEPS):
            for run, sample in enumerate(samples):
                self._reweigh_run(run, sample)
            if self.rounds >= self.next_due:
                self._refit(self.due <= self.rounds)

    def _reweigh_run(self, run: int, sample: Recent) -> None:
        theta = self.fits.theta[run * len(self.members) + ROBUST]
        if found := reweighed(sample, theta, self.members[ROBUST].degrees):
            weights, (self.standings.lows[run, ROBUST], self.standings.highs[run, ROBUST]) = found
            self._relearn(run, ROBUST, sample, weights)
