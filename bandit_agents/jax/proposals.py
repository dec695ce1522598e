"""What each policy proposes. Its settings are those of the NumPy agent's `player`."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import Schedule
from bandit_agents.jax.finite import Finite
from bandit_agents.jax.ridge import Belief, Number, Rates, log_delta
from bandit_agents.jax.sphere import Sphere
from bandit_agents.policies.agents import Outside, Uniform
from bandit_agents.policies.baselines.linucb import LinUCB
from bandit_agents.policies.bayes import shown
from bandit_agents.policies.bayes.posteriors import noise_behind
from bandit_agents.policies.bayes.thompson import Thompson
from bandit_agents.policies.bayes.trained import Trained
from bandit_agents.policies.poful import Pivoting
from bandit_common.priors import Prior
from bandit_common.tracing import in_turn
from bandit_common.views import reordered, turned

POLICIES = Pivoting, LinUCB, Thompson, Uniform, Outside, Trained
Proposal = tuple[Array, Number, Number]  # The action; and ι and τ, if it follows a pivot.


def propose(player: Player, key: Array, sets: Finite | Sphere, belief: Belief, beta: Array, obs: Array) -> Proposal:
    settings, normals = player.settings, jax.random.normal(key, (sets.draw_size,))
    lots = key if settings.ties == "random" else None

    def now(value: float | Schedule) -> Number:
        return value(belief.rounds + 1) if callable(value) else value  # type: ignore[arg-type]

    match player.policy:
        case Pivoting(given, optimism):
            c = jnp.sqrt(2 * settings.dim * (jnp.log(2.0 * settings.dim) - log_delta(settings, belief.rounds)))
            named = {"posterior": settings.noise_std * c / beta, "frequentist": c}
            inflation = named[given] if isinstance(given, str) else now(given)
            bonus = now(optimism) * beta if optimism else 0.0
            action = sets.follow(inflation * beta / c * normals, bonus) if given else sets.follow(None, bonus, lots)
            return action, inflation, now(optimism)
        case LinUCB(alpha):
            return sets.follow(None, now(alpha), lots), 0.0, 0.0
        case Thompson() if isinstance(belief.posterior, Rates) and isinstance(sets, Finite):
            log_odds = jnp.subtract(*jax.random.loggamma(key, jnp.stack(belief.posterior)))
            return jnp.where(sets.allowed, log_odds, -jnp.inf).argmax(), 0.0, 0.0
        case Thompson():
            return sets.follow(noise_behind(player.belief) * normals, 0.0), 0.0, 0.0
        case Outside(function):
            return function(obs), 0.0, 0.0
        case Trained(choose, horizon):
            horizon = horizon or settings.horizon
            share_left = 1 - jnp.minimum(belief.rounds, horizon - 1) / horizon if horizon else 1.0
            observations, order = show(player, sets, belief, share_left)
            return to_problem(player, jnp.asarray(choose(observations))[0], order), 0.0, 0.0
    return sets.uniform(key), 0.0, 0.0


def show(player: Player, sets: Finite | Sphere, belief: Belief, share_left: Number) -> tuple[Any, Any]:
    """What `ShowBelief` shows, and its order or its axes, as a batch of one."""
    policy: Any = player.policy
    prior_sd, noise = policy.prior_sd(player.settings), noise_behind(player.belief)
    left: Any = jnp.full(1, share_left)
    if isinstance(sets, Sphere):
        mean, root = sets.theta[None] / prior_sd, sets.root[None] * (noise / prior_sd)
        return shown.of_sphere(mean, root, left, policy.ranked, lambda matrix: in_turn(jnp.linalg.eigh, matrix))
    rates: Any = Prior("beta", *belief.posterior) if isinstance(belief.posterior, Rates) else None  # type: ignore[arg-type]
    means, sds = (rates.mean, rates.sd) if rates else (sets.means, noise * sets.widths)
    return shown.of_actions(means[None] / prior_sd, sds[None] / prior_sd, sets.allowed[None], left, policy.ranked)  # type: ignore[arg-type]


def to_problem(player: Player, action: Any, order: Any) -> Any:
    """The problem's action behind one of the view's."""
    if player.interface.sphere:
        return turned(action[None], order)[0]
    return jnp.where((action >= 0) & (action < player.interface.n_actions), reordered(action[None], order)[0], -1)
