"""Cells that list several words, such as ["Action", "War"] or "Action|War"."""

import ast
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import lru_cache

import pandas as pd

from bandit_tables.columns.cells import as_text
from bandit_tables.table import as_seen

# The first two are rare in names. The others are common in them, and so need more evidence.
SURE_SEPARATORS, OTHER_SEPARATORS = "|;", ",、\n"
SEPARATORS = SURE_SEPARATORS + OTHER_SEPARATORS
SAMPLE = 5000
MOST_WORDS = 5  # In a tag. A longer piece is a part of a sentence.
NEARLY_ALL = 0.9
FEWEST_JOINED = 3  # Different cells with a comma. One "Paris, Texas" among cities and states is a name.
MOVING_SHARE = 0.2  # Of the pieces. In names, each keeps its place: a state is never first.
QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
BETWEEN_QUOTED = re.compile(r"(np\.str_\(\)|None|null|nan|[\s,])*")
# As Python, NumPy, JSON and PostgreSQL write a list.
STARTS_QUOTED = r"""(np\.str_\()?['"].*"""
IN_SQUARE = rf"\[([^\]]*|{STARTS_QUOTED})\]"
IN_CURLY = rf"\{{([^:]*|(?!.*['\"]:){STARTS_QUOTED})\}}"  # But not a dict.
IN_ROUND = rf"\(({STARTS_QUOTED})?\)"
BRACKETED = re.compile(rf"{IN_SQUARE}|{IN_CURLY}|{IN_ROUND}|set\(\)", re.DOTALL)
MAY_BE_LIST = re.compile(rf"[{SEPARATORS}，；｜]|^[\[({{]")


_as_seen = lru_cache(maxsize=10_000)(as_seen)  # Tags recur.


def pieces(cell: str, separator: str, known: Collection[str] = ()) -> list[str]:
    """The different words that a cell lists. Another separator counts only if it gives pieces that are `known`."""
    cell = unicodedata.normalize("NFKC", cell).strip()
    if cell in known:
        return [cell]
    if BRACKETED.fullmatch(cell):
        return _tidied(_unbracketed(cell))
    if separator not in cell:
        for other in filter(cell.__contains__, SEPARATORS):
            words = _tidied(cell.split(other))
            enough = any if other in SURE_SEPARATORS else all
            if enough(word in known for word in words):
                return words
    return _tidied(cell.split(separator))


def separator_of(cells: pd.Series) -> str | None:
    """What joins the tags in this column, or None if it holds no tags. For real lists, that is "|"."""
    if cells.dtype.kind not in "OU":
        return None
    sample = as_text(cells.iloc[:: 1 + len(cells) // SAMPLE]).dropna().unique().tolist()
    if not any(map(MAY_BE_LIST.search, sample)):
        return None
    sample = [unicodedata.normalize("NFKC", cell) for cell in sample if cell]
    if _are_lists([cell for cell in sample if BRACKETED.fullmatch(cell)], len(sample)):
        return SEPARATORS[0]
    commonest_first = sorted(SEPARATORS, key=lambda mark: -sum(mark in cell for cell in sample))
    # A tag may have a comma in it, as in "Paris, Texas|Rome". So a sure separator is tried first.
    for separator in sorted(commonest_first, key=lambda mark: mark not in SURE_SEPARATORS):
        if _are_joined([_tidied(cell.split(separator)) for cell in sample], separator in SURE_SEPARATORS):
            return separator
    return None


def _are_lists(bracketed: list[str], cells: int) -> bool:
    """An age group such as [20, 30] is no list, and neither is a label such as [deleted]."""
    if len(bracketed) <= cells / 2 or any("{" in cell[1:] or cell.startswith("[[") for cell in bracketed):
        return False
    has_quotes = any(map(QUOTED.search, bracketed))
    lists = [_tidied(_unbracketed(cell)) for cell in bracketed]
    return has_quotes or len(set(map(len, lists))) > 1 or _are_joined(lists, is_sure=False)


def _are_joined(lists: list[list[str]], is_sure: bool) -> bool:
    """Whether these cells, which all differ, are made of short pieces that recur."""
    joined = [words for words in lists if len(words) > 1]
    if len(joined) < (1 if is_sure else FEWEST_JOINED):
        return False
    counts = Counter(word for words in lists for word in words)
    listed = [word for words in joined for word in words]
    if _share(listed, _is_short) < NEARLY_ALL or _share(listed, lambda word: counts[word] > 1) <= 0.5:
        return False
    if is_sure:
        return True
    if _share(listed, lambda word: any(map(str.isalpha, word))) < NEARLY_ALL:  # As in 1,200 or "May 5, 2020".
        return False
    moving = {words[0] for words in lists if words} & {word for words in joined for word in words[1:]}
    if _share(listed, moving.__contains__) >= MOVING_SHARE:
        return True
    # Pieces that keep their places are tags only if several combine freely, which a town and its county do not.
    return len(listed) >= 3 * len(joined) and len(joined) > len(counts)


def _share(words: list[str], test: Callable[[str], bool]) -> float:
    return sum(map(test, words)) / len(words)


def _is_short(word: str) -> bool:
    return word.count(" ") < MOST_WORDS and word.count("(") == word.count(")") and '":' not in word


def _unbracketed(cell: str) -> list[str]:
    inside = cell.removeprefix("set")[1:-1].strip()
    if BETWEEN_QUOTED.fullmatch(QUOTED.sub("", inside)):
        return list(map(_unquoted, QUOTED.findall(inside)))
    if "," in inside or any(map(str.isalpha, inside)):
        return [word.strip().strip('"') for word in re.findall(r'\s*"[^"]*"|[^,]+', inside)]
    return inside.split()  # NumPy puts only spaces between numbers.


def _unquoted(word: str) -> str:
    if "\\" in word:
        with suppress(ValueError, SyntaxError), warnings.catch_warnings(action="ignore"):
            # JSON writes a rare character as two halves.
            return ast.literal_eval(word).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return word[1:-1]


def _tidied(words: list[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, map(_as_seen, words))))
