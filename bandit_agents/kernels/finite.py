"""A round on a finite action set.

With one block, an action is a row of `features`. With several, action k is row k placed in block k.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.kernels.compiler import entry_point, kernel
from bandit_agents.kernels.ridge import Ridge, add_row, dot, times, width
from bandit_agents.kernels.rule import TIE, Rule, beta_of, judges, must_switch, open_decision, ratio

SAME, CHANGED, NOT_FINITE, OUTSIDE_BLOCK = range(4)


class Scored(NamedTuple):
    """A batch's action sets, and their scores under the current estimate."""

    features: np.ndarray  # (runs, actions, size)
    means: np.ndarray  # (runs, actions): ⟨x, θ̂⟩
    widths: np.ndarray  # (runs, actions): w(x)
    chosen: np.ndarray  # (runs,): the action that `act` returned
    chosen_regret: np.ndarray  # (runs,): its r̂


@kernel
def read(observations: np.ndarray, features: np.ndarray, limit: float) -> int:
    """Check (runs, rows, columns) observations and copy them into `features`. A single row is a shared context."""
    runs, rows, columns = observations.shape
    _, actions, size = features.shape
    changes = invalid = outside = 0
    for run in range(runs):
        for action in range(actions):
            row, out = observations[run, action if rows > 1 else 0], features[run, action]
            if columns > size:
                for j in range(columns):
                    outside += row[j] != 0.0
                row = row[action * size : (action + 1) * size]
                for j in range(size):
                    outside -= row[j] != 0.0
            for j in range(size):
                invalid += not abs(row[j]) <= limit
                changes += row[j] != out[j]
                out[j] = row[j]
    return NOT_FINITE if invalid else OUTSIDE_BLOCK if outside else CHANGED if changes else SAME


@kernel
def score(ridge: Ridge, scored: Scored, run: int, with_widths: bool, whitened: np.ndarray) -> None:
    """`whitened` is scratch of one run's size. Shared by the batch, it stays in the processor's cache."""
    roots, theta = ridge.root[run], ridge.theta[run]
    features, means, widths = scored.features[run], scored.means[run], scored.widths[run]
    if len(roots) > 1:
        for k in range(len(means)):
            means[k] = dot(features[k], theta[k])
            widths[k] = width(roots[k], features[k], whitened[k])
        return
    times(features, theta[0], means)
    if with_widths:
        np.dot(features, roots[0], whitened)  # The round's only O(Kd²) work.
        for k in range(len(means)):
            widths[k] = math.sqrt(dot(whitened[k], whitened[k]))


@kernel
def best(means: np.ndarray, widths: np.ndarray, bonus: float) -> int:
    """argmax of mean + bonus · width. Ties go to the lowest index."""
    top, scale = -math.inf, 0.0
    for k in range(len(means)):
        top = max(top, means[k] + bonus * widths[k])
        scale = max(scale, abs(means[k]) + bonus * widths[k])
    for k in range(len(means)):
        if means[k] + bonus * widths[k] >= top - TIE * scale:
            return k
    return 0


@kernel
def pivot_means(ridge: Ridge, scored: Scored, run: int, normals: np.ndarray, spread: float, out: np.ndarray) -> None:
    """⟨x, θ̃⟩ for the pivot θ̃ = θ̂ + spread · Az."""
    if ridge.root.shape[1] > 1:
        # Blocks are independent, so each action's score takes a normal of its own.
        for k in range(len(out)):
            out[k] = scored.widths[run, k] * normals[k]
    else:
        offset = np.empty(len(normals))
        times(ridge.root[run, 0], normals, offset)
        times(scored.features[run], offset, out)
    for k in range(len(out)):
        out[k] = scored.means[run, k] + spread * out[k]


@kernel
def plausible_widths(means: np.ndarray, widths: np.ndarray, radius: float) -> tuple[float, float]:
    """The least and greatest w over C(radius): the actions whose upper bound reaches the best lower bound."""
    floor, scale = -math.inf, 0.0
    for k in range(len(means)):
        floor = max(floor, means[k] - radius * widths[k])
        scale = max(scale, abs(means[k]) + radius * widths[k])
    least, greatest = math.inf, 0.0
    for k in range(len(means)):
        if means[k] + radius * widths[k] >= floor - TIE * scale:
            least, greatest = min(least, widths[k]), max(greatest, widths[k])
    return least, greatest


