"""Files as people save them give the clean table's result, or a message that names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.tables import arff_text, assert_same, patients

from bandit_agents import Bandit
from bandit_envs.data.sources import load_dataset
from bandit_tables import limits
from bandit_tables.columns import cells
from bandit_tables.reading.delimited import read_plain_lines

FRAME = patients()
CSV = FRAME.to_csv(index=False, lineterminator="\n")
EUROPEAN = FRAME.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")


def with_costs(style, **keywords):
    return FRAME.assign(cost=FRAME["cost"].map(style)).to_csv(index=False, **keywords)


def as_bytes(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


SAVED_AS = {
    "plain": CSV,
    "BOM": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.encode("utf-16"),
    "UTF-16 without a BOM": CSV.encode("utf-16-be"),
    "UTF-32": CSV.encode("utf-32"),
    "code page": CSV.encode("cp1252"),
    "decomposed accent": CSV.replace("même", "me\u0302me", 1),
    "no-break space": CSV.replace("São Paulo", "São\xa0Paulo", 1),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "two colons": CSV.replace(",", "::"),
    "bars": CSV.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Ward report, spring 2026\n\n" + CSV,
    "padded title": "Ward report;;;;\nTarget:;outcome;;;\n;;;;\n" + EUROPEAN,
    "footer": CSV + "\nSource: made up\n",
    "total row": CSV + "Total,90000,150,,\n",
    "empty rows": CSV.replace("\n", "\n\n,,,,\n  \n"),
    "spaces": CSV.replace(",", " , ").replace("\n", " \n"),
    "spaces around quotes": FRAME.to_csv(index=False, quoting=1).replace(",", " , "),
    "trailing commas": CSV.replace("\n", ",\n"),
    "upper-case target": CSV.replace("outcome", " OUTCOME"),
    "pandas index": FRAME.to_csv(),
    "thousands": with_costs("{:,.1f}".format),
    "currency": with_costs("${:,.2f}".format),
    "European thousands": with_costs(lambda x: f"{x:,.1f} €".translate({44: 46, 46: 44}), sep=";", decimal=","),
    "spaced thousands": with_costs(lambda x: f"{x:,.1f}".replace(",", "\xa0")),
    "unit": with_costs("{} kr".format),
    "exponents": with_costs("{:.8E}".format),
    "xlsx": as_bytes(lambda file: FRAME.to_excel(file, index=False, startrow=3, startcol=2)),
    "Parquet": as_bytes(FRAME.to_parquet),
    "spaces only": FRAME.to_csv(index=False, sep=" "),
    "spaces and decimal commas": FRAME.to_csv(index=False, sep=" ", decimal=","),
    "aligned": FRAME.replace(" ", "_", regex=True).to_string(),
    "NumPy's header": "# " + FRAME.to_csv(index=False, sep=" "),
    "uneven tabs": FRAME.to_csv(index=False, sep="\t", quoting=2).replace("\t0\t", "\t\t0\t"),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(as_bytes(FRAME.to_parquet)),
    "zip": zipped({"d/ward.data": CSV, "d/ward.names": "About", "__MACOSX/d/._ward.data": "\0", "README.txt": "Hi"}),
    "gzip in a zip": zipped({"ward.csv.gz": gzip.compress(CSV.encode())}),
    "workbook in a zip": zipped({"ward.xlsx": as_bytes(FRAME.to_excel)}),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_each_form_gives_the_clean_result(load, form):
    assert_same(load(SAVED_AS[form], suffix=".dat"), load_dataset(FRAME, "outcome"))


@pytest.mark.parametrize("title", ["Report,2026,draft,,\n", "# Made up, by us, for tests\n# Spring\n"])
def test_a_title_is_found_without_a_target(load, title):
    assert_same(load(title + CSV, target=None), load_dataset(FRAME))


def test_a_file_without_a_header_loses_no_row(load):
    dataset = load(CSV.partition("\n")[2], target=None)
    assert_same(dataset, load_dataset(FRAME))
    assert "no header" in dataset.summary


@pytest.mark.parametrize("spelling", ["", "?", "NA", "n/a", "NaN", "NULL", "#N/A", "None", "-", "."])
def test_spellings_of_a_missing_number(load, spelling):
    holes = FRAME.assign(weight=FRAME["weight"].mask(FRAME.index % 7 == 0))
    assert_same(load(holes.to_csv(index=False, na_rep=spelling)), load_dataset(holes, "outcome"))


def test_none_and_a_dash_can_be_classes(load):
    assert load(CSV.replace("better", "none").replace("worse", "-")).classes == ("-", "même", "none")


def test_the_sheet_that_names_the_target_is_read(load):
    def write(file):
        with pd.ExcelWriter(file, engine="openpyxl") as writer:
            FRAME.drop(columns="outcome").to_excel(writer, sheet_name="Other", index=False)
            FRAME.to_excel(writer, sheet_name="Data", index=False)

    dataset = load(as_bytes(write), suffix=".xlsx")
    assert_same(dataset, load_dataset(FRAME, "outcome"))
    assert "sheet 'Data' of 2" in dataset.summary


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("weight,outcome\n", "no rows"),
        (CSV.replace(",", "/"), "single column"),
        (CSV + "1,2,3\n", "line 62 has 3 cells"),
        (CSV + "1,2,3,a,b,c\n", "line 62 has 6 cells"),
        (CSV + '1,2,3,Malmö,"worse\n1,2,3,Malmö,worse\n', "line 62 has a stray or unclosed quote"),
        (CSV + "71 kg,2,3,Malmö,worse\n", "'71 kg' at line 62 of column 'weight' is not a number"),
        (CSV + '"71,5",2,3,Malmö,worse\n', "'71,5' at line 62 of column 'weight' is not a number"),
        (CSV + "not weighed,2,3,Malmö,worse\n" * 30, "'not weighed' at line 62"),
        (CSV + "inf,2,3,Malmö,worse\n", "line 62 of column 'weight' is infinite"),
        ("a;outcome\n1.234;x\n950;y\n7;x\n", "'1.234' at line 2 of column 'a' may have a decimal mark or a thousands"),
        (CSV.replace("ward", "outcome"), "2 columns are named 'outcome'"),
        (CSV.replace("outcome", "outcomes"), "Did you mean 'outcomes'"),
        (CSV.encode("utf-16")[:-1], "damaged"),
        (CSV.encode().replace("ü".encode(), b"\xfc", 1), "not UTF-8.*encoding"),
        (b"\x1f\x8b\x08\x00\x00" + bytes(range(256)), "damaged, or not gzip"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or password-protected Excel"),
        (SAVED_AS["xlsx"][:-100], "damaged, or not xlsx"),
        (SAVED_AS["gzip"][:-20], "damaged, or not gzip"),
        (zipped({"train.csv": CSV, "test.csv": CSV}), "several files.*train.csv, test.csv"),
        (zipped({"a.csv": CSV + "1,2,3\n"}), "in 'a.csv', line 62"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))), "archive within archives"),
        ("1 1:2 2:3\n0 1:1\n1 2:x\n", "line 3 is not one LIBSVM label"),
        ("1 1:2 2:3\n0 2:1 1:1\n", "indices of line 2 do not ascend"),
        ("1,2 1:2 2:3\n0 2:1\n", "line 1 is not one LIBSVM label"),
        ("1 1:2 999999999:3\n0 2:1\n", "past the limit of 4,096"),
        (SAVED_AS["Parquet"][:-100], "damaged, or not Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_a_bad_file_names_the_cause(load, content, message):
    with pytest.raises(ValueError, match=f"cannot use table.dat: .*{message}"):
        load(content, suffix=".dat")


ARFF = r"""% A comment
@RELATION 'made up'

