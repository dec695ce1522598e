"""The per-round quantities that an experiment can record."""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bandit_agents.experiments.plan.imported import Imported, is_import_path, loaded
from bandit_agents.policies.prompted import Exchange
from bandit_common import checks

# Name: the axis label.
ALWAYS_RECORDED = {"regret": "Cumulative regret", "oful": "Share of OFUL actions"}
OPTIONAL_METRICS = {
    "regret_bound": "Regret bound",
    "theorem1": "Theorem 1's bound, from the data",
    "theorem1_oracle": "Theorem 1's bound, from the true α",
    "alpha": "Uncertainty ratio α",
    "alpha_hat": r"Bound $\hat\alpha$ on the uncertainty ratio",
    "mu_hat": r"Regret proxy $\hat\mu$",
    "alignment": "Alignment ζ",
}
# Krishnamurthy et al.'s (2024) measures of too little exploring, and of too much. Any agent has them.
MEASURES = {"suffix_failure": "Share of suffix failures", "min_frac": "K · MinFrac"}
METRICS = ALWAYS_RECORDED | OPTIONAL_METRICS | MEASURES
BOUNDS = ("regret_bound", "theorem1", "theorem1_oracle")
NEEDS_TRUTH = {"alpha", "theorem1_oracle"}

# An agent's arrays, each with a row a run: the metrics, and one number a run under each of these names.
Curves = dict[str, np.ndarray]
FINAL_BOUND, LARGEST_GAP, VOID = "final_bound", "largest_gap", "void"
AUDIT, AUDIT_DOUBT = ("audit_lower", "audit_estimate", "audit_upper"), "audit_doubt"
FAILURE, FAILURE_TYPE = "failure", "U300"  # Why a run failed. Its numbers are then NaN.
FAILED_ROUND = "failed_round"  # Counted from 1. It is 0 if the run failed before its first round.
TRACEBACK, TRACEBACK_LENGTH = "traceback", 4000
SECONDS = "seconds"  # That a decision and its update took. It is 0 or NaN for a run that was not timed.
TRANSCRIPT, INVALID_SHARE = "transcript", "invalid_share"  # Of a language model.
# Of a run that may stop: its length, whether it stopped, its answer, what that truly loses, and the fewest rounds.
ROUNDS, HAS_STOPPED, ANSWER, LOSS, LEAST = "rounds", "has_stopped", "answer", "loss", "least"
# What `collect` keeps of each round. The observation and the mask that follow the last round are kept too.
OBSERVATIONS, MASKS, ACTIONS, REWARDS = "observations", "masks", "actions", "rewards"
OPTIMAL_ACTIONS, THETAS = "optimal_actions", "thetas"
# Where a user's environment ended an episode within a run: how, and the observation that it ended on.
TERMINATED, TRUNCATED, LAST_OBSERVATIONS = "terminated", "truncated", "last_observations"


def sampled_rounds(horizon: int, every: int) -> np.ndarray:
    """The rounds, counted from 1, at which optional metrics are kept. The last is always among them."""
    return np.append(np.arange(every, horizon, every), horizon)


def measured(measure: str, actions: np.ndarray, regrets: np.ndarray, count: int, rounds: np.ndarray) -> np.ndarray:
    """Each run's measure, had it ended at each of these `rounds`. The other arrays have the axes (runs, horizon)."""
    if measure == "min_frac":
        plays = ((actions == action).cumsum(axis=1)[:, rounds - 1] for action in range(count))
        return count * reduce(np.minimum, plays) / rounds
    best_plays = np.pad((regrets == 0).cumsum(axis=1), ((0, 0), (1, 0)))
    return (best_plays[:, rounds] == best_plays[:, rounds // 2]).astype(float)


def packed(exchanges: Sequence[Exchange]) -> bytes:
    """One run's transcript, as an array of bytes can hold it. Prompts repeat, so they shrink to a twentieth."""
    return base64.b64encode(zlib.compress(json.dumps(exchanges).encode()))


def unpacked(transcript: bytes) -> list[Exchange]:
    return json.loads(zlib.decompress(base64.b64decode(transcript))) if transcript else []


def own_key(number: int) -> str:
    """Under which one of the user's metrics is kept. Its name may be any text, and so is no key."""
    return f"own_{number}"


def checked_own(metrics: object) -> dict[str, Any]:
    """The user's metrics by name. Each is a function, or an `Imported` one."""
    if not isinstance(metrics, Mapping | None):
        raise ValueError(f"metrics must be a dict from names to functions (env, agent), got {checks.brief(metrics)}")
    found = {}
    for name, given in (metrics or {}).items():
        if not isinstance(name, str) or not name or name.casefold() in METRICS:
            raise ValueError(f"a metric's name must be text that no built-in one has, got {checks.brief(name)}")
        found[name] = Imported.found("metric", given) if is_import_path(given) else given
        if not callable(loaded(found[name])):
            raise ValueError(f"the metric {name!r} must be a function (env, agent), got {checks.brief(given)}")
    return found