@kernel
def worst_case_regret(ridge: Ridge, scored: Scored, run: int, action: int, beta: float, scratch: np.ndarray) -> float:
    """r̂(x) = max over y of ⟨y − x, θ̂⟩ + βw(y − x): the largest regret of x over E."""
    features, means, widths = scored.features[run], scored.means[run], scored.widths[run]
    one_block = ridge.root.shape[1] == 1
    solved, own_overlap = scratch[1], 0.0
    if one_block:
        width(ridge.root[run, 0], features[action], scratch[0])
        times(ridge.root[run, 0], scratch[0], solved)  # V⁻¹x
        own_overlap = dot(features[action], solved)
    worst = 0.0
    for k in range(len(means)):
        lead = means[k] - means[action]
        if k == action or lead + beta * (widths[k] + widths[action]) <= worst:
            continue  # By the triangle inequality, this rival cannot be the worst.
        if one_block:  # Arranged to be exactly zero for a copy of x.
            squared = widths[k] ** 2 - widths[action] ** 2 - 2.0 * (dot(features[k], solved) - own_overlap)
        else:
            squared = widths[k] ** 2 + widths[action] ** 2
        worst = max(worst, lead + beta * math.sqrt(max(squared, 0.0)))
    return worst


@entry_point
def act(
    ridge: Ridge, rule: Rule, scored: Scored, normals: np.ndarray, actions: np.ndarray, decisions: np.ndarray
) -> None:
    """Choose each run's action. `actions` holds the proposals on entry, if they come from outside."""
    runs, count, size = scored.features.shape
    sampled, scratch = np.empty(count), np.empty((count + 2, size))
    for run in range(runs):
        decision, means, widths = decisions[run], scored.means[run], scored.widths[run]
        spread = open_decision(decision, rule, ridge.log_det[run], ridge.theta[run].size)
        beta = decision.beta
        score(ridge, scored, run, judges(rule) or rule.optimism > 0.0, scratch[:count])
        if spread > 0.0:
            pivot_means(ridge, scored, run, normals[run], spread, sampled)
        if not rule.proposed:
            actions[run] = best(sampled if spread > 0.0 else means, widths, rule.optimism * beta)
        if judges(rule):
            reach = (decision.inflation + rule.optimism) * beta
            narrowest = widths[actions[run]] if rule.proposed else plausible_widths(means, widths, reach)[0]
            decision.alpha_hat = ratio(plausible_widths(means, widths, beta)[1], narrowest)
            decision.width = widths[actions[run]]
            decision.worst_case_regret = worst_case_regret(ridge, scored, run, actions[run], beta, scratch)
            if must_switch(decision, rule):
                actions[run] = best(means, widths, beta)
                decision.width = widths[actions[run]]
                decision.worst_case_regret = worst_case_regret(ridge, scored, run, actions[run], beta, scratch)
        scored.chosen[run], scored.chosen_regret[run] = actions[run], decision.worst_case_regret


@entry_point
def learn(
    ridge: Ridge,
    rule: Rule,
    scored: Scored,
    is_scored: bool,
    actions: np.ndarray,
    rewards: np.ndarray,
    certificates: np.ndarray,
) -> None:
    """Certify each run's action, then learn its reward. `is_scored` says that `act`'s scores still hold."""
    runs, count, size = scored.features.shape
    scratch = np.empty((count + 2, size))
    for run in range(runs):
        action, certificate = actions[run], certificates[run]
        if rule.certify and is_scored and action == scored.chosen[run]:
            certificate.regret_bound += scored.chosen_regret[run]
        elif rule.certify:
            if not is_scored:
                score(ridge, scored, run, rule.certify, scratch[:count])
            beta = beta_of(rule, ridge.log_det[run])
            certificate.regret_bound += worst_case_regret(ridge, scored, run, action, beta, scratch)
        block = action if ridge.root.shape[1] > 1 else 0
        add_row(ridge, run, block, scored.features[run, action], rewards[run], scratch)
