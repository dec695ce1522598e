import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from support.loops import AGENTS, SMALL, actions_of, advance, rounds, small

from bandit_agents import POFUL, CourseCorrected, make

PLAIN = {"dim": 3, "noise_std": 1.0, "theta_bound": 5.0}
every_agent = pytest.mark.parametrize("name", AGENTS)
every_problem = pytest.mark.parametrize("problem", SMALL)


@every_agent
@every_problem
def test_batch_run_i_is_the_single_run_seeded_seed_plus_i(name, problem):
    vector = small(problem, num_envs=3)
    batch = make(name, vector, seed=7)
    actions = actions_of(vector, batch, 60, seed=4)
    for run in range(3):
        env = small(problem)
        agent = make(name, env, seed=7 + run)
        np.testing.assert_array_equal(actions_of(env, agent, 60, seed=4 + run), actions[:, run])
        np.testing.assert_array_equal(agent.theta_hat, batch.theta_hat[run])
        assert agent.regret_bound == batch.regret_bound[run]
        assert agent.decision == tuple(field[run] for field in batch.decision)


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("problem", ["Sphere", "BlockContextual"])
def test_gymnasiums_own_vector_environments(problem, mode):
    native, other = (small(problem, 2, max_episode_steps=99, vectorization_mode=kind) for kind in (None, mode))
    try:
        ours, theirs = make("TS-MR", native, seed=0), make("TS-MR", other, seed=0)
        assert ours.settings == theirs.settings
        assert ours.settings.horizon == 99
        np.testing.assert_array_equal(actions_of(native, ours, 30), actions_of(other, theirs, 30))
    finally:
        other.close()


@every_agent
@every_problem
def test_diagnostics_and_the_certificate_leave_the_trajectory_alone(name, problem):
    env = small(problem)
    expected = actions_of(env, make(name, env, seed=0), 80)
    watched, seen = make(name, env, seed=0), []
    for _, action, _, _ in rounds(env, watched, 80):
        seen.append(action)
        watched.theta_hat[:] = 0
        _ = watched.regret_bound, watched.decision, watched.beta, watched.alignment, repr(watched)
        watched.width(np.ones(watched.settings.dim))
    np.testing.assert_array_equal(seen, expected)
    uncertified = make(name, env, seed=0, certificate=False)
    np.testing.assert_array_equal(actions_of(env, uncertified, 80), expected)
    assert uncertified.regret_bound == np.inf


@every_agent
def test_every_form_of_observation_gives_the_same_decisions(name):
    flat = gym.wrappers.FlattenObservation
    blocks = [small("BlockContextual"), small("BlockContextual", observation="context"), flat(small("BlockContextual"))]
    for envs in (blocks, [small("RandomActions"), flat(small("RandomActions"))]):
        first, *others = (actions_of(env, make(name, env, seed=0), 80) for env in envs)
        assert all(np.array_equal(first, other) for other in others)


def test_seeds():
    env = small("Sphere")
    one, again, two = (actions_of(env, make("LinTS", env, seed=seed), 5) for seed in (1, 1, 2))
    assert np.array_equal(one, again)
    assert not np.array_equal(one, two)


def test_an_agent_and_an_environment_with_one_seed_are_independent():
    env = small("Sphere", num_envs=500)
    first = make("LinTS", env, seed=0).act(env.reset(seed=0)[0])
    assert abs((first * env.theta).sum(axis=1).mean()) < 1  # It would be 10 if the first sample were θ*.


def test_random_is_uniform():
    env = small("RandomActions", num_envs=7000)
    counts = np.bincount(make("Random", env, seed=0).act(env.reset(seed=0)[0]))
    np.testing.assert_allclose(counts, [1000] * 7, atol=110)


class Undeclared(gym.Env):
    def __init__(self, shape, action_space=None):
        self.observation_space, self.action_space = Box(-1, 1, shape), action_space or Discrete(4)


@pytest.mark.parametrize(
    ("env", "dim", "blocks"),
    [
        (Undeclared((4, 3)), 3, None),
        (Undeclared((3,)), 12, 4),
        (gym.wrappers.FlattenObservation(Undeclared((4, 3))), 3, None),
    ],
)
def test_an_environment_that_declares_nothing(env, dim, blocks):
    agent = make("OFUL", env)
    settings = agent.settings
    assert (settings.dim, settings.blocks, settings.noise_std, settings.horizon) == (dim, blocks, 1, None)
    assert agent.act(env.observation_space.sample()) in env.action_space


