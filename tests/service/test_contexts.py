"""A cell means the same in the sample, a dict and a frame, however it is typed."""

import functools
from collections import namedtuple
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandit_agents import Bandit, DataWarning, Service, load, read_log

pl = pytest.importorskip("polars")
ARMS = ["a", "b", "c"]


def reads(sample, cell, **options):
    """The encoding of one cell, which a dict, a Series and a frame must agree on."""
    bandit = Bandit(ARMS, pd.DataFrame({"x": sample}), **options)
    one = bandit.encoding.one
    found = [one({"x": cell}), one(pd.Series({"x": cell})), bandit.encode({"x": [cell]}), bandit.encode([{"x": cell}])]
    found.append(bandit.encode(pd.DataFrame({"x": pd.Series([cell, sample[0]], dtype=object)}))[:1])
    np.testing.assert_allclose(found, [found[0]] * 5)
    return found[0][0].tolist()


HOURS = [timedelta(hours=1), timedelta(hours=2), timedelta(hours=6)]


@pytest.mark.parametrize(
    ("sample", "cell", "same_as"),
    [
        *(([True, None, True], cell, None) for cell in (False, np.False_, 0, 0.0, "false", "No", "", pd.NA)),
        *(([True, None, True], cell, True) for cell in (1, "yes", "Y", "TRUE")),
        (["yes", None], False, None),
        ([1, None], 0, None),
        (["gold", None], False, None),
        ([False, None], True, None),
        ([False, None], 0, False),
        *((["003", "A17", "B20"], cell, "003") for cell in (3, 3.0, "3", np.int8(3), Decimal("3.00"), " 003 ")),
        (["003", "03", "A17", "B20"], 3, None),
        (["1.50", "big", "small"], 1.5, "1.50"),
        (["1.1", "beta", "old"], "1.10", None),
        (["yes", "no"], False, "no"),
        ([True, False], "no", False),
        ([0, 1, 1], "True", 1),
        (["30,000", "1,200,000"], "30,000", 30_000),
        (["30,000", "1,200,000"], "$30,000", 30_000),
        (["1,5", "2.000,25"], "1.234", 1234),
        (["1,5", "2.000,25"], 1.234, "1,234"),
        ([1.0, 2.5], "1.234", 1.234),
        ([1.0, 2.5], "1,5", 1.5),
        ([1.0, 2.5], Decimal("1.5"), 1.5),
        *((HOURS, cell, 7200) for cell in (HOURS[1], pd.Timedelta("2h"), np.timedelta64(2, "h"), "0 days 02:00:00")),
        (pd.Series([*HOURS, None], dtype=object), pd.NaT, None),
    ],
)
def test_a_cell_is_read_as_the_sample_was(sample, cell, same_as):
    assert reads(sample, cell) == pytest.approx(reads(sample, same_as))


def test_those_readings_tell_cells_apart():
    assert reads([True, None], True) != reads([True, None], None)
    assert reads([False, None], False) != reads([False, None], None)
    assert reads(["003", "A17", "B20"], 3) == pytest.approx([2 / 3, -1 / 3, -1 / 3, 1])
    assert reads(["30,000", "1,200,000"], "30,000") == pytest.approx([-1, 1])
    assert reads(HOURS[:2], HOURS[1]) == pytest.approx([1, 1])
    with pytest.raises(ValueError, match="decimal mark or a thousands separator"):
        reads([1.0, 2.5], "1,234")


def test_a_dict_may_leave_out_a_flag_as_the_sample_did():
    bandit = Bandit(ARMS, [{"age": 20, "vip": True}, {"age": 30}])
    assert bandit.encode({"age": 30}).tolist() == [[pytest.approx(1), -1, 1]]
    assert bandit.choose({"age": 30}).arm in ARMS


