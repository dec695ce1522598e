"""A log's regret, pinned down in hindsight."""

import math
from dataclasses import dataclass, replace

from bandit_agents.agent.settings import Settings, resolve
from bandit_agents.logs.log import Log
from bandit_agents.logs.regression import ENOUGH_ROWS, Ellipsoid, residual_squares
from bandit_agents.logs.regret.bounds import FiniteRegret, Regret, SphereRegret
from bandit_common import checks
from bandit_common.display import decimals_for

KNOWN_OPTIMUM, LINEAR = "known optimal reward", "linear model"
DELTA = 0.001


@dataclass(frozen=True)
class Audit:
    """With probability 1 − δ, and if the `assumptions` hold, the log's regret lies between `lower` and `upper`.

    Printing it says what it rests on.

    >>> from bandit_agents import audit
    >>> log = Log(dim=1, noise_std=0.5, theta_bound=1, optimal_reward=1)
    >>> log.extend([[[1.0]]] * 1000, [0] * 1000, [0.9] * 1000)
    >>> found = audit(log)
    >>> found.claim
    'between 28 and 172, and about 100'
    """

    lower: float
    estimate: float  # No guarantee. It is far too low if the best action was never tried.
    upper: float
    method: str  # "known optimal reward" or "linear model".
    delta: float
    assumptions: str
    refutation: str = ""  # How the data contradict the assumptions, if they do.
    caveat: str = ""  # Why the interval is only a diagnostic, if it is.
    # A lower bound that needs none of the assumptions, only true probabilities. None without those, or in doubt.
    lower_without_model: float | None = None

    @property
    def refuted(self) -> bool:
        """If so, the interval promises nothing. If not, that proves nothing."""
        return bool(self.refutation)

    @property
    def basis(self) -> str:
        """What the interval is worth, in words."""
        sentences = [f"The interval holds with probability {1 - self.delta:.10g} if {self.assumptions}."]
        if self.refuted:
            sentences.append(f"The data refute this, so it is void: {self.refutation}.")
        if self.caveat:
            sentences.append(f"It is only a diagnostic: {self.caveat}.")
        return " ".join(sentences)

    @property
    def claim(self) -> str:
        """The interval and the estimate, in words."""
        digits = decimals_for(self.upper, 3)
        lower, estimate, upper = (f"{value:,.{digits}f}" for value in (self.lower, self.estimate, self.upper))
        return f"between {lower} and {upper}, and about {estimate}"

    def __str__(self) -> str:
        least = self.lower_without_model
        free = "" if least is None else f"With no model, regret is at least {least:,.{decimals_for(least, 3)}f}. "
        if self.refuted:
            return f"{free}The data refute the audit's assumptions, so it gives no interval: {self.refutation}."
        return f"Regret is {self.claim}. {self.basis} {free}".strip()


def assuming_model(log: Log, delta: float = DELTA, **settings: float | None) -> Audit:
    """The interval alone, with only those tests of it that cost nothing."""
    # A mask may have hidden the action that earns the declared optimum.
    optimal = settings.pop("optimal_reward", None if log.is_masked else log.optimal_reward)
    assumed = resolve(log.interface, settings)
    if optimal is None:
        found = _linear(log, assumed, delta)
    else:
        optimal = checks.number("optimal_reward", optimal, low=-checks.MAX_MAGNITUDE)
        found = known_optimum(log.sizes.sum(), log.sizes @ log.rewards, optimal, assumed.noise_std, delta)
    return with_caveats(found, _doubt_of_independence(log), log.caveat(settings, needs_linear=optimal is None))


def with_caveats(found: Audit, *caveats: str) -> Audit:
    """These come before its own."""
    return replace(found, caveat="; ".join(filter(None, [*caveats, found.caveat])))


def _doubt_of_independence(log: Log) -> str:
    """Both intervals take each decision's noise to be its own."""
    design = log.design
    if design.units:
        return f"rows with the same {design.units.column} share their noise"
    if design.strata:
        return "the rewards may have changed when the split did"
    if design.size_kind == "trials":
        return "the decisions in one total share their noise"
    return "the log is a weighted sample of the decisions" if design.size_kind == "sampled" else ""


def known_optimum(rounds: float, earned: float, optimal: float, noise_std: float, delta: float) -> Audit:
    """The audit where the best action's mean reward is `optimal` in every round."""
    shortfall = float(rounds * optimal - earned)
    slack = noise_std * math.sqrt((rounds + 1) * (math.log1p(rounds) - 2 * math.log(delta)))
    refutation = ""
    if shortfall + slack < -1e-9 * abs(earned):
        refutation = f"the log earned more than {optimal:g} a round, by more than noise explains"
    return Audit(
        lower=max(shortfall - slack, 0.0),
        estimate=max(shortfall, 0.0),
        upper=max(shortfall + slack, 0.0),
        method=KNOWN_OPTIMUM,
        delta=delta,
        assumptions=f"the best action's mean reward is {optimal:g} in every round, and {_noise(noise_std)}",
        refutation=refutation,
    )


def _linear(log: Log, settings: Settings, delta: float) -> Audit:
    triangles = log.played().triangles(settings.blocks or 1)
    ellipsoid = Ellipsoid.fitted(triangles, settings)
    regret: Regret
    if log.interface.sphere:
        regret = SphereRegret(ellipsoid, ellipsoid.beta(delta), log.rounds.rows)
    else:
        regret = FiniteRegret(ellipsoid, ellipsoid.beta(delta), log.scaled_by_sizes())
    lower = regret.lower()
    upper = max(regret.upper(log.widest_regret), lower)

    # R need only bound the noise. Where the residuals show less, as with rare clicks, the estimate takes that.
    squares = residual_squares(triangles).sum()
    spare = log.design.copies(len(log)).sum() - settings.dim
    residual_std = math.sqrt(squares / spare) if spare >= ENOUGH_ROWS else math.inf
    estimate = min(max(regret.estimate(min(residual_std, settings.noise_std)), lower), upper)

    model = f"the mean reward is linear in the features, with one θ* of norm at most {settings.theta_bound:.3g}"
    refutation = _refutation(log, ellipsoid, squares, delta / 2)  # Two tests share δ.
    return Audit(lower, estimate, upper, LINEAR, delta, f"{model}, and {_noise(settings.noise_std)}", refutation)


def _refutation(log: Log, ellipsoid: Ellipsoid, squares: float, delta: float) -> str:
    """How the sum of the squared residuals, or the fit itself, contradicts R or S, if it does."""
    rounds = log.design.copies(len(log)).sum()
    tail = -math.log(delta)
    most_squares = ellipsoid.settings.noise_std**2 * (rounds + 2 * math.sqrt(rounds * tail) + 2 * tail)
    rounding = 1e-12 * (log.sizes @ log.rewards**2)
    if squares > most_squares + rounding:
        return (
            f"the best linear fit misses the rewards by {math.sqrt(squares / rounds):.3g} a round, so noise_std is too "
            "small, or the rewards drift or are not linear"
        )
    return "every θ that fits the rewards is longer than theta_bound" if ellipsoid.excludes_theta_bound(delta) else ""


def _noise(noise_std: float) -> str:
    return f"the noise is {noise_std:.3g}-subgaussian"
