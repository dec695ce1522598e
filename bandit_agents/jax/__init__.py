"""The paper's agents as pure functions, for `jit`, `vmap` and `lax.scan`. It needs the extra `jax`."""

from bandit_agents.jax.agent import Agent, course_correct, make
from bandit_agents.jax.ridge import Belief
from bandit_agents.jax.view import ShowBelief

__all__ = ["Agent", "Belief", "ShowBelief", "course_correct", "make"]
