"""What users stored with a release opens whole. Each release's own code wrote its fixtures."""

import io
import json
import pickle
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.catalogue import Shop
from support.loops import rounds, small
from support.players import recorded
from support.stores import run_sql

import bandit_agents as ba
from bandit_agents.policies.auto import Auto

FIXTURES = Path(__file__).parent / "fixtures"
LATEST = FIXTURES / "release-a4ca9bc"
EXPECTED = json.loads((LATEST / "expected.json").read_text())
AUTOS = ["auto-v1", "auto-v2", "auto-v3"]
# The classes that the pickle of an agent, a bandit or a log may name.
PROMISED = {"Agent", "POFUL", "CourseCorrected", "Random", "Bandit", "Level", "Log", "ItemLog"}
PROMISED |= {"Ledger", "Interface", "Settings", "Reader"}


def header_of(path):
    return (
        json.loads(zipfile.ZipFile(path).read("header.json"))
        if "header.json" in zipfile.ZipFile(path).namelist()
        else {}
    )


def of_format(*names):
    files = [path for path in sorted(FIXTURES.rglob("*.npz")) if header_of(path).get("format") in names]
    return pytest.mark.parametrize("path", files, ids=lambda path: f"{path.parent.name}/{path.stem}")


def visitors(count, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"age": rng.integers(18, 80, count), "city": rng.choice(["Oslo", "Lima"], count)})


def assert_holds(agent, header, arrays):
    """The rounds, the plain estimate and the certificate are those that were stored."""
    assert agent.rounds == header["rounds"] > 0
    for name in agent.player.referee.arrays().keys() & {"root", "theta", "log_det", "regret_bound", "refuted"}:
        np.testing.assert_array_equal(agent.player.referee.arrays()[name], arrays[name])


def assert_goes_on(bandit):
    context, rounds = dict.fromkeys(bandit.features), bandit.agent.rounds
    bandit.learn(context, bandit.choose(context).arm, 1)
    assert pickle.loads(pickle.dumps(bandit)).agent.rounds == rounds + 1


class Bare:
    """It stands for any class, and keeps what the pickle gives it."""

    def __new__(cls, *arguments):
        return super().__new__(cls)

    def __init__(self, *arguments):
        pass

    def __setstate__(self, state):
        self.state = state


def unpickled(path, real_classes):
    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            is_real = name in real_classes or not module.startswith("bandit_")
            return super().find_class(module, name) if is_real else Bare

    return Unpickler(io.BytesIO(path.read_bytes())).load()


@of_format("linbandit agent")
def test_every_agent_opens(path):
    header = header_of(path)
    if header.get("belief"):
        runpy.run_path(FIXTURES.parents[1] / "examples" / "belief.py", run_name=header["belief"][1])
    agent = ba.load(path, **dict.fromkeys(header["functions"], abs))
    assert_holds(agent, header, np.load(path))
    assert_holds(pickle.loads(pickle.dumps(agent)), header, np.load(path))


@of_format("linbandit bandit")
def test_every_bandit_opens(path):
    bandit, header = ba.load(path), header_of(path)
    assert bandit.arms == header["arms"]
    assert bandit.agent.rounds == header["agent"]["rounds"]
    if not header.get("catalogue"):
        assert_holds(bandit.agent, header["agent"], np.load(path))
    assert_goes_on(bandit)


@of_format("linbandit log")
def test_every_log_opens(path):
    log, arrays = ba.load_log(path), np.load(path)
    assert log.rewards.tolist() == arrays["rewards"].tolist()
    assert log.actions.tolist() == arrays["rows" if log.interface.sphere else "actions"].tolist()


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/keepsakes.pickle")), ids=lambda path: path.parent.name)
def test_pickled_agents_bandits_and_logs_open(path):
    stored, kinds = unpickled(path, ()), set()
    for name, thing in unpickled(path, PROMISED).items():
        if isinstance(thing, ba.Agent):
            assert_holds(thing, stored[name].state["header"], stored[name].state["arrays"])
        elif isinstance(thing, ba.Bandit):
            assert thing.agent.rounds == stored[name].state[0]["agent"]["rounds"]
            assert_goes_on(thing)
        elif isinstance(thing, ba.Log):
            state = stored[name].state
            arrays = state["arrays"] if "arrays" in state else state["_ledger"].state["_buffers"]
            assert thing.rewards.tolist() == arrays["rewards"][: len(thing)].tolist() != []
        kinds |= {kind for kind in (ba.Agent, ba.Bandit, ba.Log) if isinstance(thing, kind)}
    assert len(kinds) == 3


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/agents-and-logs.pickle")), ids=lambda path: path.parent.name)
def test_each_class_of_agent_is_found_by_its_old_path(path):
    for thing, numbers in pickle.loads(path.read_bytes()).values():
        assert (thing.rewards if isinstance(thing, ba.Log) else thing.theta_hat).tolist() == numbers


