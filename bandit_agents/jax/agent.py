"""An agent as pure functions. The NumPy agent of the same name checks its settings, and says what they are."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bandit_agents.agent import agent as numpy_agent
from bandit_agents.agent.guard import Decision
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.state import saved_name
from bandit_agents.jax.finite import Finite
from bandit_agents.jax.proposals import POLICIES, propose
from bandit_agents.jax.ridge import Belief, Rates, Ridge, learn, radius, ratio, refutes, tie
from bandit_agents.jax.sphere import Sphere
from bandit_agents.policies import agents, presets
from bandit_common.tracing import compiled, quick

HAS = "POFUL's presets and their corrected forms, LinUCB, Thompson, Random, Trained, and a guarded function"


class Agent:
    """It keeps nothing: each call takes one run's `belief`. Its calls are compiled, and `vmap` makes many runs."""

    def __init__(self, twin: numpy_agent.Agent, env: Any = None) -> None:
        self.player = player = twin.player
        self.settings = player.settings
        if type(player.policy) not in POLICIES:
            raise ValueError(f"JAX has no {saved_name(type(player.policy))}. It has {HAS}")
        if player.belief_class or player.estimate.forgets:
            raise ValueError(f"JAX takes no {'belief' if player.belief_class else 'forgetting'}")
        if hasattr(env, "gym_env"):  # Refuse now, and by name, a function that cannot be traced.
            try:
                jax.eval_shape(self.act, jax.random.key(0), self.init(), jnp.zeros(env.observation_space().shape))
            except jax.errors.JAXTypeError as error:
                functions = " or ".join(name for name, value in player.arguments().items() if callable(value))
                raise ValueError(f"{functions} cannot be traced: {str(error).splitlines()[0]}") from error

    def init(self) -> Belief:
        """That of a run which has seen nothing."""
        player: Any = self.player
        own, bound = player.own_belief, 0.0 if self.settings.certificate else math.inf
        posterior = own and (Rates(own.a, own.b) if hasattr(own, "a") else Ridge(*own.estimate.ridge))
        is_void = player.referee.certificates["refuted"]
        batch = Ridge(*player.estimate.ridge), posterior, np.zeros(1, np.int32), np.full(1, bound), is_void
        return Belief(*jax.tree.map(lambda rows: jnp.asarray(rows[0]), batch))

    def act(self, key: Array, belief: Belief, obs: Array, mask: Array | None = None) -> Array:
        """An index into a finite set, or a unit vector on the sphere."""
        return self.decide(key, belief, obs, mask)[0]

    @compiled
    def decide(self, key: Array, belief: Belief, obs: Array, mask: Array | None = None) -> tuple[Array, Decision]:
        """The action, and the reasons for it."""
        sets = self.look(belief.ridge, obs, mask)
        believed = self.look(belief.posterior, obs, mask) if isinstance(belief.posterior, Ridge) else sets
        beta = radius(self.settings, belief.ridge, belief.rounds)
        proposed, inflation, optimism = propose(self.player, quick(key), believed, belief, beta, obs)
        review = self.player.referee.review
        action, is_allowed = sets.checked(jnp.asarray(proposed))
        alpha_hat = sets.alpha_hat(action, beta, (inflation + optimism) * beta if review.has_pivot else None)
        if review.direct:
            worst = sets.worst_case_regret(action, beta)
            mu_hat = jnp.where(worst > 0, ratio(worst, beta * sets.width(action)), 0.0)
        else:
            weight = 1 + inflation - optimism
            mu_hat = jnp.where(weight > 0, alpha_hat * weight, 0.0) + 1 + inflation + optimism
        used_oful = jnp.asarray((inflation == 0) & (optimism == 1))
        if self.player.guard:
            is_refused = ~is_allowed | (mu_hat > review.mu * (1 + tie()))
            action, used_oful = jnp.where(is_refused, sets.follow(None, beta), action), used_oful | is_refused
        else:
            action = jnp.where(is_allowed, action, proposed)  # So that the problem sees the mistake.
        of_action = sets.worst_case_regret(action, beta), sets.width(action)
        return action, Decision(used_oful, alpha_hat, mu_hat, *of_action, beta, inflation, optimism)

    @compiled
    def update(self, belief: Belief, obs: Array, action: Array, reward: Array, mask: Array | None = None) -> Belief:
        """The belief once `action`, played on `obs`, has earned `reward`."""
        settings, sets = self.settings, self.look(belief.ridge, obs, mask)
        action, is_valid = sets.checked(jnp.asarray(action))
        reward = jnp.where(is_valid, reward, jnp.nan)  # Compiled code cannot raise.
        ridge, posterior = learn(belief.ridge, *sets.row(action), reward), belief.posterior
        if isinstance(posterior, Ridge):
            posterior = learn(posterior, *sets.row(action), reward)
        elif posterior is not None:
            reward = jnp.where((reward >= 0) & (reward <= 1), reward, jnp.nan)
            posterior = Rates(posterior.a.at[action].add(reward), posterior.b.at[action].add(1 - reward))
        rounds, bound, is_void = belief.rounds + 1, belief.regret_bound, belief.bound_void
        if settings.certificate:
            bound += sets.worst_case_regret(action, radius(settings, belief.ridge, belief.rounds))
            is_void |= refutes(ridge, radius(settings, ridge, rounds), settings.theta_bound)
            is_void |= rounds > (self.player.interface.episode or math.inf)  # A reset has drawn a new θ*.
        return Belief(ridge, posterior, rounds, bound, is_void)

    def look(self, ridge: Ridge, obs: Array, mask: Array | None) -> Finite | Sphere:
        if self.player.interface.sphere:
            return Sphere.scored(ridge)
        obs, blocks, size = jnp.asarray(obs, float), self.settings.blocks, self.settings.block_size
        if blocks and obs.shape == (size,):
            features = jnp.broadcast_to(obs, (blocks, size))
        elif obs.ndim == 2 and obs.shape[1] == self.settings.dim and blocks in (None, len(obs)):
            features = obs.reshape(blocks, blocks, size).diagonal().T if blocks else obs
        else:
            raise ValueError(f"obs must be one run's, with an action a row, got shape {obs.shape}. For many, vmap")
        allowed = jnp.ones(len(features), bool) if mask is None else jnp.asarray(mask, bool)
        return Finite.scored(ridge, features, allowed)


def make(name: str | Policy, env: object = None, **settings: Any) -> Agent:
    """An agent, from the name and the settings that `bandit_agents.make` takes, for one of `bandit_envs.jax`."""
    return Agent(presets.make(name, _declaring(env), **settings), env)


def course_correct(policy: Callable[[Array], Array], env: object = None, **settings: Any) -> Agent:
    """Guard any function `obs -> action` that JAX can trace, as `bandit_agents.course_correct` does."""
    return Agent(agents.course_correct(policy, _declaring(env), **settings), env)


def _declaring(env: object) -> Any:
    if hasattr(env, "default_params") and not hasattr(env, "gym_env"):
        raise ValueError("an agent takes the environment from bandit_envs.jax.make, with no view around it")
    return getattr(env, "gym_env", env)
