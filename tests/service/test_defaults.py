"""What a `Bandit` and a `Service` do for a user who passes no options."""

import io
import os
import sqlite3
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.stores import OSLO, new_bandit, run_sql, serve

import bandit_agents as ba
from bandit_agents import Bandit, Service
from bandit_agents.service.store import sqlite


def share_right(sample, visitors, needs_sms, days=6):
    """The best arm pays 40%, and the other 10%. The result is the share of right choices on the last day."""
    rng, bandit = np.random.default_rng(0), Bandit(["email", "sms"], sample, seed=0)
    for _ in range(days):
        today = visitors(rng, 500)
        arms = bandit.choose_many(today)["arm"]
        is_right = (arms == "sms") == needs_sms(today)
        bandit.learn_many(today, arms, rng.random(500) < np.where(is_right, 0.4, 0.1))
    one_by_one = pd.concat(bandit.predict(row) for row in today[:20].to_dict("records"))
    np.testing.assert_allclose(one_by_one, bandit.predict(today[:20]))
    return is_right.mean()


def test_a_context_without_a_sample_is_refused(store):
    bandit, row = Bandit(["a", "b"]), {"device": "phone"}
    service = Service(store, bandit)
    for call in (bandit.choose, service.decide, lambda one: bandit.learn_many([one], ["a"], [1])):
        with pytest.raises(ValueError, match=r"'device'.*contexts="):
            call(row)
    assert (bandit.agent.rounds, service.status()["decisions"]) == (0, 0)
    assert service.decide({"device": None}).probability == pytest.approx(0.5)


@pytest.mark.parametrize(("first", "later"), [("DE", "FR"), (0, 15.0), (False, True), (None, "SAVE10")])
def test_a_column_that_was_constant_in_the_sample_is_learnt(first, later):
    def visitors(rng, count):
        return pd.DataFrame({"age": rng.integers(18, 80, count), "kind": rng.choice(np.array([first, later]), count)})

    sample = visitors(np.random.default_rng(1), 200).assign(kind=first)
    assert share_right(sample, visitors, lambda today: today["kind"] == later) > 0.9
    assert Bandit(["a", "b"], sample).choose({"age": 30}).probability == pytest.approx(0.5)


def test_a_store_keeps_and_learns_a_column_that_was_constant(store):
    twin = Bandit(["a", "b"], {"age": [20, 60], "country": ["DE", "DE"], "coupon": [0, 0]})
    service = Service(store, twin, wait=0)
    for context in ({"age": 30, "country": "FR", "coupon": 15}, {"age": 40}, {"age": 50, "coupon": 0}):
        decision = service.decide(context)
        service.reward(decision.id, context["age"])
        twin.learn(context, decision.arm, context["age"])
    service.learn()
    assert service.bandit.weights().equals(twin.weights())
    assert service.log().rounds.rows[:, 1:-1].tolist() == [[1], [0], [0]]


@pytest.mark.filterwarnings("ignore:.*far outside the sample")
@pytest.mark.parametrize(("low", "high", "cut"), [(0, 500, 250), (-3000, 60, -1000)])
def test_numbers_beyond_the_sample_are_learnt(low, high, cut):
    def visitors(rng, count):
        return pd.DataFrame({"basket": rng.uniform(low, high, count)})

    assert share_right({"basket": np.linspace(10, 60, 200)}, visitors, lambda today: today["basket"] > cut) > 0.87


@pytest.mark.filterwarnings("ignore:.*far outside the sample")
def test_the_rare_numbers_of_a_long_tail_get_no_feature():
    incomes = pd.DataFrame({"income": np.random.default_rng(0).lognormal(0, 1.5, 2000)})
    bandit = Bandit(["a", "b"], incomes[:30], "TS-MR+")
    bandit.learn_many(incomes, ["a", "b"] * 1000, np.arange(2000) % 3)
    assert incomes["income"].max() > 5 * incomes["income"][:30].max()
    assert bandit.weights().shape == (2, 2)


