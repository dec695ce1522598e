"""Whether the split changed during a test, and the periods within which it did not.

A ramp from 10% to 50% gives an arm more of the later rows. If the rewards change too, plain means show a false lift.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.logs.design import Design, Grouping
from bandit_agents.logs.model.sample import are_main_arms
from bandit_agents.logs.read.doubts import TableReading
from bandit_agents.logs.read.time_order import Order, file_order

FALSE_ALARM = 0.001  # Of the test for a change, over all its cuts and arms.
CUTS_WORTH = 30  # Neighbouring cuts are so alike that trying them all is like this many separate tests.
MOST_STEPS, MOST_CELLS = 4096, 500_000  # Of the table of draws by time and arm.
STEPS_TO_SEE_NOISE = 7
FEW_SWITCH = 0.02  # Of the units.


class Cut(NamedTuple):
    step: int  # The first step after it.
    evidence: float  # The log of the likelihood ratio for a change there, less what chance could give.


def find_periods(dates: list[Order], actions: np.ndarray, rewards: np.ndarray, design: Design) -> Grouping | None:
    """Along the order that shows the clearest change of shares, if any does.

    A unit that keeps its arm belongs to the period in which it came. But where a ramp moves units from one arm to
    another, each row belongs to its own.
    """
    draws, are_units = design.draws(actions)
    units = design.units.codes if design.units and are_units else None
    is_main = are_main_arms(actions, draws)
    if is_main.sum() < 2:
        return None
    are_totals = design.size_kind == "trials" and units is None

    orders = list(dates)
    if design.size_kind != "count":  # Its rows are combinations, which have no time.
        is_telling = is_main[actions]
        if units is not None:  # Codes are given in the order in which units first come.
            is_telling &= np.diff(np.maximum.accumulate(units), prepend=-1) > 0
        if is_telling.any() and (order := file_order(actions, rewards, np.flatnonzero(is_telling), are_totals)):
            orders.append(order)

    keep_their_arms = design.units is not None and design.units.share_that_switch(actions) < FEW_SWITCH
    periods, clearest = None, 0.0
    for column, times, _ in orders:
        if units is not None and keep_their_arms:
            firsts = _first_times(times, units)
            # An arm whose units come more often also has them come sooner. Only a ramp moves their mean times too.
            if (firsts < times).any() and not TableReading(actions, times, draws, units, 0 * units).differs(level=0.03):
                continue
            times = firsts
        steps, table = _tally(times, actions, draws, is_main)
        if are_totals:
            table /= _dispersion(table)
        evidence = _best_cut(table).evidence
        if evidence > 1.01 * clearest:  # On a tie, a date says more than the file's order does.
            # Totals are compared day by day, since their noise would hide the smaller changes.
            codes = times if are_totals else np.searchsorted(_cuts(table), steps, side="right")
            periods = Grouping(np.unique(codes, return_inverse=True)[1], column, is_found=True)
            clearest = evidence
    return periods


def _first_times(times: np.ndarray, units: np.ndarray) -> np.ndarray:
    first = np.full(units.max() + 1, times.max())
    np.minimum.at(first, units, times)
    return first[units]


def _tally(
    times: np.ndarray, actions: np.ndarray, draws: np.ndarray, is_main: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's step in time, and the draws with a row a step and a column a main arm."""
    arms = len(is_main)
    span = int(times.max()) + 1
    count = min(span, MOST_STEPS, max(MOST_CELLS // arms, 2))
    steps = times * count // span
    table = np.bincount(steps * arms + actions, draws, count * arms).reshape(count, arms)
    return steps, table[:, is_main]


def _cuts(table: np.ndarray) -> list[int]:
    """Cut where the shares change most clearly, and then each part again, until no change is left."""
    cuts = []
    parts = [(0, len(table))]
    while parts:
        start, stop = parts.pop()
        cut = _best_cut(table[start:stop])
        if cut.evidence > 0:
            cuts.append(start + cut.step)
            parts += [(start, start + cut.step), (start + cut.step, stop)]
    return sorted(cuts)


def _best_cut(table: np.ndarray) -> Cut:
    """By the likelihood ratio test of each arm's share before a step against its share from that step on."""
    if len(table) < 2:
        return Cut(0, 0.0)
    before = table.cumsum(axis=0)
    whole, before = before[-1:], before[:-1]
    ratios = (_log_likelihood(before) + _log_likelihood(whole - before) - _log_likelihood(whole)).max(axis=1)
    tests = CUTS_WORTH * (table.shape[1] if table.shape[1] > 2 else 1)
    return Cut(int(ratios.argmax()) + 1, float(ratios.max()) - math.log(tests / FALSE_ALARM))


def _log_likelihood(counts: np.ndarray) -> np.ndarray:
    """The binomial's, for each arm against the rest, at its own share."""
    from scipy.special import xlogy

    counts = counts.clip(0)  # Rounding may have left a trace below 0.
    total = counts.sum(axis=1, keepdims=True)
    rest = (total - counts).clip(0)
    return xlogy(counts, counts) + xlogy(rest, rest) - xlogy(total, total)


def _dispersion(table: np.ndarray) -> float:
    """How many times a binomial's variance the shares have from day to day, apart from any trend or step."""
    table = table[table.any(axis=1)]
    if len(table) < STEPS_TO_SEE_NOISE:
        return 1.0
    totals = table.sum(axis=1, keepdims=True)
    shares = table / totals
    # A second difference has six times the variance, and its median size is 0.6745 of its SD.
    variances = (np.median(np.abs(np.diff(shares, 2, axis=0)), axis=0) / 0.6745) ** 2 / 6
    by_chance = np.mean(shares * (1 - shares) / totals, axis=0)
    return max(float(np.median(variances / by_chance)), 1.0) if by_chance.all() else 1.0
