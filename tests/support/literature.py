"""The baselines as their papers state them: slow, dense, and sharing nothing with the library."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from support.textbook import Textbook


def ids(actions, samples):
    """From draws of θ, one a row."""
    rewards = samples @ actions.T
    best, mean = rewards.argmax(axis=1), rewards.mean(axis=0)
    regret = (rewards.max(axis=1, keepdims=True) - rewards).mean(axis=0)
    information = sum(np.mean(best == k) * (rewards[best == k].mean(axis=0) - mean) ** 2 for k in set(best))
    if not regret.all():
        return int(regret.argmin())
    with np.errstate(divide="ignore"):
        return int((regret**2 / information).argmin())


def linimed(book, actions, scale=1.5):
    means, variances = actions @ book.theta, (scale * book.noise_std * book.width(actions)) ** 2
    index = (means.max() - means) ** 2 / variances - np.log(variances)
    return int(np.argmax(index <= index.min() + 1e-10))


class WeightedTextbook(Textbook):
    alpha = 1.0

    def update(self, x, reward):
        weight = min(1, self.alpha / self.width(x)) if x.any() else 1
        self.gram += weight * np.outer(x, x)
        self.moment += weight * reward * x


class Laplace:
    def __init__(self, dim, prior_std):
        self.mode, self.precision = np.zeros(dim), np.eye(dim) / prior_std**2

    def update(self, x, reward):
        def loss(w):
            pull = self.precision @ (w - self.mode)
            value = (w - self.mode) @ pull / 2 + np.logaddexp(0, x @ w) - reward * x @ w
            return value, pull + (expit(x @ w) - reward) * x

        self.mode = minimize(loss, self.mode, jac=True, method="BFGS", options={"gtol": 1e-11}).x
        self.precision = self.precision + expit(x @ self.mode) * expit(-x @ self.mode) * np.outer(x, x)


def survivors(actions, left, played, rewards, phase):
    means = actions @ np.linalg.lstsq(actions[played], rewards, rcond=None)[0]
    return {k for k in left if max(means[j] for j in left) - means[k] <= 2 * 2.0**-phase}


def optimal_design(actions):
    """By Titterington's multiplicative updates."""
    shares = np.full(len(actions), 1 / len(actions))
    for _ in range(3000):
        shares *= np.einsum("ki,ij,kj->k", actions, np.linalg.pinv(actions.T * shares @ actions), actions)
        shares /= shares.sum()
    return shares
