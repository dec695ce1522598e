"""Stores from earlier releases, and the workers that still run those."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from benchmarks.postgres import connect
from support.catalogue import Shop
from support.stores import OSLO, run_sql

from bandit_agents import Service
from bandit_agents.service.store import records

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
FIRST = FIXTURES / "store-1" / "decisions.db", FIXTURES / "store-1" / "postgresql.sql"
SHOP = FIXTURES / "release-4273bf1" / "shop.db", FIXTURES / "release-4273bf1" / "shop.sql"
SECOND = FIXTURES / "store-2" / "shop.db", FIXTURES / "store-2" / "shop.sql"
THIRD = FIXTURES / "store-3" / "shop.db", FIXTURES / "store-3" / "shop.sql"
OLD_WORKER = """
import itertools, sys
from bandit_agents import Bandit, Service
service = Service(sys.argv[1], Bandit(["a", "b"]), wait=0, default_reward=0)
try:
    for turn in itertools.count():
        print(service.decide().id, flush=True)
        if turn % 10 == 0:
            service.learn()
except ValueError as error:
    print(error, file=sys.stderr)
sys.stdin.read()  # Until the new release has made a decision.
for call in (service.learn, lambda: service.edit().__enter__(), lambda: Service(sys.argv[1])):
    try:
        call()
    except ValueError as error:
        print(error, file=sys.stderr)
"""


def restore(store, fixture):
    """Return the database's name."""
    file, dump = fixture
    if "://" in store:
        run_sql(store, dump.read_text())
        return "PostgreSQL"
    shutil.copy(file, store)
    return "SQLite"


def test_the_first_schema_opens_whole(store):
    expected = json.loads((FIXTURES / "store-1" / "expected.json").read_text())[restore(store, FIRST)]
    service = Service(store)
    assert service.settings == {"wait": 0, "default_reward": 0, "holdout": 0.1}
    assert list(service.decide(OSLO, id="kept")) == expected["decision"]
    assert service.learn() == 6
    assert service.bandit.predict(OSLO).to_numpy()[0] == pytest.approx(expected["predicted"])
    assert service.log().rewards.tolist() == expected["rewards"]
    assert service.decide(OSLO).arm in ("a", "b", "c", "d")


@pytest.mark.parametrize("fixture", [SHOP, SECOND], ids=["version 1", "version 2"])
def test_a_shop_opens_whole_in_workers_that_start_at_once(store, fixture):
    name = restore(store, fixture)
    expected = json.loads(fixture[0].with_suffix(".json").read_text())[name]
    if name == "PostgreSQL":
        run_sql(store, "CREATE PUBLICATION everything FOR ALL TABLES")
    with ThreadPoolExecutor(3) as pool:
        service, *_ = pool.map(Service, [store] * 3)
    assert (service.status(), service.learn()) == (expected["status"], 10)
    assert service.bandit.predict(Shop(12).users[:1]).iloc[0].to_dict() == pytest.approx(expected["predicted"])
    assert service.log().rewards.tolist() == expected["rewards"]
    with service.edit() as bandit:
        bandit.update_arm("new", {"price": 1})
    assert service.erase("visit 15").still_in_model == 1


def test_the_third_schema_opens_with_its_edits_and_its_late_rewards(store):
    expected = json.loads(THIRD[0].with_suffix(".json").read_text())[restore(store, THIRD)]
    service = Service(store)
    assert (service.settings, service.log().rewards.tolist()) == (expected["settings"], expected["rewards"])
    assert (service.learn(), service.bandit.agent.rounds) == (expected["late"], expected["rounds"])
    assert service.bandit.predict(Shop(12).users[:1]).iloc[0].to_dict() == pytest.approx(expected["predicted"])


@pytest.mark.parametrize("fixture", [SHOP, SECOND], ids=["version 1", "version 2"])
def test_an_upgraded_store_learns_a_late_reward(store, fixture):
    restore(store, fixture)
    service = Service(store)
    service.learn()
    rounds = service.bandit.agent.rounds
    decisions = run_sql(store, "SELECT id, arm FROM linbandit_decisions ORDER BY place")
    assert service.reward(next(key for key, arm in decisions if json.loads(arm) in service.bandit.arms), 0.25)
    assert (service.learn(), service.learn(), 0.25 in service.log().rewards) == (1, 0, True)
    assert service.bandit.agent.rounds - rounds == 1  # It was settled by the upgrade.


def test_an_upgrade_that_fails_leaves_the_old_store(store, monkeypatch):
    restore(store, SHOP)
    before = run_sql(store, "SELECT * FROM linbandit_service, linbandit_model")
    with monkeypatch.context() as patch:
        patch.setattr(records, "restamped", lambda *given: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            Service(store)
    assert run_sql(store, "SELECT * FROM linbandit_service, linbandit_model") == before
    assert Service(store).learn() == 10


def test_a_running_worker_stops_at_a_newer_store(store):
    restore(store, SECOND)
    service = Service(store)
    run_sql(store, "UPDATE linbandit_service SET version = 4, revision = revision + 1, edited = revision + 1")
    for call in (lambda: service.decide(OSLO), service.learn, service.log):
        with pytest.raises(ValueError, match=r"schema version 4.*Upgrade"):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("release", ["4273bf1", "a4ca9bc"])
def test_a_worker_of_an_earlier_release_loses_nothing_and_stops_with_advice(store, tmp_path, release):
    archive = subprocess.run(["git", "archive", release, "bandit_*"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the project's history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_DISABLE_JIT": "1"}, "text": True}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", OLD_WORKER, store], **options, **pipes) as old:
        acknowledged = [old.stdout.readline().strip() for _ in range(25)]
        service = Service(store)
        service.decide()
        old.stdin.close()
        acknowledged += old.stdout.read().split()
        complaints = old.stderr.read().splitlines()
    assert [("Upgrade linbandit" in line) for line in complaints] == [True] * 4, "\n".join(complaints)
    service.learn()
    with closing(connect(store)) as connection:
        assert set(acknowledged) < {row[0] for row in connection.execute("SELECT id FROM linbandit_decisions")}
    assert service.bandit.agent.rounds == len(acknowledged) + 1
