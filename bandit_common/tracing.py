"""What the environments and the agents in JAX share."""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl

Method = TypeVar("Method", bound=Callable[..., object])


def compiled(method: Method) -> Method:
    """Compile a method of an object that never changes. By default, a GPU's matrix products would keep ten bits."""
    return cast(Method, jax.jit(jax.default_matmul_precision("highest")(method), static_argnums=0))


def in_turn(decompose: Callable[..., Any], *matrices: jax.Array) -> Any:
    """A decomposition, with no gradient. On a CPU, jaxlib can deadlock if it has several batches of them at once."""
    batched = jax.custom_batching.sequential_vmap(lambda *given: decompose(*given))
    return (batched if jax.default_backend() == "cpu" else decompose)(*jax.lax.stop_gradient(matrices))


def quick(key: jax.Array) -> jax.Array:
    """A key of any kind, as one that hashes counts. On a CPU, Threefry would take most of a step's time."""
    words = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
    return jax.random.wrap_key_data(jnp.stack([words[0], words[-1]]), impl=QUICK)


def _mixed(words: jax.Array) -> jax.Array:
    """MurmurHash3's finaliser."""
    words = (words ^ words >> 16) * np.uint32(0x85EBCA6B)
    words = (words ^ words >> 13) * np.uint32(0xC2B2AE35)
    return words ^ words >> 16


def _hashed(key: jax.Array, counts: jax.Array) -> jax.Array:
    return _mixed(_mixed(_mixed(counts + key[0]) ^ key[1]) + key[0])


def _folded(key: jax.Array, counts: jax.Array) -> jax.Array:
    return jnp.stack([_hashed(~key, counts), _hashed(key[::-1] ^ np.uint32(0x9E3779B9), counts)], axis=-1)


def _counts(shape: tuple[int, ...]) -> jax.Array:
    return jnp.arange(math.prod(shape), dtype=np.uint32).reshape(shape)


def _bits(key: jax.Array, width: int, shape: tuple[int, ...]) -> jax.Array:
    bits = _hashed(key, _counts(shape)).astype(f"uint{width}")
    return bits if width <= 32 else bits << 32 | _hashed(key, ~_counts(shape))


QUICK = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: jnp.full(2, seed, np.uint32),
    split=lambda key, shape: _folded(key, ~_counts(shape)),
    random_bits=_bits,
    fold_in=_folded,  # type: ignore[arg-type]
    name="linbandit",
)


class Discrete(NamedTuple):
    n: int
    shape: tuple[int, ...] = ()

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, (), 0, self.n)


class Box(NamedTuple):
    low: float
    high: float
    shape: tuple[int, ...]

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, float, self.low, self.high)


def spaces() -> Any:
    """Trainers tell spaces apart by gymnax's classes. One that does has imported those, and we need not."""
    return sys.modules.get("gymnax.environments.spaces", sys.modules[__name__])
