"""G-optimal designs (Kiefer and Wolfowitz, 1960)."""

import numpy as np

SLACK = 1.01  # Over the best that any design can do, which is the actions' rank.


def g_optimal(actions: np.ndarray) -> tuple[np.ndarray, float]:
    """A share for each row, and the greatest squared width that a round in those shares leaves. By Frank–Wolfe."""
    from scipy.linalg import qr

    basis, lengths, _ = np.linalg.svd(actions, full_matrices=False)
    points = basis[:, lengths > 1e-9 * lengths[0]]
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
