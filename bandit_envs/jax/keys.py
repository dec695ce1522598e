"""What a problem's hooks draw from while JAX traces them."""

import zlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bandit_envs.core.draws import Draws, Shape

Size = Shape | None
Given = ArrayLike | jax.Array | None


class Keys(Draws):
    """One key, with the usual methods of NumPy's `Generator`. Its axes all have length 1, and `vmap` adds the runs."""

    def named(self, purpose: str) -> "Keys":
        return Keys(self.keys, zlib.crc32(purpose.encode()) // 2)

    def at(self, rounds: np.ndarray) -> "Keys":
        return Keys(jax.random.fold_in(self._next(), rounds[0]).reshape(1, *self.keys.shape))

    def each(self, hook: Callable[..., Any]) -> Any:
        found = hook(Keys(self._next()))
        return jax.tree.map(lambda one: self._led(jnp.asarray(one)), found, is_leaf=lambda one: isinstance(one, list))

    def random(self, size: Size = ()) -> Any:
        """Never 0, whose logarithm and negative powers are infinite."""
        return self.uniform(jnp.finfo(float).epsneg, 1.0, size)

    def uniform(self, low: Given = 0.0, high: Given = 1.0, size: Size = None) -> Any:
        return self._led(jax.random.uniform(self._next(), _shape(size, low, high), float, *map(_array, (low, high))))

    def standard_normal(self, size: Size = ()) -> Any:
        return self._led(jax.random.normal(self._next(), _shape(size)))

    def normal(self, loc: Given = 0.0, scale: Given = 1.0, size: Size = None) -> Any:
        return _array(loc) + _array(scale) * self.standard_normal(_shape(size, loc, scale))

    def beta(self, a: Given, b: Given, size: Size = None) -> Any:
        return self._led(jax.random.beta(self._next(), _array(a), _array(b), _shape(size, a, b)))

    def integers(self, low: Given, high: Given = None, size: Size = None) -> Any:
        low, high = (0, low) if high is None else (low, high)
        shape = _shape(size, low, high) if size is None else self.keys.shape + _shape(size)
        return jax.random.randint(self._next(), shape, jnp.asarray(low), jnp.asarray(high))

    def permutation(self, x: Given) -> Any:
        return self._led(jax.random.permutation(self._next(), _options(x)))

    def choice(self, a: Given, size: Size = None, replace: bool = True, p: Given = None) -> Any:
        return self._led(
            jax.random.choice(self._next(), _options(a), _shape(size), replace, p if p is None else _array(p))
        )

    def _next(self) -> jax.Array:
        self.used += 1
        return jax.random.fold_in(self.keys.reshape(()), self.used)

    def _led(self, values: jax.Array) -> jax.Array:
        return values.reshape(self.keys.shape + values.shape)


def _array(values: Given) -> jax.Array:
    return jnp.asarray(values, float)


def _options(given: Given) -> Any:
    return given if np.isscalar(given) else jnp.asarray(given)


def _shape(size: Size, *parameters: Given) -> tuple[int, ...]:
    if size is None:
        return jnp.broadcast_shapes(*(_array(one).shape for one in parameters))
    return tuple(np.atleast_1d(size).astype(int).tolist())
