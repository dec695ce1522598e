"""The belief of `Auto-v2`: the panel's line, with a kernel and a forest stacked on it."""

import copy
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.model import Arrays
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import FiniteSets
from bandit_agents.policies.auto.curves.forest import Forest
from bandit_agents.policies.auto.curves.kernel import MOST_WORK, Kernel
from bandit_agents.policies.auto.curves.rows import GONE, MOST_ROWS
from bandit_agents.policies.auto.lookout import ease
from bandit_agents.policies.auto.panel import PLAIN
from bandit_agents.policies.auto.watchful import WatchfulPanel
from bandit_common.files import prefixed, under
from bandit_common.waiting import others_may_decide
from bandit_common.warning import warn_outside

FIRST_REFIT, LEAST_WAIT = 16, 8
GROWTH = 0.35  # The curves are refitted whenever this share of their rows is new.
YOUNG = 200  # Until this many rounds, a whole forest costs little, and so it is kept without proof.
WAKING_PROOF = 3.0  # In standard errors. With this much from the forest, the kernel is fitted too.
PROMISE = 1.0  # In standard errors.
KERNEL_CREDIT = 3.0  # On the played rows, the kernel seems to be worth a third of what it is on all arms.
LEAST_RIGHT = 0.25  # Where a smaller share of the rewards is high, they are clicks, and mostly noise.
CURVED = 0.2  # Where the curves have this share of the mean, the line's errors say nothing about change.
NOTABLE = 0.05  # A smaller share is not worth a warning.
FLOATS_A_ROW = 200  # In the trees.
CHUNK_FLOATS = 1 << 18

LEADERS = {
    "plain": "weighs all rewards alike",
    "robust": "gives less weight to surprising rewards",
    "sparse": "leaves out features that do not seem to matter",
    "slow": "slowly forgets old rewards",
    "fast": "quickly forgets old rewards",
    "lifelong": "remembers what came before the last restart",
    "level": "has a level that all arms share, which may follow good and bad days",
}


def curve_floats(size: int, horizon: int) -> int:
    """About the most numbers that one run's rows and curves hold."""
    return min(horizon, MOST_ROWS) * (size + FLOATS_A_ROW) + 2 * MOST_WORK


def _are_right_or_wrong(rewards: np.ndarray) -> bool:
    values, counts = np.unique(rewards, return_counts=True)
    return 0 < len(values) <= 2 and counts[-1] >= LEAST_RIGHT * len(rewards)


@entry_point()
def add_levels(means: np.ndarray, levels: np.ndarray) -> None:
    for row in range(len(means)):
        for action in range(means.shape[1]):
            means[row, action] += levels[row % len(levels)]


class Reliance(NamedTuple):
    """What `Auto-v2` relies on now. Each field is one value, or an array with one a run. Print it for plain words."""

    noise_std: Any  # σ, in the rewards' units.
    reg: Any  # The leader's λ.
    leader: Any  # The member of the panel whose line it uses.
    restarts: Any  # How often it has found that the world changed.
    line: Any  # These three are the shares of a predicted mean.
    kernel: Any
    forest: Any

    def __repr__(self) -> str:
        if np.ndim(self.leader):
            return "\n".join(f"Run {run}: {Reliance(*own)}" for run, own in enumerate(zip(*self, strict=True)))
        shares = {"a line": self.line, "a kernel": self.kernel, "a forest": self.forest}
        used = [f"{name} ({share:.0%})" for name, share in shares.items() if share >= 0.005]
        models = f"{used[0].partition(' (')[0]} alone" if len(used) == 1 else f"{', '.join(used[:-1])} and {used[-1]}"
        changes = {0: "no change", 1: "one change"}.get(self.restarts, f"{self.restarts} changes")
        return (
            f"It relies on {models}. The line {LEADERS[self.leader]}, and misses a reward by about "
            f"{self.noise_std:.3g}. It has found {changes} in the world."
        )


