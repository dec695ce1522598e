import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.logs import mailing
from support.loops import AGENTS, BASELINES, actions_of, advance, small

from bandit_agents import Bandit, evaluate, load, make


def weighted_solve(rows, rewards, gamma, reg):
    weights = gamma ** np.arange(len(rows))[::-1]
    gram = reg * np.eye(rows.shape[1]) + rows.T @ (weights[:, None] * rows)
    return gram, np.linalg.solve(gram, rows.T @ (weights * rewards))


@given(
    st.integers(0, 10**6),
    st.sampled_from([2, 12]),
    st.sampled_from([None, 3]),
    st.integers(1, 90),
    st.sampled_from([1e-30, 0.5, 0.97, 0.999]),
)
def test_it_matches_a_direct_weighted_solve(seed, size, blocks, count, gamma):
    rng, dim = np.random.default_rng(seed), size * (blocks or 1)
    agent = make("TS-MR+", dim=dim, blocks=blocks, noise_std=1, theta_bound=2, reg=0.7, forgetting=gamma)
    contexts, arms, rewards = (
        rng.normal(size=(count, size)),
        rng.integers(blocks or 1, size=count),
        rng.normal(size=count),
    )
    rows = (np.eye(blocks or 1)[arms, :, None] * contexts[:, None]).reshape(count, dim)
    agent.fit(rows[: count // 2], rewards[: count // 2])
    for t in range(count // 2, count):
        agent.update(contexts[t][None], arms[t], rewards[t])
    gram, theta = weighted_solve(rows, rewards, gamma, 0.7)
    probes = np.kron(np.eye(blocks or 1), contexts[0])
    widths = np.sqrt(np.diag(probes @ np.linalg.solve(gram, probes.T)))
    log_det, delta = np.linalg.slogdet(gram / 0.7)[1], agent.settings.round_delta(count + 1)
    assert agent.theta_hat == pytest.approx(theta, abs=1e-7)
    assert agent.width(probes) == pytest.approx(widths)
    assert np.array(agent.predict(probes)) == pytest.approx(np.array([probes @ theta, widths]), abs=1e-6)
    assert agent.beta == pytest.approx(np.sqrt(log_det - 2 * np.log(delta)) + 2 * np.sqrt(0.7))


@pytest.mark.parametrize("dim", [3, 12])
def test_a_million_updates_along_one_direction_leave_the_others_their_prior(dim):
    agent = make("TS-MR+", dim=dim, noise_std=1, theta_bound=1, reg=2, forgetting=0.995, seed=0)
    directions = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    agent.fit(np.broadcast_to(directions[0], (10**6, dim)), np.ones(10**6))
    assert agent.width(directions) == pytest.approx([202**-0.5, *[2**-0.5] * (dim - 1)])
    agent.act(directions)
    assert np.isfinite([*agent.predict(directions), agent.probabilities(directions)]).all()
    assert np.isfinite(agent.decision).all()


@pytest.mark.parametrize("dim", [3, 12])
def test_on_the_sphere_oful_follows_the_forgetting_ellipsoid(dim):
    env = small("Sphere", dim=dim)
    agent, rng = make("OFUL", env, forgetting=0.99), np.random.default_rng(0)
    obs = advance(env, agent, 200)
    action = agent.act(obs)
    others = action + 0.05 * rng.normal(size=(500, dim))
    others = np.vstack([action, others / np.linalg.norm(others, axis=1, keepdims=True)])
    assert np.argmax(others @ agent.theta_hat + agent.beta * agent.width(others)) == 0


@pytest.mark.parametrize("name", [*AGENTS, *BASELINES])
def test_every_agent_forgets_alone_in_a_batch_and_after_saving(name, tmp_path):
    env, envs = small("RandomActions", dim=10), small("RandomActions", 2, dim=10)
    whole = actions_of(envs, make(name, envs, seed=0, forgetting=0.98), 60)[:, 0]
    agent = make(name, env, seed=0, forgetting=0.98)
    obs = advance(env, agent, 33)
    agent.save(tmp_path / "agent")
    assert actions_of(env, load(tmp_path / "agent"), 27, obs=obs).tolist() == whole[33:].tolist()
    assert agent.bound_void


def test_it_cuts_regret_after_switches_and_promises_nothing():
    agents = {"TS-MR+": {}, "forgets": {"name": "TS-MR+", "forgetting": 0.995}}
    arguments = {"dim": 10, "n_actions": 20, "theta_norm": 3, "switch_every": 2000}
    summary = evaluate("example1", agents, runs=20, horizon=6000, env_kwargs=arguments).summary()
    assert summary["regret_mean"][1] <= 0.25 * summary["regret_mean"][0]
    assert summary["bound_kind"].tolist() == ["diagnostic", "diagnostic"]
    assert evaluate("example1", agents, runs=1, horizon=5).summary()["bound_kind"].tolist() == [
        "guarantee",
        "diagnostic",
    ]


def test_a_bandit_forgets_rewards_and_their_units_alike():
    past, bandit = (
        mailing(203),
        Bandit(["letter", "text"], mailing()[["age", "city"]], "TS-MR+", feature_map="rbf", forgetting=0.99),
    )
    bandit.learn_many(past[:50], ["text"] * 50, 1000 + past["bought"][:50])
    bandit.add_arm("call"), bandit.remove_arm("letter")
    for row in past[50:].to_dict("records"):
        bandit.learn(row, "text", row["bought"])
    rewards, vectors = past["bought"].to_numpy() + 1000 * (np.arange(203) < 50), bandit.encode(past)
    centre = np.average(rewards, weights=0.99 ** np.arange(203)[::-1])
    theta = weighted_solve(vectors, rewards - centre, 0.99, bandit.agent.settings.reg)[1]
    assert bandit.predict(past)["text"].to_numpy() == pytest.approx(centre + vectors @ theta)

    bandit.learn_many(mailing(9000), ["text"] * 9000, [1] + [0] * 8999)
    assert bandit.predict(past).to_numpy() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("gamma", [0, -0.5, 1.001, np.nan, True, "0.9"])
def test_a_bad_gamma_is_refused_by_name(gamma):
    with pytest.raises(ValueError, match="forgetting must be a number above 0 and at most 1"):
        make("OFUL", small("Sphere"), forgetting=gamma)
