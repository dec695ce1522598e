import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.loops import AGENTS, SMALL, rounds, small
from support.textbook import Textbook, direction

from bandit_agents import BoundVoidWarning, evaluate, make


def run(problem="BlockContextual", agents=("TS-MR",), **keywords):
    defaults = {"runs": 3, "horizon": 40, "env_kwargs": SMALL[problem]}
    return evaluate(f"LinearBandit-{problem}-v0", agents, **defaults | keywords)


@pytest.mark.parametrize("problem", SMALL)
def test_results_equal_a_hand_written_loop(problem):
    results = run(problem, AGENTS, seed=5)
    summary = results.summary().set_index("agent")
    for name in AGENTS:
        finals, bounds, shares = [], [], []
        for index in range(3):
            env = small(problem, max_episode_steps=40)
            agent = make(name, env, seed=5 + index)
            regret, oful = zip(
                *((info["regret"], agent.decision.used_oful) for *_, info in rounds(env, agent, 40, 5 + index)),
                strict=True,
            )
            np.testing.assert_array_equal(results.regret[name][index], np.cumsum(regret))
            finals.append(sum(regret)), bounds.append(agent.regret_bound), shares.append(np.mean(oful))
        expected = np.mean(finals), np.std(finals, ddof=1) / 3**0.5, np.mean(shares), np.mean(bounds)
        assert tuple(summary.loc[name, ["regret_mean", "regret_se", "oful_fraction", "regret_bound"]]) == pytest.approx(
            expected
        )


@pytest.mark.parametrize("problem", SMALL)
def test_results_do_not_depend_on_jobs_batches_company_or_diagnostics(problem):
    agents = ["LinTS", "TS-MR+"]
    first = run(problem, agents, runs=5, record="all")
    for other in (
        run(problem, agents, runs=5, record="all", batch_size=2, jobs=2),
        run(problem, agents[::-1], runs=5, batch_size=1),
    ):
        for metric in other.metrics:
            for agent in agents:
                np.testing.assert_array_equal(other.curves(metric)[agent], first.curves(metric)[agent])


@pytest.mark.parametrize("problem", SMALL)
def test_a_factory_gets_the_same_runs_as_a_preset(problem):
    agents = {"preset": {"name": "TS-MR", "mu": 6}, "factory": lambda env, seed: make("TS-MR", env, seed=seed, mu=6)}
    results = run(problem, agents, record="all")
    for metric in results.metrics:
        np.testing.assert_allclose(*results.curves(metric).values(), rtol=1e-12)
    assert results.summary()["trivial_bound"].nunique() == 1


def test_agents_with_and_without_blocks_share_a_run():
    results = run(agents={"block": "OFUL", "dense": {"name": "OFUL", "blocks": None}, "again": "OFUL"})
    block, dense, again = results.regret.values()
    assert np.array_equal(block, dense)
    assert np.array_equal(block, again)


@pytest.mark.parametrize(
    ("problem", "reg"), [("RandomActions", 1), ("RandomActions", 0.5), ("BlockContextual", 1), ("Sphere", 2)]
)
def test_diagnostics_match_the_textbook(problem, reg):
    results = run(problem, {"TS-MR": {"reg": reg, "mu": 6}}, runs=1, record="all", record_every=15)
    assert results.rounds("alpha").tolist() == [15, 30, 40]
    env = small(problem, max_episode_steps=40)
    agent = make("TS-MR", env, seed=0, reg=reg, mu=6)
    book, expected = Textbook.like(agent), {"alpha": [], "mu_hat": [], "theorem1": [], "theorem1_oracle": []}
    squares, largest_gap = np.zeros(3), 0
    for t, (obs, action, reward, _) in enumerate(rounds(env, agent, 40), start=1):
        theta, decision = env.unwrapped.theta, agent.decision
        x, best = (
            (direction(action.astype(float)), direction(theta))
            if problem == "Sphere"
            else (obs[action], obs[np.argmax(obs @ theta)])
        )
        largest_gap = max(largest_gap, 20 if problem == "Sphere" else np.ptp(obs @ theta))
        alpha = book.width(best) / book.width(x)
        squares += np.square([book.width(x), *((2, 2) if decision.used_oful else (decision.mu_hat, 2 * alpha + 2))])
        potential = 2 * book.dim * np.log(1 + t / reg) if reg >= 1 and problem != "BlockContextual" else squares[0]
        for name, value in zip(
            expected, (alpha, decision.mu_hat, *(book.beta * np.sqrt(potential * squares[1:]))), strict=True
        ):
            expected[name].append(value)
        book.update(x, reward)
    for name, values in expected.items():
        np.testing.assert_allclose(results.curves(name)["TS-MR"][0], np.array(values)[[14, 29, 39]], rtol=1e-6)
    assert results.curves("regret_bound")["TS-MR"][0, -1] == agent.regret_bound
    assert results.summary()["trivial_bound"].item() == pytest.approx(40 * largest_gap)


