"""An environment is understood with its wrappers, or refused, or its bound is not called a guarantee."""

import warnings
from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box, Discrete
from support.loops import SMALL, small

from bandit_agents import BoundVoidWarning, evaluate, make
from bandit_envs.sphere import SphereEnv

ARGUMENTS = {
    "DelayObservation": [(1,)],
    "DtypeObservation": [(np.float32,), (np.int8,)],
    "DiscretizeObservation": [(2,)],
    "DiscretizeAction": [(3,)],
    "FrameStackObservation": [(1,), (4,)],
    "TransformObservation": [(np.negative, None), (np.sign, None)],
    "ReshapeObservation": [((-1,),), ((48,),), ((5, 7),)],
    "RescaleObservation": [(np.float64(0), np.float64(1))],
    "TransformAction": [(lambda action: action * 0, None), (lambda action: action, None)],
    "RescaleAction": [(np.float32(low), np.float32(high)) for low, high in ((0, 1), (-1, 1), (-1, 3), (-2, 2))],
    "StickyAction": [(0.5,)],
    "RepeatAction": [(2,)],
    "ClipReward": [(-0.1, 0.1)],
    "TransformReward": [(np.negative,)],
    "TimeLimit": [(500,)],
    "ArrayConversion": [(np, np)],
    "VectorizeTransformObservation": [(wrappers.FlattenObservation,)],
    "VectorizeTransformAction": [(wrappers.ClipAction,)],
    "VectorizeTransformReward": [(partial(wrappers.TransformReward, func=np.negative),)],
}
# These need pictures, dicts, a screen or another array library, and so fit none of our problems.
UNFIT = "vector Atari Filter Grayscale Resize Render Video Noise Obstruct Jax Torch ArrayConversion".split()  # noqa: SIM905
TRUSTED = (
    "TimeLimit OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics FlattenObservation ClipAction DictInfoToList"
)


def standard(module):
    return [name for name in module.__all__ if not any(word in name for word in UNFIT)]


def verdict(env):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            agent = make("TS-MR+", env, seed=0)
        except ValueError:
            return "refused"
        if np.all(agent.bound_void):
            assert BoundVoidWarning in [warning.category for warning in caught]
            return "void"
        (obs, _), regret = env.reset(seed=0), 0
        for _ in range(150):
            action = agent.act(obs)
            next_obs, reward, _, _, info = env.step(action)
            agent.update(obs, action, reward)
            obs, regret = (
                next_obs,
                regret + np.array([one["regret"] for one in info] if type(info) is list else info["regret"]),
            )
    assert np.all(regret <= agent.regret_bound)
    return "covers"


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((kind, name) for kind in ("single", "sync") for name in standard(wrappers)),
        *(("vector", name) for name in standard(wrappers.vector)),
    ],
)
def test_every_standard_wrapper(kind, name):
    verdicts = []
    for problem in ("Sphere", "RandomActions", "BlockContextual"):
        for arguments in ARGUMENTS.get(name, [()]):

            def wrap(env, module=wrappers.vector if kind == "vector" else wrappers, arguments=arguments):
                return getattr(module, name)(env, *arguments)

            try:
                with warnings.catch_warnings(action="ignore"):
                    if kind == "sync":
                        env = small(problem, 2, vectorization_mode="sync", wrappers=[wrap])
                    else:
                        env = wrap(small(problem, 2 if kind == "vector" else None))
            except (AssertionError, TypeError, ValueError):
                continue  # Gymnasium does not allow this wrapper on these spaces.
            verdicts.append(verdict(env))
    assert verdicts
    assert set(verdicts) == {"covers"} or name not in TRUSTED.split()


class Doubled(gym.RewardWrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env):
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reward(self, reward):
        return 2 * reward


class Reversed(gym.ActionWrapper):
    def action(self, action):
        return self.action_space.n - 1 - action


