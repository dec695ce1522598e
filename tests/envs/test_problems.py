import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from support.loops import SMALL, small


def make(name, **arguments):
    return gym.make(f"LinearBandit-{name}-v0", **arguments)


@pytest.mark.parametrize(
    ("name", "shape", "norm", "horizon", "blocks"),
    [
        ("Sphere", (1,), 10, 2500, None),
        ("RandomActions", (100, 50), 10, 2500, None),
        ("BlockContextual", (10, 50), 70, 2500, 10),
    ],
)
def test_defaults_are_the_papers(name, shape, norm, horizon, blocks):
    env = make(name)
    assert env.reset(seed=0)[0].shape == shape
    inner, first = env.unwrapped, env.unwrapped.theta
    assert (inner.theta_bound, inner.noise_std, inner.blocks, env.spec.max_episode_steps) == (norm, 1, blocks, horizon)
    assert np.linalg.norm(first) == pytest.approx(norm)
    env.reset()
    assert not np.allclose(first, inner.theta)


@pytest.mark.parametrize("name", ["RandomActions", "BlockContextual", "PriorMismatch"])
@pytest.mark.parametrize("as_type", [int, np.int64, np.array, np.uint8])
def test_the_reward_is_the_observed_row_times_theta(name, as_type):
    env = small(name, noise_std=0)
    obs, _ = env.reset(seed=0)
    for action in (0, 1, 2):
        means = obs @ env.unwrapped.theta
        obs, reward, _, _, info = env.step(as_type(action))
        assert (reward, info["regret"]) == pytest.approx((means[action], means.max() - means[action]))


def test_noise_has_the_declared_spread():
    env = small("Sphere", num_envs=200, noise_std=3)
    env.reset(seed=0)
    rewards = [env.step(np.zeros((200, 4)))[1] for _ in range(50)]
    assert (np.mean(rewards), np.std(rewards)) == pytest.approx((0, 3), abs=0.1)


@pytest.mark.parametrize(("action", "reward"), [([1, 0], 3), ([0.01, 0], 3), ([30, 40], 5), ([0, 0], 0), ([0, -1], -4)])
def test_the_sphere_normalises_and_zero_plays_nothing(action, reward):
    env = make("Sphere", theta=[3, 4], noise_std=0)
    env.reset(seed=0)
    _, got, _, _, info = env.step(np.array(action, np.float32))
    assert (got, info["regret"], env.unwrapped.theta_bound) == pytest.approx((reward, 5 - reward, 5))


def test_prior_mismatch_actions_and_a_true_bound():
    obs, _ = make("PriorMismatch", block_dim=2, action_scale=1).reset(seed=0)
    assert obs.tolist() == [[-1, -1, 0, 0, 0, 0], [-1, -1, 1, 1, 1, 1], [0] * 6]
    env = gym.make_vec("LinearBandit-PriorMismatch-v0", 1000)
    env.reset(seed=0)
    assert 54 < np.linalg.norm(env.theta, axis=1).max() < env.theta_bound < 67


def test_the_authors_scales():
    np.testing.assert_allclose(np.linalg.norm(make("RandomActions", action_norm=7).reset()[0], axis=1), 7)
    np.testing.assert_allclose(np.linalg.norm(make("BlockContextual", unit_context=True).reset()[0], axis=1), 1)


def test_the_matrix_is_the_context_once_a_block():
    matrix, context = (small("BlockContextual", observation=kind).reset(seed=0)[0] for kind in ("matrix", "context"))
    np.testing.assert_array_equal(matrix, np.kron(np.eye(4), context))


