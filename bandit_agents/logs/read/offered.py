"""The columns of a table that say which arms were on offer."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bandit_common.checks import brief
from bandit_tables.arms import Arms
from bandit_tables.columns.cells import describe_cell
from bandit_tables.columns.lists import QUOTED
from bandit_tables.columns.spellings import spelt
from bandit_tables.offers import flags_in


class Offered:
    """`allowed` is a column of lists of arms; columns of flags, named for arms; or a dict from arms to those."""

    def __init__(self, allowed: Any) -> None:
        if isinstance(allowed, Mapping):
            self.labels = list(allowed)
            self.columns = list(allowed.values())
        elif pd.api.types.is_list_like(allowed):
            self.labels = self.columns = list(allowed)
        else:
            self.labels = []
            self.columns = [] if allowed is None else [allowed]
        self.codes = np.empty(0, int)
        self.lists = list[list[str]]()

    def read(self, frame: pd.DataFrame, played: set[str]) -> list[str]:
        """Take in the `columns`, and return the names in them. An arm may have been on offer and never played."""
        self.frame = frame
        if self.labels or not self.columns:
            return list(map(spelt, self.labels))
        cells = frame.iloc[:, 0]
        self.codes, distinct = pd.factorize(cells.map(_hashable) if cells.dtype.kind == "O" else cells)
        self.lists = [_names_in(cell, played) for cell in distinct]
        return [name for names in self.lists for name in names]

    def masks(self, arms: Arms, actions: np.ndarray) -> np.ndarray | None:
        """An empty cell offers every arm, and an arm with no column of flags is always on offer."""
        if not self.columns:
            return None
        masks = np.ones((len(actions), len(arms)), bool)
        for label, (name, cells) in zip(self.labels, self.frame.items(), strict=False):
            masks[:, arms.place(label)] = flags_in(cells, f"column {brief(str(name))}")
        if not self.labels:
            kinds = np.zeros((len(self.lists) + 1, len(arms)), bool)
            for kind, names in zip(kinds, [*self.lists, []], strict=True):
                kind[arms.places(names) if names else slice(None)] = True
            masks = kinds[self.codes]
        wrong = ~masks[np.arange(len(actions)), actions]
        if wrong.any():
            arm = arms.names[actions[wrong.argmax()]]
            at = [arms.place(label) for label in self.labels].index(arms.place(arm)) if self.labels else 0
            where = describe_cell(self.frame.iloc[:, at], wrong)
            raise ValueError(f"the arm {brief(arm)} was played, but was not on offer: {where}")
        return masks


def _hashable(cell: Any) -> object:
    if isinstance(cell, Mapping):
        raise ValueError("a cell of allowed must list the arms. For flags, give each arm a column")
    return tuple(cell) if pd.api.types.is_list_like(cell) else cell


def _names_in(cell: object, played: set[str]) -> list[str]:
    """From a list, the text of one, or names apart by bars, semicolons, commas or spaces."""
    if isinstance(cell, tuple):
        return list(map(spelt, cell))
    text = spelt(cell)
    if text in played or not text:
        return [text] if text else []
    if text[0] + text[-1] in ("[]", "()", "{}"):
        text = text[1:-1]
        if quoted := QUOTED.findall(text):
            with suppress(ValueError, SyntaxError):
                rest = re.sub(rf"{QUOTED.pattern}|np\.str_|[(),]", " ", text)
                return [*(spelt(ast.literal_eval(name)) for name in quoted), *rest.split()]
    marks = [mark for mark in "|;, " if mark in text]
    # The logged arm is among them, which shows the right mark where names hold commas or spaces.
    mark = max(marks, key=lambda mark: sum(spelt(part) in played for part in text.split(mark)), default="|")
    return [name for name in map(spelt, text.split(mark)) if name]