@pytest.mark.parametrize("is_in_file", [False, True])
def test_the_region_na_is_a_level(is_in_file, tmp_path):
    def visitors(rng, count):
        return pd.DataFrame({"region": rng.choice(["EU", "NA", "APAC"], count), "age": rng.integers(18, 80, count)})

    sample = visitors(np.random.default_rng(1), 200)
    sample.to_csv(path := tmp_path / "sample.csv", index=False)
    assert share_right(path if is_in_file else sample, visitors, lambda today: today["region"] == "NA") > 0.9


@pytest.mark.parametrize("name", ["LinTS", "Greedy"])
def test_loaded_copies_of_an_agent_draw_afresh_unless_it_has_a_seed(name, tmp_path):
    played = []
    for seed in (None, 0):
        ba.make(name, dim=2, noise_std=1, theta_bound=1, seed=seed).save(path := tmp_path / "agent.npz")
        played.append({ba.load(path).act(np.eye(2)) for _ in range(40)})
    assert list(map(len, played)) == [2, 1]


def test_fitting_a_growing_log_learns_each_round_once(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"arm": rng.choice(["a", "b"], 1000), "bought": rng.random(1000) < 0.1})
    nightly, once = Bandit(["a", "b"], agent="TS-MR+"), Bandit(["a", "b"], agent="TS-MR+")
    for rows in (100, 400, 400, 1000):
        nightly.fit(ba.read_log(table[:rows], action="arm", reward="bought"))
        nightly.save(tmp_path / "bandit.npz")
        nightly = ba.load(tmp_path / "bandit.npz")
    once.fit(ba.read_log(table, action="arm", reward="bought"))
    np.testing.assert_allclose(nightly.probabilities(), once.probabilities())
    with pytest.raises(ValueError, match="would count twice"):
        nightly.fit(ba.read_log(table[777:], action="arm", reward="bought"))
    assert nightly.agent.rounds == 1000


def test_a_store_opens_with_a_bandit_that_it_has_had_and_with_no_other(store):
    service = Service(store, Bandit(["a", "b", "recalled"]))
    with pytest.raises(ValueError, match=r"other arms.*edit.*replace"):
        Service(store, Bandit(["a", "b"]))
    with service.edit() as bandit:
        bandit.remove_arm("recalled")
    service.replace(new_bandit(forgetting=0.99))
    for known in (Bandit(["a", "b", "recalled"]), Bandit(["b", "a"]), new_bandit(forgetting=0.99)):
        assert Service(store, known).bandit.arms == ["a", "b", "c"]
    others = {"agent": new_bandit("LinUCB", forgetting=0.99), "forgetting": new_bandit(forgetting=0.9)}
    for name, other in (others | {"columns": Bandit([*"abc"], {"age": [1, 2]})}).items():
        with pytest.raises(ValueError, match=rf"differs in its {name}\..*replace"):
            Service(store, other)


def test_decisions_whose_arm_has_gone_do_not_count_as_learnt(store):
    service = Service(store, Bandit(["a", "b", "c"]), wait=0)
    for _ in range(5):
        service.reward(service.decide(allowed=["c"]).id, 1)
    service.replace(Bandit(["a", "b"]))
    assert (service.learn(), service.status()["learnt"], service.status()["left_out"]) == (0, 0, 5)


def test_erase_takes_a_frame_of_one_column(store):
    service = Service(store, Bandit(["a", "b"]))
    ids = pd.DataFrame({"id": [service.decide().id for _ in range(5)]})
    with pytest.raises(ValueError, match="one column"):
        service.erase(ids.assign(user="x"))
    assert (service.erase(ids), service.status()["decisions"]) == ((5, 0, 0), 0)


def stored_models(store):
    for table in ("model", "settled_model"):
        [(content,)] = run_sql(store, f"SELECT bandit FROM linbandit_{table}")
        with np.load(io.BytesIO(content)) as parts:
            # The sums stay, and one of them may have a single term.
            yield bytes(content), [parts[name] for name in parts.files if not name.endswith(("json", "gram", "moment"))]


