"""The native vector environment follows Gymnasium's conventions."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from support.loops import BareReset, small


@pytest.mark.parametrize("env_id", ["CartPole-v1", "LinearBandit-RandomActions-v0"])
def test_seeding_is_as_cartpoles(env_id):
    env = gym.make_vec(env_id, 3, "vector_entry_point")
    env.reset(seed=5)
    assert env.np_random_seed == 5
    episodes = []
    for _ in range(2):
        env.np_random = np.random.default_rng(1)
        episodes.append(np.array([env.reset()[0], env.reset()[0]]))
    assert env.np_random_seed == -1
    np.testing.assert_array_equal(*episodes)
    assert len({row.tobytes() for episode in episodes[0] for row in episode}) == 6


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_autoreset_mode_matches_gymnasiums_own(mode):
    native = small("RandomActions", 2, max_episode_steps=3, autoreset_mode=mode)
    sync = small(
        "RandomActions",
        2,
        max_episode_steps=3,
        vectorization_mode="sync",
        wrappers=[BareReset],
        vector_kwargs={"autoreset_mode": mode},
    )
    assert native.autoreset_mode == native.metadata["autoreset_mode"] == mode
    native.reset(seed=[4, 9]), sync.reset(seed=[4, 9])
    for _ in range(8):
        ours, theirs = native.step(np.array([0, 1])), sync.step(np.array([0, 1]))
        assert data_equivalence(ours, theirs, exact=True)
        if mode == AutoresetMode.DISABLED and ours[3].all():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(np.array([0, 1]))
            assert data_equivalence(*(env.reset(options={"reset_mask": ours[3]}) for env in (native, sync)))


def test_too_many_runs_are_refused():
    with pytest.raises(ValueError, match="Lower num_envs"):
        small("Sphere", 10**12)
