"""Users' ratings of items, with a table of each, ready to be played."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bandit_common.checks import MAX_MAGNITUDE, brief, listing
from bandit_tables.columns.cells import as_text, describe_cell, read_numbers
from bandit_tables.encoding.keyed import check_text, read_keyed, typed_ids
from bandit_tables.encoding.products import Products
from bandit_tables.options import ReadingOptions
from bandit_tables.sources import opened
from bandit_tables.table import Table, folded

USUAL_NAMES = {
    "user": "(user|customer|client|member|u) ?_?(id)?",
    "item": "(item|movie|product|book|song|article|i) ?_?(id)?",
    "rating": "rating|stars?|score|reward",
}
OF_LISTENING = {"item": "(artist|track) ?_?(id)?", "rating": "weight|plays"}  # As in Last.fm, where none of those is.
MOST_OWN_FEATURES = 2000  # With no table of items, so many of the most rated are features of their own.
MADE_UP = "These ratings are made up, from a fixed seed. For your own, pass ratings, users and items."


@dataclass(frozen=True, eq=False)
class Ratings:
    """The ratings are in the order of their users, and each user's start at `starts`."""

    name: str
    summary: str = field(repr=False)
    caution: str = field(repr=False)
    stars: np.ndarray = field(repr=False)
    starts: np.ndarray = field(repr=False)
    raters: np.ndarray = field(repr=False)  # Each rating's row in `users`,
    rated: np.ndarray = field(repr=False)  # and in `items`.
    users: np.ndarray = field(repr=False)  # u
    items: np.ndarray = field(repr=False)  # v

    @property
    def rows_a_run(self) -> int:
        return 0

    def digest(self) -> str:
        parts = self.stars, self.starts, self.rated, self.users[self.raters[self.starts[:-1]]], self.items
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Nothing changes it, so copies of an environment share it."""
        return self


def load_ratings(
    ratings: object, users: object, items: object, columns: dict[str, str | None], fewest: int, **chosen: Any
) -> Ratings:
    """The ratings of the users who rated at least `fewest` items.

    `columns` has the name of each role's column, or None. `chosen` are the reading options.
    """
    if is_made_up := ratings is None:
        if users is not None or items is not None:
            raise ValueError("users and items need the ratings that go with them")
        ratings, users, items = made_up()
    with opened(ratings, ReadingOptions.checked(*columns.values(), encoding=chosen["encoding"])) as (name, table):
        who, what, stars = (table.frame.iloc[:, at] for at in _positions(table, columns))
        raters, user_ids = _ids(who)
        rated, item_ids = _ids(what)
        values = _stars(stars)
        again = pd.DataFrame({"user": raters, "item": rated}).duplicated().to_numpy()
        if again.any():
            raise ValueError(
                f"a user rates an item twice, and each pair needs one rating: {describe_cell(what, again)}"
            )
        counts = np.bincount(raters)
        if counts.max() < fewest:
            raise ValueError(f"no user has rated n_actions={fewest} items. The most is {counts.max()}")
    user_key, item_key = (None, None) if table.numbered else (who.name, what.name)
    notes = [MADE_UP, *table.notes] if is_made_up else list(table.notes)
    contexts = np.ones((len(user_ids), 1))
    options = ReadingOptions.checked(**chosen)
    names = []
    if users is not None:
        known = read_keyed(users, "users", user_ids, user_key, options)
        names = known.names
        contexts = known.rows[known.places(user_ids, "user")]
        notes = [*notes, known.encoding.summary_of("User")]
    if items is None:
        items = _own_features(item_ids, np.bincount(rated))
        if len(item_ids) > MOST_OWN_FEATURES:
            notes.append(f"The {MOST_OWN_FEATURES:,} most rated items have features of their own. The rest share one.")
        options = replace(options, features=("name",))
    known = read_keyed(items, "items", item_ids, item_key, options)
    check_text(options, [*names, *known.names])
    features = known.rows[known.places(item_ids, "item")]
    space = Products.fitted(contexts, features, compact=True)

    order = np.argsort(raters, kind="stable")
    order = order[counts[raters[order]] >= fewest]
    kept = counts[counts >= fewest]
    too_few = len(counts) - len(kept)
    left_out = f"Left out {too_few:,} users with under {fewest} ratings." if too_few else ""
    name = "made-up" if is_made_up else name
    headline = f"{name}: {len(order):,} ratings of {len(item_ids):,} items by {len(kept):,} users."
    summary = " ".join(filter(None, [headline, *notes, left_out, known.encoding.summary_of("Item"), space.summary]))
    caution = " ".join(filter(None, [left_out * (2 * len(order) < len(values)), space.summary * space.is_reduced]))
    arrays = values[order], np.append(0, kept.cumsum()), raters[order], rated[order]
    return Ratings(name, summary, caution, *arrays, contexts @ space.left, features @ space.right)


def made_up(users: int = 200, items: int = 120, each: int = 40) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Stars from 1 to 5, which follow the products of the features, each item's own quality, and chance."""
    generator = np.random.default_rng(0)
    people = pd.DataFrame({"age": generator.integers(18, 80, users), "region": generator.choice([*"NSW"], users)})
    things = pd.DataFrame({"kind": generator.choice([*"ABCDE"], items), "price": generator.gamma(4, 10, items)})
    u, v = (pd.get_dummies(frame).to_numpy(float) for frame in (people, things))
    u, v = ((side - side.mean(axis=0)) / side.std(axis=0) for side in (u, v))
    tastes = u @ generator.normal(0, 0.15, (u.shape[1], v.shape[1])) + generator.normal(0, 0.2, v.shape[1])
    means = 3 + tastes @ v.T + generator.normal(0, 0.3, items)
    who = np.arange(users).repeat(each)
    what = generator.random((users, items)).argsort(axis=1)[:, :each].ravel()
    stars = generator.normal(means[who, what], 0.5).round().clip(1, 5)
    return pd.DataFrame({"user": who, "item": what, "rating": stars}), people, things


