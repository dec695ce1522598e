"""The field's problems and the ways to break the assumptions, each against its definition."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import bandit_agents as ba

LINEAR = ["RandomActions", "BlockContextual", "PriorMismatch", "FixedActions", "EndOfOptimism"]
SIZES = {"RandomActions": {"dim": 6, "n_actions": 8}, "FixedActions": {"dim": 6, "n_actions": 8}}
FLAWS = [{"noise": "student"}, {"noise": "outliers"}, {"corrupted_rounds": 5}, {"misspecification": 0.5}]


def make(name, **arguments):
    return gym.make(f"LinearBandit-{name}-v0", **SIZES.get(name, {}) | arguments)


def rounds(env, count, seed=0):
    """Random actions: each round's observation, θ*, action, reward and info."""
    (obs, info), generator = env.reset(seed=seed), np.random.default_rng(0)
    for _ in range(count):
        theta = env.unwrapped.theta
        action = generator.choice(np.flatnonzero(info.get("action_mask", np.ones(env.action_space.n))))
        next_obs, reward, _, _, info = env.step(action)
        yield obs, theta, action, reward, info
        obs = next_obs


def noise_of(name, count=100, **arguments):
    env = gym.make_vec(f"LinearBandit-{name}-v0", 200, **SIZES.get(name, {}), **arguments)
    env.reset(seed=0)
    steps = [env.step(np.zeros(env.action_space.shape, env.action_space.dtype)) for _ in range(count)]
    return np.ravel([rewards - info["expected_reward"] for _, rewards, _, _, info in steps])


def test_fixed_actions_stay_for_an_episode_and_no_longer():
    env = gym.make("LinearBandit-FixedActions-v0", noise_std=0)
    played = list(rounds(env, 200))
    first, theta = played[0][:2]
    assert (first.shape, np.linalg.norm(theta)) == ((100, 10), pytest.approx(3))
    np.testing.assert_allclose(np.linalg.norm(first, axis=1), 1)
    for obs, _, action, reward, info in played:
        assert np.array_equal(obs, first)
        assert (reward, info["regret"]) == pytest.approx((first[action] @ theta, max(first @ theta) - reward))
    assert not np.allclose(env.reset()[0], first)


def test_fixed_actions_may_be_given():
    own = np.array([[2.0, 0], [0, -5], [1, 1]])
    env = gym.make("LinearBandit-FixedActions-v0", actions=own, theta=[1, 2], noise_std=0)
    own[0] = 9
    assert env.reset(seed=0)[0].tolist() == [[2, 0], [0, -5], [1, 1]]
    assert [env.step(action)[4]["regret"] for action in range(3)] == [1, 13, 0]
    assert np.array_equal(gym.make("LinearBandit-FixedActions-v0", actions="axes", dim=4).reset()[0], np.eye(4))


@pytest.mark.parametrize(("dim", "epsilon"), [(3, 0.02), (2, 0.3), (5, 0.9)])
def test_end_of_optimism_is_the_papers_set_turned_and_shuffled(dim, epsilon):
    axes = np.eye(dim)
    plain = np.vstack([axes, (1 - epsilon) * axes[0] + 2 * epsilon * axes[1:]])
    env, places, thetas = make("EndOfOptimism", dim=dim, epsilon=epsilon), set(), []
    for seed in range(80):
        ((obs, theta, action, _, info),) = rounds(env, 1, seed)
        np.testing.assert_allclose(np.sort(obs @ theta), np.sort(plain[:, 0]), atol=1e-12)
        np.testing.assert_allclose(np.sort(obs @ obs.T, axis=None), np.sort(plain @ plain.T, axis=None), atol=1e-12)
        assert info["regret"] == pytest.approx(1 - obs[action] @ theta)
        places.add(np.argmax(obs @ theta))
        thetas.append(theta)
    assert len(places) == 2 * dim - 1
    assert np.abs(np.mean(thetas, axis=0)).max() < 0.25
    assert (env.spec.max_episode_steps, np.std(noise_of("EndOfOptimism"))) == (10_000, pytest.approx(0.5, rel=0.02))


