import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from support.tables import patients

from bandit_agents import evaluate
from bandit_envs.data.sources import load_dataset
from bandit_tables import DataWarning
from bandit_tables.columns.cells import interpret

FRAME = patients()


def test_a_small_table_by_hand():
    frame = pd.DataFrame(
        {
            "x": [1, 3, np.nan, 2, 99],
            "colour": ["red", "blue", "green", None, "red"],
            "flag": [True, False, False, True, True],
            "y": [10, 9, 10, 9, None],
        }
    )
    dataset = load_dataset(pd.concat([frame, frame]))
    s, third = 1.5**0.5, 1 / 3
    expected = [
        [-s, -third, -third, 2 * third, 1],
        [s, 2 * third, -third, -third, -1],
        [0, -third, 2 * third, -third, -1],
        [0, 0, 0, 0, 1],
    ]
    np.testing.assert_allclose(dataset.features[:4], expected, atol=1e-12)
    assert (dataset.classes, dataset.labels[:4].tolist()) == (("9", "10"), [1, 0, 1, 0])
    assert dataset.summary == (
        "table: 8 rows, 5 features, 2 classes in 'y' (9, 10). Dropped 2 of the rows for having no label. "
        "Filled missing values with the mean: x, colour. Encoded as categories: colour, flag."
    )


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("No", np.arange(60) + 1, "identifiers"),
        ("patientId", np.arange(60) ** 2 + 7, "identifiers"),
        ("name", [f"P-{row}" for row in range(60)], "identifiers"),
        ("seen", pd.date_range("2026-01-01", periods=60), "dates"),
        ("seen", pd.date_range("2026-01-01", periods=60).date, "dates"),
        ("seen", ["01/02/2024", "13.02.24", "3 Feb 2024 10:15"] * 20, "dates"),
        ("site", "north", "constant"),
        ("blank", None, "constant or empty"),
    ],
)
def test_useless_columns_are_dropped_and_named(name, values, reason):
    dataset = load_dataset(FRAME.assign(**{name: values}), "outcome")
    np.testing.assert_array_equal(dataset.features, load_dataset(FRAME, "outcome").features)
    assert any(reason in sentence and name in sentence for sentence in dataset.summary.split(". "))


def test_a_code_that_repeats_is_a_category():
    assert "categories: ward, store_id" in load_dataset(FRAME.assign(store_id=[3, 70, 12, 5] * 15), "outcome").summary


@pytest.mark.parametrize("copy", [FRAME["outcome"].str.upper(), FRAME["outcome"].factorize()[0]])
def test_a_copy_of_the_label_is_dropped_unless_it_is_named(copy):
    options = {"data": FRAME.assign(leak=copy), "target": "outcome"}
    dataset = gym.make("LinearBandit-Classification-v0", **options).unwrapped.dataset
    np.testing.assert_array_equal(dataset.features, load_dataset(FRAME, "outcome").features)
    with pytest.warns(DataWarning, match="copy the label.*: leak"):
        gym.make("LinearBandit-Classification-v0", **options, features=["leak", "cost"])


def test_a_flag_for_one_class_is_no_copy_and_flags_for_all_are():
    frame = FRAME.assign(outcome=["x", "y", "z"] * 20)
    flags = pd.get_dummies(frame["outcome"], prefix="is")
    widths = [load_dataset(frame.join(flags.iloc[:, :count]), "outcome").features.shape[1] for count in range(4)]
    assert [width - widths[0] for width in widths] == [0, 1, 0, 0]


def test_classes_that_differ_only_in_case_are_one():
    frame = FRAME.copy()
    frame.loc[0, "outcome"] = frame.loc[0, "outcome"].upper()
    assert load_dataset(frame).classes == load_dataset(FRAME).classes


def test_look_alike_classes_get_a_warning():
    frame = FRAME.copy()
    frame.loc[0, "outcome"] = "Better."
    with pytest.warns(DataWarning, match="In 'outcome', 'Better.', 'better' look alike"):
        gym.make("LinearBandit-Classification-v0", data=frame)


def test_cardiotocography_loses_its_copies_of_the_label_unless_it_is_the_papers(real_data):
    ours, papers = gym.make("LinearBandit-OpenML-v0", dataset=1466), gym.make("LinearBandit-Cardiotocography-v0")
    assert "Dropped as a copy of the label, unless named in features: V26, " in ours.unwrapped.summary
    assert papers.unwrapped.dataset.features.shape[1] - ours.unwrapped.dataset.features.shape[1] == 10