class Stack(WatchfulPanel):
    """Its mean is the line's, moved towards the kernel's and then the forest's, as far as each has earned."""

    version: ClassVar[int] = 2

    def __init__(self, plain: Estimate) -> None:
        super().__init__(plain)
        runs, blocks, size = plain.ridge.theta.shape
        self.kernel = Kernel(runs, blocks, size)
        self.forest = Forest(runs, size)
        self.curves_due = float(FIRST_REFIT)

    @property
    def curves(self) -> tuple[Kernel, Forest]:
        return self.kernel, self.forest

    def meet(self, interface: Interface) -> None:
        self.kernel.limit_basis(self.plain.settings.blocks or interface.n_actions)
        if interface.sphere:  # There the best action of a curve has no formula.
            self.curves_due = math.inf

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        rewards, means = self.learn_lines(blocks, features, rewards)
        for curve in self.curves:
            curve.learn(blocks, features, rewards, means)
        if self.rounds >= self.curves_due:
            self._refit_curves()

    def view(self, sets: Any, needs_widths: bool) -> ActionSets:
        view = super().view(sets, needs_widths)
        if isinstance(view, FiniteSets):
            self._bend(view.scored)
        return view

    def predict(self, sets: FiniteSets) -> tuple[np.ndarray, np.ndarray]:
        scored = sets.under(self.estimate).scored
        self._bend(scored)
        return scored.means.copy(), scored.widths.copy()

    def predict_arms(self, contexts: np.ndarray, arms: int) -> np.ndarray:
        means = contexts @ self.estimate.ridge.theta[0].T
        step = max(CHUNK_FLOATS // (arms * contexts.shape[1]), 1)
        for first in range(0, len(contexts), step):
            rows = slice(first, first + step)
            scored = Scored.empty(np.repeat(contexts[rows, None], arms, axis=1), np.ones(means[rows].shape, bool))
            self._bend(scored._replace(means=means[rows]))
        return means

    def weights(self) -> np.ndarray:
        line = self.shares()[0, 0]
        if line < 1 - NOTABLE:
            message = f"these weights are the line's, which is only {line:.0%} of the model. Call predict for the whole"
            warn_outside(message, UserWarning)
        weights = super().weights()
        weights[:, -1] += self.levels.offset[0]
        return weights

    def shares(self) -> np.ndarray:
        """How much of each run's mean comes from the line, from the kernel and from the forest."""
        kernel, forest = self.kernel.merit.weight, self.forest.merit.weight
        return np.stack([(1 - kernel) * (1 - forest), kernel * (1 - forest), forest], axis=1)

    def tuning(self) -> Any:
        shares = self.shares().T if self.estimate.batch else self.shares()[0].tolist()
        return Reliance(*super().tuning(), *shares)

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | prefixed("kernel_", self.kernel.state()) | prefixed("forest_", self.forest.state())

    def restore(self, state: Arrays, version: int) -> None:
        super().restore(state, version)
        if version == 1:  # No curve had any credit.
            state = {**state, **{f"{curve.name}_credit": curve.merit.credit for curve in self.curves}}
        for curve in self.curves:
            curve.restore(under(f"{curve.name}_", state))

    def adopt(self, old: Self, sources: Sequence[int | None], lead: float | None) -> None:
        super().adopt(old, sources, lead)
        places = np.full(old.sums.counts.shape[1], GONE)
        for place, source in enumerate(sources):
            if source is not None:
                places[source] = place
        self.rows = copy.deepcopy(old.rows)
        self.rows.move_arms(places)
        self.curves_due = old.curves_due
        self.kernel.adopt(old.kernel, places)
        self.forest.adopt(old.forest, places)

    def _bend(self, scored: Scored) -> None:
        """Turn the line's means and widths into the whole model's."""
        add_levels(scored.means, self.levels.offset)
        has_blocks = bool(self.plain.settings.blocks)
        for curve in self.curves:
            curve.blend(scored, has_blocks)

    def _restart(self, run: int, winner: int) -> None:
        if 1 - self.shares()[run, 0] > CURVED:
            self.standings.streak[run] = self.standings.age[run] = 0.0
        else:
            super()._restart(run, winner)

    def _start_afresh(self, run: int, winner: int, share: float) -> None:
        super()._start_afresh(run, winner, share)
        if self.members[winner].restarts:
            for curve in self.curves:
                curve.merit.clear(run)

    def _credits(self, memory: float) -> np.ndarray:
        """From 0 to 1, how far each run is like a labelled table. There a line is seldom the truth.

        Its mistakes may be too few to prove that, so the curves are trusted while they are young or at all promising.
        """
        if not self.plain.settings.blocks:
            return np.zeros(self.plain.runs)
        are_labels = [
            _are_right_or_wrong(self.rows.sample(run, min(memory, YOUNG)).rewards) for run in range(self.plain.runs)
        ]
        is_promising = (self.rounds < YOUNG) | (np.maximum(self.kernel.merit.proof, self.forest.merit.proof) > PROMISE)
        return np.array(list(map(ease, self.lookout.repeats, self.noisiness))) * are_labels * is_promising

    def _refit_curves(self) -> None:
        memory = 2 * self.traits.memories[PLAIN]
        wait = max(int(GROWTH * min(self.rounds, self.rows.most, memory)), LEAST_WAIT)
        coming = range(self.rounds, self.rounds + wait)
        credit = self._credits(memory)
        self.kernel.merit.credit[:] = KERNEL_CREDIT * credit
        self.forest.merit.credit[:] = credit
        is_on_trial = (credit > 0.5) & (self.rounds < YOUNG)
        is_curved = is_on_trial | (self.forest.merit.proof > WAKING_PROOF) | (self.kernel.merit.weight > 0)
        is_promising = is_curved | (self.forest.merit.weight > 0) | (self.rounds < YOUNG)
        with others_may_decide():
            samples = [self.rows.sample(run, memory) for run in range(self.plain.runs)]
            kernel = self.kernel.refitted(samples, is_curved, self.noisiness, coming)
            forest = self.forest.refitted(samples, is_promising, coming)
        self.kernel, self.forest = kernel, forest
        self.curves_due = float(coming.stop)
