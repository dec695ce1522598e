"""Give an agent more features, which were 0 in every row so far. They start from the prior, and the rest stays."""

from typing import NamedTuple

import numpy as np

from bandit_agents.agent.state import Arrays


class Widening(NamedTuple):
    """The new features come just before the 1 that ends a context, or an item."""

    context_axes: np.ndarray | None = None  # With items: the axes that turn the wider contexts into u.
    item_size: int = 0  # With items: the length of the wider v.


def old_places(old_size: int, new_size: int) -> np.ndarray:
    """Where the features are after a widening. The last stays last."""
    places = np.arange(old_size)
    places[-1:] = new_size - 1
    return places


def widened(old: Arrays, blank: Arrays, old_size: int, new_size: int) -> dict[str, np.ndarray]:
    """An `old` state, laid out for more features. `blank` is the state of a new learner that has them.

    An axis is one of features if it has `old_size` entries in the one and `new_size` in the other. A new entry is
    taken from `blank`. Where that has none, as among stored rows, it is 0.
    """
    state = {}
    for name, array in old.items():
        grows = [lengths == (old_size, new_size) for lengths in zip(array.shape, blank[name].shape, strict=True)]
        if not any(grows):
            state[name] = array
            continue
        shape = tuple(np.where(grows, new_size, array.shape).tolist())
        state[name] = blank[name].copy() if blank[name].shape == shape else np.zeros(shape, array.dtype)
        state[name][np.ix_(*map(old_places, array.shape, shape))] = array
    return state
