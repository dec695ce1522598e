"""The same problems as pure functions, for `jit`, `vmap` and `lax.scan`. It needs the extra `jax`."""

from bandit_envs.jax.env import Env, Params, State, make

__all__ = ["Env", "Params", "State", "make"]
