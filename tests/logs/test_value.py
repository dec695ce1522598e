import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.logs import mailing
from support.loops import advance, small

from bandit_agents import DataWarning, Log, RecordLog, estimate_value, evaluate, make, read_log, replay
from bandit_agents.logs.findings import LEARNT, examine
from bandit_agents.logs.value import betting


@pytest.fixture(scope="module")
def log():
    return read_log(mailing(3000), action="sent", reward="bought", probability="chance")


@pytest.mark.parametrize(
    ("arm", "ips", "snips"),
    [("Mens E-Mail", 0.18253, 0.18276), ("Womens E-Mail", 0.15178, 0.15140), ("No E-Mail", 0.10603, 0.10617)],
)
def test_hillstrom(real_data, arm, ips, snips):
    log = read_log(real_data / "hillstrom.csv", action="segment", reward="visit", probability=1 / 3, features=["mens"])
    found = estimate_value([name == arm for name in log.arms], log)
    assert found["value"].to_dict() == pytest.approx({"ips": ips, "snips": snips, "dr": snips}, abs=2e-4)
    assert found["value"].tolist()[:2] == pytest.approx([ips, snips], abs=5e-6)
    assert (found["upper"] - found["lower"]).max() <= 0.03


def test_open_bandit(real_data):
    file = real_data / "open-bandit-thompson.csv"
    log = read_log(file, action="item_id", reward="click", probability="propensity_score", features=[])
    found = estimate_value(np.full((len(log), 34), 1 / 34), log)
    assert found["value"].tolist()[:2] == pytest.approx([0.0030086, 0.0031894], abs=5e-8)
    uniform = pd.read_csv(real_data / "open-bandit-random.csv")["click"].mean()
    assert ((found["lower"] < uniform) & (uniform < found["upper"])).all()


@pytest.mark.parametrize(
    ("chances", "rates", "rows"),
    [
        ((0.5, 0.5), (0.3, 0.6), 200),
        ((0.01, 0.01), (0.01, 0.01), 3000),  # Weights of 100, and clicks of 1%.
        ((0.01, 0.5), (0.02, 0.0), 3000),  # The clicks hide where the logger rarely looks.
        ((0.01, 0.5), (0.02, 0.0), 200),
        ((0.1, 0.5), (0.99, 0.7), 1000),
    ],
)
@pytest.mark.slow
def test_intervals_cover_the_truth(chances, rates, rows):
    """The policy always plays arm 1, whose chance and click rate are by the context."""
    rng, covered, empty = np.random.default_rng(0), [], Log(dim=4, blocks=2, noise_std=0.5, theta_bound=1)
    for _ in range(500):
        group = rng.integers(2, size=rows)
        chance, rate = np.take(chances, group), np.take(rates, group)
        actions = rng.binomial(1, chance)
        log = Log(empty)
        rewards = rng.binomial(1, np.where(actions, rate, 0.01))
        log.extend(np.eye(2)[group], actions, rewards, np.where(actions, chance, 1 - chance))
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            _, lower, upper = estimate_value([0, 1], log).to_numpy().T
        covered.append((lower <= np.mean(rates)) & (np.mean(rates) <= upper))
    assert np.mean(covered, axis=0).min() >= 0.93


def test_every_form_of_a_policy_agrees(log):
    agent = make("Greedy", log)
    agent.fit(read_log(mailing(seed=1), action="sent", reward="bought"))
    chosen = np.array([agent.act(log.observation(t)) for t in range(len(log))])
    table = np.eye(3)[chosen]
    expected = estimate_value(table, log)
    named = pd.DataFrame(table, columns=log.arms).iloc[:, ::-1]
    for policy in (agent, agent.act, lambda obs: log.arms[agent.act(obs)], named):
        pd.testing.assert_frame_equal(estimate_value(policy, log), expected)
    assert expected.loc["ips", "value"] == pytest.approx(np.mean(3 * log.rewards * (chosen == log.actions)))
    assert ((expected["lower"] < 0.64) & (expected["upper"] > 0.64)).all()
    assert expected.attrs["effective_sample_size"] == pytest.approx(np.sum(chosen == log.actions))


