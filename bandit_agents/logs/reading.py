"""A log from a user's table of past decisions."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bandit_agents.logs import buffers, columns
from bandit_agents.logs.cells import compact
from bandit_agents.logs.log import Log, checked_range
from bandit_agents.logs.offered import Offered
from bandit_agents.logs.regression import ENOUGH_ROWS, Played, check_size, residual_squares
from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arms
from bandit_tables.cells import describe_cell, look_alikes
from bandit_tables.choices import Choices
from bandit_tables.encoder import Encoder
from bandit_tables.feature_map import KernelMap, is_mapped
from bandit_tables.selection import select
from bandit_tables.sources import opened

HEADROOM = 3.0  # With uncorrelated features, an arm's part of θ* is no longer than its rewards' root mean square.


def read_log(
    data: Any,
    *,
    action: str,
    reward: str,
    probability: Any = None,
    allowed: Any = None,
    features: Any = None,
    ignore: Any = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    missing: Any = None,
    feature_map: str = "linear",
    missing_reward: str = "error",
    **settings: Any,
) -> Log:
    """Read a table with a row for each decision. `log.summary` says how, and what was assumed.

    Args:
        data: a file or a DataFrame, as for `Classification`.
        action: the column of what was done. Its distinct values, text or numbers, are `log.arms`.
        reward: the column of what it earned: numbers, or true and false.
        probability: that with which each action was chosen. It is a column; one number for all, such as `"1/3"` or
            `"50%"`; a dict with one for each arm; or `"observed"`, for a randomised test whose split was fixed.
        allowed: a column that lists the arms on offer in each row; or columns of flags, as a list if they are named for
            the arms, and otherwise as a dict from the arm. By default every arm was on offer.
        features: the columns that were known before the action; by default all the others. They get an intercept.
        ignore, header, sheet, missing, feature_map: as for `Classification`.
        missing_reward: `"zero"` counts a missing reward as 0, and `"drop"` leaves its row out.
        **settings: as for `Log`. By default `noise_std` and `theta_bound` are taken from the rewards.
    """
    if isinstance(data, tuple | list):
        raise ValueError("a log needs named columns, so data must be a file or a DataFrame")
    has_map = is_mapped(feature_map)
    offered = Offered(allowed)
    missing_reward = checks.one_of("missing_reward", missing_reward, columns.MISSING_REWARDS)
    is_named = probability is not None and not columns.is_stated(probability)
    named = [action, reward, *[probability] * is_named, *offered.columns]
    choices = Choices.checked(*named, features=features, ignore=ignore, header=header, sheet=sheet, missing=missing)
    limits = None if settings.get("reward_range") is None else checked_range(settings["reward_range"])
    with opened(data, choices) as (name, table):
        if not len(table.frame):
            raise ValueError("it has no rows, so the log would be empty")
        roles = [*table.find("action", [action]), *table.find("reward", [reward])]
        if is_named or (isinstance(probability, str) and table.has(probability) and not table.numbered):
            roles += table.find("probability", [probability])
        offers = table.find("allowed", offered.columns)
        if len({*roles, *offers}) < len(roles + offers):
            raise ValueError("action, reward, probability and allowed must be different columns")
        table, rewards = columns.read_rewards(
            columns.without_totals(table, *roles[:2]), roles[1], choices, missing_reward
        )
        if limits and (wrong := (rewards < limits[0]) | (rewards > limits[1])).any():
            raise ValueError(
                f"{describe_cell(table.frame.iloc[:, roles[1]], wrong)} is outside the reward_range {limits}"
            )
        names_on_offer = partial(offered.read, table.frame.iloc[:, offers])
        actions, arms = columns.read_arms(table.frame.iloc[:, roles[0]], choices, names_on_offer)
        buffers.check_size(0, len(actions) * len(arms), bool(offers))
        masks, chances, taken = offered.masks(Arms(arms), actions), None, list[str]()
        if roles[2:]:
            chances = columns.column_of_probabilities(table, roles[2], choices)
        elif probability is not None:
            chances, taken = columns.stated_probabilities(probability, actions, Arms(arms))
        if taken and masks is not None and not masks.all():
            raise ValueError("probability='observed' is for a fixed split, in which every arm is always on offer")
        selection = select(table, roles + offers, choices)
        notes = [*table.notes, *taken, *selection.notes]
        encoder = Encoder.fitted(selection.columns, selection.vectors)
        check_size(len(arms), encoder.width + 1)
        contexts = encoder.matrix(selection.columns, len(rewards), intercept=True)
        if has_map:
            kernel = KernelMap.fitted(contexts[:, :-1])
            contexts, notes = kernel.transform(contexts[:, :-1], intercept=True), [*notes, kernel.summary]
    cautions = selection.cautions
    if alike := look_alikes(tuple(map(str, arms))):
        cautions.append(f"The arms {listing(map(brief, alike))} look alike but are kept apart.")
    for caution in cautions:
        warn_outside(caution, DataWarning)
    cells = compact(selection.cells, len(rewards))
    del table, selection, offered
    assumed, estimated, reasons = _assume(Played(actions, contexts, rewards), len(arms), settings)
    log = Log(dim=len(arms) * contexts.shape[1], blocks=len(arms), **assumed)
    log.extend(contexts, actions, rewards, chances, masks)
    labels = [label for feature in encoder.features for label in feature.labels]
    log.interface, log.cells = replace(log.interface, labels=(arms, labels)), cells
    headline = f"{name}: {len(log):,} rounds, {len(arms):,} arms in {brief(str(action))} ({listing(arms)})."
    log.names, log.features, log.estimated = arms, list(encoder.sources), estimated
    log.summary = " ".join([headline, *notes, *cautions, *reasons])
    return log


def _assume(played: Played, arms: int, given: dict[str, Any]) -> tuple[dict[str, Any], list[str], list[str]]:
    """R and S from the rewards, unless they are given; which of them are mere estimates; and the reasons in words."""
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
        settings["theta_bound"] = HEADROOM * math.sqrt(arms * np.mean(rewards**2)) or 1.0
        reasons.append(f"Assumed S = {settings['theta_bound']:.3g}, {HEADROOM:g} times what rewards of this size need.")
    estimated = [name for name in ("noise_std", "theta_bound")[is_binary:] if given.get(name) is None]
    return settings, estimated, reasons
