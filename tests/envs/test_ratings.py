import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support.catalogue import Shop

import bandit_agents as ba

ID = "LinearBandit-Ratings-v0"


@pytest.fixture
def tables():
    """Each rating is different, and so tells which user and item it is of."""
    shop = Shop(12)
    users = shop.users[:20].rename_axis("user").rename(index=lambda number: 100 + number)
    rows = [(user, coat) for user in users.index for coat in shop.rng.permutation(shop.items.index)[:7]]
    ratings = pd.DataFrame(rows, columns=["user", "item"]).sample(frac=1, random_state=0).reset_index(drop=True)
    ratings["rating"] = [shop.mean(users.loc[user], shop.items.loc[coat]) for user, coat in ratings.to_numpy()]
    return {"ratings": ratings, "users": users, "items": shop.items, "n_actions": 4}


def test_a_round_offers_one_users_ratings_with_their_features(tables):
    env, rounds = gym.make_vec(ID, 4, **tables), []
    obs, _ = env.reset(seed=[0] * 4)  # Each run plays another action of the same rounds.
    for _ in range(400):
        next_obs, rewards, _, _, info = env.step(np.arange(4))
        rounds.append((obs[0], rewards))
        np.testing.assert_allclose(info["regret"], rewards.max() - rewards)
        obs = next_obs
    features, stars = map(np.array, zip(*rounds, strict=True))
    rated = tables["ratings"].set_index("rating").loc[stars.ravel()]
    assert (rated["user"].to_numpy().reshape(-1, 4).std(axis=1) == 0).all()
    assert all(len(set(offer)) == 4 for offer in rated["item"].to_numpy().reshape(-1, 4))
    assert len(rated.drop_duplicates()) == 140
    rows = features.reshape(1600, -1)
    np.testing.assert_allclose(rows @ np.linalg.lstsq(rows, stars.ravel())[0], stars.ravel())


def test_files_and_frames_give_the_same_rounds(tables, tmp_path):
    paths = {name: tmp_path / f"{name}.csv" for name in ("ratings", "users", "items")}
    tables["ratings"].set_axis(["who", "coat", "stars"], axis="columns").to_csv(paths["ratings"], index=False)
    tables["users"].to_csv(paths["users"]), tables["items"][::-1].to_csv(paths["items"])
    envs = gym.make(ID, **tables), gym.make(ID, **paths, user="who", item="coat", n_actions=4)
    assert data_equivalence(*((env.reset(seed=0), env.step(1)) for env in envs))


def test_it_plays_with_no_features_and_says_what_it_left_out(tables):
    env = gym.make(ID, ratings=tables["ratings"][1:], n_actions=7)
    assert "Left out 1 users with under 7 ratings" in env.unwrapped.summary
    assert len(np.unique(env.reset(seed=0)[0], axis=0)) == 7


def test_with_no_data_it_says_so_and_can_be_learnt():
    assert "made up" in gym.make(ID).unwrapped.summary
    results = ba.evaluate("ratings", ["Auto", "Random"], runs=2, horizon=600)
    auto, random = results.summary()["regret_mean"]
    assert (auto < 0.6 * random, results.bound_kind("Auto")) == (True, "diagnostic")


def test_coat(real_data):
    files = {name: real_data / f"coat-{name}.csv" for name in ("ratings", "users", "items")}
    results = ba.evaluate("ratings", ["Random"], runs=4, env_kwargs=files)
    assert "4,640 ratings of 300 items by 290 users" in results.notes["data"]
    assert results.summary()["regret_mean"].item() == pytest.approx(3790, rel=0.02)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("ratings", lambda frame: pd.concat([frame, frame[:1]]), "rates an item twice.*row 140"),
        (
            "ratings",
            lambda frame: frame.assign(rating=frame["rating"].mask(frame.index == 5)),
            "rating is missing.*row 5",
        ),
        ("ratings", lambda frame: frame.assign(item=frame["item"].mask(frame.index == 5)), "id is missing.*row 5"),
        ("ratings", lambda frame: frame.rename(columns={"user": "who"}), "pass user="),
        ("ratings", lambda frame: None, "need the ratings"),
        ("items", lambda frame: frame[1:], "items has no row for the item 'coat 00'"),
        ("users", lambda frame: frame.iloc[[*range(20), 0]], "repeats 100"),
        ("n_actions", lambda count: 8, "The most is 7"),
    ],
)
def test_bad_tables_are_named(tables, name, change, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(ID, **tables | {name: change(tables[name])})
