"""The decisions that a service has learnt, as a `Log`."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.logs.hold import buffers
from bandit_agents.logs.hold.cells import compact
from bandit_agents.logs.hold.design import Design, Origin
from bandit_agents.logs.hold.log import Log
from bandit_agents.logs.read import building
from bandit_agents.service.core import Core
from bandit_agents.service.store.books import BATCH, Books
from bandit_agents.service.store.records import unpacked
from bandit_common.checks import listing
from bandit_tables.columns import embeddings
from bandit_tables.table import Decisions

COLUMNS = ["revision", "context", "allowed", "arm", "probability", "floor", "reward", "outcome"]
LATE_SHARE = 0.01  # Of the rewards that came in time. Fewer late ones than this deserve no caution.


def log_of(books: Books) -> Log:
    """Its contexts are encoded as the newest bandit encodes them."""
    state = books.state()
    core = unpacked(state.bandit, books.database.name).core
    closed = _rows(books, state.cursor)
    rows = closed[closed["outcome"].notna()]
    if not len(rows):
        unrewarded = f" {len(closed):,} had no reward, and there is no default_reward." if len(closed) else ""
        raise ValueError(f"{books.database.name} has learnt no decision yet, so its log would be empty.{unrewarded}")

    decisions = _decisions(rows, books)
    cells = _cells(rows["context"], core)
    contexts = core.contexts.many(cells, is_watched=False)[1]
    design = Design(cautions=_cautions(len(closed), len(rows), books.status()), floor=float(rows["floor"].min()))
    if core.catalogue:
        log, notes = building.with_items(decisions, design, contexts, _items(core, decisions.names or []), {})
    else:
        log, notes = building.with_blocks(decisions, design, contexts, {})

    log.names = decisions.names
    log.features = list(core.contexts.encoder.sources)
    log.cells = compact(dict(cells.items()), len(cells))
    log.interface = replace(log.interface, labels=(log.arms, core.contexts.labels[:-1]))
    log.origin = Origin("reward", [*core.contexts.source_of_each, ""], are_features_known=True)
    headline = f"{books.database.name}: {len(log):,} rounds, {len(log.arms):,} arms ({listing(log.arms)})."
    defaults = rows["reward"].isna().sum()
    log.summary = " ".join([headline, *([f"{defaults:,} had the default reward."] if defaults else []), *notes])
    return log


def _rows(books: Books, cursor: int) -> pd.DataFrame:
    """They are read a batch at a time, so that no read holds up the database for long."""
    starts = range((books.first_place() or cursor + 1) - 1, cursor, 10 * BATCH)
    batches = (books.between(start, min(start + 10 * BATCH, cursor)) for start in starts)
    frames = [pd.DataFrame(batch)[COLUMNS] for batch in batches if batch]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=COLUMNS)


def _decisions(rows: pd.DataFrame, books: Books) -> Decisions:
    """The arms are those that some decision had on offer, in the order in which they came."""
    history = books.arm_history()
    names = list(dict.fromkeys(name for change in history for name in json.loads(change.added)))
    places = {name: place for place, name in enumerate(names)}
    buffers.check_size(0, len(rows) * len(names), has_masks=False)

    masks = np.zeros((len(rows), len(names)), bool)
    editions = np.searchsorted([change.revision for change in history], rows["revision"].to_numpy(), "right") - 1
    has_all = rows["allowed"].isna().to_numpy()
    present = np.zeros(len(names), bool)
    for edition, change in enumerate(history):
        present[[places[name] for name in json.loads(change.removed)]] = False
        present[[places[name] for name in json.loads(change.added)]] = True
        masks[has_all & (editions == edition)] = present
    for row, offer in zip(np.flatnonzero(~has_all), rows["allowed"][~has_all], strict=True):
        masks[row, [places[name] for name in json.loads(offer)]] = True

    was_offered = np.asarray(masks.any(axis=0))
    if was_offered.sum() < 2:
        raise ValueError("the service has offered a single arm, and a log needs at least two")
    played, spellings = rows["arm"].factorize()
    actions = (was_offered.cumsum() - 1)[[places[json.loads(arm)] for arm in spellings]][played]
    masks = masks[:, was_offered]
    names = [name for name, is_kept in zip(names, was_offered, strict=True) if is_kept]
    outcomes = rows["outcome"].to_numpy(float), rows["probability"].to_numpy(float)
    return Decisions(actions, *outcomes, names, None if masks.all() else masks)


def _cells(texts: pd.Series, core: Core) -> pd.DataFrame:
    """With a column for each part of an embedding, as a table's log has."""
    encoder = core.contexts.encoder
    frame = pd.DataFrame(json.loads(f"[{','.join(texts)}]"), pd.RangeIndex(len(texts), name="row"), dtype=object)
    for name, length in encoder.vectors.items():
        if name in frame:
            frame = frame.join(embeddings.spread(frame.pop(name), length))
    return frame.astype({feature.name: float for feature in encoder.features if feature.kind == "numbers"})


def _items(core: Core, names: list[Any]) -> np.ndarray:
    """Each item's features as they are now. One that was removed counts as average."""
    belief = core.player.belief
    assert isinstance(belief, ItemBelief)
    places = core.arms.places(names)
    items = belief.items[places]
    items[places < 0, :-1] = 0.0
    return items


def _cautions(closed: int, kept: int, status: dict[str, int]) -> tuple[str, ...]:
    cautions = []
    if kept < closed:
        cautions.append(
            f"{closed - kept:,} of {closed:,} decisions had no reward, and are left out. If no reward means that "
            "nothing was earned, every value here is too high: give the service a default_reward"
        )
    if status["late_rewards"] > LATE_SHARE * status["rewarded"]:
        cautions.append(
            f"{status['late_rewards']:,} rewards came too late, and are in no value here. That can favour an arm whose "
            "rewards come quickly: give the service a longer wait"
        )
    return tuple(cautions)
