"""Workers that fork, freeze, wait for each other and load new models."""

import asyncio
import gc
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from benchmarks.postgres import connect
from support.commands import wait_until
from support.stores import OSLO, new_bandit, plain, repeating, run_sql, serve

from bandit_agents import Service
from bandit_agents.service.store import database, following, learning, records
from bandit_agents.service.store import turn_queue as turns

# It stops itself in its turn, in the transaction that would commit what it has learnt.
FREEZING_LEARNER = """
import os, signal, sys
from bandit_agents import Service
from bandit_agents.service.store import postgresql, revisions, turn_queue as turns
turns.TURN_SECONDS = postgresql.FROZEN_SECONDS = 0.5
usual = revisions.Revisions._head
def freezing(self, row, size):
    if row.cursor:
        revisions.Revisions._head = usual
        os.kill(os.getpid(), signal.SIGSTOP)
    return usual(self, row, size)
revisions.Revisions._head = freezing
print(Service(sys.argv[1]).learn())
"""


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("work", [Service.status, Service.decide, Service.learn])
@pytest.mark.slow
def test_a_fork_while_another_thread_uses_the_store_loses_nothing(store, work):
    service = plain(store)
    service.decide()
    service.learn()
    (hear, tell), (wait, go) = os.pipe(), os.pipe()
    with repeating(lambda: work(service)):
        time.sleep(0.02)
        child = os.fork()
        if not child:
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(60)
                for number in range(20):
                    if number == 5:
                        os.write(tell, b".")
                        os.read(wait, 1)
                    service.decide(id=f"child {number}")
                service.learn()
                os._exit(0)
            finally:
                os._exit(1)
    os.close(tell)
    os.read(hear, 1)
    service.close()  # On SQLite, the last to close a file deletes its journal.
    gc.collect()
    os.write(go, b".")
    assert os.waitpid(child, 0)[1] == 0
    for end in (hear, wait, go):
        os.close(end)
    assert run_sql(store, "SELECT count(*) FROM linbandit_decisions WHERE id LIKE 'child %'") == [(20,)]


def test_learning_goes_on_between_ceaseless_edits(store):
    service = Service(store, new_bandit(), wait=0, default_reward=0)
    serve(service, 200)
    edits = []

    def edit():
        with service.edit() as bandit:
            bandit.add_arm(len(edits))
        edits.append(1)

    with ThreadPoolExecutor(1) as pool, repeating(edit):
        wait_until(lambda: edits)
        assert pool.submit(service.learn).result(timeout=60) == 200
    assert (service.bandit.agent.rounds, len(service.bandit.arms)) == (200, 3 + len(edits))


def test_a_slow_batch_is_committed_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "BATCH_SECONDS", 0)
    service = Service(store := str(tmp_path / "decisions.db"), new_bandit(), wait=0, default_reward=0)
    serve(service, 4)
    assert (service.learn(), run_sql(store, "SELECT revision FROM linbandit_service")) == (4, [(4,)])


def test_coroutines_are_served_while_one_waits_in_an_edit(store):
    service = plain(store)

    async def editor():
        with service.edit() as bandit:
            await asyncio.sleep(0)
            bandit.add_arm("push")

    async def request():
        return service.reward(service.decide().id, 1)

    async def main():
        return await asyncio.gather(editor(), request(), request())

    assert asyncio.run(main()) == [None, True, True]
    assert (service.learn(), service.bandit.arms) == (2, ["email", "sms", "push"])


def test_a_long_edit_keeps_its_turn_and_others_give_up_at_the_limit(store, monkeypatch):
    service, other = plain(store), Service(store)
    service.decide()
    monkeypatch.setattr(turns, "TURN_SECONDS", 1.0)
    monkeypatch.setattr(database, "LOCK_SECONDS", 1.3)
    with service.edit() as bandit:
        with pytest.raises(TimeoutError, match=r"waiting 1\.3 s for another worker"):
            other.learn()
        bandit.add_arm("push")
    assert (other.learn(), other.bandit.arms[-1]) == (1, "push")


