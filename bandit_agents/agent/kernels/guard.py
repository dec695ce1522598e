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
    stands_down: bool  # Whether a run goes unguarded once its bound is void, as where the belief tests the bounds.


class Pivot(NamedTuple):
    """The weights θ̃ = θ̂ + (ιβ/c + spread) · Az for a standard normal z, and a bonus of τβ · w(x)."""

    inflation: float = 0.0  # ι
    optimism: float = 0.0  # τ
    spread: float = 0.0
    c: float = 1.0

    @property
    def draws(self) -> bool:
        return bool(self.inflation or self.spread)


NO_PIVOT = Pivot()


def _record(*fields: tuple[str, type]) -> np.dtype:
    """Its fields are attributes, also when the kernels run as plain Python."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


_MEASURES = ("alpha_hat", "mu_hat", "worst_case_regret", "width", "beta", "inflation", "optimism")
DECISION = _record(("used_oful", bool), *((name, float) for name in _MEASURES))
CERTIFICATE = _record(("regret_bound", float), ("refuted", bool))


@kernel
def spread_of(pivot: Pivot, beta: float) -> float:
    return pivot.inflation * beta / pivot.c + pivot.spread


@part
def review_of(review: Review, certificates: np.ndarray, row: int) -> Review:
    """That of one row."""
    mu = math.inf if review.stands_down and certificates[row % len(certificates)].refuted else review.mu
    return Review(mu, review.direct, review.has_pivot, review.is_needed, review.stands_down)


@part
def open_decision(decision: np.recarray, pivot: Pivot, beta: float) -> float:
    """Start as "not certified". Return the pivot's reach, (ι + τ)β."""
    decision.beta = beta
    decision.inflation = pivot.inflation + pivot.spread * pivot.c / beta
    decision.optimism = pivot.optimism
    decision.used_oful = decision.inflation == 0.0 and pivot.optimism == 1.0
    decision.alpha_hat = decision.mu_hat = decision.worst_case_regret = decision.width = math.inf
    return (decision.inflation + pivot.optimism) * beta


@entry_point()
def open_decisions(pivot: Pivot, betas: np.ndarray, decisions: np.ndarray) -> None:
    for run in range(len(decisions)):
        open_decision(decisions[run], pivot, betas[run])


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
