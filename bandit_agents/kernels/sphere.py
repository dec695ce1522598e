"""A round on the unit sphere."""

import math

import numpy as np

from bandit_agents.kernels.compiler import entry_point, kernel
from bandit_agents.kernels.ellipsoid import farthest_point, greatest_width, least_width
from bandit_agents.kernels.ridge import Ridge, add_row, dot, times, transposed_times, width
from bandit_agents.kernels.rule import Rule, beta_of, judges, must_switch, open_decision, ratio
from bandit_agents.kernels.spectrum import Spectrum, add_outer_product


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


@kernel
def optimistic_action(spectrum: Spectrum, run: int, centre: np.ndarray, radius: float, out: np.ndarray) -> float:
    """argmax over unit x of ⟨x, centre⟩ + radius · w(x), which points at the farthest point. Return the maximum."""
    rotated, farthest = np.empty(len(out)), np.empty(len(out))
    times(spectrum.vectors[run], centre, rotated)
    farthest_point(spectrum.values[run], rotated, radius, farthest)
    transposed_times(spectrum.vectors[run], farthest, out)
    return normalise(out)


@kernel
def worst_case_regret(best_reward: float, theta: np.ndarray, x: np.ndarray, beta_width: float) -> float:
    """An upper bound on r̂(x): the greatest optimal reward over E, less the least reward of x."""
    return best_reward - dot(x, theta) + beta_width


@entry_point
def act(
    ridge: Ridge, rule: Rule, spectrum: Spectrum, normals: np.ndarray, actions: np.ndarray, decisions: np.ndarray
) -> None:
    """Choose each run's action. `actions` holds the proposals on entry, if they come from outside."""
    runs, dim = actions.shape
    optimistic, scratch = np.empty(dim), np.empty(dim)
    for run in range(runs):
        decision, action, root, theta = decisions[run], actions[run], ridge.root[run, 0], ridge.theta[run, 0]
        spread = open_decision(decision, rule, ridge.log_det[run], dim)
        beta = decision.beta
        if not rule.proposed:
            times(root, normals[run], action)
            for i in range(dim):
                action[i] = theta[i] + spread * action[i]
            if rule.optimism > 0.0:
                optimistic_action(spectrum, run, action, rule.optimism * beta, action)
            else:
                normalise(action)
        if judges(rule):
            best_reward = optimistic_action(spectrum, run, theta, beta, optimistic)
            decision.width = width(root, action, scratch)
            decision.worst_case_regret = worst_case_regret(best_reward, theta, action, beta * decision.width)
            values, reach = spectrum.values[run], (decision.inflation + rule.optimism) * beta
            times(spectrum.vectors[run], theta, scratch)
            narrowest = least_width(values, scratch, reach) if reach > 0.0 else decision.width
            decision.alpha_hat = ratio(greatest_width(values, scratch, beta), narrowest)
            if must_switch(decision, rule):
                for i in range(dim):
                    action[i] = optimistic[i]
                decision.width = width(root, action, scratch)
                decision.worst_case_regret = worst_case_regret(best_reward, theta, action, beta * decision.width)


@entry_point
def learn(
    ridge: Ridge,
    rule: Rule,
    spectrum: Spectrum,
    keeps_spectrum: bool,
    actions: np.ndarray,
    rewards: np.ndarray,
    certificates: np.ndarray,
    stale: np.ndarray,
) -> None:
    """Certify each run's action, then learn its reward. Mark as `stale` any spectrum that must be computed afresh."""
    runs, dim = actions.shape
    scratch = np.empty((2, dim))
    for run in range(runs):
        action, certificate, theta = actions[run], certificates[run], ridge.theta[run, 0]
        if rule.certify:
            beta = beta_of(rule, ridge.log_det[run])
            best_reward = optimistic_action(spectrum, run, theta, beta, scratch[0])
            beta_width = beta * width(ridge.root[run, 0], action, scratch[0])
            certificate.regret_bound += worst_case_regret(best_reward, theta, action, beta_width)
        add_row(ridge, run, 0, action, rewards[run], scratch)
        if keeps_spectrum:
            stale[run] = not add_outer_product(spectrum.values[run], spectrum.vectors[run], action)
