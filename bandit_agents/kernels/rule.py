"""What is the same on every action set: POFUL's parameters, the regret proxy μ̂ and the switch to OFUL."""

import math
from typing import NamedTuple

import numpy as np

from bandit_agents.kernels.compiler import entry_point, kernel
from bandit_agents.kernels.ridge import Ridge, radius, refutes

# Values this close, relatively, count as equal, so that rounding decides no tie and no switch.
TIE = 1e-12
# Inflations that depend on the data. A real one is never negative.
POSTERIOR, FREQUENTIST = -1.0, -2.0


class Rule(NamedTuple):
    """The settings of one round."""

    noise_std: float
    reg: float
    theta_bound: float
    delta: float  # This round's share δ'.
    inflation: float
    optimism: float
    mu: float  # Infinite if the agent never switches.
    direct: bool  # Judge the proposed action itself, rather than the ratio α̂.
    proposed: bool  # The proposal comes from outside, not from a pivot.
    certify: bool


def _record(*fields: tuple[str, type]) -> np.dtype:
    """Its fields are attributes, also when the kernels run as plain Python."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


_MEASURES = ("alpha_hat", "mu_hat", "worst_case_regret", "width", "beta", "inflation", "optimism")
DECISION = _record(("used_oful", bool), *((name, float) for name in _MEASURES))
CERTIFICATE = _record(("regret_bound", float), ("refuted", bool))


@kernel
def beta_of(rule: Rule, log_det: float) -> float:
    return radius(log_det, rule.noise_std, rule.reg, rule.theta_bound, rule.delta)


@kernel
def open_decision(decision: np.recarray, rule: Rule, log_det: float, dim: int) -> float:
    """Fill in the round's β, ι and τ. Return the factor ιβ/c that turns Az into the pivot's offset from θ̂."""
    beta = beta_of(rule, log_det)
    # A standard normal vector is longer than c with probability at most δ'.
    c = math.sqrt(2.0 * dim * math.log(2.0 * dim / rule.delta))
    inflation = rule.inflation
    if inflation == POSTERIOR:
        inflation = rule.noise_std * c / beta
    elif inflation == FREQUENTIST:
        inflation = c
    decision.beta, decision.inflation, decision.optimism = beta, inflation, rule.optimism
    decision.used_oful = inflation == 0.0 and rule.optimism == 1.0
    decision.alpha_hat = decision.mu_hat = decision.worst_case_regret = decision.width = math.inf
    return inflation * beta / c


@kernel
def judges(rule: Rule) -> bool:
    """Whether anything needs α̂ and r̂."""
    return rule.certify or rule.mu < math.inf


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
def must_switch(decision: np.recarray, rule: Rule) -> bool:
    """Set μ̂ from the proposal's α̂, r̂ and w, and compare it with μ."""
    if not rule.direct:
        decision.mu_hat = regret_proxy(decision.alpha_hat, decision.inflation, decision.optimism)
    elif decision.worst_case_regret > 0.0:
        decision.mu_hat = ratio(decision.worst_case_regret, decision.beta * decision.width)
    else:
        decision.mu_hat = 0.0
    switch = decision.mu_hat > rule.mu * (1.0 + TIE)
    decision.used_oful |= switch
    return switch


@entry_point
def check_theta_bound(ridge: Ridge, rule: Rule, certificates: np.ndarray) -> bool:
    """Mark the runs whose data refute S, and return whether there are any."""
    scratch = np.empty(ridge.theta.shape[2])
    refuted = False
    for run in range(len(certificates)):
        if not certificates[run].refuted:
            beta = beta_of(rule, ridge.log_det[run])
            certificates[run].refuted = refutes(ridge.root[run], ridge.theta[run], beta, rule.theta_bound, scratch)
        refuted |= certificates[run].refuted
    return refuted
