"""An agent's best action, and the most that it loses. docs/methods/guarantees.md has the proof."""

import math

import numpy as np

from bandit_agents.agent.beliefs.belief import checked_moments
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.spectrum import from_roots
from bandit_agents.agent.player import Player
from bandit_agents.agent.rounds import Round
from bandit_agents.agent.settings import Settings

RADII = ("proven", "heuristic")
# Each bound besides the ellipsoid has a c of this many times λ. It is tightest once V has come to about 20c.
STAGES = (8.0, 64.0, 512.0)
MOST_GROWTH = 1e26  # Of V over λ. Beyond it, rounding has spoilt the root of V⁻¹.


def recommend(player: Player, round_: Round, radius: str = "proven") -> tuple[np.ndarray, np.ndarray]:
    """Each run's best action under its belief, and the bound on its loss. No random number is drawn."""
    estimate = player.estimate
    if player.interface.sphere:
        actions = player.look(round_)[0].best()
        losses = _on_the_sphere(estimate, actions, radius)
    else:
        means, _ = checked_moments(player.belief, player.reader.blocks(round_), round_.features.copy())
        actions = np.where(round_.allowed, means, -np.inf).argmax(axis=1)
        is_rival = round_.allowed & (np.arange(means.shape[1]) != actions[:, None])
        losses = _leads(estimate, round_.features, actions, radius).max(axis=1, where=is_rival, initial=0.0)
    can_certify = player.settings.certificate and player.interface.linear
    is_void = player.referee.certificates["refuted"] | (not can_certify)
    return actions, np.where(is_void, math.inf, losses)


def finite_radii(estimate: Estimate, actions: np.ndarray, radius: str) -> np.ndarray:
    """Those of the ellipsoids that compare each run's action with the others. With blocks, each pair has its own."""
    settings = estimate.settings
    log_dets = estimate.ridge.log_det[:, None]
    if settings.blocks:
        by_block = estimate.log_dets_by_block()
        log_dets = by_block + np.take_along_axis(by_block, actions[:, None], axis=1)
    return _radius(estimate, radius, log_dets, _share(settings))


def _radius(estimate: Estimate, radius: str, log_det: np.ndarray, delta: float) -> np.ndarray:
    settings = estimate.settings
    if radius == "heuristic":
        surprise = math.log((1 + math.log(max(estimate.rounds, 1))) / settings.delta)
        return np.full_like(log_det, settings.noise_std * math.sqrt(2 * surprise))
    return settings.mixture_radius(log_det, delta)


def _share(settings: Settings) -> float:
    """Of δ, for one bound on one pair of blocks."""
    return settings.delta / (1 + len(STAGES)) / max(math.comb(settings.blocks or 1, 2), 1)


def _leads(estimate: Estimate, features: np.ndarray, actions: np.ndarray, radius: str) -> np.ndarray:
    """The most by which each action can beat the chosen one."""
    settings = estimate.settings
    differences, values, centre = _in_eigenbasis(estimate, features, actions)
    beta = finite_radii(estimate, actions, radius)
    leads = np.vecdot(differences, centre) + beta * np.sqrt(np.vecdot(differences, differences / values))
    if radius == "heuristic":
        return leads

    # Least squares, along the axes where the data outweigh the prior. Along the others, only S is known.
    gram = np.maximum(values - settings.reg, 0.0)
    is_measured = gram >= settings.reg
    weights = differences * is_measured / np.maximum(gram, settings.reg)
    fitted = np.vecdot(weights, values * centre)
    unmeasured = settings.theta_bound * np.linalg.vector_norm(differences * ~is_measured, axis=-1)
    for stage in STAGES:
        c = stage * settings.reg
        beta = settings.noise_std * np.sqrt(np.log1p(gram / c).sum(axis=-1) - 2 * math.log(_share(settings)))
        leads = np.minimum(leads, fitted + unmeasured + beta * np.sqrt(np.vecdot(weights**2, gram + c)))
    return np.where(values.max(axis=-1) > MOST_GROWTH * settings.reg, math.inf, leads)


def _in_eigenbasis(estimate: Estimate, features: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each action less the chosen one, V's eigenvalues, and θ̂. Of many blocks, only those two actions' are kept."""
    root, theta, _ = estimate.ridge
    runs, blocks, size = theta.shape
    values, vectors = from_roots(root.reshape(-1, size, size))
    values, vectors = values.reshape(theta.shape), vectors.reshape(root.shape)
    rotated = (features.reshape(runs, blocks, -1, size) @ vectors.mT).reshape(features.shape)
    centre = (vectors @ theta[..., None])[..., 0]

    def chosen(rows: np.ndarray) -> np.ndarray:
        return np.broadcast_to(rows[np.arange(runs), actions][:, None], rows.shape)

    if blocks == 1:
        return rotated - chosen(rotated), values, centre
    pairs = (rotated, -chosen(rotated)), (values, chosen(values)), (centre, chosen(centre))
    return tuple(np.concatenate(pair, axis=-1) for pair in pairs)


def _on_the_sphere(estimate: Estimate, actions: np.ndarray, radius: str) -> np.ndarray:
    """The loss is ‖θ‖ − ⟨x, θ⟩. It falls with θ's part along x, and rises with its part across x."""
    root, theta = estimate.ridge.root[:, 0], estimate.ridge.theta[:, 0]
    bound = estimate.settings.theta_bound
    beta = _radius(estimate, radius, estimate.ridge.log_det, estimate.settings.delta)
    whitened = actions[:, None] @ root
    along = np.maximum(np.vecdot(actions, theta) - beta * np.linalg.matrix_norm(whitened), -bound)
    aside = np.linalg.vector_norm(theta - np.vecdot(actions, theta)[:, None] * actions, axis=-1)
    across = aside + beta * np.linalg.matrix_norm(root - actions[..., None] * whitened, ord=2)
    return np.maximum(np.minimum(np.hypot(along, across), bound) - along, 0.0)