def _own_features(ids: list[Any], counts: np.ndarray) -> pd.DataFrame:
    names = np.array([f"#{item}" for item in ids], object)
    names[np.argsort(-counts, kind="stable")[MOST_OWN_FEATURES:]] = "another"
    return pd.DataFrame({"name": pd.Categorical(names)}, pd.Index(ids, object, name="id"))


def _positions(table: Table, columns: dict[str, str | None]) -> list[int]:
    if not len(table.frame):
        raise ValueError("it has no rows")
    positions = []
    for place, (role, name) in enumerate(columns.items()):
        usual = _named(table, USUAL_NAMES[role]) or _named(table, OF_LISTENING.get(role, USUAL_NAMES[role]))
        if name is not None:
            positions += table.find(role, [name])
        elif len(usual) == 1 or (table.numbered and place < len(table.names)):
            positions.append(usual[0] if usual else place)
        else:
            raise ValueError(f"pass {role}= to say which column that is: {listing(map(brief, table.names), 12)}")
    if len(set(positions)) < len(positions):
        raise ValueError("user, item and rating must be different columns")
    return positions


def _named(table: Table, pattern: str) -> list[int]:
    return [at for at, name in enumerate(table.names) if re.fullmatch(pattern, folded(name))]


def _ids(cells: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's place among the distinct ids."""
    codes, ids = pd.factorize(cells if cells.dtype.kind in "iuf" else as_text(cells))
    names = ids.tolist()
    absent = (codes < 0) | (codes == (names.index("") if "" in names else -1))
    if absent.any():
        raise ValueError(f"an id is missing: {describe_cell(cells.astype(object).fillna(''), absent)}")
    merged, ids = pd.factorize(pd.Index(typed_ids(names), object))
    return merged[codes], ids.tolist()


def _stars(cells: pd.Series) -> np.ndarray:
    is_typed = cells.dtype.kind in "biuf"
    stars = cells.to_numpy(float, na_value=np.nan) if is_typed else read_numbers(cells, "", None)
    wrong = ~(np.abs(stars) <= MAX_MAGNITUDE)
    if wrong.any():
        raise ValueError(f"a rating is missing or no number: {describe_cell(cells.astype(object).fillna(''), wrong)}")
    return stars
