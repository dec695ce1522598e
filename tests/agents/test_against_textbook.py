import numpy as np
import pytest
from scipy import stats
from support.loops import actions_of, rounds, small
from support.textbook import Textbook, direction, farthest_norm

from bandit_agents import make

# Name and settings, then the ι and τ that they should mean.
CASES = {
    "OFUL": ("OFUL", {}, 0, 1),
    "Greedy": ("Greedy", {}, 0, 0),
    "LinTS": ("LinTS", {}, 1, 0),
    "posterior": ("LinTS", {"inflation": "posterior"}, "posterior", 0),
    "TS-Freq": ("TS-Freq", {}, "frequentist", 0),
    "half optimistic": ("POFUL", {"optimism": 0.5}, 0, 0.5),
    "both": ("POFUL", {"inflation": 0.5, "optimism": 2}, 0.5, 2),
    "TS-MR": ("TS-MR", {"mu": 6}, 1, 0),
    "Greedy-MR": ("Greedy-MR", {"mu": 2.5}, 0, 0),
    "TS-MR+": ("TS-MR+", {"mu": 1.7}, 1, 0),
    "Greedy-MR+": ("Greedy-MR+", {"mu": 1.7}, 0, 0),
}


def paper_proxy(alpha, inflation, optimism):
    weight = 1 + inflation - optimism
    return (alpha * weight if weight > 0 else 0) + 1 + inflation + optimism


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("problem", ["RandomActions", "BlockContextual", "PriorMismatch"])
def test_every_round_on_finite_sets(case, problem):
    name, settings, inflation, optimism = CASES[case]
    env, mu = small(problem), settings.get("mu", np.inf)
    agent = make(name, env, seed=1, ties="first", **settings)
    book, bound = Textbook.like(agent), 0
    for obs, action, reward, _ in rounds(env, agent, 120):
        decision, iota = agent.decision, book.inflation(inflation)
        np.testing.assert_allclose(agent.theta_hat, book.theta, atol=1e-9)
        np.testing.assert_allclose(agent.width(obs), book.width(obs), atol=1e-9)
        alpha_hat, worst = book.alpha_hat(obs, iota + optimism), book.worst_case_regret(obs, obs[action])
        assert (agent.beta, decision.beta, decision.inflation) == pytest.approx((book.beta, book.beta, iota))
        assert (decision.alpha_hat, decision.worst_case_regret, agent.regret_bound) == pytest.approx(
            (alpha_hat, worst, bound)
        )

        proposal = book.choose(obs, optimism)
        if not name.endswith("+"):
            assert decision.mu_hat == pytest.approx(paper_proxy(alpha_hat, iota, optimism))
        elif not iota:
            x = obs[proposal]
            assert decision.used_oful == (book.worst_case_regret(obs, x) > mu * book.beta * book.width(x))
        assert decision.used_oful == (name == "OFUL" or decision.mu_hat > mu)
        if decision.used_oful:
            assert action == book.choose(obs, 1)
        elif not iota:
            assert action == proposal
        elif name.endswith("+"):
            assert worst <= mu * book.beta * book.width(obs[action]) + 1e-9
        bound += worst
        book.update(obs[action], reward)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("dim", [1, 4])
def test_every_round_on_the_sphere(case, dim):
    name, settings, inflation, optimism = CASES[case]
    env, mu = small("Sphere", dim=dim), settings.get("mu", np.inf)
    agent = make(name, env, seed=1, **settings)
    book, bound = Textbook.like(agent), 0
    for _, action, reward, _ in rounds(env, agent, 100):
        assert action in env.action_space
        x, decision, iota = direction(action.astype(float)), agent.decision, book.inflation(inflation)
        np.testing.assert_allclose(agent.theta_hat, book.theta, atol=1e-9)
        worst = book.sphere_worst_case_regret(x)
        assert (decision.beta, agent.width(x)) == pytest.approx((book.beta, book.width(x)))
        assert decision.alpha_hat == pytest.approx(book.sphere_alpha_hat(iota + optimism))
        assert (decision.worst_case_regret, agent.regret_bound) == pytest.approx((worst, bound), rel=1e-5)
        assert decision.used_oful == (name == "OFUL" or decision.mu_hat > mu)

        radius = book.beta * (1 if decision.used_oful else optimism)
        if radius and (decision.used_oful or not iota):  # The optimum need not be unique, so compare its value.
            value = x @ book.theta + radius * book.width(x)
            assert value == pytest.approx(farthest_norm(book.gram, book.theta, radius))
        elif not iota:
            np.testing.assert_allclose(x, direction(book.theta), atol=1e-6)
        bound += worst
        book.update(x, reward)


