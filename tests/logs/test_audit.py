import math
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.commands import linbandit
from support.logs import mailing, random_log, regret_at
from support.loops import advance, small

from bandit_agents import Log, RecordLog, audit, evaluate, load_results, make, read_log
from bandit_agents.logs.regression import Ellipsoid, residual_squares
from bandit_agents.logs.regret import bounds

RUNS, ROUNDS, DELTA = 1000, 60, 0.1
SHORT = {
    "Sphere": {"dim": 2},
    "RandomActions": {"dim": 2, "n_actions": 4},
    "BlockContextual": {"n_actions": 2, "context_dim": 2},
    "PriorMismatch": {"block_dim": 1, "prior_mean": 1},
    "Classification": {"data": "wine", "noise_std": 0.5, "observation": "context"},
}


@given(
    st.sampled_from(["sets", "blocks", "sphere"]),
    st.integers(1, 60),
    st.integers(1, 3),
    st.sampled_from([0.05, 1.0]),
    st.booleans(),
    st.integers(0, 10**6),
)
@pytest.mark.slow
def test_brute_force_finds_no_regret_outside_the_interval(kind, length, dim, noise_std, masked, seed):
    rng = np.random.default_rng(seed)
    log, rows = random_log(rng, kind, length, dim, noise_std, masked)
    found, reg, bound = audit(log, DELTA), log.settings.reg, log.settings.theta_bound
    played, rewards = np.array([row[1] for row in rows]), np.array([row[2] for row in rows])
    gram = reg * np.eye(played.shape[1]) + played.T @ played
    centre = np.linalg.solve(gram, played.T @ rewards)
    beta = math.sqrt(noise_std**2 * (np.linalg.slogdet(gram / reg)[1] - 2 * math.log(DELTA)) + reg * bound**2)
    axes = beta * np.linalg.cholesky(np.linalg.inv(gram))

    for sign, end in ((1, found.upper), (-1, found.lower)):
        points = rng.normal(size=(400, len(centre)))
        for step in (0.3, 0.1, 0.03, 0.01):  # Search near the best so far.
            points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1)
            thetas = centre + points @ axes.T
            scores = sign * regret_at(rows, thetas)
            scores[(np.linalg.norm(thetas, axis=1) > bound) & (kind == "sphere")] = -np.inf
            assert scores.max() <= sign * end + 1e-8 * (1 + end)
            points = points[scores.argmax()] + step * rng.normal(size=points.shape)
    assert 0 <= found.lower <= found.estimate <= found.upper


@cache
def short_runs(problem, policy):
    """The logs of many runs, and their true regret."""
    arguments = {"id": f"LinearBandit-{problem}-v0", **SHORT[problem]}
    envs, single = gym.make_vec(num_envs=RUNS, **arguments), Log(gym.make(**arguments))
    agent, (obs, _), steps = make("Random" if policy == "worst" else policy, envs, seed=0), envs.reset(seed=0), []
    for _ in range(ROUNDS):
        if policy != "worst":
            actions = agent.act(obs)
        elif problem == "Classification":
            table = envs.problem.dataset
            actions = (table.labels[(obs[:, None, :-1] == table.features).all(axis=2).argmax(axis=1)] + 1) % 3
        else:
            actions = -envs.theta if problem == "Sphere" else np.vecdot(obs, envs.theta[:, None]).argmin(axis=1)
        next_obs, rewards, _, _, info = envs.step(actions)
        agent.update(obs, actions, rewards)
        steps.append((obs, actions, rewards, info["regret"]))
        obs = next_obs
    *parts, regret = (np.stack(part, axis=1) for part in zip(*steps, strict=True))
    logs = [Log(single) for _ in range(RUNS)]
    for log, *own in zip(logs, *parts, strict=True):
        log.extend(*own)
    return logs, regret.sum(axis=1)


def misses(audits, regrets):
    return np.mean(
        [not one.lower - 1e-6 <= true <= one.upper + 1e-6 for one, true in zip(audits, regrets, strict=True)]
    )


@pytest.mark.parametrize("policy", ["Greedy", "TS-MR+", "Random", "worst"])
@pytest.mark.parametrize("problem", SHORT)
@pytest.mark.slow
def test_the_interval_misses_and_honest_data_refute_in_at_most_delta_of_the_runs(problem, policy):
    logs, regrets = short_runs(problem, policy)
    audits = [audit(log, DELTA) for log in logs]
    assert misses(audits, regrets) <= DELTA
    assert np.mean([found.refuted for found in audits]) <= DELTA
    assert not any(found.caveat for found in audits)


