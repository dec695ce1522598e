"""Levels that first appear later, and items whose features change."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.catalogue import Shop

from bandit_agents import Bandit, DataWarning, Policy, load, read_log, replay
from bandit_agents.agent.beliefs import items as item_belief
from bandit_agents.agent.beliefs.items import ITEM_PRECISION, LEVEL_SD, REG
from bandit_agents.policies.presets import PRESETS
from bandit_tables.encoding.late import MOST_LATE

FIXTURES = Path(__file__).parents[1] / "fixtures"
CITIES = {"city": ["Oslo", "Lima", "Pune"] * 10, "age": np.arange(30.0)}


def visits(cities, count, seed=0):
    """Arm b pays in Rome, and arm a elsewhere."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"city": rng.choice(cities, count), "age": rng.uniform(0, 29, count)})
    arms = rng.choice(["a", "b"], count)
    return frame, arms, ((frame["city"] == "Rome") == (arms == "b")) * 0.8 + rng.uniform(0, 0.2, count)


def test_a_brand_that_comes_later_is_learnt():
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"brand": ["acme", "zenith"] * 20}, index=[f"old {number}" for number in range(40)])
    bandit = Bandit(items.index, arm_features=items, seed=0)
    bandit.learn_many(None, rng.choice(items.index, 500), rng.normal(0, 0.3, 500))
    before = bandit.predict()
    for number in range(21):
        bandit.add_arm(f"new {number}", features={"brand": "nova"})
    assert bandit.predict()[items.index].to_numpy() == pytest.approx(before.to_numpy(), abs=1e-12)
    bandit.learn_many(None, [f"new {number % 20}" for number in range(400)], rng.normal(1, 0.3, 400))
    assert 0.8 < bandit.predict()["new 20"].item() < 1.1
    assert "Added later: brand=nova." in bandit.summary


WITH_MODELS = ["Ensemble", "LMC-TS", "UCB1", "RAGE"]  # Like PhasedElimination, these gain no features.


@pytest.mark.parametrize("agent", WITH_MODELS)
def test_an_agent_with_a_model_says_that_it_gains_no_feature_and_goes_on(agent):
    bandit = Bandit(["a", "b"], CITIES, agent, seed=0)
    with pytest.warns(DataWarning, match="'Rome' in column 'city' is new, and is not learnt"):
        bandit.learn_many(*visits(["Oslo", "Rome"], 30))
    assert bandit.agent.rounds == 30


@pytest.mark.parametrize("agent", sorted(set(PRESETS) - {"Random", "PhasedElimination", *WITH_MODELS}))
def test_every_agent_learns_a_new_level_of_a_context_and_keeps_the_rest(agent, tmp_path):
    bandit = Bandit(["a", "b"], CITIES, agent, seed=0)
    old = visits(["Oslo", "Lima", "Pune"], 300)
    bandit.learn_many(*old)
    before = bandit.predict(old[0])
    bandit.learn_many({"city": ["Rome"], "age": [3]}, ["a"], [0.1])
    assert bandit.predict(old[0])["b"].to_numpy() == pytest.approx(before["b"].to_numpy(), abs=0.03)

    bandit.learn_many(*visits(["Oslo", "Rome"], 300, seed=1))
    bandit.save(tmp_path / "bandit")
    twin = load(tmp_path / "bandit")
    asked = {"city": ["Rome", "Lima"], "age": [9, 9]}
    assert twin.predict(asked).to_numpy() == pytest.approx(np.array([[0.1, 0.9], [0.9, 0.1]]), abs=0.2)
    assert twin.choose_many(asked).equals(bandit.choose_many(asked))


