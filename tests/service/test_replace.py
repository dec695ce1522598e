"""Replacing a live model, erasing decisions, and the log of a period."""

import datetime
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.commands import linbandit
from support.stores import OSLO, end_the_wait, new_bandit, plain, run_sql, serve

from bandit_agents import Bandit, DataWarning, Service, load
from bandit_agents.service.store import books, relearning, replacing

MARKER = "Zaphod-Beeblebrox"


def taught(bandit, rows, **more_cells):
    for context, arm, reward in rows:
        if arm in bandit.arms:
            bandit.learn(context | more_cells, arm, reward or 0)
    return bandit


@pytest.fixture
def small_batches(monkeypatch):
    """The settled model keeps up, so that most of a replacement holds no turn."""
    for module in (replacing, books, relearning):
        monkeypatch.setattr(module, "BATCH", 10)
    monkeypatch.setattr(relearning, "UNSETTLED", 0)


def during_relearning(monkeypatch, call):
    """Make this call once, when some decisions have been relearnt and no turn is held."""
    usual, calls = replacing.teach, [call]

    def teach(bandit, row, reward, former):
        if row.place > 10 and calls:
            calls.pop()()
        return usual(bandit, row, reward, former)

    monkeypatch.setattr(replacing, "teach", teach)


def test_a_rollback_moves_every_worker_and_learns_what_still_waits(store, tmp_path):
    service = Service(store, new_bandit(), wait=0, default_reward=0)
    worker = Service(store)
    good = serve(service, 30)
    service.learn()
    service.bandit.save(tmp_path / "good.npz")
    with service.edit() as bandit:
        bandit.add_arm("bad")
    for _ in range(30):
        worker.reward(worker.decide(OSLO, ["bad"]).id, 1000)
    service.learn()
    waiting = serve(worker, 9, seed=1, allowed=["a", "bad"]) + serve(worker, 9, seed=2, allowed=["a"])

    with pytest.raises(ValueError, match=r"differs in its rewards.*call replace"):
        Service(store, taught(new_bandit(), good))
    assert service.replace(load(tmp_path / "good.npz")) == (0, 0, 0)
    assert service.learn() == sum(arm != "bad" for _, arm, _ in waiting)
    assert service.bandit.weights().equals(taught(new_bandit(), good + waiting).weights())
    assert worker.decide(OSLO).arm != "bad"
    assert service.log().arms == ["a", "b", "c", "bad"]


def test_opening_with_the_stores_own_bandit_is_quiet_and_rebinding_in_an_edit_is_not(store):
    warm = taught(new_bandit(), [(OSLO, "a", 1), (OSLO, "b", 2)])
    service = Service(store, warm)
    Service(store, warm)
    with service.edit() as bandit:
        assert "a" in bandit.arms
    with pytest.warns(UserWarning, match=r"replaces nothing: call service\.replace"), service.edit() as bandit:
        bandit = new_bandit()
    assert service.bandit.agent.rounds == 2


def test_relearning_takes_other_arms_other_columns_and_another_agent(store):
    def successor():
        return Bandit(["b", "a", "new"], {"age": [20, 45, 70], "device": ["phone", "desk", "tv"]}, "Auto")

    service, fresh = Service(store, new_bandit("Random"), wait=0, default_reward=0), successor()
    serve(service, 10)
    end_the_wait(store)
    learnt = serve(service, 40, seed=1)
    service.learn()
    service.prune(500)
    waiting = serve(service, 10, seed=2)
    with pytest.warns(DataWarning, match="could not learn 10 decisions that had been pruned"):
        replaced = service.replace(fresh, relearn=True)
    lacking = sum(arm == "c" for _, arm, _ in learnt)
    assert (replaced, fresh.agent.rounds) == ((40 - lacking, lacking, 10), 0)
    with pytest.raises(ValueError, match="no column 'device'"):
        service.decide(OSLO)
    service.learn()
    visitor = OSLO | {"device": "tv"}
    assert service.bandit.predict(visitor).equals(taught(successor(), learnt + waiting, device=None).predict(visitor))
    assert (len(service.log()), service.log().features) == (50, ["age", "device"])


