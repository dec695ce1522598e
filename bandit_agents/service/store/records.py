"""Ids, contexts and bandits as a database can hold them, whatever is in them."""

import hashlib
import io
import json
import math
import os
import time
from typing import Any
from uuid import UUID

import numpy as np

from bandit_agents.agent.saved_form import BANDIT_FORMAT
from bandit_agents.service.bandit import Bandit
from bandit_agents.service.upgrade import upgraded
from bandit_common.checks import brief, refusing_unreadable
from bandit_tables.columns import embeddings
from bandit_tables.columns.spellings import as_words, is_absent, whole_characters
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.feature import Feature

LONGEST_KEY = 200
MOST_CONTEXT_BYTES = 1_000_000
MOST_MODEL_BYTES = 500_000_000  # Neither database holds a value of 1 GB.


def new_id() -> str:
    """It starts with the time, so that new ids are neighbours in the index however large that is."""
    return f"{time.time_ns() // 1000:014x}{os.urandom(12).hex()}"


def key_of(decision_id: object, encoding: str) -> str:
    """What is stored for an id. 7 and "7" are the same. One that the database could not hold is stored as its hash."""
    if isinstance(decision_id, bool) or not isinstance(decision_id, str | int | np.integer | UUID) or decision_id == "":
        raise ValueError(f"an id must be text, a whole number or a UUID, got {brief(decision_id)}")
    text = str(decision_id)
    is_spelt = text.isascii() or text.encode(encoding, "replace").decode(encoding) == text
    if len(text) <= LONGEST_KEY and text.isprintable() and is_spelt and not text.startswith("#"):
        return text
    return f"#{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()}"


@refusing_unreadable
def plain_context(contexts: Contexts, context: Any) -> dict[str, Any]:
    """The columns that a bandit reads, as values that JSON gives back unchanged."""
    encoder = contexts.encoder
    if not encoder.sources:
        contexts.one(context)  # Which refuses any cell.
        return {}
    row = contexts.row(context)
    cells = encoder.cells_of(row)
    plain: dict[str, Any] = {
        feature.name: _plain_cell(feature, cell) for feature, cell in zip(encoder.features, cells, strict=False)
    }
    for rule, cell in zip(encoder.worded, cells[len(encoder.features) :], strict=True):
        plain[rule.name] = whole_characters(as_words(cell))
    for feature in encoder.constants:
        plain[feature.name] = _plain_cell(feature, encoder.named(row).get(feature.name))
    for name, length in encoder.vectors.items():  # A part that was constant is no feature, and so is not kept.
        plain[name] = [plain.pop(part, None) for part in embeddings.part_names(name, length)]
    return plain


def context_text(plain: dict[str, Any]) -> str:
    text = json.dumps(plain)
    if len(text) > MOST_CONTEXT_BYTES:
        raise ValueError(f"a context may take {MOST_CONTEXT_BYTES:,} bytes as JSON, and this one takes {len(text):,}")
    return text


def _plain_cell(feature: Feature, cell: object) -> float | str | None:
    if feature.kind == "numbers":
        number = feature.code_of(cell)
        return None if math.isnan(number) else number
    return None if is_absent(cell) else whole_characters(str(cell))


def packed(bandit: Bandit) -> bytes:
    """The bandit's saved form, with no seed. Workers that made the same draws would log false probabilities."""
    header, arrays, functions = bandit.__getstate__()
    if functions:
        raise ValueError(f"a store holds no code, so the bandit's {next(iter(functions))} cannot be a function")
    file = io.BytesIO()
    BANDIT_FORMAT.write_to(file, header | {"is_seeded": False}, arrays)
    if file.tell() > MOST_MODEL_BYTES:
        raise ValueError(f"a store's bandit may take {MOST_MODEL_BYTES:,} bytes, and this one takes {file.tell():,}")
    return file.getvalue()


def unpacked(content: bytes, store: str) -> Bandit:
    source = f"the model in {store}"
    return Bandit.restored(*BANDIT_FORMAT.read_from(io.BytesIO(content), source), {}, source)


def restamped(content: bytes, store: str) -> bytes:
    """The same model in today's format. Unlike `unpacked`, it runs none of the model's code."""
    header, arrays = BANDIT_FORMAT.read_from(io.BytesIO(content), f"the model in {store}")
    file = io.BytesIO()
    BANDIT_FORMAT.write_to(file, *upgraded(header, arrays))
    return file.getvalue()