def test_the_reading_options_of_tables(tmp_path):
    assert reads(["NA", "EU", "APAC"], "NA", missing="") == pytest.approx([-1 / 3, -1 / 3, 2 / 3, 1])
    assert reads(["NA", "EU", "APAC"], pd.NA, missing="") == [0, 0, 0, 1]
    for cell in (-999, -999.0, "-999"):
        assert reads([1.0, 3.0, -999], cell, missing=[-999]) == [0, 1]
    assert reads([1.0, 3.0, -999], 3, missing=[-999]) == pytest.approx([1, 1])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for sheet in "pq":
            pd.DataFrame({sheet: [1, 5, 2], "late": [0, 1, 1]}).to_excel(book, sheet_name=sheet, index=False)
    assert Bandit(ARMS, tmp_path / "book.xlsx", sheet="q", header=True, ignore="late").features == ["q"]


def test_a_column_that_is_mostly_unseen_warns_once_even_after_a_good_past():
    bandit = Bandit(ARMS, {"city": ["Oslo", "Lima", "Pune"]})
    bandit.encode({"city": ["Oslo", "Rome", "Lima"] * 2000})
    with pytest.warns(DataWarning, match="most values of column 'city', such as 'OSLO'") as caught:
        [bandit.choose({"city": "OSLO"}) for _ in range(50)]
    assert len(caught) == 1


@pytest.mark.parametrize("cell", [list, np.array, tuple, lambda row: str(row.tolist())])
def test_a_column_of_vectors_is_that_many_features(cell, tmp_path):
    vectors = np.random.default_rng(0).normal(size=(150, 4))
    frame = pd.DataFrame({"taste": list(map(cell, vectors)), "age": np.arange(150) % 40})
    Bandit(ARMS, frame).save(tmp_path / "bandit")
    bandit, flat = load(tmp_path / "bandit"), pd.DataFrame(vectors).assign(age=frame["age"])
    expected = Bandit(ARMS, flat).encode(flat)
    assert (bandit.features, list(bandit.weights())[3:5]) == (["taste", "age"], ["taste[3]", "age"])
    for rows in (frame, frame.to_dict("list"), frame.to_dict("records"), {"taste": vectors, "age": frame["age"]}):
        assert bandit.encode(rows) == pytest.approx(expected)
    assert bandit.encode(frame.iloc[3].to_dict()) == pytest.approx(expected[3:4])
    assert bandit.encode({"taste": None, "age": None}).tolist() == [[0] * 5 + [1]]
    for call in (bandit.choose, bandit.encode):
        with pytest.raises(ValueError, match="column 'taste' is not a list of 4 numbers"):
            call({"taste": [1, 2], "age": 3})


def test_a_list_that_is_not_used_makes_no_rows():
    bandit = Bandit(ARMS, {"x": [0.0, 2.0]})
    assert len(bandit.predict({"x": 1.0, "tags": ["p", "q", "r"]})) == 1
    assert len(bandit.predict({"x": [1.0, 2.0], "tags": ["p", "q", "r"]})) == 2
    assert len(Bandit(ARMS).predict({"x": None})) == 1


def test_identifiers_and_unix_times_are_dropped_with_a_note():
    rng = np.random.default_rng(0)
    times = 1_700_000_000 + rng.integers(60, size=500).cumsum()
    frame = pd.DataFrame(
        {"userid": rng.integers(10**5, size=500), "seen": times, "paid": rng.integers(10**5, size=500)}
    )
    frame = frame.assign(ms=1000 * times[::-1], created_at=rng.permutation(times), worth=rng.permutation(times))
    log = read_log(frame.assign(arm=[0, 1] * 250, reward=1), action="arm", reward="reward")
    for found in (Bandit(ARMS, frame), log):
        assert found.features == ["paid", "worth"]
        assert "unless named in features: userid." in found.summary
        assert "Unix times, unless named in features: seen, ms, created_at." in found.summary
    assert Bandit(ARMS, frame, features=["seen"]).features == ["seen"]