def test_serving_and_learning_go_on_while_it_relearns(store, monkeypatch, small_batches):
    service, other = Service(store, new_bandit(), wait=0, default_reward=0), Service(store)
    rows = serve(service, 40)
    service.learn()
    during_relearning(monkeypatch, lambda: (rows.extend(serve(other, 25, seed=1)), other.learn()))
    assert service.replace(new_bandit("LinUCB"), relearn=True).relearnt == 65
    assert other.bandit.weights().equals(taught(new_bandit("LinUCB"), rows).weights())


def test_a_replacement_that_fails_leaves_the_old_model(store, monkeypatch):
    service = Service(store, new_bandit(), wait=0, default_reward=0)
    serve(service, 40)
    with pytest.raises(ValueError, match="cannot learn the default_reward, or a reward that waits"):
        service.replace(new_bandit("LogisticTS"))
    service.learn()
    before = run_sql(store, "SELECT * FROM linbandit_service, linbandit_model")
    with pytest.raises(ValueError, match=r"cannot learn a stored decision.*from 0 to 1"):
        service.replace(new_bandit("LogisticTS"), relearn=True)
    with pytest.raises(ValueError, match="must be a Bandit"):
        service.replace("good.npz")
    with pytest.raises(ValueError, match="count twice"):
        service.replace(service.bandit, relearn=True)
    during_relearning(monkeypatch, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        service.replace(new_bandit(), relearn=True)
    assert run_sql(store, "SELECT * FROM linbandit_service, linbandit_model") == before


def test_what_happens_while_it_relearns_is_reported(store, monkeypatch, small_batches):
    service, other = plain(store), Service(store)
    for _ in range(30):
        service.decide()
    service.learn()

    def meddle():
        with other.edit() as bandit:
            bandit.add_arm("push")
        other.prune(0)

    during_relearning(monkeypatch, meddle)
    with pytest.warns(DataWarning) as caught:
        assert service.replace(Bandit(["email", "sms"]), relearn=True) == (20, 0, 10)
    said = " ".join(str(warning.message) for warning in caught)
    assert "edited while" in said


def test_a_replacement_that_has_learnt_what_is_then_erased_is_refused(store, monkeypatch, small_batches):
    service, other = plain(store), Service(store)
    ids = [service.decide().id for _ in range(30)]
    service.learn()
    during_relearning(monkeypatch, lambda: other.erase(ids[0]))
    with pytest.raises(RuntimeError, match="Call replace again"):
        service.replace(Bandit(["email", "sms"]), relearn=True)
    assert service.replace(Bandit(["email", "sms"]), relearn=True).relearnt == 29


def test_nothing_that_an_earlier_model_accepted_blocks_the_next(store):
    service = Service(store, Bandit(["a", "b"], {"size": ["small", "large", "3"]}), wait=0, default_reward=0)
    stale = Service(store)
    ids = [service.decide({"size": size}).id for size in ("large", "3", "small")]
    service.replace(Bandit(["a", "b"], {"size": [1, 5]}, "LogisticTS"))
    assert stale.reward(ids[2], 12.5)  # It has not yet met the agent that would refuse this.
    with pytest.warns(DataWarning) as caught:
        assert service.learn() == 2
    assert ["another kind" in str(warning.message) for warning in caught] == [True, False]
    with pytest.warns(DataWarning, match="another kind"):
        assert service.log().cells["size"].tolist() == pytest.approx([np.nan, 3, np.nan], nan_ok=True)
    stale.replace(Bandit(["a", "b"]))
    assert service.reward(stale.decide().id, 12.5)


@pytest.mark.parametrize("agent", ["TS-MR+", "Auto"])
def test_after_erasing_and_relearning_a_marker_is_nowhere(store, agent):
    def everything():
        if "://" in store:
            rows = run_sql(store, "SELECT * FROM linbandit_decisions, linbandit_model")
            return repr(rows).encode()
        return b"".join(path.read_bytes() for path in Path(store).parent.iterdir())

    service, other = Service(store, new_bandit(agent), wait=0, default_reward=0), Service(store)
    kept, ids = [], [f"{MARKER} {number}" for number in range(12)]
    for number, own in enumerate(ids):
        service.reward(service.decide(OSLO | {"city": MARKER}, id=own).id, 5)
        kept += serve(other, 8, number)
        if number < 10:
            service.learn()
    assert MARKER in str(run_sql(store, "SELECT context FROM linbandit_decisions"))
    assert MARKER in service.bandit.summary

    assert service.erase(pd.Series([*ids, ids[0], "nobody's"])) == (12, 10, 1)
    service.learn()
    assert service.replace(new_bandit(agent), relearn=True) == (96, 0, 0)
    assert service.bandit.predict(OSLO).equals(taught(new_bandit(agent), kept).predict(OSLO))
    assert len(service.log()) == 96
    assert MARKER.encode() not in everything()


def test_decisions_that_were_erased_between_closing_and_learning_leave_no_gap(store):
    service = plain(store)
    ids = [service.decide().id for _ in range(3)]
    run_sql(store, "UPDATE linbandit_decisions SET place = number, outcome = 0")
    run_sql(store, "UPDATE linbandit_service SET closed = 3")
    assert (service.erase(ids[1:]), service.learn(), service.status()["due"]) == ((2, 0, 0), 1, 0)


def test_a_log_takes_a_period(store):
    service = plain(store)
    moments = []
    for number in range(4):
        moments.append(time.time())
        service.reward(service.decide().id, number)
    service.learn()
    local = datetime.datetime.fromtimestamp(moments[2])
    for middle in (moments[2], local, local.astimezone(datetime.UTC), local.isoformat(), pd.Timestamp(local)):
        assert service.log(until=middle).rewards.tolist() == [0, 1]
        assert service.log(since=middle).rewards.tolist() == [2, 3]
    assert service.log(moments[1], moments[3]).rewards.tolist() == [1, 2]
    assert len(service.log(since=datetime.timedelta(hours=1))) == len(service.log(since=datetime.date(2020, 1, 1))) == 4
    with pytest.raises(ValueError, match="no decision from that period"):
        service.log(until="2020-01-01")
    for wrong in ("01/02/2026", 1000 * moments[0], True, pd.NaT, [1]):
        with pytest.raises(ValueError, match=r"since.* must be"):
            service.log(since=wrong)
    with pytest.raises(ValueError, match="before until"):
        service.log(moments[1], moments[0])


def test_a_log_takes_its_units_from_a_column(tmp_path):
    service = Service(tmp_path / "decisions.db", new_bandit(), wait=0, default_reward=0)
    cities = [context["city"] for context, _, _ in serve(service, 30)]
    service.learn()
    assert service.log(unit="city").design.units.codes.tolist() == pd.factorize(np.array(cities))[0].tolist()


def test_the_commands_erase_and_replace(store, tmp_path, capsys):
    service = plain(store)
    for number in range(5):
        service.decide(id=number)
    service.learn()
    (tmp_path / "ids.txt").write_bytes("\ufeff1\r\n\r\n2 \r\n".encode())
    said = linbandit(capsys, "erase", store, "0", "--ids-from", tmp_path / "ids.txt").out
    assert "Erased 3 decisions" in said
    assert "stay in the model's sums until `replace --relearn`" in said
    assert "1 of the ids are not in the store" in linbandit(capsys, "erase", store, "0").err
    Bandit(["email", "sms", "push"]).save(tmp_path / "fresh.npz")
    assert "relearnt 2 decisions" in linbandit(capsys, "replace", store, tmp_path / "fresh.npz", "--relearn").out
    assert (service.bandit.arms[-1], service.bandit.agent.rounds) == ("push", 2)
