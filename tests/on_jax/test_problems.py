"""The problems in JAX, held to their NumPy forms."""

import subprocess
import sys

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bandit_agents.jax
from bandit_common.tracing import quick
from bandit_envs import SyntheticEnv
from bandit_envs.jax import make
from bandit_envs.registration import PROBLEMS

KEY = jax.random.key(0)
RUNS, ROUNDS, EPISODE = 400, 10, 5
SMALL = {"dim": 3, "n_actions": 4}


class Corners(SyntheticEnv):
    def __init__(self, **options):
        super().__init__(3, theta_norm=1.0, **options)
        self.observation_space = gym.spaces.Box(-9, 9, (4, 3), np.float64)
        self.action_space = gym.spaces.Discrete(4)

    def draw_rounds(self, generator):
        signs = generator.choice([-1.0, 1.0], (2, 4, 3), p=[0.2, 0.8])
        return signs * generator.uniform(1, 2, (2, 1, 1)) + generator.normal([0, 1, 2], 0.1) + generator.integers(2)


class Curved(Corners):
    def payoffs(self, theta, rounds):
        return np.tanh(super().payoffs(theta, rounds))


class Gamma(Corners):
    def draw_rounds(self, generator):
        return generator.gamma(1, 1, (2, 4, 3))


@pytest.fixture(autouse=True)
def own_problems(monkeypatch):
    for kind in (Corners, Curved, Gamma):
        env_id = f"LinearBandit-{kind.__name__}-v0"
        monkeypatch.setitem(gym.registry, env_id, gym.envs.registration.EnvSpec(env_id, kind))


def on_jax(env_id, arguments):
    """What the last allowed action meets in each round of two episodes, with the axes (rounds, runs)."""
    env, params = make(env_id, **arguments)
    space = env.action_space(params)

    def step(carried, key):
        obs, state = carried
        mask = jnp.ones(space.shape or space.n, bool) if state.action_mask is None else state.action_mask
        action = jnp.ones(space.shape) if space.shape else space.n - 1 - mask[::-1].argmax()
        *carried, reward, done, info = env.step(key, state, action, params)
        return tuple(carried), (obs, reward, info["regret"], info["optimal_reward"], done)

    def run(keys):
        return jax.lax.scan(step, env.reset(keys[0], params), keys[1:])[1]

    return jax.device_get(jax.jit(jax.vmap(run, out_axes=1))(jax.random.split(KEY, (RUNS, ROUNDS + 1))))


def on_numpy(env_id, arguments):
    is_native = gym.spec(env_id).vector_entry_point
    mode = {"autoreset_mode": "SameStep"}
    envs = gym.make_vec(env_id, RUNS, **arguments, **(mode if is_native else {"vector_kwargs": mode}))
    (obs, info), rows, space = envs.reset(seed=0), [], envs.single_action_space
    for _ in range(ROUNDS):
        mask = info.get("action_mask", np.ones((RUNS, *(space.shape or [space.n]))))
        seen, (obs, reward, _, done, info) = (
            obs,
            envs.step(mask if space.shape else space.n - 1 - mask[:, ::-1].argmax(1)),
        )
        rows.append((seen, reward, *map(info.get("final_info", info).get, ("regret", "optimal_reward")), done))
    return map(np.array, zip(*rows, strict=True))


CASES = [(name, SMALL if name.endswith("Actions") else {}) for name in PROBLEMS] + [
    ("Arms", {"prior": ("beta", 1, 5), "availability": 0.3, "switch_every": 2}),
    ("Arms", {"prior": lambda generator: generator.permutation([0.1, 0.2, 0.9]), "n_actions": 3}),
    ("Arms", {"rewards": "normal", "theta": [0, 1, 5], "noise_std": [1, 2, 9], "shuffle": True}),
    ("RandomActions", SMALL | {"noise": "student", "drift": 3, "sparsity": 2, "corrupted_rounds": 2}),
    ("RandomActions", SMALL | {"noise": "outliers", "misspecification": 30, "seasons": 99, "reward_scale": (1, 9)}),
    ("FixedActions", {"dim": 3, "actions": "axes", "comeback_at": 2}),
    ("RandomActions", SMALL | {"rewards": "logistic", "availability": 0.5, "prior": ("normal", 1, 1)}),
    ("Sphere", {"rewards": "logistic", "theta_norm": 2}),
    ("Traffic", {"amounts": True, "base_rate": 0.5}),
    ("PriorMismatch", {"shuffle": True}),
    ("Wheel", {"feature_map": "rbf", "observation": "context"}),
    ("Classification", {"data": "wine", "clicks": (0.2, 0.7), "availability": 0.5}),
    ("Corners", {"availability": 0.5, "prior": ("normal", 1, 2)}),
]


