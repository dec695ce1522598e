"""Top-two Thompson sampling (Russo, 2016)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_agents.policies.seekers.contest import Contest
from bandit_common import checks


@dataclass
class TopTwo(Policy):
    """Propose the best action under a draw from the posterior or, as often, its challenger.

    The source draws again until another action is best, which takes ever longer. Here the challenger is the one that
    is likeliest to lead by more than `epsilon`, as in Shang et al.'s (2020) T3C.
    """

    epsilon: float = 0.0
    plays_sphere: ClassVar[bool] = False
    takes_any_belief: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.epsilon = checks.number("epsilon", self.epsilon)

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        estimate = sets.estimate
        leaders = sets.best_for(estimate.theta + estimate.settings.noise_std * estimate.scatter(draw(sets.dim)))
        contest = Contest.against(sets, leaders)
        scores = (contest.leads - self.epsilon) / contest.widths  # With no width, the lead is −∞.
        is_challenged = (draw(1)[:, 0] > 0) & np.isfinite(scores).any(axis=1)
        return np.where(is_challenged, scores.argmax(axis=1), leaders)

    def needs_widths(self) -> bool:
        return False
