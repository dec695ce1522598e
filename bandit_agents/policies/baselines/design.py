"""Optimal designs: the share of the rounds that each action should get."""

import math

import numpy as np

SLACK = 1.01  # Over the best that any design can do, which is the actions' rank.
MOST_STEPS = 5000


def g_optimal(actions: np.ndarray) -> tuple[np.ndarray, float]:
    """A share for each row, and the greatest squared width that a round in those shares leaves. By Frank–Wolfe.

    It makes that width the least that it can be (Kiefer and Wolfowitz, 1960).
    """
    from scipy.linalg import qr

    points, _, _ = _span(actions)
    shares = np.zeros(len(actions))
    rank = points.shape[1]
    if not rank:
        return shares, 0.0
    shares[qr(points.T, mode="r", pivoting=True)[1][:rank]] = 1 / rank
    inverse = np.linalg.inv(points.T * shares @ points)
    squares = np.vecdot(points @ inverse, points)
    while (worst := squares[widest := squares.argmax()]) > SLACK * rank:
        step = (worst / rank - 1) / (worst - 1)
        solved = inverse @ points[widest]
        shrink = step / (1 - step + step * worst)
        inverse = (inverse - shrink * np.outer(solved, solved)) / (1 - step)
        squares = (squares - shrink * (points @ solved) ** 2) / (1 - step)
        shares *= 1 - step
        shares[widest] += step
    return shares, float(worst)


def xy_optimal(
    actions: np.ndarray, directions: np.ndarray, slack: float, enough: float = math.inf
) -> tuple[np.ndarray, float]:
    """The same for the widths of `directions`, which the actions span (Soare, Lazaric and Munos, 2014).

    The width that it gives is a floor, which no design beats. It stops within a factor `slack` of it, or once the floor
    is `enough`. Each step moves weight to the widest directions, and shares to the actions that narrow those.
    """
    points, lengths, axes = _span(actions)
    targets = directions @ axes.T / lengths
    shares, floor = np.full(len(points), 1 / len(points)), 0.0
    if not targets.any():
        return shares, floor
    weights = np.full(len(targets), 1 / len(targets))
    ridge = 1e-13 * np.eye(points.shape[1])  # The best design may leave an axis out.
    for _ in range(MOST_STEPS):
        solved = targets @ np.linalg.inv(points.T * shares @ points + ridge)
        squares = np.vecdot(solved, targets).clip(min=0)
        gains = np.vecdot(points @ (solved.T * weights @ solved), points).clip(min=0)
        floor = max(floor, (weights @ squares) ** 2 / gains.max())  # By Cauchy–Schwarz.
        if squares.max() <= slack * floor or floor >= enough:
            break
        shares = shares * np.sqrt(gains)
        shares /= shares.sum()
        weights = weights * squares / (weights @ squares)
    return shares, floor


def _span(actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their singular value decomposition, without the axes that they leave out."""
    points, lengths, axes = np.linalg.svd(actions, full_matrices=False)
    is_spanned = lengths > 1e-9 * lengths[0]
    return points[:, is_spanned], lengths[is_spanned], axes[is_spanned]
