"""`identify`: runs that stop when they are sure."""

import math
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.clusters import one_worker
from support.commands import linbandit

import bandit_agents as ba
from bandit_agents.experiments.plan.experiment import plan
from bandit_agents.experiments.plan.stopping import Stopping
from bandit_agents.experiments.progress import no_tick
from bandit_agents.experiments.run import tasks
from bandit_agents.experiments.run.failures import Place
from bandit_agents.experiments.run.until_sure import play_until_sure
from bandit_envs import SyntheticEnv

EASY = {"env_kwargs": {"dim": 2, "angle": 1.2, "noise_std": 0.5}, "runs": 6}
TIED = {"env_kwargs": {"theta": [0.9, 0.9, 0.1]}, "runs": 6}


def test_a_run_stops_where_a_users_own_loop_would():
    runs = ba.identify("soare", ["TopTwo"], delta=0.1, seed=3, **EASY).runs()
    env = gym.make("LinearBandit-Soare-v0", **EASY["env_kwargs"])
    for run in runs.itertuples():
        agent = ba.make("TopTwo", env, delta=0.1, seed=3 + run.run)
        obs, regret = env.reset(seed=3 + run.run)[0], 0
        while agent.recommend(obs)[1] > 0:
            _, reward, _, _, info = env.step(action := agent.act(obs))
            agent.update(obs, action, reward)
            regret += info["regret"]
        assert (run.rounds, run.answer, run.loss) == (agent.rounds, info["optimal_action"], 0)
        assert run.regret == pytest.approx(regret)


@pytest.mark.parametrize("name", ["RAGE", "TS-MR+", "Auto", "Thompson", "LMC-TS", "OFUGLB", "PhasedElimination"])
def test_a_run_goes_the_same_in_a_batch_that_shrinks(name):
    problem = {"theta": [0.9, 0.3, 0.2], "shuffle": True}
    experiment = plan("arms", [name], runs=4, horizon=300, env_kwargs=problem, stopping=Stopping(0.2, 0.3, "heuristic"))
    whole, *alone = (
        play_until_sure(experiment, name, seeds, Place(name), no_tick)
        for seeds in (range(4), *(range(seed, seed + 1) for seed in range(4)))
    )
    assert len(set(whole["rounds"])) > 2
    assert all(np.array_equal(whole[key], np.concatenate([run[key] for run in alone])) for key in whole)


def test_a_run_costs_nothing_once_it_has_stopped():
    decisions = []

    @dataclass
    class Counted(ba.Policy):
        def propose(self, sets, draw):
            decisions.append(sets.runs)
            return sets.uniform(draw)

    runs = ba.identify("soare", [Counted()], **EASY).runs()
    assert (sum(decisions), len(decisions)) == (runs["rounds"].sum(), runs["rounds"].max())


def test_a_factorys_agent_stops_by_the_same_rule():
    agents = {"LinGapE": {}, "Mine": lambda env, seed: ba.make("LinGapE", env, seed=seed, delta=0.05)}
    ours, theirs = ba.identify("soare", agents, **EASY).runs()["rounds"].to_numpy().reshape(2, -1)
    assert ours.tolist() == theirs.tolist()


@pytest.mark.parametrize(
    ("problem", "arguments", "delta", "least"),
    [
        ("soare", {"dim": 2, "angle": math.pi / 4}, 0.1, 33.3),
        ("soare", {"dim": 2, "angle": 0.1}, 0.01, 3284),
        ("soare", {"dim": 5, "angle": 0.3}, 0.05, 261),
        ("arms", {"theta": [0, 0.4, 0, 0, 0], "rewards": "normal"}, 0.05, 2 * math.log(1 / 0.12) * 9 / 0.4**2),
        ("arms", {"theta": [1, 0], "rewards": "normal", "noise_std": [0.5, 2]}, 0.05, 2 * math.log(1 / 0.12) * 2.5**2),
    ],
)
def test_the_least_possible_and_runs_that_reach_the_limit(problem, arguments, delta, least):
    with pytest.warns(RuntimeWarning, match="some runs of Random were unsure after 3 rounds"):
        found = ba.identify(problem, ["Random"], delta=delta, env_kwargs=arguments, runs=2, horizon=3)
    (row,) = found.summary().to_dict("records")
    assert list(row) == ["agent", "rounds_mean", "rounds_se", "wrong", "unfinished", "least"]
    assert (row["rounds_mean"], row["unfinished"], row["wrong"]) == (3, 2, 0)
    assert row["least"] == pytest.approx(least, rel=0.004)
    assert "Random & over 3 & " in found.to_latex()


