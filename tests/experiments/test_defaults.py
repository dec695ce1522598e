"""What a simulation gives to a user who passes no options."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import bandit_agents as ba
from bandit_agents.experiments.plan.formulas import Formulas
from bandit_agents.experiments.results import folder
from bandit_agents.reports.experiment import page

AGENT = """
class Agent:
    def __init__(self, env, seed): pass
    def act(self, obs): {}
    def update(self, obs, action, reward): pass
"""
COIN_FLIPS = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 20))).add_prefix("x")
COIN_FLIPS["label"] = np.random.default_rng(1).choice(["ill", "well"], 100)


def regret(*arguments, **options):
    (finals,) = ba.evaluate(*arguments, jobs=1, progress=False, **options).finals().values()
    return finals.mean()


@dataclass
class Forbidden(ba.Policy):
    def propose(self, sets, draw):
        return sets.scored.allowed.argmin(axis=1)


def test_a_forbidden_proposal_is_an_error_unless_there_is_a_guard():
    actions, mask, settings = np.eye(2), [True, False], {"dim": 2, "noise_std": 1, "theta_bound": 1}
    for call in ("act", "probabilities"):
        with pytest.raises(ValueError, match="Forbidden proposes an action that is not allowed"):
            getattr(ba.make(Forbidden(), **settings), call)(actions, mask)
    assert ba.make(Forbidden(), mu=6, **settings).act(actions, mask) == 0


@pytest.mark.parametrize("theta", [None, [0.2, 0.7]])
def test_the_certificate_is_void_past_the_horizon_where_a_reset_draws_a_new_theta(theta, tmp_path):
    envs = gym.make_vec("LinearBandit-Arms-v0", 3, n_actions=2, theta=theta, max_episode_steps=5)
    agent, (obs, _) = ba.make("TS-MR+", envs, seed=0), envs.reset(seed=0)
    agent.fit(np.eye(2), [0.0, 1.0])
    for _ in range(5):
        agent.update(obs, np.zeros(3, int), np.zeros(3))
    agent.save(tmp_path / "agent.npz")
    agent = ba.load(tmp_path / "agent.npz")
    assert not agent.bound_void.any()
    with warnings.catch_warnings(record=True, action="always") as heard:
        agent.update(obs, np.zeros(3, int), np.zeros(3))
    assert (agent.bound_void.tolist(), len(heard)) == ([theta is None] * 3, theta is None)


@pytest.mark.parametrize(
    "name",
    [
        "Greedy",
        "OFUL",
        "Greedy-MR+",
        "LinUCB",
        "EpsilonGreedy",
        "SquareCB",
        "LinIMED",
        "RandUCB",
        "HuberUCB",
        "KernelUCB",
    ],
)
def test_ties_are_random_and_the_probabilities_say_so(name):
    env = gym.make("LinearBandit-Arms-v0", n_actions=4)
    obs, mask = env.reset(seed=0)[0], [True, False, True, True]
    agent, twin = ba.make(name, env, seed=0), ba.make(name, env, seed=0)
    assert agent.probabilities(obs, mask) == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3])
    played = [agent.act(obs, mask) for _ in range(600)]
    assert np.bincount(played) / 600 == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3], abs=0.07)
    assert twin.act_many([obs] * 600, [mask] * 600).tolist() == played
    assert ba.make(name, env, ties="first").probabilities(obs, mask)[0] > 1 / 3 - 1e-9


def test_greedys_regret_does_not_depend_on_the_order_of_the_arms():
    def regrets(**settings):
        orders = [0.6, 0.4, 0.4, 0.4, 0.4], [0.4, 0.4, 0.4, 0.4, 0.6]
        agents = {"Greedy": settings}
        return [regret("arms", agents, runs=500, env_kwargs={"theta": theta}) for theta in orders]

    assert regrets(ties="first") == pytest.approx([0, 20])
    # It keeps the first arm that pays, which is the best with the probability 0.6 / 2.2.
    assert regrets() == pytest.approx([20 * 1.6 / 2.2] * 2, abs=1.2)


@pytest.fixture
def own_modules():
    yield
    for name in ("edited", "lazily_imported"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("is_in_helper", [False, True])
def test_an_edited_agent_plays_its_new_code_and_does_not_resume(is_in_helper, tmp_path, own_modules):
    def play(arm, out):
        (tmp_path / "lazily_imported.py").write_text(f"ARM = {arm}")
        body = "import lazily_imported; return lazily_imported.ARM" if is_in_helper else f"return {arm}"
        (tmp_path / "edited.py").write_text(AGENT.format(body))
        agents = {"mine": f"{tmp_path / 'edited.py'}:Agent"}
        return regret("arms", agents, runs=2, env_kwargs={"theta": [0.0, 1.0]}, out=out)

    assert [play(0, tmp_path / "out"), play(0, tmp_path / "out"), play(1, None)] == [100, 100, 0]
    with pytest.raises(ValueError, match="other settings"):
        play(1, tmp_path / "out")


def test_a_folder_does_not_resume_under_a_prior_that_is_a_function(tmp_path):
    def play(scale):
        arguments = {"n_actions": 3, "prior": lambda generator: scale * generator.random(3)}
        return regret("arms", ["LinTS"], runs=2, env_kwargs=arguments, out=tmp_path)

    play(1)
    with pytest.raises(ValueError, match="may have changed"):
        play(0.02)


def test_of_two_writers_that_start_together_one_is_refused(tmp_path, monkeypatch):
    usual, together = folder.check_folder, threading.Barrier(2)

    def check_folder(*arguments):
        with suppress(threading.BrokenBarrierError):  # Both get here only if neither keeps the other out.
            together.wait(0.5)
        usual(*arguments)

    ba.collect("arms", "Thompson", runs=2, jobs=1, progress=False)
    monkeypatch.setattr(folder, "check_folder", check_folder)
    with ThreadPoolExecutor(2) as pool:
        options = {"runs": 2, "out": tmp_path, "jobs": 1, "progress": False}
        calls = [pool.submit(ba.collect, "arms", "Thompson", seed=seed, **options) for seed in (0, 100)]
    assert sorted("other settings" in str(call.exception()) for call in calls) == [False, True]


@pytest.mark.parametrize("agent", ["Thompson", "LookAhead"])
def test_a_shift_of_the_priors_mean_changes_nothing(agent):
    def at(mean):
        return regret("arms", [agent], runs=20, env_kwargs={"rewards": "normal", "prior": ("normal", mean, 1)})

    assert at(1e6) == pytest.approx(at(0), rel=0.02)


def test_no_row_of_a_small_table_comes_twice_unless_that_is_asked_for():
    def rounds(env):
        env.reset(seed=0)
        action = env.action_space.sample()
        return next(count for count in range(1, 3000) if np.all(env.step(action)[3]))

    name = "LinearBandit-Classification-v0"
    vectors = (gym.make_vec(name, 2, vectorization_mode=mode, data=COIN_FLIPS) for mode in (None, "sync"))
    for env in (gym.make(name, data=COIN_FLIPS), *vectors):
        assert (rounds(env), ba.make("LinTS", env).settings.horizon) == (100, 100)
    assert rounds(gym.make(name, data=COIN_FLIPS, repeat=True)) == 2000
    assert regret(name, ["TS-MR+"], runs=5, env_kwargs={"data": COIN_FLIPS}) == pytest.approx(50, abs=10)
    assert regret(name, ["Random"], runs=5, horizon=400, env_kwargs={"data": COIN_FLIPS}) == pytest.approx(200, abs=20)


def test_formulas_count_as_arithmetic_does():
    draws = Formulas("key")
    draws.let("rounds", "{{ 2 ** 14 }}")
    formulas = ["round(rounds)", "10 * 3 ** 2", "5 + -2 ** 2", "2 ** 3 ** 2", "(-2) ** 2", "2 ** -1"]
    values = [draws.value("x", f"{{{{ {formula} }}}}") for formula in formulas]
    assert list(map(repr, values)) == ["16384", "90", "1", "512", "4", "0.5"]
    with pytest.raises(ValueError, match="takes two numbers"):
        draws.value("x", "{{ 2 * uniform(0, 1, 3) }}")


@pytest.mark.slow
def test_each_metric_has_a_figure_of_its_own(tmp_path):
    metrics = dict.fromkeys(("θ error", "σ error", "regret %"), lambda env, agent: 1)
    regret("arms", ["LinUCB"], runs=2, horizon=10, metrics=metrics, out=tmp_path / "with")
    regret("arms", ["LinUCB"], runs=2, horizon=10, out=tmp_path / "without")
    assert len(list((tmp_path / "with").glob("*.png"))) == 4
    assert len({(tmp_path / name / "arms-regret.png").read_bytes() for name in ("with", "without")}) == 1


def test_a_problem_named_as_a_heading_is_refused_by_its_line(tmp_path):
    (suite := tmp_path / "mine.toml").write_text('\n[problems.agent]\nenv = "arms"\n')
    with pytest.raises(ValueError, match=r"line 2.*agent is a heading"):
        ba.score("LinTS", suite=suite, runs=2)


@pytest.mark.filterwarnings("ignore:.*edge of its grid")
def test_the_differences_of_a_large_grid_are_from_its_best(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_PAIRED", 3)
    tuned = ba.tune("arms", "LinUCB", grid={"alpha": [0, 0.5, 2, 5, 20]}, runs=5, jobs=1, out=tmp_path, progress=False)
    differences = pd.read_csv(tmp_path / "differences.csv")
    assert (len(differences), differences["difference"].min() >= 0) == (4, True)
    assert differences["rival"].str.endswith(f"alpha={tuned.best['alpha']}").all()


def test_the_shipped_references_are_the_best_figures_that_the_suite_cites():
    card = ba.score(suite="published-v1")
    cited = {name: one.printed_regrets for name, one in card.definition.problems.items() if one.printed}
    for name, regrets in cited.items():
        assert card.yardstick.reference(name) == pytest.approx(min(regrets.values()))
    benches = [min(regrets.values()) for name, regrets in cited.items() if name.startswith("bench")]
    assert benches == [15.0, 20.7, 18.9, 7.4]
    duan = card.definition.sources["duan"]
    assert ("Optimistic Thompson" in duan.knew_horizon, "Greedy" in duan.knew_prior) == (True, True)
