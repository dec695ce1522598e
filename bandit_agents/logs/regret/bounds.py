"""The range of a log's regret G(θ) over an ellipsoid."""

import math
from abc import ABC, abstractmethod

import numpy as np

from bandit_agents.agent.kernels import hindsight
from bandit_agents.agent.kernels.ellipsoid import compiled_solve_secular
from bandit_agents.agent.kernels.rounds import Rounds, add_subgradient, mean_regret
from bandit_agents.logs.log import Log
from bandit_agents.logs.regression import Ellipsoid
from bandit_agents.logs.rounds import FEW_ARMS

# Passes of the upper bound. Where many actions contend in a round, later ones cost the most and gain the least.
PASSES, CROWDED_PASSES, CROWD = 14, 5, 10
LEAST_GAIN = 0.002  # They end early once two gain less than this share.
MOST_GAIN = 2.5  # More than later passes divide the first one's bound by.
MAX_QUADRATIC_DIM = 4000  # Each pass decomposes a d × d matrix.
PASSED_SLOTS = 20_000_000  # Rounds times arms. A log of more, whose pieces are not kept, gets no passes.
LOWER_STEPS = 40
SAMPLES, SAMPLED_ROUNDS = 128, 20_000  # Of θ for the estimate, and about the most rounds that each looks at.


