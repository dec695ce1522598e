"""A slow, plain agent for traffic in batches, to hold `Auto` against. It keeps one dense Gaussian posterior."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

SCALES = np.exp(np.arange(-5.5, 1.6, 1.0))  # Of an effect, over the noise's SD.
SPREAD = 0.3  # Of a draw, in posterior SDs.


class Fit(NamedTuple):
    evidence: float
    theta: np.ndarray
    noise: float
    root: tuple[np.ndarray, bool]


class DensePool:
    """One line that all arms share, a level for each arm, and each arm's own weights.

    Args:
        averages: over the scales of the levels and of the own weights. If not, it takes the likeliest pair.
    """

    def __init__(self, arms: int, columns: int, seed: int, averages: bool) -> None:
        self.arms, self.size, self.averages = arms, columns + 1, averages
        self.rng = np.random.default_rng(seed)
        self.dim = (arms + 1) * self.size
        self.gram, self.moment = np.zeros((self.dim, self.dim)), np.zeros(self.dim)
        self.squares, self.count = 0.0, 0

    def learn(self, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> None:
        by_arm = np.zeros((len(arms), self.arms + 1, self.size))
        by_arm[:, 0] = by_arm[np.arange(len(arms)), 1 + arms] = np.c_[np.ones(len(arms)), contexts]
        rows = by_arm.reshape(len(arms), -1)
        self.gram += rows.T @ rows
        self.moment += rows.T @ rewards
        self.squares += rewards @ rewards
        self.count += len(arms)

    def choose(self, contexts: np.ndarray) -> np.ndarray:
        if not self.squares:
            return self.rng.integers(self.arms, size=len(contexts))
        mean, covariance = self._posterior()
        rows, shape = np.c_[np.ones(len(contexts)), contexts], (self.arms + 1, self.size)
        means = rows @ mean.reshape(shape)[1:].T
        between = np.einsum("ni,aibj,nj->nab", rows, covariance.reshape(shape + shape)[1:, :, 1:], rows, optimize=True)
        # What all arms have in common does not matter to the choice, so widths are measured from their mean.
        centred = np.einsum("naa->na", between) - 2 * between.mean(axis=2) + between.mean(axis=(1, 2))[:, None]
        roots = np.linalg.cholesky(between + 1e-12 * self.squares / self.count * np.eye(self.arms))
        draws = np.einsum("nab,nb->na", roots, self.rng.normal(size=means.shape))
        return (means + np.sqrt(centred.clip(0)) + SPREAD * draws).argmax(axis=1)

    def _fit(self, level: float, own: float) -> Fit:
        columns = self.size - 1
        of_arm = np.r_[level**2, np.full(columns, own**2 / columns)]
        prior = np.r_[100, np.full(columns, 0.1 / columns), np.tile(of_arm, self.arms)]
        root = cho_factor(self.gram + np.diag(1 / prior), lower=True)
        theta = cho_solve(root, self.moment)
        noise = max(self.squares - theta @ self.moment, 1e-12) / self.count
        evidence = -np.log(np.diag(root[0])).sum() - np.log(prior).sum() / 2 - self.count * math.log(noise) / 2
        return Fit(evidence - ((math.log(level) + 2) ** 2 + (math.log(own) + 2.5) ** 2) / 8, theta, noise, root)

    def _posterior(self) -> tuple[np.ndarray, np.ndarray]:
        fits = [self._fit(*scales) for scales in product(SCALES, SCALES)]
        evidence = np.array([fit.evidence for fit in fits])
        weights = np.exp(evidence - evidence.max()) if self.averages else np.eye(len(fits))[evidence.argmax()]
        weights /= weights.sum()
        mean = weights @ np.array([fit.theta for fit in fits])
        covariance = np.zeros_like(self.gram)
        for weight, (_, theta, noise, root) in zip(weights, fits, strict=True):
            if weight > 1e-3:
                covariance += weight * noise * cho_solve(root, np.eye(self.dim))
                covariance += weight * np.outer(theta - mean, theta - mean)
        return mean, covariance
