"""What one run has learnt. Each block keeps a root A with AAᵀ = V⁻¹, as the NumPy agents do."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bandit_agents.agent.kernels.guard import TIE
from bandit_agents.agent.settings import Settings

Number = Array | float


class Ridge(NamedTuple):
    root: Array  # (blocks, size, size)
    theta: Array  # (blocks, size)
    log_det: Array  # log det(V/λ)


class Rates(NamedTuple):
    """A Beta for each arm's chance of paying 1."""

    a: Array
    b: Array


class Belief(NamedTuple):
    """All that one run has learnt."""

    ridge: Ridge
    posterior: Ridge | Rates | None  # Of a declared prior, if the policy plays on one.
    rounds: Array
    regret_bound: Array
    bound_void: Array

    @property
    def theta_hat(self) -> Array:
        return self.ridge.theta.reshape(*self.rounds.shape, -1)


def learn(ridge: Ridge, block: Array | int, x: Array, reward: Array) -> Ridge:
    """Potter's square-root update, which keeps V⁻¹ positive definite in single precision too."""
    root, theta = ridge.root[block], ridge.theta[block]
    whitened = x @ root
    gain = root @ whitened
    squared_width = whitened @ whitened
    growth = 1 + squared_width
    root = root - jnp.outer(gain / (growth + jnp.sqrt(growth)), whitened)
    theta = theta + gain * (reward - x @ theta) / growth
    log_det = ridge.log_det + jnp.log1p(squared_width)
    return Ridge(ridge.root.at[block].set(root), ridge.theta.at[block].set(theta), log_det)


def log_delta(settings: Settings, rounds: Array) -> Array:
    """log δ', of the coming round. δ' itself may be too small for single precision."""
    shares = settings.horizon or (rounds + 1.0) * (rounds + 2.0)
    return jnp.asarray(math.log(settings.delta / 2) - jnp.log(shares * 1.0))


def radius(settings: Settings, ridge: Ridge, rounds: Array) -> Array:
    """β, from Abbasi-Yadkori, Pál and Szepesvári (2011), Theorem 2."""
    from_noise = settings.noise_std * jnp.sqrt(ridge.log_det - 2 * log_delta(settings, rounds))
    return from_noise + settings.reg**0.5 * settings.theta_bound


def refutes(ridge: Ridge, beta: Array, theta_bound: float) -> Array:
    """Whether all of the ellipsoid lies farther than S along θ̂."""
    norm = jnp.linalg.norm(ridge.theta)
    return norm * (norm - theta_bound) > beta * jnp.linalg.norm(ridge.theta[:, None] @ ridge.root)


def tie() -> float:
    """Values this close, relatively, count as equal, so that rounding decides no tie and no switch."""
    return max(TIE, 4 * float(jnp.finfo(float).eps))


def ratio(numerator: Array, denominator: Array) -> Array:
    """Infinite for x/0 and for 0/0: both mean "not certified"."""
    return jnp.where(denominator > 0, numerator / denominator, jnp.inf)
