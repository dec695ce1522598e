"""Real TorchRL, on a single and on a native vector environment."""

import gymnasium as gym
import numpy as np
import pytest
from support.loops import small

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def wrapped(env, with_spec=True):
    pytest.importorskip("torchrl")
    import torch
    from torchrl.data import Composite, Unbounded
    from torchrl.envs import DoubleToFloat, GymWrapper, TransformedEnv, default_info_dict_reader

    env = GymWrapper(env, categorical_action_encoding=True)
    spec = Composite(regret=Unbounded(env.batch_size, dtype=torch.float64), shape=env.batch_size)
    env.set_info_dict_reader(default_info_dict_reader(["regret"], spec if with_spec else None))
    return TransformedEnv(env, DoubleToFloat(), auto_unwrap=True)


@pytest.mark.parametrize("mode", [None, "SameStep", "Disabled"])
@pytest.mark.slow
def test_regret_is_read_through_it(mode):
    theta = np.arange(5.0)
    arguments = {} if mode is None else {"num_envs": 3, "autoreset_mode": mode}
    env = wrapped(small("RandomActions", theta=theta, max_episode_steps=8, **arguments), with_spec=bool(mode))
    env.set_seed(0)
    rollout = env.rollout(20, break_when_any_done=False)
    payoffs, actions = rollout["observation"].numpy() @ theta, rollout["action"].numpy()
    expected = payoffs.max(axis=-1) - np.take_along_axis(payoffs, actions[..., None], axis=-1)[..., 0]
    is_last = rollout["next", "truncated"].numpy()[..., 0]
    assert is_last.sum() == 2 * (3 if mode else 1)
    counted = ~is_last if mode == "SameStep" else np.ones_like(is_last)  # There the last is under `final_info`.
    np.testing.assert_allclose(
        rollout["next", "regret"].numpy().reshape(expected.shape)[counted], expected[counted], atol=1e-4
    )


def test_its_own_checker_on_the_sphere():
    env = wrapped(gym.make("LinearBandit-Sphere-v0"))
    env.check_env_specs()
    assert (env.rollout(5)["next", "regret"] > 0).all()
