"""HuberUCB, LassoUCB, ChangeUCB and KernelUCB, against slow versions that share no code with them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.special import huber
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import Lasso
from support.loops import actions_of, advance, small

import bandit_agents as ba

NAMES = ["HuberUCB", "LassoUCB", "ChangeUCB", "KernelUCB"]
SETTINGS = {"dim": 4, "noise_std": 0.5, "theta_bound": 2.0, "reg": 0.7}
THETA = np.array([1.0, 0.0, -1.0, 0.0])


def widths(gram, obs):
    return np.sqrt(np.diag(obs @ np.linalg.solve(gram, obs.T)))


def test_huber_takes_the_step_that_an_optimiser_finds():
    rng, agent = np.random.default_rng(0), ba.make("HuberUCB", scale=2, **SETTINGS)
    gram, theta, sigma, sizes, clipped = 0.7 * np.eye(4), np.zeros(4), 0.5, [], 0
    for _ in range(230):
        obs = rng.normal(size=(5, 4))
        assert agent.predict(obs)[0] == pytest.approx(obs @ theta, abs=1e-4)
        action = agent.act(obs)
        assert action == np.argmax(obs @ theta + 2 * sigma * widths(gram, obs))
        x = obs[action]
        reward = x @ THETA + 0.3 * rng.standard_t(1.5)
        agent.update(obs, action, reward)

        sizes.append(abs(reward - x @ theta) / np.hypot(1, widths(gram, obs)[action]))
        sigma = np.median(sizes[-200:]) / norm.ppf(0.75) if len(sizes) >= 5 else 0.5

        def loss(new, x=x, reward=reward, old=theta, gram=gram, bend=1.345 * sigma):
            return huber(bend, reward - x @ new) + (new - old) @ gram @ (new - old) / 2

        theta = minimize(loss, theta, method="BFGS", jac="3-point", tol=1e-10).x
        weight = min(1.345 * sigma / abs(reward - x @ theta), 1)
        gram = gram + weight * np.outer(x, x)
        clipped += weight < 1
    assert clipped > 20


def test_the_lasso_is_scikit_learns():
    rng, agent = np.random.default_rng(0), ba.make("LassoUCB", penalty=1, scale=2, **SETTINGS)
    rows = rng.normal(size=(45, 4)) * [1, 10, 0.5, 1]
    rewards = rows @ THETA + rng.normal(0, 0.5, 45)
    agent.fit(rows, rewards)
    penalties = 0.5 * np.sqrt(2 * np.log(4) * (rows**2).sum(axis=0))
    # The ridge's penalty is four more rows, and each column is scaled so that one penalty serves all.
    design = np.vstack([rows, np.sqrt(0.7) * np.eye(4)]) / penalties
    fit = Lasso(alpha=1 / 49, fit_intercept=False, tol=1e-12).fit(design, np.append(rewards, np.zeros(4)))
    theta = fit.coef_ / penalties
    assert 0 < np.count_nonzero(theta) < 4
    assert agent.predict(np.eye(4))[0] == pytest.approx(theta, abs=1e-4)
    for obs in rng.normal(size=(30, 5, 4)):
        assert agent.act(obs) == np.argmax(obs @ theta + widths(rows.T @ rows + 0.7 * np.eye(4), obs))


def test_change_restarts_as_a_cusum_on_a_refitted_ridge():
    rng, agent = np.random.default_rng(0), ba.make("ChangeUCB", **SETTINGS)
    rows, rewards, evidence, since, restarts = np.empty((0, 4)), np.empty(0), 0.0, 0, []
    for t in range(300):
        gram = rows.T @ rows + 0.7 * np.eye(4)
        theta = np.linalg.solve(gram, rows.T @ rewards)
        obs = rng.normal(size=(5, 4))
        assert agent.predict(obs)[0] == pytest.approx(obs @ theta)
        action = agent.act(obs)
        assert action == np.argmax(obs @ theta + 0.5 * widths(gram, obs))
        x = obs[action]
        reward = x @ np.roll(THETA, t // 100) + rng.normal(0, 0.5)
        agent.update(obs, action, reward)

        sd = 0.5 * np.hypot(1, widths(gram, obs)[action])
        evidence = max(evidence + norm.logpdf(reward, x @ theta, 2 * sd) - norm.logpdf(reward, x @ theta, sd), 0)
        since = since + 1 if evidence else 0
        rows, rewards = np.vstack([rows, x]), np.append(rewards, reward)
        if evidence > 8:
            rows, rewards, evidence, since = rows[-since:], rewards[-since:], 0.0, 0
            restarts.append(t)
    assert [t // 10 for t in restarts] == [10, 20]


def curved(rows):
    rng = np.random.default_rng(0)
    contexts, arms = rng.normal(size=(rows, 4)), rng.integers(2, size=rows)
    return contexts, arms, 3 + np.sin(contexts[:, 0] + arms) + rng.normal(0, 0.1, rows)


@pytest.mark.parametrize("rows", [9, 32, 150])
def test_the_kernel_is_scikit_learns_process(rows):
    contexts, arms, rewards = curved(rows)
    agent = ba.make("KernelUCB", **SETTINGS | {"dim": 8, "blocks": 2})
    agent.fit(contexts, rewards, actions=arms)
    kernel, new = RBF(0.7 * np.median(pdist(contexts[:32]))), np.array([0.3, -1, 0, 0.5])
    for arm, (mean, width) in enumerate(zip(*agent.predict(new), strict=True)):
        process = GaussianProcessRegressor(kernel, alpha=0.3, optimizer=None)
        process.fit(contexts[arms == arm], rewards[arms == arm] - rewards.mean())
        expected, sd = process.predict(new[None], return_std=True)
        assert (mean, width) == pytest.approx((expected[0] + rewards.mean(), sd[0] / np.sqrt(0.3)), rel=1e-5)


def test_past_its_basis_the_kernel_is_the_process_on_inducing_points():
    rows, _, rewards = curved(150)
    agent = ba.make("KernelUCB", basis=20, **SETTINGS)
    agent.fit(rows, rewards)
    kernel, new = RBF(0.7 * np.median(pdist(rows[:32]))), rows[:7] + 0.3
    projection = np.linalg.solve(kernel(rows[:20]), kernel(rows[:20], rows))
    covariance = kernel(rows, rows[:20]) @ projection
    np.fill_diagonal(covariance, 1.3)
    cross = kernel(new, rows[:20]) @ projection
    means, found = agent.predict(new)
    assert means == pytest.approx(rewards.mean() + cross @ np.linalg.solve(covariance, rewards - rewards.mean()))
    assert found**2 * 0.3 == pytest.approx(1 - widths(covariance, cross) ** 2)


@pytest.mark.parametrize("problem", ["RandomActions", "BlockContextual"])
@pytest.mark.parametrize("name", NAMES)
def test_a_run_is_the_same_in_a_batch_and_after_saving(name, problem, tmp_path):
    envs, env = small(problem, 2, switch_every=30), small(problem, switch_every=30)
    together = actions_of(envs, ba.make(name, envs, seed=0), 90)[:, 1]
    agent = ba.make(name, env, seed=1)
    obs = advance(env, agent, 20, seed=1)
    agent.save(tmp_path / "agent.npz")
    assert actions_of(env, ba.load(tmp_path / "agent.npz"), 70, obs=obs).tolist() == together[20:].tolist()


@pytest.mark.parametrize("name", NAMES)
def test_a_bandit_learns_in_any_units_while_arms_come_and_go(name):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"age": rng.normal(size=400)})
    bandit = ba.Bandit(["gone", "young", "old"], people, agent=name, seed=0)
    for t, person in enumerate(people.to_dict("records")):
        if t == 10:
            bandit.remove_arm("gone")
        if t == 50:
            bandit.add_arm("dull")
        arm = bandit.choose(person).arm
        bandit.learn(
            person, arm, 5000 + 100 * ({"young": -1, "old": 1}.get(arm, 0) * person["age"] + rng.normal(0, 0.2))
        )
    assert bandit.choose_many([{"age": -1.5}, {"age": 1.5}]).arm.tolist() == ["young", "old"]
    assert bandit.predict([{"age": 1.0}])["old"].item() == pytest.approx(5100, abs=25)
