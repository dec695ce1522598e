"""Columns of tags and of text, in every kind of table."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.feature_extraction.text import TfidfVectorizer

from bandit_agents import Bandit, DataWarning, load, load_log, read_log
from bandit_tables.columns.lists import pieces
from bandit_tables.encoding.text import VARIANCE, Text, words_in

GENRES = ["Action", "Children's", "Drama", "Film noir", "Sci-Fi", "War"]


def genres(count=120, seed=0):
    rng = np.random.default_rng(seed)
    return [sorted(rng.choice(GENRES, rng.integers(0, 4), replace=False).tolist()) for _ in range(count)]


def flags(lists):
    table = np.array([[genre in own for genre in GENRES] for own in lists], float)
    return table - table.mean(axis=0)


FORMS = {
    "bar": "|".join,
    "semicolon": "; ".join,
    "comma": ", ".join,
    "wide comma": "，".join,
    "lines": "\n".join,
    "list": list,
    "tuple": tuple,
    "set": set,
    "array": lambda own: np.array(own, str),
    "NumPy's strings": lambda own: list(np.array(own, str)),
    "JSON": lambda own: pd.Series(own, dtype=object).to_json(orient="values"),
    "PostgreSQL": lambda own: "{" + ",".join(f'"{one}"' if " " in one else one for one in own) + "}",
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_tags_are_a_flag_each_however_they_are_written(form):
    lists = genres()
    frame = pd.DataFrame({"genres": list(map(form, lists))})
    bandit = Bandit([1, 2], frame)
    assert list(bandit.weights())[:-1] == [f"genres={genre}" for genre in GENRES]
    assert "Encoded as tags: genres (6 tags)." in bandit.summary
    for rows in (frame, frame.to_dict("records"), pd.DataFrame({"genres": lists}), {"genres": lists}):
        assert bandit.encode(rows)[:, :-1] == pytest.approx(flags(lists))
    for row in range(12):
        for cell in (lists[row], frame["genres"][row], "|".join(lists[row])):
            assert bandit.encoding.one({"genres": cell})[0, :-1] == pytest.approx(flags(lists)[row])
            assert bandit.encode({"genres": cell})[0, :-1] == pytest.approx(flags(lists)[row])


SAVES = {
    "a.csv": lambda frame, path: frame.to_csv(path),
    "b.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"),
    "c.txt": lambda frame, path: frame.to_csv(path, sep="\t", encoding="utf-16"),
    "d.csv": lambda frame, path: frame.to_csv(path, quoting=1, lineterminator="\r\n", encoding="cp1252"),
    "e.xlsx": lambda frame, path: frame.to_excel(path),
    "f.parquet": lambda frame, path: frame.reset_index().to_parquet(path),
    "g.json": lambda frame, path: frame.reset_index().to_json(path, orient="records"),
}


@pytest.mark.parametrize("form", ["bar", "semicolon", "comma", "lines", "list"])
@pytest.mark.parametrize("name", SAVES)
def test_a_table_of_items_reads_the_same_from_any_file(name, form, tmp_path):
    titles = ["Amélie, the Sequel (2001)", 'The "Big" One; or, Two', "1917", "War | Peace", "Big War (2001)"]
    frame = pd.DataFrame(
        {"title": titles * 24, "genres": list(map(FORMS[form], genres())), "price": np.arange(120) / 8}
    )
    frame.index = pd.RangeIndex(1, 121, name="movieId")
    SAVES[name](frame, tmp_path / name)
    in_memory, from_file = (Bandit(frame.index, arm_features=data, text="title") for data in (frame, tmp_path / name))
    assert from_file.agent.player.belief.items == pytest.approx(in_memory.agent.player.belief.items, abs=1e-9)
    assert "genres (6 tags)" in from_file.summary


def crossed(pattern, *parts):
    rng = np.random.default_rng(0)
    return [pattern.format(*(rng.choice(list(part)) for part in parts)) for _ in range(300)]


NAMES = {
    "towns": ["Paris, Texas", "Paris, France", "Austin, Texas", "Lyon, France", "Portland, Maine", "Portland, Oregon"],
    "a town among states": ["Paris, Texas", "Paris", "Texas", "Rome"],
    "capitals": ["Washington, DC", "Seattle, Washington", "New York, New York", "Albany, New York", "Oslo"],
    "addresses": ["Paris, Texas, USA", "Austin, Texas, USA", "Reno, Nevada, USA", "Elko, Nevada, USA"],
    "people": crossed("{}, {}", ["Smith", "Jones", "Khan"], ["Ann", "Bo", "Cy"]),
    "age groups": ["[20, 30]", "[30, 40]", "[40, 50]", "(50, 60]"],
    "prices": crossed("${},{}00 or so", "123", "123"),
    "browsers": crossed("Mozilla/5.0 ({}; {}; rv:{}) Gecko", ["Linux", "X11"], ["arm", "x64"], "123"),
    "labels": ["[deleted]", "[removed]", "[kept]"],
    "records": crossed('{{"a": "{}", "b": "{}", "c": "{}"}}', "pqr", "pqr", "pqr"),
}


@pytest.mark.parametrize("cells", NAMES.values(), ids=NAMES)
def test_a_name_stays_whole(cells):
    bandit = Bandit([1, 2], pd.DataFrame({"place": cells * 20}))
    assert list(bandit.weights())[:-1] == [f"place={cell}" for cell in sorted(set(cells))]


def test_a_tag_may_hold_a_comma_and_a_stray_separator_is_understood():
    cells = ["Paris, Texas|Rome", "Rome|Oslo", "Paris, Texas", "Oslo|Paris, Texas", "Oslo; Rome"]
    bandit = Bandit([1, 2], {"trip": cells})
    assert list(bandit.weights())[:-1] == ["trip=Oslo", "trip=Paris, Texas", "trip=Rome"]
    assert (bandit.encode({"trip": cells[1]}) == bandit.encode({"trip": cells[4]})).all()


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.text("ab'\"\\|,;[]é中😀", min_size=1, max_size=5), max_size=4, unique=True))
def test_a_list_survives_being_written_as_text(words):
    as_json = pd.Series(words, dtype=object).to_json(orient="values")
    for text in (str(words), str(np.array(words, str)), as_json):
        assert pieces(text, "|") == words


def test_rare_tags_are_left_out_and_are_never_new():
    lists = [[*own, f"rare {row}"] for row, own in enumerate(genres(400))]
    bandit = Bandit([1, 2], {"genres": lists})
    assert "genres (6 tags, and 400 rare ones left out)" in bandit.summary
    bandit.learn_many({"genres": lists}, [1] * 400, np.arange(400))
    assert bandit.weights().shape == (2, 7)


def test_tags_in_a_labelled_table_and_in_a_log(tmp_path):
    lists = genres(300)
    frame = pd.DataFrame({"genres": lists, "class": np.arange(300) % 2})
    env = gym.make("bandit_envs:LinearBandit-Classification-v0", data=frame)
    assert env.unwrapped.dataset.features == pytest.approx(flags(lists))

    frame["liked"] = [("War" in own) == arm for own, arm in zip(lists, frame["class"], strict=True)]
    read_log(frame, action="class", reward="liked", probability=0.5).save(tmp_path / "log")
    log = load_log(tmp_path / "log")
    assert log.rounds.rows[:, :-1] == pytest.approx(flags(lists))
    bandit = Bandit([0, 1], frame[["genres"]], seed=0)
    bandit.fit(log)
    assert [bandit.choose({"genres": cell}).arm for cell in ("War|Drama", "Drama")] == [1, 0]


def test_a_tag_that_copies_the_label_is_named():
    lists = genres(300)
    frame = pd.DataFrame({"genres": lists, "class": ["War" in own for own in lists]})
    with pytest.raises(ValueError, match=r"Dropped as a copy of the label.*: genres"):
        gym.make("bandit_envs:LinearBandit-Classification-v0", data=frame)
    with pytest.warns(DataWarning, match="copy the label.*genres=War"):
        gym.make("bandit_envs:LinearBandit-Classification-v0", data=frame, features=["genres"])


def test_text_keeps_the_distances_of_tf_idf_and_is_saved(tmp_path):
    titles = crossed("{} {} ({})", ["Red", "blue", "GREEN"], ["coat", "hat", "wool scarf"], ["new", "used"])
    Bandit([1, 2], {"title": titles}, text="title").save(tmp_path / "bandit")
    ours = load(tmp_path / "bandit").encode({"title": titles})[:, :-1]
    theirs = TfidfVectorizer().fit_transform(titles).toarray()
    theirs -= theirs.mean(axis=0)
    theirs *= np.sqrt(VARIANCE / theirs.var(axis=0).sum())
    assert ours @ ours.T == pytest.approx(theirs @ theirs.T, abs=1e-6)


@pytest.mark.parametrize(
    ("kinds", "others"),
    [
        (["wool coat", "sandals"], ["Red ", "Big ", "Fine "]),
        (["羊毛大衣", "凉鞋"], ["红色的", "大号", "新款"]),
        (["ウールのコート", "サンダル"], ["赤い", "大きな", "新しい"]),
        (["เสื้อโค้ท", "รองเท้าแตะ"], ["สีแดง", "ขนาดใหญ่", "ใหม่"]),
        (["ऊनी कोट", "चप्पल"], ["लाल ", "बड़ा ", "नया "]),
    ],
)
def test_text_in_any_script_says_what_a_new_item_is(kinds, others):
    rng = np.random.default_rng(0)
    items = pd.DataFrame({"title": [f"{rng.choice(others[:2])}{kinds[item % 2]} {item}" for item in range(200)]})
    bandit = Bandit(items.index, arm_features=items, text=["title"], seed=0)
    shown = rng.integers(200, size=600)
    bandit.learn_many(None, shown, rng.normal(shown % 2, 0.3))
    for name, kind in zip("ab", kinds, strict=True):
        bandit.add_arm(name, {"title": others[2] + kind})
    assert bandit.predict()[["a", "b"]].to_numpy()[0] == pytest.approx([0, 1], abs=0.2)


def test_a_word_keeps_its_vowel_signs():
    assert words_in("ऊनी कोट, Ｃafé-2!") == ["ऊनी", "कोट", "café", "2"]


def test_text_has_a_bounded_width_and_an_unknown_text_is_average():
    rng = np.random.default_rng(0)
    titles = [" ".join(f"w{word}" for word in rng.integers(6000, size=30)) for _ in range(1500)]
    bandit = Bandit([1, 2], {"title": titles}, text="title")
    assert "title (64 components of 4,096 words)" in bandit.summary
    assert not bandit.encode({"title": [None, "", "unheard of"]})[:, :-1].any()


def test_text_in_a_labelled_table_a_log_and_ratings():
    titles = crossed("{} {} {}", ["red", "blue"], ["coat", "hat"], range(999))
    frame = pd.DataFrame({"title": titles, "arm": np.arange(300) % 2})
    width = Bandit([1, 2], frame[["title"]], text="title").encode(frame).shape[1]
    env = gym.make("bandit_envs:LinearBandit-Classification-v0", data=frame, text=["title"])
    assert env.unwrapped.context_dim == width
    log = read_log(frame.assign(reward=1), action="arm", reward="reward", text=["title"])
    assert (log.features, log.settings.block_size) == (["title"], width)

    ratings = pd.DataFrame({"user": np.arange(300) // 20, "item": range(300), "rating": np.arange(300) % 5})
    env = gym.make("bandit_envs:LinearBandit-Ratings-v0", ratings=ratings, items=frame[["title"]], text=["title"])
    assert "Read as text: title" in env.unwrapped.summary
    log = read_log(ratings, action="item", reward="rating", features=[], arm_features=frame, text="title")
    assert "Read as text: title" in log.summary


def test_a_title_that_is_not_read_says_so():
    frame = pd.DataFrame({"title": [f"Film number {row}" for row in range(200)], "year": np.arange(200) % 30})
    assert "To read its words, name in text (--text): title." in Bandit(frame.index, arm_features=frame).summary
    with pytest.warns(DataWarning, match="'title'.* name it in text"):
        Bandit(frame.index, frame, features=["title"])
    with pytest.raises(ValueError, match=r"'title'.* name it in text"):
        Bandit(frame.index, arm_features=frame, features=["title"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"text": "title"}, "pass one of those"),
        ({"contexts": {"title": ["a b", "c"]}, "text": "titel"}, "unknown text column 'titel'. Did you mean"),
        ({"arm_features": {0: {"x": 1}, 1: {"x": 2}}, "text": "title"}, "unknown text column 'title'"),
        ({"contexts": {"title": ["a b", "c"]}, "text": "title", "ignore": "title"}, "cannot be text too"),
        ({"contexts": {"title": ["a b", "b a"]}, "text": "title"}, "same words"),
        ({"contexts": {"title": ["", None]}, "text": "title"}, "no word recurs"),
    ],
)
def test_bad_text_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Bandit([0, 1], **arguments)


def test_brackets_and_commas_inside_tags_are_kept():
    assert pieces("[new]|[sale]", "|") == ["[new]", "[sale]"]
    assert pieces("Paris, Texas", "|", known={"Paris"}) == ["Paris, Texas"]
    assert pieces("{'size:L', 'size:M'}", "|") == ["size:L", "size:M"]


def test_words_that_tie_for_the_last_places_are_chosen_by_the_alphabet(monkeypatch):
    monkeypatch.setattr("bandit_tables.encoding.text.MOST_WORDS", 30)
    cells = [f"usual w{number:03}" for number in np.random.default_rng(0).permutation(90)]
    assert Text.fitted("title", cells, np.arange(90)).words == ("usual", *(f"w{n:03}" for n in range(29)))
