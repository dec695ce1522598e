"""Files in other code pages, and in the forms that public sets of ratings have. All are made up."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.commands import linbandit

import bandit_agents as ba
from bandit_tables.reading.decoding import decode

NAMES = {
    "cp1252": ["même", "São Paulo"],
    "cp1251": ["Скидка", "Письмо"],
    "cp866": ["Александр", "Александра"],
    "shift_jis": ["クーポン", "メール"],
    "gbk": ["通过", "退回"],
    "cp949": ["쿠폰", "메일"],
}


def ratings_env(**files):
    env = gym.make("LinearBandit-Ratings-v0", **files)
    agent, (obs, _) = ba.make("Random", env, seed=0), env.reset(seed=0)
    assert env.step(agent.act(obs))[1] >= 1
    return env.unwrapped


def ratings(users, items):
    rows = np.arange(20 * users)
    return pd.DataFrame({"user": rows // 20 + 1, "item": rows % items + 1, "rating": rows * 7 % 5 + 1})


@pytest.mark.parametrize("rows", [5, 500])
@pytest.mark.parametrize("encoding", NAMES)
def test_arms_keep_their_names_or_the_refusal_names_the_option(tmp_path, encoding, rows):
    arms, path = [*NAMES[encoding], "none"], tmp_path / "test.csv"
    pd.DataFrame({"arm": arms * rows, "bought": [0, 1, 0] * rows}).to_csv(path, index=False, encoding=encoding)

    def read(**options):
        try:
            return set(ba.read_log(path, action="arm", reward="bought", probability="1/3", **options).arms)
        except ValueError as error:
            return str(error)

    assert read() == set(arms) or "encoding (--encoding)" in read()
    assert read(encoding=encoding) == set(arms)


@pytest.mark.parametrize("names", [["α", "β", "γ"], ["да", "нет", "н/д"], ["£5", "€10", "free"], ["½", "¼", "¾"]])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_utf_8_is_never_taken_for_a_code_page(names, encoding):
    for rows in (2, 20, 500):
        text = pd.DataFrame({"arm": names * rows, "y": [0, 1, 1] * rows}).to_csv(index=False, lineterminator="\n")
        assert decode(text.encode(encoding)) == (text, [])


def test_a_column_in_chinese_can_be_named(load):
    rng = np.random.default_rng(0)
    text = pd.DataFrame({"结果": rng.choice(["通过", "退回"], 60), "重量": rng.normal(size=60).round(2)}).to_csv(
        index=False
    )
    assert load(text.encode("gbk"), target="结果").classes == load(text, target="结果").classes


def test_tags_are_not_split_inside_a_letter(load):
    rng, hobbies = np.random.default_rng(0), ["スポーツ", "ポーカー", "読書", "旅行"]  # The bytes of ポ end in a bar.
    tags = ["|".join(rng.choice(hobbies, rng.integers(1, 4), replace=False)) for _ in range(200)]
    text = pd.DataFrame({"hobbies": tags, "outcome": rng.choice(["a", "b"], 200)}).to_csv(index=False)
    np.testing.assert_array_equal(load(text.encode("cp932")).features, load(text).features)


def test_every_reader_takes_an_encoding(tmp_path, capsys):
    arms, path = NAMES["cp866"], tmp_path / "people.csv"
    frame = pd.DataFrame(
        {"name": arms * 20, "age": np.random.default_rng(0).normal(size=40), "label": [0, 0, 1, 1] * 10}
    )
    frame.to_csv(path, index=False, encoding="cp866")
    frame[:2].to_csv(tmp_path / "items.csv", index=False, encoding="cp866")
    bandit = ba.Bandit(arms, path, arm_features=tmp_path / "items.csv", encoding="cp866")
    assert f"name={arms[1]}" in bandit.weights()
    arguments = "--agents=OFUL", "--runs=1", "--horizon=5", "--out", tmp_path / "out"
    assert arms[1] in linbandit(capsys, "run", path, "--target=name", "--encoding=cp866", *arguments).out
    for wrong, message in (
        ("utf-8", "byte 15 is not utf-8"),
        ("klingon", "encoding must be"),
        ("hex", "encoding must"),
    ):
        with pytest.raises(ValueError, match=message):
            ba.Bandit(arms, path, encoding=wrong)


def test_cells_may_be_apart_by_two_colons(tmp_path):
    rated, items, kinds = tmp_path / "ratings.dat", tmp_path / "movies.dat", ["Red|Big", "Blue|Big|Soft", "Red"]
    rated.write_text("".join(f"{u}::{i}::{r}::{10**9 + u}\n" for u, i, r in ratings(30, 20).to_numpy()))
    titles = [f"Thing {i}, The: Part 2 (2001)" for i in range(18)] + ['"Live" Cats (1998)', "Misérables, Les (1995)"]
    items.write_text("".join(f"{i + 1}::{title}::{kinds[i % 3]}\n" for i, title in enumerate(titles)), "latin-1")
    env = ratings_env(ratings=rated, items=items)
    assert "600 ratings of 20 items by 30 users" in env.summary
    assert "(4 tags)" in env.summary


def test_two_colons_inside_a_cell_are_text(load):
    assert load("outcome,size\n" + "std::map,1\nstd::set,2\n" * 9).classes == ("std::map", "std::set")
    assert load("std::map,1.5\nstd::set,2.5\n" * 9, target="1").classes == ("std::map", "std::set")


@pytest.mark.parametrize("name", ['"Tiny" Example Trio', '"Heroes', 'The 12" Mix'])
def test_a_quote_between_tabs_is_text(load, name):
    names = [name, "Duo", "Duo", "Solo"] * 5
    text = "outcome\tyear\n" + "".join(f"{one}\t{1990 + at % 7}\n" for at, one in enumerate(names))
    assert (set(load(text).classes), len(load(text).labels)) == (set(names), 20)


def test_plays_of_thousands_of_artists_need_no_table_of_items(tmp_path):
    plays = ratings(500, 5000).set_axis(["userID", "artistID", "weight"], axis="columns")
    plays.to_csv(tmp_path / "user_artists.dat", sep="\t", index=False, lineterminator="\r\n")
    assert "5,000 items by 500 users" in ratings_env(ratings=tmp_path / "user_artists.dat").summary


@pytest.mark.parametrize("header", [None, 3])
def test_a_header_may_lack_a_name_for_the_labels(load, header):
    rng = np.random.default_rng(0)
    rows = [f"{rng.choice(['OAK', 'ELM', 'ASH'])},{rng.normal():.3f},{rng.integers(4)}" for _ in range(90)]
    trees = load("\n".join([";;; a note", "", "GIRTH,FORKS", "", *rows]), target=None, header=header)
    assert (trees.classes, trees.features.shape) == (("ASH", "ELM", "OAK"), (90, 2))
