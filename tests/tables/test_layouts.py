"""Headers, indexes and sheets: what the evidence decides, and how a user overrules it."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.commands import linbandit
from support.tables import as_r_writes, assert_same, patients

from bandit_envs.data.sources import load_dataset

FILES = Path(__file__).parents[1] / "fixtures" / "tables"
FRAME = patients()
CSV = FRAME.to_csv(index=False, lineterminator="\n")

COLUMNS = {
    "fractions": lambda rng, rows: rng.normal(5, 3, rows).round(2),
    "holes": lambda rng, rows: np.where(rng.random(rows) < 0.15, np.nan, rng.normal(0, 1, rows).round(2)),
    "counts": lambda rng, rows: rng.integers(0, 5, rows),
    "amounts": lambda rng, rows: rng.integers(100, 90_000, rows),
    "words": lambda rng, rows: rng.choice(["red", "green", "blue"], rows),
    "phrases": lambda rng, rows: rng.choice(["New York", "Oslo", "Rio, RJ"], rows),
}
HISTORIES = {
    "fresh": lambda frame, rng: frame,
    "filtered": lambda frame, rng: frame.set_axis(np.sort(rng.choice(3 * len(frame), len(frame), replace=False))),
    "concatenated": lambda frame, rng: pd.concat([frame[:9], frame[9:].reset_index(drop=True)]),
    "shuffled": lambda frame, rng: frame.set_axis(rng.permutation(len(frame))),
}
WRITERS = {
    "pandas": lambda frame, sep: frame.to_csv(sep=sep),
    "no index": lambda frame, sep: frame.to_csv(sep=sep, index=False),
    "no header": lambda frame, sep: frame.to_csv(sep=sep, header=False),
    "neither": lambda frame, sep: frame.to_csv(sep=sep, header=False, index=False),
    "reset_index": lambda frame, sep: frame.reset_index().to_csv(sep=sep, index=False),
    "saved twice": lambda frame, sep: pd.read_csv(io.StringIO(frame.to_csv())).to_csv(sep=sep),
    "write.csv": lambda frame, sep: as_r_writes(frame, sep, corner=True),
    "write.table": lambda frame, sep: as_r_writes(frame, sep, corner=False),
    "row.names=FALSE": lambda frame, sep: as_r_writes(frame, sep, corner=False, row_names=False),
}


def random_table(seed):
    """A table, and the text that someone saved it as."""
    rng = np.random.default_rng(seed)
    rows, kinds = rng.integers(20, 80), rng.choice(list(COLUMNS), rng.integers(1, 6))
    frame = pd.DataFrame({f"{kind}_{at}": COLUMNS[kind](rng, rows) for at, kind in enumerate(kinds)})
    labels = np.arange(rows) % rng.integers(2, 4)
    labels = np.sort(labels) if rng.random() < 0.5 else rng.permutation(labels)
    frame["kind"] = np.array(["cat", "dog", "hen"])[labels] if rng.random() < 0.5 else labels
    if rng.random() < 0.4:
        frame.columns = range(frame.shape[1])
    saved = HISTORIES[rng.choice(list(HISTORIES))](frame, rng)
    return frame, WRITERS[rng.choice(list(WRITERS))](saved, rng.choice(list(",;\t| ")))


@settings(max_examples=300)
@given(seed=st.integers(0, 2**32), compressed=st.booleans())
@example(seed=1001996, compressed=False)  # Its first row of data, 0,1,0, looks like pandas' default names.
@pytest.mark.slow
def test_a_table_comes_back_however_it_was_saved(load, seed, compressed):
    frame, text = random_table(seed)
    try:
        found = load(gzip.compress(text.encode()) if compressed else text, None)
    except ValueError as error:
        assert "could be the header or a row of data" in str(error)  # noqa: PT017
        assert not any(isinstance(name, str) for name in frame.columns) or "kind" not in text
    else:
        assert_same(found, load_dataset((frame.iloc[:, :-1].to_numpy(), frame.iloc[:, -1])))


def test_few_tables_are_called_ambiguous(load):
    refused = 0
    for seed in range(100):
        try:
            load(random_table(seed)[1], None)
        except ValueError:
            refused += 1
    assert refused <= 5


@pytest.mark.parametrize(
    ("file", "target", "shape", "classes", "note"),
    [
        ("index_with_gaps.csv", None, (6, 1), ("a", "b"), "Dropped as an index"),
        ("pandas_default_names_index.csv", None, (6, 3), ("0", "1"), "Took line 1 as the header"),
        ("target_name_is_a_value.csv", "Churn", (7, 1), ("churn", "stay"), "Took line 1"),
        ("headerless_words.data", 1, (6, 2), ("e", "p"), "numbered from 1"),
        ("flag_or_empty.csv", None, (6, 2), ("a", "b"), "present or absent: promo"),
        ("subject_id_leak.csv", None, (12, 5), ("a", "b"), "one class for each of their values.*: id"),
        ("false_copy_missing.csv", None, (40, 2), ("a", "b"), "with the mean: grade.$"),
        ("space_separated.trn", None, (4, 3), ("1", "4"), "no header"),
        ("r_write_table.tsv", None, (4, 2), ("a", "b"), "in 'y'.*Dropped as an index"),
        ("libsvm.txt", None, (3, 3), ("-1", "1"), "LIBSVM"),
        ("table.csv.gz", None, (40, 6), ("0", "1"), "^table: "),
    ],
)
def test_small_files(file, target, shape, classes, note):
    dataset = load_dataset(FILES / file, target)
    assert (dataset.features.shape, dataset.classes) == (shape, classes)
    assert pd.Series([dataset.summary]).str.contains(note).item()


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as writer:
        for title, frame in sheets.items():
            frame.to_excel(writer, sheet_name=title, index=False)
    return content.getvalue()


@pytest.mark.parametrize("target", [None, "loan"])
def test_a_data_dictionary_is_not_the_data(target):
    file = FILES / "dictionary_sheet_first.xlsx"
    assert_same(load_dataset(file, target), load_dataset(pd.read_excel(file, 1), target))
    with pytest.raises(
        ValueError, match=f"in sheet '{pd.ExcelFile(io.BytesIO(file.read_bytes())).sheet_names[1]}', unknown target"
    ):
        load_dataset(file, "lone")


def test_a_sheet_is_chosen_by_its_rows_or_by_the_user(load):
    content = workbook(Totals=FRAME[:3], Spring=FRAME, Autumn=FRAME[:30])
    found = [len(load(content, sheet=sheet).labels) for sheet in (None, "autumn", 1, "3")]
    assert found == [60, 30, 3, 30]
    with pytest.raises(ValueError, match="Did you mean 'Autumn'"):
        load(content, sheet="Autum")
    with pytest.raises(ValueError, match="sheet does not apply"):
        load(CSV, sheet=1)


@pytest.mark.parametrize(
    "names", [[2019, 2020, 2021, "ward", "kind"], [0, 1, 2, 3, 0], [4, 0, 1, 2, 3], [1, 2, 3, 4, "y"], list("abcde")]
)
def test_unusual_names(load, names):
    assert_same(load(FRAME.to_csv(index=False, header=names), None), load_dataset(FRAME))


def test_wavelengths_are_names(load):
    spectra = pd.DataFrame(np.random.default_rng(0).uniform(0, 900, (30, 12)).round(1), columns=np.arange(12) + 400.5)
    spectra["kind"] = ["a", "b"] * 15
    assert_same(load(spectra.to_csv(index=False), None), load_dataset(spectra))


def test_an_ambiguous_header_is_named_and_can_be_settled(load):
    text = "2.5,1.5,c\n" + "2.5,3.5,a\n1.5,1.5,b\n" * 14
    with pytest.raises(ValueError, match=r"line 1 could be the header or a row of data.*--header"):
        load(text, None)
    assert load(text, None, header=True).classes == ("a", "b")
    assert load(text, None, header=False).classes == ("a", "b", "c")


def test_a_header_can_be_given_by_its_line(load):
    assert_same(load("a,b,c,d,e\n\n" + CSV, None, header=3), load_dataset(FRAME))
    for line, message in ((2, "line 2 is empty"), (0, "at least 1")):
        with pytest.raises(ValueError, match=message):
            load("a,b,c,d,e\n\n" + CSV, None, header=line)


def test_a_doubtful_index_gets_a_caution(load):
    assert "'1' may be an index" in load("0,1.5,a\n20,0.3,a\n50,2.2,b\n70,1.1,b\n", None).caution


def test_columns_can_be_chosen(load):
    assert_same(load(CSV, features=["Cost", "weight"]), load_dataset(FRAME[["weight", "cost", "outcome"]]))
    assert_same(load(CSV, None, ignore="outcome"), load_dataset(FRAME.drop(columns="outcome")))
    for choices, message in (
        ({"features": ["cots"]}, "Did you mean 'cost'"),
        ({"ignore": ["outcome"]}, "another role"),
    ):
        with pytest.raises(ValueError, match=message):
            load(CSV, **choices)


def test_the_command_line_overrules_too(tmp_path, capsys):
    frame = FRAME.replace("worse", "NA")
    (tmp_path / "book.xlsx").write_bytes(workbook(First=FRAME[:30], Second=frame))
    options = ["--sheet=Second", "--header=yes", "--features=cost,weight", "--ignore=ward", "--missing="]
    out = linbandit(
        capsys, "run", tmp_path / "book.xlsx", *options, "--runs=1", "--horizon=5", "--out", tmp_path / "o"
    ).out
    assert "60 rows, 2 features, 3 classes in 'outcome' (NA, better, même)" in out
