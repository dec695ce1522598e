"""From decisions, their contexts and any items to a log, with what is assumed of the rewards."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.logs.buffers import Buffers, Outcomes
from bandit_agents.logs.design import ANY_ARM, Design
from bandit_agents.logs.log import Log
from bandit_agents.logs.model.sample import are_successes
from bandit_agents.logs.regression import ENOUGH_ROWS, Played, check_size, residual_squares
from bandit_agents.logs.rounds import Items
from bandit_common import checks
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.keyed import read_items
from bandit_tables.encoding.products import Products, products
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Decisions, Table, within

HEADROOM = 3.0  # With uncorrelated features, an arm's part of θ* is no longer than its rewards' root mean square.
# An audit costs the square of the features for each action on offer, so a large log gets fewer products.
AUDIT_WORK, FEWEST_PRODUCTS, MOST_PRODUCTS = 8e9, 16, 512


class Built(NamedTuple):
    log: Log
    notes: list[str]


def with_blocks(decisions: Decisions, design: Design, contexts: np.ndarray, settings: dict[str, Any]) -> Built:
    """A log in which each arm has weights of its own."""
    arms = len(decisions.names or ())
    check_size(arms, contexts.shape[1])
    played = Played(decisions.actions, contexts, decisions.rewards, design.decisions_a_reward)
    log, notes = _empty_log(played, design, arms, arms, settings)
    log.hold(_buffers(decisions, checks.finite("the features", contexts), np.full(len(contexts), arms)), design)
    return Built(log, notes)


def with_items(
    decisions: Decisions, design: Design, contexts: np.ndarray, items: np.ndarray, settings: dict[str, Any]
) -> Built:
    """A log whose arms share the weights of the products. `items` has a row an arm, or one for each item of `slots`."""
    actions, slots = decisions.actions, decisions.slots
    counts = np.full(len(actions), len(items)) if decisions.counts is None else decisions.counts
    offered = counts.sum() if decisions.masks is None else decisions.masks.sum()
    most_products = int(np.clip(math.sqrt(AUDIT_WORK / offered), FEWEST_PRODUCTS, MOST_PRODUCTS))
    space = Products.fitted(contexts, items, most_products)
    contexts, items = contexts @ space.left, items @ space.right

    chosen = actions if slots is None else slots[counts.cumsum() - counts + actions]
    features = products(contexts, items[chosen])
    played = Played(np.zeros_like(actions), features, decisions.rewards, design.decisions_a_reward)
    log, notes = _empty_log(played, design, None, max(space.size / HEADROOM**2, 1), settings)

    if slots is not None and np.ptp(counts) == 0 and (slots.reshape(len(counts), -1) == slots[: counts[0]]).all():
        items, slots = items[slots[: counts[0]]], None  # Every round lists the same items.
    buffers = _buffers(decisions, contexts, counts)
    log.hold(buffers, design, Items(items, np.empty(0, np.int64) if slots is None else slots))
    log.interface = replace(log.interface, n_actions=len(items) if slots is None else None)
    return Built(log, [space.summary, *notes])


def _buffers(decisions: Decisions, contexts: np.ndarray, counts: np.ndarray) -> Buffers:
    """`counts` are the rounds' numbers of actions. Each stretch with one count is added at once."""
    probabilities = np.full(len(counts), np.nan) if decisions.probabilities is None else decisions.probabilities
    outcomes = Outcomes(decisions.actions, decisions.rewards, np.minimum(probabilities, 1.0))
    buffers = Buffers(contexts.shape[1])
    for start, stop in pairwise([0, *(1 + np.flatnonzero(np.diff(counts))).tolist(), len(counts)]):
        count = int(counts[start])
        masks = None if decisions.masks is None else decisions.masks[start:stop, :count]
        buffers.append(contexts[start:stop, None], count, masks, Outcomes(*(part[start:stop] for part in outcomes)))
    return buffers


