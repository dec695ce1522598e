"""LinPHE, Ensemble, LMC-TS, OFUGLB and UCB1, against slow forms of their papers."""

import importlib.util
import inspect
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

import bandit_agents as ba
from bandit_agents.policies.presets import PRESETS

NAMES = ["LinPHE", "Ensemble", "LMC-TS", "OFUGLB", "UCB1"]
SETTINGS = {"noise_std": 0.5, "theta_bound": 2.0, "reg": 0.7}
both_kinds = pytest.mark.parametrize("blocks", [None, 2])


def history(blocks, count=12):
    """Some actions on offer, and the rows and clicks of earlier rounds, as whole vectors."""
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(count, 4)) / 2
    if blocks:
        rows *= np.repeat(np.eye(2)[rng.integers(2, size=count)], 2, axis=1)
    offered = np.kron(np.eye(2), [0.6, -0.8]) if blocks else rng.normal(size=(5, 4)) / 2
    return offered, rows, (rng.random(count) < expit(rows @ [1, -1, 1, 0])).astype(float)


def many(name, blocks, runs=4000, **own):
    """Runs that have all learnt that history."""
    arguments = {"n_actions": 2, "context_dim": 2} if blocks else {"dim": 4, "n_actions": 5}
    envs = gym.make_vec(f"LinearBandit-{'BlockContextual' if blocks else 'FixedActions'}-v0", runs, **arguments)
    offered, rows, rewards = history(blocks)
    agent = ba.make(name, envs, seed=0, **SETTINGS, **own)
    agent.fit(rows, rewards)
    return agent, np.broadcast_to(offered, (runs, *offered.shape))


def are_alike(ours, thetas, offered):
    table = np.array([np.bincount(one, minlength=len(offered)) for one in (ours, (thetas @ offered.T).argmax(1))])
    assert (table > 100).all(axis=0).sum() >= 2
    return stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue > 1e-3


def perturbed_fits(rows, rewards, noise_std, count=4000):
    """Least squares on the rewards plus noise, with the prior as rows whose rewards are 0."""
    design = np.vstack([rows, SETTINGS["reg"] ** 0.5 * np.eye(4)])
    noise = np.random.default_rng(2).normal(0, noise_std, (len(design), count))
    return np.linalg.lstsq(design, np.pad(rewards, (0, 4))[:, None] + noise)[0].T


@both_kinds
@pytest.mark.parametrize(("name", "own"), [("LinPHE", {"a": 4}), ("Ensemble", {"scale": 2, "members": 3})])
def test_a_choice_is_that_of_a_refit_to_perturbed_rewards(name, own, blocks):
    agent, obs = many(name, blocks, **own)
    offered, *past = history(blocks)
    assert are_alike(agent.act(obs), perturbed_fits(*past, noise_std=1.0), offered)
    assert not are_alike(agent.act(obs), perturbed_fits(*past, noise_std=0.3), offered)


def test_linphe_loses_what_the_sources_coins_lose():
    """The source's setting: means from 0 to 1, an intercept, each basis arm once, and a coin for each reward."""
    actions = np.array([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0.6, 0.8, 1], [-0.6, -0.8, 1]])
    means = actions @ [0.3, 0.1, 0.5]
    runs, rounds, rng = np.arange(400), 300, np.random.default_rng(0)
    plays, sums = np.zeros((2, len(runs), 5))
    for t in range(rounds):
        gram = 2 * (actions.T * plays[:, None] @ actions + np.eye(3))
        theta = np.linalg.solve(gram, ((sums + rng.binomial(plays.astype(int), 0.5)) @ actions)[..., None])
        arms = t if t < 3 else (actions @ theta)[..., 0].argmax(axis=1)
        plays[runs, arms] += 1
        sums[runs, arms] += rng.random(len(runs)) < means[arms]
    envs = gym.make_vec("LinearBandit-FixedActions-v0", len(runs), actions=actions)
    agent = ba.make("LinPHE", envs, seed=0, noise_std=0.5, reg=1)
    obs, regret = envs.reset()[0], 0
    for _ in range(rounds):
        arms = agent.act(obs)
        agent.update(obs, arms, 1.0 * (rng.random(len(runs)) < means[arms]))
        regret += (means.max() - means[arms]).mean()
    assert regret == pytest.approx((plays @ (means.max() - means)).mean(), rel=0.25)


