"""What an agent learns about an environment from the Gymnasium interface alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Protocol

import gymnasium as gym
from gymnasium.spaces import Box, Discrete
from gymnasium.vector import VectorEnv

from bandit_agents.agent.wrappers import DOUBTS, Effect, effect_of
from bandit_common import checks
from bandit_common.layers import AnyEnv, attribute_of, horizon_of, layers_of, members_of, own_attribute, space_of
from bandit_common.prompts import Legend

ASSUMED = ("noise_std", "theta_bound")
DECLARED = ("dim", "blocks", *ASSUMED)
CORNERS = (
    "the agents play only the unit sphere of a Box, and so never a corner, where a Box's best action is. If this "
    "environment scales each action to length 1, say so with the attribute unit_sphere = True"
)


@dataclass(frozen=True)
class Interface:
    """The default describes no environment: one run, on finite sets of any size."""

    sphere: bool = False
    n_actions: int | None = None
    runs: int | None = None  # Of a vector environment.
    settings: dict[str, Any] = field(default_factory=dict)  # Defaults that the environment declares or implies.
    shape: tuple[int, ...] | None = None  # Of one observation.
    linear: bool = True  # Unless the environment says otherwise.
    drifts: bool = False  # Whether it says that θ* changes.
    optimal_reward: float | None = None  # The best action's mean reward, if the environment declares it.
    # Why wrappers void every bound: whatever R and S are, and unless the user gives both. Empty if they do not.
    doubts: tuple[str, ...] = ("", "")
    flaws: Sequence[str] = ("", "")  # Likewise, why the environment's own options do.
    labels: Sequence[Sequence[Any]] = ()  # Of a table's log: its arms, and what each entry of a context stands for.
    prior: Any = None  # Of θ*, if the environment declares one: ("beta", a, b) for rates, or ("normal", mean, sd).
    episode: int | None = None  # The rounds after which a reset draws a new θ*, if the environment says that it does.
    action_names: Sequence[str] | None = None  # These are for prompts.
    context_columns: Sequence[Legend] | None = None

    @property
    def batch(self) -> tuple[int, ...]:
        return () if self.runs is None else (self.runs,)

    def doubt(self, given: Any = ()) -> str:
        """Why no bound holds here, if a wrapper or an option is the reason. `given` are the user's own settings."""
        trusts_declared = not all(setting in given for setting in ASSUMED)
        return self.doubts[0] or self.flaws[0] or (self.doubts[1] or self.flaws[1]) * trusts_declared


class HasInterface(Protocol):
    """A log is one."""

    @property
    def interface(self) -> Interface: ...


EnvLike = AnyEnv | Interface | HasInterface | None  # What an agent may be made for.


def describe(env: EnvLike) -> Interface:
    if env is None or isinstance(env, Interface):
        return env or Interface()
    if not isinstance(env, gym.Env | VectorEnv):
        if isinstance(interface := getattr(env, "interface", None), Interface):
            return interface
        raise ValueError(f"env must be a Gymnasium environment, as from gym.make, got {checks.brief(env)}")
    settings = {name: value for name in DECLARED if (value := attribute_of(env, name)) is not None}
    settings["horizon"] = horizon_of(env)
    wrappers, inner_shapes = _look_inside(env)
    if name := wrappers.get(Effect.OTHER_ACTION):
        raise ValueError(
            f"the wrapper {name} changes the action, so an agent would learn from one that was not played. "
            "Give the agent the environment without it"
        )
    interface = _from_spaces(space_of(env, "action"), space_of(env, "observation"), inner_shapes, settings)
    if interface.sphere and interface.settings["dim"] > 1 and attribute_of(env, "unit_sphere") is not True:
        raise ValueError(CORNERS)
    runs = env.num_envs if isinstance(env, VectorEnv) else None
    is_linear = attribute_of(env, "linear") is not False
    optimal = attribute_of(env, "optimal_reward")
    # A user's environment may keep the optimum of the moment under this name, so it needs `linear = False` too.
    optimal = None if is_linear or not isinstance(optimal, Real) else float(optimal)
    doubts = tuple(DOUBTS[effect].format(wrappers[effect]) if effect in wrappers else "" for effect in DOUBTS)
    drifts = attribute_of(env, "drifts") is True
    flaws = tuple(text if isinstance(text := attribute_of(env, name), str) else "" for name in ("flaw", "understated"))
    episode = settings["horizon"] if attribute_of(env, "redraws_theta") is True else None
    interface = replace(interface, runs=runs, optimal_reward=optimal, doubts=doubts, flaws=flaws, episode=episode)
    interface = replace(interface, **{name: attribute_of(env, name) for name in ("action_names", "context_columns")})
    return replace(interface, linear=is_linear and not drifts, drifts=drifts, prior=attribute_of(env, "declared_prior"))


