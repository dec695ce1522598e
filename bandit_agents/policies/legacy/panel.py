"""The panel: when its members are refitted, and when they restart."""

import copy
import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bandit_agents.agent.beliefs.linear import LinearBelief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels import ridge
from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.agent.parts.evidence import solve
from bandit_agents.agent.parts.line import blank_estimate
from bandit_agents.agent.parts.order import in_fair_order
from bandit_agents.agent.parts.watch import Watch
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.state import Sources, carried_over
from bandit_agents.policies.legacy import refitting, rounds
from bandit_agents.policies.legacy.levels import Levels
from bandit_agents.policies.legacy.members import MEMBERS, Member
from bandit_common.memory import check_room
from bandit_common.waiting import others_may_decide

PANEL_ESTIMATES = 2 * len(MEMBERS) + 6  # Its memory, with room for a refit, in units of one estimate's.
RESTART_STREAK = 7.0  # Plus the log of the rounds, since a longer run has more chances of a false alarm.
RESTART_SHARE = 0.5
QUANTILE = 0.25  # Of λ's posterior. Too small a λ costs a little exploration. Too large a one stops it.
PLAIN = 0  # The place of the plain member, against which the others are judged.


class Tuning(NamedTuple):
    """What `Auto` believes now. Each field is one value, or an array with one a run."""

    noise_std: Any  # σ, in the rewards' units.
    reg: Any  # The leader's λ. If it has one for each feature, their harmonic mean.
    leader: Any  # The member of the panel that has predicted best of late.
    restarts: Any  # How often it has found that the world changed.

    def __repr__(self) -> str:
        if np.ndim(self.leader):
            return f"Tuning({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"
        numbers = f"noise_std={self.noise_std:.3g}, reg={self.reg:.3g}"
        return f"Tuning({numbers}, leader={self.leader!r}, restarts={self.restarts})"


