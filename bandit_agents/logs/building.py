"""From decisions and the table of their contexts to a log, with what is assumed of the rewards."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.logs.item_log import ItemLog
from bandit_agents.logs.log import Log
from bandit_agents.logs.regression import ENOUGH_ROWS, Played, check_size, residual_squares
from bandit_tables.products import Products, products
from bandit_tables.table import Decisions

HEADROOM = 3.0  # With uncorrelated features, an arm's part of θ* is no longer than its rewards' root mean square.
# An audit costs the square of the features for each action on offer, so a large log gets fewer products.
AUDIT_WORK, FEWEST_PRODUCTS, MOST_PRODUCTS = 8e9, 16, 512


class Built(NamedTuple):
    log: Log
    notes: list[str]


def with_blocks(decisions: Decisions, contexts: np.ndarray, settings: dict[str, Any]) -> Built:
    """Each arm has weights of its own."""
    arms = len(decisions.names or ())
    check_size(arms, contexts.shape[1])
    assumed, estimated, reasons = _assume(Played(decisions.actions, contexts, decisions.rewards), arms, arms, settings)
    log = Log(dim=arms * contexts.shape[1], blocks=arms, **assumed)
    log.extend(contexts, decisions.actions, decisions.rewards, decisions.probabilities, decisions.masks)
    log.estimated = estimated
    return Built(log, reasons)


def with_items(decisions: Decisions, contexts: np.ndarray, items: np.ndarray, settings: dict[str, Any]) -> Built:
    """The arms share the weights of the products. `items` has a row for each, or for each of `decisions.slots`."""
    actions, rewards, slots = decisions.actions, decisions.rewards, decisions.slots
    counts = np.full(len(actions), len(items)) if decisions.counts is None else decisions.counts
    offered = counts.sum() if decisions.masks is None else decisions.masks.sum()
    space = Products.fitted(
        contexts, items, int(np.clip(math.sqrt(AUDIT_WORK / offered), FEWEST_PRODUCTS, MOST_PRODUCTS))
    )
    contexts, items = contexts @ space.left, items @ space.right
    chosen = actions if slots is None else slots[counts.cumsum() - counts + actions]
    played = Played(np.zeros_like(actions), products(contexts, items[chosen]), rewards)
    assumed, estimated, reasons = _assume(played, 1, max(space.size / HEADROOM**2, 1), settings)
    log = ItemLog(dim=space.size, **assumed)
    if slots is not None and np.ptp(counts) == 0 and (slots.reshape(len(counts), -1) == slots[: counts[0]]).all():
        items, slots = items[slots[: counts[0]]], None
    chances = np.full(len(actions), np.nan) if decisions.probabilities is None else decisions.probabilities
    log.fill(contexts, items, slots, counts, decisions.masks, actions, rewards, np.minimum(chances, 1.0))
    log.interface = replace(log.interface, n_actions=None if slots is not None else len(items))
    log.estimated = estimated
    return Built(log, [space.summary, *reasons])


def _assume(
    played: Played, arms: int, parts: float, given: dict[str, Any]
) -> tuple[dict[str, Any], list[str], list[str]]:
    """R and S from the rewards, unless they are given; which of them are mere estimates; and the reasons in words.

    θ* is taken to have so many `parts` that are each as long as the rewards are large.
    """
    rewards, settings, reasons = played.rewards, dict(given), []
    low, high = float(rewards.min()), float(rewards.max())
    if is_binary := bool(np.isin(rewards, (0, 1)).all()):
        settings["reward_range"] = (0.0, 1.0) if given.get("reward_range") is None else given["reward_range"]
    if given.get("noise_std") is None:
        spare = np.bincount(played.blocks, minlength=arms) - played.features.shape[1]
        if is_binary:
            noise, why = 0.5, "which holds for any reward of 0 or 1"
        elif spare.max() < ENOUGH_ROWS:
            noise, why = (high - low) / 2, "half the range of the rewards, as there are too few to fit"
        else:
            squares, counted = residual_squares(played.triangles(arms)), spare >= ENOUGH_ROWS
            noise = math.sqrt(np.max(squares[counted] / spare[counted] * (1 + 3 * np.sqrt(2 / spare[counted]))))
            why = (
                "a little above the largest SD of an arm's residuals. That is an estimate, which heavy tails can defeat"
            )
        settings["noise_std"] = noise
        reasons.append(f"Assumed R = {noise:.3g}, {why}.")
    if given.get("theta_bound") is None:
        settings["theta_bound"] = HEADROOM * math.sqrt(parts * np.mean(rewards**2)) or 1.0
        reasons.append(f"Assumed S = {settings['theta_bound']:.3g}, {HEADROOM:g} times what rewards of this size need.")
    estimated = [name for name in ("noise_std", "theta_bound")[is_binary:] if given.get(name) is None]
    return settings, estimated, reasons
