"""A user's own policies, batched agents and metrics, the seeds that they get, and their failures."""

import importlib
import pickle
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.commands import linbandit
from support.outsiders import BatchedRidge, First, Hopeful

import bandit_agents as ba
from bandit_agents.experiments.plan.experiment import plan
from bandit_agents.experiments.run import scheduling
from bandit_envs.core.draws import Draws

SMALL = {"dim": 3, "n_actions": 6, "action_norm": 2}
LINUCB = {"name": "LinUCB", "reg": 1}


def play(agents, **keywords):
    settings = {"runs": 5, "horizon": 30, "env_kwargs": SMALL, "progress": False}
    return ba.evaluate("random-actions", agents, **settings | keywords)


def test_a_policy_is_played_in_one_batch_and_takes_its_fields_as_settings():
    @dataclass
    class Counted(Hopeful):
        delta: float = 5.0  # Every agent has a setting of this name too, and would refuse this value.

        def propose(self, sets, draw):
            seen.add((sets.runs, self.delta))
            return super().propose(sets, draw)

    seen = set()
    agents = {"own": {"name": Counted, "bonus": 2, "delta": 7, "reg": 3}, "LinUCB": {"alpha": 2, "reg": 3}}
    np.testing.assert_array_equal(*play(agents).regret.values())
    assert seen == {(5, 7)}


def test_an_agent_that_takes_batches_gets_all_runs_as_a_vector_environment():
    def factory(envs, seed):
        shown.append((isinstance(envs, gym.vector.VectorEnv), envs.num_envs))
        return BatchedRidge(envs, seed)

    shown, factory.takes_batches = [], True
    play({"own": factory})
    assert shown == [(True, 5)]


@pytest.mark.parametrize(
    "keywords", [{}, {"feedback_every": 7}, {"availability": 0.5}, {"metrics": {"one": lambda env, agent: 1}}]
)
def test_a_textbook_agent_that_takes_batches_equals_ours(keywords):
    actions = np.random.default_rng(0).normal(size=(6, 3))  # Of different lengths, so that no two tie.
    arguments = {"actions": actions, "availability": keywords.pop("availability", 1)}
    agents = {"own": BatchedRidge, "ours": LINUCB}
    results = ba.evaluate("fixed-actions", agents, runs=4, horizon=30, env_kwargs=arguments, **keywords)
    np.testing.assert_allclose(*results.regret.values())


@pytest.mark.parametrize("metrics", [None, {"rounds": lambda env, agent: agent.rounds}])
def test_one_of_ours_from_such_a_factory_is_recorded_as_its_name_is(metrics):
    def factory(envs, seed):
        return ba.make("TS-MR", envs, seed=seed)

    factory.takes_batches = True
    results = play({"own": factory, "TS-MR": {}}, runs=3, horizon=10, record="all", metrics=metrics)
    for metric in results.metrics:
        np.testing.assert_allclose(*results.curves(metric).values())


def test_the_batches_of_such_an_agent_do_not_depend_on_the_workers_or_on_resuming():
    experiment = plan("random-actions", [BatchedRidge], runs=250, horizon=5)
    tasks = [
        [task.runs for task in scheduling.split(experiment, missing, workers, None)]
        for missing, workers in ((np.arange(250), 1), (np.arange(250), 7), (np.array([120, 249]), 2))
    ]
    assert tasks[0] == tasks[1] == [range(100), range(100, 200), range(200, 250)]
    assert tasks[2] == tasks[0][1:]


def test_a_sealed_suite_gives_such_an_agent_no_way_to_theta():
    class Nosy(BatchedRidge):
        def __init__(self, envs, seed):
            assert not {"theta", "problem"} & set(dir(envs))
            super().__init__(envs, seed)

    assert not ba.score(Nosy, suite="core-v2", problems="example3", runs=2).failures