@Attribute 'body weight'	REAL % kilograms
@attribute count integer
@attribute "the ward"{ 'a, b' , 'it\'s' , c%d }
@attribute note string
@attribute seen date "yyyy-MM-dd HH:mm"
@attribute class {no,'?'}
@DATA
1.5 , 2.5 , 'a, b' , "x" , '2026-01-01 10:00' , no
% Another comment
?,3,'it\'s',y,?,'?' % and one more
{0 4, 2 c%d, 3 x, 5 '?'}
{1 7,3 'y'}
9,9,c%d,x,?,?
"""


def test_arff_as_openml_serves_it(load):
    expected = pd.DataFrame(
        {
            "body weight": [1.5, np.nan, 4, 0],
            "count": [2.5, 3, 0, 7],
            "the ward": ["a, b", "it's", "c%d", "a, b"],
            "note": ["x", "y", "x", "y"],
            "class": pd.Categorical(["no", "?", "?", "no"]),
        }
    )
    dataset = load(ARFF, None, ".arff")
    assert_same(dataset, load_dataset(expected))
    assert "Dropped dates: seen" in dataset.summary


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("9,9,c%d,x,?,?", "9,9,c%d", "line 16 has 3 values for 6 columns"),
        ("9,9,c%d", "9,9,e", "line 16 has 'e' in column 'the ward', not one of its declared"),
        ("9,9,", "9,nine,", "line 16 has 'nine' in column 'count', not a number"),
        ("{1 7,3 'y'}", "{1 7,9 'y'}", "line 15 sets column 9"),
        ("{1 7,3 'y'}", "{1 7,3 'y'", "line 15 starts a sparse row"),
        ("{1 7,3 'y'}", "1,1,'a, b", "line 15 has a stray quote"),
        ("note string", "note relational", "line 7 is not"),
    ],
)
def test_bad_arff_names_the_line(load, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(ARFF.replace(old, new), None, ".arff")


@pytest.mark.parametrize("name", ["segment", "cardiotocography", "JapaneseVowels"])
def test_real_arff_files_match_scipys_reading(real_data, name):
    from scipy.io import arff

    frame = pd.DataFrame(arff.loadarff(real_data / f"{name}.arff")[0])
    labels = frame.select_dtypes(exclude="number").iloc[:, 0].str.decode("ascii")
    numbers = frame.select_dtypes("number")
    numbers = numbers.loc[:, numbers.std() > 0]
    dataset = load_dataset(real_data / f"{name}.arff", features=list(numbers))
    assert np.array(dataset.classes)[dataset.labels].tolist() == labels.tolist()
    np.testing.assert_allclose(dataset.features, (numbers - numbers.mean()) / numbers.std(ddof=0), atol=1e-9)


@pytest.mark.parametrize("form", ["plain", "xlsx", "Parquet", "gzip", "zip"])
@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_BYTES", 500), ("MAX_ROWS", 50), ("MAX_COLUMNS", 4), ("MAX_CELLS", 200)]
)
def test_limits(load, monkeypatch, form, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match=f"limit of {value}"):
        load(SAVED_AS[form], suffix=".dat")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda text: zipped({"a.csv": text})])
def test_a_compressed_file_is_measured_unpacked(load, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match="unpacked, it is past the limit"):
        load(pack(b"a,outcome\n" + b"1,x\n2,y\n" * 100_000))


@pytest.mark.parametrize(
    ("head", "row", "rows", "message"),
    [
        (
            "".join(f"@attribute a{at} real\n" for at in range(4001)) + "@data\n",
            "{0 1}\n",
            126_000,
            "500,000,000 cells",
        ),
        ("", "1 4000:1\n", 126_000, "500,000,000 cells"),
        ("a,outcome\n", "1,x\n", 10_001_000, "10,000,000 rows"),
    ],
    ids=["ARFF", "LIBSVM", "CSV"],
)
def test_a_huge_table_is_refused_before_its_rows_are_parsed(load, monkeypatch, head, row, rows, message):
    for parser in ("reading.arff.text_frame", "reading.layout.text_frame"):
        monkeypatch.setattr(f"bandit_tables.{parser}", None)
    monkeypatch.setattr("sklearn.datasets.load_svmlight_file", None)
    with pytest.raises(ValueError, match=message):
        load(head + row * rows)


def test_a_wide_table_is_interpreted_in_one_batch(load, monkeypatch):
    batches, numerals = [], cells.Numerals
    monkeypatch.setattr(cells, "Numerals", lambda text, columns: batches.append(columns) or numerals(text, columns))
    numbers = np.random.default_rng(0).normal(size=(20, 4095)).round(3)
    dataset = load(pd.DataFrame(numbers).assign(outcome=["a", "b"] * 10).to_csv(index=False))
    np.testing.assert_allclose(dataset.features, (numbers - numbers.mean(0)) / numbers.std(0), atol=1e-9)
    assert batches == [1, 4095]


def test_each_column_keeps_its_own_unit(load):
    styles = {"weight": "{} kg".format, "cost": "${}".format, "visits": "{} €".format}
    dressed = FRAME.assign(**{name: FRAME[name].map(style) for name, style in styles.items()})
    assert_same(load(dressed.to_csv(index=False)), load_dataset(FRAME))


LIBSVM = "# Made up\n+1 qid:1 1:0.7 2:1\n-1 qid:1 1:5e-1 3:1 # A comment\n\n+1 qid:2 2:0.1 3:1\n-1\n"


@pytest.mark.parametrize("text", [LIBSVM, LIBSVM.replace(" 1:", " 0:").replace(" 2:", " 1:").replace(" 3:", " 2:")])
def test_libsvm_counted_from_one_or_from_zero(load, text):
    expected = np.array([[0.7, 1, 0], [0.5, 0, 1], [0, 0.1, 1], [0, 0, 0]]), [1, -1, 1, -1]
    assert_same(load(text, None), load_dataset(expected))


def test_a_workbook_is_measured_unpacked(load, monkeypatch):
    content = io.BytesIO(SAVED_AS["xlsx"])
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(1_000_000))
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match="past the limit"):
        load(content.getvalue(), suffix=".xlsx")


def test_a_stray_cell_far_outside_the_table_is_named(load):
    workbook = openpyxl.load_workbook(io.BytesIO(SAVED_AS["xlsx"]))
    workbook.active["ZZ5000"] = "oops"
    with pytest.raises(ValueError, match="row 5000"):
        load(as_bytes(workbook.save), suffix=".xlsx")


def table_or_clear_error(load, content, target, suffix):
    try:
        dataset = load(content, target, suffix)
    except ValueError as error:
        assert str(error).startswith(f"cannot use table{suffix}: ")  # noqa: PT017
        origin = error.__context__.__traceback__
        while origin.tb_next:
            origin = origin.tb_next
        assert "bandit_" in origin.tb_frame.f_code.co_filename, "the message is a library's, not ours"
    else:
        assert np.isfinite(dataset.features).all()
        assert len(dataset.features) == len(dataset.labels)
        assert set(dataset.labels) == set(range(len(dataset.classes)))


TOKENS = [
    *",;\t\n\"'{}%?-. e01729",
    "\r\n",
    "1,5",
    "1.234",
    "1e999",
    "outcome",
    "NA",
    "é",
    "\0",
    "@data",
    "2026-01-02",
    "٣",
]
noise = st.lists(st.sampled_from(TOKENS), max_size=6).map("".join)
targets = st.sampled_from([None, "outcome"])


@given(
    st.binary(max_size=200) | st.text(max_size=200), targets, st.sampled_from([".csv", ".arff", ".xlsx", ".parquet"])
)
def test_any_bytes_give_a_table_or_a_clear_error(load, content, target, suffix):
    table_or_clear_error(load, content, target, suffix)


@pytest.mark.parametrize(
    "original",
    [CSV, EUROPEAN, ARFF, arff_text(12), LIBSVM, *map(SAVED_AS.get, ("aligned", "xlsx", "Parquet", "zip"))],
    ids=range(9),
)
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), noise), min_size=1, max_size=3), target=targets)
def test_any_damage_gives_a_table_or_a_clear_error(load, original, edits, target):
    content = original.encode() if isinstance(original, str) else original
    for where, length, text in edits:
        start = int(where * len(content))
        patch = text.encode() if isinstance(original, str) else text.encode().ljust(length)[:length]
        content = content[:start] + patch + content[start + length :]
    table_or_clear_error(load, content, target, ".dat")


@given(st.lists(st.lists(noise, min_size=3, max_size=3), min_size=1, max_size=8), st.sampled_from(",;"))
def test_any_cells_give_a_table_or_a_clear_error(load, rows, separator):
    text = pd.DataFrame(rows, columns=["a", "b", "outcome"]).to_csv(index=False, sep=separator, escapechar="\\")
    table_or_clear_error(load, text, "outcome", ".csv")


@given(st.lists(st.floats(-1e9, 1e9), min_size=6, max_size=6), st.sampled_from([(",", "."), (";", ","), ("\t", ",")]))
def test_numbers_survive_a_round_trip(load, numbers, marks):
    frame = pd.DataFrame({"x": [0.25, -7.5, *numbers], "outcome": ["a", "b"] * 4})
    assert_same(load(frame.to_csv(index=False, sep=marks[0], decimal=marks[1])), load_dataset(frame))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.text('a, ";\t\xa0\ufeff', max_size=7), min_size=1, max_size=3), st.sampled_from(",;\t"))
def test_the_quick_parser_agrees_with_the_strict_one_or_stands_aside(lines, delimiter):
    frame = read_plain_lines("\n".join(lines), delimiter, ["p", "q"], 1)
    if frame is not None:
        rows = list(
            csv.reader(
                "\n".join(lines).rstrip("\n").split("\n"), delimiter=delimiter, skipinitialspace=True, strict=True
            )
        )
        assert frame.to_numpy().tolist() == rows
        assert all(any(map(str.strip, row)) for row in rows)


@pytest.mark.parametrize("line", ['7,"b, ""c"""', "", "7, b", '7,"b\nc"'])
def test_a_long_file_keeps_its_line_numbers(line, tmp_path):
    rows = [f"{number},a" for number in range(5000)]
    (tmp_path / "long.csv").write_text("\n".join(["size,kind", *rows, line, "oops,a\n"]))
    with pytest.raises(ValueError, match=f"'oops' at line {5003 + line.count(chr(10))} "):
        Bandit([1, 2], tmp_path / "long.csv")


@pytest.mark.parametrize("line", [3, 4500], ids=["the strict parser", "the quick parser"])
def test_a_long_cell_is_read_wherever_it_stands(line, load):
    csv.field_size_limit(131_072)  # Python's own, which other libraries raise when they are imported.
    rows = [f"{number % 7},{'ab'[number % 2]},{'x' * 150_000 * (number == line)}" for number in range(5000)]
    assert len(load("\n".join(["size,outcome,note", *rows])).labels) == 5000
