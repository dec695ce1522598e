"""Logistic regression, as a belief: the mode of the penalised likelihood, and the curvature H there."""

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.parts.curves.rows import Rows

GROWTH = 1.1  # It is refitted when its rows have grown by this factor. In between, a reward is one Newton step.
MOST_ROWS, MOST_STEPS, TOLERANCE = 1_000_000, 100, 1e-4


class LogisticFit(Belief):
    """Its means are log-odds, and its widths are norms under H⁻¹."""

    saved = {"theta": "theta", "inverse": "inverse", "fitted": "fitted"}
    saved_parts = {"rows": "rows_"}
    kept_by_arm = ("theta", "inverse")

    def __init__(self, plain: Estimate, reg: float) -> None:
        super().__init__(plain)
        runs, blocks, size = plain.runs, plain.settings.blocks or 1, plain.settings.block_size
        self.reg = reg
        self.theta = np.zeros((runs, blocks, size))
        self.inverse = np.tile(np.eye(size) / reg, (runs, blocks, 1, 1))
        self.rows = Rows(runs, blocks, size, MOST_ROWS)
        self.fitted = 0  # How many rows the last refit had.

    def moments(self, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_block = features.reshape(len(features), self.theta.shape[1], -1, features.shape[-1])
        squares = np.vecdot(by_block @ self.inverse, by_block).reshape(features.shape[:2])
        return np.vecdot(features, self.theta[:, blocks]), np.sqrt(np.maximum(squares, 0))

    def as_rewards(self, means: np.ndarray) -> np.ndarray:
        return (1 + np.tanh(means / 2)) / 2

    def check(self, rewards: np.ndarray) -> None:
        if (outside := rewards[(rewards < 0) | (rewards > 1)]).size:
            raise ValueError(f"a logistic model needs rewards from 0 to 1, such as clicks, got {outside[0]:g}")

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        played = np.arange(len(blocks)), blocks
        chances = self.as_rewards(np.vecdot(features, self.theta[played]))
        self.rows.add(blocks, features, rewards, chances)
        slopes = (chances * (1 - chances))[:, None]
        solved = (self.inverse[played] @ features[..., None])[..., 0]
        gains = solved / (1 + slopes * np.vecdot(features, solved)[:, None])
        self.inverse[played] -= (slopes * gains)[:, :, None] * solved[:, None]
        # A long step leaves the place where H holds, so it is damped, as in a refit.
        steps = gains * (rewards - chances)[:, None]
        self.theta[played] += steps * damping(np.abs(np.vecdot(features, steps)))[:, None]
        if GROWTH * self.fitted <= self.rows.count <= self.rows.most:
            self.fitted = self.rows.count
            for run in range(len(rewards)):
                self._refit(run)

    def _refit(self, run: int) -> None:
        """By Newton's method, from where θ is."""
        blocks, features, rewards, _ = self.rows.sample(run, self.rows.count)
        theta = self.theta[run]
        is_own = blocks == np.arange(len(theta))[:, None]
        for _ in range(MOST_STEPS):
            chances = self.as_rewards(np.vecdot(features, theta[blocks]))
            curvature = (is_own * chances * (1 - chances))[:, None] * features.T @ features
            self.inverse[run] = np.linalg.inv(curvature + self.reg * np.eye(theta.shape[1]))
            gradient = (is_own * (chances - rewards)) @ features + self.reg * theta
            step = (self.inverse[run] @ gradient[..., None])[..., 0]
            reach = np.abs(np.vecdot(features, step[blocks])).max()
            theta -= step * damping(reach)
            if reach < TOLERANCE:
                break


def damping(reach: np.ndarray) -> np.ndarray:
    """The share of a Newton step that surely lowers the loss, if the whole would move some log-odds by `reach`."""
    reach = np.maximum(reach, TOLERANCE)
    return np.log1p(reach) / reach
