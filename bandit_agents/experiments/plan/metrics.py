"""The per-round quantities that an experiment can record."""

import numpy as np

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
METRICS = ALWAYS_RECORDED | OPTIONAL_METRICS
BOUNDS = ("regret_bound", "theorem1", "theorem1_oracle")
NEEDS_TRUTH = {"alpha", "theorem1_oracle"}

# An agent's arrays, each with a row a run: the metrics, and one number a run under each of these names.
Curves = dict[str, np.ndarray]
FINAL_BOUND, LARGEST_GAP, VOID = "final_bound", "largest_gap", "void"
AUDIT, AUDIT_DOUBT = ("audit_lower", "audit_estimate", "audit_upper"), "audit_doubt"
FAILURE, FAILURE_TYPE = "failure", "U300"  # In place of the rest, the reason why the runs could not be played.
TRACEBACK, TRACEBACK_LENGTH = "traceback", 4000
SECONDS = "seconds"  # That a decision and its update took. It is 0 for a run that was not timed.
# What `collect` keeps of each round. The observation and the mask that follow the last round are kept too.
OBSERVATIONS, MASKS, ACTIONS, REWARDS = "observations", "masks", "actions", "rewards"
OPTIMAL_ACTIONS, THETAS = "optimal_actions", "thetas"


def sampled_rounds(horizon: int, every: int) -> np.ndarray:
    """The rounds, counted from 1, at which optional metrics are kept. The last is always among them."""
    return np.append(np.arange(every, horizon, every), horizon)
