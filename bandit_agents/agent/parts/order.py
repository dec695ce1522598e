"""A batch that was sorted by its rewards looks like a world that changed, so it is learnt in a shuffled order."""

from collections.abc import Iterator

import numpy as np

FEWEST_TURNS = 6  # With fewer than this by chance, a batch is too small or too uniform to mislead.
SORTED_SHARE = 0.1  # Of the turns that chance gives.


def in_fair_order(
    blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The rounds one by one, from arrays with an axis of runs and then one of rounds."""
    order = np.array([fair_order(*own, seed=seed) for own in zip(blocks, rewards, strict=True)])
    runs = np.arange(len(order))
    for places in order.T:
        yield blocks[runs, places], features[runs, places], rewards[runs, places]


def fair_order(blocks: np.ndarray, rewards: np.ndarray, seed: int) -> np.ndarray:
    """The places of one run's rows: as they came, unless they were sorted, whether as a whole, by day or by arm."""
    shuffled = np.random.default_rng(seed).permutation(len(rewards))
    by_chance = _turns(blocks[shuffled], rewards[shuffled])
    is_sorted = by_chance >= FEWEST_TURNS and _turns(blocks, rewards) <= SORTED_SHARE * by_chance
    return shuffled if is_sorted else np.arange(len(rewards))


def _turns(blocks: np.ndarray, rewards: np.ndarray) -> int:
    """How often an arm's rewards go from rising to falling, or back."""
    by_arm = np.argsort(blocks, kind="stable")
    arms = blocks[by_arm]
    steps = np.sign(np.diff(rewards[by_arm]))
    moves = (steps != 0) & (arms[1:] == arms[:-1])
    steps, arms = steps[moves], arms[1:][moves]
    return int(((steps[1:] != steps[:-1]) & (arms[1:] == arms[:-1])).sum())
