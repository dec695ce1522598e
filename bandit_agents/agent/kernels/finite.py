"""A round on a finite action set.

With one block, an action is a row of `features`. With several, action k is row k placed in block k. An action
that is not `allowed` counts for nothing. A batch has an estimate a run, or one that all its rows share.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import allocating, entry_point, kernel, part
from bandit_agents.agent.kernels.guard import (
    TIE,
    Pivot,
    Review,
    must_switch,
    open_decision,
    ratio,
    review_of,
    spread_of,
)
from bandit_agents.agent.kernels.ridge import Confidence, Ridge, add_row, dot, radius, times, width

LOTS_FACTOR, LOTS_MODULUS = 48271, 2**31 - 1  # Of Lehmer's generator.


class Scored(NamedTuple):
    """A batch's action sets, and their scores under the current estimate."""

    features: np.ndarray  # (runs, actions, size)
    allowed: np.ndarray  # (runs, actions)
    means: np.ndarray  # (runs, actions): ⟨x, θ̂⟩
    widths: np.ndarray  # (runs, actions): w(x)
    betas: np.ndarray  # (runs,): β
    # (actions + 2, size): room for the kernels. To allocate it themselves would cost them more than a small round does.
    scratch: np.ndarray

    @classmethod
    def blank(cls, features: np.ndarray, allowed: np.ndarray) -> "Scored":
        runs, count, size = features.shape
        means, widths = np.zeros((2, runs, count))
        return cls(features, allowed, means, widths, np.zeros(runs), np.zeros((count + 2, size)))

    @classmethod
    def of(cls, features: np.ndarray) -> "Scored":
        """A blank one for a user's features, in which every action is allowed."""
        return cls.blank(np.array(features, float, order="C"), np.ones(features.shape[:2], bool))


@part
def owner(ridge: Ridge, run: int) -> int:
    """The estimate that a row of the batch uses."""
    return run if len(ridge.log_det) > 1 else 0


@part
def one_an_action(scored: Scored) -> np.ndarray:
    """Room for a number for each action."""
    return scored.scratch[2:].reshape(-1)[: scored.means.shape[1]]


@allocating
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    np.dot(left, right, out)


@part
def score_run(ridge: Ridge, scored: Scored, run: int, with_widths: bool) -> None:
    """It leaves each action whitened in `scratch[2:]`, if it works out the widths."""
    whitened = scored.scratch[2:]
    roots = ridge.root[owner(ridge, run)]
    theta = ridge.theta[owner(ridge, run)]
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
def score(ridge: Ridge, confidence: Confidence, scored: Scored, with_widths: bool) -> None:
    for run in range(len(scored.means)):
        scored.betas[run] = radius(confidence, ridge.log_det[owner(ridge, run)])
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


@part
def follow_jointly(root: np.ndarray, scored: Scored, run: int, pivot: Pivot, normals: np.ndarray) -> int:
    """The action that a pivot leads to, where one draw of θ serves all actions."""
    offset, sampled, beta = scored.scratch[0], one_an_action(scored), scored.betas[run]
    times(root[run % len(root), 0], normals[run], offset)
    times(scored.features[run], offset, sampled)
    for k in range(len(sampled)):
        sampled[k] = scored.means[run, k] + spread_of(pivot, beta) * sampled[k]
    return best(sampled, scored.widths[run], scored.allowed[run], pivot.optimism * beta)


@part
def follow_each(scored: Scored, run: int, pivot: Pivot, normals: np.ndarray) -> int:
    """The same, where each action's mean takes a normal of its own."""
    sampled, beta = one_an_action(scored), scored.betas[run]
    for k in range(len(sampled)):
        sampled[k] = scored.means[run, k] + spread_of(pivot, beta) * (scored.widths[run, k] * normals[run, k])
    return best(sampled, scored.widths[run], scored.allowed[run], pivot.optimism * beta)


@entry_point()
def follow(root: np.ndarray, scored: Scored, pivot: Pivot, normals: np.ndarray, actions: np.ndarray) -> None:
    for run in range(len(actions)):
        actions[run] = follow_jointly(root, scored, run, pivot, normals)


@entry_point()
def follow_apart(scored: Scored, pivot: Pivot, normals: np.ndarray, actions: np.ndarray) -> None:
    for run in range(len(actions)):
        actions[run] = follow_each(scored, run, pivot, normals)


@part
def best_by_lot(scored: Scored, run: int, bonus: float, lots: np.ndarray, among: np.ndarray) -> int:
    """argmax of mean + bonus · width. Flag the actions among which it is drawn: none, if no lot is."""
    means, widths, allowed = scored.means[run], scored.widths[run], scored.allowed[run]
    bar = bar_of_best(means, widths, allowed, bonus)
    own = run % len(lots)
    count = place = action = 0
    for k in range(len(means)):
        among[k] = allowed[k] and means[k] + bonus * widths[k] >= bar
        count += among[k] != 0
    is_drawn = count > 1 and lots[own] != 0
    if is_drawn:
        lots[own] = lots[own] * LOTS_FACTOR % LOTS_MODULUS
        place = lots[own] * count // LOTS_MODULUS
    for k in range(len(means)):
        if among[k]:
            action = k if place == 0 else action
            place -= 1
            among[k] = is_drawn
    return action