def test_after_erasing_no_cell_of_theirs_is_in_the_store_or_its_models(store):
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"income": rng.uniform(1e4, 9e4, 40), "employer": ["Acme", "Globex"] * 20})
    service = Service(store, Bandit(["low", "high"], sample), wait=0)
    jane, ids = {"income": 71234.5, "employer": "Dr Jane Roe Clinic"}, []
    for turn in range(101):
        other = {"income": rng.uniform(1e4, 9e4), "employer": rng.choice(["Acme", "Initech"])}
        context = {3: jane, 50: other | {"employer": "Initech"}, 100: jane}.get(turn, other)
        decision = service.decide(context)
        service.reward(decision.id, (decision.arm == "high") == (context["income"] > 5e4))
        ids += [decision.id] * (turn in (3, 50, 100))
    service.learn()
    with service.edit() as bandit:  # It settles them, so that both models have them.
        bandit.learn(other, "low", 0)
    income = service.bandit.encode(jane)[0, 0]

    def traces():
        for content, arrays in stored_models(store):
            yield b"Jane Roe" in content
            yield any(np.isclose(array, income, rtol=1e-12, atol=0).any() for array in arrays)

    assert all(traces())
    assert service.erase(ids) == (3, 3, 0)
    assert not any(traces())
    assert "employer=Initech" in service.bandit.summary  # Others have that too.
    assert service.bandit.predict({"income": 8e4, "employer": "Acme"}).iloc[0].idxmax() == "high"
    if "://" not in store:
        assert not any(b"Jane Roe" in path.read_bytes() for path in Path(store).parent.iterdir())


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_postgresql_keeps_no_statistics_of_what_may_be_erased(postgres, is_upgraded):
    store = postgres.new_database()
    sampled = "SELECT attname FROM pg_stats WHERE tablename = 'linbandit_decisions' AND attname IN ('id', 'context')"
    if is_upgraded:
        run_sql(store, (Path(__file__).parents[1] / "fixtures" / "store-2" / "shop.sql").read_text())
        run_sql(store, "ANALYZE")
        assert len(run_sql(store, sampled)) == 2
        Service(store)
    else:
        serve(Service(store, new_bandit()), 20)
    run_sql(store, "ANALYZE")
    assert run_sql(store, sampled) == []


def test_sqlite_makes_a_checkpoint_only_while_nobody_can_write(tmp_path, monkeypatch):
    usual, could_write = sqlite._connect, []  # noqa: SLF001

    def watch(statement):
        if "wal_checkpoint" in statement:
            rival = sqlite3.connect(path, timeout=0)
            try:
                rival.execute("BEGIN IMMEDIATE")
                could_write.append(True)
            except sqlite3.OperationalError:
                could_write.append(False)
            rival.close()

    def connect(file):
        connection = usual(file)
        assert connection.execute("PRAGMA wal_autocheckpoint").fetchall() == [(0,)]
        connection.set_trace_callback(watch)
        return connection

    monkeypatch.setattr(sqlite, "_connect", connect)
    monkeypatch.setattr(sqlite, "SMALL_WRITES", 10)
    service = Service(path := tmp_path / "shop.db", new_bandit())
    for _ in range(100):
        service.decide(OSLO)
    assert set(could_write) == {False}
    assert (tmp_path / "shop.db-wal").stat().st_size < 400_000


def test_new_files_with_users_rows_are_for_their_owner_alone(tmp_path):
    usual = os.umask(0o022)
    try:
        service = Service(tmp_path / "shop.db", new_bandit(), wait=0)
        serve(service, 5)
        service.learn()
        for name, thing in {"bandit": service.bandit, "agent": service.bandit.agent, "log": service.log()}.items():
            thing.save(tmp_path / name)
        assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {0o600}
        (tmp_path / "log").chmod(0o640)
        service.log().save(tmp_path / "log")
        assert stat.S_IMODE((tmp_path / "log").stat().st_mode) == 0o640
    finally:
        os.umask(usual)
