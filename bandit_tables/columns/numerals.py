"""Numbers as people and spreadsheets write them."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

MARKS = ".,"
GLANCE = 1000  # So many cells show whether a text repeats itself.
# Before a number, other letters are more often a name's, as in "Room 12".
CURRENCY_CODES = "usd|eur|gbp|jpy|cny|inr|chf|cad|aud|nzd|sek|nok|dkk|pln|czk|brl|mxn|zar|krw|sgd|hkd|aed|idr"


def matches(text: pd.Series, pattern: str) -> np.ndarray:
    if len(text) > 100 * GLANCE and text.iloc[:: len(text) // GLANCE].nunique() < GLANCE / 5:
        codes, words = text.factorize()  # Levels and dates repeat, so each is matched once.
        return np.append(pd.Series(words).str.fullmatch(f"(?:{pattern})").to_numpy(bool), False)[codes]
    return text.str.fullmatch(f"(?:{pattern})").to_numpy(bool, na_value=False)


def _number_pattern(mark: str) -> str:
    grouping = "," if mark == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+)"
    return rf"[-+]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?%?|inf|infinity)"


class Numerals:
    """Lower-case columns of text, laid end to end: a call to pandas costs as much as a thousand cells.

    Each array has a row for each column.
    """

    def __init__(self, text: pd.Series, columns: int) -> None:
        self.columns = columns
        self.present = self._by_column(text.notna().to_numpy(bool))
        self.digits = self._plain(text)
        self.numeric = {mark: self._by_column(matches(self.digits, _number_pattern(mark))) for mark in MARKS}

    def marks(self, column: int) -> list[str]:
        """The decimal marks under which all of a column's cells are numbers."""
        present = self.present[column]
        return [mark for mark in MARKS if present.any() and np.array_equal(self.numeric[mark][column], present)]

    @cached_property
    def has_mark(self) -> dict[str, np.ndarray]:
        return {mark: self._contains(self.digits, mark) for mark in MARKS}

    def distinct(self, column: int, where: np.ndarray) -> int:
        return self.digits.iloc[column * len(where) + np.flatnonzero(where)].nunique()

    def values(self, mark: str) -> np.ndarray:
        """The cells as read with the decimal `mark`, or NaN."""
        digits = self.digits.where(self.numeric[mark].ravel())
        digits = digits.str.replace(MARKS.replace(mark, ""), "", regex=False).str.replace(mark, ".", regex=False)
        numbers = self._by_column(digits.str.rstrip("%").astype("double[pyarrow]").to_numpy(float, na_value=np.nan))
        return np.where(self._contains(digits, "%"), numbers / 100, numbers)

    def _plain(self, text: pd.Series) -> pd.Series:
        """Remove what is around a number: a column's currency or unit, spaces in thousands, brackets for a minus."""
        if not text.str.contains("[^-+.,0-9e]").any():
            return text
        if text.str.contains("[$€£¥]").any():
            text = self._without_symbols(text)
        firsts = text.iloc[self.present.argmax(axis=1) + self.present.shape[1] * np.arange(self.columns)].dropna()
        for unit in {found[1] for cell in firsts if (found := re.fullmatch(r"[-+\d.,]+([ \xa0][a-z°µ/]+)", cell))}:
            throughout = self._by_column(text.str.endswith(unit).to_numpy(bool, na_value=True)).all(axis=1)
            text = self._swap(text, throughout, text.str.removesuffix(unit))
        for code in {found[1] for cell in firsts if (found := re.match(rf"(({CURRENCY_CODES})[ \xa0]?)[-+(\d]", cell))}:
            throughout = self._by_column(text.str.startswith(code).to_numpy(bool, na_value=True)).all(axis=1)
            text = self._swap(text, throughout, text.str.removeprefix(code))
        if not text.str.contains("[ \xa0\u202f'’(−]").any():
            return text
        text = text.str.replace("[ \xa0\u202f'’](\\d{3}\\b|%$)", r"\1", regex=True)
        return text.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace("−", "-", regex=False)

    def _without_symbols(self, text: pd.Series) -> pd.Series:
        text = text.str.replace("^([$€£¥])[ \xa0]*[-–]$", r"\1 0", regex=True)  # As accounts write nothing.
        currencies = {symbol: self._contains(text, symbol).any(axis=1) for symbol in "$€£¥"}
        for symbol, in_column in currencies.items():
            alone = in_column & (sum(currencies.values()) == 1)
            if alone.any():
                text = self._swap(text, alone, text.str.replace(f"[ \xa0]?[{symbol}][ \xa0]?", "", regex=True))
        return text

    def _swap(self, text: pd.Series, columns: ArrayLike, changed: pd.Series) -> pd.Series:
        return changed.where(np.repeat(columns, self.present.shape[1]), text)

    def _contains(self, text: pd.Series, part: str) -> np.ndarray:
        return self._by_column(text.str.contains(part, regex=False).to_numpy(bool, na_value=False))

    def _by_column(self, cells: np.ndarray) -> np.ndarray:
        return cells.reshape(self.columns, -1)