@pytest.mark.parametrize("one_by_one", [True, False])
def test_a_late_level_is_a_ridge_regression_that_had_its_flag_all_along(one_by_one):
    bandit = Bandit(["a", "b"], CITIES, "TS-MR+", noise_std=0.2, theta_bound=9, reg=2)
    batches = visits(["Oslo", "Lima"], 40), visits(["Oslo", "Rome", "Kyiv"], 60, seed=1)
    for frame, arms, rewards in batches:
        if one_by_one:
            for row in zip(frame.to_dict("records"), arms, rewards, strict=True):
                bandit.learn(*row)
        else:
            bandit.learn_many(frame, arms, rewards)
    frame, arms, rewards = (pd.concat(map(pd.DataFrame, parts)) for parts in zip(*batches, strict=True))
    late = [f"city={city}" for city in frame["city"].unique() if city in ("Rome", "Kyiv")]
    assert list(bandit.weights())[-3:-1] == late
    rows, is_a = bandit.encode(frame), arms[0].to_numpy() == "a"
    assert (rows[:, -3] == (frame["city"] == late[0][5:])).all()
    theta = np.linalg.solve(rows[is_a].T @ rows[is_a] + 2 * np.eye(7), rows[is_a].T @ rewards.to_numpy()[is_a, 0])
    assert bandit.weights().loc["a"].to_numpy() == pytest.approx(theta)


def test_a_new_tag_is_learnt_through_a_kernel_map_too():
    sample = {"likes": ["jazz|folk", "folk|pop", "pop|jazz", "pop"] * 5, "age": np.arange(20)}
    bandit = Bandit(["a"], sample, feature_map="rbf")
    bandit.learn_many({"likes": ["pop", "pop|ska"] * 100, "age": [5] * 200}, ["a"] * 200, [0, 1] * 100)
    assert bandit.predict({"likes": [["ska", "pop"], ["pop"]], "age": [5, 5]})["a"].tolist() == pytest.approx(
        [1, 0], abs=0.05
    )


def test_a_log_teaches_its_new_levels_in_fit_and_in_replay():
    frame, arms, rewards = visits(["Oslo", "Rome"], 1500)
    log = read_log(frame.assign(arm=arms, reward=rewards), action="arm", reward="reward", probability=0.5)
    bandit = Bandit(["a", "b"], CITIES, seed=0)
    assert replay(bandit, log, seed=0).value > 0.85
    bandit.fit(log)
    assert bandit.predict({"city": "Rome", "age": 3}).to_numpy()[0] == pytest.approx([0.1, 0.9], abs=0.05)


def test_a_decision_a_refused_reward_and_a_pooled_level_add_nothing():
    towns = ["Oslo"] * 300 + ["Lima"] * 300 + [f"town {number}" for number in range(150)]
    bandit = Bandit(["a", "b"], {"city": towns}, "LogisticTS")
    bandit.choose({"city": "Rome"})
    bandit.learn({"city": "town 7"}, "a", 1)
    for arm, reward in (("c", 1), ("a", 5), ("a", np.nan)):
        with pytest.raises(ValueError, match=r"arm|reward"):
            bandit.learn({"city": "Rome"}, arm, reward)
        with pytest.raises(ValueError, match=r"arm|reward"):
            bandit.learn_many({"city": ["Rome"]}, [arm], [reward])
    assert "Added later" not in bandit.summary


def test_past_the_limit_a_level_counts_as_average_and_one_warning_says_so():
    bandit = Bandit(["a"], CITIES)
    frame = pd.DataFrame({"city": [f"town {number}" for number in range(MOST_LATE + 9)], "age": 3})
    with pytest.warns(DataWarning, match=f"'town {MOST_LATE}' in column 'city' is new, and is not learnt") as caught:
        bandit.learn_many(frame, ["a"] * len(frame), frame.index)
    assert len(caught) == 1
    assert bandit.encode(frame[-1:]).tolist() == bandit.encode({"city": None, "age": 3}).tolist()
    assert bandit.weights().shape == (1, 5 + MOST_LATE)


def test_a_slip_of_case_is_named():
    with pytest.warns(DataWarning, match="'Oslo', 'OSLO' in column 'city' look alike"):
        Bandit(["a"], CITIES).learn({"city": "OSLO", "age": 1}, "a", 1)


def test_a_users_own_policy_keeps_its_features_and_says_so():
    class Mine(Policy):
        def propose(self, sets, draw):
            return sets.best(bonus=0.0)

    bandit = Bandit(["a", "b"], CITIES, Mine)
    with pytest.warns(DataWarning, match="'Rome' in column 'city' is new, and is not learnt: Mine"):
        bandit.learn({"city": "Rome", "age": 1}, "a", 1)
    assert (bandit.weights().shape, bandit.agent.rounds) == ((2, 5), 1)


