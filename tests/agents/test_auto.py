"""`Auto`: its evidence against dense Gaussian likelihoods, and its conduct on what real problems do."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.loops import actions_of, advance, rounds, small
from support.textbook import Textbook

from bandit_agents import Bandit, evaluate, load, make
from bandit_agents.agent.parts import evidence

FRESH = {"dim": 6, "n_actions": 12, "theta_norm": 3}
PROBLEMS = ["RandomActions", "BlockContextual", "PriorMismatch", "Sphere"]


def play(agent, env, count, reward=lambda t, rewards: rewards):
    """Each round's mean regret."""
    (obs, _), regrets = env.reset(seed=0), []
    for t in range(count):
        actions = agent.act(obs)
        next_obs, rewards, _, _, info = env.step(actions)
        agent.update(obs, actions, reward(t, rewards))
        obs = next_obs
        regrets.append(np.mean(info["regret"]))
    return np.array(regrets)


def fresh(runs=10, **arguments):
    return gym.make_vec("LinearBandit-RandomActions-v0", runs, **FRESH | arguments)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 3), st.sampled_from([0.01, 1, 30]))
def test_the_penalty_is_the_lower_quartile_of_a_dense_posterior(seed, count, blocks, signal):
    rng = np.random.default_rng(seed)
    rows, arms = rng.normal(size=(count, 3)), np.eye(blocks)[rng.integers(blocks, size=count)]
    dense = (arms[:, :, None] * rows[:, None]).reshape(count, -1)
    rewards = dense @ rng.normal(0, signal, 3 * blocks) + rng.normal(size=count)
    parts = np.einsum("nb,ni,nj->bij", arms, rows, rows), arms.T * rewards @ rows, rewards**2 @ arms, arms.sum(axis=0)
    sums, unit = evidence.Sums(*(part[None] for part in parts)), np.mean(np.sum(rows**2, axis=1))

    logs = np.linspace(-16.25, 5.75, 800)
    covariances = np.eye(count) + dense @ dense.T / (unit * np.exp(logs))[:, None, None]
    misfits = np.linalg.solve(covariances, rewards) @ rewards
    deviance = np.linalg.slogdet(covariances)[1] + count * np.log(misfits) + ((logs + 1) / 2.5) ** 2
    passed = np.exp((deviance.min() - deviance) / 2).cumsum()
    penalty = evidence.likely_penalty(sums, 0.25)
    assert np.log(penalty[0] / unit) == pytest.approx(np.interp(passed[-1] / 4, passed, logs), abs=0.1)

    found = evidence.solve(sums, np.full((1, 3), penalty))
    theta = np.linalg.solve(dense.T @ dense + penalty * np.eye(3 * blocks), dense.T @ rewards)
    np.testing.assert_allclose(found.theta.ravel(), theta, rtol=1e-6, atol=1e-9)
    assert found.misfit[0] == pytest.approx(np.sum((rewards - dense @ theta) ** 2) + penalty * theta @ theta)


@pytest.mark.parametrize("count", [40, 333])
def test_between_refits_the_leader_is_the_ridge_that_tuning_describes(count):
    env = small("RandomActions", theta_norm=1, noise_std=0.3)
    agent = make("Auto", env, seed=0, parts="lines")
    played = list(rounds(env, agent, count))
    rows, rewards = np.array([obs[action] for obs, action, *_ in played]), np.array([one[2] for one in played])
    tuning, (means, widths) = agent.tuning, agent.predict(np.eye(5))
    inverse = np.linalg.inv(rows.T @ rows + tuning.reg * np.eye(5))
    assert (tuning.leader, tuning.restarts) == ("plain", 0)
    np.testing.assert_allclose([means, widths**2], [inverse @ rows.T @ rewards, np.diag(inverse)], rtol=1e-7)
    assert tuning.noise_std**2 == pytest.approx(rewards @ (rewards - rows @ means) / count)
    assert repr(tuning).startswith("It relies on a line alone.")