@pytest.mark.parametrize("fixed", [False, True])
def test_clicks_are_drawn_from_the_logistic_model(fixed):
    env = make("Clicks", fixed=fixed, offset=-1)
    played, chances = list(rounds(env, 2500)), []
    for obs, theta, action, _, info in played:
        means = expit(obs[:, :10] @ theta[:10] - 1)
        assert (info["expected_reward"], info["optimal_reward"]) == pytest.approx((means[action], means.max()))
        chances.append(means[action])
    obs, theta = played[0][:2]
    np.testing.assert_allclose([*np.linalg.norm(obs[:, :10], axis=1), *obs[:, 10], np.linalg.norm(theta) / 3], 1)
    assert np.array_equal(obs, played[-1][0]) == fixed
    clicks, chances = np.array([one[3] for one in played]), np.array(chances)
    assert set(clicks) == {0, 1}
    for part in (chances < 0.25, chances >= 0.25):
        assert abs((clicks - chances)[part].sum()) < 3 * np.sqrt((chances * (1 - chances))[part].sum())
    assert (env.unwrapped.noise_std, env.unwrapped.theta_bound, env.unwrapped.linear) == (0.5, 1, False)


@pytest.mark.parametrize("dim", [2, 10])
def test_the_actions_of_clicks_are_uniform_on_the_sphere(dim):
    actions = np.vstack([one[0][:, :-1] for one in rounds(make("Clicks", dim=dim), 2500)])
    law = stats.beta((dim - 1) / 2, (dim - 1) / 2, loc=-1, scale=2)  # Of the projection on any unit vector.
    for projections in (actions[:, 0], actions.sum(axis=1) / np.sqrt(dim), np.vecdot(actions[::2], actions[1::2])):
        assert stats.kstest(projections, law.cdf).pvalue > 0.001


def test_the_wheel_pays_its_prize_on_the_rim():
    played = list(rounds(make("Wheel", radius=0.7, observation="context"), 2500))
    arm_of = {(True, True): 1, (True, False): 2, (False, True): 3, (False, False): 4}
    for (x, y, one), _, action, _, info in played:
        means = [1.2, 1, 1, 1, 1]
        if x * x + y * y > 0.49:
            means[arm_of[x > 0, y > 0]] = 50
        assert (one, info["expected_reward"], info["regret"]) == (1, means[action], max(means) - means[action])
    x, y, _ = np.transpose([one[0] for one in played])
    assert stats.kstest(x * x + y * y, "uniform").pvalue > 0.01
    assert stats.kstest(np.arctan2(y, x), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert np.std(noise_of("Wheel")) == pytest.approx(0.01, rel=0.02)


def test_the_wheels_kernel_map_changes_only_what_is_seen():
    mapped = make("Wheel", feature_map="rbf")
    for one, other in zip(rounds(make("Wheel"), 50), rounds(mapped, 50), strict=True):
        assert one[2:] == other[2:]
        assert other[0] in mapped.observation_space
    assert mapped.unwrapped.dim > 100


@pytest.mark.parametrize("name", ["Sphere", "FixedActions", "Wheel"])
def test_heavy_tails_have_their_laws(name):
    assert stats.kstest(noise_of(name, noise="student", noise_std=2) / 2, stats.t(1.5).cdf).pvalue > 0.001
    added = noise_of(name, noise="outliers", noise_std=2) - noise_of(name, noise_std=2)
    outliers = added[np.abs(added) > 1e-9]
    assert stats.binomtest(len(outliers), len(added), 0.02).pvalue > 0.001
    assert stats.kstest(outliers / 100, "norm").pvalue > 0.001


@pytest.mark.parametrize("name", LINEAR)
def test_corruption_negates_the_first_means_and_leaves_regret_alone(name):
    pairs = zip(rounds(make(name), 320), rounds(make(name, corrupted_rounds=300), 320), strict=True)
    for t, ((obs, theta, action, clean, info), (*_, reward, same_info)) in enumerate(pairs):
        assert reward == pytest.approx(clean - 2 * (obs[action] @ theta) * (t < 300))
        assert info == same_info


@pytest.mark.parametrize("name", ["RandomActions", "FixedActions"])
def test_misspecification_is_a_square_along_one_hidden_direction(name):
    played = list(rounds(make(name, dim=3, n_actions=30, misspecification=2.0, noise_std=0), 100))
    rows, added = zip(*((obs[at], reward - obs[at] @ theta) for obs, theta, at, reward, _ in played), strict=True)
    form = np.linalg.lstsq([np.outer(x, x).ravel() for x in rows], np.array(added) / 2 + 1 / 3)[0].reshape(3, 3)
    values, vectors = np.linalg.eigh(form)
    np.testing.assert_allclose(values, [0, 0, 1], atol=1e-9)
    for obs, theta, action, _, info in played:
        means = obs @ theta + 2 * ((obs @ vectors[:, 2]) ** 2 - 1 / 3)
        assert info["regret"] == pytest.approx(means.max() - means[action], abs=1e-9)


@pytest.mark.parametrize("name", ["RandomActions", "BlockContextual", "FixedActions", "Clicks"])
def test_a_sparse_theta_stays_sparse_and_keeps_its_length(name):
    thetas = [one[1] for one in rounds(make(name, sparsity=2, switch_every=5, drift=0.01), 60)]
    assert {np.count_nonzero(theta) for theta in thetas} == {2}
    assert len({tuple(np.flatnonzero(theta)) for theta in thetas}) > 3
    np.testing.assert_allclose(
        np.linalg.norm(thetas[::5], axis=1), 70 if name == "BlockContextual" else 3 + 7 * ("Ran" in name)
    )


@given(
    name=st.sampled_from(LINEAR[:2] + LINEAR[3:4]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "noise": st.sampled_from(["student", "outliers"]),
            "corrupted_rounds": st.integers(0, 40),
            "misspecification": st.floats(0, 3),
            "sparsity": st.integers(1, 6),
            "switch_every": st.integers(1, 20),
            "availability": st.floats(0.2, 1),
        },
    ),
)
def test_options_compose_the_same_in_a_batch_and_leave_the_rounds_alone(name, options):
    single = list(rounds(make(name, **options), 30, seed=6))
    batch = gym.make_vec(f"LinearBandit-{name}-v0", 2, **SIZES.get(name, {}), **options)
    batch.reset(seed=5)
    for (obs, _, action, reward, info), plain in zip(single, rounds(make(name), 30, seed=6), strict=True):
        _, rewards, _, _, infos = batch.step(np.array([batch.unwrapped.action_masks()[0].argmax(), action]))
        assert (rewards[1], infos["regret"][1]) == (reward, info["regret"])
        assert np.array_equal(obs, plain[0])


