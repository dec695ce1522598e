"""`recommend`, and the policies that seek the best action."""

import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import bandit_agents as ba
from bandit_agents.policies.baselines.design import xy_optimal
from bandit_agents.policies.presets import PRESETS

R, S, REG, DELTA = 0.5, 2.0, 0.3, 0.05
SETTINGS = {"noise_std": R, "theta_bound": S, "reg": REG, "delta": DELTA}


def textbook_lead(difference, rows, rewards, share):
    """The four bounds of the manual's proof, with dense matrices."""
    gram, moment, eye = rows.T @ rows, rows.T @ rewards, np.eye(len(difference))
    square = R**2 * (np.linalg.slogdet(eye + gram / REG)[1] - 2 * math.log(share)) + REG * S**2
    solved = np.linalg.solve(gram + REG * eye, difference)
    bounds = [solved @ moment + math.sqrt(square * solved @ difference)]
    values, vectors = np.linalg.eigh(gram)
    u = sum(
        (v * (v @ difference) / value for value, v in zip(values, vectors.T, strict=True) if value >= REG), 0 * moment
    )
    for c in (8 * REG, 64 * REG, 512 * REG):
        square = R**2 * (np.linalg.slogdet(eye + gram / c)[1] - 2 * math.log(share))
        bounds.append(
            u @ moment + math.sqrt(square * u @ (gram + c * eye) @ u) + S * np.linalg.norm(difference - gram @ u)
        )
    return min(bounds)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([0, 2, 30, 3000]), st.sampled_from([None, 3]))
