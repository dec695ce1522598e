"""Interpret a column: as numbers, as categories or as dates."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bandit_common.checks import brief, listing
from bandit_tables.columns.numerals import MARKS, Numerals, matches
from bandit_tables.columns.spellings import DECIMAL, plain
from bandit_tables.table import TEXT, as_seen

MISSING = ["", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#na", "\\n", "nat"]
# Among numbers these mean "missing" too. Among words they may be real categories, such as a severity of "none".
MISSING_NUMBER = [*MISSING, "none", "nil", "missing", "unknown", "-", "--", "–", "—", ".", "..", "#div/0!", "#value!"]
DAY = r"\d{4}[-/.]\d{1,2}([-/.]\d{1,2})|\d{4}-\d\d|\d{1,2}[-/.]\d{1,2}[-/.](\d\d|\d{4})"
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
NAMED_DAY = rf"\d{{1,2}}[-. ]+{MONTH}[-, ]+\d{{2,4}}|{MONTH} \d{{1,2}},? \d{{4}}"
TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?"
DATE = rf"({DAY}|{NAMED_DAY})(,?[ t]{TIME})?|{TIME}"
DURATION = r"-?\d{1,5} days? \+?\d\d:\d\d:\d\d(\.\d+)?"  # As pandas writes one.
CODE = re.compile(r"(?!(YES|NO|TRUE|FALSE)$)[A-Z]{2,5}")
MOST_WORDS = 100  # Of a column whose spellings are merged.
BATCH_CELLS = 200_000
TYPED = "biufcMm"  # The kinds of dtype that hold no text.


@dataclass
class Column:
    name: str
    kind: Literal["numbers", "categories", "dates"]
    values: pd.Series  # Floats for numbers and text otherwise, with missing values as such.
    mark: str = ""  # The decimal mark with which numbers were read from text, unless the table showed none.
    is_scale_guessed: bool = False  # Whether they may be a thousand times too small.


def interpret(
    frame: pd.DataFrame,
    maybe_decimal_comma: bool = False,
    missing: tuple[str, ...] | None = None,
    keeps_scale: bool = False,
) -> list[Column]:
    """Interpret every column. Those that show which decimal mark the table uses settle it for the others.

    `keeps_scale` says that the numbers will not be standardised.
    """
    series = [_with_durations(values) for _, values in frame.items()]
    columns = {at: _typed(values, missing) for at, values in enumerate(series) if _is_typed(values)}
    texts = [at for at in range(len(series)) if at not in columns]
    size = max(BATCH_CELLS // max(len(frame), 1), 1)
    groups = [texts[start : start + size] for start in range(0, len(texts), size)]
    batches = [_Texts([series[at] for at in group], missing, keeps_scale) for group in groups]
    shown = {marks[0] for batch in batches for marks in batch.marks if len(marks) == 1}
    for group in groups:
        columns |= zip(group, batches.pop(0).columns(shown, maybe_decimal_comma), strict=True)
    return [columns[at] for at in range(len(series))]


def read_numbers(cells: pd.Series, mark: str, missing: tuple[str, ...] | None) -> np.ndarray:
    """Later cells of a column of numbers, whose decimal `mark` may be known. A cell that is no number is infinite."""
    texts = _Texts([cells], missing, keeps_scale=True)
    numerals = texts.numerals
    mark = mark or (texts.mark(0, set(), False) if texts.marks[0] else ".")
    numbers = np.where(numerals.numeric[mark], numerals.values(mark), numerals.values(MARKS.replace(mark, "")))[0]
    others = np.flatnonzero(numerals.present[0] & np.isnan(numbers))
    if len(others):
        codes, words = texts.lowered.iloc[others].factorize()
        numbers[others] = np.array(list(map(_flag_or_seconds, words)))[codes]
    return numbers


def _flag_or_seconds(word: str) -> float:
    if re.fullmatch(DURATION, word):
        return pd.Timedelta(word).total_seconds()
    return float(plain(word)) if plain(word) in ("0", "1") else np.inf


def _with_durations(values: pd.Series) -> pd.Series:
    is_duration = values.dtype == object and pd.api.types.infer_dtype(values) == "timedelta"
    return pd.to_timedelta(values) if is_duration else values


def _is_typed(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in TYPED or not len(values)


def _typed(values: pd.Series, missing: tuple[str, ...] | None) -> Column:
    name = str(values.name)
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError(f"column {brief(name)} holds complex numbers")
    if kind == "M":
        return Column(name, "dates", values)
    if kind == "m":
        return Column(name, "numbers", values.dt.total_seconds().astype(float))
    if kind in "iuf":
        numbers = pd.Series(values.to_numpy(float, na_value=np.nan), values.index)
        return Column(name, "numbers", numbers.mask(numbers.isin(missing_numbers(missing))) if missing else numbers)
    return Column(name, "categories", pd.Series(as_text(values), values.index))


class _Texts:
    """Some columns of text, interpreted together."""

    def __init__(self, series: list[pd.Series], missing: tuple[str, ...] | None, keeps_scale: bool) -> None:
        self.series = series
        self.rows = len(series[0])
        self.keeps_scale = keeps_scale
        self.text = pd.concat([pd.Series(as_text(values)) for values in series], ignore_index=True)
        self.lowered = self.text.str.lower()
        self.missing = missing_words(missing)
        self.guesses_missing = missing is None
        self.numerals = Numerals(self.lowered.mask(self.lowered.isin([*MISSING_NUMBER, *self.missing])), len(series))
        self.marks = [self.numerals.marks(at) for at in range(len(series))]

    def columns(self, shown: set[str], maybe_decimal_comma: bool) -> list[Column]:
        chosen = [self.mark(at, shown, maybe_decimal_comma) if marks else "" for at, marks in enumerate(self.marks)]
        numbers = {mark: self.numerals.values(mark) for mark in MARKS if mark in chosen}
        return [
            self._numbers(at, numbers[mark][at], mark, len(shown) == 1) if mark else self._words(at)
            for at, mark in enumerate(chosen)
        ]

    def _numbers(self, at: int, numbers: np.ndarray, mark: str, is_shown: bool) -> Column:
        values = self.series[at]
        is_settled = is_shown or len(self.marks[at]) == 1
        is_guessed = not is_settled and bool(self.numerals.has_mark[mark][at].any())
        mark = mark if is_settled or is_guessed else ""
        return Column(str(values.name), "numbers", pd.Series(numbers, values.index), mark, is_guessed)

    @cached_property
    def _dates(self) -> np.ndarray:
        return matches(self.lowered, DATE).reshape(-1, self.rows).sum(axis=1)

    @cached_property
    def _categories(self) -> pd.arrays.ArrowExtensionArray:
        return self.text.mask(self.lowered.isin(self.missing)).array

    def _words(self, at: int) -> Column:
        values = self.series[at]
        if self._dates[at] > self.numerals.present[at].sum() / 2:
            return Column(str(values.name), "dates", values)
        self._refuse_stray_text(at)
        own = slice(at * self.rows, (at + 1) * self.rows)
        cells = self._categories[own]
        if self.guesses_missing and has_na_among_codes(self.text.array[own]):
            cells = self.text[own].mask(self.lowered[own].isin(self.missing) & self.text[own].ne("NA")).array
        return Column(str(values.name), "categories", pd.Series(cells, values.index))

    def mark(self, at: int, shown: set[str], maybe_decimal_comma: bool) -> str:
        if len(self.marks[at]) == 1:
            return self.marks[at][0]
        if len(shown) == 1:
            return next(iter(shown))
        points, commas = (self.numerals.has_mark[mark][at] for mark in MARKS)
        doubtful = commas | (points & (maybe_decimal_comma or "," in shown))
        if not doubtful.any():
            return "."
        # If every cell has the same mark, the readings differ by a factor of 1,000, which standardising removes.
        for mark, has_mark in ((".", points), (",", commas)):
            if has_mark.sum() == self.numerals.present[at].sum() and not self.keeps_scale:
                return mark
        raise ValueError(
            f"{describe_cell(self.series[at], doubtful)} may have a decimal mark or a thousands separator. "
            "Save the numbers without thousands separators, and with a decimal point"
        )

    def _refuse_stray_text(self, at: int) -> None:
        """A typo or a unit among numbers must not turn the column into hundreds of categories."""
        present = self.numerals.present[at]
        points, commas = (self.numerals.numeric[mark][at] for mark in MARKS)
        is_number = max(points, commas, key=np.sum)
        stray = present & ~is_number
        if not (is_number.any() and stray.any()):
            return
        numbers = self.numerals.distinct(at, is_number)
        has_other_mark = np.array_equal(points | commas, present)
        few_words = is_number.sum() >= 0.8 * present.sum() or self.numerals.distinct(at, stray) <= 3
        if (few_words or has_other_mark) and (numbers > 10 or numbers > present.sum() / 2):
            cell = describe_cell(self.series[at], stray)
            raise ValueError(f"{cell} is not a number like the rest of the column. Correct or empty it")


def has_na_among_codes(text: pd.arrays.ArrowExtensionArray) -> bool:
    """Beside codes such as EU and APAC, NA is likely to be one: North America, or Namibia."""
    if not (text == "NA").any():
        return False
    others = [word for word in text.dropna().unique().tolist() if word.lower() not in MISSING]
    return bool(others) and sum(bool(CODE.fullmatch(word)) for word in others) > len(others) / 2


def as_text(values: pd.Series) -> pd.arrays.ArrowExtensionArray:
    if values.dtype == TEXT:
        text = pa.array(values.array)
    elif isinstance(values.dtype, pd.StringDtype):
        text = pa.array(values.array).cast(pa.string())
    else:
        text = pa.array(list(map(str, values.to_numpy(object))), pa.string(), mask=np.asarray(pd.isna(values.array)))
    return pd.arrays.ArrowExtensionArray(pc.utf8_trim(pc.utf8_trim_whitespace(text), "\u200b\ufeff"))


def distinct_words(values: pd.Series) -> tuple[list[str], np.ndarray]:
    """The different cells as text, and each row's place among them. A missing cell is empty."""
    places, cells = as_text(values).fillna("").factorize()
    return pa.array(cells).to_pylist(), places


