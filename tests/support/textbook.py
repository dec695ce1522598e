"""The method as a textbook would write it: dense V, an explicit inverse, nothing shared with the library."""

import numpy as np
from scipy.optimize import minimize_scalar


class Textbook:
    def __init__(self, dim, reg, noise_std, theta_bound, delta, horizon):
        self.dim, self.reg, self.noise_std, self.theta_bound = dim, reg, noise_std, theta_bound
        self.delta = delta / (2 * horizon)
        self.c = np.sqrt(2 * dim * np.log(2 * dim / self.delta))
        self.gram, self.moment = reg * np.eye(dim), np.zeros(dim)

    @classmethod
    def like(cls, agent):
        s = agent.settings
        return cls(s.dim, s.reg, s.noise_std, s.theta_bound, s.delta, s.horizon)

    def update(self, x, reward):
        self.gram += np.outer(x, x)
        self.moment += reward * x

    @property
    def inverse(self):
        return np.linalg.inv(self.gram)

    @property
    def theta(self):
        return self.inverse @ self.moment

    @property
    def beta(self):
        log_det = np.linalg.slogdet(self.gram / self.reg)[1]
        return self.noise_std * np.sqrt(log_det - 2 * np.log(self.delta)) + np.sqrt(self.reg) * self.theta_bound

    def inflation(self, setting):
        return {"posterior": self.noise_std * self.c / self.beta, "frequentist": self.c}.get(setting, setting)

    def width(self, x):
        return np.sqrt(np.einsum("...i,ij,...j->...", x, self.inverse, x))

    def choose(self, actions, optimism):
        scores = actions @ self.theta + optimism * self.beta * self.width(actions)
        return int(np.argmax(scores >= scores.max() - 1e-10))

    def plausible(self, actions, radius):
        means, widths = actions @ self.theta, self.width(actions)
        return actions[means + radius * widths >= (means - radius * widths).max() - 1e-10]

    def alpha_hat(self, actions, reach):
        widest = self.width(self.plausible(actions, self.beta)).max()
        narrowest = self.width(self.plausible(actions, reach * self.beta)).min()
        return widest / narrowest if narrowest > 0 else np.inf

    def worst_case_regret(self, actions, x):
        return ((actions - x) @ self.theta + self.beta * self.width(actions - x)).max()

    def sphere_alpha_hat(self, reach):
        theta, gram, beta = self.theta, self.gram, self.beta
        values = np.linalg.eigvalsh(gram)[::-1]
        top, bottom, squared = values[0], values[-1], theta @ gram @ theta
        phi = bottom**-0.5
        if squared >= beta**2:
            m = np.clip((squared - beta**2) / (np.linalg.norm(theta) + beta / np.sqrt(bottom)) ** 2, bottom, top)
            phi = np.sqrt(1 / top + 1 / bottom - m / (top * bottom))
        psi = top**-0.5
        if reach == 0:
            psi = self.width(direction(theta))
        elif squared > (reach * beta) ** 2 and self.dim > 1:
            big_m = np.clip(theta @ gram @ gram @ theta / (squared - (reach * beta) ** 2), bottom, top)
            k = next(k for k in range(self.dim - 1) if values[k] >= big_m >= values[k + 1])
            psi = np.sqrt(1 / values[k] + 1 / values[k + 1] - big_m / (values[k] * values[k + 1]))
        return phi / psi

    def sphere_worst_case_regret(self, x):
        return farthest_norm(self.gram, self.theta, self.beta) - x @ self.theta + self.beta * self.width(x)


def direction(theta):
    return theta / np.linalg.norm(theta) if theta.any() else np.eye(len(theta))[0]


def farthest_norm(gram, centre, radius):
    """max ‖θ‖ over the ellipsoid, from the Lagrangian dual, which has no gap for one quadratic constraint."""
    values, vectors = np.linalg.eigh(gram)
    rotated = vectors.T @ centre

    def dual(log_excess):
        excess = np.exp(log_excess)  # ν·λ_min − 1
        denominators = (values / values[0] - 1) + excess * values / values[0]
        return centre @ centre + (1 + excess) / values[0] * radius**2 + (rotated**2 / denominators).sum()

    return np.sqrt(minimize_scalar(dual, bounds=(-35, 25), method="bounded", options={"xatol": 1e-10}).fun)


def ellipsoid_points(rng, gram, centre, radius, count):
    """Random points on the ellipsoid's surface."""
    directions = rng.standard_normal((count, len(centre)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return centre + radius * directions @ np.linalg.cholesky(np.linalg.inv(gram)).T