class Regret(ABC):
    def __init__(self, ellipsoid: Ellipsoid, beta: float, rounds: int) -> None:
        self.ellipsoid = ellipsoid
        self.beta = beta
        self.count = rounds

    @abstractmethod
    def mean_at(self, thetas: np.ndarray) -> float:
        """The mean of G over many θ. A long log shares its rounds out among them."""

    @abstractmethod
    def slope(self, theta: np.ndarray) -> np.ndarray:
        """A subgradient of G."""

    @abstractmethod
    def upper(self, ceiling: float) -> float:
        """`ceiling` is a bound that is already known."""

    def lower(self) -> float:
        """G(θ) ≥ ⟨g, θ⟩ for any average g of subgradients. Frank–Wolfe steps raise the least value of that."""
        if self.ellipsoid.distance_to_zero() <= self.beta:  # G(0) = 0. This is usual with rare clicks.
            return 0.0
        ellipsoid = self.ellipsoid
        slope = self.slope(ellipsoid.theta)
        for _ in range(LOWER_STEPS):
            whitened = ellipsoid.whiten(slope)
            length = math.sqrt(np.vdot(whitened, whitened))
            if not length:
                break
            worst = ellipsoid.theta - self.beta / length * ellipsoid.offset(whitened)
            move = self.slope(worst) - slope
            # G at any θ of the ellipsoid is above every lower bound, so this is the most that is left to gain.
            if np.vdot(move, worst) <= 1e-3 * abs(np.vdot(slope, worst)) or np.vdot(slope + move, worst) <= 0:
                break
            gain = np.vdot(move, ellipsoid.theta) / self.beta
            slope = slope + _best_step(whitened, ellipsoid.whiten(move), gain) * move
        return max(self._least(slope), 0.0)

    def estimate(self, noise_std: float) -> float:
        """The mean of G under N(θ̂, noise_std² · V⁻¹)."""
        normals = np.random.default_rng(0).standard_normal((SAMPLES // 2, *self.ellipsoid.theta.shape))
        offsets = noise_std * self.ellipsoid.offset(normals)
        return self.mean_at(self.ellipsoid.theta + np.concatenate([offsets, -offsets]))

    def _least(self, slope: np.ndarray) -> float:
        """Of ⟨slope, θ⟩ over the ellipsoid."""
        return float(np.vdot(slope, self.ellipsoid.theta) - self.beta * np.linalg.norm(self.ellipsoid.whiten(slope)))


def _best_step(start: np.ndarray, move: np.ndarray, gain: float) -> float:
    """The s from 0 to 1 with the greatest s · gain − ‖start + s · move‖."""
    a = np.vdot(move, move)
    b = np.vdot(start, move)
    c = np.vdot(start, start)
    if gain**2 >= a:
        return float(gain > 0)
    return min(max((gain * math.sqrt(max(a * c - b**2, 0.0) / (a - gain**2)) - b) / a, 0.0), 1.0)


def highest_on_ball(curve: np.ndarray, slope: np.ndarray) -> tuple[float, np.ndarray]:
    """The maximum of uᵀ·curve·u + ⟨slope, u⟩ over ‖u‖ ≤ 1, for a convex quadratic, and where it lies."""
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(curve))
    pulls = vectors.T @ slope / 2
    u = np.zeros(len(slope))
    if scale := max(values[0], np.abs(pulls).max()):
        compiled_solve_secular(pulls / scale, (values[0] - values) / scale, 1e-30, u)
    return float(values @ u**2 + 2 * pulls @ u), vectors @ u


class FiniteRegret(Regret):
    """It goes through the log in pieces, and keeps what it measures of each action only where the arms are few."""

    def __init__(self, ellipsoid: Ellipsoid, beta: float, log: Log) -> None:
        super().__init__(ellipsoid, beta, len(log))
        self.log = log
        self.axes = beta * ellipsoid.root
        self.most = len(log.arms)
        self.slots = len(log.rounds.allowed)
        ends = log.dense_pieces()
        is_light = ends is None
        self.ends = list(ends or [(0, len(log))])
        self.round_by_round = 0.0
        self.contenders = 0
        self.kept = None
        for rounds, rivals, worst in map(self._measured, self.ends):
            self.round_by_round += worst
            self.contenders += int(rivals.contends.sum())
            self.kept = (rounds, rivals, worst) if is_light else None

    def mean_at(self, thetas: np.ndarray) -> float:
        length = self.count if self.slots <= PASSED_SLOTS else max(self.count, self.slots // FEW_ARMS)
        stride = min(2 ** (length // SAMPLED_ROUNDS).bit_length(), SAMPLES // 2)  # It divides the samples.
        return sum(mean_regret(self._piece(ends), thetas, stride, ends[0]) for ends in self.ends)

    def slope(self, theta: np.ndarray) -> np.ndarray:
        slope = np.zeros(theta.shape)
        if self.kept:
            add_subgradient(self.kept[0], theta, slope)
            return slope
        # With no contenders kept, every arm must be tried, and one product of matrices does that fastest.
        for start, stop in self.log.pieces():
            rounds, better = self.log.better_actions(start, stop, theta)
            for sign, actions in ((1, better), (-1, self.log.actions[rounds])):
                np.add.at(slope, actions * (len(theta) > 1), sign * self.log.features_of(rounds, actions))
        return slope

    def upper(self, ceiling: float) -> float:
        """Each pass fits the quadratic to where the last ones were highest. Every pass is a bound."""
        shape, dim = self.ellipsoid.theta.shape, self.ellipsoid.theta.size
        points = np.empty((0, *shape))
        weights = np.empty(0)
        bounds = [math.inf]
        ceiling = min(ceiling, self.round_by_round)
        passes = CROWDED_PASSES if self.contenders > CROWD * self.count else PASSES
        is_affordable = dim <= MAX_QUADRATIC_DIM and (self.kept or self.slots <= PASSED_SLOTS)
        for number in range(passes if is_affordable else 0):
            bound, u = self._enclose(hindsight.Suspects(points, weights, (1 - weights.sum()) / dim))
            bounds.append(bound)
            if min(bounds) > MOST_GAIN * ceiling or (
                number > 2 and min(bounds[-2:]) > (1 - LEAST_GAIN) * min(bounds[:-2])
            ):
                break
            step = 1 / (number + 4)
            points = np.concatenate([points, [self.beta * self.ellipsoid.offset(u.reshape(shape))]])
            weights = np.append((1 - step) * weights, step)
        return min(ceiling, *bounds)

    def _enclose(self, suspects: hindsight.Suspects) -> tuple[float, np.ndarray]:
        blocks, size = self.ellipsoid.theta.shape
        slope = np.zeros((blocks, size))
        curves = np.zeros((blocks, blocks, size, size))
        pieces = (self.kept or self._measured(ends) for ends in self.ends)
        constant = sum(hindsight.enclose(*piece[:2], suspects, self.most, slope, curves) for piece in pieces)
        half = (self.axes.mT[:, None] @ curves @ self.axes).transpose(0, 2, 1, 3).reshape(slope.size, -1)
        height, u = highest_on_ball(half + half.T, self.beta * self.ellipsoid.whiten(slope).ravel())
        return constant + height, u

    def _piece(self, ends: tuple[int, int]) -> Rounds:
        return self.kept[0] if self.kept else self.log.dense_piece(*ends)

    def _measured(self, ends: tuple[int, int]) -> tuple[Rounds, hindsight.Rivals, float]:
        """With only the actions that can be best in the ellipsoid, and with the sum of each round's own worst case."""
        rounds = self.log.dense_piece(*ends)
        margins, reaches, spans = np.empty((3, len(rounds.allowed)))
        rivals = hindsight.Rivals(np.empty_like(rounds.actions), margins, reaches, spans, np.empty_like(rounds.allowed))
        scratch = np.empty((self.most, rounds.rows.shape[1]))
        worst = hindsight.measure(rounds, self.ellipsoid.theta, self.axes, rivals, scratch)
        return rounds._replace(allowed=rivals.contends), rivals, worst


class SphereRegret(Regret):
    """G(θ) = T‖θ‖ − ⟨Σx, θ⟩."""

    def __init__(self, ellipsoid: Ellipsoid, beta: float, actions: np.ndarray) -> None:
        super().__init__(ellipsoid, beta, len(actions))
        self.total = actions.sum(axis=0, keepdims=True)

    def mean_at(self, thetas: np.ndarray) -> float:
        return float(np.mean(self.count * np.linalg.norm(thetas, axis=-1) - np.vecdot(thetas, self.total)))

    def slope(self, theta: np.ndarray) -> np.ndarray:
        return self.count * theta / (np.linalg.norm(theta) or 1.0) - self.total

    def upper(self, ceiling: float) -> float:
        """‖θ‖ is at most S, and at most ‖θ‖²/2s + s/2 for every s > 0."""
        from scipy.optimize import minimize_scalar  # Slow to import, and most experiments never come here.

        axes = self.beta * self.ellipsoid.root[0]
        theta = self.ellipsoid.theta[0]
        total = self.total[0]
        squares = (axes**2).sum(axis=0)  # The axes are orthogonal, so the quadratic is diagonal.

        def bound(log_s: float) -> float:
            weight = self.count / (2 * math.exp(log_s))
            height, _ = highest_on_ball(np.diag(weight * squares), (2 * weight * theta - total) @ axes)
            return weight * theta @ theta + self.count * math.exp(log_s) / 2 - total @ theta + height

        longest = math.log(np.linalg.norm(theta) + math.sqrt(squares.max()))
        best = minimize_scalar(bound, bounds=(longest - 5, longest), options={"xatol": 1e-4})
        return min(ceiling, self.count * self.ellipsoid.settings.theta_bound - self._least(self.total), float(best.fun))
