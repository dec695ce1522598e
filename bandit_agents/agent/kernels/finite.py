"""A round on a finite action set.

With one block, an action is a row of `features`. With several, action k is row k placed in block k. An action
that is not `allowed` counts for nothing. A batch has an estimate a run, or one that all its rows share.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import allocating, entry_point, kernel, part
from bandit_agents.agent.kernels.guard import TIE, Review, must_switch, open_decision, ratio, review_of
from bandit_agents.agent.kernels.ridge import Confidence, Ridge, add_row, dot, radius, times, width

LOTS_FACTOR, LOTS_MODULUS = 48271, 2**31 - 1  # Of Lehmer's generator.


class Scored(NamedTuple):
    """A batch's action sets, and their scores under the current estimate."""

    features: np.ndarray  # (runs, actions, size)
    allowed: np.ndarray  # (runs, actions)
    means: np.ndarray  # (runs, actions): ⟨x, θ̂⟩
    widths: np.ndarray  # (runs, actions): w(x)
    chosen: np.ndarray  # (runs,): the action that `act` returned
    chosen_regret: np.ndarray  # (runs,): its r̂
    sampled: np.ndarray  # (actions,): scratch. Shared by the batch, it stays in the processor's cache.
    scratch: np.ndarray  # (actions + 2, size): likewise

    @classmethod
    def empty(cls, features: np.ndarray, allowed: np.ndarray) -> "Scored":
        """Room for the scores of these actions."""
        runs, count, size = features.shape
        return cls(
            features=features,
            allowed=allowed,
            means=np.zeros((runs, count)),
            widths=np.zeros((runs, count)),
            chosen=np.zeros(runs, np.int64),
            chosen_regret=np.zeros(runs),
            sampled=np.zeros(count),
            scratch=np.zeros((count + 2, size)),
        )


@part
def owner(ridge: Ridge, run: int) -> int:
    """The estimate that a row of the batch uses."""
    return run if len(ridge.log_det) > 1 else 0


@allocating
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    np.dot(left, right, out)


@part
def score_run(ridge: Ridge, scored: Scored, run: int, with_widths: bool) -> None:
    roots = ridge.root[owner(ridge, run)]
    theta = ridge.theta[owner(ridge, run)]
    whitened = scored.scratch[2:]
    features = scored.features[run]
    means = scored.means[run]
    widths = scored.widths[run]
    if len(roots) > 1:
        for k in range(len(means)):
            means[k] = dot(features[k], theta[k])
            widths[k] = width(roots[k], features[k], whitened[k])
        return
    times(features, theta[0], means)
    if with_widths:
        multiply(features, roots[0], whitened)  # The round's only O(Kd²) work.
        for k in range(len(means)):
            widths[k] = math.sqrt(dot(whitened[k], whitened[k]))


@kernel
def bar_of_best(means: np.ndarray, widths: np.ndarray, allowed: np.ndarray, bonus: float) -> float:
    """The mean + bonus · width that an action must reach to count as the best."""
    top = -math.inf
    scale = 0.0
    for k in range(len(means)):
        if allowed[k]:
            top = max(top, means[k] + bonus * widths[k])
            scale = max(scale, abs(means[k]) + bonus * widths[k])
    return top - TIE * scale


@kernel
def best(means: np.ndarray, widths: np.ndarray, allowed: np.ndarray, bonus: float) -> int:
    """argmax of mean + bonus · width. Ties go to the lowest index."""
    bar = bar_of_best(means, widths, allowed, bonus)
    for k in range(len(means)):
        if allowed[k] and means[k] + bonus * widths[k] >= bar:
            return k
    return 0


@kernel
def least(values: np.ndarray, allowed: np.ndarray) -> int:
    """argmin. Ties go to the lowest index."""
    bottom = math.inf
    for k in range(len(values)):
        if allowed[k]:
            bottom = min(bottom, values[k])
    for k in range(len(values)):
        if allowed[k] and values[k] <= bottom + TIE * abs(bottom):
            return k
    return 0


@part
def pivot_means(ridge: Ridge, scored: Scored, run: int, normals: np.ndarray, spread: float) -> None:
    """⟨x, θ̃⟩ for the pivot θ̃ = θ̂ + spread · Az, into `scored.sampled`."""
    out = scored.sampled
    offset = scored.scratch[0]
    if ridge.root.shape[1] > 1:
        # Blocks are independent, so each action's score takes a normal of its own.
        for k in range(len(out)):
            out[k] = scored.widths[run, k] * normals[k]
    else:
        times(ridge.root[owner(ridge, run), 0], normals, offset)
        times(scored.features[run], offset, out)
    for k in range(len(out)):
        out[k] = scored.means[run, k] + spread * out[k]


