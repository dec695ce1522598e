"""Decide which columns are features, and give an account of it."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bandit_common.checks import brief, listing
from bandit_tables.columns import embeddings, lists, row_numbers
from bandit_tables.columns.cells import Column, describe_cell, distinct_words, interpret, sorted_levels
from bandit_tables.encoding.encoder import Worded
from bandit_tables.encoding.feature import MANY_LEVELS, POOLED, Coded, are_common, fingerprint, level_name
from bandit_tables.encoding.tags import Tags
from bandit_tables.encoding.text import Text, words_in
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Table

# With nothing before its "id", a name needs one of these, or "paid" and "humid" would be identifiers.
THINGS = (
    "u|gu|uu|user|customer|cust|client|account|member|person|patient|subject|student|employee|player|visitor|visit"
    "|session|request|event|order|transaction|record|row|item|product|movie|device|store|shop|campaign"
)
IDENTIFIER_NAME = re.compile(rf"(?i:(^|[\W_])({THINGS})?id$|^id[\W_])|[a-z](Id|ID)$")
ROWS_TO_JUDGE = 100  # In a smaller sample, any column may look like an identifier.
FEWEST_TEXTS = 10  # With fewer different cells, a column of phrases is a category.


@dataclass
class Selection:
    columns: list[Coded | Worded] = field(default_factory=list)
    constants: list[Coded] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    done: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # Names, by what was done.
    vectors: dict[str, int] = field(default_factory=dict)  # The length of each column that held lists of numbers.
    # The cells of each column that another sample might make a feature of. So no identifiers, and no free text.
    cells: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return [f"{action}: {listing(names)}." for action, names in self.done.items()]


def select(
    table: Table, taken: Collection[int], options: ReadingOptions, keep_all: bool = False, is_sample: bool = False
) -> Selection:
    """The features among the columns that are not `taken`.

    With `keep_all`, constant columns stay, as zeros. A sample of contexts was put together for the purpose, so it takes
    more to drop one of its columns as an identifier.
    """
    selection = Selection()
    options = table.for_cells(options)
    positions = _candidates(table, taken, options)
    if options.ignore:
        selection.done["Ignored as asked"] += options.ignore
    positions = _take_words(table, positions, options, selection)
    positions, frame = _spread(table.frame, positions, selection)
    columns = interpret(frame, table.maybe_decimal_comma, options.missing)
    is_trusted = options.features is not None
    corner = next((at for at, name in enumerate(table.names) if not row_numbers.NO_NAME.fullmatch(name)), 0)
    for position, column, (_, cells) in zip(positions, columns, frame.items(), strict=True):
        name = column.name or "(unnamed)"
        if column.kind == "dates":
            if is_trusted:
                raise ValueError(f"the feature {brief(name)} holds dates. Turn it into a number, such as an age")
            selection.done["Dropped dates"].append(name)
            continue
        coded = _coded(name, column, is_code=table.may_have_identifiers and bool(IDENTIFIER_NAME.search(name)))
        known = coded.known
        kept = len(selection.columns)
        is_constant = not len(known) or known.min() == known.max()
        if is_constant and not keep_all:
            if len(known) in (0, len(coded.values)):
                selection.done["Dropped as constant or empty"].append(name)
                if column.name in table.names:  # It is no part of an embedding.
                    selection.constants.append(coded)
            else:
                filling = coded.levels[0] if coded.levels else repr(float(known[0]))
                _keep(Coded(name, "presence", 1.0 - np.isnan(coded.values), filling=filling), selection)
        elif not (is_trusted or keep_all) and _is_time(coded, table):
            selection.done["Dropped as Unix times, unless named in features"].append(name)
        elif is_trusted or (is_sample and _is_meant(coded)):
            _keep(coded, selection)
        else:
            is_first_of_several = table.numbered and position == 0 and len(columns) > 1
            odds = _index_odds(column, in_corner=position < corner, is_nameless=is_first_of_several)
            _weigh(coded, odds if table.may_have_identifiers else 0.0, table.may_have_identifiers, selection)
        if not isinstance(cells.dtype, pd.CategoricalDtype) and _is_free_text(coded):
            _advise_text(name, is_trusted and table.may_have_identifiers, selection)
        if is_constant or len(selection.columns) > kept or _is_meant(coded):
            selection.cells[name] = column.values if column.kind == "numbers" and not column.is_scale_guessed else cells
    return selection


def _take_words(table: Table, positions: list[int], options: ReadingOptions, selection: Selection) -> list[int]:
    """Select the columns of text and of tags, and return the positions of the others."""
    of_text = table.find("text", options.text)
    names = table.names
    others = []
    for position in positions:
        name = names[position] or "(unnamed)"
        cells = table.frame.iloc[:, position]
        is_text = position in of_text
        separator = None if is_text or embeddings.usual_length(cells) else lists.separator_of(cells)
        if not (is_text or separator):
            others.append(position)
            continue
        different, places = distinct_words(cells)
        rule: Tags | Text
        if separator:
            rule = Tags.fitted(name, separator, different, np.bincount(places), options.missing)
            _note_tags(rule, selection)
        else:
            rule = Text.fitted(name, different, places)
            selection.done["Read as text"].append(
                f"{name} ({len(rule.labels)} components of {len(rule.words):,} words)"
            )
        if rule.labels:
            selection.columns.append(Worded(rule, rule.encode(different), places))
        selection.cells[name] = cells
    return others


def _note_tags(rule: Tags, selection: Selection) -> None:
    if not rule.levels:
        selection.done["Dropped for having only rare tags"].append(rule.name)
        return
    rare = f", and {len(rule.rare):,} rare ones left out" if rule.rare else ""
    selection.done["Encoded as tags"].append(f"{rule.name} ({len(rule.levels)} tags{rare})")


def _is_free_text(coded: Coded) -> bool:
    """Whether most cells differ, and are phrases."""
    if len(coded.levels) < max(FEWEST_TEXTS, len(coded.known) / 2):
        return False
    some = coded.levels[:: 1 + len(coded.levels) // 100]
    return sum(len(words_in(level)) > 1 and (" " in level or not level.isascii()) for level in some) > len(some) / 2


def _advise_text(name: str, was_asked_for: bool, selection: Selection) -> None:
    selection.done["To read its words, name in text (--text)"].append(name)
    if was_asked_for:
        selection.cautions.append(
            f"Column {brief(name)} looks like free text, and each cell has become a category of its own. "
            "To read its words, name it in text (--text)."
        )


def _spread(frame: pd.DataFrame, positions: list[int], selection: Selection) -> tuple[list[int], pd.DataFrame]:
    """The columns at `positions`, with one for each part of an embedding, and where each came from."""
    frame = frame.iloc[:, positions]
    lengths = [embeddings.usual_length(cells) for _, cells in frame.items()]
    if not any(lengths):
        return positions, frame
    parts = []
    for (name, cells), length in zip(frame.items(), lengths, strict=True):
        parts.append(embeddings.spread(cells, length) if length else cells)
        if length:
            selection.vectors[str(name)] = length
            selection.done["Spread lists of numbers over a feature each"].append(str(name))
    return np.repeat(positions, np.maximum(lengths, 1)).tolist(), pd.concat(parts, axis="columns")


def _is_time(coded: Coded, table: Table) -> bool:
    return table.may_have_identifiers and not coded.levels and row_numbers.are_unix_times(coded.name, coded.known)


def _is_meant(coded: Coded) -> bool:
    return len(coded.values) < ROWS_TO_JUDGE or (coded.kind == "numbers" and not row_numbers.is_index_name(coded.name))


def _candidates(table: Table, taken: Collection[int], options: ReadingOptions) -> list[int]:
    ignored = set(table.find("ignored", options.ignore))
    named = set(table.find("feature", options.features or ()))
    of_text = set(table.find("text", options.text))
    for first, second, both in (
        ([*taken, *ignored], of_text, "text"),
        (taken, ignored, "ignored"),
        (taken, named, "a feature"),
        (ignored, named, "a feature"),
    ):
        if clash := second.intersection(first):
            raise ValueError(f"column {brief(table.names[min(clash)])} has another role, so it cannot be {both} too")
    wanted = set(range(table.frame.shape[1])) if options.features is None else named | of_text
    return sorted(wanted - {*taken, *ignored})


def _coded(name: str, column: Column, is_code: bool) -> Coded:
    if column.kind == "numbers":
        values = column.values.to_numpy()
        if np.isinf(values).any():
            raise ValueError(f"{describe_cell(column.values, np.isinf(values), name)} is infinite. Correct or empty it")
        # The size of a code such as store_id means nothing, though the store may.
        if not is_code or (values % 1 > 0).any():
            return Coded(name, "numbers", values, mark=column.mark)
    codes, levels = sorted_levels(column.values)
    return Coded(name, "categories", np.where(codes < 0, np.nan, codes), levels)


def _index_odds(column: Column, in_corner: bool, is_nameless: bool) -> float:
    """The log-odds that a column is the index that pandas or R wrote, from its place, its name and its values."""
    numbers = column.values.to_numpy() if column.kind == "numbers" else None
    if in_corner:
        return 0.0 if numbers is not None and row_numbers.is_measured(numbers) else np.inf
    if numbers is None:
        return 0.0
    if row_numbers.is_index_name(column.name):
        return 3 * row_numbers.index_points(numbers) if len(column.name) > 1 else row_numbers.index_points(numbers)
    return row_numbers.index_points(numbers) if is_nameless else 0.0


def _weigh(coded: Coded, index_odds: float, may_count_rows: bool, selection: Selection) -> None:
    known = coded.known
    levels = len(coded.levels)
    if levels:
        is_identifier = levels == len(known) > 2 or levels > max(len(known) / 2, 10)
    else:
        is_rank = row_numbers.RANK_NAME.search(coded.name) and len(np.unique(np.sign(np.diff(known)))) > 1
        is_identifier = may_count_rows and not is_rank and row_numbers.counts_rows(known)
    if is_identifier or index_odds > row_numbers.LIKELY:
        selection.done["Dropped as an index, identifiers or free text, unless named in features"].append(coded.name)
        return
    if index_odds > row_numbers.POSSIBLE:
        selection.cautions.append(f"Column {brief(coded.name)} may be an index. If so, name it in ignore (--ignore).")
    if levels > MANY_LEVELS:
        is_common = _are_common(known.astype(int))
        if not is_common.any():
            selection.done["Dropped for having only rare categories, unless named in features"].append(coded.name)
            return
        if not is_common.all():
            selection.done["Pooled rare categories"].append(coded.name)
            coded = _pooled(coded, is_common)
    _keep(coded, selection)


def is_rare_identifier(name: str, codes: np.ndarray) -> bool:
    """Whether a column with these codes is an id that `select` would drop, after taking long over its many levels."""
    return bool(IDENTIFIER_NAME.search(name) and codes.max() >= MANY_LEVELS and not _are_common(codes).any())


def _are_common(codes: np.ndarray) -> np.ndarray:
    return are_common(np.bincount(codes), len(codes))


def _pooled(coded: Coded, is_common: np.ndarray) -> Coded:
    new_codes = np.append(np.where(is_common, is_common.cumsum() - 1, is_common.sum()), np.nan)
    levels = (*(level for level, stays in zip(coded.levels, is_common, strict=True) if stays), POOLED)
    rare = (fingerprint(level_name(level)) for level, stays in zip(coded.levels, is_common, strict=True) if not stays)
    values = new_codes[np.nan_to_num(coded.values, nan=-1).astype(int)]
    return replace(coded, values=values, levels=levels, rare=tuple(rare))


def _keep(coded: Coded, selection: Selection) -> None:
    selection.columns.append(coded)
    if coded.kind != "numbers":
        selection.done["Encoded as categories" if coded.levels else "Encoded as present or absent"].append(coded.name)
    if np.isnan(coded.values).any():
        selection.done["Filled missing values with the mean"].append(coded.name)