def test_a_metric_is_a_curve_of_one_run(tmp_path):
    error = {"error": lambda env, agent: np.linalg.norm(agent.theta_hat - env.unwrapped.theta)}
    results = play(["LinTS", "OFUL"], metrics=error, record_every=12, seed=3, out=tmp_path)
    env = gym.make("LinearBandit-RandomActions-v0", max_episode_steps=30, **SMALL)
    agent, (obs, _), expected = ba.make("LinTS", env, seed=5), env.reset(seed=5), []
    for _ in range(30):
        action = agent.act(obs)
        next_obs, reward, *_ = env.step(action)
        agent.update(obs, action, reward)
        obs = next_obs
        expected.append(error["error"](env, agent))
    assert results.rounds("error").tolist() == [12, 24, 30]
    curves = ba.load_results(tmp_path).curves("error")["LinTS"]
    np.testing.assert_allclose(curves[2], np.array(expected)[[11, 23, 29]])
    assert results.summary()["error_mean"][0] == curves[:, -1].mean()
    np.testing.assert_array_equal(results.regret["LinTS"], play(["LinTS"], seed=3).regret["LinTS"])


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"Regret": len}, "no built-in one has"),
        ({"a": 3}, "must be a function"),
        ([len], "must be a dict"),
        ({"a": lambda env, agent: agent.theta_hat}, r"'a' must give one number.*'OFUL' failed .* run 0, round 1"),
    ],
)
def test_bad_metrics(metrics, message):
    with pytest.raises(ValueError, match=message):
        play(["OFUL"], metrics=metrics)


class Guesser(First):
    """Takes its seed, less an `offset`, for the problem's, and draws what would then be θ*."""

    def __init__(self, env, seed, offset):
        self.theta = Draws.seeded([seed - offset]).named("episode").standard_normal(env.observation_space.shape[1])[0]

    def act(self, obs):
        return int(np.argmax(obs @ self.theta))


GUESSERS = {f"less {offset}": {"name": Guesser, "offset": offset} for offset in (0, 2**30)}


def test_a_guess_from_the_problems_own_seed_would_be_right():
    seeds = iter(range(5))
    assert play({"told": lambda env, seed: Guesser(env, next(seeds), 0)}).regret["told"].max() == 0


def test_a_factorys_seed_does_not_give_theta_away():
    table = play({"Random": {}, **GUESSERS}, runs=60, horizon=5).differences()
    assert (table[table["rival"] == "Random"]["upper"] > 0).all()


@pytest.mark.parametrize("suite", ["core-v2"])
def test_nor_does_it_in_a_suite(suite):
    assert ba.score(GUESSERS, suite=suite, problems="fresh", runs=3).summary()["score"].max() < 5


def test_nor_where_the_problems_are_drawn_or_the_prior_is_told():
    class Replayer(First):
        """Resets a problem of its own with its seed, and plays what is best there."""

        def __init__(self, env, seed):
            twin = gym.make("LinearBandit-Arms-v0", n_actions=env.action_space.n)
            twin.reset(seed=seed)
            self.act = lambda obs: twin.unwrapped.theta.argmax()

    drawn = Path(__file__).parents[1] / "fixtures/suite-1/drawn.toml"
    for suite, problem in (("published-v1", "duan-5x10"), (drawn, "arms")):
        card = ba.score(Replayer, suite=suite, problems=problem, rivals="Random", runs=20)
        assert card.differences()["ratio"][0] < 2  # With the problem's own seed it would lose nothing, and this be 100.


class Slips(First):
    """Plays an invalid action in round 17 of the third run that is made."""

    made = 0

    def __init__(self, env, seed):
        self.rounds, self.is_clumsy = 0, Slips.made == 2
        Slips.made += 1

    def act(self, obs):
        self.rounds += 1
        return 99 if self.is_clumsy and self.rounds == 17 else 0


@pytest.fixture(autouse=True)
def no_runs_made():
    Slips.made = 0