@pytest.mark.parametrize(
    ("arguments", "leader", "ratio"),
    [
        ({"declared_noise_std": 10}, None, 0.3),
        ({"declared_theta_bound": 0.05}, None, 0.4),
        ({"noise": "outliers"}, "robust", 0.5),
        ({"noise": "student"}, "robust", 0.5),
        ({"dim": 40, "sparsity": 2, "theta_norm": 2}, "sparse", 0.6),
        ({"switch_every": 400}, None, 0.4),
    ],
)
@pytest.mark.slow
def test_it_beats_ts_mr_where_a_member_should(arguments, leader, ratio):
    env = fresh(**arguments)
    auto, other = (make(name, env, seed=0) for name in ("Auto", "TS-MR+"))
    assert play(auto, env, 1000).sum() < ratio * play(other, env, 1000).sum()
    assert leader is None or np.mean(auto.tuning.leader == leader) >= 0.7
    assert (np.median(auto.tuning.restarts) >= 2) == ("switch_every" in arguments)
    assert np.median(auto.tuning.noise_std) == pytest.approx(1, abs=1 if "noise" in arguments else 0.2)


def test_a_change_that_does_not_last_costs_none_of_the_past():
    env = fresh()
    agent = make("Auto", env, seed=0)
    regrets = play(agent, env, 1200, lambda t, rewards: -rewards if 1000 <= t < 1025 else rewards)
    assert np.median(agent.predict(np.tile(np.eye(6), (10, 2, 1)))[1]) < 0.1  # 200 rows alone would give 0.17.
    assert regrets[1100:].mean() < 0.02


@pytest.mark.parametrize("problem", PROBLEMS)
def test_unguarded_it_is_blind_to_the_scale_of_the_rewards(problem):
    env = small(problem, noise="student", switch_every=150)
    scaled = gym.wrappers.TransformReward(copy.deepcopy(env), lambda reward: 1024 * reward)
    agents = [make("Auto", env, seed=0, mu=None) for _ in range(2)]
    np.testing.assert_array_equal(actions_of(env, agents[0], 400), actions_of(scaled, agents[1], 400))
    assert agents[1].tuning == agents[0].tuning._replace(noise_std=1024 * agents[0].tuning.noise_std)


@pytest.mark.parametrize("forgetting", [1, 0.99])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_batch_equals_single_runs_and_saving_changes_nothing(problem, forgetting, tmp_path):
    env, vector = small(problem, switch_every=60), small(problem, 3, switch_every=60)
    single = actions_of(env, make("Auto", env, seed=2, forgetting=forgetting), 200, seed=2)
    before = list(rounds(vector, batch := make("Auto", vector, seed=0, forgetting=forgetting), 77))
    batch.save(tmp_path / "agent")
    for agent in (load(tmp_path / "agent"), pickle.loads(pickle.dumps(batch)), batch):
        after = actions_of(copy.deepcopy(vector), agent, 123, obs=before[-1][3]["next_obs"])
        np.testing.assert_array_equal(np.concatenate([[one[1] for one in before], after])[:, 2], single)
    assert batch.tuning.restarts.any() or problem in ("PriorMismatch", "Sphere")


@pytest.mark.parametrize("is_constant", [False, True])
@pytest.mark.parametrize("mu", [None, 1.5])
@pytest.mark.parametrize("problem", PROBLEMS[:2])
def test_frequencies_match_the_probabilities(problem, mu, is_constant):
    env = small(problem, noise_std=3, theta_norm=0.5)
    agent = make("Auto", env, seed=0, mu=mu)
    obs = advance(gym.wrappers.TransformReward(env, lambda reward: 1.0) if is_constant else env, agent, 25)
    mask, draws = np.arange(len(obs)) != 1, 8000
    twin, law = copy.deepcopy(agent), agent.probabilities(obs, mask)
    many = agent.act_many(np.broadcast_to(obs, (draws, *obs.shape)), np.tile(mask, (draws, 1)))
    np.testing.assert_array_equal([twin.act(obs, mask) for _ in range(200)], many[:200])
    assert (law.sum(), law[1]) == (pytest.approx(1), 0)
    found = np.bincount(many, minlength=len(obs)) / draws
    assert (np.abs(found - law) <= 4 * np.sqrt(law * (1 - law).clip(0) / draws) + 1e-3).all()
    assert sorted(agent.rank(obs, int(mask.sum()), mask)) == np.flatnonzero(mask).tolist()


