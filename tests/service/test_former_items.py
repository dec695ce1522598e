"""A service's decision is learnt, and audited, with the features that its items had when it was made."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.catalogue import Shop
from support.stores import run_sql

from bandit_agents import Bandit, Service, audit, compare, load, load_log
from bandit_agents.service.store import offered

CHANGES = [
    {"price": 15},
    {"colour": "teal"},
    {"tags": ["silk", "new"], "sale": None},
    {"title": "blue hat", "shape": [0.5, None]},
    {"colour": None, "sale": "yes", "price": 80},
]


def rich_items(shop):
    return shop.items.assign(
        tags=["wool|warm", "silk", "warm|silk"] * 2,
        title=["red hat", "red coat", "blue coat"] * 2,
        sale=["yes", None] * 3,
        shape=list(np.random.default_rng(0).normal(size=(6, 2))),
    )


def trade(service, twin, shop, changes):
    """Items change between decisions. The `twin` learns each reward at once, and the service has learnt none."""
    users = iter(shop.users.to_dict("records"))
    for number, change in enumerate(changes):
        changed = twin.arms[number % 2]
        for arm in (*twin.arms[:3], changed):
            user, reward = next(users), shop.rng.normal()
            service.reward(service.decide(user, [arm]).id, reward)
            twin.learn(user, arm, reward)
        with service.edit() as bandit:
            bandit.update_arm(changed, change)
        twin.update_arm(changed, change)


def assert_predicts_as(service, twin, users):
    assert service.bandit.predict(users).to_numpy() == pytest.approx(twin.predict(users).to_numpy(), abs=1e-9)


def test_late_learning_equals_learning_at_once_for_every_kind_of_column(store):
    shop = Shop(6)
    twin = Bandit(shop.items.index, shop.users, arm_features=rich_items(shop), text="title")
    service = Service(store, twin, wait=0)
    trade(service, twin, shop, CHANGES * 2)
    assert service.learn() == 40
    assert_predicts_as(service, twin, shop.users)

    service.replace(Bandit(shop.items.index, shop.users, arm_features=rich_items(shop), text="title"))
    service.prune(0)
    service.decide(shop.users.iloc[0])
    assert run_sql(store, "SELECT count(*) FROM linbandit_former_items") != [(0,)]
    service.learn()
    service.decide(shop.users.iloc[0])
    service.prune(0)
    assert run_sql(store, "SELECT count(*) FROM linbandit_former_items") == [(0,)]


def test_a_bandit_that_kept_no_cells_learns_former_features_too(tmp_path):
    twin = load(Path(__file__).parents[1] / "fixtures" / "bandit-2" / "items.npz")
    service, shop = Service(tmp_path / "decisions.db", twin, wait=0), Shop(6)
    trade(service, twin, shop, [{"price": 15}, {"colour": "red"}, {"colour": "blue", "price": 70}])
    service.learn()
    assert_predicts_as(service, twin, shop.users)


@pytest.mark.parametrize("relearn", [True, False])
def test_a_replacement_with_other_prices_and_columns_learns_the_prices_of_the_time(store, relearn):
    shop = Shop(6)
    successors_items = shop.items.drop(columns="colour").assign(price=[30, 90, 10, 60, 20, 50], weight=[1, 2, 4] * 2)
    successor, twin = (Bandit(shop.items.index, shop.users, arm_features=successors_items) for _ in range(2))
    for item, price in shop.items["price"].items():
        twin.update_arm(item, {"price": price})
    service = Service(store, Bandit(shop.items.index, shop.users, arm_features=shop.items), wait=0)
    trade(service, twin, shop, [{"price": 15}, {"price": 85}, {"price": 40}])
    if relearn:
        service.learn()
    service.replace(successor, relearn=relearn)
    service.learn()
    for item, price in successors_items["price"].items():
        twin.update_arm(item, {"price": price})
    assert_predicts_as(service, twin, shop.users)


def priced_service(store, days=4):
    """Each day every price changes, and on the last one an item goes. Return each round's prices too."""
    rng = np.random.default_rng(0)
    prices = pd.Series([50.0, 100.0, 70.0, 60.0], list("abcd"), name="price")
    service = Service(store, Bandit(prices.index, arm_features=prices), wait=0, holdout=1)
    offers = []
    for day in range(days):
        for turn in range(10):
            offer = list(prices.index[turn % 2 :])
            decision = service.decide(allowed=offer if turn % 2 else None)
            service.reward(decision.id, 10 - 0.06 * prices[decision.arm])
            offers.append(prices[offer].copy())
        prices[:] = rng.uniform(50, 100, 4)
        with service.edit() as bandit:
            for item, price in prices.items():
                bandit.update_arm(item, {"price": price})
            if day == days - 1:
                bandit.remove_arm("c")
    service.learn()
    return service, offers


def assert_has_prices(log, offers):
    logged = np.concatenate([log.observation(t)[log.mask(t), 0] for t in range(len(log))])
    assert np.corrcoef(logged, np.concatenate(offers))[0, 1] == pytest.approx(1)
    assert np.corrcoef(log.played().features[:, 0], log.rewards)[0, 1] == pytest.approx(-1)


@pytest.mark.filterwarnings("ignore:the log says little")
def test_the_log_has_each_rounds_prices(store, tmp_path):
    service, offers = priced_service(store)
    service.log().save(tmp_path / "log")
    log = load_log(tmp_path / "log")
    assert_has_prices(log, offers)
    assert log.arms == list(compare(log).index) == list("abcd")
    times = [row[0] for row in run_sql(store, "SELECT time FROM linbandit_decisions ORDER BY place")]
    for start, stop in ((10, 20), (5, 25)):
        assert_has_prices(service.log(times[start], times[stop]), offers[start:stop])


def test_a_log_that_is_too_large_to_name_its_items_lists_each_offer(tmp_path, monkeypatch):
    service, offers = priced_service(tmp_path / "decisions.db")
    monkeypatch.setattr(offered, "MAX_LOGGED_VALUES", 8 * sum(map(len, offers)))
    log = service.log()
    assert "an arm is only a place in the list" in log.summary
    assert_has_prices(log, offers)
    assert audit(log).upper > 0
    monkeypatch.setattr(offered, "MAX_LOGGED_VALUES", 100)
    with pytest.raises(ValueError, match="Take a shorter period"):
        service.log()


def test_a_log_has_only_the_items_that_were_offered(tmp_path, monkeypatch):
    monkeypatch.setattr(offered, "MAX_SLOTS", 100)
    items = pd.DataFrame({"price": np.arange(2000.0) ** 0.5}).add_prefix("item ", axis="index")
    service = Service(tmp_path / "decisions.db", Bandit(items.index, arm_features=items), wait=0, default_reward=0)
    for _ in range(20):
        service.decide(allowed=["item 7", "item 1", "item 1500"])
    service.learn()
    assert service.log().arms == ["item 1", "item 7", "item 1500"]