def test_one_invalid_action_loses_one_run_and_is_raised_once_the_rest_is_saved(tmp_path):
    with pytest.raises(ValueError, match=r"got 99 .*'Slips' failed on random-actions in run 2, round 17") as caught:
        play([Slips, First, "OFUL"], seed=10, out=tmp_path)
    for results in (caught.value.results, ba.load_results(tmp_path)):
        assert results.failures().iloc[:, :4].to_numpy().tolist() == [["Slips", 2, 12, 17]]
        slips, first, _ = results.regret.values()
        np.testing.assert_array_equal(np.delete(slips, 2, axis=0), np.delete(first, 2, axis=0))
        summary = results.summary()
        assert summary["failed"].tolist() == [1, 0, 0]
        assert summary["regret_mean"].isna().tolist() == [True, False, False]
        pairs = results.differences()
        assert pairs["difference"].isna().equals((pairs["agent"] == "Slips") | (pairs["rival"] == "Slips"))
    assert "Slips failed in 1 of 5 runs" in (tmp_path / "report.html").read_text()
    assert "Failed runs" in (tmp_path / "summary.tex").read_text()
    assert pd.read_csv(tmp_path / "failures.csv")["round"].tolist() == [17]


def test_a_failure_can_be_a_warning():
    with pytest.warns(RuntimeWarning, match="run 2, round 17.*One run failed"):
        assert len(play(Slips, on_failure="warn").failures()) == 1


def test_the_error_is_the_users_own():
    class Broken(First):
        def update(self, obs, action, reward):
            raise KeyError("lost")

    with pytest.raises(KeyError) as caught:
        play([Broken, "OFUL"])
    assert caught.value.args == ("lost",)
    assert "run 0, round 1. 5 runs failed" in caught.value.__notes__[0]
    assert caught.traceback[-1].name == "update"


@dataclass
class Fussy(Hopeful):
    """Proposes nonsense in any run whose first entry passes the limit."""

    limit: float = 1.95

    def propose(self, sets, draw):
        first = np.reshape(sets.observation, (sets.runs, -1))[:, 0]
        return np.where(first > self.limit, -1, super().propose(sets, draw))


class FussyBatch(BatchedRidge):
    def act(self, obs):
        return np.where(obs[:, 0, 0] > Fussy.limit, -1, super().act(obs))


@pytest.mark.parametrize("agent", [Fussy, FussyBatch])
def test_a_failure_in_a_batch_is_pinned_on_its_own_run_and_round(agent):
    firsts = ba.collect("random-actions", "Random", runs=12, horizon=30, env_kwargs=SMALL).observations[:, :, 0, 0]
    expected = [[run, int(row.argmax()) + 1] for run, row in enumerate(firsts > Fussy.limit) if row.any()]
    assert 0 < len(expected) < 12
    with pytest.raises(ValueError, match=f"run {expected[0][0]}, round {expected[0][1]}") as caught:
        play({"fussy": agent, "LinTS": {}}, runs=12)
    results = caught.value.results
    assert results.failures()[["run", "round"]].to_numpy().tolist() == expected
    assert np.isfinite(results.regret["fussy"]).all(axis=1).sum() == 12 - len(expected)
    np.testing.assert_array_equal(results.regret["LinTS"], play(["LinTS"], runs=12).regret["LinTS"])


def test_a_policy_that_fails_only_in_a_batch_is_not_passed():
    class Unbatched(ba.Policy):
        def propose(self, sets, draw):
            return np.array([0])

    with pytest.raises(ValueError, match="runs 0 to 4, which were one batch, round 1"):
        play(Unbatched)


@pytest.fixture
def own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    shutil.copy(Path(__file__).parents[1] / "support/outsiders.py", "mine.py")
    with Path("mine.py").open("a") as file:
        file.write(
            "\ndef flaky(env, seed):\n    import os\n    if os.path.exists('outage') and seed % 3:\n"
            "        raise OSError('offline')\n    return First()\n\n"
            "def length(env, agent):\n    return np.linalg.norm(agent.theta_hat)\n"
        )
    yield Path("mine.py")
    sys.modules.pop("mine", None)