def test_fit_teaches_it_what_updates_do():
    env = small("BlockContextual", switch_every=100)
    played = list(rounds(env, make("Random", env, seed=0), 250))
    fitted, updated = make("Auto", env), make("Auto", env)
    fitted.fit([obs[action] for obs, action, *_ in played], [one[2] for one in played])
    for obs, action, reward, _ in played:
        updated.update(obs, action, reward)
    assert fitted.tuning == updated.tuning
    np.testing.assert_array_equal(fitted.predict(obs), updated.predict(obs))


def test_with_true_settings_it_is_guarded_and_its_bound_holds():
    env = small("RandomActions", theta_norm=3)
    agent, switches = make("Auto", env, seed=0, mu=1), 0
    book = Textbook.like(agent)
    for obs, action, reward, _ in rounds(env, agent, 150):
        switches += agent.decision.used_oful
        is_certified = book.worst_case_regret(obs, obs[action]) <= book.beta * book.width(obs[action]) + 1e-9
        assert action == book.choose(obs, optimism=1) if agent.decision.used_oful else is_certified
        book.update(obs[action], reward)
    assert switches
    results = evaluate("fixed-actions", ["Auto"], runs=200, horizon=300, env_kwargs=FRESH)
    assert (results.bound_kind("Auto"), results.settings["agents"]["Auto"]["mu"]) == ("guarantee", 48)


def test_the_guard_stands_down_once_its_assumptions_are_refuted():
    agent, obs = make("Auto", dim=2, noise_std=0.1, theta_bound=2, mu=2, seed=0), np.eye(2)
    rng, actions = np.random.default_rng(0), []
    for t in range(1200):
        assert agent.bound_void <= (t > 1000)
        actions.append(agent.act(obs))
        agent.update(obs, actions[-1], rng.normal([1 if t < 1000 else -1, 0][actions[-1]], 0.1))
    assert agent.bound_void
    assert np.mean(actions[1050:]) > 0.95
    assert agent.probabilities(obs)[1] > 0.95


def test_without_true_settings_it_claims_nothing():
    agent = make("Auto", dim=3)
    assert (agent.regret_bound, agent.player.guard, make("OFUL", small("Sphere")).tuning) == (np.inf, None, None)
    for claim in ({"mu": 5}, {"certificate": True}):
        for create in (
            lambda own: make("Auto", dim=3, noise_std=1, **own),
            lambda own: Bandit([1], None, "Auto", **own),
        ):
            with pytest.raises(ValueError, match="Pass both"):
                create(claim)
    with pytest.raises(ValueError, match="dim"):
        make("Auto")


def test_rare_large_rewards_are_not_taken_for_outliers():
    rng, runs = np.random.default_rng(0), 30
    env = gym.make_vec("LinearBandit-FixedActions-v0", runs, actions="axes", dim=2, noise_std=14)
    agent, obs = make("Auto", env, seed=0, mu=None, certificate=False), np.tile(np.eye(2), (runs, 1, 1))

    def pay(arms):
        return np.where(arms, 100.0 * (rng.random(arms.shape) < 0.02), 1.0)

    agent.fit(np.eye(2)[logged := rng.integers(2, size=(runs, 5000))], pay(logged))
    for _ in range(5000):
        agent.update(obs, arms := agent.act(obs), pay(arms))
    assert np.mean(agent.act(obs)) >= 0.9


@pytest.mark.parametrize("at", [0, 1, 200])
@pytest.mark.parametrize("size", [1e12, -1e12])
@pytest.mark.slow
def test_one_enormous_reward_does_no_harm(at, size):
    env = fresh(40)
    clean = play(make("Auto", env, seed=0), env, 500).sum()
    spoilt = play(make("Auto", env, seed=0), env, 500, lambda t, rewards: rewards + size * (t == at)).sum()
    assert spoilt < 1.15 * clean


@pytest.mark.parametrize("constant", [0, 1])
def test_constant_rewards_do_no_lasting_harm(constant):
    env = fresh()
    agent = make("Auto", env, seed=0, mu=None, certificate=False)
    regrets = play(agent, env, 900, lambda t, rewards: rewards * 0 + constant if t < 300 else rewards)
    assert regrets[600:].mean() < 0.03


