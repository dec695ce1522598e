"""A round on the unit sphere."""

import math

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, kernel, part
from bandit_agents.agent.kernels.ellipsoid import farthest_point, greatest_width, least_width
from bandit_agents.agent.kernels.guard import Pivot, Review, must_switch, open_decision, ratio, review_of, spread_of
from bandit_agents.agent.kernels.ridge import Confidence, Ridge, add_row, dot, radius, times, transposed_times, width
from bandit_agents.agent.kernels.spectrum import Spectrum, add_outer_product


@kernel
def normalise(vector: np.ndarray) -> float:
    """Scale to length 1 in place, and return the old length. Zero becomes the first axis."""
    length = math.sqrt(dot(vector, vector))
    if length == 0.0:
        vector[0] = 1.0
        return 0.0
    for i in range(len(vector)):
        vector[i] /= length
    return length


@part
def optimistic_action(spectrum: Spectrum, run: int, centre: np.ndarray, bonus: float, out: np.ndarray) -> float:
    """argmax over unit x of ⟨x, centre⟩ + bonus · w(x), which points at the farthest point. Return the maximum."""
    rotated, farthest = np.empty(len(out)), np.empty(len(out))
    times(spectrum.vectors[run], centre, rotated)
    farthest_point(spectrum.values[run], rotated, bonus, farthest)
    transposed_times(spectrum.vectors[run], farthest, out)
    return normalise(out)


@part
def worst_case_regret(best_reward: float, theta: np.ndarray, x: np.ndarray, beta_width: float) -> float:
    """An upper bound on r̂(x): the greatest optimal reward over E, less the least reward of x."""
    return best_reward - dot(x, theta) + beta_width


@entry_point()
def add_draws(root: np.ndarray, pivot: Pivot, betas: np.ndarray, normals: np.ndarray, thetas: np.ndarray) -> None:
    for run in range(len(thetas)):
        for i in range(thetas.shape[1]):
            thetas[run, i] += spread_of(pivot, betas[run]) * dot(root[run, 0, i], normals[run])


@entry_point()
def normalise_those_without_bonus(bonuses: np.ndarray, thetas: np.ndarray) -> bool:
    """Return whether any run has one."""
    has_bonus = False
    for run in range(len(thetas)):
        if bonuses[run % len(bonuses)] > 0.0:
            has_bonus = True
        else:
            normalise(thetas[run])
    return has_bonus


@entry_point(allocates=True)
def add_optimism(spectrum: Spectrum, bonuses: np.ndarray, thetas: np.ndarray) -> None:
    """Turn the θ of each run with a bonus into its action. Most agents have none, and never compile this."""
    for run in range(len(thetas)):
        if bonuses[run % len(bonuses)] > 0.0:
            optimistic_action(spectrum, run, thetas[run], bonuses[run % len(bonuses)], thetas[run])


@entry_point(allocates=True)
def guard(
    ridge: Ridge,
    review: Review,
    certificates: np.ndarray,
    spectrum: Spectrum,
    pivot: Pivot,
    betas: np.ndarray,
    actions: np.ndarray,
    decisions: np.ndarray,
) -> None:
    """Replace each proposal in `actions` that cannot be certified with OFUL's action."""
    runs, dim = actions.shape
    optimistic, scratch = np.empty(dim), np.empty(dim)
    for run in range(runs):
        decision = decisions[run]
        action = actions[run]
        root = ridge.root[run, 0]
        theta = ridge.theta[run, 0]
        reach = open_decision(decision, pivot, betas[run])
        if not review.is_needed:
            continue
        beta = decision.beta
        values = spectrum.values[run]
        best_reward = optimistic_action(spectrum, run, theta, beta, optimistic)
        decision.width = width(root, action, scratch)
        decision.worst_case_regret = worst_case_regret(best_reward, theta, action, beta * decision.width)
        times(spectrum.vectors[run], theta, scratch)
        narrowest = least_width(values, scratch, reach) if reach > 0.0 else decision.width
        decision.alpha_hat = ratio(greatest_width(values, scratch, beta), narrowest)
        if must_switch(decision, review_of(review, certificates, run)):
            for i in range(dim):
                action[i] = optimistic[i]
            decision.width = width(root, action, scratch)
            decision.worst_case_regret = worst_case_regret(best_reward, theta, action, beta * decision.width)


@entry_point(allocates=True)
def learn(
    ridge: Ridge,
    confidence: Confidence,
    spectrum: Spectrum,
    keeps_spectrum: bool,
    certify: bool,
    actions: np.ndarray,
    rewards: np.ndarray,
    certificates: np.ndarray,
    stale: np.ndarray,
) -> bool:
    """Certify each run's action, then learn its reward. Return whether any spectrum is `stale`, and needs a refresh."""
    runs, dim = actions.shape
    scratch = np.empty((2, dim))
    is_any_stale = False
    for run in range(runs):
        action = actions[run]
        certificate = certificates[run]
        theta = ridge.theta[run, 0]
        if certify:
            beta = radius(confidence, ridge.log_det[run])
            best_reward = optimistic_action(spectrum, run, theta, beta, scratch[0])
            beta_width = beta * width(ridge.root[run, 0], action, scratch[0])
            certificate.regret_bound += worst_case_regret(best_reward, theta, action, beta_width)
        add_row(ridge, run, 0, action, rewards[run], scratch)
        if keeps_spectrum:
            stale[run] = not add_outer_product(spectrum.values[run], spectrum.vectors[run], action)
            is_any_stale |= stale[run]
    return is_any_stale