def test_an_edit_whose_turn_has_run_out_undoes_nothing(store, monkeypatch):
    monkeypatch.setattr(turns.Turn, "keep_renewing", lambda turn: None)
    service, other = plain(store), Service(store)
    service.decide()

    def frozen_edit():
        with service.edit() as bandit:
            bandit.add_arm("push")
            run_sql(store, "UPDATE linbandit_turns SET until = 0")
            assert other.erase("nobody's").not_found == 1  # This takes the turn, and makes no revision.

    with pytest.raises(OSError, match="its turn passed to another"):
        frozen_edit()
    assert (other.learn(), other.bandit.arms) == (1, ["email", "sms"])


@pytest.mark.slow
def test_a_frozen_learner_loses_its_lock_and_learns_nothing_twice(postgres):
    store = postgres.new_database()
    service = plain(store)
    service.decide()
    with subprocess.Popen([sys.executable, "-c", FREEZING_LEARNER, store], stdout=subprocess.PIPE) as frozen:
        try:
            assert os.WIFSTOPPED(os.waitpid(frozen.pid, os.WUNTRACED)[1])
            service.decide()
            assert service.learn() == 2
        finally:
            frozen.send_signal(signal.SIGCONT)
        assert frozen.stdout.read() == b"0\n"
    assert service.bandit.agent.rounds == 2


def test_calls_wait_for_a_lock_even_if_they_outnumber_the_connections(store):
    service = plain(store)
    with closing(connect(store)) as holder, ThreadPoolExecutor(20) as pool:
        holder.execute("BEGIN; LOCK TABLE linbandit_decisions" if "://" in store else "BEGIN IMMEDIATE")
        calls = [pool.submit(service.decide) for _ in range(20)]
        time.sleep(1.2)  # Longer than one attempt.
        holder.execute("COMMIT")
    assert len({call.result().id for call in calls}) == service.status()["decisions"] == 20


@pytest.fixture
def loads(monkeypatch):
    """Each load of a model is listed, and waits until it `may_end`."""

    class Loads(list):
        may_end = threading.Event()

    def unpacked(*given):
        started.append(1)
        assert started.may_end.wait(60)
        return usual(*given)

    usual, started = records.unpacked, Loads()
    started.may_end.set()
    monkeypatch.setattr(records, "unpacked", unpacked)
    return started


def behind(store):
    """A worker whose store has learnt more, and the one that did so."""
    worker, learner = Service(store, new_bandit(), wait=0, default_reward=0), Service(store)
    serve(learner, 3)
    learner.learn()
    return worker, learner


def revisions_that_decided(store):
    return [row[0] for row in run_sql(store, "SELECT revision FROM linbandit_decisions ORDER BY number")]


def test_threads_load_a_new_model_once_and_its_learner_not_at_all(store, loads):
    worker, learner = behind(store)
    loads.clear()
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda service: service.decide(OSLO), [worker, learner] * 16))
    assert (len(loads), revisions_that_decided(store)[3:]) == (1, [1] * 32)


def test_no_decision_waits_for_a_large_model_unless_that_was_edited(store, loads, monkeypatch):
    monkeypatch.setattr(following, "SMALL_MODEL_BYTES", 0)
    worker, learner = behind(store)
    loads.clear()
    loads.may_end.clear()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(worker.decide, [OSLO] * 16))
    loads.may_end.set()
    assert revisions_that_decided(store)[3:] == [0] * 16
    wait_until(lambda: worker.decide(OSLO) and revisions_that_decided(store)[-1] == 1)
    assert len(loads) == 1
    with learner.edit() as bandit:
        bandit.remove_arm("a")
    worker.decide(OSLO)
    assert revisions_that_decided(store)[-1] == 2


def test_a_load_that_fails_in_the_background_reaches_a_caller(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "SMALL_MODEL_BYTES", 0)
    worker, _ = behind(store := str(tmp_path / "decisions.db"))
    run_sql(store, "UPDATE linbandit_model SET bandit = x'00'")
    with pytest.raises(ValueError, match="damaged"):
        wait_until(lambda: not worker.decide(OSLO))


def test_an_old_sqlite_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    with pytest.raises(OSError, match=r"needs SQLite 3\.30 or newer, and this Python has 3\.26\.0"):
        plain(tmp_path / "decisions.db")