@pytest.mark.parametrize("others", [1e-6, 1e-4, 0.01])
def test_an_arm_that_pays_far_more_than_the_others_is_no_fluke(others):
    pay = {"ad1": others, "ad2": 2 * others, "ad3": 3 * others, "sale": 50}
    for seed in range(20):
        bandit, rng, played = Bandit(list(pay), seed=seed), np.random.default_rng(seed), []
        for _ in range(60):
            played.append(bandit.choose().arm)
            bandit.learn(None, played[-1], pay[played[-1]] * rng.lognormal(0, 0.1))
        assert played[30:].count("sale") > 25, seed


def test_one_mistyped_reward_does_not_capture_the_default_agent():
    rng, bandit = np.random.default_rng(0), Bandit(["a", "b"], seed=0)
    bandit.learn_many(None, ["a", "b"] * 200, rng.normal([5, 3] * 200, 2))
    bandit.learn(None, "b", 100_000)
    assert bandit.predict().iloc[0].tolist() == pytest.approx([5, 3], abs=0.4)


def test_a_name_with_no_version_means_the_newest():
    env = small("RandomActions")
    assert repr(make("auto-V3", env)) == repr(make("Auto", env))
    assert list(evaluate("example3", ["Auto", "Auto-v3"], runs=1, horizon=3).regret) == ["Auto", "Auto-v3"]
    for name in ("Auto-v1", "auto-v2"):
        with pytest.raises(ValueError, match=r"withdrawn\. Use Auto"):
            Bandit(["a"], agent=name)


cells = st.sampled_from([0.0, 1.0, -1.0, 1e-150, 1e-9, 3.7, 1e15])


@given(
    st.lists(st.tuples(st.lists(cells, min_size=4, max_size=4), cells, st.integers(1, 6)), max_size=8), st.booleans()
)
def test_no_finite_input_gives_an_error_or_a_nan(steps, has_blocks):
    agent = make("Auto", dim=4 if has_blocks else 2, blocks=2 if has_blocks else None, seed=0)
    for values, reward, repeats in steps:
        obs = np.array(values[:2]) if has_blocks else np.reshape(values, (2, 2))
        for _ in range(repeats):
            agent.update(obs, agent.act(obs), reward)
        assert agent.probabilities(obs).sum() == pytest.approx(1)
        assert np.isfinite([*np.ravel(agent.predict(obs)), *agent.tuning[:2]]).all()


@pytest.mark.parametrize("feature_map", ["linear", "rbf"])
def test_a_service_follows_a_change_and_arms_that_come_and_go(feature_map, tmp_path):
    rng = np.random.default_rng(0)
    visitors = pd.DataFrame({"age": rng.uniform(-1, 1, 600)})
    bandit = Bandit(["old", "young", "none"], visitors, "Auto", seed=0, feature_map=feature_map)

    def share_right(sign):
        right = []
        for visitor in visitors.to_dict("records"):
            means = {"old": sign * visitor["age"], "young": -sign * visitor["age"], "none": -0.5, "new": 1.5}
            arm = bandit.choose(visitor).arm
            bandit.learn(visitor, arm, 5000 + 100 * rng.normal(means[arm], 0.5))
            right.append(arm == max(bandit.arms, key=means.get))
        return np.mean(right[300:])

    assert share_right(1) > 0.85
    bandit.remove_arm("none")
    assert share_right(-1) > 0.8
    assert bandit.agent.tuning.restarts >= 1
    bandit.add_arm("new")
    bandit.save(tmp_path / "bandit")
    bandit = load(tmp_path / "bandit")
    assert share_right(-1) > 0.9
    assert bandit.agent.tuning.noise_std == pytest.approx(50, rel=0.25)
    assert bandit.predict(visitors)["new"].mean() == pytest.approx(5150, abs=15)


@pytest.mark.parametrize("before", [0, 200])
@pytest.mark.parametrize("level", [1000, -1000])
def test_an_added_arm_is_tried_wherever_the_rewards_lie(level, before):
    rng, bandit, chosen = np.random.default_rng(0), Bandit(["a", "b"], agent="Auto", seed=0), []
    bandit.learn_many(None, ["a", "b"] * before, rng.normal(level, 1, 2 * before))
    bandit.add_arm("c")
    for _ in range(200):
        chosen.append(bandit.choose().arm)
        bandit.learn(None, chosen[-1], rng.normal(level + 3 * (chosen[-1] == "c")))
    assert chosen[100:].count("c") > 90