def test_the_loss_is_the_proofs(seed, count, blocks):
    rng = np.random.default_rng(seed)
    offered = np.kron(np.eye(3), rng.normal(size=2)) if blocks else rng.normal(size=(4, 6))
    arms = rng.integers(3, size=count)
    rows = rng.normal(size=(count, 6)) * rng.choice([1, 0.01], 6)
    rows *= np.repeat(np.eye(3)[arms], 2, axis=1) if blocks else 1
    rewards = rows @ rng.normal(0, 0.1, 6) + rng.normal(0, R, count)
    agent = ba.make("Greedy", dim=6, blocks=blocks, **SETTINGS)
    if count:
        agent.fit(rows, rewards)
    mask = np.arange(len(offered)) != rng.integers(6)
    action, loss = agent.recommend(offered, mask)
    assert action == np.where(mask, offered @ agent.theta_hat, -np.inf).argmax()
    leads = [0.0]
    for rival in set(np.flatnonzero(mask)) - {action}:
        pair = np.repeat(np.isin(range(3), [action, rival]), 2) if blocks else slice(None)
        share = DELTA / 4 / (3 if blocks else 1)
        leads.append(textbook_lead((offered[rival] - offered[action])[pair], rows[:, pair], rewards, share))
    assert loss == pytest.approx(max(leads), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("count", [0, 5, 2000])
def test_on_the_sphere_it_covers_the_whole_ellipsoid_and_little_more(count):
    rng = np.random.default_rng(count)
    rows = rng.normal(size=(count, 3)) * [1, 1, 0.3]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    agent = ba.make("LinTS", gym.make("LinearBandit-Sphere-v0", dim=3), **SETTINGS)
    if count:
        agent.fit(rows, rows @ [1, 1, 0] + rng.normal(0, R, count))
    action, loss = agent.recommend([1.0])
    gram = rows.T @ rows + REG * np.eye(3)
    radius = math.sqrt(R**2 * (np.linalg.slogdet(gram / REG)[1] - 2 * math.log(DELTA)) + REG * S**2)
    ball = rng.normal(size=(50_000, 5))
    ball = (ball / np.linalg.norm(ball, axis=1, keepdims=True))[:, :3]
    thetas = agent.theta_hat + radius * ball @ np.linalg.inv(np.linalg.cholesky(gram))
    lengths = np.linalg.norm(thetas, axis=1)
    worst = (lengths - thetas @ action)[lengths <= S].max()
    assert worst <= loss <= 1.3 * worst


@pytest.mark.parametrize(
    ("name", "problem", "arguments"),
    [
        ("LinGapE", "Soare", {"dim": 2, "angle": 1}),
        ("Thompson", "Arms", {"n_actions": 3}),
        ("LinTS", "Sphere", {"dim": 2, "theta_norm": 1}),
    ],
)
def test_the_true_loss_seldom_passes_it_in_any_round(name, problem, arguments):
    envs = gym.make_vec(f"LinearBandit-{problem}-v0", 200, max_episode_steps=151, **arguments)
    agent = ba.make(name, envs, seed=0, delta=0.3)
    obs, has_passed = envs.reset(seed=0)[0], np.zeros(200, bool)
    for _ in range(150):
        actions = agent.act(obs)
        agent.update(obs, actions, envs.step(actions)[1])
        best, losses = agent.recommend(obs)
        if problem == "Sphere":
            truly = np.linalg.norm(envs.theta, axis=1) - np.vecdot(best, envs.theta)
        else:
            means = np.vecdot(obs, envs.theta[:, None])
            truly = means.max(axis=1) - means[range(200), best]
        has_passed |= truly > losses + 1e-6
    assert has_passed.mean() <= 0.3
    assert np.median(losses) < 0.9


@pytest.mark.parametrize("name", PRESETS)
def test_every_agent_recommends_and_its_draws_stay_as_they_were(name):
    asked, twin = (ba.make(name, seed=0, dim=3, blocks=3, **SETTINGS) for _ in range(2))
    for agent in (asked, twin):
        agent.fit(np.ones((60, 1)), [0, 1, 0] * 20, actions=[0, 1, 2] * 20)
    assert asked.recommend([1.0]) == (1, 0)
    action, loss = asked.recommend([1.0], mask=[1, 0, 1])
    assert (action != 1, 0.3 < loss < 1) == (True, True)
    assert [asked.act([1.0]) for _ in range(3)] == [twin.act([1.0]) for _ in range(3)]


@pytest.mark.parametrize(
    ("arguments", "own"),
    [({"rewards": "logistic"}, {}), ({"drift": 0.1}, {}), ({}, {"forgetting": 0.9}), ({}, {"certificate": False})],
)
def test_where_no_bound_holds_the_loss_is_infinite_after_saving_too(arguments, own, tmp_path):
    env = gym.make("LinearBandit-FixedActions-v0", actions="axes", dim=2, **arguments)
    agent = ba.make("LinTS", env, **own)
    agent.update(np.eye(2), 1, 1.0)
    agent.save(tmp_path / "agent")
    assert agent.recommend(np.eye(2)) == ba.load(tmp_path / "agent").recommend(np.eye(2)) == (1, math.inf)


@pytest.mark.parametrize("scale", [1e-9, 1e8, 1e12])
def test_rounding_never_makes_it_too_small(scale):
    for rng in map(np.random.default_rng, range(30)):
        actions, theta = scale * rng.normal(size=(6, 4)), rng.normal(size=4)
        agent, means = ba.make("Greedy", dim=4, noise_std=0, theta_bound=1.01 * np.linalg.norm(theta)), actions @ theta
        for action in range(6):
            agent.update(actions, action, means[action])
            best, loss = agent.recommend(actions)
            assert means.max() - means[best] <= loss + 1e-6 * scale


@pytest.mark.parametrize("seed", range(5))
def test_a_design_is_as_good_as_a_general_solvers(seed):
    rng = np.random.default_rng(seed)
    actions = rng.normal(size=(6, 3))
    directions = (actions[0] - actions[1:]) / rng.uniform(0.1, 2, (5, 1))

    def squares(shares):
        return np.vecdot(directions @ np.linalg.inv(actions.T * shares @ actions + 1e-9 * np.eye(3)), directions)

    unit = squares(np.full(6, 1 / 6)).max()
    constraints = [
        {"type": "ineq", "fun": lambda x: x[6] - squares(x[:6]) / unit},
        {"type": "eq", "fun": lambda x: x[:6].sum() - 1},
    ]
    found = optimize.minimize(lambda x: x[6], [1 / 6] * 6 + [1], bounds=[(1e-6, 1)] * 7, constraints=constraints)
    shares, floor = xy_optimal(np.pad(actions, ((0, 0), (0, 1))), np.pad(directions, ((0, 0), (0, 1))), 1.002)
    assert squares(shares).max() == pytest.approx(floor, rel=0.003)
    assert floor == pytest.approx(found.fun * unit, rel=0.003)


def test_lingape_round_by_round():
    rng = np.random.default_rng(0)
    actions, gram, moment = rng.normal(size=(6, 3)), REG * np.eye(3), np.zeros(3)
    agent = ba.make("LinGapE", dim=3, radius="heuristic", **SETTINGS)
    for t in range(100):
        inverse = np.linalg.inv(gram)
        best = np.argmax(actions @ inverse @ moment)
        beta = R * math.sqrt(2 * math.log((1 + math.log(max(t, 1))) / DELTA))
        leads = np.delete(actions, best, axis=0) - actions[best]
        lead = max(leads, key=lambda z: z @ inverse @ moment + beta * math.sqrt(z @ inverse @ z))
        action = np.argmin([lead @ np.linalg.solve(gram + np.outer(a, a), lead) for a in actions])
        assert agent.act(actions) == action
        agent.update(actions, action, reward := rng.normal(actions[action, 0], R))
        gram, moment = gram + np.outer(actions[action], actions[action]), moment + reward * actions[action]


def test_rage_plays_the_design_for_those_that_could_still_win():
    """Soare's twins are told apart by their difference's two coordinates, in proportion to their sizes."""
    actions = np.vstack([np.eye(3), [math.cos(0.3), math.sin(0.3), 0]])
    agent = ba.make("RAGE", dim=3, **SETTINGS)
    agent.fit(np.tile(np.eye(3), (40, 1)), [1, 0, 0] * 40)
    shares = agent.probabilities(actions)
    assert shares[1] == pytest.approx(math.sin(0.3) / (math.sin(0.3) + 1 - math.cos(0.3)), abs=0.1)
    assert shares[2] < 0.05


def test_top_two_gives_half_of_its_plays_to_the_likeliest_challenger():
    agent = ba.make("TopTwo", seed=0, dim=3, blocks=3, **SETTINGS)
    agent.fit(np.ones((420, 1)), [1] * 200 + [0.6] * 200 + [0.4] * 20, actions=[0] * 200 + [1] * 200 + [2] * 20)
    assert np.bincount(agent.act_many(np.ones((2000, 1)))) / 2000 == pytest.approx([0.5, 0, 0.5], abs=0.04)
