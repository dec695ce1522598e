"""For a model that is too large to keep twice, or ever to refit."""

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored, score_run
from bandit_agents.agent.kernels.ridge import Ridge, dot
from bandit_agents.agent.parts.part import UNDESCRIBED, Forecast, Part, blank_forecast
from bandit_agents.agent.parts.reliance import Reliance


class PlainLine(Part):
    """The agent's plain estimate, for rewards in any units. Every row must end in a 1, as a `Bandit`'s do.

    It learns only the rewards' mean, towards which the ridge then shrinks, and their SD, which stands for the noise.
    The agent updates the estimate later, so `add` cannot say what was expected.
    """

    saved = {"counts": "counts", "centres": "centres", "noise_stds": "noise_stds"}
    description = UNDESCRIBED._replace(repeats=np.zeros(1))  # A model that large has contexts that vary.

    def __init__(self, plain: Estimate) -> None:
        super().__init__(plain)
        self.estimate = plain
        self.counts, self.centres, self.noise_stds = np.zeros((3, plain.runs))

    def score(self, scored: Scored) -> None:
        score(self.plain.ridge, self.centres * self.plain.settings.reg * self.plain.faded, scored)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        """Welford's update, on the SD so that no square overflows."""
        self.counts = self.plain.settings.forgetting * self.counts + 1
        misses = rewards - self.centres
        self.centres = self.centres + misses / self.counts
        self.noise_stds = np.sqrt(1 - 1 / self.counts) * np.hypot(self.noise_stds, misses / np.sqrt(self.counts))
        return blank_forecast(self.plain)

    def fade(self, shares: np.ndarray) -> None:
        self.counts = self.counts * shares

    def weights(self) -> np.ndarray:
        root, theta, _ = self.plain.exact().ridge
        return theta[0] + self.centres[0] * self.plain.settings.reg * np.vecdot(root[0], root[0, :, -1:])

    def reliance(self) -> Reliance:
        ones, none = np.ones(self.plain.runs), np.zeros(self.plain.runs, np.int64)
        leader = np.full(self.plain.runs, "plain")
        return Reliance(self.noise_stds, self.plain.settings.reg * ones, leader, none, ones, none, none)


@entry_point()
def score(ridge: Ridge, pulls: np.ndarray, scored: Scored) -> None:
    """A prior mean of c for the last weight adds cλ · xᵀV⁻¹e to a mean, for the last axis e. `pulls` are cλ."""
    whitened = scored.scratch[2:]
    for row in range(len(scored.means)):
        run = row % len(pulls)
        score_run(ridge, scored, row, True)
        for action in range(scored.means.shape[1]):
            root = ridge.root[run, action % ridge.root.shape[1]]
            scored.means[row, action] += pulls[run] * dot(whitened[action], root[-1])