def test_an_earlier_releases_bandit_takes_new_levels_and_its_items_can_change():
    bandit = load(FIXTURES / "bandit-2" / "items.npz")
    size, item = bandit.agent.settings.dim, bandit.arms[0]
    bandit.add_arm("twin", {"price": 33, "colour": "red"})
    bandit.add_arm("other", {"price": 60, "colour": "red"})
    bandit.update_arm("other", {"price": 33})
    bandit.update_arm(item, {"colour": "mauve"})
    assert bandit.weights().loc["other"].tolist() == pytest.approx(bandit.weights().loc["twin"].tolist())
    assert bandit.agent.settings.dim > size
    assert "colour=mauve" in bandit.summary


def changing_shop(forgetting=1.0):
    """A bandit whose prices, colours and cities have changed, and each reward's context, item's cells and item."""
    shop = Shop(items=8)
    bandit = Bandit(shop.items.index, shop.users, arm_features=shop.items, forgetting=forgetting)
    cells = shop.items.to_dict("index")
    history = []
    for turn, user in enumerate(shop.users.to_dict("records")):
        user |= {"city": "Rome"} if turn > 50 and turn % 2 else {}
        item = bandit.arms[shop.rng.integers(8)]
        if turn % 5 == 4:
            change = {"price": shop.rng.uniform(20, 80)} if turn % 2 else {"colour": shop.rng.choice(["red", "teal"])}
            bandit.update_arm(item, change)
            cells[item] = cells[item] | change
        reward = shop.mean(user, cells[item]) + shop.rng.normal()
        bandit.learn(user, item, reward)
        history.append((user, cells[item], bandit.arms.index(item), reward))
    return bandit, cells, history


@pytest.mark.parametrize("forgetting", [1.0, 0.5])
def test_changing_items_give_the_posterior_of_the_whole_history(forgetting):
    bandit, cells, history = changing_shop(forgetting)
    bandit = pickle.loads(pickle.dumps(bandit))
    catalogue, belief = bandit.kind.catalogue, bandit.agent.player.belief

    def row(user, own, item):
        u, v = (
            bandit.encode(user)[0] @ catalogue.products.left,
            catalogue.encoding.one(own)[0] @ catalogue.products.right,
        )
        return np.concatenate([np.kron(u, v), np.eye(8)[item]])

    rows = np.array([row(*event[:3]) for event in history])
    rewards = np.array([event[3] for event in history]) - history[0][3]
    weights = forgetting ** np.arange(len(rows))[::-1]
    prior = [REG] * (len(belief.theta) - 1) + [LEVEL_SD**-2] + [ITEM_PRECISION] * 8
    covariance = np.linalg.inv((rows.T * weights) @ rows + np.diag(prior))
    user = history[-1][0]
    asked = np.array([row(user, cells[name], item) for item, name in enumerate(bandit.arms)])
    means, widths = bandit.agent.predict(bandit.encode(user))
    assert "colour=teal" in bandit.summary
    assert means == pytest.approx(asked @ covariance @ (rows.T * weights) @ rewards + history[0][3], abs=1e-6)
    assert widths == pytest.approx(np.sqrt(np.vecdot(asked @ covariance, asked)), abs=1e-6)


def test_the_effect_of_a_price_is_learnt_from_one_items_own_history():
    rng = np.random.default_rng(0)
    bandit = Bandit(["a", "b"], arm_features={"a": {"price": 40}, "b": {"price": 80}})
    bandit.learn_many(None, ["a"] * 5000, rng.normal(2, 0.5, 5000))
    bandit.update_arm("a", {"price": 70})
    bandit.learn_many(None, ["a"] * 100, rng.normal(1, 0.5, 100))
    assert bandit.predict()["a"].item() == pytest.approx(1, abs=0.15)
    bandit.update_arm("a", {"price": 40})
    assert bandit.predict()["a"].item() == pytest.approx(2, abs=0.05)


