"""LinGapE (Xu, Honda and Sugiyama, 2018), in its greedy form."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.policy import Policy
from bandit_agents.agent.recommending import RADII
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_agents.policies.seekers.contest import Contest
from bandit_common import checks


@dataclass
class LinGapE(Policy):
    """Take the best action and the rival that could beat it by most. Propose what narrows their difference most."""

    radius: str = "proven"
    plays_sphere: ClassVar[bool] = False
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.radius = checks.one_of("radius", self.radius, RADII)

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        contest = Contest.against(sets, np.where(sets.allowed, sets.means, -np.inf).argmax(axis=1))
        rivals = contest.most(sets.estimate, self.radius).argmax(axis=1)
        overlaps = np.vecdot(sets.features, contest.solved[np.arange(sets.runs), rivals][:, None])
        return sets.highest(overlaps**2 / (1 + sets.widths**2))
