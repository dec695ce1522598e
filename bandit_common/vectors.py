"""The one way in which environments and agents turn a vector into a direction."""

import math

import numpy as np


def unit(vectors: np.ndarray, length: float = 1.0, out: np.ndarray | None = None) -> np.ndarray:
    """Scale the last axis to `length`. Zero stays zero."""
    if vectors.ndim == 1:  # The same bits, in a quarter of the time.
        return np.multiply(vectors, length / (math.sqrt(vectors.dot(vectors)) or 1.0), out=out)
    norms = np.sqrt(np.vecdot(vectors, vectors))[..., None]
    return np.multiply(vectors, length / np.where(norms > 0, norms, 1.0), out=out)
