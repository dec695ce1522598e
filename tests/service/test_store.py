"""`Service`, on SQLite and on PostgreSQL."""

import datetime
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import sqlalchemy
from benchmarks.postgres import connect
from support.catalogue import Shop
from support.stores import OSLO, end_the_wait, new_bandit, run_sql, serve

from bandit_agents import Bandit, DataWarning, Service, audit, compare, load_log
from bandit_agents.service.store import books


@pytest.mark.parametrize("agent", ["TS-MR+", "Auto"])
def test_the_model_is_a_bandit_taught_the_same_rows_in_order(store, agent, monkeypatch):
    monkeypatch.setattr(books, "BATCH", 25)
    service, twin = Service(store, new_bandit(agent), wait=0, default_reward=-1), new_bandit(agent)
    for seed in range(2):
        for context, arm, reward in serve(service, 60, seed):
            twin.learn(context, arm, -1 if reward is None else reward)
        assert (Service(store).learn(), service.learn()) == (60, 0)
    assert service.bandit.predict(OSLO).equals(twin.predict(OSLO))
    assert "Added later: city=Rome" in service.bandit.summary


def test_the_last_reward_counts_and_late_and_unknown_ones_are_reported(store):
    service = Service(store, new_bandit(), wait=datetime.timedelta(minutes=10))
    first, second = service.decide(OSLO), service.decide(OSLO)
    assert [service.reward(first.id, value) for value in (5, 7, 7)] == [True] * 3
    assert (service.learn(), service.status()["waiting"]) == (0, 2)
    end_the_wait(store)
    assert (service.status()["due"], service.learn(), service.reward(first.id, 7)) == (2, 2, True)
    assert [service.reward(first.id, 8), service.reward(second.id, 9), service.reward(second.id, 9)] == [True] * 3
    with pytest.warns(DataWarning, match="no stored decision"):
        assert not service.reward("nobody's", 1)
    counts = {"decisions": 2, "waiting": 0, "due": 0, "learnt": 2, "left_out": 0, "rewarded": 2}
    assert service.status() == counts | {"late_rewards": 2, "unknown_rewards": 1, "pruned": 0}
    assert (service.log().rewards.tolist(), service.log().design.doubts) == ([8, 9], ())


def test_a_wait_ends_by_the_clock(store):
    service = Service(store, new_bandit(), wait=0.05, default_reward=0)
    service.decide(OSLO)
    time.sleep(0.06)
    assert service.learn() == 1


def test_without_a_default_an_unrewarded_decision_is_left_out_and_the_log_warns(store):
    service = Service(store, new_bandit("Random"), wait=0, default_reward=None)
    with pytest.raises(ValueError, match="has learnt no decision yet"):
        service.log()
    serve(service, 90)
    assert (service.learn(), service.bandit.agent.rounds, service.status()["left_out"]) == (60, 60, 30)
    with pytest.warns(DataWarning) as caught:
        compare(service.log())
    assert "30 of 90 decisions had no reward" in str(caught[0].message)


IDS = ["x'); DROP TABLE linbandit_decisions; --", "nul\0", "\ud800", "é" * 9000, "%s :id ?", "#", " ", "A", "a", 7]


def test_an_id_is_data_and_a_repeated_one_gets_the_same_decision(store):
    service = Service(store, new_bandit("Random"), wait=0)
    ids = [*IDS, uuid.uuid4()]
    decisions = [service.decide(OSLO, id=one) for one in ids]
    assert [decision.id for decision in decisions] == ids
    assert [Service(store).decide({"no": "context"}, ["a"], one) for one in ids[:2]] == decisions[:2]
    assert [service.decide(OSLO, id=one) for one in ids] == decisions
    assert all(service.reward(str(one), number) for number, one in enumerate(ids))
    service.learn()
    assert service.log().rewards.tolist() == list(range(len(ids)))