def test_lingape_takes_the_rounds_in_print_and_the_proof_costs_under_twice_that():
    problem = {"delta": 0.1, "runs": 400, "env_kwargs": {"dim": 2, "angle": math.pi / 4}, "jobs": 1}
    heuristic, proven = (ba.identify("soare", ["LinGapE"], radius=one, **problem) for one in ("heuristic", "proven"))
    assert 80 <= heuristic.summary()["rounds_mean"].item() <= 95
    assert 100 < proven.summary()["rounds_mean"].item() < 163
    assert proven.summary()["wrong"].item() <= 0.1


def test_the_heuristic_radius_is_counted_wrong_where_it_fails():
    problem = {"agents": ["Random"], "runs": 40, "env_kwargs": {"dim": 2, "noise_std": 0}}
    found = ba.identify("soare", radius="heuristic", **problem)
    assert found.summary()["wrong"].item() == (found.runs()["loss"] > 0).mean() > 0.2
    assert ba.identify("soare", **problem).summary()["wrong"].item() == 0


def test_an_agents_settings_do_not_reach_the_rule():
    rash = {"name": "Random", "noise_std": 1e-3, "reg": 1e-6, "delta": 0.9, "forgetting": 0.5}
    plain, own = ba.identify("soare", {"Random": {}, "Rash": rash}, **EASY).runs()["rounds"].to_numpy().reshape(2, -1)
    assert plain.tolist() == own.tolist()


@pytest.mark.parametrize(
    "holder", [lambda plays: plays, lambda plays: (plays,), lambda plays: SimpleNamespace(a=plays)]
)
def test_a_model_keeps_what_it_knows_when_another_run_stops(holder):
    class Plays(ba.Model):
        def __init__(self, runs):
            self.held = holder(np.zeros(runs, int))

        def count(self):
            return self.held[0] if isinstance(self.held, tuple) else getattr(self.held, "a", self.held)

        def update(self, features, rewards):
            self.count()[:] += 1

    @dataclass
    class InTurn(ba.Policy):
        def new_model(self, estimate):
            return Plays(estimate.runs)

        def propose(self, sets, draw):
            return sets.model.count() // 7 % sets.count

    together, alone = (ba.identify("soare", [InTurn()], batch_size=size, **EASY).runs() for size in (6, 1))
    assert together.equals(alone)


def test_a_problem_of_your_own(monkeypatch):
    class Three(SyntheticEnv):
        def __init__(self, *, stays=True, **options):
            super().__init__(3, 1.0, [2, 0, 0], **options)
            self.observation_space, self.action_space = gym.spaces.Box(-1, 1, (3, 3), float), gym.spaces.Discrete(3)
            self.only_round = np.eye(3) if stays else None

        def draw_rounds(self, generator):
            return np.tile(np.eye(3), (64, 1, 1))

    monkeypatch.setitem(gym.registry, "Three-v0", gym.envs.registration.EnvSpec("Three-v0", Three))
    assert set(ba.identify("Three-v0", runs=3).runs()["answer"]) == {0}
    with pytest.raises(ValueError, match="give it their matrix as only_round"):
        ba.identify("Three-v0", env_kwargs={"stays": False})


def test_an_epsilon_settles_a_tie_and_the_sphere():
    tied = ba.identify("arms", ["LinGapE", "RAGE", "TopTwo"], epsilon=0.3, **TIED)
    assert set(tied.runs()["answer"]) == {0, 1}
    assert 0 < tied.summary()["least"][0] < tied.summary()["rounds_mean"].min()
    sphere = ba.identify("sphere", ["Random", "LinTS"], epsilon=1, runs=3, env_kwargs={"dim": 2})
    assert sphere.runs()["loss"].between(1e-12, 1).all()