@pytest.mark.parametrize("name", SMALL)
def test_changing_an_observation_or_theta_does_not_change_the_problem(name):
    env, twin = small(name), small(name)
    obs, _ = env.reset(seed=0)
    twin.reset(seed=0)
    obs[:] = env.unwrapped.theta[:] = 0
    action = env.action_space.sample()
    for _ in range(20):
        assert env.step(action)[1] == twin.step(action)[1]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Sphere", {"dim": 0}),
        ("Sphere", {"dim": 2.5}),
        ("Sphere", {"noise_std": -1}),
        ("Sphere", {"theta_norm": float("nan")}),
        ("Sphere", {"theta": [1, 2], "dim": 3}),
        ("Sphere", {"theta": [1, np.inf]}),
        ("RandomActions", {"n_actions": 0}),
        ("RandomActions", {"action_norm": 0}),
        ("BlockContextual", {"observation": "dict"}),
        ("BlockContextual", {"unit_context": "no"}),
        ("PriorMismatch", {"action_scale": -1}),
        ("Classification", {"intercept": 2}),
    ],
)
def test_an_impossible_argument_is_named(name, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        make(name, **arguments)


def test_a_huge_matrix_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match="observation='context'"):
        make("BlockContextual", n_actions=10_000)
    assert make("BlockContextual", n_actions=10_000, observation="context").reset()[0].shape == (5,)


def test_a_dataset_shows_every_row_then_reshuffles():
    features, labels = np.arange(12.0)[:, None], np.arange(12) % 3
    env = make("Classification", data=(features, labels), observation="context", noise_std=0)
    obs, rows = env.reset(seed=0)[0], []
    for _ in range(24):
        rows.append(round(obs[0] * features.std() + features.mean()))
        assert obs[1] == 1
        obs, reward, _, _, info = env.step(1)
        assert (reward, info["regret"]) == ((1, 0) if labels[rows[-1]] == 1 else (0, 1))
    assert sorted(rows[:12]) == sorted(rows[12:]) == list(range(12))
    assert rows[:12] != rows[12:]


def test_the_default_rule_looks_at_no_label():
    features = np.random.default_rng(0).normal(size=(90, 4))
    declared = {
        (inner.noise_std, inner.theta_bound, inner.dim)
        for labels in (np.arange(90) % 3, (features[:, 0] * 2).round().clip(-1, 1))
        for inner in [make("Classification", data=(features, labels)).unwrapped]
    }
    assert declared == {(0.35, 0.35 * 10**0.5, 15)}


@pytest.mark.parametrize(
    ("name", "shape"), [("Segment", (7, 133)), ("JapaneseVowels", (9, 126)), ("Cardiotocography", (10, 350))]
)
def test_the_papers_datasets_keep_the_papers_settings(real_data, name, shape):
    inner = make(name).unwrapped
    assert (inner.observation_space.shape, inner.noise_std, inner.theta_bound, inner.theta) == (shape, 0.2, 5, None)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_gymnasiums_vector_environments_and_wrappers(mode):
    stack = [wrappers.FlattenObservation, wrappers.RecordEpisodeStatistics, wrappers.NormalizeReward]
    env = gym.make_vec("bandit_envs:LinearBandit-BlockContextual-v0", 2, mode, wrappers=stack, max_episode_steps=3)
    try:
        assert env.reset(seed=0)[0].shape == (2, 500)
        infos = [env.step(np.array([0, 1]))[4] for _ in range(3)]
    finally:
        env.close()
    assert infos[0]["regret"].dtype == np.float64
    assert infos[2]["episode"]["l"].tolist() == [3, 3]


def test_vector_wrappers_on_the_native_environment():
    env = wrappers.vector.RecordEpisodeStatistics(small("Sphere", num_envs=2, max_episode_steps=3))
    env = wrappers.vector.DictInfoToList(wrappers.vector.ClipAction(env))
    env.reset(seed=[1, 7])
    steps = [env.step(np.full((2, 4), 5.0)) for _ in range(4)]
    assert steps[2][4][1]["episode"]["r"] == pytest.approx(sum(step[1][1] for step in steps[:3]))
    assert (steps[3][1].tolist(), steps[3][4]) == ([0, 0], [{}, {}])  # The autoreset step.
