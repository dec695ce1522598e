"""Rewards that come after their decisions were learnt, and the wait that follows the rewards."""

import copy

import numpy as np
import pandas as pd
import pytest
from benchmarks.shops import MadeShop, earned
from support.catalogue import Shop
from support.stores import OSLO, end_the_wait, new_bandit, run_sql

from bandit_agents import Bandit, Service
from bandit_agents.service.store import books, relearning, replacing


def decide(service, count, seed=0):
    """Each decision's id, context, arm and reward. Nothing is reported."""
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(count):
        context = {"age": rng.uniform(20, 70), "city": rng.choice(["Oslo", "Lima", "Rome"])}
        decision = service.decide(context)
        rows.append((decision.id, context, decision.arm, rng.normal(100 + (decision.arm == "b"))))
    return rows


def report(service, rows):
    assert all(service.reward(key, reward) for key, _, _, reward in rows)


def teach(bandit, rows):
    for _, context, arm, reward in rows:
        bandit.learn(context, arm, reward)
    return bandit


@pytest.mark.parametrize("default_reward", [0, None])
@pytest.mark.parametrize("agent", ["TS-MR+", "Auto"])
def test_the_model_is_as_if_they_had_come_in_time(store, agent, default_reward):
    service, worker = Service(store, new_bandit(agent), wait=0, default_reward=default_reward), Service(store)
    rows = decide(service, 60)
    service.learn()
    report(worker, rows[::-2])
    assert service.learn() == 30
    report(worker, rows)
    assert (service.learn(), service.learn(), service.status()["late_rewards"]) == (30, 0, 60)
    assert worker.bandit.predict(OSLO).equals(teach(new_bandit(agent), rows).predict(OSLO))


@pytest.mark.filterwarnings("ignore:.*far outside the sample")
def test_edits_are_made_again_where_they_came(store):
    shop = Shop(items=6)
    twin = Bandit(shop.items.index, shop.users, arm_features=shop.items)
    service = Service(store, copy.deepcopy(twin), wait=0)
    edits = [
        lambda bandit: bandit.add_arm("new", {"price": 900, "colour": "teal"}),
        lambda bandit: bandit.update_arm("coat 01", {"price": 20}),
        lambda bandit: (bandit.remove_arm("coat 02"), bandit.add_arm("coat 02", {"price": 30, "colour": None})),
        lambda bandit: bandit.remove_arm("coat 03"),
    ]
    owed = {}
    for edit, users in zip(edits, np.array_split(np.arange(80), 4), strict=True):
        for user in shop.users.iloc[users].to_dict("records"):
            decision = service.decide(user)
            owed[decision.id] = user["age"]
            twin.learn(user, decision.arm, user["age"])
        service.learn()
        with service.edit() as bandit:
            edit(bandit)
            edit(twin)
    assert all(service.reward(*pair) for pair in owed.items())
    assert (service.learn(), service.bandit.arms) == (80, twin.arms)
    np.testing.assert_allclose(service.bandit.predict(shop.users), twin.predict(shop.users))


def test_an_item_that_was_added_with_no_flag_set_is_added_again(store):
    items = pd.DataFrame({"on_sale": ["yes", None, None]}, ["a", "b", "c"])
    service = Service(store, Bandit(items.index, arm_features=items), wait=0)
    decision = service.decide()
    service.learn()
    with service.edit() as bandit:
        bandit.add_arm("plain", {})
    service.reward(decision.id, 1)
    assert (service.learn(), service.bandit.arms[-1]) == (1, "plain")


def test_one_for_a_settled_decision_is_learnt_once_beside_its_default(store, monkeypatch):
    for module in (books, relearning):
        monkeypatch.setattr(module, "BATCH", 10)
    monkeypatch.setattr(relearning, "UNSETTLED", 20)
    service = Service(store, new_bandit(), wait=0)
    rows = decide(service, 50)
    report(service, rows[1:-1])
    service.learn()
    assert run_sql(store, "SELECT settled FROM linbandit_service") == [(30,)]
    report(service, rows)
    assert (service.learn(), service.learn()) == (2, 0)
    twin = teach(new_bandit(), [(*rows[0][:3], 0), *rows[1:], rows[0]])
    for seed in range(1, 4):  # It stays learnt once, through replays and as the settled model passes it.
        np.testing.assert_allclose(service.bandit.weights(), twin.weights())
        more = decide(service, 10, seed)
        service.learn()
        report(service, more)
        assert service.learn() == 10
        teach(twin, more)
    assert (service.bandit.agent.rounds, service.prune(0)) == (81, 80)