def test_a_context_is_data_and_is_learnt_as_it_was_decided(store):
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"arm": ["x", "y", "3"] * 4, "wait": pd.to_timedelta(range(12), "s"), "reward": range(12)})
    sample["tags"] = ["p|q", "q|r", "p|r"] * 4
    sample["taste"] = list(np.c_[rng.normal(size=(12, 2)), np.ones(12)])
    sample["title"] = ["red hat", "red coat", "blue hat"] * 4
    usual = sample.iloc[0].to_dict() | {"unused": object(), "password": "hunter2"}
    odd = [
        {"arm": np.int64(3), "wait": datetime.timedelta(seconds=5), "reward": Decimal("2.5"), "tags": {"p", "new"}},
        {"arm": "'; --\0", "wait": None, "reward": "4", "tags": np.array(["q"]), "taste": None, "title": "\0 %s hat"},
        {"arm": pd.NA, "wait": pd.NaT, "reward": np.float32(0.1), "tags": None, "title": np.nan},
    ]
    twin = Bandit([1, "2", 2.5], sample, text="title")
    service = Service(store, twin, wait=0)
    contexts = [sample.iloc[1], sample[2:3], *(usual | cells for cells in odd)]
    for number, context in enumerate(contexts):
        decision = service.decide(context, iter(twin.arms))
        service.reward(decision.id, number)
        twin.learn(context, decision.arm, number)
    service.learn()
    assert service.bandit.weights().to_numpy() == pytest.approx(twin.weights().to_numpy())
    log = service.log()
    assert log.arms == [1, "2", 2.5]
    assert log.rounds.rows == pytest.approx(np.vstack([twin.encode(context) for context in contexts]))
    assert "hunter2" not in str(run_sql(store, "SELECT context FROM linbandit_decisions"))
    service.decide(usual | {"arm": "half \ud800"})


def test_bad_input_is_refused_and_leaves_nothing_behind(store):
    service = Service(store, new_bandit("LogisticTS"), wait=0, holdout=0.5, default_reward=None)
    for context in ({"age": 3}, OSLO | {"age": "old"}, OSLO | {"age": np.inf}, "Oslo", OSLO | {"city": "x" * 10**6}):
        for _ in range(6):  # In the holdout too.
            with pytest.raises(ValueError, match=r"column|context"):
                service.decide(context)
    for arguments in ({"allowed": ["z"]}, {"allowed": []}, {"id": ""}, {"id": 1.5}):
        with pytest.raises(ValueError, match=r"arm|an id"):
            service.decide(OSLO, **arguments)
    decision = service.decide(OSLO)
    for value in (np.nan, np.inf, None, "lots", [1, 2], 1e300, 2):
        with pytest.raises(ValueError, match="reward"):
            service.reward(decision.id, value)
    with pytest.raises(ValueError, match="from 0 to 1"):
        service.configure(default_reward=-1)
    assert (service.status()["decisions"], service.status()["rewarded"], service.learn()) == (1, 0, 0)


def test_a_holdout_is_uniform_over_the_offer_and_the_probabilities_allow_for_it(store):
    bandit = Bandit(["a", "b", "c"], agent="Greedy")
    bandit.learn_many(None, ["a", "b", "c"] * 20, [1, 0, 0] * 20)
    service = Service(store, bandit, holdout=0.5)
    decisions = [service.decide(allowed=["a", "b"]) for _ in range(400)]
    assert {(decision.arm, decision.probability) for decision in decisions} == {("a", 0.75), ("b", 0.25)}
    assert 50 < sum(decision.arm == "b" for decision in decisions) < 150


def test_workers_of_a_seeded_bandit_draw_independently(store):
    Service(store, new_bandit("Random", seed=0))
    first, second = ([worker.decide(OSLO).arm for _ in range(40)] for worker in (Service(store), Service(store)))
    assert first != second


def test_a_worker_decides_by_the_newest_state_at_once(store):
    worker, other = Service(store, Bandit(["a", "b"], agent="Greedy"), wait=0), Service(store)
    for arm, reward in (("a", 0), ("b", 1)):
        other.reward(other.decide(allowed=[arm]).id, reward)
    other.learn()
    assert worker.decide().arm == "b"
    with other.edit() as bandit:
        bandit.remove_arm("b")
    assert worker.decide().arm == "a"
    with other.edit() as bandit:
        bandit.add_arm("c")
    assert worker.decide(allowed=["c"]).arm == "c"
    other.configure(holdout=1, default_reward=0)
    assert worker.decide().probability == 0.5
    worker.learn()
    log = worker.log()
    offers = [[arm for arm, is_on in zip(log.arms, mask, strict=True) if is_on] for mask in log.masks(0, len(log))]
    assert offers == [["a"], ["b"], ["a", "b"], ["a"], ["c"], ["a", "c"]]