def test_resuming_tries_only_the_failed_runs_again(own_file, monkeypatch):
    Path("outage").touch()
    with pytest.raises(OSError, match="offline") as caught:
        play("mine.py:flaky", runs=8, out="out", batch_size=1)
    failed = caught.value.results.failures()["run"].tolist()
    Path("outage").unlink()
    played, real = [], scheduling.play
    monkeypatch.setattr(scheduling, "play", lambda one, runs, tick: played.extend(runs) or real(one, runs))
    play("mine.py:flaky", runs=8, out="out")
    assert played == failed != list(range(8))
    assert ba.load_results("out").failures().empty
    assert not Path("out/failures.csv").exists()


def test_a_policy_resumes_until_its_file_or_its_settings_change(own_file):
    sys.path.insert(0, ".")
    policy = __import__("mine").Hopeful
    first = play(policy(2), out="out")
    np.testing.assert_array_equal(play(policy(2), out="out").regret["Hopeful"], first.regret["Hopeful"])
    with pytest.raises(ValueError, match="bonus was 2 and is now 3"):
        play(policy(3), out="out")
    own_file.write_text(own_file.read_text() + "# Changed.\n")
    with pytest.raises(ValueError, match="may have changed"):  # This process still runs the old code.
        play(policy(2), out="out")
    with pytest.raises(ValueError, match="policy source was"):
        play(importlib.reload(sys.modules["mine"]).Hopeful(2), out="out")


def test_the_command_takes_ones_own_agents_and_metrics(own_file, capsys):
    agents = "--agents", "LinUCB,Mine=mine.py:Hopeful", "--agent", "bonus=2", "--agent", "alpha_over_r=2"
    more = "--metric", "length=mine.py:length", "--runs", 3, "--horizon", 20, "--env", "dim=3", "--out", "out"
    code, out, _ = linbandit(capsys, "run", "random-actions", *agents, *more)
    assert (code, "cannot tell" in out) == (0, True)
    summary = pd.read_csv("out/summary.csv")
    assert summary["agent"].tolist() == ["LinUCB", "Mine"]
    assert summary[["regret_mean", "length_mean"]].nunique().tolist() == [1, 1]


def test_an_error_that_cannot_be_pickled_still_comes_back_from_a_worker():
    class Odd(Exception):
        pass

    def factory(env, seed):
        raise Odd("token=abc123")

    failure = scheduling.play(plan("example3", {"odd": factory}, runs=1), range(1)).failure
    error = pickle.loads(pickle.dumps(failure)).error
    assert (type(error), str(error)) == (RuntimeError, "Odd: token=***")
    assert "in factory" in error.__notes__[0]


@pytest.mark.slow
def test_a_policy_uses_every_core_only_if_workers_can_load_it(monkeypatch):
    monkeypatch.setattr(scheduling, "WORTH_STARTING_WORKERS", 0)
    monkeypatch.setattr(scheduling.joblib, "cpu_count", lambda: 2)
    stranded = type("Stranded", (Hopeful,), {"__module__": "nowhere"})
    monkeypatch.setitem(sys.modules, "nowhere", type(sys)("nowhere"))
    sys.modules["nowhere"].Stranded = stranded
    for policy, workers in ((Hopeful, 2), (stranded, 1)):
        with scheduling.open_backend([plan("example3", policy, runs=2)], None, None) as backend:
            assert backend.workers == workers
    with pytest.raises(ZeroDivisionError, match="'far' failed on random-actions in run 0, before its first round"):
        play({"far": lambda env, seed: 1 / 0}, jobs=2)


def test_a_rivals_published_settings_can_be_pasted():
    env = gym.make("LinearBandit-FixedActions-v0", noise_std=0.5)
    agent = ba.make("LinUCB", env, alpha_over_r=3, reg_times=10)
    assert (agent.player.policy.alpha, agent.settings.reg) == (1.5, 10 * ba.make("LinUCB", env).settings.reg)
    for name, settings in (("OFUL", {}), ("LinUCB", {"alpha": 1})):
        with pytest.raises(ValueError, match="LinUCB alone, in place of its alpha"):
            ba.make(name, env, alpha_over_r=3, **settings)
