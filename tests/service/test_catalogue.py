"""A `Bandit` whose arms have features."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.catalogue import Shop

from bandit_agents import Bandit, DataWarning, load
from bandit_agents.agent.kernels import triangle
from bandit_agents.agent.saved_form import BANDIT_FORMAT

SUPPORTED = ["TS-MR+", "LinTS", "LinUCB", "Greedy", "EpsilonGreedy", "SquareCB", "Random", "RandUCB", "Auto"]
FIXTURES = Path(__file__).parents[1] / "fixtures" / "bandit-2"


def trained(shop, count=60, **own):
    bandit, visits = (
        Bandit(shop.items.index, shop.users, arm_features=shop.items, **{"seed": 0} | own),
        shop.visits(count),
    )
    bandit.learn_many(visits, visits["coat"], visits["stars"])
    return bandit


def scaled(frame):
    """Standardised numbers and centred indicators, with a mean squared norm of 1, and a 1 in front."""
    numbers, levels = frame.select_dtypes("number"), pd.get_dummies(frame.select_dtypes(exclude="number")) * 1.0
    rows = np.hstack([(numbers - numbers.mean()) / numbers.std(ddof=0), levels - levels.mean()])
    return np.column_stack([np.ones(len(rows)), rows / np.sqrt(np.mean(np.sum(rows**2, axis=1)))])


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 80), st.booleans())
def test_means_and_variances_are_a_dense_ridges_with_a_column_an_item(seed, count, has_contexts):
    shop = Shop(25, seed)
    bandit = Bandit(shop.items.index, shop.users if has_contexts else None, arm_features=shop.items)
    u, v = scaled(shop.users) if has_contexts else np.ones((80, 1)), scaled(shop.items)
    who, what, rewards = (
        shop.rng.integers(80, size=count),
        shop.rng.integers(25, size=count),
        shop.rng.normal(9, 3, count),
    )
    users = shop.users if has_contexts else shop.users[[]]
    bandit.learn_many(users.iloc[who[1:]], shop.items.index[what[1:]], rewards[1:])
    bandit.learn(users.iloc[who[0]], shop.items.index[what[0]], rewards[0])

    def rows(user, items):
        return np.hstack([np.einsum("ti,tj->tij", u[user], v[items]).reshape(len(items), -1), np.eye(25)[items]])

    prior = np.full((u.shape[1], v.shape[1]), 0.1)
    prior[0], prior[:, 0], prior[0, 0] = 0.2, 0.2, 1e4
    played, asked, first = rows(who, what), rows(np.full(25, 7), np.arange(25)), rewards[min(count - 1, 1)]
    covariance = np.linalg.inv(played.T @ played + np.diag(1 / np.append(prior, [0.2] * 25)))
    means = first + asked @ covariance @ played.T @ (rewards - first)
    np.testing.assert_allclose(bandit.predict(users.iloc[7]).iloc[0], means, rtol=1e-7)
    np.testing.assert_allclose(bandit.weights() @ bandit.encode(users.iloc[7])[0], means, rtol=1e-7)
    variances = bandit.agent.predict(bandit.encode(users.iloc[7]))[1] ** 2
    np.testing.assert_allclose(variances, np.diag(asked @ covariance @ asked.T), rtol=1e-7)


@pytest.mark.parametrize("size", [1, 2, 7, 20])
def test_the_triangle_is_the_ridge_at_any_size(size):
    rng, root, theta = np.random.default_rng(size), np.eye(size), np.zeros(size)
    rows, rewards, widths = rng.normal(size=(12, size)), rng.normal(size=12), np.zeros(12)
    squares = sum(triangle.add_row(root, theta, *row, np.empty(size)) for row in zip(rows, rewards, strict=True))
    triangle.add_squared_widths(root, rows, widths)
    inverse = np.linalg.inv(np.eye(size) + rows.T @ rows)
    np.testing.assert_allclose(theta, inverse @ rows.T @ rewards)
    np.testing.assert_allclose(
        [*widths, squares], [*np.diag(rows @ inverse @ rows.T), rewards @ (rewards - rows @ theta)]
    )


@pytest.mark.parametrize("items", [8, 120])
@pytest.mark.parametrize("agent", SUPPORTED)
def test_choices_come_as_often_as_their_probabilities_say(agent, items):
    shop, draws = Shop(items), 1500
    bandit, user, offer = trained(shop, 15, agent=agent), shop.users.iloc[[3]], shop.items.index[2:].tolist()
    twin, law = copy.deepcopy(bandit), bandit.probabilities(user, offer).iloc[0]
    chosen = bandit.choose_many(user.iloc[[0] * draws], offer)
    assert [twin.choose(user, offer) for _ in range(20)] == list(chosen.itertuples(index=False))[:20]
    assert (law.sum(), law.iloc[:2].sum()) == (pytest.approx(1), 0)
    np.testing.assert_allclose(chosen["probability"], law[chosen["arm"]])
    found = chosen["arm"].value_counts(normalize=True).reindex(law.index, fill_value=0)
    assert (np.abs(found - law) <= 4 * np.sqrt(law * (1 - law).clip(0) / draws) + 2e-3).all()
    assert sorted(bandit.rank(user, 500, offer)) == sorted(offer)
    assert bandit.choose(user, offer[:1]) == (offer[0], 1)


def test_it_learns_faster_than_a_model_an_item_and_in_any_units():
    shop = Shop(100)
    visits = shop.visits(400)
    means, noise = shop.means_on_offer(visits), shop.rng.normal(0, 0.5, 400)

    def choices(factor=1, offset=0, **own):
        bandit = Bandit(shop.items.index, shop.users, seed=0, **own)
        for t, row in enumerate(visits.to_dict("records")):
            place = row["offer"].index(bandit.choose(row, row["offer"]).arm)
            bandit.learn(row, row["offer"][place], offset + factor * (means[t, place] + noise[t]), row["offer"])
            yield place

    shared, separate = list(choices(arm_features=shop.items)), list(choices())
    regrets = [np.sum(means.max(axis=1) - means[range(400), places]) for places in (shared, separate)]
    assert regrets[0] < 0.3 * regrets[1]
    assert list(choices(1000, 5e4, arm_features=shop.items)) == shared


def test_a_new_item_is_judged_by_its_features_from_its_first_request():
    bandit = trained(Shop(), 600)
    bandit.add_arm("dear", features={"price": 90, "colour": "red"})
    bandit.add_arm("cheap", pd.Series({"price": 10, "colour": None}))
    users = pd.DataFrame({"age": [22, 68], "city": "Oslo"})
    assert bandit.choose_many(users, ["dear", "cheap"])["arm"].tolist() == ["cheap", "dear"]
    np.testing.assert_allclose(bandit.predict(users)["dear"], [1.7, 6.3], atol=0.5)
    before = bandit.predict(users).drop(columns="coat 03")
    bandit.remove_arm("coat 03")
    bandit.learn(users[:1], "coat 03", 99)
    pd.testing.assert_frame_equal(bandit.predict(users), before)


@pytest.mark.parametrize("has_features", [False, True])
def test_rank_many_is_rank_for_each_row(has_features):
    shop = Shop(8)
    bandit = Bandit(shop.items.index, shop.users, seed=0, arm_features=shop.items if has_features else None)
    twin, users = copy.deepcopy(bandit), shop.users[10:13]
    offers = [shop.items.index[:count].tolist() for count in (8, 2, 5)]
    table = bandit.rank_many(users, 3, offers)
    expected = [twin.rank(row, 3, offer) for row, offer in zip(users.to_dict("records"), offers, strict=True)]
    assert table.to_numpy().tolist() == [expected[0], [*expected[1], None], expected[2]]
    assert (list(table.index), list(table.columns)) == ([10, 11, 12], [1, 2, 3])
    assert bandit.rank_many(users, 99).shape == (3, 8)
    assert bandit.rank_many(users[:0], 2).shape == (0, 2)


def test_a_saved_bandit_goes_on_exactly_and_a_damaged_one_is_refused(tmp_path):
    bandit = trained(shop := Shop())
    bandit.add_arm("new", {"price": 20, "colour": "blue"})
    bandit.save(tmp_path / "bandit")
    seen = []
    for twin in (load(tmp_path / "bandit"), pickle.loads(pickle.dumps(bandit)), bandit):
        twin.add_arm("newer", {"price": 70, "colour": "red"})
        twin.learn(shop.users[:1], "newer", 5)
        seen.append((twin.summary, twin.choose_many(shop.users).to_numpy().tolist()))
    assert seen[0] == seen[1] == seen[2]
    header, arrays = BANDIT_FORMAT.read(tmp_path / "bandit")
    for name in ("belief_context_sums", "belief_items", "belief_triangle", "item_axes", "context_axes"):
        for cut in (arrays[name][1:], arrays[name][:, 1:]):
            BANDIT_FORMAT.write(tmp_path / "cut", header, arrays | {name: cut})
            with pytest.raises(ValueError, match="damaged"):
                load(tmp_path / "cut")


def test_threads_lose_no_reward():
    shop = Shop()
    visits, together, alone = shop.visits(200), trained(shop, 0), trained(shop, 0)

    def serve(row):
        together.choose(row, row["offer"])
        together.learn(row, row["coat"], row["stars"])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(serve, visits.to_dict("records")))
    alone.learn_many(visits, visits["coat"], visits["stars"])
    np.testing.assert_allclose(together.weights(), alone.weights(), atol=1e-4)


def test_items_are_found_by_id_in_every_form(tmp_path):
    shop = Shop()
    numbered = shop.items.set_axis(pd.Index(np.random.default_rng(0).permutation(30), name="item_id"))
    numbered.to_csv(tmp_path / "items.csv")
    exported = numbered.reset_index().astype({"item_id": float})[["price", "item_id", "colour"]]
    (tmp_path / "sheet.csv").write_text(f"{exported.to_csv(index=False)}{exported['price'].sum()},Total,\n")
    forms = (
        tmp_path / "sheet.csv",
        numbered,
        numbered[::-1],
        numbered.reset_index(),
        numbered.to_dict("index"),
        tmp_path / "items.csv",
    )
    predictions = []
    for form in forms:
        bandit = Bandit(range(30), arm_features=form)
        bandit.learn_many(None, numbered.index, numbered["price"])
        predictions.append(bandit.predict().to_numpy())
        assert "Item features: price, colour." in bandit.summary
    np.testing.assert_allclose(predictions, predictions[:1] * len(forms))


def test_levels_that_look_alike_are_pointed_out():
    with pytest.warns(DataWarning, match="'Red', 'red' in column 'colour' of arm_features look alike"):
        Bandit(range(3), arm_features=pd.DataFrame({"colour": ["red", "Red", "blue"]}))


def test_embeddings_are_features_and_too_many_are_reduced_with_a_note():
    rng = np.random.default_rng(0)
    users, items = ({"vector": list(rng.normal(size=(200, 3)) @ rng.normal(size=(3, 90)))} for _ in range(2))
    with pytest.warns(DataWarning, match="reduced from 91 × 91"):
        bandit = Bandit(range(200), users, arm_features=pd.DataFrame(items))
    assert "has 45 × 45 products" in bandit.summary
    bandit.learn_many({"vector": users["vector"][:50]}, range(50), [vector[0] for vector in items["vector"][:50]])
    bandit.add_arm("copy", {"vector": items["vector"][150]})
    predicted = bandit.predict(users).mean()
    assert predicted["copy"] == pytest.approx(predicted[150])
    assert np.corrcoef(predicted[:200], np.array(items["vector"])[:, 0])[0, 1] > 0.9


@pytest.mark.parametrize("agent", ["TS-MR", "Greedy-MR+", "PhasedElimination", "LogisticTS", "CW-OFUL"])
def test_agents_that_need_a_guard_or_their_own_way_to_learn_are_refused(agent):
    with pytest.raises(
        ValueError, match=r"with arm_features there is no guard|takes no other belief and no arm_features"
    ):
        trained(Shop(), agent=agent)


def test_bad_input_is_named_and_changes_nothing():
    shop = Shop()
    items, user = shop.items, shop.users[:1]
    for own, cause in (
        ({"arm_features": items[1:]}, "no row for the arm 'coat 00'"),
        ({"arm_features": items.iloc[[*range(30), 4]]}, "at row 30 repeats 'coat 04'"),
        ({"arm_features": items.assign(price=1, colour="red")}, "no feature varies"),
        ({"arm_features": items.to_numpy()}, "must be a frame or a file"),
        ({"arm_features": items, "reg": 0.9}, "reg is no setting"),
    ):
        with pytest.raises(ValueError, match=cause):
            Bandit(items.index, **own)
    bandit = trained(shop)
    before = pickle.dumps(bandit)
    for call, cause in (
        (lambda: bandit.add_arm("new"), "needs its features: price, colour"),
        (lambda: bandit.add_arm("new", {"price": 3}), "no column 'colour'"),
        (lambda: bandit.add_arm("coat 01", items.iloc[0]), "'coat 01' is repeated"),
        (lambda: bandit.choose(user, ["coat 01", "hat"]), "unknown arm 'hat'"),
        (lambda: bandit.choose_many(shop.users[:2], [["coat 01"], ["hat"]]), "row 1.*'hat'"),
        (lambda: bandit.learn(user, "coat 01", 1, ["coat 02"]), "not among those allowed"),
        (lambda: bandit.learn_many(shop.users[:2], ["coat 01", "hat"], [1, 2]), "row 1.*'hat'"),
        (lambda: bandit.agent.fit([[1.0]], [1.0]), "bandit.learn"),
        (lambda: Bandit(["a"]).add_arm("b", {"price": 1}), "make it with arm_features"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()
    assert pickle.dumps(bandit) == before


def kept_bandits():
    """As they were when the files were written."""
    shop = Shop(12)
    visits = shop.visits(40)
    for name, own in {"items": {"arm_features": shop.items}, "arms": {}}.items():
        bandit = Bandit(shop.items.index, shop.users, "TS-MR+", seed=0, **own)
        bandit.learn_many(visits, visits["coat"], visits["stars"])
        bandit.remove_arm("coat 05")
        bandit.add_arm("new", shop.items.iloc[0] if name == "items" else None)
        yield name, bandit


def test_format_2_opens():
    users = Shop(12).users
    for name, fresh in kept_bandits():
        stored = load(FIXTURES / f"{name}.npz")
        for bandit in (stored, fresh):
            bandit.learn(users[:1], "new", 5)
        pd.testing.assert_frame_equal(stored.predict(users), fresh.predict(users))
        pd.testing.assert_frame_equal(stored.choose_many(users), fresh.choose_many(users))