def test_a_random_agent_is_valued_by_its_probabilities_on_sets_of_any_size():
    rng, log = np.random.default_rng(0), Log(dim=2, noise_std=1, theta_bound=1)
    agent, terms = make("LinTS", log, seed=0), []
    for _ in range(400):
        obs = rng.normal(size=(rng.integers(2, 4), 2))
        action, reward = rng.integers(len(obs)), rng.normal()
        log.add(obs, action, reward, 1 / len(obs))
        terms.append(agent.probabilities(obs)[action] * len(obs) * reward)
    assert estimate_value(agent, log).loc["ips", "value"] == pytest.approx(np.mean(terms))


def test_nothing_is_valued_on_the_rows_that_it_learnt_from():
    """Here the rewards are noise, and there are enough features to remember them all."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 150))).assign(
        arm=rng.integers(2, size=600), paid=rng.integers(2, size=600)
    )
    log = read_log(frame, action="arm", reward="paid", probability=0.5, features=range(150))
    values = examine(log).comparison.values[LEARNT].by_estimator.values()
    assert [one.value for one in values] == pytest.approx([0.5] * 3, abs=0.08)


def test_a_deterministic_logger_supports_only_itself():
    frame = mailing(2000)
    frame["sent"] = np.where(frame["age"] > 50, "letter", "text")
    log = read_log(frame, action="sent", reward="bought", probability=1)
    itself = estimate_value(np.eye(2)[log.actions], log)
    assert itself["value"].tolist() == pytest.approx([log.rewards.mean()] * 3)
    assert (itself["upper"] - itself["lower"]).max() < 0.1
    with pytest.warns(DataWarning, match="mean weight is 0.[45]"):
        other = estimate_value([1, 0], log)
    assert (other["upper"] - other["lower"]).min() > 0.45  # Half of its rounds could have paid anything.
    with pytest.raises(ValueError, match="supports only itself"):
        replay("TS-MR+", log)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ([0.5, 0.5], r"shape \(3000, 3\)"),
        ([0.5, 0.4, 0.0], "row 0 of the policy must be probabilities"),
        ([1.5, -0.5, 0.0], "row 0 of the policy must be probabilities"),
        ("TS-MR+", "names must be the log's arms"),
        (["a", "b"], "must be numeric"),
        (lambda obs: 3, "in round 0, the policy's action must"),
        (pd.DataFrame({"a": [1], "b": [0], "c": [0]}), "columns must be the log's arms"),
    ],
)
def test_a_bad_policy(log, policy, message):
    with pytest.raises(ValueError, match=message):
        estimate_value(policy, log)


def test_a_log_that_cannot_answer():
    with pytest.raises(ValueError, match="round 0 has none"):
        estimate_value([1, 0, 0], read_log(mailing(), action="sent", reward="bought"))
    env = RecordLog(small("Sphere"))
    advance(env, make("Random", env), 2)
    with pytest.raises(ValueError, match="replay needs finite action sets"):
        replay("OFUL", env.log)


@pytest.mark.parametrize("chances", [(1 / 3, 1 / 3, 1 / 3), (0.7, 0.2, 0.1)])
def test_replay_earns_what_playing_would(chances):
    env = gym.make(
        "LinearBandit-Classification-v0", data="wine", observation="context", noise_std=0, max_episode_steps=-1
    )
    rng, log, (obs, _) = np.random.default_rng(0), Log(env), env.reset(seed=0)
    for action in rng.choice(3, 3000, p=chances):
        next_obs, reward, *_ = env.step(action)
        log.add(obs, action, reward, chances[action])
        obs = next_obs
    for name in ("TS-MR+", "Random"):
        found = replay(name, log, seed=0)
        played = evaluate("wine", [name], runs=20, horizon=found.rounds, env_kwargs={"noise_std": 0}).summary()
        assert found.rounds == found.agent.rounds == pytest.approx(3000 * min(chances), rel=0.15)
        assert found.lower < 1 - played["regret_mean"].item() / found.rounds < found.upper < found.lower + 0.2
        assert found == replay(name, log, seed=0)


def test_replay_leaves_a_given_agent_alone(log):
    agent = make("LinUCB", log)
    with pytest.warns(DataWarning, match="not shown age, city"):
        assert replay(agent, log).agent.rounds > agent.rounds == 0


def test_a_bet_on_a_long_log_just_pays_off_at_the_bound():
    payouts = np.random.default_rng(0).random(2 * betting.CHUNK + 7)
    bound = betting.Bet(payouts, np.ones(len(payouts))).lower_bound(delta=0.05)
    wealths = [np.prod(1 + 0.9 / 2.5**k * (payouts / bound - 1)) for k in range(9)]
    assert np.mean(wealths) == pytest.approx(1 / 0.05, rel=0.01)