def test_settings_come_from_the_environment_unless_given():
    env = gym.make("LinearBandit-BlockContextual-v0", max_episode_steps=40)
    declared, given = make("oful", env).settings, make("OFUL", env, theta_bound=5, horizon=None).settings
    assert (declared.reg, declared.delta, declared.horizon) == (50 / 70**2, 0.001, 40)
    assert (given.reg, given.horizon) == (2, None)
    assert type(make("Greedy", env)) is POFUL
    assert type(make("ts-mr+", env)) is CourseCorrected


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("TSMR", {}, "Did you mean 'TS-MR'"),
        ("OFUL", {"regg": 1}, "Did you mean 'reg'"),
        ("OFUL", {"mu": 4}, "unknown OFUL setting 'mu'"),
        *(("OFUL", {"reg": value}, "reg must be a number from") for value in (0, -1, np.nan, np.inf, "1")),
        *(("OFUL", {"delta": value}, "delta must be") for value in (0, 1)),
        ("OFUL", {"theta_bound": 0}, "theta_bound must be"),
        ("OFUL", {"noise_std": None}, "Missing: noise_std"),
        ("OFUL", {"horizon": 0}, "horizon must be"),
        ("OFUL", {"blocks": 2}, "blocks must be"),
        ("OFUL", {"dim": 10**6}, "limit"),
        ("OFUL", {"seed": -1}, "seed must be"),
        ("OFUL", {"env": "LinearBandit-Sphere-v0"}, "env must be a Gymnasium environment"),
        ("OFUL", {"env": Undeclared((3,), Discrete(3, start=1))}, "start at 0"),
        ("LinTS", {"inflation": -1}, "inflation must be"),
        ("LinTS", {"inflation": "postrior"}, "Did you mean 'posterior'"),
        ("TS-MR", {"mu": np.nan}, "mu must be"),
    ],
)
def test_an_impossible_setting_is_named(name, settings, message):
    with pytest.raises(ValueError, match=message):
        make(name, **PLAIN | settings)


@every_problem
@pytest.mark.parametrize("num_envs", [None, 2])
def test_bad_input_is_refused_and_changes_nothing(problem, num_envs):
    env = small(problem, num_envs)
    agent = make("TS-MR", env, seed=0)
    obs = advance(env, agent, 10)
    action, reward = agent.act(obs), np.ones(num_envs or ())
    twin, twin_env = copy.deepcopy((agent, env))
    poisoned = obs.copy()
    poisoned.flat[-1] = np.nan
    for bad in (poisoned, obs[..., :-1], obs + 1e300, np.ones((2, 2, 2, 2)), None, "text", [[1], [1, 2]]):
        with pytest.raises(ValueError, match="obs must"):
            agent.act(bad)
        with pytest.raises(ValueError, match="obs must"):
            agent.update(bad, action, reward)
    for bad in (action * np.nan, [action], None, *([action + 100, action - 100, action * 1.0] * (problem != "Sphere"))):
        with pytest.raises(ValueError, match="action must"):
            agent.update(obs, bad, reward)
    for bad in (reward * np.nan, reward * np.inf, 1e300, [1.0, 2.0, 3.0], None, "1"):
        with pytest.raises(ValueError, match="reward must"):
            agent.update(obs, action, bad)
    np.testing.assert_array_equal(agent.decision, twin.decision)
    agent.update(obs, action, reward), twin.update(obs, action, reward)
    np.testing.assert_array_equal(actions_of(env, agent, 10, obs=obs), actions_of(twin_env, twin, 10, obs=obs))
    np.testing.assert_array_equal(agent.regret_bound, twin.regret_bound)


def test_an_entry_outside_its_block_is_not_silently_dropped():
    with pytest.raises(ValueError, match="blocks=None"):
        make("OFUL", **PLAIN, blocks=3).act(np.ones((3, 3)))


@pytest.mark.parametrize("name", ["OFUL", "TS-MR+", "Random"])
def test_the_number_of_actions_may_change(name):
    agent, rng = make(name, **PLAIN), np.random.default_rng(0)
    sets = [rng.normal(size=(count, 3)) for count in (5, 6, 1)]
    choices = [agent.act(actions) for actions in sets]
    for actions, choice in zip(sets, choices, strict=True):
        assert type(choice) is int
        assert 0 <= choice < len(actions)
        agent.update(actions, choice, 1)
    with pytest.raises(ValueError, match="at least one"):
        agent.act(np.empty((0, 3)))