def test_an_edit_that_fails_changes_nothing(store):
    service = Service(store, new_bandit())

    def edit(then):
        with service.edit() as bandit:
            bandit.add_arm("d")
            then(bandit)

    with pytest.raises(ValueError, match="repeated"):
        edit(lambda bandit: bandit.add_arm("a"))
    with pytest.raises(RuntimeError, match="after its `with` block"):
        edit(lambda bandit: service.learn())
    with pytest.raises(sqlalchemy.exc.ArgumentError):
        edit(lambda bandit: sqlalchemy.make_url("the user's own mistake"))
    with pytest.raises(ValueError, match=r"is a copy.*edit.*replace"):
        service.bandit.add_arm("d")
    assert service.bandit.arms == ["a", "b", "c"]
    assert service.decide(OSLO).arm != "d"


def test_threads_that_create_serve_learn_and_edit_at_once_lose_nothing(store):
    def work(number):
        service = Service(store, new_bandit(), wait=0, default_reward=1)
        shared = service.decide(OSLO, id="shared")
        with service.edit() as bandit:
            bandit.add_arm(number)
        return shared, sum(bool(service.decide(OSLO)) and service.learn() for _ in range(15))

    with ThreadPoolExecutor(4) as pool:
        shared, learnt = zip(*pool.map(work, range(4)), strict=True)
    bandit = Service(store).bandit
    assert (len(set(shared)), sum(learnt), bandit.agent.rounds, len(bandit.arms)) == (1, 61, 61, 7)


def test_a_decision_that_commits_after_a_later_one_is_still_learnt(postgres):
    store = postgres.new_database()
    service = Service(store, Bandit(["a", "b"]), wait=0, default_reward=0)
    with closing(connect(store)) as slow, slow.transaction():
        columns = "id, time, due, revision, context, arm, probability, floor"
        slow.execute(f"""INSERT INTO linbandit_decisions ({columns}) VALUES ('slow', 0, 0, 0, '{{}}', '"a"', 1, 0)""")
        service.decide()
        assert service.learn() == 1
    assert service.learn() == 1


def test_a_write_that_fails_in_learning_moves_neither_the_model_nor_the_cursor(store):
    service = Service(store, new_bandit(), wait=0, default_reward=0)
    serve(service, 10)
    if "://" in store:
        breaking = "ALTER TABLE linbandit_model ADD CONSTRAINT full_disk CHECK (false) NOT VALID"
        mending = "ALTER TABLE linbandit_model DROP CONSTRAINT full_disk"
    else:
        breaking = "CREATE TRIGGER t AFTER UPDATE ON linbandit_model BEGIN SELECT RAISE(FAIL, 'full_disk'); END"
        mending = "DROP TRIGGER t"
    run_sql(store, breaking)
    with pytest.raises(OSError, match="full_disk"):
        service.learn()
    assert (service.status()["due"], service.bandit.agent.rounds) == (10, 0)
    run_sql(store, mending)
    assert (service.learn(), service.bandit.agent.rounds) == (10, 10)


@pytest.mark.slow
def test_a_worker_outlives_a_restart_of_postgresql(postgres):
    service = Service(postgres.new_database(), new_bandit(), wait=0)
    decision = service.decide(OSLO)
    postgres.crash()
    try:
        with pytest.raises(OSError, match="cannot use the store"):
            service.reward(decision.id, 1)
    finally:
        postgres.start()
    assert service.reward(decision.id, 1)
    postgres.crash()
    postgres.start()
    assert service.learn() == 1


def test_pruning_keeps_the_model_and_all_that_is_not_yet_learnt(store, monkeypatch):
    monkeypatch.setattr(books, "BATCH", 7)
    service = Service(store, new_bandit(), wait=0, default_reward=0)
    serve(service, 20)
    end_the_wait(store)
    kept = serve(service, 9)
    service.learn()
    serve(service, 4)
    before = service.bandit.weights()
    assert service.prune(datetime.timedelta(minutes=5)) == 20
    assert service.log().rewards.tolist() == [reward or 0 for _, _, reward in kept]
    assert (service.prune(0), service.status()["pruned"]) == (9, 29)
    assert service.bandit.weights().equals(before)
    assert (service.learn(), len(service.log())) == (4, 4)