class Panel(LinearBelief):
    """Several ridge models, of which each run believes the one that has predicted best.

    `sums` and `fits` have a row for each member of each run. `estimate` is a copy of each run's leader.
    """

    members: ClassVar[tuple[Member, ...]] = MEMBERS
    saved_parts = {"watch": "", "fits": "", "sums": "", "standings": ""}
    not_saved = ("log_det",)

    def __init__(self, plain: Estimate) -> None:
        super().__init__(plain)
        settings = plain.settings
        runs, blocks, size = plain.ridge.theta.shape
        check_room(PANEL_ESTIMATES * plain.ridge.root.size, "Auto's panel", "Lower dim, or use TS-MR+")
        self.estimate = blank_estimate(plain)
        self.watch = Watch(runs)

        rows = runs * len(self.members)
        self.fits = ridge.prior(rows, blocks, size, 1.0)
        self.sums = Sums.zeros(rows, blocks, size)

        by_member = runs, len(self.members)
        self.standings = rounds.Standings(
            **{name: np.zeros(by_member) for name in ("misfit", "rows", "edge", "streak", "age", "highs", "lows")},
            leader=np.zeros(runs, np.int64),
            noise=np.zeros(runs),
            least=np.full(runs, math.inf),
            greatest=np.full(runs, -math.inf),
            largest=np.zeros(runs),
            nonzero=np.zeros(runs),
            intercept=np.ones(runs, bool),
        )
        self.levels = Levels.zeros(runs)
        longest = -1 / math.log(settings.forgetting) if plain.forgets else math.inf
        self.traits = rounds.Traits(
            margins=np.array([member.margin for member in self.members]),
            degrees=np.array([member.degrees for member in self.members]),
            memories=np.array([min(member.memory(settings.dim), longest) for member in self.members]),
            walks=np.array([float(member.walks) for member in self.members]),
            grains=np.array([member.grain for member in self.members]),
            benefits=np.array([member.benefit for member in self.members]),
        )
        self.penalties = np.ones((*by_member, size))
        self.head_starts = np.full((runs, blocks), -math.inf)  # The prior intercept of an arm that was added.
        self.restarts = np.zeros(runs, np.int64)

        self.rounds = 0
        self.refitted = np.zeros(by_member)  # The round of each member's last refit.
        self.due = np.ones(by_member)  # The round of its next.
        self.next_due = 1.0

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.watch.test(self.plain, self.rounds, blocks, features, rewards)
        state = self.sums, self.fits, self.standings, self.traits, self.levels, self.estimate.ridge
        longest_streak = rounds.learn(*state, blocks, features, rewards)
        self.rounds += 1
        enough = RESTART_STREAK + math.log(self.rounds + 100)
        if longest_streak > enough:
            streaks = self.standings.streak
            for run in np.flatnonzero(streaks.max(axis=1) > enough).tolist():
                self._restart(run, winner=int(streaks[run].argmax()))
        if self.rounds >= self.next_due:
            self._refit(self.due <= self.rounds)

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        for row in in_fair_order(blocks, features, rewards, seed=self.rounds):
            self.learn(*row)

    def refutations(self) -> np.ndarray:
        return self.watch.is_refuted

    def view(self, sets: ActionSets, needs_widths: bool) -> ActionSets:
        self.estimate.rounds = self.rounds
        return sets.under(self.estimate, needs_widths)

    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        return self.standings.noise, self.standings.greatest - self.standings.least

    def tuning(self) -> Tuning:
        leaders = self.standings.leader
        regs = 1 / np.mean(1 / self.penalties[np.arange(len(leaders)), leaders], axis=1)
        names = np.array([member.name for member in self.members])[leaders]
        parts = self.standings.noise, regs, names, self.restarts
        return Tuning(*(part.copy() if self.estimate.batch else part.item() for part in parts))

    def after_restore(self) -> None:
        self._seat_leaders()

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        """Take over what `old` knows. A new arm starts level with the best on average, whatever `lead` is."""
        is_new = np.array([source is None for source in sources])
        for own, theirs in zip((*self.sums, self.head_starts), (*old.sums, old.head_starts), strict=True):
            carried_over(own, theirs, sources)
        for name in ("standings", "penalties", "refitted", "restarts", "rounds", "watch"):
            setattr(self, name, copy.deepcopy(getattr(old, name)))
        everyone = np.ones(self.due.shape, bool)
        self._refit(everyone)
        if is_new.any() and self.rounds:
            intercepts = self.estimate.ridge.theta[..., -1]
            self.head_starts[:, is_new] = intercepts.max(axis=1, keepdims=True)
            self._refit(everyone)

    def _restart(self, run: int, winner: int) -> None:
        """If the winner forgets, the world has changed. If it is one that never restarts, a restart was a mistake."""
        standings = self.standings
        share = 1.0
        if self.members[winner].restarts:
            # Only the rows of its streak are from after the change, so the sums count for about that many.
            share = min(RESTART_SHARE * standings.age[run, winner] / standings.rows[run, winner], 1.0)
        self._start_afresh(run, winner, share)

    def _start_afresh(self, run: int, winner: int, share: float) -> None:
        """Let the members with a longer memory take over this share of the winner's sums."""
        standings, memories = self.standings, self.traits.memories
        is_change = self.members[winner].restarts
        may_restart = np.array([member.restarts for member in self.members])
        may_restart[self.levels.baseline[run]] = True
        heirs = np.flatnonzero(may_restart & (memories >= memories[winner if is_change else PLAIN]))
        first_row = run * len(self.members)
        for part in self.sums:
            part[first_row + heirs] = share * part[first_row + winner]
        for record in (standings.edge, standings.streak, standings.age, standings.highs, standings.lows):
            record[run] = 0.0
        self.refitted[run, heirs] = self.due[run, heirs] = self.next_due = float(self.rounds)
        self.restarts[run] += is_change
        self.head_starts[run] = -math.inf  # They were for the world as it was.

    def _refit(self, is_due: np.ndarray) -> None:
        """`is_due` has a row a run, and a column a member."""
        with others_may_decide():  # They decide by `estimate`, which is a copy.
            for place, by_run in enumerate(is_due.T):
                runs = by_run.nonzero()[0]
                if len(runs):
                    self._refit_member(place, runs)
        self.next_due = float(self.due.min())
        self._seat_leaders()

    def _refit_member(self, place: int, runs: np.ndarray) -> None:
        member = self.members[place]
        memory = self.traits.memories[place]
        rows = runs * len(self.members) + place  # In `sums` and `fits`.
        own = runs, place  # In the arrays that have a column a member.

        refitting.fade(self.sums, rows, (self.rounds - self.refitted[own]) / memory)
        sums = Sums(*(part.take(rows, axis=0) for part in self.sums))
        centres = np.zeros(self.head_starts[runs].shape)
        refitting.centre(sums, self.standings, self.head_starts, runs, centres)
        penalties = member.penalties(sums, self.penalties[runs, PLAIN], self._quantiles(runs))
        root, theta, misfit = solve(sums, penalties)
        theta[..., -1] += centres

        self.penalties[own] = penalties
        self.fits.root[rows] = root
        self.fits.theta[rows] = theta
        self.standings.misfit[own] = misfit
        self.standings.rows[own] = sums.rows
        self.refitted[own] = self.rounds
        self.due[own] = self.rounds + member.wait(sums, memory)

    def _quantiles(self, runs: np.ndarray) -> Any:
        return QUANTILE

    def _seat_leaders(self) -> None:
        rounds.seat_leaders(self.fits, self.standings, self.traits, self.levels, self.estimate.ridge)
