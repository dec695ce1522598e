"""Priors, tasks that are set at a reset, and the two problems that are made for them."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats
from scipy.special import expit, logit
from support.loops import BareReset

DRAWING = {
    "Arms": {"n_actions": 4, "rewards": "normal"},
    "Traffic": {"n_actions": 2, "columns": 1},
    "Sphere": {"dim": 4},
    "RandomActions": {"dim": 4},
    "FixedActions": {"dim": 4, "intercept": True},
    "BlockContextual": {"n_actions": 2, "context_dim": 2},
    "Clicks": {"dim": 4},
}


def make(name, num_envs=None, **arguments):
    env_id = f"LinearBandit-{name}-v0"
    return gym.make(env_id, **arguments) if num_envs is None else gym.make_vec(env_id, num_envs, **arguments)


def rewards_of(envs, action, rounds):
    steps = [envs.step(np.full(envs.num_envs, action)) for _ in range(rounds)]
    return np.array([step[1] for step in steps]), np.array([step[4]["expected_reward"] for step in steps])


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (("uniform", -1, 3), stats.uniform(-1, 4)),
        (["beta", 1, 8], stats.beta(1, 8)),
        (("normal", 2, 0.7), stats.norm(2, 0.7)),
        (lambda generator: generator.exponential(size=4), stats.expon),
    ],
)
@pytest.mark.parametrize("name", DRAWING)
def test_every_problem_that_draws_theta_takes_a_prior(name, prior, law):
    envs = make(name, 100, prior=prior, **DRAWING[name])
    envs.reset(seed=0)
    assert stats.kstest(envs.theta[:, :4].ravel(), law.cdf).pvalue > 0.001
    if envs.linear:
        kind, mean, sd = envs.declared_prior
        assert np.linalg.norm(envs.theta, axis=1).max() < envs.theta_bound
        assert kind == "normal"
        assert (np.ravel(mean)[0], np.ravel(sd)[0]) == pytest.approx((law.mean(), law.std()), rel=0.15)


@pytest.mark.parametrize("name", DRAWING)
def test_a_reset_sets_its_own_episodes_task_and_changes_no_other_draw(name):
    envs, twin = (make(name, 3, **DRAWING[name]) for _ in range(2))
    thetas = np.arange(12.0).reshape(3, 4) / 12
    assert np.array_equal(envs.reset(seed=0, options={"theta": thetas})[0], twin.reset(seed=0)[0])
    assert np.array_equal(envs.theta[:, :4], thetas)
    single = make(name, **DRAWING[name])
    single.reset(seed=1, options={"theta": envs.theta[1]})
    action = np.ones(envs.action_space.shape, envs.action_space.dtype)
    assert envs.step(action)[1][1] == single.step(action[1])[1]
    twin.step(action)
    envs.reset(), twin.reset()
    assert np.array_equal(envs.theta, twin.theta)


@pytest.mark.parametrize("num_envs", [None, 2])
def test_a_bad_task_is_refused_and_changes_nothing(num_envs):
    env, twin = (make("Arms", num_envs, n_actions=2) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    for theta in ([0.5], [0.5, 2], [0.5, np.nan], "high", 0.5, np.zeros((3, 2)), np.zeros((1, 2, 2))):
        with pytest.raises(ValueError, match="theta must"):
            env.reset(seed=5, options={"theta": theta})
    action = env.action_space.sample()
    assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)
    with pytest.warns(UserWarning, match="ignores the option 'thetas'"):
        env.reset(options={"thetas": [0, 1]})
    with pytest.raises(ValueError, match="draws no θ"):
        make("Wheel", num_envs).reset(options={"theta": [1]})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": "beta"}, "prior must be"),
        ({"prior": ("gamma", 1, 1)}, "unknown kind of prior"),
        ({"prior": ("beta", 0, 1)}, "above 0"),
        ({"prior": ("uniform", 1, 0)}, "below high"),
        ({"prior": ("uniform", 0, 2)}, "rates between 0 and 1"),
        ({"prior": ("normal", 0, 1)}, "rates between 0 and 1"),
        ({"prior": ("beta", [1, 2], 1)}, "one number, or 10 numbers"),
        ({"theta": [0.5, 1.5]}, "rates between 0 and 1"),
        ({"drift": 0.1}, "drift needs rewards='normal'"),
        ({"noise_std": 1}, "noise_std needs rewards='normal'"),
        ({"rewards": "normal", "noise_std": [1, 2]}, "each of the 10 arms"),
    ],
)
def test_bad_arms_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        make("Arms", **arguments)


def test_a_prior_that_fails_once_leaves_the_environment_usable():
    answers = [[0.1, 0.9], [0.1, 9], [0.1], [0.3, 0.4]]
    env = make("Arms", n_actions=2, prior=lambda generator: answers.pop(0))
    env.reset(seed=0)
    for _ in range(2):
        with pytest.raises(ValueError, match="the θ\\* that the prior gives"):
            env.reset()
        assert env.step(0)[4]["expected_reward"] == 0.1
    env.reset()
    assert env.unwrapped.theta.tolist() == [0.3, 0.4]


def test_arms_pay_as_they_say():
    envs = make("Arms", 500, theta=[0.2, 0.9])
    envs.reset(seed=0)
    rewards, _ = rewards_of(envs, 0, 40)
    assert (set(rewards.ravel()), rewards.mean()) == ({0, 1}, pytest.approx(0.2, abs=0.01))
    assert (envs.noise_std, envs.theta_bound, envs.declared_prior) == (0.5, 2**0.5, ("beta", 1, 1))
    envs = make("Arms", 500, theta=[1, 2], rewards="normal", noise_std=[0.1, 3])
    envs.reset(seed=0)
    assert [rewards_of(envs, arm, 40)[0].std() for arm in (0, 1)] == pytest.approx([0.1, 3], rel=0.03)
    assert envs.noise_std == 3


@pytest.mark.parametrize(
    "options", [{}, {"availability": 0.5, "switch_every": 2}, {"rewards": "normal", "noise": "student", "sparsity": 2}]
)
def test_arms_draw_anew_in_each_episode_and_alike_in_any_batch(options):
    """It runs past the ends of the tasks and the noise that are drawn ahead."""
    arguments = {"n_actions": 40, "max_episode_steps": 7, **options}
    envs, singles = (
        make("Arms", 3, **arguments),
        make("Arms", 3, vectorization_mode="sync", wrappers=[BareReset], **arguments),
    )
    _, info = envs.reset(seed=0)
    singles.reset(seed=0)
    tasks = set()
    for _ in range(320):
        actions = info["action_mask"].argmax(axis=1) if "action_mask" in info else np.zeros(3, int)
        *_, info = step = envs.step(actions)
        assert data_equivalence(step, singles.step(actions), exact=True)
        tasks |= set(map(bytes, envs.theta))
    assert len(tasks) >= 3 * 41


@pytest.mark.parametrize("amounts", [False, True])
def test_traffic_follows_its_formula(amounts):
    envs = make("Traffic", 400, columns=6, base_rate=0.2, amounts=amounts, observation="context")
    contexts, _ = envs.reset(seed=0)
    weights = envs.theta[:, :28].reshape(400, 4, 7)
    means = expit(logit(0.2) + np.vecdot(weights, contexts[:, None])) * (np.exp(envs.theta[:, 28:]) if amounts else 1)
    info = envs.step(np.ones(400, int))[4]
    assert info["expected_reward"] == pytest.approx(means[:, 1])
    assert np.array_equal(info["optimal_action"], means.argmax(axis=1))

    slopes = np.sqrt(6) * weights[..., :-1]
    assert (slopes.std(), slopes.std(axis=1, ddof=1).mean()) == pytest.approx((0.5, 0.3), abs=0.03)
    assert weights[..., -1].std() == pytest.approx(0.2, abs=0.02)
    seen = np.concatenate([envs.step(np.ones(400, int))[0] for _ in range(20)])[:, :-1]
    assert (seen.mean(axis=0), seen.std(axis=0)) == (pytest.approx([0] * 6, abs=0.05), pytest.approx([1] * 6, abs=0.05))
    assert [len(set(column)) == 2 for column in seen.T] == [False] * 4 + [True] * 2

    rewards, expected = rewards_of(envs, 1, 300)
    assert rewards.mean() == pytest.approx(expected.mean(), rel=0.04)
    assert np.log(rewards[rewards > 0]).std() == pytest.approx(1.21 * amounts, abs=0.03)
    assert bool(envs.flaw) == amounts


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Arms", {"rewards": "normal", "noise_std": np.arange(10), "availability": 1.0}),
        ("Traffic", {"amounts": True, "drift": 0.1}),
        ("FixedActions", {"actions": "normal", "prior": ("normal", np.zeros(10), 0.7)}),
    ],
)
def test_options_pass_the_checker_and_their_spec_is_json(name, arguments):
    env = make(name, **arguments)
    check_env(env.unwrapped, skip_render_check=name != "Traffic")
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence((env.reset(seed=0), env.step(1)), (twin.reset(seed=0), twin.step(1)), exact=True)


def test_the_optimal_action_is_the_best_allowed_one_of_the_round_just_played():
    env = make("RandomActions", dim=3, n_actions=5, availability=0.5)
    actions, info = env.reset(seed=0)
    assert (info["optimal_action"], info["regret"]) == (-1, 0)
    for _ in range(30):
        best = np.where(info["action_mask"], actions @ env.unwrapped.theta, -np.inf).argmax()
        keys = info.keys()
        actions, *_, info = env.step(info["action_mask"].argmax())
        assert (info["optimal_action"], info.keys()) == (best, keys)


def test_a_pickle_of_a_still_problem_holds_its_round_once():
    env = make("FixedActions")
    env.reset(seed=0)
    assert len(pickle.dumps(env)) < 100_000