def test_freeing_the_pasts_moves_no_mean(monkeypatch):
    bandit, cells, history = changing_shop()
    bandit.add_arm("new", cells["coat 00"])
    bandit.learn(history[0][0], "new", 3)
    before = bandit.weights().drop("new")
    monkeypatch.setattr(item_belief, "MOST_PAST", 0)
    bandit.update_arm("new", {"price": 21})
    assert len(bandit.agent.player.belief.pasts) == 2
    assert bandit.weights().drop("new").to_numpy() == pytest.approx(before.to_numpy())


def test_other_columns_stay_even_where_the_items_were_reduced():
    rng = np.random.default_rng(0)
    users, items = (pd.DataFrame(rng.normal(size=(200, 60))).add_prefix("x") for _ in range(2))
    with pytest.warns(DataWarning, match="reduced"):
        bandit = Bandit(items.index, users, arm_features=items)
    bandit.remove_arm(3)
    bandit.update_arm(7, {"x5": 1.5})
    bandit.add_arm("twin", items.loc[7].to_dict() | {"x5": 1.5})
    vectors = bandit.agent.player.belief.items
    assert vectors[bandit.arms.index(7)] == pytest.approx(vectors[-1])


@pytest.mark.parametrize(
    ("arm", "features", "message"),
    [
        ("coat 99", {"price": 5}, "unknown arm"),
        ("coat 01", {"prise": 5, "colour": "plum"}, "unknown item column 'prise'. Did you mean 'price'"),
        ("coat 01", {"colour": "plum", "price": "dear"}, "'dear'.* is not a finite number"),
        ("coat 01", {}, "needs some of the features"),
        ("coat 01", None, "needs some of the features"),
        ("coat 07", {"price": 5}, "has been removed"),
    ],
)
def test_a_refused_update_changes_nothing(arm, features, message):
    bandit = changing_shop()[0]
    bandit.remove_arm("coat 07")
    before = pickle.dumps(bandit)
    with pytest.raises(ValueError, match=message):
        bandit.update_arm(arm, features)
    with pytest.raises(ValueError, match="not a finite number"):
        bandit.add_arm("new", {"colour": "plum", "price": "dear"})
    assert pickle.dumps(bandit) == before


def test_arms_without_features_cannot_be_updated():
    with pytest.raises(ValueError, match="make it with arm_features"):
        Bandit(["a"]).update_arm("a", {"price": 1})


def worded_shop():
    users = {"likes": ["jazz|folk", "folk|pop", "pop|jazz"], "note": ["new here", "here often", "often away"]}
    items = {"title": ["red hat", "red coat", "blue hat"], "tags": ["p|q", "q|r", "p|r"], "price": [5, 9, 7]}
    bandit = Bandit(range(3), users, seed=0, arm_features=pd.DataFrame(items), text=["note", "title"])
    bandit.learn_many(users, [0, 1, 2], [1, 5, 2])
    bandit.update_arm(1, {"price": 6, "tags": "q|s"})
    bandit.learn({"likes": "ska|pop", "note": "new"}, 1, 4)
    return bandit


def test_a_saved_bandit_with_text_tags_and_late_levels_goes_on():
    stored, fresh = load(FIXTURES / "bandit-4" / "items.npz"), worded_shop()
    for bandit in (stored, fresh):
        bandit.update_arm(1, {"title": "blue coat"})
        bandit.add_arm(3, {"title": "hat", "tags": "s|t", "price": 8})
    asked = {"likes": "ska", "note": "here"}
    assert stored.predict(asked).to_numpy() == pytest.approx(fresh.predict(asked).to_numpy())
    assert stored.summary == fresh.summary