@pytest.mark.parametrize("problem", SHORT)
@pytest.mark.slow
def test_that_check_fails_with_a_smaller_radius_and_half_the_noise_is_refuted(problem, monkeypatch):
    logs, regrets = (part[:100] for part in short_runs(problem, "worst"))
    if problem == "Classification":
        assert misses([audit(log, DELTA, noise_std=0.1) for log in logs], regrets) > DELTA
        return
    assert np.mean([audit(log, DELTA, noise_std=0.5).refuted for log in logs]) > 0.95
    beta = Ellipsoid.beta
    monkeypatch.setattr(Ellipsoid, "beta", lambda self, delta: beta(self, delta) / 10)
    assert misses([audit(log, DELTA) for log in logs], regrets) > DELTA


@pytest.mark.parametrize(
    ("problem", "runs", "most"),
    [("sphere", 20, 2), ("example1", 1, 8), ("example2", 20, 3), ("example3", 20, 1.5), ("digits", 20, 1.25)],
)
@pytest.mark.slow
def test_how_tight_it_is(problem, runs, most):
    results = evaluate(problem, ["TS-MR+"], runs=runs, audit=True, jobs=1)
    row = results.summary().iloc[0]
    assert row["audit_lower"] < row["regret_mean"] < row["audit_upper"] <= most * row["regret_mean"]
    assert row["audit_estimate"] == pytest.approx(row["regret_mean"], rel=0.1)
    assert results.audit_holds("TS-MR+")


def recorded(env, name="TS-MR+", count=200):
    env = RecordLog(env)
    advance(env, make(name, env, seed=0), count)
    return env.log


@pytest.mark.parametrize("problem", SHORT)
def test_evaluate_audits_each_run_as_a_user_would(problem):
    env_id, agents = (
        f"LinearBandit-{problem}-v0",
        {"TS-MR+": {}, "alone": lambda env, seed: make("TS-MR+", env, seed=seed)},
    )
    summary = evaluate(env_id, agents, runs=1, horizon=200, env_kwargs=SHORT[problem], audit=True).summary()
    found = audit(recorded(gym.make(env_id, max_episode_steps=200, **SHORT[problem])))
    assert list(summary.columns[-3:]) == ["audit_lower", "audit_estimate", "audit_upper"]
    for ends in summary.iloc[:, -3:].to_numpy():
        assert ends == pytest.approx([found.lower, found.estimate, found.upper], rel=1e-3)


def test_a_table_is_always_audited_and_anything_else_on_request(tmp_path, capsys):
    def run(*arguments):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        printed = linbandit(capsys, "run", *arguments, "--runs=2", "--horizon=50", "--agents=Greedy", "--out", out).out
        page, columns = (out / "report.html").read_text(), load_results(out).summary().columns
        assert (out / "summary.csv").read_text().startswith(",".join(columns))
        return [(word in printed, word in page) for word in ("Audit", "Regret bound")], len(columns)

    assert run("wine") == ([(True, True), (False, False)], 12)
    assert run("sphere") == ([(False, False), (True, True)], 9)
    assert run("sphere", "--audit") == ([(True, True), (True, True)], 12)


def test_a_known_optimum_needs_no_linear_model():
    log = recorded(gym.make("LinearBandit-Classification-v0", data="wine"))
    found, slack = audit(log, 0.01), 0.35 * math.sqrt(201 * (math.log(201) + 2 * math.log(100)))
    assert (found.method, found.caveat, found.refuted) == ("known optimal reward", "", False)
    assert (found.estimate, found.upper) == pytest.approx(200 - log.rewards.sum() + np.array([0, slack]))
    assert "earned more than 0.2" in audit(log, optimal_reward=0.2).refutation
    assert "only a diagnostic" in str(audit(log, optimal_reward=None))


def test_assumptions_that_nobody_vouches_for_are_called_a_diagnostic():
    env = gym.wrappers.TransformReward(small("RandomActions"), lambda reward: 0.5 * reward)
    log = RecordLog(env)
    log.reset(seed=0), log.step(0)
    assert "TransformReward" in audit(log.log).caveat
    assert audit(log.log, noise_std=0.5, theta_bound=5).caveat == ""