def _from_spaces(actions: Any, observations: Any, inner_shapes: list[Any], settings: dict[str, Any]) -> Interface:
    if isinstance(actions, Box) and len(actions.shape) == 1:
        sphere = "a Box of actions means the unit sphere"
        if (actions.low > -1).any() or (actions.high < 1).any() or actions.dtype.kind != "f":
            raise ValueError(f"{sphere}, so it must hold every float from -1 to 1, got {actions}")
        if observations.shape != (1,) or not (
            isinstance(observations, Box) and observations.low <= 1 <= observations.high
        ):
            raise ValueError(
                f"{sphere}, whose observation is its radius, [1.0]. The observation space is {observations}"
            )
        return Interface(sphere=True, settings={"dim": actions.shape[0]} | settings)
    if not isinstance(actions, Discrete) or actions.start != 0:
        raise ValueError(
            f"the action space must be Discrete and start at 0, or a 1-D Box for the sphere, got {actions}"
        )
    if not isinstance(observations, Box) or len(observations.shape) not in (1, 2):
        raise ValueError(f"the observation space must be a Box: 2-D for an action set, or 1-D, got {observations}")
    n_actions = int(actions.n)
    shape = observations.shape
    if len(shape) == 2 and shape[0] != n_actions:
        raise ValueError(
            f"a 2-D observation has a row for each action, but there are {n_actions} actions and its shape is {shape}. "
            "If it is a context, make it 1-D with FlattenObservation"
        )
    # A wrapper may have flattened an action set.
    sets = [inner for inner in (shape, *inner_shapes) if len(inner) == 2 and inner[0] == n_actions]
    if sets and math.prod(sets[0]) == math.prod(shape):
        implied = {"dim": sets[0][1]}
    elif settings.get("dim", n_actions * shape[0]) == n_actions * shape[0]:
        implied = {"dim": n_actions * shape[0], "blocks": n_actions}
    else:
        implied = {}
    return Interface(n_actions=n_actions, settings=implied | settings, shape=shape)


def _look_inside(env: AnyEnv) -> tuple[dict[Effect, str], list[tuple[int, ...]]]:
    """The effects of the wrappers around whatever declares R or S, and the shape of each layer's observation."""
    outer = list(layers_of(env))
    effects: dict[Effect, str] = {}
    shapes = []
    for layers in [outer + list(layers_of(member)) for member in members_of(outer[-1])] or [outer]:
        declaring = [
            at for at, layer in enumerate(layers) if all(own_attribute(layer, name) is not None for name in ASSUMED)
        ]
        declaring += [
            at for at, layer in enumerate(layers) if any(own_attribute(layer, name) is not None for name in ASSUMED)
        ]
        for layer in layers[: declaring[0]] if declaring else ():
            if layer is not outer[-1]:
                effects.setdefault(effect_of(layer), type(layer).__name__)
        shapes = [space_of(layer, "observation").shape or () for layer in layers]
    return effects, shapes