@entry_point()
def draw_best(scored: Scored, bonuses: np.ndarray, lots: np.ndarray, among: np.ndarray, actions: np.ndarray) -> None:
    for run in range(len(actions)):
        actions[run] = best_by_lot(scored, run, bonuses[run % len(bonuses)], lots, among[run])


@entry_point()
def draw_from(probabilities: np.ndarray, normals: np.ndarray, actions: np.ndarray) -> None:
    """The action at which the sum of each run's probabilities passes its normal's quantile."""
    for run, own in enumerate(probabilities):
        quantile = math.erfc(-normals[run] / math.sqrt(2.0)) / 2
        actions[run], passed = 0, 0.0
        for k, probability in enumerate(own):
            if probability > 0.0:
                actions[run], passed = k, passed + probability
                if passed >= quantile:
                    break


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


@part
def guarded(
    ridge: Ridge, review: Review, scored: Scored, run: int, pivot: Pivot, action: int, decision: np.recarray
) -> int:
    """The proposed action; or if that is not allowed or cannot be certified, OFUL's."""
    reach = open_decision(decision, pivot, scored.betas[run])
    allowed = scored.allowed[run]
    if not allowed[action] or (review.is_needed and is_refused(ridge, review, scored, run, action, reach, decision)):
        action = best(scored.means[run], scored.widths[run], allowed, decision.beta)
        decision.used_oful = True
        decision.width = scored.widths[run, action]
        decision.worst_case_regret = worst_case_regret(ridge, scored, run, action, decision.beta)
    return action


@entry_point()
def guard(
    ridge: Ridge,
    review: Review,
    certificates: np.ndarray,
    scored: Scored,
    pivot: Pivot,
    actions: np.ndarray,
    decisions: np.ndarray,
) -> None:
    for run in range(len(actions)):
        own = review_of(review, certificates, run)
        actions[run] = guarded(ridge, own, scored, run, pivot, actions[run], decisions[run])


@entry_point()
def decide(
    ridge: Ridge,
    confidence: Confidence,
    review: Review,
    features: np.ndarray,
    allowed: np.ndarray,
    room: Scored,
    with_widths: bool,
    pivot: Pivot,
    normals: np.ndarray,
    lots: np.ndarray,
    actions: np.ndarray,
    decisions: np.ndarray,
) -> None:
    """The three steps of the paper's agents in one call, which saves a quarter of a small decision."""
    scored = Scored(features, allowed, room.means, room.widths, room.betas, room.scratch)
    for run in range(len(actions)):
        beta = scored.betas[run] = radius(confidence, ridge.log_det[run])
        score_run(ridge, scored, run, with_widths)
        if not normals.size:
            action = best_by_lot(scored, run, pivot.optimism * beta, lots, one_an_action(scored))
        elif ridge.root.shape[1] > 1:
            action = follow_each(scored, run, pivot, normals)
        else:
            action = follow_jointly(ridge.root, scored, run, pivot, normals)
        actions[run] = guarded(ridge, review, scored, run, pivot, action, decisions[run])


@entry_point()
def guard_probabilities(
    ridge: Ridge,
    review: Review,
    certificates: np.ndarray,
    scored: Scored,
    pivot: Pivot,
    probabilities: np.ndarray,
    decisions: np.ndarray,
) -> None:
    """Turn the probabilities of the proposals into those of the actions played. It writes over one decision."""
    for run in range(len(probabilities)):
        decision, own = decisions[0], review_of(review, certificates, run)
        means = scored.means[run]
        widths = scored.widths[run]
        allowed = scored.allowed[run]
        beta = scored.betas[run]
        reach = open_decision(decision, pivot, beta)
        oful = best(means, widths, allowed, beta)
        # The paper's rule does not look at the action.
        refuses_all = not own.direct and is_refused(ridge, own, scored, run, oful, reach, decision)
        for k in range(len(means)):
            if k == oful or probabilities[run, k] == 0.0:
                continue
            # By the triangle inequality, r̂ is at most this. It clears most actions without a look at the others.
            at_most = means[oful] - means[k] + beta * (widths[oful] + widths[k])
            is_in_doubt = own.direct and not at_most <= own.mu * beta * widths[k]
            if (
                refuses_all
                or not allowed[k]
                or (is_in_doubt and is_refused(ridge, own, scored, run, k, reach, decision))
            ):
                probabilities[run, oful] = probabilities[run, oful] + probabilities[run, k]
                probabilities[run, k] = 0.0


@entry_point()
def learn(
    ridge: Ridge,
    confidence: Confidence,
    certifies: bool,
    certificates: np.ndarray,
    features: np.ndarray,
    allowed: np.ndarray,
    room: Scored,
    decided: np.ndarray,
    decisions: np.ndarray,
    actions: np.ndarray,
    rewards: np.ndarray,
) -> None:
    """Certify each run's action, then learn its reward. If it is the one `decided` on, its decision has its r̂."""
    scored = Scored(features, allowed, room.means, room.widths, room.betas, room.scratch)
    for run in range(len(actions)):
        action, certificate = actions[run], certificates[run]
        if certifies and action == decided[run]:
            certificate.regret_bound += decisions[run].worst_case_regret
        elif certifies:
            score_run(ridge, scored, run, certifies)
            beta = radius(confidence, ridge.log_det[run])
            certificate.regret_bound += worst_case_regret(ridge, scored, run, action, beta)
        block = action if ridge.root.shape[1] > 1 else 0
        add_row(ridge, run, block, scored.features[run, action], rewards[run], scored.scratch)
