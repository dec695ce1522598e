"""What must hold for every id."""

import copy
import inspect
import pickle
import pydoc
import re
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from support.loops import BareReset

IDS = [env_id for env_id in gym.registry if env_id.startswith("LinearBandit-")]
every_id = pytest.mark.parametrize("env_id", IDS)
pytestmark = pytest.mark.usefixtures("stand_in_data")


def test_there_are_seventeen_ids():
    assert len(IDS) == 17


@every_id
def test_passes_gymnasiums_checker(env_id):
    check_env(gym.make(env_id).unwrapped)  # Warnings are errors throughout this suite.
    assert gym.envs.registration.EnvSpec.from_json(gym.spec(env_id).to_json()) == gym.spec(env_id)


@pytest.mark.parametrize("name", ["Cardiotocography", "JapaneseVowels", "Segment"])
def test_real_datasets_pass_the_checker(name, real_data):
    check_env(gym.make(f"LinearBandit-{name}-v0").unwrapped, skip_render_check=True)


@every_id
def test_vector_run_i_is_the_single_run_seeded_seed_plus_i(env_id):
    vector = gym.make_vec(env_id, 3, max_episode_steps=70)
    singles = gym.make_vec(env_id, 3, vectorization_mode="sync", wrappers=[BareReset], max_episode_steps=70)
    assert type(vector).__module__.startswith("bandit_envs")
    assert vector.metadata["autoreset_mode"] == singles.metadata["autoreset_mode"]
    assert data_equivalence(vector.reset(seed=5), singles.reset(seed=5), exact=True)
    vector.action_space.seed(0)
    for _ in range(150):  # Past two autoresets.
        actions = vector.action_space.sample()
        assert data_equivalence(vector.step(actions), singles.step(actions), exact=True)


@every_id
def test_what_is_drawn_does_not_depend_on_the_actions(env_id):
    pays_by_lot = any(name in env_id for name in ("Clicks", "Arms", "Traffic"))

    def watch(action_seed):
        env = gym.make(env_id)
        env.action_space.seed(action_seed)
        env.reset(seed=3)
        steps = [env.step(env.action_space.sample()) for _ in range(300)]
        # A click's draw is shared too, but cannot be read off the reward.
        noise = [reward - info["expected_reward"] for _, reward, _, _, info in steps if not pays_by_lot]
        return [step[0] for step in steps], noise, [step[4]["optimal_reward"] for step in steps]

    for first, second in zip(watch(0), watch(1), strict=True):
        np.testing.assert_allclose(first, second, atol=1e-12)


@every_id
def test_step_returns_floats_and_bools(env_id):
    env = gym.make(env_id, max_episode_steps=2)
    env.reset(seed=0)
    for is_last in (False, True):
        _, reward, terminated, truncated, info = env.step(env.action_space.sample())
        assert type(reward) is float
        assert terminated is False
        assert truncated is is_last
        assert info.pop("optimal_action").astype(env.action_space.dtype) in env.action_space
        assert {key: type(value) for key, value in info.items()} == dict.fromkeys(
            ("regret", "expected_reward", "optimal_reward"), np.float64
        )
        assert info["regret"] == pytest.approx(info["optimal_reward"] - info["expected_reward"])


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 2)])
def test_survives_copying_mid_run(env_id, clone, make):
    env = make(env_id)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    twin = clone(env)
    for _ in range(300):
        action = env.action_space.sample()
        assert data_equivalence(env.step(action), twin.step(action), exact=True)


@every_id
def test_a_bad_action_is_refused_and_changes_nothing(env_id):
    env, twin = gym.make(env_id), gym.make(env_id)
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.step(env.action_space.sample())
    env.reset(seed=0), twin.reset(seed=0)
    shape = env.action_space.shape
    for bad in (np.full(shape, np.nan), np.zeros((2, *shape), int), -1, 1000, 0.5, "0", None, True):
        with pytest.raises(ValueError, match="action must"):
            env.step(bad)
    action = env.action_space.sample()
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize("env_id", ["LinearBandit-Sphere-v0", "LinearBandit-Segment-v0"])
def test_the_picture_shows_the_action_played(env_id):
    frames = []
    for action_seed in (0, 0, 1):
        env = gym.make(env_id, render_mode="rgb_array")
        env.reset(seed=0), env.action_space.seed(action_seed)
        env.step(env.action_space.sample())
        frames.append(env.render())
    assert (frames[0].shape, frames[0].dtype) == ((480, 640, 3), np.uint8)
    assert np.array_equal(frames[0], frames[1])
    assert not np.array_equal(frames[0], frames[2])


def test_the_prefixed_id_needs_no_import_and_loads_nothing_heavy():
    code = """
import sys, gymnasium
gymnasium.make("bandit_envs:LinearBandit-Sphere-v0").reset()
print(*{"openml", "pandas", "matplotlib", "numba", "bandit_agents"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@every_id
def test_help_shows_every_option_and_no_other_is_taken(env_id):
    cls = next(cls for cls in type(gym.make(env_id).unwrapped).__mro__ if "Args:" in (cls.__doc__ or ""))
    own = inspect.signature(cls).parameters.keys() - {"options"}
    parameters = own | set(cls.takes)
    assert {"prior" if "Clicks" in env_id or "Traffic" in env_id else "noise_std", "render_mode"} < parameters
    assert all(re.search(rf"(?m)^ +([\w, ]+, )?{name}(, [\w, ]+)?: ", cls.__doc__) for name in own)
    assert "takes = (" in pydoc.render_doc(cls, renderer=pydoc.plaintext)
    foreign = "availability" if "Sphere" in env_id else "typo" if "drift" in parameters else "drift"
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{foreign}'"):
        gym.make(env_id, **{foreign: 0.5})
