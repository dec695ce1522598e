"""What is the same on every action set: the regret proxy μ̂, the switch to OFUL, and the test of S."""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point, kernel, part
from bandit_agents.agent.kernels.ridge import Confidence, Ridge, radius, refutes

# Values this close, relatively, count as equal, so that rounding decides no tie and no switch.
TIE = 1e-12


class Review(NamedTuple):
    """How proposals are judged."""

    mu: float  # Infinite if the agent never switches.
    direct: bool  # Judge the proposed action itself, rather than the ratio α̂.
    has_pivot: bool  # Whether the proposal is optimal for some θ within (ι + τ)β of θ̂.
    is_needed: bool  # Whether anything reads α̂ and r̂.


def _record(*fields: tuple[str, type]) -> np.dtype:
    """Its fields are attributes, also when the kernels run as plain Python."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


_MEASURES = ("alpha_hat", "mu_hat", "worst_case_regret", "width", "beta", "inflation", "optimism")
DECISION = _record(("used_oful", bool), *((name, float) for name in _MEASURES))
CERTIFICATE = _record(("regret_bound", float), ("refuted", bool))
# A pivot says what a run plays: argmax ⟨x, θ̂ + spread · Az⟩ + bonus · w(x). A pivot sets these from β, ι and τ.
# The player dismisses the guard of a run whose bound is void, if the belief tests the bounds.
PIVOT = _record(
    *((name, float) for name in ("spread", "bonus", "beta", "inflation", "optimism")), ("is_unguarded", bool)
)


@part
def review_of(review: Review, pivot: np.recarray) -> Review:
    return Review(math.inf if pivot.is_unguarded else review.mu, review.direct, review.has_pivot, review.is_needed)


@part
def open_decision(decision: np.recarray, pivot: np.recarray) -> float:
    """Start as "not certified". Return the pivot's reach, (ι + τ)β."""
    decision.beta = pivot.beta
    decision.inflation = pivot.inflation
    decision.optimism = pivot.optimism
    decision.used_oful = pivot.inflation == 0.0 and pivot.optimism == 1.0
    decision.alpha_hat = decision.mu_hat = decision.worst_case_regret = decision.width = math.inf
    return (pivot.inflation + pivot.optimism) * pivot.beta


@kernel
def ratio(numerator: float, denominator: float) -> float:
    """Infinite for x/0 and for 0/0: both mean "not certified"."""
    return numerator / denominator if denominator > 0.0 else math.inf


@kernel
def regret_proxy(alpha: float, inflation: float, optimism: float) -> float:
    """The paper's μ: POFUL's regret in a round is at most μβw(x)."""
    weight = 1.0 + inflation - optimism
    return (alpha * weight if weight > 0.0 else 0.0) + 1.0 + inflation + optimism


@kernel
def must_switch(decision: np.recarray, review: Review) -> bool:
    """Set μ̂ from the proposal's α̂, r̂ and w, and compare it with μ."""
    if not review.direct:
        decision.mu_hat = regret_proxy(decision.alpha_hat, decision.inflation, decision.optimism)
    elif decision.worst_case_regret > 0.0:
        decision.mu_hat = ratio(decision.worst_case_regret, decision.beta * decision.width)
    else:
        decision.mu_hat = 0.0
    switch = decision.mu_hat > review.mu * (1.0 + TIE)
    decision.used_oful |= switch
    return switch


@entry_point(allocates=True)
def check_theta_bound(ridge: Ridge, confidence: Confidence, certificates: np.ndarray) -> bool:
    """Mark the runs whose data refute S, and return whether that is news for all of them."""
    scratch = np.empty(ridge.theta.shape[2])
    before = now = False
    for run in range(len(certificates)):
        before |= certificates[run].refuted
        if not certificates[run].refuted:
            beta = radius(confidence, ridge.log_det[run])
            bound = confidence.theta_bound
            certificates[run].refuted = refutes(ridge.root[run], ridge.theta[run], beta, bound, scratch)
        now |= certificates[run].refuted
    return now and not before
