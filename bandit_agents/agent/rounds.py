"""Check what a user passes. A reader turns an observation into a `Round`, which the other calls take."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels import observations
from bandit_agents.agent.settings import Settings
from bandit_common import checks
from bandit_common.arrays import as_array, unit
from bandit_common.checks import MAX_MAGNITUDE
from bandit_common.offers import Offer, Offers, as_mask, as_masks

CHUNK_FLOATS = 1 << 16  # The features of many rows are read this many at a time, to stay in the processor's cache.
NOTHING = np.empty((0, 0, 0))

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # Blocks, features and rewards, each with the axes (runs or 1, rows).


@dataclass(slots=True)
class Round:
    """A checked observation. It has a row for each run, or for each of many decisions of a single run."""

    observation: Any  # As the user gave it.
    batch: tuple[int, ...]  # Its leading axes.
    features: np.ndarray  # (rows, actions, size). With blocks, a row holds only its action's own block.
    allowed: np.ndarray  # (rows, actions)
    is_masked: bool = False
    is_context: bool = False  # Whether all actions of a row have the same features.
    offer: Offer = None  # Of a catalogue, in place of `allowed`.
    places: int = 1  # How many of its actions are to be ranked.


class Reader(ABC):
    """There is one for each kind of action set."""

    def __init__(self, interface: Interface, settings: Settings) -> None:
        self.interface = interface
        self.settings = settings
        self.batch = interface.batch
        self._action, self._reward = np.zeros(1, np.int64), np.zeros(1)  # A single one is checked into these.

    @abstractmethod
    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> Round: ...

    @abstractmethod
    def check_actions(self, round_: Round, name: str, actions: ArrayLike) -> np.ndarray:
        """A user's actions, checked and with a row a run. The next call may overwrite them."""

    @abstractmethod
    def played(self, round_: Round, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The block of each run's action, and its features there, as new arrays."""

    def blocks(self, round_: Round) -> np.ndarray:
        """The block of each of the round's actions."""
        return np.arange(round_.allowed.shape[1]) * bool(self.settings.blocks)

    def for_user(self, actions: np.ndarray) -> Any:
        return actions.copy() if self.batch else actions.item()

    def vectors(self, blocks: np.ndarray, features: np.ndarray) -> np.ndarray:
        """The whole vector x of each action, from its block and its features there."""
        if not self.settings.blocks:
            return features.copy()
        is_own = blocks[..., None] == np.arange(self.settings.blocks)
        return np.where(is_own[..., None], features[..., None, :], 0.0).reshape(*features.shape[:-1], -1)

    def check_rewards(self, rewards: object) -> np.ndarray:
        if isinstance(rewards, float) and not self.batch and abs(rewards) <= MAX_MAGNITUDE:
            self._reward[0] = rewards
            return self._reward
        return checks.finite("reward", rewards, self.batch).reshape(-1)

    def check_rows(self, features: ArrayLike, rewards: ArrayLike | None, actions: ArrayLike | None) -> Rows:
        """The arguments of `fit`."""
        settings = self.settings
        if actions is not None and not settings.blocks:
            raise ValueError("actions is for problems with blocks. Here, pass the played vectors as features")
        features = checks.finite("features", features)
        size = settings.block_size
        columns = settings.dim if actions is None else size
        if features.ndim < 2 or features.shape[-1] != columns or features.shape[:-2] not in ((), self.batch):
            hint = f". For contexts of length {size}, pass actions too" if columns > size else ""
            raise ValueError(f"features must have shape (rows, {columns}), got {features.shape}{hint}")
        shape = features.shape[:-1]
        rewards = checks.finite("rewards", rewards, shape)
        if not settings.blocks:
            blocks = np.zeros(shape, np.int64)
            features = unit(features) if self.interface.sphere else features
        elif actions is not None:
            blocks = checks.indices("actions", actions, settings.blocks, shape).reshape(shape)
        else:
            by_block = features.reshape(*shape, settings.blocks, size)
            used = by_block.any(axis=-1)
            if (used.sum(axis=-1) > 1).any():
                raise ValueError("a row of features is nonzero in more than one block. For such rows, set blocks=None")
            blocks = used.argmax(axis=-1)
            features = np.take_along_axis(by_block, blocks[..., None, None], axis=-2)[..., 0, :]
        return np.atleast_2d(blocks), np.array(features, order="C", ndmin=3, copy=None), np.atleast_2d(rewards)


class SphereReader(Reader):
    @cached_property
    def _ones(self) -> bytes:
        """To compare bytes takes a tenth of the time that NumPy does."""
        return np.ones(self.batch).tobytes()

    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> Round:
        if mask is not None:
            raise ValueError("a mask needs a finite action set, and this is the sphere")
        radii = checks.floats("obs", observation)
        if radii.shape != (*self.batch, 1) or radii.tobytes() != self._ones:
            shape = (*self.batch, 1)
            raise ValueError(f"obs must be the sphere's radius, 1.0, in shape {shape}, got {checks.brief(observation)}")
        return Round(observation, self.batch, NOTHING, NOTHING)

    def check_actions(self, round_: Round, name: str, actions: ArrayLike) -> np.ndarray:
        return checks.directions(name, actions, (*self.batch, self.settings.dim)).reshape(-1, self.settings.dim)

    def played(self, round_: Round, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(actions), np.int64), actions.copy()

    def for_user(self, actions: np.ndarray) -> np.ndarray:
        return (actions if self.batch else actions[0]).astype(np.float32)


class FiniteReader(Reader):
    """An observation that equals the last gets that one's arrays. So `update` can tell that `act` has scored it."""

    _last: Round
    _all: np.ndarray  # The mask that allows every action.
    _spare: np.ndarray  # For the features of the next round that differs.
    _rows_shape: tuple[int, int, int]

    def __init__(self, interface: Interface, settings: Settings) -> None:
        super().__init__(interface, settings)
        self._runs = np.arange(interface.runs or 1)
        self._shape: tuple[int, ...] | None = None

    @property
    def arms(self) -> int:
        """How many arms share a context."""
        return self.settings.blocks or 1

    @property
    def context_size(self) -> int:
        return self.settings.block_size

    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> Round:
        array = checks.floats("obs", observation)
        if array.shape != self._shape:
            self._adopt(array.shape)
        last = self._last
        features = last.features
        status = observations.read(array.reshape(self._rows_shape), features, self._spare, MAX_MAGNITUDE)
        if status == observations.CHANGED:
            features, self._spare = self._spare, np.empty(features.shape)
        elif status != observations.SAME:
            checks.finite("obs", array)
            raise ValueError("obs has a nonzero entry outside an action's own block. For such actions, set blocks=None")
        allowed = self._all if mask is None else self._checked(mask)
        if not (observation is last.observation and features is last.features and allowed is last.allowed):
            self._last = Round(observation, self.batch, features, allowed, mask is not None, last.is_context)
        return self._last

    def read_offer(self, context: np.ndarray, offer: Offer) -> Round:
        """Like `read`, for a context of the shape (1, size) and the places of the arms on offer to it."""
        return self.read(context, as_mask(offer, self.arms))

    def read_many(self, observations: ArrayLike, masks: ArrayLike | None) -> Iterator[Round]:
        """Many observations of a single run, in chunks."""
        done = 0
        for chunk, chunk_masks in self._chunks(observations, masks):
            try:
                yield FiniteReader(replace(self.interface, runs=len(chunk)), self.settings).read(chunk, chunk_masks)
            except ValueError:  # Read the rows one by one, so that the error names its own.
                for row, observation in enumerate(chunk):
                    with checks.in_row(done + row):
                        self.read(observation, None if chunk_masks is None else chunk_masks[row])
                raise
            done += len(chunk)

    def read_offers(self, contexts: np.ndarray, offers: Offers) -> Iterator[Round]:
        """Like `read_many`, for such contexts and offers."""
        return self.read_many(contexts[:, None], as_masks(offers, self.arms))

    def check_actions(self, round_: Round, name: str, actions: ArrayLike) -> np.ndarray:
        count = round_.allowed.shape[1]
        if round_.batch:
            checked = checks.indices(name, actions, count, round_.batch)
        else:
            checked = self._action
            checked[0] = checks.index(name, actions, count)
        if round_.is_masked:
            checks.refuse_masked(name, checked, round_.allowed)
        return checked

    def played(self, round_: Round, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = actions.copy() if self.settings.blocks else np.zeros(len(actions), np.int64)
        return blocks, round_.features[self._runs, actions]

    def _checked(self, mask: ArrayLike) -> np.ndarray:
        allowed = checks.mask("mask", mask, (*self.batch, self._all.shape[1])).reshape(self._all.shape)
        return np.ascontiguousarray(allowed) if (allowed != self._last.allowed).any() else self._last.allowed

    def _adopt(self, shape: tuple[int, ...]) -> None:
        """Prepare for observations of a new shape."""
        batch, dim, blocks, size = self.batch, self.settings.dim, self.settings.blocks, self.settings.block_size
        single = shape[len(batch) :] if shape[: len(batch)] == batch else None
        count = blocks or self.interface.n_actions  # Only a flattened observation needs to know.
        is_context = bool(blocks) and single in ((size,), (1, size))  # A sparse matrix's row is 2-D.
        if is_context:
            rows = 1
        elif count and single == (count * dim,):
            rows = count
        elif single and single[0] and single[1:] == (dim,) and blocks in (None, single[0]):
            rows = single[0]
        else:
            lead = "".join(f"{runs}, " for runs in batch)
            allowed = f"({lead}{blocks or 'K'}, {dim}), an action a row"
            allowed += f", or be a context of shape {(*batch, size)}" if blocks else " and at least one"
            raise ValueError(f"obs must have shape {allowed}. Got shape {shape}")
        self._spare = np.empty((len(self._runs), blocks or rows, size))
        self._all = np.ones(self._spare.shape[:2], bool)
        self._last = Round(None, batch, np.zeros_like(self._spare), self._all, is_context=is_context)
        self._rows_shape = len(self._runs), rows, size if is_context else dim
        self._shape = shape

    def _chunks(self, observations: Any, masks: Any) -> list[tuple[np.ndarray, Any]]:
        """The observations and their masks, cut into arrays."""
        array = as_array(observations)
        if array is None or array.dtype == object:  # Action sets of several sizes.
            if not isinstance(observations, list | tuple) or (masks is not None and len(masks) != len(observations)):
                given = checks.brief(observations)
                raise ValueError(f"observations must be numeric, with a mask for each, got {given}")
            return [
                (checks.floats("obs", observation)[None], None if masks is None else [masks[row]])
                for row, observation in enumerate(observations)
            ]
        if array.ndim < 2 and array.size:
            raise ValueError(f"observations must have a row for each decision, got shape {array.shape}")
        masks = None if masks is None else checks.floats("masks", masks)
        if masks is not None and masks.shape[:1] != array.shape[:1]:
            raise ValueError(f"masks must have a row for each of {len(array):,} observations, got shape {masks.shape}")
        size = max(CHUNK_FLOATS // max(self.settings.dim, array[:1].size), 1)
        rows = [slice(start, start + size) for start in range(0, len(array), size)]
        return [(array[chunk], None if masks is None else masks[chunk]) for chunk in rows]


def reader_for(interface: Interface, settings: Settings) -> Reader:
    return SphereReader(interface, settings) if interface.sphere else FiniteReader(interface, settings)
