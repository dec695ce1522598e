"""A kernel and a forest, stacked on a line: when each is refitted, and when it is worth its cost."""

import math

import numpy as np

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.parts.curves.forest import Forest
from bandit_agents.agent.parts.curves.kernel import MOST_WORK, Kernel
from bandit_agents.agent.parts.curves.merit import LEAST_PROOF
from bandit_agents.agent.parts.curves.rows import MOST_ROWS, Rows
from bandit_agents.agent.state import Stateful
from bandit_common.refitting import others_may_decide
from bandit_common.warning import warn_outside

FIRST_REFIT, LEAST_WAIT = 16, 8
GROWTH = 0.35  # The curves are refitted whenever this share of their rows is new.
YOUNG = 200  # Until this many rounds, a whole forest costs little, and so it is kept without proof.
NOISY = 3.0  # Rewards stop being clear when λ is about this many times the mean ‖x‖², as with clicks.
NOTABLE = 0.05  # A smaller share of the mean is not worth a warning.
FLOATS_A_ROW = 200  # In the trees.


def curve_floats(size: int, horizon: int) -> int:
    """About the most numbers that one run's rows and curves hold."""
    return min(horizon, MOST_ROWS) * (size + FLOATS_A_ROW) + 2 * MOST_WORK


class Curves(Stateful):
    """They move a line's mean towards the kernel's, and then towards the forest's, as far as each has earned."""

    saved_parts = {"kernel": "kernel_", "forest": "forest_"}
    saved = {"curves_due": "curves_due"}

    def __init__(self, runs: int, blocks: int, size: int, interface: Interface) -> None:
        self.has_blocks = blocks > 1
        self.kernel = Kernel(runs, blocks, size)
        self.forest = Forest(runs, size)
        self.kernel.limit_basis(blocks if self.has_blocks else interface.n_actions)
        self.curves_due = math.inf if interface.sphere else float(FIRST_REFIT)  # There a curve's best has no formula.

    def bend(self, scored: Scored) -> None:
        self.kernel.blend(scored, self.has_blocks)
        self.forest.blend(scored, self.has_blocks)

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, means: np.ndarray) -> None:
        """`means` are what the line had predicted. They become what the whole had."""
        self.kernel.learn(blocks, features, rewards, means)
        self.forest.learn(blocks, features, rewards, means)

    def shares(self) -> np.ndarray:
        """How much of each run's mean comes from the line, from the kernel and from the forest."""
        kernel, forest = self.kernel.merit.weight, self.forest.merit.weight
        return np.stack([(1 - kernel) * (1 - forest), kernel * (1 - forest), forest], axis=1)

    def warn_unless_straight(self) -> None:
        line = self.shares()[0, 0]
        if line < 1 - NOTABLE:
            message = f"these weights are the line's, which is only {line:.0%} of the model. Call predict for the whole"
            warn_outside(message, UserWarning)

    def refit(self, rows: Rows, memory: float, repeats: np.ndarray, noisiness: np.ndarray) -> None:
        """Fit the rows of the latest `memory` rounds. The arrays are those of a `Description`.

        On a labelled table a line is seldom the truth, though its mistakes may be too few to prove that. So the curves
        have credit as far as rewards are right or wrong, contexts vary, and rewards are clear.
        """
        rounds = rows.count
        coming = range(rounds, rounds + max(int(GROWTH * min(rounds, rows.most, memory)), LEAST_WAIT))
        outcomes = np.array([len(set(rows.sample(run, min(memory, YOUNG)).rewards)) for run in range(len(repeats))])
        credit = (self.has_blocks & (outcomes <= 2)) * (1 - repeats) / (1 + (noisiness / NOISY) ** 4)
        self.kernel.merit.credit[:] = self.forest.merit.credit[:] = credit
        is_on_trial = (credit > 0.5) & (rounds < YOUNG)
        is_curved = is_on_trial | (self.forest.merit.proof > LEAST_PROOF) | (self.kernel.merit.weight > 0)
        is_promising = is_curved | (self.forest.merit.weight > 0) | (rounds < YOUNG)
        with others_may_decide():
            samples = [rows.sample(run, memory) for run in range(len(repeats))]
            kernel = self.kernel.refitted(samples, is_curved, noisiness, coming)
            forest = self.forest.refitted(samples, is_promising, coming)
        self.kernel, self.forest = kernel, forest
        self.curves_due = float(coming.stop)