def trained(problem, name, runs, rows, **settings):
    env = small(problem, num_envs=runs, **settings.pop("env", {}))
    agent = make(name, env, seed=0, **settings)
    book = Textbook.like(agent)
    rewards = rows @ np.linspace(0.02, 0.05, rows.shape[1])
    agent.fit(rows, rewards)
    for row, reward in zip(rows, rewards, strict=True):
        book.update(row, reward)
    return env, agent, book


@pytest.mark.parametrize("inflation", [1, "posterior", "frequentist"])
@pytest.mark.parametrize("problem", ["RandomActions", "BlockContextual", "Sphere"])
@pytest.mark.slow
def test_the_law_of_thompson_samples(problem, inflation):
    """After 1,000 updates, choices follow those under N(θ̂, (ιβ/c)² V⁻¹) as NumPy samples it."""
    rng, runs = np.random.default_rng(0), 4000
    obs = small(problem).reset(seed=0)[0]
    if problem == "BlockContextual":
        rows = np.array(
            [np.kron(np.eye(4)[arm], rng.normal(size=3)) for arm in rng.choice(4, 1000, p=[0.6, 0.3, 0.07, 0.03])]
        )
    else:
        dim = 4 if problem == "Sphere" else 5
        rows = rng.normal(size=(1000, dim)) @ np.triu(np.ones((dim, dim)))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    _, agent, book = trained(problem, "LinTS", runs, rows, inflation=inflation)
    spread = book.inflation(inflation) * book.beta / book.c
    pivots = rng.multivariate_normal(book.theta, spread**2 * book.inverse, 3 * runs)
    actions = np.concatenate([agent.act(np.broadcast_to(obs, (runs, *obs.shape))) for _ in range(3)])

    if problem == "Sphere":
        directions = pivots / np.linalg.norm(pivots, axis=1, keepdims=True)
        for axis in (*np.eye(4), *np.linalg.eigh(book.gram)[1].T):
            assert stats.ks_2samp(actions @ axis, directions @ axis).pvalue > 1e-4
    else:
        counts = np.array([np.bincount(chosen, minlength=len(obs)) for chosen in (actions, (pivots @ obs.T).argmax(1))])
        assert counts.max() < 0.95 * 3 * runs  # Otherwise the test would have no power.
        assert stats.chi2_contingency(counts[:, counts.any(axis=0)]).pvalue > 1e-4


@pytest.mark.parametrize("name", ["OFUL", "Greedy", "Greedy-MR", "Greedy-MR+"])
def test_the_block_path_matches_the_dense_one(name):
    env = small("BlockContextual")
    block, dense = make(name, env, seed=0), make(name, env, seed=0, blocks=None)
    assert (block.settings.blocks, dense.settings.blocks) == (4, None)
    np.testing.assert_array_equal(actions_of(env, block, 300), actions_of(env, dense, 300))
    np.testing.assert_allclose(block.theta_hat, dense.theta_hat)
    assert (block.regret_bound, block.alignment) == pytest.approx((dense.regret_bound, dense.alignment))


def test_alignment():
    _, agent, book = trained("RandomActions", "OFUL", 1, np.random.default_rng(0).normal(size=(9, 5)))
    expected = book.theta @ book.gram @ book.theta / (book.theta @ book.theta * np.linalg.eigvalsh(book.gram)[-1])
    assert agent.alignment == pytest.approx([expected])


def test_schedules_get_the_round_from_one():
    env = small("RandomActions")
    agent = make("POFUL", env, inflation=lambda t: 1 / t, optimism=lambda t: t)
    assert [(agent.decision.inflation, agent.decision.optimism) for _ in rounds(env, agent, 2)] == [(1, 1), (0.5, 2)]


def test_without_a_horizon_delta_is_spread_over_time():
    agent = make("OFUL", dim=1, noise_std=1, theta_bound=2, reg=1, delta=0.1)
    agent.fit([[1.0]] * 3, [0.0] * 3)
    assert agent.beta == pytest.approx(np.sqrt(np.log(4) - 2 * np.log(0.1 / (2 * 4 * 5))) + 2)
