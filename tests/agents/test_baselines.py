"""LinUCB, EpsilonGreedy and SquareCB, against other implementations."""

import pickle

import numpy as np
import pytest
from scipy.stats import chisquare
from support.loops import BASELINES, actions_of, advance, rounds, small
from support.textbook import Textbook, farthest_norm

from bandit_agents import course_correct, evaluate, load, make

FINITE = ["RandomActions", "BlockContextual", "PriorMismatch"]


@pytest.mark.parametrize(("alpha", "reg"), [(1.0, 1.0), (0.3, 5.0), (4.0, 0.1)])
def test_linucb_chooses_as_mabwisers(alpha, reg):
    mab = pytest.importorskip("mabwiser.mab")
    env, rng = small("BlockContextual", observation="context"), np.random.default_rng(0)
    agent = make("LinUCB", env, alpha=alpha, reg=reg)
    peer = mab.MAB([0, 1, 2, 3], mab.LearningPolicy.LinUCB(alpha=alpha, l2_lambda=reg))
    # A row an arm first: until an arm has one, MABWiser takes λI for its inverse.
    contexts, rewards = rng.normal(size=(2, 4, 3))[0], rng.normal(size=4)
    agent.fit(contexts, rewards, actions=range(4)), peer.fit([0, 1, 2, 3], rewards, contexts)
    for obs, action, reward, _ in rounds(env, agent, 200):
        assert action == peer.predict(obs[None])
        peer.partial_fit([action], [reward], obs[None])


def test_linucb_on_the_sphere_has_the_highest_bound():
    env = small("Sphere")
    agent = make("LinUCB", env, alpha=2.0)
    book = Textbook.like(agent)
    for _, action, reward, _ in rounds(env, agent, 30):
        x = action / np.linalg.norm(action.astype(float))
        assert x @ book.theta + 2 * book.width(x) == pytest.approx(farthest_norm(book.gram, book.theta, 2), rel=1e-6)
        book.update(x, reward)


def epsilon_greedy(means, t):
    return np.full(len(means), 0.3 / len(means)) + 0.7 * (np.arange(len(means)) == means.argmax())


def squarecb(means, t, gamma=None):
    gamma = gamma or 10 * np.sqrt(len(means) * t)
    others = {k: 1 / (len(means) + gamma * (means.max() - mean)) for k, mean in enumerate(means) if k != means.argmax()}
    return np.array([others.get(k, 1 - sum(others.values())) for k in range(len(means))])


@pytest.mark.parametrize("problem", FINITE)
@pytest.mark.parametrize(
    ("name", "settings", "law"),
    [
        ("EpsilonGreedy", {"epsilon": 0.3}, epsilon_greedy),
        ("SquareCB", {}, squarecb),
        ("SquareCB", {"gamma": 2}, lambda means, t: squarecb(means, t, 2)),
        ("SquareCB", {"gamma": lambda t: t}, lambda means, t: squarecb(means, t, t)),
    ],
)
def test_the_law_is_the_textbooks(problem, name, settings, law):
    env = small(problem)
    agent = make(name, env, seed=0, **settings)
    book = Textbook.like(agent)
    for obs, action, reward, info in rounds(env, agent, 12):
        book.update(obs[action], reward)
        upcoming = info["next_obs"]
    counts = np.bincount([agent.act(upcoming) for _ in range(4000)], minlength=len(upcoming))
    assert chisquare(counts, 4000 * law(upcoming @ book.theta, 13)).pvalue > 0.001


def test_epsilon_greedy_on_the_sphere():
    env = small("Sphere")
    agent = make("EpsilonGreedy", env, seed=0, epsilon=0.3)
    obs = advance(env, agent, 20)
    cosines = np.array([agent.act(obs) for _ in range(2000)]) @ agent.theta_hat / np.linalg.norm(agent.theta_hat)
    assert np.mean(cosines > 1 - 1e-6) == pytest.approx(0.7, abs=0.03)
    assert cosines[cosines < 1 - 1e-6].mean() == pytest.approx(0, abs=0.07)


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("mu", [None, 1.0])
def test_each_runs_batched_certifies_saves_and_is_guarded(tmp_path, name, mu):
    vector, env = small("BlockContextual", 2), small("BlockContextual")
    agent = make(name, env, seed=1, mu=mu)
    book, bound, actions, switches = Textbook.like(agent), 0, [], 0
    for obs, action, reward, _ in rounds(env, agent, 60, seed=1):
        regret = book.worst_case_regret(obs, obs[action])
        if agent.decision.used_oful:
            assert action == book.choose(obs, optimism=1)
        elif mu:
            assert regret <= mu * book.beta * book.width(obs[action]) + 1e-9
        bound, switches = bound + regret, switches + agent.decision.used_oful
        actions.append(action), book.update(obs[action], reward)
    assert (agent.regret_bound, bool(switches)) == (pytest.approx(bound), bool(mu))
    np.testing.assert_array_equal(actions_of(vector, make(name, vector, seed=0, mu=mu), 60)[:, 1], actions)
    agent.save(tmp_path / "agent")
    twins = load(tmp_path / "agent"), pickle.loads(pickle.dumps(agent)), agent
    assert len({(repr(twin), *actions_of(env, twin, 300)) for twin in twins}) == 1
    assert repr(agent).startswith(name)


def test_a_guard_rescues_a_baseline_in_an_experiment():
    agents = {"alone": {"name": "LinUCB", "alpha": 0}, "guarded": {"name": "LinUCB", "alpha": 0, "mu": 2}}
    alone, guarded = evaluate("example3", agents, runs=4, record="all").summary()["regret_mean"]
    assert guarded < alone / 20


@pytest.mark.parametrize(
    ("name", "problem", "settings", "message"),
    [
        ("LinUCB", "Sphere", {"alpha": -1}, "alpha must be"),
        ("LinUCB", "Sphere", {"epsilon": 0.1}, "unknown LinUCB setting"),
        ("EpsilonGreedy", "Sphere", {"epsilon": 1.5}, "epsilon must be a number from 0 to 1"),
        ("SquareCB", "RandomActions", {"gamma": "big"}, "gamma must be"),
        ("SquareCB", "Sphere", {}, "needs a finite action set"),
    ],
)
def test_refusals(name, problem, settings, message):
    with pytest.raises(ValueError, match=message):
        make(name, small(problem), **settings)


def test_course_correct_says_how_to_guard_a_baseline():
    with pytest.raises(ValueError, match="give it a mu"):
        course_correct("LinUCB", small("Sphere"))