@pytest.mark.parametrize("flaw", [*FLAWS, {"declared_theta_bound": 0.1}, {"declared_noise_std": 0.1}])
def test_no_bound_is_shown_as_valid_where_an_option_voids_it(flaw, tmp_path):
    for env in (make("FixedActions", **flaw), gym.make_vec("LinearBandit-FixedActions-v0", 2, **flaw)):
        assert np.all(ba.make("OFUL", env).bound_void)
    results = ba.evaluate("fixed-actions", ["OFUL"], runs=2, horizon=20, env_kwargs=flaw, audit=True)
    assert (results.bound_kind("OFUL"), results.audit_holds("OFUL")) == ("diagnostic", False)
    list(rounds(env := ba.RecordLog(make("FixedActions", **flaw)), 20))
    env.log.save(tmp_path / "log.npz")
    assert ba.audit(ba.load_log(tmp_path / "log.npz")).caveat


def test_a_declared_setting_changes_what_agents_are_told_and_nothing_else():
    env = make("FixedActions", declared_noise_std=10, declared_theta_bound=0.1)
    assert [one[3:] for one in rounds(env, 20)] == [one[3:] for one in rounds(make("FixedActions"), 20)]
    told = ba.make("OFUL", env).settings
    assert (told.noise_std, told.theta_bound) == (10, 0.1)
    assert not ba.make("OFUL", env, noise_std=1, theta_bound=3).bound_void
    assert not ba.make("OFUL", make("FixedActions", declared_noise_std=10, sparsity=2)).bound_void


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("FixedActions", {"noise": "cauchy"}, "unknown noise 'cauchy'"),
        ("FixedActions", {"sparsity": 7}, "sparsity must"),
        ("FixedActions", {"sparsity": 1, "theta": [1] * 6}, "theta or sparsity"),
        ("FixedActions", {"corrupted_rounds": -1}, "corrupted_rounds must"),
        ("FixedActions", {"misspecification": np.nan}, "misspecification must"),
        ("FixedActions", {"actions": [1, 2]}, "actions must be a matrix"),
        ("FixedActions", {"actions": np.eye(3)}, r"actions has shape \(3, 3\)"),
        ("FixedActions", {"actions": "axis"}, "axes"),
        ("EndOfOptimism", {"dim": 1}, "dim must"),
        ("EndOfOptimism", {"epsilon": 0}, "epsilon must"),
        ("Clicks", {"offset": np.inf}, "offset must"),
        ("Wheel", {"radius": 2}, "radius must"),
    ],
)
def test_bad_arguments_are_named(name, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        make(name, **arguments)


@pytest.mark.parametrize("name", ["FixedActions", "EndOfOptimism", "Clicks", "Wheel"])
def test_regret_is_against_the_best_action_on_offer(name):
    pairs = zip(rounds(make(name, availability=0.3), 200), rounds(make(name), 200), strict=True)
    gaps = [whole[4]["optimal_reward"] - masked[4]["optimal_reward"] for masked, whole in pairs]
    assert min(gaps) == 0 < max(gaps)
    assert all(one[4]["regret"] == 0 for one in rounds(make(name, availability=1e-9), 20))


def steps(env, count, action=0, seed=0):
    env.reset(seed=seed)
    outcomes = [env.step(action) for _ in range(count)]
    return pd.DataFrame([{"reward": reward, **info} for _, reward, _, _, info in outcomes])


def test_seasons_move_every_reward_and_no_regret():
    plain, moved = (steps(gym.make("LinearBandit-FixedActions-v0", seasons=height), 600) for height in (0, 2))
    level = 2 * np.sin(2 * np.pi * np.arange(600) / 500)
    for column in ("reward", "expected_reward", "optimal_reward"):
        np.testing.assert_allclose(moved[column] - plain[column], level, atol=1e-12)
    assert moved["regret"].equals(plain["regret"])


def test_an_intercept_adds_a_one_to_the_same_actions():
    plain, extended = (gym.make("LinearBandit-FixedActions-v0", intercept=flag) for flag in (False, True))
    np.testing.assert_array_equal(extended.reset(seed=0)[0], np.column_stack([plain.reset(seed=0)[0], np.ones(100)]))
    np.testing.assert_array_equal(extended.unwrapped.theta, [*plain.unwrapped.theta, 0])


def test_each_reset_draws_a_scale_for_the_rewards_alone():
    plain, scaled = (gym.make("LinearBandit-FixedActions-v0", reward_scale=pair) for pair in (None, (0.01, 1)))
    factors = []
    for seed in range(60):
        before, after = steps(plain, 3, seed=seed), steps(scaled, 3, seed=seed)
        ratios = after["reward"] / before["reward"]
        assert ratios.tolist() == pytest.approx([ratios[0]] * 3)
        assert after["regret"].equals(before["regret"])
        factors.append(ratios[0])
    assert stats.kstest(np.log10(factors), stats.uniform(-2, 2).cdf).pvalue > 0.01


def test_the_worst_arm_comes_back_and_nothing_else_changes():
    env = gym.make("LinearBandit-FixedActions-v0", actions="axes", comeback_at=5)
    env.reset(seed=0)
    before = env.unwrapped.theta
    regrets = steps(env, 9, action=int(before.argmin()))["regret"]
    assert regrets.tolist() == pytest.approx([np.ptp(before)] * 5 + [0] * 4)
    assert np.flatnonzero(env.unwrapped.theta != before).tolist() == [before.argmin()]


def test_a_shuffled_example_3_has_its_best_action_at_every_index():
    env = gym.make("LinearBandit-PriorMismatch-v0", shuffle=True)
    assert {int(np.argmax(env.reset(seed=seed)[0] @ env.unwrapped.theta)) for seed in range(20)} == {0, 1, 2}


def test_a_table_is_clicked_at_its_two_rates():
    played = steps(gym.make("LinearBandit-Classification-v0", data="wine", clicks=(0.1, 0.6)).unwrapped, 3000)
    assert set(played["reward"]) == {0, 1}
    assert played.groupby("regret")["reward"].mean().to_dict() == pytest.approx({0: 0.6, 0.5: 0.1}, abs=0.04)


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("Classification", {"clicks": (0.2, 0.05)}, "clicks must be two numbers from 0 to 1, the smaller first"),
        ("Classification", {"clicks": 0.2}, r"clicks must have shape \(2,\)"),
        ("Classification", {"clicks": (0, 1), "noise_std": 1}, "clicks or noise_std, not both"),
        ("FixedActions", {"comeback_at": 5}, "arms that share nothing"),
        ("FixedActions", {"reward_scale": (0, 1)}, "reward_scale must be two numbers"),
        ("FixedActions", {"seasons": -1}, "seasons must be a number"),
    ],
)
def test_bad_options_of_the_newer_problems_are_named(name, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(f"LinearBandit-{name}-v0", **arguments)
