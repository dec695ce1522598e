"""The dynamics: independent runs of one problem, advancing in step."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from gymnasium.error import ResetNeeded

from bandit_common.lookahead import Lookahead, normals

if TYPE_CHECKING:
    from bandit_envs.base import BanditEnv

RENDERED_ROUNDS = 200


class Runs:
    """One episode of `problem` for each generator.

    Nothing drawn here depends on the actions, so any number of agents can `play` a round before it `advance`s.
    """

    def __init__(self, problem: BanditEnv, generators: Sequence[np.random.Generator]) -> None:
        self.problem = problem
        thetas = [theta for generator in generators if (theta := problem.draw_theta(generator)) is not None]
        self.theta = np.stack(thetas) if thetas else None
        self.steps = 0
        self.total_regret = np.zeros(len(generators))
        self.recent_regret: deque[np.ndarray] = deque(maxlen=RENDERED_ROUNDS)
        self.last_played: tuple[np.ndarray, np.ndarray] | None = None
        # Example 1 spends much of its time on normals, which SFC64 draws faster than Gymnasium's PCG64.
        streams = [np.random.Generator(np.random.SFC64(generator.integers(2**63, size=2))) for generator in generators]
        self._rounds = Lookahead(streams, problem.draw_rounds)
        self._noise = Lookahead(streams, normals)
        self.advance()

    def advance(self) -> None:
        self.rounds = self._rounds.take()
        self.noise = self.problem.added_noise_std * self._noise.take()
        self.payoffs = self.problem.payoffs(self.theta, self.rounds)
        self.best_actions = self.problem.best_actions(self.payoffs)
        self.optimal = self.problem.expected_rewards(self.payoffs, self.best_actions)

    def observe(self) -> np.ndarray:
        """An observation that the caller may keep and change."""
        return self.problem.observe(self.rounds).copy()

    def play(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The reward, expected reward and regret of checked actions in this round."""
        expected = self.problem.expected_rewards(self.payoffs, actions)
        # On the sphere, rounding can put a near-perfect action a hair above the optimum.
        return expected + self.noise, expected, np.maximum(self.optimal - expected, 0.0)

    def gaps(self) -> np.ndarray:
        """The regret of this round's worst action."""
        return self.play(self.problem.best_actions(-self.payoffs))[2]

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        rewards, expected, regret = self.play(actions)
        info = {"regret": regret, "expected_reward": expected, "optimal_reward": self.optimal}
        if self.problem.render_mode is not None:
            self.total_regret += regret
            self.recent_regret.append(regret.copy())
            self.last_played = self.payoffs, actions
        self.steps += 1
        self.advance()
        return rewards, info

    def render(self) -> tuple[np.ndarray, ...]:
        from bandit_envs.rendering import draw_run

        return tuple(draw_run(self, run) for run in range(len(self.total_regret)))


def started(runs: Runs | None) -> Runs:
    if runs is None:
        raise ResetNeeded("call reset() before step() or render()")
    return runs