@pytest.mark.parametrize(
    ("problem", "arguments", "message"),
    [
        ("random-actions", {}, "actions of random-actions change"),
        ("arms", {"env_kwargs": {"availability": 0.5}}, "actions of arms change"),
        ("arms", TIED, "with seed 0, actions of arms tie for the best"),
        ("sphere", {}, "Pass an epsilon"),
        ("soare", {"env_kwargs": {"rewards": "logistic"}}, "the rewards are not linear"),
        ("fixed-actions", {"env_kwargs": {"drift": 0.1}}, r"θ\* changes"),
        ("soare", {"env_kwargs": {"noise": "student"}}, "heavy tails"),
        ("soare", {"radius": "tight"}, "unknown radius"),
        ("soare", {"delta": 1}, "delta must be"),
    ],
)
def test_refusals(problem, arguments, message):
    with pytest.raises(ValueError, match=message):
        ba.identify(problem, **{"agents": ["Random"], **arguments})


def test_a_failed_run_leaves_the_others(tmp_path):
    @dataclass
    class Fussy(ba.Policy):
        def propose(self, sets, draw):
            assert (sets.features[:, 0, 0] > 0).all(), "a negative feature"
            return sets.uniform(draw)

    with pytest.warns(RuntimeWarning, match="a negative feature"):
        found = ba.identify("soare", [Fussy(), "Random"], on_failure="warn", out=tmp_path, **EASY)
    fussy, random = found.runs()["rounds"].to_numpy().reshape(2, -1)
    assert 0 < np.isnan(fussy).sum() == len(found.failures()) == found.summary()["failed"][0] < 6
    assert np.array_equal(fussy[fussy > 0], random[fussy > 0])
    assert math.isnan(found.summary()["rounds_mean"][0])
    assert "Fussy failed in" in (tmp_path / "report.html").read_text()


def test_the_command_reports_and_resumes(tmp_path, capsys, monkeypatch):
    command = "identify", "soare", "--agents=LinGapE,<b>=Random", "--env=angle=1.2", "--env=dim=2", "--runs=4"
    code, out, _ = linbandit(capsys, *command, "--batch-size=2", "--out", tmp_path)
    whole = ba.Identified.load(tmp_path).runs()
    assert (code, "Least possible" in out) == (0, True)
    assert all(words in (tmp_path / "report.html").read_text() for words in ("Least possible", "&lt;b&gt;"))
    assert pd.read_csv(tmp_path / "runs.csv")["rounds"].equals(whole["rounds"])

    max(tmp_path.glob("curves/*/*.npz")).unlink()
    played = []
    monkeypatch.setattr(tasks, "play_until_sure", lambda *given: played.append(given[2]) or play_until_sure(*given))
    linbandit(capsys, *command, "--out", tmp_path)
    assert played == [range(2, 4)] * 2
    assert ba.Identified.load(tmp_path).runs().equals(whole)
    assert "delta was 0.05 and is now 0.1" in linbandit(capsys, *command, "--delta=0.1", "--out", tmp_path)[2]
    with pytest.raises(ValueError, match=r"Open it with Identified\.load"):
        ba.load_results(tmp_path)


@pytest.mark.slow
def test_cores_and_a_cluster_change_nothing():
    here = ba.identify("soare", **EASY).runs()
    assert ba.identify("soare", jobs=2, **EASY).runs().equals(here)
    with one_worker() as cluster:
        assert ba.identify("soare", scheduler=cluster.scheduler_address, batch_size=4, **EASY).runs().equals(here)


def test_a_stored_folder_opens():
    folder = Path(__file__).parents[1] / "fixtures/identified-1"
    pd.testing.assert_frame_equal(ba.Identified.load(folder).summary(), pd.read_csv(folder / "summary.csv"))