@pytest.mark.slow
def test_two_wild_numbers_at_most_double_the_regret():
    def regret(seed, wild):
        rng = np.random.default_rng(seed)
        bandit, lost = Bandit([1, -1], {"x": rng.normal(size=500)}, seed=seed), 0.0
        for t, (x, noise) in enumerate(rng.normal(size=(3000, 2)).tolist()):
            context = {"x": -999 if t in wild else x}
            bandit.learn(context, arm := bandit.choose(context).arm, arm * x / 2 + noise)
            lost += (abs(x) - arm * x) / 2
        return lost

    with pytest.warns(DataWarning, match="'-999' in column 'x' is far outside") as caught:
        spoilt = sum(regret(seed, (100, 200)) for seed in range(4))
    assert len(caught) == 4
    assert spoilt <= 2 * sum(regret(seed, ()) for seed in range(4))


def test_a_bandit_of_format_1_holds_them_too():
    stored = load(Path(__file__).parents[1] / "fixtures" / "bandit-1" / "plain.npz")
    with pytest.warns(DataWarning, match="not between -180 and 180"):
        far, held = stored.encode({"age": [1e300, 180], "city": "Oslo"})
    assert far == pytest.approx(held)


Visitor = namedtuple("Visitor", "age city vip wait taste")
CONTAINERS = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "Polars": pl.from_pandas,
    "records": lambda frame: frame.to_dict("records"),
    "columns": lambda frame: frame.to_dict("list"),
    "tuples": lambda frame: [Visitor(**row) for row in frame.to_dict("records")],
}


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.permutations(ARMS), st.permutations(Visitor._fields), st.data())
def test_no_order_and_no_container_changes_a_prediction(seed, arms, columns, data):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.choice([20, 35.5, 70, np.nan], 40), "city": rng.choice(["003", "Oslo", "x"], 40)})
    frame = frame.assign(vip=rng.choice([True, None], 40), wait=pd.to_timedelta(rng.integers(99, size=40), "s"))
    frame["taste"] = rng.normal(size=(40, 2)).tolist()
    played, rewards = rng.choice(ARMS, 40), rng.normal(size=40)
    sample, taught, asked = (CONTAINERS[data.draw(st.sampled_from(list(CONTAINERS)))] for _ in range(3))
    plain, other = Bandit(ARMS, frame), Bandit(arms, sample(frame[columns]))
    plain.learn_many(frame, played, rewards)
    other.learn_many(taught(frame[columns[::-1]][:30]), pl.Series(played[:30]), pl.Series(rewards[:30]))
    for at in range(30, 40):
        row = (frame.iloc[at], frame.iloc[at].to_dict(), pl.from_pandas(frame)[at])[at % 3]
        other.learn(row, played[at], rewards[at])
    for call in ("predict", "probabilities"):
        pd.testing.assert_frame_equal(getattr(other, call)(asked(frame))[ARMS], getattr(plain, call)(frame))


def test_a_value_that_python_cannot_print_or_compare_is_refused_as_usual(tmp_path):
    nested = functools.reduce(lambda inner, _: (inner,), range(2000), 1)
    sample = {"age": [1, 2, 3] * 2, "city": ["x", "y", "z"] * 2, "tags": ["p|q", "q|r", "p|r"] * 2}
    bandit = Bandit(["a", "b"], sample)
    service = Service(tmp_path / "decisions.db", bandit)
    row = {name: cells[0] for name, cells in sample.items()}
    for context in (row | {name: bad} for name in sample for bad in (nested, {"a": nested}, Decimal("sNaN"))):
        for call in (service.decide, bandit.choose, lambda one: bandit.learn_many([one], ["a"], [1])):
            with pytest.raises(ValueError, match=r"nested too deeply|signalling NaN"):
                call(context)
    for arguments in ({"allowed": [nested]}, {"id": nested}):
        with pytest.raises(ValueError, match="nested too deeply"):
            service.decide(row, **arguments)


def test_a_saved_auto_is_as_large_as_the_manual_says(tmp_path):
    arms, features, rows = 4, 40, 300
    sample = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, features - 1))).add_prefix("x")
    bandit = Bandit(range(arms), sample, "Auto", seed=0)
    bandit.learn_many(sample, sample.index % arms, sample["x0"])
    bandit.save(tmp_path / "bandit")
    panel = 120 * arms * features**2
    assert panel < (tmp_path / "bandit").stat().st_size < panel + 12 * rows * features + 3e6