def test_a_days_sales_for_settled_decisions_do_not_mislead_auto(tmp_path, monkeypatch):
    for module in (books, relearning):
        monkeypatch.setattr(module, "BATCH", 200)
    monkeypatch.setattr(relearning, "UNSETTLED", 800)
    service, rng = Service(tmp_path / "shop.db", Bandit(["a", "b"]), wait=0, holdout=1), np.random.default_rng(0)
    decisions = [service.decide(allowed=[arm]) for arm in "ab" * 800]
    service.learn()
    sales = [one for one in decisions if rng.random() < {"a": 0.1, "b": 0.02}[one.arm]]
    for one in sales:
        service.reward(one.id, {"a": 10, "b": 20}[one.arm])
    assert service.learn() == len(sales)
    predicted = service.bandit.predict().iloc[0]
    assert predicted.tolist() == pytest.approx([1.0, 0.4], abs=0.8)  # In a run, they would give 10 and 20.
    assert predicted.idxmax() == "a"


@pytest.mark.parametrize("settles", ["teaching", "many calls"])
def test_an_edit_that_cannot_be_made_again_is_not_undone(store, settles, monkeypatch):
    monkeypatch.setattr(replacing, "MOST_CALLS", 0)
    service = Service(store, new_bandit(), wait=0)
    early = decide(service, 10)
    service.learn()
    report(service, early)
    twin = teach(new_bandit(), early)
    with service.edit() as bandit:
        for one in (bandit, twin):
            one.learn(OSLO, "a", 5) if settles == "teaching" else one.add_arm("d")
    later = decide(service, 10, seed=1)
    service.learn()
    report(service, later)
    service.learn()
    assert service.bandit.weights().equals(teach(twin, later).weights())


@pytest.mark.parametrize("relearn", [False, True])
def test_a_new_model_learns_them_only_if_it_has_their_decisions(store, relearn):
    service = Service(store, new_bandit(), wait=0)
    rows = decide(service, 20)
    service.learn()
    report(service, rows[:5])
    service.replace(new_bandit("LinUCB"), relearn=relearn)
    report(service, rows)
    assert service.learn() == 20 * relearn
    assert service.bandit.weights().equals(teach(new_bandit("LinUCB"), rows * relearn).weights())
    assert service.log().rewards.tolist() == [row[-1] for row in rows]


def test_pruning_loses_none(store):
    service = Service(store, new_bandit(), wait=0)
    old = decide(service, 10)
    end_the_wait(store)
    new = decide(service, 10, seed=1)
    service.learn()
    report(service, old)
    assert service.prune(500) == 10
    report(service, new)
    service.learn()
    assert service.bandit.weights().equals(teach(new_bandit(), old + new).weights())


def test_a_long_replay_is_followed_by_a_rest(store, monkeypatch):
    monkeypatch.setattr(relearning, "QUICK_REPLAY", 5)
    monkeypatch.setattr(relearning, "REST_SECONDS", 50)
    service = Service(store, new_bandit(), wait=0)
    rows = decide(service, 10)
    service.learn()
    learnt = []
    for row in rows[:2]:
        report(service, [row])
        learnt.append(service.learn())
    run_sql(store, "UPDATE linbandit_service SET replayed_at = replayed_at - 500")
    assert [*learnt, service.learn()] == [1, 0, 1]


def test_with_no_wait_given_it_follows_the_rewards(store):
    service = Service(store, Bandit(["a", "b"]))
    first = service.decide()
    assert (service.learn(), service.status()["waiting"]) == (0, 1)
    end_the_wait(store)
    assert service.learn() == 1
    service.reward(first.id, 1)  # It has taken 1,000 s.
    service.decide()
    run_sql(store, "UPDATE linbandit_decisions SET time = time - 900, due = due - 900 WHERE place IS NULL")
    assert (service.learn(), service.status()["waiting"]) == (1, 1)
    end_the_wait(store)
    run_sql(store, "UPDATE linbandit_decisions SET answered = answered - 1000")
    assert (service.learn(), service.status()["waiting"]) == (1, 0)


def test_a_service_that_hears_only_of_sales_prefers_the_arm_that_earns_more(store):
    service = Service(store, Bandit(["cheap", "dear"]))
    for arm, sales, price in (("cheap", 20, 10), ("dear", 2, 30)):
        for visit in range(100):
            decision = service.decide(allowed=[arm])
            assert visit % (100 // sales) or service.reward(decision.id, price)
    end_the_wait(store)
    run_sql(store, "UPDATE linbandit_decisions SET answered = answered - 1000")
    assert service.learn() == 200
    assert service.bandit.predict().iloc[0].idxmax() == "cheap"
    assert service.log().rewards.reshape(2, 100).mean(axis=1).tolist() == pytest.approx([2.0, 0.6])


@pytest.mark.slow
def test_a_shop_with_no_options_earns_most_of_the_best():
    rates = np.array([[0.1, 0.2, 0.05], [0.1, 0.05, 0.35]])
    shop = MadeShop(rates, np.array([40, 36, 30]), delays=np.array([120, 120, 3 * 3600]), days=7, visits=400)
    assert rates.mean() < 0.55 * rates.max(axis=1).mean()  # Random choices earn far less.
    shares = [earned(shop, seed) for seed in range(3)]  # A service takes no seed, so one run may be unlucky.
    assert np.mean(shares) > 0.8
