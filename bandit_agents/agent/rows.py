"""Check logged rows, and put them in the form that the estimator learns from."""

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.settings import Settings
from bandit_common import checks
from bandit_common.vectors import unit


def logged_rows(
    interface: Interface, settings: Settings, features: ArrayLike, rewards: ArrayLike | None, actions: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's block, its features within that block, and its reward, all with a leading axis of runs or of 1."""
    if actions is not None and not settings.blocks:
        raise ValueError("actions is for problems with blocks. Here, pass the played vectors as features")
    features = checks.finite("features", features)
    columns = settings.dim if actions is None else settings.block_size
    if features.ndim < 2 or features.shape[-1] != columns or features.shape[:-2] not in ((), interface.batch):
        hint = (
            f". For contexts of length {settings.block_size}, pass actions too" if columns > settings.block_size else ""
        )
        raise ValueError(f"features must have shape (rows, {columns}), got {features.shape}{hint}")
    shape = features.shape[:-1]
    rewards = checks.finite("rewards", rewards, shape)

    if not settings.blocks:
        blocks = np.zeros(shape, np.int64)
        features = unit(features) if interface.sphere else features
    elif actions is not None:
        blocks = checks.indices("actions", actions, settings.blocks, shape).reshape(shape)
    else:
        by_block = features.reshape(*shape, settings.blocks, settings.block_size)
        used = by_block.any(axis=-1)
        if (used.sum(axis=-1) > 1).any():
            raise ValueError("a row of features is nonzero in more than one block. For such rows, set blocks=None")
        blocks = used.argmax(axis=-1)
        features = np.take_along_axis(by_block, blocks[..., None, None], axis=-2)[..., 0, :]
    if len(shape) == 1:
        blocks = blocks[None]
        features = features[None]
        rewards = rewards[None]
    return blocks, np.ascontiguousarray(features), rewards