@pytest.mark.parametrize(("name", "arguments"), CASES, ids=[" ".join([name, *given]) for name, given in CASES])
@pytest.mark.filterwarnings("ignore::bandit_envs.DataWarning")
def test_both_back_ends_draw_from_one_distribution(name, arguments, stand_in_data):
    def measures(obs, reward, regret, optimal, done):
        assert ((np.arange(1, ROUNDS + 1) % EPISODE == 0) == done.T).all()
        entries = obs.reshape(ROUNDS, RUNS, -1) @ np.sin(1.0 + np.arange(obs[0, 0].size))
        by_round = np.array([entries, reward, regret, optimal], float)
        changes = by_round[:, [1, 2, 5, 9]] - by_round[:, [0, 1, 4, 2]]  # Within an episode, and across a reset.
        return np.round(np.concatenate([by_round[:, [0, 2, 4, 5]], changes]).reshape(-1, RUNS) + 1e-4 / np.e, 2)

    problem = f"LinearBandit-{name}-v0", arguments | {"max_episode_steps": EPISODE}
    ours, theirs = measures(*on_jax(*problem)), measures(*on_numpy(*problem))
    assert stats.ks_2samp(ours, theirs, axis=1, method="asymp").pvalue.min() > 1e-5


def test_the_quick_keys_draw_independent_normals():
    keys = jax.vmap(lambda seed: jax.random.split(quick(jax.random.key(seed)), 40))(jnp.arange(60))
    normals = np.array(jax.vmap(jax.vmap(lambda key: jax.random.normal(jax.random.fold_in(key, 1), (50,))))(keys))
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    for axis in range(3):
        rows = np.moveaxis(normals, axis, 0).reshape(normals.shape[axis], -1)
        correlations = np.corrcoef(rows)[np.triu_indices(len(rows), 1)] * rows.shape[1] ** 0.5
        assert stats.kstest(correlations, "norm").pvalue > 1e-3


def test_a_table_deals_each_row_once_and_a_user_each_rating_once():
    env, params = make("LinearBandit-Classification-v0", data="wine", observation="context", repeat=True)

    def step(state, key):
        return env.step(key, state, 0, params)[1], env.observe(state)

    rows = np.array(jax.lax.scan(step, env.reset(KEY)[1], jax.random.split(KEY, 2 * 178))[1]).reshape(2, 178, -1)
    assert [len(np.unique(one, axis=0)) for one in rows] == [178, 178]
    assert not np.array_equal(*rows)
    env = make("LinearBandit-Ratings-v0", n_actions=4)[0]
    places = np.array(jax.vmap(env.reset)(jax.random.split(KEY, 200))[1].drawn)
    assert {(len(set(row)), len(set(env.problem.dataset.raters[row]))) for row in places} == {(4, 1)}


@pytest.mark.parametrize("has_view", [False, True])
def test_the_spheres_reward_has_its_gradient(has_view):
    env, params = make("LinearBandit-Sphere-v0", theta=[3, 0, 4])
    env = bandit_agents.jax.ShowBelief(env) if has_view else env
    state = env.reset(KEY, params)[1]
    slopes = jax.vmap(jax.grad(lambda action: env.step(KEY, state, action, params)[2]))(
        jnp.diag(jnp.array([2.0, 0, 1]))
    )
    np.testing.assert_allclose(slopes, [[0, 0, 2], [3, 0, 4], [3, 0, 0]], atol=1e-6)


def test_the_steps_key_draws_the_noise_and_a_bad_action_earns_nan():
    env, params = make("LinearBandit-Arms-v0", theta=[0.3, 0.3, 0.3], availability=0.01)
    state, keys = env.reset(jax.random.PRNGKey(0), params)[1], jax.random.split(KEY, (5, 2000))
    step = jax.vmap(jax.vmap(env.step, (0, None, None)), (0, None, 0))
    means = np.array(step(keys, state, jnp.arange(-1, 4))[2].mean(axis=1))
    assert np.isnan(means).tolist() == [True, *~state.action_mask, True]
    assert np.nanmax(means) == pytest.approx(0.3, abs=0.04)
    with pytest.raises(ValueError, match=r"action must be one of Discrete\(3\).*vmap"):
        env.step(KEY, state, jnp.zeros(2, int))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("LinearBandit-Curved-v0", {}, "in Curved, payoffs cannot be traced"),
        ("LinearBandit-Gamma-v0", {}, "draw_rounds cannot be traced.*gamma"),
        ("LinearBandit-Arms-v0", {"prior": lambda _: np.random.default_rng().random(10)}, "its prior cannot"),
        ("LinearBandit-Arms-v0", {"render_mode": "rgb_array"}, "render_mode"),
        ("CartPole-v1", {}, "CartPoleEnv.step cannot be traced"),
    ],
)
def test_what_cannot_be_traced_is_refused_by_name(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(name, **arguments)


def test_nothing_else_imports_jax():
    code = "import sys, bandit_agents.cli, bandit_agents as ba; ba.evaluate('arms', ['OFUL'], runs=2)"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'jax' not in sys.modules"], check=True)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_rejax_learns_to_explore():
    rejax = pytest.importorskip("rejax")
    env, params = make("LinearBandit-Arms-v0", n_actions=4, max_episode_steps=20)
    settings = {"num_envs": 64, "num_steps": 20, "num_epochs": 2, "num_minibatches": 2, "learning_rate": 0.003}
    env = bandit_agents.jax.ShowBelief(env, ranked=True)
    ppo = rejax.PPO.create(env=env, env_params=params, total_timesteps=40_960, eval_freq=40_960, **settings)
    before, after = jax.jit(ppo.train)(KEY)[1][1].mean(axis=1)
    assert before < 11.5 < 12.5 < after  # Chance earns 10, and the best arm 16.
