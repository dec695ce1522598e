import tracemalloc

import numpy as np
import pytest
from support.loops import AGENTS, SMALL, advance, rounds, small

from bandit_agents import make


def ridge_by_least_squares(rows, rewards, reg):
    """Not by the normal equations, which would square the condition number."""
    dim = rows.shape[1]
    return np.linalg.lstsq(np.vstack([rows, reg**0.5 * np.eye(dim)]), np.append(rewards, np.zeros(dim)))[0]


def collinear(rng, rows, dim, spread):
    return rng.normal(size=(rows, 1)) + spread * rng.normal(size=(rows, dim))


@pytest.mark.parametrize("spread", [1e-3, 1e-6])
def test_a_million_nearly_collinear_updates(spread):
    rng = np.random.default_rng(0)
    rows = collinear(rng, 1_000_000, 10, spread)
    rewards = rows @ rng.normal(size=10) + 0.1 * rng.normal(size=len(rows))
    agent = make("OFUL", dim=10, noise_std=0.1, theta_bound=10, reg=1e-4)
    agent.fit(rows[:-1000], rewards[:-1000])  # One rank-one update a row, as in `update`.
    for row, reward in zip(rows[-1000:], rewards[-1000:], strict=True):
        agent.update(row[None], 0, reward)
    direct = ridge_by_least_squares(rows, rewards, 1e-4)
    assert np.linalg.norm(agent.theta_hat - direct) < 1e-6 * np.linalg.norm(direct)


def test_sampling_still_works_on_collinear_float32_rows():
    rng = np.random.default_rng(0)
    rows = collinear(rng, 20_000, 63, 1e-5).astype(np.float32)
    rewards = rows[:, 0] + rng.normal(size=len(rows)).astype(np.float32)
    agent = make("LinTS", dim=63, noise_std=1, theta_bound=10, reg=1e-4, seed=0)
    agent.fit(rows, rewards)
    np.testing.assert_allclose(agent.theta_hat, ridge_by_least_squares(rows.astype(float), rewards, 1e-4), rtol=1e-6)
    assert len({agent.act(np.eye(63)) for _ in range(50)}) > 5


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("problem", SMALL)
@pytest.mark.parametrize(("noise_std", "reg"), [(1, 1e-12), (0, None)])
def test_a_tiny_reg_or_no_noise_gives_no_nan(name, problem, noise_std, reg):
    env = small(problem, noise_std=noise_std)
    agent = make(name, env, seed=0, reg=reg)
    regret = 0
    for _, action, _, info in rounds(env, agent, 40):
        assert action in env.action_space
        assert not np.isnan(agent.decision).any()
        regret += info["regret"]
    assert np.isfinite(agent.theta_hat).all()
    assert regret <= agent.regret_bound + 1e-6 < np.inf


def test_widths_in_corner_cases():
    agent = make("OFUL", dim=4, blocks=2, noise_std=1, theta_bound=1, reg=100)
    agent.update([1.0, 0.0], 0, 1.0)
    assert agent.width([[0, 0, 3, 4], [0, 0, 0, 0], [1, 0, 0, 0]]) == pytest.approx([0.5, 0, 101**-0.5])


@pytest.mark.parametrize("actions", [[[1.0], [0.0]], [[0.0], [0.0]]])
def test_a_zero_action_is_not_certified(actions):
    agent = make("Greedy-MR", dim=1, noise_std=1, theta_bound=1)
    agent.act(actions)
    assert agent.decision[:3] == (True, np.inf, np.inf)


@pytest.mark.parametrize("problem", SMALL)
def test_fit_gives_the_state_of_row_by_row_updates(problem):
    env = small(problem)
    stepwise, bulk = make("Random", env, seed=0, horizon=None), make("OFUL", env, horizon=None)
    log = list(rounds(env, stepwise, 200))
    bulk.fit([action if problem == "Sphere" else obs[action] for obs, action, _, _ in log], [row[2] for row in log])
    np.testing.assert_allclose(bulk.theta_hat, stepwise.theta_hat, atol=1e-10)
    assert (bulk.beta, bulk.rounds, bulk.regret_bound) == pytest.approx((stepwise.beta, 200, 0))
    for agent in (bulk, stepwise):
        before = agent.regret_bound
        agent.update(*log[0][:3])
        log.append(agent.regret_bound - before)
    assert log[-1] == pytest.approx(log[-2])


def test_fit_takes_contexts_with_their_arms_and_rows_for_each_run():
    rng, env = np.random.default_rng(0), small("BlockContextual", num_envs=2)
    contexts, arms, rewards = rng.normal(size=(2, 30, 3)), rng.integers(4, size=(2, 30)), rng.normal(size=(2, 30))
    agent = make("OFUL", env, reg=1)
    agent.fit(contexts, rewards, actions=arms)
    for run in range(2):
        rows = np.array(
            [np.kron(np.eye(4)[arm], context) for arm, context in zip(arms[run], contexts[run], strict=True)]
        )
        np.testing.assert_allclose(agent.theta_hat[run], ridge_by_least_squares(rows, rewards[run], 1))


def test_fit_needs_linear_memory():
    rows, agent = np.random.default_rng(0).normal(size=(100_000, 5)), make("OFUL", dim=5, noise_std=1, theta_bound=5)
    agent.fit(rows[:2], rows[:2, 0])
    tracemalloc.start()
    agent.fit(rows, rows[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * rows.nbytes


@pytest.mark.parametrize(
    ("features", "rewards", "message"),
    [
        (np.eye(12), [1.0] * 11 + [np.nan], "rewards must be finite"),
        (np.eye(12), [1.0], "rewards must have shape"),
        (np.ones((2, 3)), [1, 1], "pass actions too"),
        (np.ones((2, 12)), [1, 1], "more than one block"),
    ],
)
def test_a_bad_fit_changes_nothing(features, rewards, message):
    env = small("BlockContextual")
    agent = make("OFUL", env)
    advance(env, agent, 5)
    before = agent.theta_hat
    with pytest.raises(ValueError, match=message):
        agent.fit(features, rewards)
    assert (agent.theta_hat.tolist(), agent.rounds) == (before.tolist(), 5)
