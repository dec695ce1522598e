"""Random numbers for many runs at once. Each is a function of a key and a count, as in JAX.

NumPy would need a generator for each run, and a call to each, which costs more than a round. Here a run's numbers are
the same in a batch of any size, and a round's are the same whatever was drawn before it.
"""

import math
import zlib
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

# Of SplitMix64 (Steele, Lea and Flood, 2014).
STEP, FIRST_MIX, SECOND_MIX = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
ANGLE_BITS = 24  # A word makes two normals. Its other 40 bits are their radius, so none is larger than 7.6.
CACHED_WORDS = 8192  # Normals are made this many at a time, which is twice as fast as all at once.

Shape = int | tuple[int, ...]
Hook = TypeVar("Hook", bound=Callable[..., object])


class Draws:
    """It has some methods of NumPy's `Generator`. What they give has the axes of the `keys` in front."""

    def __init__(self, keys: Any, used: int = 0) -> None:
        self.keys = keys
        self.used = used  # The words that each key has given.

    @classmethod
    def seeded(cls, seeds: Iterable[int]) -> Self:
        return cls(_mixed(np.array([seed % 2**64 for seed in seeds], np.uint64) + STEP))

    def named(self, purpose: str) -> "Draws":
        """A stream apart, so that an option leaves every other draw as it would be without it."""
        return Draws(self.keys, zlib.crc32(purpose.encode()) << 32)

    def at(self, rounds: np.ndarray) -> "Draws":
        """Keys of their own for each of these rounds, along a new first axis."""
        return Draws(_mixed(np.add.outer((rounds.astype(np.uint64) + self.used) * STEP, self.keys)))

    def next_episode(self) -> "Draws":
        return Draws(_mixed(self.named("next episode")._counters(1)[..., 0]))  # noqa: SLF001

    def each(self, hook: Callable[..., Any]) -> Any:
        """What a hook that is written for one run draws, with one of NumPy's generators for each key."""

        def stacked(found: tuple[Any, ...]) -> np.ndarray | None:
            return None if found[0] is None else np.reshape(found, self.keys.shape + np.shape(found[0]))

        seeds = _mixed(self._counters(1)).ravel().tolist()
        results = tuple(hook(np.random.Generator(np.random.SFC64(seed))) for seed in seeds)
        return tuple(map(stacked, zip(*results, strict=True))) if isinstance(results[0], tuple) else stacked(results)

    def random(self, size: Shape = ()) -> np.ndarray:
        return self._shaped(_uniforms(_mixed(self._counters(_count_of(size))), bits=52), size)

    def standard_normal(self, size: Shape = ()) -> np.ndarray:
        """By Box and Muller's (1958) method."""
        count = _count_of(size)
        counters = self._counters((count + 1) // 2).ravel()
        pairs = np.empty((len(counters), 2))
        for first in range(0, len(counters), CACHED_WORDS):
            part = slice(first, first + CACHED_WORDS)
            words = _mixed(counters[part])
            radii = np.sqrt(-2 * np.log(_uniforms(words, bits=64 - ANGLE_BITS)))
            angles = (words.view(np.int64) & (2**ANGLE_BITS - 1)).astype(np.float32) * (2 * math.pi / 2**ANGLE_BITS)
            np.multiply(radii, np.cos(angles), out=pairs[part, 0])
            np.multiply(radii, np.sin(angles), out=pairs[part, 1])
        return self._shaped(pairs.reshape(self.keys.size, -1)[:, :count], size)

    def integers(self, low: ArrayLike, high: ArrayLike, size: Shape) -> np.ndarray:
        return low + (self.random(size) * np.subtract(high, low)).astype(np.int64)

    def permutation(self, count: int) -> np.ndarray:
        return self.random(count).argsort(axis=-1)

    def beta(self, a: ArrayLike, b: ArrayLike, size: Shape) -> np.ndarray:
        log_odds = self._log_gammas(np.asarray(a), size) - self._log_gammas(np.asarray(b), size)
        return np.exp(-np.logaddexp(0.0, -log_odds))

    def _log_gammas(self, shapes: np.ndarray, size: Shape) -> np.ndarray:
        """By Marsaglia and Tsang's (2000) method. A small shape's draw could underflow, and its logarithm cannot."""
        centres = shapes + 2 / 3
        tries = Draws(_mixed(self._counters(1)[..., 0]))  # Their number depends on the batch, so they go apart.
        logs = self._shaped(np.full(self.keys.size * _count_of(size), np.nan), size)
        while np.isnan(logs).any():
            normals = tries.standard_normal(size)
            cubes = np.maximum(1 + normals / np.sqrt(9 * centres), 1e-100) ** 3
            is_accepted = np.log(tries.random(size)) < normals**2 / 2 + centres * (1 - cubes + np.log(cubes))
            logs = np.where(is_accepted & np.isnan(logs), np.log(centres * cubes), logs)
        return logs + np.log(self.random(size)) / shapes

    def _counters(self, count: int) -> np.ndarray:
        self.used += count
        return self.keys[..., None] + np.arange(self.used - count, self.used, dtype=np.uint64) * STEP

    def _shaped(self, values: np.ndarray, size: Shape) -> np.ndarray:
        return values.reshape(self.keys.shape + (size if isinstance(size, tuple) else (size,)))


Generator = np.random.Generator | Draws


def batched(hook: Hook) -> Hook:
    """Mark a hook that also works with `Draws`, whatever axes those put in front."""
    vars(hook)["is_batched"] = True
    return hook


def drawn(hook: Callable[..., Any], generator: Generator) -> Any:
    """What the hook draws, whether or not it is `batched`."""
    return generator.each(hook) if isinstance(generator, Draws) and not hasattr(hook, "is_batched") else hook(generator)


def _mixed(words: np.ndarray) -> np.ndarray:
    """It overwrites them."""
    words ^= words >> 30
    words *= FIRST_MIX
    words ^= words >> 27
    words *= SECOND_MIX
    words ^= words >> 31
    return words


def _uniforms(words: np.ndarray, bits: int) -> np.ndarray:
    """From each word's first bits, a number strictly between 0 and 1."""
    return ((words >> (64 - bits)).view(np.int64) + 0.5) * 2.0**-bits


def _count_of(size: Shape) -> int:
    return math.prod(size) if isinstance(size, tuple) else size