@pytest.mark.parametrize(
    "convert", [np.asfortranarray, np.float32, np.ndarray.tolist, np.int16, lambda x: np.broadcast_to(x, x.shape)]
)
def test_any_array_layout_or_type(convert):
    actions, agent = np.array([[1.0, 0, 0], [0, 5, 2], [0, 1, 1]]), make("OFUL", **PLAIN, reg=1)
    assert agent.act(convert(actions)) == 1
    agent.update(convert(actions), np.array(1), np.float32(3))
    np.testing.assert_allclose(agent.theta_hat, [0, 0.5, 0.2])


@pytest.mark.parametrize("name", ["OFUL", "LinTS", "TS-MR+"])
def test_the_choice_permutes_with_the_actions_and_ties_go_to_the_first(name):
    env, rng = small("RandomActions"), np.random.default_rng(0)
    agent = make(name, env, seed=0)
    advance(env, agent, 20)
    for _ in range(30):
        actions, order = rng.normal(size=(7, 5)), rng.permutation(7)
        shuffled, doubled = copy.deepcopy(agent), copy.deepcopy(agent)
        assert order[shuffled.act(actions[order])] == doubled.act(np.vstack([actions, actions])) == agent.act(actions)


@every_problem
def test_late_and_shuffled_rewards_teach_the_same(problem):
    env = small(problem)
    prompt, late = make("LinTS", env, seed=0), make("LinTS", env, seed=0)
    log = [(obs, action, reward) for obs, action, reward, _ in rounds(env, prompt, 50)]
    for obs, _, _ in log:
        late.act(obs)
    assert not late.theta_hat.any()
    for index in np.random.default_rng(0).permutation(50):
        late.update(*log[index])
    np.testing.assert_allclose(late.theta_hat, prompt.theta_hat, atol=1e-9)
    assert late.beta == pytest.approx(prompt.beta)


def test_update_does_not_reuse_the_scores_of_an_array_that_changed():
    agent, fresh, actions = make("OFUL", **PLAIN), make("OFUL", **PLAIN), np.eye(3)
    choice = agent.act(actions)
    actions *= 4
    agent.update(actions, choice, 1.0), fresh.update(actions, choice, 1.0)
    assert agent.regret_bound == fresh.regret_bound


@every_problem
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda pair: pickle.loads(pickle.dumps(pair))])
def test_survives_copying_mid_run(problem, clone):
    env = small(problem)
    agent = make("TS-MR+", env, seed=0)
    obs = advance(env, agent, 20)
    twins = clone((env, agent))
    np.testing.assert_array_equal(actions_of(env, agent, 300, obs=obs), actions_of(*twins, 300, obs=obs))


@every_problem
def test_survives_unpickling_from_read_only_memory(problem, tmp_path):
    env = small(problem)
    agent = make("TS-MR+", env, seed=0)
    obs = advance(env, agent, 20)
    joblib.dump((env, agent), tmp_path / "pair")
    twins = joblib.load(tmp_path / "pair", mmap_mode="r")
    np.testing.assert_array_equal(actions_of(env, agent, 20, obs=obs), actions_of(*twins, 20, obs=obs))


def test_memory_does_not_grow_with_the_rounds():
    env = small("BlockContextual")
    agent, sizes = make("TS-MR", env, seed=0), []
    for count in (256, 2048):
        advance(env, agent, count, seed=0)
        sizes.append(len(pickle.dumps(agent)))
    assert sizes[1] < sizes[0] + 50


def test_the_agents_import_no_environment_and_nothing_for_reports():
    code = "import sys, bandit_agents; print(*{'bandit_envs', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("name", ["mu", "reg", "inflation", "seed"])
def test_a_setting_cannot_be_assigned(name):
    with pytest.raises(AttributeError, match=f"{name} is fixed. To change it, (make a new agent|call agent.reseed)"):
        setattr(make("TS-MR", **PLAIN), name, 2)


def test_width_names_the_shape_that_it_needs():
    with pytest.raises(ValueError, match=r"shape \(\.\.\., 9\)"):
        make("OFUL", **PLAIN | {"dim": 9}).width([1, 0, 0])


def test_the_types_that_users_meet_are_exported():
    import bandit_envs
    from bandit_agents import Agent, DataWarning, Decision, Results, evaluate

    agent = make("OFUL", **PLAIN)
    agent.act(np.eye(3))
    assert isinstance(agent, Agent)
    assert isinstance(agent.decision, Decision)
    assert isinstance(evaluate("sphere", "OFUL", runs=1, horizon=1), Results)
    assert DataWarning is bandit_envs.DataWarning
