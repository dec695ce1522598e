"""In a fixed split, nothing that was known beforehand can predict the action. A feature that does came after it."""

import numpy as np

FALSE_ALARM = 0.001
BINS, LEAST_EXPECTED, LEAST_ROWS = 20, 5, 50


def predicts_action(features: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """For each column, by Pearson's test on its bins against the arms that have enough rows."""
    from scipy.special import chdtrc

    counts = np.bincount(actions)
    is_kept = counts[actions] >= LEAST_ROWS
    arms, counts = (counts >= LEAST_ROWS).cumsum()[actions[is_kept]] - 1, counts[counts >= LEAST_ROWS]
    chances = np.ones(features.shape[1])
    for at, column in enumerate(features.T if len(counts) > 1 else ()):
        bins = _bins(column[is_kept], least=LEAST_EXPECTED * counts.sum() / counts.min())
        if count := bins.max():
            found = np.bincount(bins * len(counts) + arms, minlength=(count + 1) * len(counts)).reshape(count + 1, -1)
            expected = np.outer(found.sum(axis=1), counts) / counts.sum()
            chances[at] = chdtrc(count * (len(counts) - 1), ((found - expected) ** 2 / expected).sum())
    return chances * len(chances) < FALSE_ALARM


def _bins(values: np.ndarray, least: float) -> np.ndarray:
    """By quantiles. A value that is common, such as a spend of 0, gets a bin to itself. None has under `least` rows."""
    edges = np.unique(np.quantile(values, np.arange(1, BINS) / BINS, method="lower"))
    codes = np.searchsorted(edges, values) + np.searchsorted(edges, values, side="right")
    merged, filled, left = [0], 0, len(values)
    for count in np.bincount(codes).tolist():
        filled, left = filled + count, left - count
        is_full = min(filled, left) >= least
        merged.append(merged[-1] + is_full)
        filled *= not is_full
    return np.array(merged)[codes]