def test_a_catalogue_is_served_edited_and_audited(store, tmp_path):
    shop = Shop(items=8)
    service = Service(store, Bandit(shop.items.index, shop.users, arm_features=shop.items), wait=0, holdout=0.3)
    for turn, user in enumerate(shop.users.to_dict("records")):
        if turn == 40:
            with service.edit() as bandit:
                bandit.update_arm("coat 01", {"price": 20})
                bandit.add_arm("new", {"price": 50, "colour": "teal"})
                bandit.remove_arm("coat 02")
        service.reward(service.decide(user).id, user["age"])
    assert service.learn() == 80 - service.status()["left_out"]
    service.log().save(tmp_path / "log")
    log = load_log(tmp_path / "log")
    assert (log.arms, log.design.floor) == ([*shop.items.index, "new"], 0.3 / 8)
    assert audit(log).upper > 0
    successor = Bandit(log.arms, shop.users[["age"]])
    successor.fit(log)
    assert successor.agent.rounds == 80


def test_opening_ignores_nothing_in_silence(store):
    with pytest.raises((FileNotFoundError, ValueError), match="pass a Bandit"):
        Service(store)
    for settings in ({"wait": -1}, {"wait": "soon"}, {"holdout": 2}, {"default_reward": np.nan}):
        with pytest.raises(ValueError, match=next(iter(settings))):
            Service(store, new_bandit(), **settings)
    with pytest.raises(ValueError, match="holds no code"):
        Service(store, new_bandit("LinTS", inflation=lambda t: 1))
    Service(store, new_bandit(), wait=60)
    assert Service(store, new_bandit(), wait=60).settings == {"wait": 60, "default_reward": 0, "holdout": 0}
    with pytest.raises(ValueError, match=r"has wait=60.0, and not 5.0.*configure"):
        Service(store, wait=5)
    with pytest.raises(ValueError, match="has other arms"):
        Service(store, Bandit(["a", "z"]))
    run_sql(store, "UPDATE linbandit_service SET version = 4")
    with pytest.raises(ValueError, match=r"schema version 4.*Upgrade"):
        Service(store, new_bandit())


def test_a_file_that_is_no_store_is_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("Not a database. " * 50)
    with pytest.raises(OSError, match="not a database"):
        Service(path, new_bandit())
    with pytest.raises(FileNotFoundError):
        Service(tmp_path / "typo.db")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("Not a database. " * 50, [path])


def test_a_warning_that_is_an_error_does_not_block_learning(store):
    service = Service(store, new_bandit(), wait=0, default_reward=0)
    service.decide(OSLO | {"city": "OSLO"})
    with pytest.raises(DataWarning, match="look alike"):
        service.learn()
    assert service.status()["learnt"] == 1


@pytest.mark.filterwarnings("ignore::bandit_agents.DataWarning")
@pytest.mark.parametrize("agent", ["TS-MR+", "Auto"])
def test_no_number_that_was_accepted_blocks_learning(agent, tmp_path):
    rng = np.random.default_rng(0)
    service = Service(tmp_path / "decisions.db", new_bandit(agent), wait=0)
    for _ in range(5):
        for _ in range(30):
            decision = service.decide({"age": rng.choice([1e308, -1e308, 5e-324, 30]), "city": None})
            service.reward(decision.id, rng.choice([1e15, -1e15, 5e-324, 0, 1]))
        assert service.learn() == 30
    assert np.isfinite(service.bandit.predict(OSLO)).all(axis=None)


def test_a_worker_follows_a_store_that_was_restored_from_a_backup(store):
    worker = Service(store, Bandit(["a", "b"]), holdout=1)
    run_sql(store, "CREATE TABLE backup AS SELECT * FROM linbandit_model")
    with worker.edit() as bandit:
        bandit.add_arm("c")
    assert worker.decide().probability == 1 / 3
    run_sql(store, "UPDATE linbandit_model SET bandit = (SELECT bandit FROM backup)")
    run_sql(store, "UPDATE linbandit_service SET revision = 0, edited = 0")
    assert worker.decide().probability == 1 / 2