class TwoArms(gym.Env):
    """One round an episode, with an observation that is overwritten in place."""

    observation_space, action_space = gym.spaces.Box(-1, 1, (1,), np.float64), gym.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.context = self.np_random.uniform(-1, 1, 1)
        return self.context, {}

    def step(self, action):
        means = np.array([-1, 1]) * self.context
        self.context *= -1
        return self.context, means[action], True, False, {"regret": means.max() - means[action]}


class AlwaysFirst:
    def act(self, obs):
        return 0

    def update(self, obs, action, reward):
        pass


def test_a_users_own_environment_and_agent():
    spec = gym.envs.registration.EnvSpec("TwoArms-v0", TwoArms, disable_env_checker=True)
    summary = evaluate(spec, {"Greedy": {}, "mine": lambda env, seed: AlwaysFirst()}, runs=2, horizon=200).summary()
    greedy, mine = summary.to_dict("records")
    assert greedy["regret_mean"] < 5 < 80 < mine["regret_mean"]
    assert (greedy["bound_kind"], mine["bound_kind"]) == ("diagnostic", "none")
    assert pd.isna([mine["oful_fraction"], mine["regret_bound"], mine["trivial_bound"]]).all()


def test_a_users_agent_may_play_spaces_that_ours_cannot():
    def with_dict_observations():
        space = gym.spaces.Dict(context=TwoArms.observation_space)
        return gym.wrappers.TransformObservation(TwoArms(), lambda obs: {"context": obs}, space)

    spec = gym.envs.registration.EnvSpec("Dict-v0", with_dict_observations, disable_env_checker=True)
    assert evaluate(spec, {"mine": lambda env, seed: AlwaysFirst()}, runs=1, horizon=9).regret["mine"].shape == (1, 9)
    with pytest.raises(ValueError, match="observation space must be a Box"):
        evaluate(spec, ["OFUL"], runs=1, horizon=9)


def test_a_bound_is_labelled_for_what_it_is():
    agents = {
        "true": "OFUL",
        "small S": {"name": "OFUL", "theta_bound": 4.9},
        "off": {"name": "OFUL", "certificate": False},
    }
    with pytest.warns(BoundVoidWarning, match="void for small S:") as caught:
        assert run(agents=agents).summary()["bound_kind"].tolist() == ["guarantee", "void", "none"]
    assert len(caught) == 1
    results = evaluate("wine", ["OFUL"], runs=2, horizon=20, record="regret_bound")
    assert results.summary()[["trivial_bound", "bound_kind"]].to_numpy().tolist() == [[20, "diagnostic"]]
    figure = results.plot("regret_bound")
    assert "diagnostic" in figure.axes[0].get_title()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["OFUL", "Trivial bound"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"env_id": "sphre"}, "Did you mean 'sphere'"),
        ({"env_id": "LinearBandit-Sphre-v0"}, "Did you mean 'LinearBandit-Sphere-v0'"),
        ({"env_id": "CartPole-v1"}, r"info\['regret'\]"),
        ({"env_kwargs": {"dimm": 3}}, "Did you mean 'dim'"),
        ({"agents": []}, "not empty"),
        ({"agents": ["OFUL", "oful"]}, "twice"),
        ({"agents": {"a": {"mu": 3}}}, "unknown agent 'a'"),
        ({"agents": {"a": 3}}, "must be a name, a Policy, a dict"),
        ({"agents": {"a": lambda env, seed: None}}, "must return an agent"),
        ({"runs": 0}, "runs must be"),
        ({"runs": 10**9}, "runs must be an integer from 1 to 10,000,000"),
        ({"horizon": 10**9}, "limit"),
        ({"jobs": 0}, "jobs"),
        ({"record": ["zeta"]}, "Choose from: regret_bound"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ValueError, match=message):
        evaluate(**{"env_id": "sphere", "agents": ["OFUL"], "runs": 2, "horizon": 5} | keywords)


@pytest.mark.slow
def test_a_simulation_imports_no_service_and_reads_no_log():
    code = """
import sys, bandit_agents as ba
ba.evaluate("arms", ["Greedy"], runs=2, horizon=5)
parts = tuple(f"bandit_agents.{part}" for part in ("service", "logs.read", "logs.value", "reports"))
print([name for name in sys.modules if name.startswith(parts)])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
