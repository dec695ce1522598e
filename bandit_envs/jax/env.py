"""A problem's own hooks, behind the calls that Rejax, PureJaxRL and Stoix make."""

import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import gymnasium as gym
import jax
import jax.numpy as jnp
from jax import Array

from bandit_common.arrays import unit
from bandit_common.layers import horizon_of
from bandit_common.tracing import compiled, quick, spaces
from bandit_envs.core.draws import drawn
from bandit_envs.core.env import BanditEnv, is_hooks_alone
from bandit_envs.core.flaws import When
from bandit_envs.core.problem import TrueRound, completed, outcome
from bandit_envs.core.runs import new_episode, new_stretch
from bandit_envs.jax.keys import Keys

ENDLESS = 2**31 - 1
EPISODE_STREAM = 0xE9150DE  # Sets an episode's key apart from any that a user splits from the same one.
Tree = TypeVar("Tree")


class Params(NamedTuple):
    max_steps_in_episode: int

    def replace(self, **changes: int) -> "Params":
        return self._replace(**changes)


class State(NamedTuple):
    """One run, as it waits for an action."""

    time: Array  # The rounds that have been played.
    theta: Any  # The true θ*, or None.
    action_mask: Any  # Which actions are allowed, or None if all always are.
    drawn: Any  # What is random about this round's actions.
    dealt: Any  # What `draw_rounds` last gave, if the problem has that.
    episode_key: Array


class Env:
    """One run of a problem. Its calls are compiled, and `vmap` makes many runs of it."""

    def __init__(self, problem: BanditEnv, horizon: int | None) -> None:
        kind = type(problem)
        if not is_hooks_alone(kind):
            raise ValueError(f"{kind.__name__}.step cannot be traced. Write the problem as hooks of a SyntheticEnv")
        if problem.render_mode:
            raise ValueError("render_mode cannot be traced. Render with gym.make")
        self.problem = problem
        self.default_params = Params(horizon or ENDLESS)
        self.gym_env = gym.wrappers.TimeLimit(problem, horizon) if horizon else problem  # Agents read what it declares.
        self._trace_once()

    def observation_space(self, params: Params | None = None) -> Any:
        space: Any = self.problem.observation_space
        return spaces().Box(space.low.min().item(), space.high.max().item(), space.shape)

    def action_space(self, params: Params | None = None) -> Any:
        space: Any = self.problem.action_space
        return spaces().Box(-1.0, 1.0, space.shape) if space.shape else spaces().Discrete(int(space.n))

    @compiled
    def reset(self, key: Array, params: Params | None = None) -> tuple[Array, State]:
        """The first observation, and the state."""
        state = self._first(key)
        return self.observe(state), state

    @compiled
    def step(
        self, key: Array, state: State, action: Array | int, params: Params | None = None
    ) -> tuple[Array, State, Array, Array, dict[str, Array]]:
        """`(obs, state, reward, done, info)`. After the last round, the first two are of a new episode.

        Compiled code cannot raise, so an action that is out of range or masked earns NaN.
        """
        reward, info = self.play(key, state, action)
        done = state.time + 1 >= (params or self.default_params).max_steps_in_episode
        state = _changed_if(done, self._first, key, self.advance(key, state))
        if state.action_mask is not None:
            info["action_mask"] = state.action_mask
        return self.observe(state), state, reward, done, info

    def observe(self, state: State) -> Array:
        drawn = state.drawn if self.problem.only_round is None else self.problem.only_round  # A constant costs no time.
        return jnp.asarray(self.problem.observe(drawn[None])[0], float)

    def play(self, key: Array, state: State, action: Array | int) -> tuple[Array, dict[str, Array]]:
        """The first half of a step: the reward and the `info`. Any number of agents can play one round."""
        action, space = jnp.asarray(action), self.problem.action_space
        if action.shape != space.shape or not (space.shape or jnp.issubdtype(action.dtype, jnp.integer)):
            raise ValueError(f"action must be one of {space}, got {action.dtype}{list(action.shape)}. For many, vmap")
        stretch = self._stretch(key, state)._replace(allowed=_in_stretch(state.action_mask))
        truth = jax.tree.map(lambda field: field[0, 0] if jnp.ndim(field) else field, completed(self.problem, stretch))
        reward, expected, regret = outcome(self.problem, truth, unit(action) if space.shape else action)
        if not space.shape:
            is_valid = ((jnp.arange(len(truth.payoffs)) == action) & (truth.allowed is None or truth.allowed)).any()
            reward, expected, regret = (jnp.where(is_valid, one, jnp.nan) for one in (reward, expected, regret))
        info = {"regret": regret, "expected_reward": expected, "optimal_reward": truth.optimal + truth.level}
        return reward, info | {"optimal_action": truth.best, "largest_regret": truth.gap}

    def advance(self, key: Array, state: State) -> State:
        """The second half: the next round of the same episode."""
        return self._dealt(key, state._replace(time=state.time + 1), is_first=False)

    def _first(self, key: Array) -> State:
        episode_key = jax.random.key_data(jax.random.fold_in(quick(key), EPISODE_STREAM))  # Any tool can store these.
        _, theta, round_ = new_episode(self.problem, Keys(quick(episode_key)[None]))
        round_ = round_ if self.problem.only_round is None else self.problem.only_round[None]
        theta, round_ = jax.tree.map(lambda rows: jnp.asarray(rows[0]), (theta, round_))
        return self._dealt(key, State(jnp.int32(0), theta, None, round_, None, episode_key), is_first=True)

    def _dealt(self, key: Array, state: State, is_first: bool) -> State:
        """The state with the θ*, the actions and the mask of the round at its `time`."""
        problem, when = self.problem, _when(key, state)
        if state.theta is not None:
            state = state._replace(theta=problem.motion.path(state.theta[None], when, problem)[0, 0])
        if not problem.keeps_actions and problem.draw_rounds:

            def deal(key: Array) -> Any:
                return drawn(problem.draw_rounds, Keys(quick(key)).named("dealt"))  # type: ignore[arg-type]

            dealt = deal(key) if is_first else _changed_if(state.time % len(state.dealt) == 0, deal, key, state.dealt)
            state = state._replace(drawn=dealt[state.time % len(dealt)], dealt=dealt)
        elif not problem.keeps_actions:
            state = state._replace(drawn=drawn(problem.draw_round, when.each_round.named("round"))[0, 0])
        allowed = self._stretch(key, state).allowed
        return state._replace(action_mask=None if allowed is None else allowed[0, 0])

    def _stretch(self, key: Array, state: State) -> TrueRound:
        """A stretch of one round of one run. The compiler drops whatever the caller does not use."""
        return new_stretch(self.problem, _when(key, state), *map(_in_stretch, (state.theta, state.drawn)))

    def _trace_once(self) -> None:
        """Refuse now, and by name, a hook that JAX cannot trace."""
        space, key = self.problem.action_space, jax.random.key(0)
        try:
            state = jax.eval_shape(self.reset, key)[1]
            jax.eval_shape(self.step, key, state, jnp.zeros(space.shape, float if space.shape else int))
        except (TypeError, AttributeError, IndexError) as error:  # JAX's own errors are of the first and the last kind.
            names = [frame.name for frame in traceback.extract_tb(error.__traceback__)]
            hooks = [name for name in names if hasattr(self.problem, name) and not hasattr(Env, name)]
            hook = "its prior" if "_call" in names else hooks[-1] if hooks else "a hook"
            advice = "Take functions from rounds.__array_namespace__(), and branch on no value"
            reason, kind = str(error).partition("\n")[0], type(self.problem).__name__
            raise ValueError(f"in {kind}, {hook} cannot be traced: {reason}. {advice}") from error