def test_an_old_path_resolves_before_the_package_is_imported():
    code = r"import pickle; print(pickle.loads(b'cbandit_agents.named.bandit\nBandit\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "Bandit\n"


@pytest.mark.parametrize("auto", AUTOS)
@pytest.mark.parametrize(
    ("kind", "problem", "runs"),
    [("blocks", "BlockContextual", None), ("batch", "RandomActions", 2), ("sphere", "Sphere", None)],
)
def test_each_auto_opens_as_todays_and_plays_on(auto, kind, problem, runs):
    agent, expected = ba.load(LATEST / f"{auto}-agent-{kind}.npz"), EXPECTED[f"{auto}-agent-{kind}"]
    assert (type(agent.player.policy), np.asarray(agent.regret_bound).tolist()) == (Auto, expected["regret_bound"])
    theta = recorded(problem, "theta")[slice(runs) if runs else 0]  # The problem that it was saved on.
    env = small(problem, runs)
    obs, _ = env.reset(seed=0, options={"theta": theta})
    for _ in range(50):
        obs, _, _, _, info = env.step(agent.act(obs))
        assert np.all(info["regret"] < 0.5 * np.linalg.norm(env.unwrapped.theta, axis=-1))
    list(rounds(env, agent, 100, obs=obs))
    assert not np.any(agent.bound_void)


@pytest.mark.parametrize("auto", AUTOS)
def test_a_bandit_of_each_auto_keeps_its_best_arms_and_its_rows(auto):
    bandit, before = ba.load(LATEST / f"{auto}-bandit.npz"), np.array(EXPECTED[f"{auto}-bandit"]["predicted"])
    assert bandit.agent.regret_bound == EXPECTED[f"{auto}-bandit"]["regret_bound"] < np.inf
    for _ in range(2):  # At once, and after it has learnt some more.
        after = bandit.predict(visitors(200, 1)).to_numpy()
        assert np.mean(after.argmax(axis=1) == before.argmax(axis=1)) >= 0.95
        np.testing.assert_allclose(after.max(axis=1), before.max(axis=1), atol=0.1)
        noise = np.random.default_rng(0).normal(size=200)
        bandit.learn_many(visitors(200, 1), np.array(bandit.arms)[before.argmax(axis=1)], before.max(axis=1) + noise)
    assert bandit.__getstate__()[1]["belief_inner_inner_rows_count"] == 400 + 5000 * (auto != "auto-v1")


@pytest.mark.parametrize("auto", AUTOS)
def test_a_catalogue_of_each_auto_predicts_as_it_did(auto):
    predicted = ba.load(LATEST / f"{auto}-items.npz").predict(Shop(12).users[:5])
    np.testing.assert_allclose(predicted, EXPECTED[f"{auto}-items"]["predicted"], atol=1e-4)


@pytest.mark.parametrize("agent", [*AUTOS, "default"])
def test_a_store_opens_with_the_line_that_made_it(store, agent):
    if "://" in store:
        run_sql(store, (LATEST / f"{agent}-store.sql").read_text())
    else:
        shutil.copy(LATEST / f"{agent}-store.db", store)
    expected = EXPECTED[f"{agent}-store {'PostgreSQL' if '://' in store else 'SQLite'}"]
    named = {} if agent == "default" else {"agent": "Auto"}
    service = ba.Service(store, ba.Bandit(["email", "sms", "none"], visitors(200, 1), **named), wait=0)
    assert (service.settings, service.log().rewards.tolist()) == (expected["settings"], expected["rewards"])
    assert service.status().items() >= expected["status"].items()
    best = np.max(expected["predicted"], axis=1)
    np.testing.assert_allclose(service.bandit.predict(visitors(200, 1)[:20]).max(axis=1), best, atol=0.6)
    assert (service.learn(), service.bandit.agent.rounds) == (10, 130)
    assert service.decide({"age": 30, "city": "Oslo"}).probability > 0


def test_results_and_runs_of_withdrawn_agents_open(tmp_path):
    results = ba.load_results(LATEST / "results")
    assert {agent: regret[:, -1].tolist() for agent, regret in results.regret.items()} == EXPECTED["results"]
    results.save(tmp_path)
    assert "Auto-v2" in (tmp_path / "report.html").read_text()
    assert ba.load_runs(LATEST / "runs.npz").rewards.tolist() == EXPECTED["runs"]


@pytest.mark.parametrize(("name", "value"), [("leader", 9), ("rows_blocks", 9), ("forest_links", 10**6)])
def test_a_damaged_panel_is_refused(name, value):
    header, arrays = header_of(path := LATEST / "auto-v2-bandit.npz"), dict(np.load(path))
    arrays[f"belief_{name}"].flat[0] = value
    with pytest.raises(ValueError, match="damaged"):
        ba.Bandit.restored(header, arrays, {}, "the file")