@kernel
def plausible_widths(means: np.ndarray, widths: np.ndarray, allowed: np.ndarray, reach: float) -> tuple[float, float]:
    """The least and greatest w over C(reach): the actions whose upper bound reaches the best lower bound."""
    floor = -math.inf
    scale = 0.0
    for k in range(len(means)):
        if allowed[k]:
            floor = max(floor, means[k] - reach * widths[k])
            scale = max(scale, abs(means[k]) + reach * widths[k])
    least = math.inf
    greatest = 0.0
    for k in range(len(means)):
        if allowed[k] and means[k] + reach * widths[k] >= floor - TIE * scale:
            least, greatest = min(least, widths[k]), max(greatest, widths[k])
    return least, greatest


@kernel
def worst_case_regret(ridge: Ridge, scored: Scored, run: int, action: int, beta: float) -> float:
    """r̂(x) = max over y of ⟨y − x, θ̂⟩ + βw(y − x): the largest regret of x over E."""
    features = scored.features[run]
    means = scored.means[run]
    widths = scored.widths[run]
    one_block = ridge.root.shape[1] == 1
    solved = scored.scratch[1]
    own_overlap = 0.0
    if one_block:
        width(ridge.root[owner(ridge, run), 0], features[action], scored.scratch[0])
        times(ridge.root[owner(ridge, run), 0], scored.scratch[0], solved)  # V⁻¹x
        own_overlap = dot(features[action], solved)
    worst = 0.0
    for k in range(len(means)):
        lead = means[k] - means[action]
        if k == action or not scored.allowed[run, k] or lead + beta * (widths[k] + widths[action]) <= worst:
            continue  # By the triangle inequality, this rival cannot be the worst.
        if one_block:  # Arranged to be exactly zero for a copy of x.
            squared = widths[k] ** 2 - widths[action] ** 2 - 2.0 * (dot(features[k], solved) - own_overlap)
        else:
            squared = widths[k] ** 2 + widths[action] ** 2
        worst = max(worst, lead + beta * math.sqrt(max(squared, 0.0)))
    return worst


@entry_point()
def score(ridge: Ridge, confidence: Confidence, scored: Scored, with_widths: bool, pivots: np.ndarray) -> None:
    """What a policy chooses from: each run's β, means and widths."""
    for run in range(len(pivots)):
        pivots[run].beta = radius(confidence, ridge.log_det[owner(ridge, run)])
        score_run(ridge, scored, run, with_widths)


@entry_point(allocates=True)
def score_many(ridge: Ridge, scored: Scored, has_one_context: bool) -> None:
    """The means and widths of rows that share one estimate with blocks. Each row is a column here, which suits SIMD."""
    runs, count, size = scored.features.shape
    columns = np.empty((size, runs))
    maps = np.empty((size + 1, size))
    mapped = np.empty((size + 1, runs))
    squares = np.empty(runs)
    for k in range(count):
        for run in range(runs if k == 0 or not has_one_context else 0):
            for j in range(size):
                columns[j, run] = scored.features[run, k, j]
        for j in range(size):
            maps[size, j] = ridge.theta[0, k, j]
            for i in range(size):
                maps[i, j] = ridge.root[0, k, j, i]
        multiply(maps, columns, mapped)  # Aᵀx, with ⟨x, θ̂⟩ below it.
        squares[:] = 0.0
        for i in range(size):
            for run in range(runs):
                squares[run] += mapped[i, run] ** 2
        for run in range(runs):
            scored.means[run, k], scored.widths[run, k] = mapped[size, run], math.sqrt(squares[run])


@entry_point()
def follow(ridge: Ridge, scored: Scored, pivots: np.ndarray, normals: np.ndarray, actions: np.ndarray) -> None:
    """The action that each run's pivot leads to."""
    for run in range(len(pivots)):
        pivot = pivots[run]
        if pivot.spread > 0.0:
            pivot_means(ridge, scored, run, normals[run], pivot.spread)
        actions[run] = best(
            scored.sampled if pivot.spread > 0.0 else scored.means[run],
            scored.widths[run],
            scored.allowed[run],
            pivot.bonus,
        )


@entry_point()
def draw_best(scored: Scored, pivots: np.ndarray, lots: np.ndarray, among: np.ndarray, actions: np.ndarray) -> bool:
    """`follow`, for pivots with no draw. Flag the best actions in `among`, and return whether any lot was drawn."""
    has_ties = False
    for run in range(len(pivots)):
        means, widths, allowed, bonus = scored.means[run], scored.widths[run], scored.allowed[run], pivots[run].bonus
        bar = bar_of_best(means, widths, allowed, bonus)
        own = run % len(lots)
        count = place = actions[run] = 0
        for k in range(len(means)):
            among[run, k] = allowed[k] and means[k] + bonus * widths[k] >= bar
            count += among[run, k]
        if count > 1 and lots[own]:
            has_ties = True
            lots[own] = lots[own] * LOTS_FACTOR % LOTS_MODULUS
            place = lots[own] * count // LOTS_MODULUS
        for k in range(len(means)):
            place -= among[run, k]
            if place < 0:
                actions[run] = k
                break
    return has_ties


