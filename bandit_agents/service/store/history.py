"""The decisions that a service has learnt, as a `Log`."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.logs.design import ANY_ARM, Design, Doubt, Grouping
from bandit_agents.logs.log import Log
from bandit_agents.logs.origin import Origin, compact
from bandit_agents.logs.read import building
from bandit_agents.logs.read.reading import CHANGING_ARMS
from bandit_agents.logs.read.units import named_units
from bandit_agents.service.store import schema
from bandit_agents.service.store.arguments import Period
from bandit_agents.service.store.books import Books
from bandit_agents.service.store.following import load_newest
from bandit_agents.service.store.offered import ItemVersions, Offers, laid_out
from bandit_agents.service.store.revisions import Revisions
from bandit_common.checks import brief, listing
from bandit_tables.columns import embeddings
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.options import ReadingOptions

COLUMNS = ["revision", "context", "allowed", "arm", "probability", "floor", "reward", "outcome"]
LATE_SHARE = 0.01  # Of the rewards that were kept. Fewer lost ones than this deserve no caution.


def log_of(books: Books, revisions: Revisions, period: Period, unit: str | None) -> Log:
    """Its contexts and its items are encoded as the newest bandit encodes them."""
    store = books.database.name
    head, bandit = load_newest(revisions)
    closed = _rows(books, head.cursor, period)
    rows = closed[closed["outcome"].notna()]
    if not len(rows):
        when = "yet" if period == Period() else "from that period"
        unrewarded = f" {len(closed):,} had no reward, and there is no default_reward." if len(closed) else ""
        raise ValueError(f"{store} has learnt no decision {when}, so its log would be empty.{unrewarded}")

    offers = Offers.of(rows, revisions.arm_history())
    made_by = rows["revision"].to_numpy()
    items = None
    if bandit.kind.catalogue:
        history = revisions.item_history(int(made_by.min()), int(made_by.max()))
        items = ItemVersions(bandit, offers.names, history, made_by)
    decisions, vectors = laid_out(offers, rows, items)

    stored = json.loads(f"[{','.join(rows['context'])}]")
    units = None if unit is None else _units(stored, unit)
    cells, contexts = _read(stored, bandit.encoding)
    doubts = _doubts(len(closed), len(rows), books, has_old_rows=made_by.min() < min(revisions.origins()))
    design = Design(units, doubts=doubts, floor=float(rows["floor"].min()))
    if vectors is None:
        log, notes = building.with_blocks(decisions, design, contexts, {})
    else:
        log, notes = building.with_items(decisions, design, contexts, vectors, {})

    log.names = decisions.names
    log.features = bandit.encoding.used
    log.cells = compact(dict(cells.items()), len(cells))
    log.interface = replace(log.interface, labels=(log.arms, bandit.encoding.labels[:-1]))
    log.origin = Origin("reward", [*bandit.encoding.source_of_each, ""], are_features_known=True)
    headline = f"{store}: {len(log):,} rounds, {len(offers.names):,} arms ({listing(offers.names)})."
    defaults = rows["reward"].isna().sum()
    notes = [f"{defaults:,} had the default reward."] * bool(defaults) + [CHANGING_ARMS] * log.has_changing_arms + notes
    log.summary = " ".join([headline, *notes])
    return log


def _rows(books: Books, cursor: int, period: Period) -> pd.DataFrame:
    time = schema.decisions.c.time
    batches = books.batches(0, cursor, time >= period.since, time < period.until)
    frames = [pd.DataFrame(batch)[COLUMNS] for batch in batches]
    rows = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=COLUMNS)
    rows["outcome"] = rows["reward"].astype(float).fillna(rows["outcome"].astype(float))  # With the late rewards.
    return rows


def _read(stored: list[dict[str, Any]], encoding: Contexts) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells and the vectors of these contexts. A bandit that read other columns may have stored some."""
    try:
        cells = _cells(stored, encoding)
        return cells, encoding.many(cells, is_watched=False)[1]
    except (ValueError, TypeError):
        cells = _cells(list(map(encoding.readable, stored)), encoding)
        return cells, encoding.many(cells, is_watched=False)[1]


def _cells(stored: list[dict[str, Any]], encoding: Contexts) -> pd.DataFrame:
    """With a column for each part of an embedding, as a table's log has."""
    encoder = encoding.encoder
    frame = pd.DataFrame(stored, pd.RangeIndex(len(stored), name="row"), encoding.used, dtype=object)
    for name, length in encoder.vectors.items():
        if name in frame:
            frame = frame.join(embeddings.spread(frame.pop(name), length))
    numbers = {
        feature.name: feature.code(frame[feature.name]) for feature in encoder.features if feature.kind == "numbers"
    }
    return pd.DataFrame(dict(frame.items()) | numbers, frame.index)


def _units(stored: list[dict[str, Any]], column: str) -> Grouping:
    columns = dict.fromkeys(name for context in stored for name in context)
    if column not in columns:
        raise ValueError(
            f"the unit {brief(column)} is not in the store, which keeps only the columns that its bandit reads: "
            f"{listing(columns, 20) or 'none'}"
        )
    return named_units(
        pd.Series([context.get(column) for context in stored], dtype=object, name=column), ReadingOptions()
    )


def _doubts(closed: int, kept: int, books: Books, has_old_rows: bool) -> tuple[Doubt, ...]:
    cautions = []
    if kept < closed:
        cautions.append(
            f"{closed - kept:,} of {closed:,} decisions had no reward, and are left out. If no reward means that "
            "nothing was earned, every value here is too high: give the service a default_reward"
        )
    lost = books.counted()[schema.LOST]
    if has_old_rows and lost and lost > LATE_SHARE * books.status(books.now())["rewarded"]:
        cautions.append(
            f"{lost:,} rewards came too late for an earlier release, and are in no value here. That can favour an arm "
            "whose rewards come quickly"
        )
    return tuple(Doubt("missing", caution, ANY_ARM) for caution in cautions)