def make(env_id: str, **arguments: Any) -> tuple[Env, Params]:
    """An environment and its parameters, from the id and the arguments that `gym.make` takes."""
    made = gym.make(env_id, **arguments)
    if made.spec and made.spec.additional_wrappers:
        raise ValueError(f"the wrapper {made.spec.additional_wrappers[0].name} of {env_id} cannot be traced")
    env = Env(made.unwrapped, horizon_of(made))  # type: ignore[arg-type]
    return env, env.default_params


def _when(key: Array, state: State) -> When:
    rounds: Any = state.time.reshape(1, 1)
    return When(rounds, Keys(quick(key).reshape(1, 1)), Keys(quick(state.episode_key)[None]))


def _in_stretch(array: Array | None) -> Any:
    return None if array is None else array[None, None]


def _changed_if(condition: Array, changed: Callable[[Array], Tree], key: Array, otherwise: Tree) -> Tree:
    """Under `vmap`, `lax.cond` works out both sides in every round. This does so only if some run needs it."""

    @jax.custom_batching.custom_vmap
    def one(condition: Array, key: Array, otherwise: Tree) -> Tree:
        return jax.lax.cond(condition, changed, lambda _: otherwise, key)

    @one.def_vmap
    def many(runs: int, are_batched: Any, *given: Any) -> Any:
        def whole(is_batched: bool, leaf: Array) -> Array:
            return leaf if is_batched else jnp.broadcast_to(leaf, (runs, *leaf.shape))

        conditions, keys, rest = jax.tree.map(whole, tuple(are_batched), given)
        found = jax.lax.cond(conditions.any(), lambda: jax.vmap(one.fun)(conditions, keys, rest), lambda: rest)
        return found, jax.tree.map(lambda _: True, found)

    return one(condition, key, otherwise)