@kernel
def drawn_action(probabilities: np.ndarray, uniform: float) -> int:
    """The action at which the sum of the probabilities passes the draw."""
    action, passed = 0, 0.0
    for k, probability in enumerate(probabilities):
        if probability > 0.0:
            action, passed = k, passed + probability
            if passed >= uniform:
                break
    return action


@entry_point()
def draw_from(probabilities: np.ndarray, uniforms: np.ndarray, actions: np.ndarray) -> None:
    for run, own in enumerate(probabilities):
        actions[run] = drawn_action(own, uniforms[run])


@part
def is_refused(
    ridge: Ridge, review: Review, scored: Scored, run: int, action: int, reach: float, decision: np.recarray
) -> bool:
    """Judge a proposal, and give the reasons in `decision`."""
    means = scored.means[run]
    widths = scored.widths[run]
    allowed = scored.allowed[run]
    narrowest = plausible_widths(means, widths, allowed, reach)[0] if review.has_pivot else widths[action]
    decision.alpha_hat = ratio(plausible_widths(means, widths, allowed, decision.beta)[1], narrowest)
    decision.width = widths[action]
    decision.worst_case_regret = worst_case_regret(ridge, scored, run, action, decision.beta)
    return must_switch(decision, review)


@entry_point()
def guard(
    ridge: Ridge, review: Review, scored: Scored, pivots: np.ndarray, proposals: np.ndarray, decisions: np.ndarray
) -> None:
    """Choose each run's proposal, or OFUL's action if that is not allowed or cannot be certified."""
    for run in range(len(pivots)):
        decision = decisions[run]
        action = proposals[run]
        allowed = scored.allowed[run]
        reach = open_decision(decision, pivots[run])
        if not allowed[action] or (
            review.is_needed and is_refused(ridge, review_of(review, pivots[run]), scored, run, action, reach, decision)
        ):
            action = best(scored.means[run], scored.widths[run], allowed, decision.beta)
            decision.used_oful = True
            decision.width = scored.widths[run, action]
            decision.worst_case_regret = worst_case_regret(ridge, scored, run, action, decision.beta)
        scored.chosen[run], scored.chosen_regret[run] = action, decision.worst_case_regret


@entry_point()
def guard_probabilities(
    ridge: Ridge, review: Review, scored: Scored, pivots: np.ndarray, probabilities: np.ndarray, scratch: np.ndarray
) -> None:
    """Turn the probabilities of the proposals into those of the actions played."""
    for run in range(len(pivots)):
        decision = scratch[0]
        means = scored.means[run]
        widths = scored.widths[run]
        allowed = scored.allowed[run]
        reach = open_decision(decision, pivots[run])
        beta = pivots[run].beta
        oful = best(means, widths, allowed, beta)
        # The paper's rule does not look at the action.
        refuses_all = not review.direct and is_refused(ridge, review, scored, run, oful, reach, decision)
        for k in range(0 if pivots[run].is_unguarded else len(means)):
            if k == oful or probabilities[run, k] == 0.0:
                continue
            # By the triangle inequality, r̂ is at most this. It clears most actions without a look at the others.
            at_most = means[oful] - means[k] + beta * (widths[oful] + widths[k])
            is_in_doubt = review.direct and not at_most <= review.mu * beta * widths[k]
            if (
                refuses_all
                or not allowed[k]
                or (is_in_doubt and is_refused(ridge, review, scored, run, k, reach, decision))
            ):
                probabilities[run, oful] = probabilities[run, oful] + probabilities[run, k]
                probabilities[run, k] = 0.0


@entry_point()
def learn(
    ridge: Ridge,
    confidence: Confidence,
    scored: Scored,
    is_scored: bool,
    certify: bool,
    actions: np.ndarray,
    rewards: np.ndarray,
    certificates: np.ndarray,
) -> None:
    """Certify each run's action, then learn its reward. `is_scored` says that the last decision's scores still hold."""
    for run in range(len(actions)):
        action, certificate = actions[run], certificates[run]
        if certify and is_scored and action == scored.chosen[run]:
            certificate.regret_bound += scored.chosen_regret[run]
        elif certify:
            if not is_scored:
                score_run(ridge, scored, run, certify)
            beta = radius(confidence, ridge.log_det[run])
            certificate.regret_bound += worst_case_regret(ridge, scored, run, action, beta)
        block = action if ridge.root.shape[1] > 1 else 0
        add_row(ridge, run, block, scored.features[run, action], rewards[run], scored.scratch)