def _empty_log(played: Played, design: Design, blocks: int | None, parts: float, given: dict[str, Any]) -> Built:
    """R and S come from the rewards, unless given. θ* is taken to have `parts` as long as the rewards are large."""
    rewards = played.rewards
    settings = dict(given)
    estimated = []
    notes = []
    may_be_amounts = any(doubt.check == "totals" and doubt.survivor == ANY_ARM for doubt in design.doubts)
    is_binary = are_successes(rewards, _trials(design)) and not may_be_amounts
    if is_binary and given.get("reward_range") is None:
        settings["reward_range"] = (0.0, 1.0)

    if given.get("noise_std") is None:
        noise_std, why = 0.5, "which holds for any reward of 0 or 1"
        if not is_binary:
            noise_std, why = _noise(played, design, blocks or 1)
            estimated.append("noise_std")
        settings["noise_std"] = noise_std
        notes.append(f"Assumed R = {noise_std:.3g}, {why}.")

    if given.get("theta_bound") is None:
        mean_square = np.average(rewards**2, weights=played.decisions)
        theta_bound = settings["theta_bound"] = HEADROOM * math.sqrt(parts * mean_square) or 1.0
        notes.append(f"Assumed S = {theta_bound:.3g}, {HEADROOM:g} times what rewards of this size need.")
        estimated.append("theta_bound")

    log = Log(dim=(blocks or 1) * played.features.shape[1], blocks=blocks, **settings)
    log.estimated = estimated
    return Built(log, notes)


def _trials(design: Design) -> np.ndarray:
    return design.sizes.values if design.sizes and design.sizes.kind == "trials" else np.ones(1)


def _noise(played: Played, design: Design, blocks: int) -> tuple[float, str]:
    """An estimate of R, and how it was made."""
    spare = np.bincount(played.blocks, design.copies(len(played.rewards)), blocks) - played.features.shape[1]
    is_telling = spare >= ENOUGH_ROWS
    if not is_telling.any():
        scale = math.sqrt(_trials(design).max())  # A mean has less noise.
        return scale * float(np.ptp(played.rewards)) / 2, "half the range of the rewards, as there are too few to fit"
    variances = residual_squares(played.triangles(blocks))[is_telling] / spare[is_telling]
    margins = 1 + 3 * np.sqrt(2 / spare[is_telling])  # Three standard errors of a variance.
    why = "a little above the largest SD of an arm's residuals. That is an estimate, which heavy tails can defeat"
    return math.sqrt(np.max(variances * margins)), why


def listed_items(items: Table) -> tuple[np.ndarray, list[str]]:
    """The encoded features of the actions that the file lists, and notes on them."""
    only_column = (*items.names,) if len(items.names) == 1 else None  # It may be an id, and must not be dropped as one.
    with within("its actions"):
        rows = Contexts.of_table(items, ReadingOptions(features=only_column), taken=[])
    return rows[:], [rows.encoding.summary_of("Item")]


def given_items(
    decisions: Decisions, data: object, key: object, options: ReadingOptions, read: Iterable[str]
) -> tuple[np.ndarray, list[str]]:
    """The encoded features of each arm, and notes. If the probabilities say that all were on offer, all are arms.

    `read` has the columns of the log that are features.
    """
    arms = decisions.names or []
    probabilities = decisions.probabilities
    items = read_items(data, arms, options, read, key)
    places = items.places(arms, "arm")
    unseen = np.setdiff1d(np.arange(len(items.rows)), places)
    is_uniform = probabilities is not None and np.allclose(probabilities * len(items.rows), 1, rtol=0, atol=0.01)
    notes = []
    if len(unseen) and is_uniform and decisions.masks is None:
        are_numbers = all(isinstance(arm, int) for arm in arms)
        ids = [items.ids.names[place] for place in unseen]
        decisions.names = arms + [int(one) if are_numbers and str(one).isdecimal() else one for one in ids]
        places = np.append(places, unseen)
    elif len(unseen):
        notes.append(f"The {len(unseen):,} other items in arm_features are taken never to have been on offer.")
    return items.rows[places], [*notes, items.encoding.summary_of("Item")]
