"""Interpret a column: as numbers, as categories or as dates."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bandit_common.checks import brief
from bandit_envs.data.table import TEXT

MISSING = ["", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#na", "\\n", "nat"]
# Among numbers these mean "missing" too. Among words they may be real categories, such as a severity of "none".
MISSING_NUMBER = [*MISSING, "none", "nil", "missing", "unknown", "-", "--", "–", "—", ".", "..", "#div/0!", "#value!"]
DAY = r"\d{4}[-/.]\d{1,2}([-/.]\d{1,2})|\d{4}-\d\d|\d{1,2}[-/.]\d{1,2}[-/.](\d\d|\d{4})"
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
NAMED_DAY = rf"\d{{1,2}}[-. ]+{MONTH}[-, ]+\d{{2,4}}|{MONTH} \d{{1,2}},? \d{{4}}"
TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?"
DATE = rf"({DAY}|{NAMED_DAY})(,?[ t]{TIME})?|{TIME}"


@dataclass
class Column:
    name: str
    kind: Literal["numbers", "categories", "dates"]
    values: pd.Series  # Floats for numbers and text otherwise, with missing values as such.


def interpret(frame: pd.DataFrame, maybe_decimal_comma: bool) -> list[Column]:
    """Interpret every column. Those that show which decimal mark the table uses settle it for the others."""
    readings = [_Reading(str(name), values) for name, values in frame.items()]
    shown = {reading.marks[0] for reading in readings if len(reading.marks) == 1}
    return [reading.column(shown, maybe_decimal_comma) for reading in readings]


def _matches(text: pd.Series, pattern: str) -> pd.Series:
    return text.str.fullmatch(f"(?:{pattern})").fillna(False).astype(bool)


def _number_pattern(mark: str) -> str:
    grouping = "," if mark == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
    return rf"[-+]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?%?|inf|infinity)"


def _plain(text: pd.Series) -> pd.Series:
    """Remove what spreadsheets put around a number: a currency or unit, spaces in thousands, brackets for a minus."""
    if not text.str.contains("[^-+.,0-9e]").any():
        return text
    currencies = [symbol for symbol in "$€£¥" if text.str.contains(symbol, regex=False).any()]
    if len(currencies) == 1:
        text = text.str.replace(f"[ \xa0]?[{currencies[0]}][ \xa0]?", "", regex=True)
    unit = re.fullmatch(r"[-+\d.,]+([ \xa0][a-z°µ/]+)", text.dropna().iloc[0])
    if unit and text.str.endswith(unit[1]).all():
        text = text.str.removesuffix(unit[1])
    text = text.str.replace("[ \xa0\u202f'’](\\d{3}\\b|%$)", r"\1", regex=True)
    return text.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace("−", "-", regex=False)


class _Reading:
    """One column, with the decimal marks under which all its cells are numbers."""

    def __init__(self, name: str, values: pd.Series) -> None:
        self.name, self.values = name, values
        self.marks: list[str] = []
        dtype = values.dtype
        self.is_text = not (isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "biufMm")
        if dtype.kind == "c":
            raise ValueError(f"column {brief(name)} holds complex numbers")
        if not self.is_text:
            return
        self.values = as_text(values)
        self.lowered = self.values.str.lower()
        self.digits = _plain(self.lowered.mask(self.lowered.isin(MISSING_NUMBER)))
        self.present = self.digits.notna().astype(bool)
        self.numeric = {mark: _matches(self.digits, _number_pattern(mark)) for mark in ".,"}
        if self.present.any():
            self.marks = [mark for mark, is_number in self.numeric.items() if is_number.sum() == self.present.sum()]

    def column(self, shown: set[str], maybe_decimal_comma: bool) -> Column:
        values, kind = self.values, self.values.dtype.kind
        if self.marks:
            return Column(self.name, "numbers", self._numbers(self._mark(shown, maybe_decimal_comma)))
        if self.is_text:
            if _matches(self.lowered, DATE).sum() > self.present.sum() / 2:
                return Column(self.name, "dates", values)
            self._refuse_stray_text()
            return Column(self.name, "categories", values.mask(self.lowered.isin(MISSING)))
        if kind == "M":
            return Column(self.name, "dates", values)
        if kind == "m":
            return Column(self.name, "numbers", values.dt.total_seconds().astype(float))
        if kind in "iuf":
            return Column(self.name, "numbers", pd.Series(values.to_numpy(float, na_value=np.nan), values.index))
        return Column(self.name, "categories", as_text(values))

    def _mark(self, shown: set[str], maybe_decimal_comma: bool) -> str:
        if len(self.marks) == 1:
            return self.marks[0]
        if len(shown) == 1:
            return next(iter(shown))
        points, commas = (_matches(self.digits, f".*[{mark}].*") for mark in ".,")
        doubtful = commas | (points & (maybe_decimal_comma or "," in shown))
        if not doubtful.any():
            return "."
        # If every cell has the same mark, the readings differ by a factor of 1,000, which standardising removes.
        for mark, has_mark in ((".", points), (",", commas)):
            if has_mark.sum() == self.present.sum():
                return mark
        raise ValueError(
            f"{self._cell(doubtful)} may have a decimal mark or a thousands separator. "
            "Save the numbers without thousands separators, and with a decimal point"
        )

    def _numbers(self, mark: str) -> pd.Series:
        digits = self.digits.str.replace("," if mark == "." else ".", "", regex=False)
        digits = digits.str.replace(mark, ".", regex=False)
        numbers = digits.str.rstrip("%").astype("double[pyarrow]").to_numpy(float, na_value=np.nan)
        return pd.Series(np.where(_matches(digits, ".*%"), numbers / 100, numbers), digits.index)

    def _refuse_stray_text(self) -> None:
        """A typo or a unit among numbers must not turn the column into hundreds of categories."""
        is_number = max(self.numeric.values(), key=lambda matched: matched.sum())
        stray = self.present & ~is_number
        numbers = self.digits[is_number].nunique()
        has_other_mark = (self.numeric["."] | self.numeric[","]).equals(self.present)
        few_words = is_number.sum() >= 0.8 * self.present.sum() or self.digits[stray].nunique() <= 3
        if stray.any() and (few_words or has_other_mark) and (numbers > 10 or numbers > self.present.sum() / 2):
            raise ValueError(f"{self._cell(stray)} is not a number like the rest of the column. Correct or empty it")

    def _cell(self, where: pd.Series) -> str:
        position = int(where.to_numpy().argmax())
        return describe_cell(self.name, self.values, position)


def as_text(values: pd.Series) -> pd.Series:
    if values.dtype != TEXT:
        values = values.astype(object).map(str, na_action="ignore").astype(object).where(values.notna(), None)
    return values.astype(TEXT).str.strip().str.strip("\u200b\ufeff")


def describe_cell(name: str, values: pd.Series, position: int) -> str:
    return (
        f"{brief(str(values.iloc[position]))} at {values.index.name} {values.index[position]} of column {brief(name)}"
    )
