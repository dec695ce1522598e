"""Property tests against brute force over the ellipsoid."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support.loops import advance, small
from support.textbook import Textbook, ellipsoid_points, farthest_norm

from bandit_agents import course_correct, make
from bandit_agents.agent.kernels.ellipsoid import farthest_point, greatest_width

seeds = st.integers(0, 2**32 - 1)


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def learnt(rng, build, dim, blocks=None, sphere=False):
    """An agent and a textbook that have seen the same lopsided data."""
    settings = {"noise_std": rng.uniform(0.01, 1), "theta_bound": 3, "reg": 10 ** rng.uniform(-2, 1), "horizon": 50}
    settings |= {"delta": 0.5, "seed": int(rng.integers(1000))}
    agent = build(small("Sphere", dim=dim), **settings) if sphere else build(None, dim=dim, blocks=blocks, **settings)
    rows = rng.normal(size=(int(10 ** rng.uniform(0, 3)), dim)) * 10 ** rng.uniform(-1, 0.5, dim)
    if blocks:
        rows *= np.repeat(np.eye(blocks)[rng.integers(blocks, size=len(rows))], dim // blocks, axis=1)
    rows = unit(rows) if sphere else rows
    rewards = rows @ (2.9 * unit(rng.normal(size=dim)))
    agent.fit(rows, rewards)
    book = Textbook.like(agent)
    book.gram += rows.T @ rows
    book.moment += rows.T @ rewards
    return agent, book


def action_set(rng, dim, blocks):
    return (
        np.kron(np.eye(blocks), rng.normal(size=dim // blocks))
        if blocks
        else rng.normal(size=(rng.integers(1, 9), dim))
    )


def inside(rng, book, radius, count=1000):
    surface = ellipsoid_points(rng, book.gram, book.theta, radius, count)
    return np.vstack([surface, book.theta + rng.random((count, 1)) * (surface - book.theta)])


def poful(inflation, optimism):
    return lambda env, **settings: make("POFUL", env, inflation=inflation, optimism=optimism, **settings)


pivots = {"inflation": st.sampled_from([0, 0.2, 1, 2]), "optimism": st.sampled_from([0, 0, 0.5])}


@given(seed=seeds, size=st.integers(1, 3), blocks=st.sampled_from([None, 3]), **pivots)
def test_alpha_hat_bounds_alpha_on_finite_sets(seed, size, blocks, inflation, optimism):
    rng, dim = np.random.default_rng(seed), size * (blocks or 1)
    agent, book = learnt(rng, poful(inflation, optimism), dim, blocks)
    actions = action_set(rng, dim, blocks)
    agent.act(actions)
    widths = book.width(actions)
    optimal = (inside(rng, book, book.beta) @ actions.T).argmax(axis=1)
    played = (inside(rng, book, inflation * book.beta) @ actions.T + optimism * book.beta * widths).argmax(axis=1)
    assert agent.decision.alpha_hat >= widths[optimal].max() / widths[played].min() * (1 - 1e-9)


@given(seed=seeds, dim=st.integers(1, 4), **pivots)
def test_alpha_hat_bounds_alpha_on_the_sphere(seed, dim, inflation, optimism):
    rng = np.random.default_rng(seed)
    agent, book = learnt(rng, poful(inflation, optimism), dim, sphere=True)
    agent.act([1.0])
    optimal, played = unit(inside(rng, book, book.beta)), unit(inside(rng, book, (inflation + optimism) * book.beta))
    assert agent.decision.alpha_hat >= book.width(optimal).max() / book.width(played).min() * (1 - 1e-9)


def test_the_vector_that_refutes_theorem_2_as_printed():
    values, centre, beta = np.array([100.0, 10000.0]), np.array([0.0, 1.0]), 5.0
    angles = np.linspace(0, 2 * np.pi, 200_001)
    boundary = unit(centre + beta * np.column_stack([np.cos(angles), np.sin(angles)]) / np.sqrt(values))
    true_maximum = np.sqrt((boundary**2 / values).sum(axis=1)).max()
    printed_m = (10000 - beta**2) / (1 + beta / 100) ** 2
    assert true_maximum == pytest.approx(0.045650, abs=1e-6)
    assert np.sqrt(1 / 100 + 1 / 10000 - printed_m / 1e6) == pytest.approx(0.032440, abs=1e-6)
    assert greatest_width(values, centre, beta) == pytest.approx(0.075277, abs=1e-6)


@given(seeds, st.integers(1, 6), st.sampled_from([1, 1e-8, 1e-17, 0]), st.booleans(), st.booleans())
def test_the_farthest_point_hard_case_included(seed, dim, along_longest_axis, repeated, centred):
    rng = np.random.default_rng(seed)
    values, radius = np.sort(10 ** rng.uniform(-2, 3, dim)), 10 ** rng.uniform(-1, 1)
    centre = rng.normal(size=dim) * 10 ** rng.uniform(-2, 1) * (not centred or seed % 4 > 0)
    values[: 1 + repeated] = values[0]
    centre[: 1 + repeated] *= along_longest_axis
    point = np.empty(dim)
    farthest_point(values, centre, radius, point)
    assert np.sqrt(values @ (point - centre) ** 2) == pytest.approx(radius, rel=1e-9)
    samples = ellipsoid_points(rng, np.diag(values), centre, radius, 5000)
    assert np.linalg.norm(point) >= np.linalg.norm(samples, axis=1).max() * (1 - 1e-12)
    assert np.linalg.norm(point) == pytest.approx(farthest_norm(np.diag(values), centre, radius), rel=1e-8)


@given(seeds, st.sampled_from([(2, None), (3, None), (4, 2), (3, 3)]), st.booleans())
def test_worst_case_regret_is_the_maximum_over_the_ellipsoid(seed, layout, act_first):
    rng, (dim, blocks) = np.random.default_rng(seed), layout
    agent, book = learnt(rng, poful(0, 0), dim, blocks)
    actions = action_set(rng, dim, blocks)
    played = int(rng.integers(len(actions)))
    root = np.linalg.cholesky(book.inverse)

    def regret(directions):
        rewards = (book.theta + book.beta * unit(directions) @ root.T) @ actions.T
        return rewards.max(axis=-1) - rewards[..., played]

    samples = rng.normal(size=(20_000, dim))
    brute = -minimize(lambda direction: -regret(direction), samples[regret(samples).argmax()]).fun
    if act_first:
        agent.act(actions)
    agent.update(actions, played, (actions @ book.theta)[played])
    assert brute - 1e-9 <= agent.regret_bound == pytest.approx(brute, rel=2e-3, abs=1e-4)


@given(seeds, st.integers(1, 4), st.booleans())
def test_worst_case_regret_on_the_sphere_is_never_below_brute_force(seed, dim, plays_nothing):
    rng = np.random.default_rng(seed)
    agent, book = learnt(rng, poful(0, 0), dim, sphere=True)
    x, thetas = unit(rng.normal(size=dim)) * (not plays_nothing), inside(rng, book, book.beta)
    agent.update([1.0], 3 * x, x @ book.theta)
    assert agent.regret_bound >= (np.linalg.norm(thetas, axis=1) - thetas @ x).max() - 1e-9


@given(seeds, st.sampled_from([None, 3]), st.sampled_from([0, 1, 2, 5]))
def test_the_direct_rule_caps_every_rounds_regret(seed, blocks, mu):
    rng = np.random.default_rng(seed)
    agent, book = learnt(rng, lambda env, **settings: course_correct(lambda obs: 0, env, mu=mu, **settings), 6, blocks)
    actions = action_set(rng, 6, blocks)
    x, rewards = actions[agent.act(actions)], inside(rng, book, book.beta)
    assert ((rewards @ actions.T).max(axis=1) - rewards @ x).max() <= max(mu, 2) * book.beta * book.width(x) + 1e-9


@given(seeds, st.integers(1, 12), st.sampled_from([1e-12, 1.0, 1e4]), st.sampled_from([0, 1e-9, 1]))
@example(4_294_967_294, 11, 1.0, 1e-9)  # LAPACK's secular solver gives up on this one, and the agent must start afresh.
def test_rank_one_updates_track_lapack(seed, dim, reg, jitter):
    rng, gram = np.random.default_rng(seed), reg * np.eye(dim)
    agent = make("OFUL", small("Sphere", dim=dim), reg=reg)
    favourites = np.vstack([np.eye(dim), rng.normal(size=(2, dim))])
    for _ in range(60):
        x = unit(rng.choice(favourites) + jitter * rng.normal(size=dim)) * (rng.random() > 0.05)
        agent.update([1.0], x, 0.0)
        gram += np.outer(x, x)
    (values,), (vectors,) = map(agent.player.referee.arrays().get, ("eigenvalues", "eigenvectors"))
    np.testing.assert_allclose(values, np.linalg.eigvalsh(gram), atol=1e-12 * values[-1])
    np.testing.assert_allclose(vectors.T * values @ vectors, gram, atol=1e-12 * values[-1])
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(dim), atol=1e-12)


def test_the_spectrum_is_still_right_after_a_refresh():
    env = small("Sphere")
    agent = make("OFUL", env)
    agent.act(advance(env, agent, 600))
    assert agent.decision.worst_case_regret == pytest.approx(2 * agent.beta * agent.decision.width, rel=1e-9)