def test_a_theta_bound_that_is_too_small_is_refuted():
    log = recorded(small("RandomActions"))
    assert not audit(log).refuted
    assert "longer than theta_bound" in str(audit(log, theta_bound=2))


def test_masking_an_action_equals_leaving_it_out():
    log, rows = random_log(np.random.default_rng(0), "sets", 80, 3, 1.0, masked=True)
    without = Log(log)
    for offered, played, reward in rows:
        without.add(offered, int(np.flatnonzero((offered == played).all(axis=1))[0]), reward)
    assert vars(audit(log)) == pytest.approx(vars(audit(without)))


def test_blocks_change_nothing_but_the_cost():
    env = small("BlockContextual")
    with_blocks, without = recorded(env), Log(env, blocks=None)
    for t in range(len(with_blocks)):
        without.add(with_blocks.observation(t), with_blocks.actions[t], with_blocks.rewards[t])
    one, other = audit(with_blocks), audit(without)
    assert (one.lower, one.upper) == pytest.approx((other.lower, other.upper), rel=1e-3)


def test_a_long_log_shares_its_rounds_among_the_samples(monkeypatch):
    log = recorded(small("RandomActions"), "Random", 1000)
    whole = audit(log).estimate
    monkeypatch.setattr(bounds, "SAMPLED_ROUNDS", 100)
    assert whole != audit(log).estimate == pytest.approx(whole, rel=0.01)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_the_rewards_do_not_matter(scale):
    log = recorded(small("RandomActions"))
    scaled = Log(dim=5, noise_std=scale, theta_bound=10 * scale)
    scaled.extend([log.observation(t) for t in range(len(log))], log.actions, scale * log.rewards)
    assert audit(scaled).upper == pytest.approx(scale * audit(log).upper, rel=1e-4)


@pytest.mark.parametrize("obs", [np.zeros((3, 2)), np.ones((3, 2)), np.ones((1, 2))])
def test_a_choice_among_equals_loses_nothing(obs):
    log = Log(dim=2, noise_std=0.0, theta_bound=1)
    log.add(obs, 0, 0.0)
    assert audit(log).upper == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delta": 1}, "delta must"),
        ({"noise": 1}, "Did you mean 'noise_std'"),
        ({"optimal_reward": "1"}, "optimal_reward"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(ValueError, match=message):
        audit(recorded(small("Sphere"), count=3), **arguments)


def test_only_a_log_with_rounds_is_audited():
    with pytest.raises(ValueError, match="the log is empty"):
        audit(Log(small("Sphere")))
    with pytest.raises(ValueError, match="must be a Log"):
        audit("mail.csv")


@pytest.mark.parametrize("seed", range(5))
def test_the_distance_to_zero_is_in_the_norm_of_v(seed):
    rows = np.random.default_rng(seed).normal(size=(3, 20, 5)) * [1, 10, 0.1, 1, 3]
    ellipsoid = Ellipsoid.fitted(rows, Log(dim=12, blocks=3, noise_std=1, theta_bound=1, reg=0.5).settings)
    grams = rows[..., :-1].mT @ rows[..., :-1] + 0.5 * np.eye(4)
    squared = np.einsum("bi,bij,bj", ellipsoid.theta, grams, ellipsoid.theta)
    assert ellipsoid.distance_to_zero() == pytest.approx(np.sqrt(squared))


def test_neither_rounding_nor_the_signs_of_singular_vectors_move_an_audit(monkeypatch):
    """The flags of a category add up to the intercept, so the features are collinear."""
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.eye(3)[rng.integers(3, size=50)], np.ones(50), rng.normal(size=(50, 2))])
    least = np.sum((rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]) ** 2)
    assert residual_squares(np.linalg.qr(rows, mode="r")[None]) == pytest.approx([least], rel=1e-9)

    log, svd = read_log(mailing(600), action="sent", reward="bought", probability="chance"), np.linalg.svd

    def with_other_signs(matrices, **options):
        left, lengths, right = svd(matrices, **options)
        signs = rng.choice([-1, 1], lengths.shape)
        return left * signs[..., None, :], lengths, right * signs[..., None]

    usual = audit(log)
    monkeypatch.setattr(np.linalg, "svd", with_other_signs)
    other = audit(log)
    assert [other.lower, other.estimate, other.upper] == pytest.approx([usual.lower, usual.estimate, usual.upper])