@pytest.mark.parametrize(
    ("data", "target", "message"),
    [
        (FRAME, "weight", "'weight' is continuous"),
        (FRAME.assign(price=np.arange(60) ** 2), "price", "'price' is continuous"),
        (FRAME.assign(age=20 + np.arange(60) // 2), "age", "'age' is continuous"),
        ((np.ones((0, 2)), []), None, "not empty"),
        (FRAME.assign(outcome="same"), "outcome", "'outcome' has a single class, 'same'"),
        (FRAME.assign(outcome=None), "outcome", "'outcome' has no labels"),
        (FRAME[["outcome"]].assign(site=1), "outcome", "no feature is left.*site"),
        (FRAME.iloc[:0], "outcome", "needs rows"),
        ((np.ones((3, 2)), [0, 1]), None, "a label a row"),
        ((np.array([[1.0], [np.inf], [2.0]]), [0, 1, 0]), None, "infinite"),
        ((np.arange(2002.0)[:, None], np.arange(2002) // 2), None, "1,001 classes, past the limit"),
        (42, None, "data must be"),
    ],
)
def test_refusals(data, target, message):
    with pytest.raises(ValueError, match=message):
        load_dataset(data, target)


def test_a_missing_file_lists_what_data_may_be():
    with pytest.raises(FileNotFoundError, match="'digits' or 'wine'"):
        load_dataset("digit")


@pytest.mark.parametrize(
    "wrap", [np.asarray, np.ndarray.tolist, scipy.sparse.csr_array, pd.DataFrame, lambda x: x.astype("uint8")]
)
def test_kinds_of_x_and_y(wrap):
    features = np.random.default_rng(0).integers(0, 256, (40, 3))
    labels = pd.Series(pd.Categorical(["b", "a"] * 20, ["unused", "b", "a"]), index=range(100, 140))
    dataset = load_dataset((wrap(features), labels))
    np.testing.assert_allclose(dataset.features, (features - features.mean(0)) / features.std(0))
    assert (dataset.classes, dataset.labels[:2].tolist()) == (("a", "b"), [1, 0])


def test_the_users_frame_is_left_alone():
    frame = FRAME.copy()
    load_dataset((frame, frame["visits"])), load_dataset(frame)
    pd.testing.assert_frame_equal(frame, FRAME)


@pytest.mark.parametrize("scale", [1e6, 1e200, 1e-200])
def test_a_columns_scale_does_not_change_regret(tmp_path, scale):
    FRAME.to_csv(tmp_path / "plain.csv")
    FRAME.assign(cost=FRAME["cost"] * scale).to_csv(tmp_path / "scaled.csv")
    plain, scaled = (evaluate(tmp_path / name, ["TS-MR+"], runs=2, horizon=200) for name in ("plain.csv", "scaled.csv"))
    np.testing.assert_array_equal(plain.regret["TS-MR+"], scaled.regret["TS-MR+"])


@pytest.mark.slow
def test_a_million_rows_in_a_hundred_classes(tmp_path):
    rows = np.arange(1_000_000)
    pd.DataFrame({"a": rows % 977, "b": rows % 13, "class": rows % 100}).to_csv(tmp_path / "big.csv", index=False)
    env = gym.make("LinearBandit-Classification-v0", data=tmp_path / "big.csv")
    assert env.reset(seed=0)[0].shape == (100, 300)
    assert "1,000,000 rows" in env.unwrapped.summary


def test_eucalyptus_keeps_its_class_named_none(real_data):
    dataset = load_dataset(real_data / "eucalyptus.arff", "utility")
    assert (len(dataset.labels), dataset.classes) == (736, ("average", "best", "good", "low", "none"))


def surnames(rows, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"x": rng.normal(size=rows), "name": [f"n{at % 2900}" for at in range(rows)], "y": rng.integers(2, size=rows)}
    )


def test_rare_levels_are_pooled_or_dropped_unless_asked_for():
    frame = surnames(10_000)
    assert "1 features" in load_dataset(frame).summary
    assert "only rare categories, unless named in features: name" in load_dataset(frame).summary
    frame.loc[:999, "name"] = ["Kim", "Lee"] * 500
    dataset = load_dataset(frame)
    assert "Pooled rare categories: name" in dataset.summary
    np.testing.assert_allclose(dataset.features[[0, 1, -1], 1:] + [0.05, 0.05, 0.9], np.eye(3), atol=1e-12)
    assert load_dataset(surnames(3000), features=["name"]).features.shape == (3000, 2900)
    with pytest.raises(ValueError, match="group 'name'"):
        load_dataset(frame.assign(name=frame.index.astype(str) + "n"), features=["name"])


def test_a_shuffled_rank_is_kept():
    order = np.random.default_rng(0).permutation(60) + 1
    assert "identifiers" not in load_dataset(FRAME.assign(rank=order), "outcome").summary
    assert load_dataset(FRAME.assign(seed=order), "outcome", features="seed").features.shape == (60, 1)


def test_a_class_named_na_is_kept_in_a_frame_and_must_be_settled_in_a_file(tmp_path):
    frame = FRAME.assign(outcome=["NA", "EU", "ASIA"] * 20)
    assert load_dataset(frame).classes == ("ASIA", "EU", "NA")
    frame.to_csv(path := tmp_path / "regions.csv", index=False)
    with pytest.raises(ValueError, match="NA may be a class or a missing label"):
        load_dataset(path)
    assert load_dataset(path, missing="").classes == ("ASIA", "EU", "NA")
    assert len(load_dataset(path, missing="NA").labels) == 40


@pytest.mark.parametrize(
    ("values", "caution"),
    [
        (np.arange(60) // 5 * 7, "one class for each of their values"),
        (np.arange(60) ** 2, "follow the order of the rows"),
        (np.arange(60) % 12, ""),
    ],
)
def test_other_leaks(values, caution):
    found = load_dataset(FRAME.sort_values("outcome").assign(subject=values), "outcome").caution
    assert caution in found
    assert bool(caution) == bool(found)


def test_a_long_column_that_repeats_itself_is_read_as_a_short_one_is():
    cells = {"price": ["1,234.5", "(2)", None, "7"], "day": ["2025-03-01", None, "2025-03-02", "2025-03-01"]}
    short = pd.DataFrame(cells | {"kind": ["a", "b", "12", "c"]})
    price, day, kind = interpret(pd.concat([short] * 30_001, ignore_index=True).sample(frac=1, random_state=0))
    assert (price.kind, day.kind, kind.kind) == ("numbers", "dates", "categories")
    np.testing.assert_array_equal(price.values.sort_index(), [1234.5, -2, np.nan, 7] * 30_001)