def sorted_levels(values: pd.Series) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes (−1 if missing) and level names, in an order that depends on neither the rows' order nor the format."""
    if values.dtype.kind == "f":
        codes, numbers = pd.factorize(values, sort=True)
        return codes, tuple(f"{number:.15g}" for number in numbers)
    codes, spellings = as_text(values).factorize()
    visible = [as_seen(spelling) for spelling in spellings.tolist()]
    names = sorted(set(visible))
    if all(name.removeprefix("-").isdecimal() and len(name) < 19 for name in names):
        names.sort(key=int)
    rank = {name: code for code, name in enumerate(names)}
    return np.array([*map(rank.get, visible), -1])[codes], tuple(names)


def look_alikes(names: tuple[str, ...]) -> list[str]:
    """Names that differ only in case or a full stop: a slip, as in "Yes" and "yes", or not, as in "Aa" and "AA"."""
    keys = [name.casefold().rstrip(".") for name in names]
    counts = Counter(keys)
    return [name for name, key in zip(names, keys, strict=True) if counts[key] > 1 and len(key) > 1]


def in_one_case(cells: pd.Series, named: Collection[str] = ()) -> tuple[pd.Series, str]:
    """Words such as "Control" and "control" in one spelling, and a note if any has changed.

    That spelling is the one that the user has `named`, or else the commonest. Two that are both named stay apart. So do
    codes, in which case may matter: those with under three letters, or with mixed case, or among very many.
    """
    if cells.dtype.kind in TYPED:
        return cells, ""
    text = pd.Series(as_text(cells), cells.index, name=cells.name)
    counts = text.value_counts()
    groups = defaultdict(list)
    for word in sorted(counts.index[: MOST_WORDS + 1], key=lambda word: (word not in named, -counts[word], word)):
        if sum(map(str.isalpha, word)) >= 3 and word in (word.lower(), word.upper(), word.capitalize(), word.title()):
            groups[word.lower()].append(word)
    usual = {word: words[0] for words in groups.values() for word in words[1:] if word not in named}
    if not usual or len(counts) > MOST_WORDS:
        return cells, ""
    return text.replace(usual), f"Took {listing(f'{brief(word)} for {brief(usual[word])}' for word in usual)}."


@cache
def missing_words(chosen: tuple[str, ...] | None) -> frozenset[str]:
    """The spellings of a missing value, in lower case."""
    return frozenset(MISSING if chosen is None else ["", *(spelling.strip().lower() for spelling in chosen)])


@cache
def missing_numbers(chosen: tuple[str, ...] | None) -> tuple[float, ...]:
    """Those of the user's spellings that are numbers, such as −999."""
    return tuple(float(word) for word in missing_words(chosen) if DECIMAL.fullmatch(word))


def describe_cell(values: pd.Series, where: np.ndarray, name: str | None = None) -> str:
    """The first cell that `where` marks."""
    at = int(where.argmax())
    cell = str(values.iloc[at]).strip()
    column = str(values.name) if name is None else name
    return f"{brief(cell)} at {values.index.name} {values.index[at]} of column {brief(column)}"