def test_an_ensemble_keeps_its_members():
    agent = ba.make("Ensemble", seed=0, members=3, dim=4, **SETTINGS)
    agent.fit(*history(None)[1:])
    offered = np.random.default_rng(0).normal(size=(2000, 4))
    counts = np.unique(agent.act_many([offered] * 90), return_counts=True)[1]
    assert len(counts) == 3
    assert counts.min() > 15


@both_kinds
def test_langevin_steps_go_on_from_where_they_were(blocks):
    agent, obs = many("LMC-TS", blocks, steps=2, scale=2)
    offered, rows, rewards = history(blocks)
    gram = rows.T @ rows + SETTINGS["reg"] * np.eye(4)
    own = [slice(0, 2), slice(2, 4)] if blocks else [slice(0, 4)]
    step = np.repeat([1 / 4 / np.linalg.norm(gram[part, part]) for part in own], 4 // len(own))
    rng, thetas, coldness = np.random.default_rng(3), np.zeros((len(obs), 4)), 1 / (2 * (2 * 0.5) ** 2)
    for _ in range(3):
        for _ in range(2):
            gradient = 2 * ((thetas @ rows.T - rewards) @ rows + SETTINGS["reg"] * thetas)
            thetas = thetas - step * gradient + np.sqrt(2 * step / coldness) * rng.normal(size=thetas.shape)
        assert are_alike(agent.act(obs), thetas, offered)
        ours = agent.player.model.theta.reshape(thetas.shape)
        assert all(stats.ks_2samp(*pair).pvalue > 1e-4 for pair in zip(ours.T, thetas.T, strict=True))


def test_asking_for_probabilities_takes_no_langevin_step():
    agent = ba.make("LMC-TS", seed=0, steps=1, dim=4, **SETTINGS)
    agent.act_many([history(None)[0]] * 3)
    assert not agent.player.model.theta.any()


def textbook_ofuglb(offered, rows, rewards, bound=2.0, delta=0.001):
    """Each action's log-odds and its bonus."""
    reg = (1 + bound) / (2 * bound**2)

    def loss(theta):
        return np.sum(np.logaddexp(0, rows @ theta) - rewards * (rows @ theta)) + reg * theta @ theta / 2

    theta = optimize.minimize(loss, np.zeros(4), tol=1e-9).x
    curvature = reg * np.eye(4) + sum(expit(x @ theta) * expit(-x @ theta) * np.outer(x, x) for x in rows)
    square = np.log(1 / delta) + 4 * np.log(max(np.e, 2 * np.e * bound * (1 + bound / 2) * len(rows) / 4))
    widths = np.sqrt([x @ np.linalg.solve(curvature, x) for x in offered])
    return offered @ theta, widths, np.sqrt(2 * (1 + bound) * (1 + square))


@both_kinds
@pytest.mark.parametrize(("count", "tolerance"), [(3, 1e-3), (10, 1e-3), (150, 0.02), (700, 0.02)])
def test_ofuglb_is_near_a_refit_in_every_round(blocks, count, tolerance):
    offered, rows, rewards = history(blocks, count)
    log_odds, widths, radius = textbook_ofuglb(offered, rows, rewards)
    for scale in np.geomspace(1e-3, 1, 8 if count < 100 else 1):
        agent = ba.make("OFUGLB", dim=4, blocks=blocks, scale=scale, **SETTINGS)
        agent.fit(rows, rewards)
        assert agent.act(offered) == np.argmax(log_odds + scale * radius * widths)
    assert np.array(agent.predict(offered)) == pytest.approx(np.array([expit(log_odds), widths]), rel=tolerance)


def test_ofuglbs_radius_is_the_theorems():
    """A longer action that looks worse is played from just the scale at which its bound draws level."""
    _, rows, rewards = history(None, 10)
    offered = np.array([[0.1, -0.1, 0.1, 0], [-1, 1, -1, 0]])
    log_odds, widths, radius = textbook_ofuglb(offered, rows, rewards)
    level = -np.diff(log_odds).item() / np.diff(widths).item() / radius
    for scale, action in ((0.995 * level, 0), (1.005 * level, 1)):
        agent = ba.make("OFUGLB", dim=4, scale=scale, **SETTINGS)
        agent.fit(rows, rewards)
        assert agent.act(offered) == action


def test_ofuglb_fits_clicks_that_a_plane_separates():
    agent = ba.make("OFUGLB", dim=1, noise_std=0.5, theta_bound=1000)
    agent.fit([[50.0], [-50.0]] * 40 + [[50.0]], [1, 0] * 40 + [0])
    agent.fit([[50.0]] * 19, [1] * 19)
    assert agent.predict([[50.0]])[0] == pytest.approx(0.99, abs=0.003)


@pytest.mark.parametrize("blocks", [None, 4])
def test_ucb1_round_by_round(blocks):
    agent = ba.make("UCB1", dim=4, blocks=blocks, noise_std=0.5, theta_bound=9, ties="first")
    rng, rewards = np.random.default_rng(0), [[], [], [], []]
    for t in range(200):
        order = np.arange(4) if blocks else rng.permutation(4)
        mask = np.arange(4) != rng.integers(8)
        indices = [np.mean(own) + np.sqrt(2 * np.log(t) / len(own)) if own else np.inf for own in rewards]
        action = agent.act(obs := np.eye(4)[order], mask)
        assert action == np.where(mask, np.take(indices, order), -np.inf).argmax()
        rewards[order[action]].append(rng.normal(order[action] / 4, 0.5))
        agent.update(obs, action, rewards[order[action]][-1], mask)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("UCB1", {}, "UCB1 needs plain arms"),
        ("OFUGLB", {}, "needs rewards from 0 to 1"),
        ("LMC-TS", {"forgetting": 0.9}, "LMC-TS keeps all that it learns"),
        ("Ensemble", {"members": 0}, "members must be"),
        ("LinPHE", {"a": -1}, "a must be"),
    ],
)
def test_refusals(name, settings, message):
    with pytest.raises(ValueError, match=message):
        ba.make(name, dim=2, noise_std=1, theta_bound=9, **settings).update([[0.6, 0.8]], 0, 2.0)


