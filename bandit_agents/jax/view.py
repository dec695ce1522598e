"""The view for a plain network."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bandit_agents.jax.agent import make
from bandit_agents.jax.proposals import show, to_problem
from bandit_agents.jax.ridge import Belief, Ridge
from bandit_agents.policies.bayes.trained import Trained
from bandit_common.tracing import compiled, spaces
from bandit_common.views import LARGEST, turned


class ViewState(NamedTuple):
    inner: Any  # The problem's own.
    belief: Belief
    order: Any  # If it is ranked: the action behind each place, or each axis.
    action_mask: Any  # In that order.


class ShowBelief:
    """`bandit_agents.ShowBelief`, around one of `bandit_envs.jax`. Play what was trained on it as `Trained`."""

    def __init__(self, env: Any, *, ranked: bool = False, prior: object = None) -> None:
        if not hasattr(env, "gym_env"):
            raise ValueError("this view takes the environment of env, params = bandit_envs.jax.make(…)")
        self.env = env
        self.default_params = env.default_params
        self.action_space = env.action_space
        first = jnp.zeros((1, *env.action_space().shape), int)
        self.agent = make(Trained(lambda _: first, None, ranked, prior), env, certificate=False)

    def observation_space(self, params: object = None) -> Any:
        return spaces().Box(-LARGEST, LARGEST, jax.eval_shape(self.reset, jax.random.key(0))[0].shape)

    @compiled
    def reset(self, key: Array, params: object = None) -> tuple[Array, ViewState]:
        obs, inner = self.env.reset(key, params)
        return self._show(obs, inner, self.agent.init(), params)

    @compiled
    def step(self, key: Array, state: ViewState, action: Array | int, params: object = None) -> tuple[Any, ...]:
        """As the problem's. The mask and `optimal_action` are in the view's order."""
        action, order = to_problem(self.agent.player, jnp.asarray(action), state.order), state.order
        obs, inner, reward, done, info = self.env.step(key, state.inner, action, params)
        learnt = self.agent.update(state.belief, self.env.observe(state.inner), action, reward)
        belief = jax.tree.map(lambda blank, kept: jnp.where(done, blank, kept), self.agent.init(), learnt)
        if order is not None:
            best = info["optimal_action"]
            info["optimal_action"] = turned(best[None], order.mT)[0] if best.ndim else jnp.argmax(order[0] == best)
        shown, state = self._show(obs, inner, belief, params)
        return shown, state, reward, done, info | ({} if inner.action_mask is None else {"action_mask": state[-1]})

    def _show(self, obs: Array, inner: Any, belief: Belief, params: Any) -> tuple[Array, ViewState]:
        mask = inner.action_mask
        sets = self.agent.look(belief.posterior if isinstance(belief.posterior, Ridge) else belief.ridge, obs, mask)
        share_left = 1 - inner.time / (params or self.default_params).max_steps_in_episode
        shown, order = show(self.agent.player, sets, belief, share_left)
        return shown[0], ViewState(inner, belief, order, mask if mask is None or order is None else mask[order[0]])
