import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from support.loops import SMALL, actions_of, advance, rounds, small

from bandit_agents import BoundVoidWarning, PolicyError, course_correct, evaluate, make
from bandit_agents.experiments.plan.paper import PAPER, paper_agent

DELTA, HORIZON = 0.1, 50
POFUL_AGENTS = ["OFUL", "LinTS", "TS-Freq", "Greedy", "TS-MR", "Greedy-MR", "TS-MR+", "Greedy-MR+"]
BOUNDS = ["regret_bound", "theorem1", "theorem1_oracle"]


def worst_policy(env):
    def policy(obs):
        theta = env.unwrapped.theta
        return -theta if obs.shape[-1] == 1 else (obs @ theta[..., None])[..., 0].argmin(axis=-1)

    return policy


def failure_rates(problem, runs, names, shrink=1.0):
    """For each agent and bound, the share of runs in which regret ever passes it. β is proportional to `shrink`."""
    env_id = f"LinearBandit-{problem}-v0"
    arguments = (
        {"dim": 10, "n_actions": 20} if problem == "RandomActions" else {}
    )  # Its full size is ten times as slow.
    env = gym.make_vec(env_id, runs, max_episode_steps=HORIZON, **arguments)
    true = make("OFUL", env).settings
    settings = {
        "delta": DELTA,
        "reg": true.reg,
        "noise_std": shrink * true.noise_std,
        "theta_bound": shrink * true.theta_bound,
    }
    agents = dict.fromkeys(names, settings)
    results = evaluate(env_id, agents, runs=runs, horizon=HORIZON, env_kwargs=arguments, record=BOUNDS, jobs=1)
    rates = {
        (name, bound): (results.regret[name] > curve + 1e-9).any(axis=1).mean()
        for bound in BOUNDS
        for name, curve in results.curves(bound).items()
    }
    for label, mu in (("worst", np.inf), ("guarded worst", 2)):
        agent = course_correct(worst_policy(env), env, mu=mu, **settings)
        obs, regret, failed = env.reset(seed=0)[0], 0, False
        for _ in range(HORIZON):
            actions = agent.act(obs)
            next_obs, rewards, _, _, info = env.step(actions)
            agent.update(obs, actions, rewards)
            obs, regret = next_obs, regret + info["regret"]
            failed |= regret > agent.regret_bound + 1e-9
        rates[label, "regret_bound"] = failed.mean()
    return rates


@pytest.mark.parametrize("problem", SMALL)
@pytest.mark.slow
def test_every_bound_holds_with_probability_one_minus_delta(problem):
    rates = failure_rates(problem, 1000, [*POFUL_AGENTS, "Random"])
    assert len(rates) == 3 * 8 + 2 + 2
    assert max(rates.values()) <= DELTA


@pytest.mark.parametrize("problem", SMALL)
@pytest.mark.filterwarnings("ignore::bandit_agents.BoundVoidWarning")
def test_the_same_check_fails_when_beta_is_shrunk(problem):
    rates = failure_rates(problem, 100, ["LinTS", "Greedy", "Random"], shrink=1e-4)
    if problem == "PriorMismatch":  # There OFUL's first action is optimal, and a zero action makes Theorem 1 infinite.
        rates = {key: rate for key, rate in rates.items() if key[0] != "guarded worst" and "theorem1" not in key[1]}
    assert min(rates.values()) > DELTA


@pytest.mark.parametrize(("problem", "ratio"), [("sphere", 0.5), ("example2", 1), ("segment", 1)])
def test_the_direct_rule_beats_the_papers(problem, ratio, request):
    if problem == "segment":
        request.getfixturevalue("real_data")
    agents = {"paper": paper_agent(problem, "TS-MR"), "direct": paper_agent(problem, "TS-MR+") | {"mu": 4}}
    paper, direct = evaluate(problem, agents, runs=20).summary()["regret_mean"]
    assert direct < ratio * paper


@pytest.mark.parametrize(("mu", "low", "high"), [(2, 0, 3500), (np.inf, 150_000, 180_000)])
def test_the_always_worst_policy_on_example_2(mu, low, high):
    env = gym.make_vec("LinearBandit-BlockContextual-v0", 20)
    agent = course_correct(worst_policy(env), env, mu=mu, **PAPER["problems"]["example2"]["settings"])
    assert low < sum(info["regret"] for *_, info in rounds(env, agent, 2500)).mean() < high


@pytest.mark.parametrize("problem", ["Sphere", "RandomActions", "BlockContextual"])
def test_a_guarded_greedy_policy_is_greedy_mr_plus(problem):
    def greedy(obs):
        if problem == "Sphere":
            return guarded.theta_hat if guarded.theta_hat.any() else np.eye(4)[0]
        return np.argmax(obs @ guarded.theta_hat)

    env = small(problem)
    guarded = course_correct(greedy, env, mu=2)
    np.testing.assert_allclose(
        actions_of(env, guarded, 60), actions_of(env, make("Greedy-MR+", env, mu=2, ties="first"), 60), atol=1e-5
    )


@pytest.mark.parametrize("problem", ["Sphere", "BlockContextual"])
@pytest.mark.parametrize(
    "fault", [lambda: 1 / 0, lambda: None, lambda: 99, lambda: np.full(4, np.nan), lambda: (0, None)]
)
def test_a_faulty_policy_is_blamed_and_changes_nothing(problem, fault):
    env, faults = small(problem), []
    agent = course_correct(lambda obs: faults.pop()() if faults else np.ones(env.action_space.shape, int), env, mu=2)
    obs = advance(env, agent, 10)
    twin, twin_env = copy.deepcopy((agent, env))
    faults.append(fault)
    with pytest.raises(PolicyError, match="the policy"):
        agent.act(obs)
    assert agent.decision == twin.decision
    np.testing.assert_array_equal(actions_of(env, agent, 10, obs=obs), actions_of(twin_env, twin, 10, obs=obs))


def test_a_policy_must_be_callable():
    with pytest.raises(ValueError, match="policy must be a callable"):
        course_correct(None, small("Sphere"), mu=2)


@pytest.mark.parametrize("problem", SMALL)
def test_one_warning_when_the_data_refute_s(problem):
    env = small(problem)
    agent = make("OFUL", env, theta_bound=0.5, reg=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        advance(env, agent, 500)
    assert [(warning.category, "theta_bound=0.5" in str(warning.message)) for warning in caught] == [
        (BoundVoidWarning, True)
    ]
    assert agent.bound_void