def play(agent, rounds=30):
    actions = []
    for t in range(rounds):
        actions.append(agent.act([1.0]))
        agent.update([1.0], actions[-1], float((t * 7 + actions[-1]) % 5 < 2))
    return actions


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_of_its_file_plays_the_same_as_a_users_policy(name, tmp_path, monkeypatch):
    cls = PRESETS[name].cls
    source = Path(inspect.getfile(cls)).read_text()
    assert source.count("\n") < 90
    (tmp_path / "mine.py").write_text(source)
    spec = importlib.util.spec_from_file_location("my_rival", tmp_path / "mine.py")
    monkeypatch.setitem(sys.modules, "my_rival", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    ours, theirs = (ba.make(one, seed=0, dim=3, blocks=3, **SETTINGS) for one in (name, vars(module)[cls.__name__]()))
    assert play(ours) == play(theirs)
    ours.save(tmp_path / "agent")
    assert play(ba.load(tmp_path / "agent")) == play(theirs)


@pytest.mark.parametrize("name", NAMES)
def test_a_bandits_arms_come_and_go(name):
    bandit = ba.Bandit(["a", "b", "c"], agent=name, seed=0)
    bandit.learn_many(None, ["a", "b", "c"] * 50, [0, 1, 0] * 50)
    bandit.remove_arm("a")
    bandit.add_arm("d")
    bandit.learn_many(None, ["d"] * 50, [0] * 50)
    assert {bandit.rank(None, 1)[0] for _ in range(3)} == {"b"}