def test_a_wrapper_of_ones_own_is_doubted_until_someone_vouches_for_it():
    env = Doubled(small("Sphere"))
    with pytest.warns(BoundVoidWarning, match="Doubled may change") as caught:
        assert make("OFUL", env).bound_void
    assert caught[0].filename == __file__
    assert not make("OFUL", env, noise_std=2, theta_bound=20).bound_void
    env.noise_std, env.theta_bound = 2, 20
    assert make("OFUL", env).settings.theta_bound == 20
    assert not make("OFUL", gym.Wrapper(small("Sphere"))).bound_void


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_wrappers_inside_a_vector_environment_are_seen(mode):
    with closing(small("RandomActions", 2, vectorization_mode=mode, wrappers=[Reversed])) as env:  # noqa: SIM117
        with pytest.raises(ValueError, match="Reversed changes the action"):
            make("OFUL", env)


class Spaces(gym.Env):
    def __init__(self, observations, actions):
        self.observation_space, self.action_space = Box(-1, 1, observations), actions


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_flattened_action_sets_inside_a_vector_environment(mode):
    spec = EnvSpec("Sets-v0", lambda: Spaces((20, 5), Discrete(20)))
    with closing(gym.make_vec(spec, 2, mode, wrappers=[wrappers.FlattenObservation])) as env:
        settings = make("OFUL", env).settings
    assert (settings.dim, settings.blocks) == (5, None)


@pytest.mark.parametrize(
    ("env", "message"),
    [
        (wrappers.RescaleAction(small("Sphere"), np.float32(0), np.float32(1)), "RescaleAction changes the action"),
        (Spaces((1,), Box(10, 50, (3,))), "must hold every float from -1 to 1"),
        (gym.make("Pendulum-v1"), "unit sphere, whose observation is its radius"),
        (Spaces((1, 4), Discrete(3)), r"3 actions and its shape is \(1, 4\)"),
        (Spaces((6, 4), Discrete(3)), r"3 actions and its shape is \(6, 4\)"),
        (wrappers.TimeAwareObservation(small("RandomActions")), "neither 7 actions"),
    ],
)
def test_refused_at_once(env, message):
    with pytest.raises(ValueError, match=message):
        make("OFUL", env)


def outcome(spec):
    results = evaluate(spec, ["Greedy"], runs=8, horizon=60)
    return results.summary()["bound_kind"].item(), results.regret["Greedy"]


def test_evaluate_runs_the_wrappers_of_a_spec():
    kind, plain = outcome(small("Sphere").spec)
    counted = outcome(wrappers.RecordEpisodeStatistics(small("Sphere")).spec)
    assert kind == counted[0] == "guarantee"
    np.testing.assert_array_equal(counted[1], plain)
    kind, negated = outcome(wrappers.TransformReward(small("Sphere"), np.negative).spec)
    assert kind == "diagnostic"
    assert negated[:, -1].mean() > 2 * plain[:, -1].mean()
    with pytest.raises(ValueError, match="StickyAction changes the action"):
        outcome(wrappers.StickyAction(small("Sphere"), 0.5).spec)


class Costly(SphereEnv):
    def step(self, action):
        *rest, info = super().step(action)
        return *rest, info | {"regret": 1000.0}


def test_evaluate_sees_through_subclasses_and_functions():
    with pytest.warns(BoundVoidWarning):
        kind, regret = outcome(EnvSpec("Costly-v0", Costly))
    assert (kind, regret[0, -1]) == ("void", 60_000)
    assert (
        outcome(EnvSpec("Wine-v0", lambda: gym.make("LinearBandit-Classification-v0", data="wine")))[0] == "diagnostic"
    )
    short = EnvSpec("Short-v0", lambda: wrappers.TimeLimit(SphereEnv(**SMALL["Sphere"], theta_norm=0.01), 20))
    with pytest.warns(BoundVoidWarning, match="θ. changed"):
        assert outcome(short)[0] == "void"