@pytest.mark.filterwarnings("ignore::bandit_agents.DataWarning")
@pytest.mark.parametrize("one_by_one", [True, False])
def test_a_level_that_recurs_takes_the_place_of_junk_and_keeps_it(one_by_one, tmp_path):
    junk = [f"junk {number}" for number in range(2 * MOST_LATE)]
    bandit = Bandit(["a", "b"], CITIES, "TS-MR+")
    batches = (
        [visits([name], 1) for name in junk[:MOST_LATE]],
        [visits(["Oslo", "Rome"], 8, seed) for seed in range(40)],
    )
    for frame, arms, rewards in (batch for group in batches for batch in group):
        if one_by_one:
            for row in zip(frame.to_dict("records"), arms, rewards, strict=True):
                bandit.learn(*row)
        else:
            bandit.learn_many(frame, arms, rewards)
    bandit.learn_many({"city": junk[MOST_LATE:] * 5, "age": 3}, ["a"] * 5 * MOST_LATE, [0.9] * 5 * MOST_LATE)
    bandit.save(tmp_path / "bandit")
    assert load(tmp_path / "bandit").encoding.late == bandit.encoding.late
    assert bandit.predict({"city": "Rome", "age": 3}).to_numpy()[0] == pytest.approx([0.1, 0.9], abs=0.1)
    assert bandit.weights().shape == (2, 5 + MOST_LATE)


def test_a_very_long_level_is_not_kept():
    bandit = Bandit(["a"], CITIES)
    with pytest.warns(DataWarning, match="over 1,000 characters"):
        bandit.learn({"city": "x" * 1001, "age": 3}, "a", 1)
    bandit.learn({"city": "x" * 1000, "age": 3}, "a", 1)
    assert [len(level.name) for level in bandit.encoding.late.levels] == [1000]


@pytest.mark.parametrize("turn_of_fluke", [0, 100])
@pytest.mark.parametrize("agent", ["Auto"])
def test_items_leave_out_a_fluke(agent, turn_of_fluke):
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"quality": np.arange(5.0)}, list("abcde"))
    arms = rng.choice(items.index, 400)
    rewards = rng.normal(items["quality"][arms])
    rewards[turn_of_fluke] = 1e6
    singly, together = (Bandit(items.index, agent=agent, arm_features=items) for _ in range(2))
    for arm, reward in zip(arms, rewards, strict=True):
        singly.learn(None, arm, reward)
    together.learn_many(None, arms, rewards)
    assert singly.predict().to_numpy()[0] == pytest.approx(range(5), abs=0.3)
    assert together.predict().to_numpy() == pytest.approx(singly.predict().to_numpy())


@pytest.mark.parametrize("path", ["release-4273bf1/items.npz", "bandit-5/items.npz"])
def test_saved_items_leave_out_a_fluke_too(path):
    bandit, user = load(FIXTURES / path), {"age": 30, "city": "Oslo"}
    before = bandit.predict(user)
    bandit.learn(user, "coat 03", 1e6)
    assert bandit.predict(user).equals(before)
    bandit.learn(user, "coat 03", 100)
    assert bandit.predict(user)["coat 03"].item() > before["coat 03"].item() + 1


def test_a_saved_bandit_goes_on_counting_the_levels_that_wait():
    bandit = load(FIXTURES / "bandit-5" / "levels.npz")  # Rome has had four rewards, and the room is full of junk.
    assert "city=Rome" not in bandit.weights()
    bandit.learn({"city": "Rome", "age": 3}, "a", 1)
    assert "city=Rome" in bandit.weights()


@pytest.mark.parametrize(
    ("items", "features"),
    [
        (pd.DataFrame({"price": [10, 20, 30]}, [10, 20, 30]), ["price"]),
        (pd.DataFrame({"strength": [10, 20, 30], "new": [0, 1, 0]}, [10, 20, 30]), ["strength", "new"]),
        (pd.DataFrame({"strength": [10, 20, 30]}), ["strength"]),
        (pd.DataFrame({"list price": [10, 20, 30], "new": [0, 1, 0]}), ["list price", "new"]),
        (pd.DataFrame({"item_id": [10, 20, 30], "new": [0, 1, 0]}, [10, 20, 30]), ["new"]),
        (pd.DataFrame({"sku": [10, 20, 30], "new": [0, 1, 0]}).set_index("sku", drop=False), ["new"]),
    ],
)
def test_a_column_that_equals_the_arms_is_a_feature_unless_it_names_them(items, features):
    summary = Bandit([10, 20, 30], arm_features=items).summary
    assert f"Item features: {', '.join(features)}." in summary
    assert ("Took 'sku' for the ids" in summary) == ("sku" in items)
