"""From a table to standardised features, with an account of what was done."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bandit_common.checks import brief, listing
from bandit_envs.data import limits
from bandit_envs.data.cells import Column, describe_cell, interpret
from bandit_envs.data.dataset import Dataset
from bandit_envs.data.labels import encode_labels, find_target, look_alikes, sorted_levels
from bandit_envs.data.table import Table

IDENTIFIER_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid)$|^id[\W_])|[a-z](Id|ID)$")


@dataclass
class Feature:
    """A column as numbers, or as codes of the categories `names`. NaN marks a missing value."""

    name: str
    values: np.ndarray
    names: tuple[str, ...] = ()

    @property
    def levels(self) -> int:
        return len(self.names)

    @property
    def width(self) -> int:
        return self.levels if self.levels > 2 else 1

    def encoded(self) -> Iterator[np.ndarray]:
        """Centred columns, in which a missing value is 0: the mean."""
        if self.width == 1:
            yield _standardised(self.values)
            return
        # Indicators keep their scale. Standardised, a rare level would be a huge value that agents chase.
        missing = np.isnan(self.values)
        for level in range(self.levels):
            is_level = self.values == level
            yield np.where(missing, 0.0, is_level - is_level[~missing].mean())


def encode(name: str, table: Table, target: object, keep_all: bool = False) -> Dataset:
    """With `keep_all`, constant columns stay, as zeros."""
    frame, notes = table.frame, list(table.notes)
    limits.check_shape(*frame.shape)
    if frame.shape[1] < 2 or not len(frame):
        raise ValueError(f"it needs rows, a target and a feature, but has shape {frame.shape}")
    position = find_target(frame, target)
    (label_column,) = interpret(frame.iloc[:, [position]], table.maybe_decimal_comma)
    labelled = label_column.values.notna().to_numpy(bool)
    if not labelled.all():
        notes.append(f"Dropped {(~labelled).sum():,} of the rows for having no label.")
        frame, label_column.values = frame[labelled], label_column.values[labelled]
    labels, classes = encode_labels(label_column)

    others = frame.iloc[:, [index for index in range(frame.shape[1]) if index != position]]
    features = _select(interpret(others, table.maybe_decimal_comma), table.may_have_identifiers, keep_all, notes)
    matrix = _matrix(features, len(labels))
    copies = [feature.name for feature in features if _copies_label(feature.values, labels, len(classes))]
    cautions = (
        [f"Features copy the label, so results will look too good: {listing(copies, most=10)}."] if copies else []
    )
    for column, levels in [(label_column.name, classes), *((feature.name, feature.names) for feature in features)]:
        if alike := look_alikes(levels):
            cautions.append(f"In {brief(column)}, {listing(map(brief, alike))} look alike but are kept apart.")
    headline = (
        f"{name}: {len(labels):,} rows, {matrix.shape[1]:,} features, "
        f"{len(classes):,} classes in {brief(label_column.name)} ({listing(classes)})."
    )
    summary = " ".join([headline, *notes, *cautions])
    return Dataset(name, matrix, labels.astype(np.int64), classes, summary, " ".join(cautions))


def _select(columns: list[Column], may_have_identifiers: bool, keep_all: bool, notes: list[str]) -> list[Feature]:
    features = []
    done: defaultdict[str, list[str]] = defaultdict(list)
    for column in columns:
        name = column.name or "(unnamed)"
        if column.kind == "dates":
            done["Dropped dates"].append(name)
            continue
        feature = _feature(name, column, named_as_id=may_have_identifiers and bool(IDENTIFIER_NAME.search(name)))
        known = feature.values[~np.isnan(feature.values)]
        if not keep_all and (not len(known) or known.min() == known.max()):
            done["Dropped as constant or empty"].append(name)
        elif _is_identifier(feature, known) and (feature.levels or may_have_identifiers):
            done["Dropped as identifiers or free text"].append(name)
        else:
            features.append(feature)
            if feature.levels:
                done["Encoded as categories"].append(name)
            if len(known) < len(feature.values):
                done["Filled missing values with the mean"].append(name)
    account = [f"{action}: {listing(names)}." for action, names in done.items()]
    if not features:
        raise ValueError(f"no feature is left. {' '.join(account)}")
    notes += account
    return features


def _feature(name: str, column: Column, named_as_id: bool) -> Feature:
    if column.kind == "numbers":
        values = column.values.to_numpy()
        if np.isinf(values).any():
            cell = describe_cell(name, column.values, int(np.isinf(values).argmax()))
            raise ValueError(f"{cell} is infinite. Correct or empty it")
        # The size of a code such as store_id means nothing, though the store may.
        if not named_as_id or (values % 1 > 0).any():
            return Feature(name, values)
    codes, levels = sorted_levels(column.values)
    return Feature(name, np.where(codes < 0, np.nan, codes), levels)


def _is_identifier(feature: Feature, known: np.ndarray) -> bool:
    if feature.levels:
        return feature.levels == len(known) > 2 or feature.levels > max(len(known) / 2, 10)
    counts_rows = len(known) >= 5 and not (known % 1).any() and known.max() - 1.25 * len(known) < known.min()
    return counts_rows and len(np.unique(known)) == len(known)


def _matrix(features: list[Feature], rows: int) -> np.ndarray:
    width = sum(feature.width for feature in features)
    widest = max(features, key=lambda feature: feature.width)
    advice = f" once encoded. Drop or group {brief(widest.name)}, with {widest.width:,} categories"
    limits.check_shape(rows, width, advice if widest.width > 1 else "")
    matrix = np.empty((rows, width))
    for index, column in enumerate(column for feature in features for column in feature.encoded()):
        matrix[:, index] = column
    return matrix


def _standardised(values: np.ndarray) -> np.ndarray:
    known = values[~np.isnan(values)]
    if not len(known) or known.min() == known.max():
        return np.zeros(len(values))
    scale = np.abs(known).max()  # So that squares neither overflow nor vanish.
    known = known / scale
    return np.nan_to_num((values / scale - known.mean()) / known.std())


def _copies_label(values: np.ndarray, labels: np.ndarray, classes: int) -> bool:
    """Whether the class fixes the feature's value, as it does for a renamed or one-hot copy."""
    known = ~np.isnan(values)
    values, labels = values[known], labels[known]
    if len(values) < 3 * classes or values.min() == values.max():
        return False
    value_of_class = np.empty(classes)
    value_of_class[labels] = values
    return bool((value_of_class[labels] == values).all())
