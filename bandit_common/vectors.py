"""The one way in which environments and agents turn a vector into a direction."""

import numpy as np


def unit(vectors: np.ndarray, length: float = 1.0, out: np.ndarray | None = None) -> np.ndarray:
    """Scale the last axis to `length`. Zero stays zero."""
    norms = np.sqrt(np.vecdot(vectors, vectors))[..., None]
    return np.divide(vectors, np.where(norms > 0, norms / length, 1.0), out=out)
