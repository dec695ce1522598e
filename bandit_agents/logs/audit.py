"""The audit of a log's regret: its interval, put to every test that the log allows."""

from dataclasses import replace

from bandit_agents.logs.design import are_grave
from bandit_agents.logs.log import Log, checked_log
from bandit_agents.logs.model.reward_models import Models
from bandit_agents.logs.regret.interval import DELTA, LINEAR, Audit, assuming_model, with_caveats
from bandit_agents.logs.value.estimator import Estimator
from bandit_agents.logs.value.verdict import doubts_of
from bandit_common import checks

SETTINGS = ("noise_std", "theta_bound", "reg", "optimal_reward")


def audit(log: Log, delta: float = DELTA, **settings: float | None) -> Audit:
    """Bound the regret of any system's decisions. It needs no probabilities, and may be repeated as the log grows.

    It tests its linear model against boosted trees first. With probabilities, it adds a bound that needs no model.

    Args:
        log: any log.
        delta: the probability that the interval misses.
        **settings: `noise_std`, `theta_bound`, `reg` and `optimal_reward` override the log's. Where the best action's
            mean reward is a known `optimal_reward` in every round, no linear model is needed.

    >>> log = Log(dim=2, noise_std=0.1, theta_bound=1)
    >>> for action, reward in [(0, 0.2), (1, 0.7)] * 100:
    ...     log.add([[1.0, 0.0], [0.0, 1.0]], action, reward)
    >>> found = audit(log)
    >>> round(found.lower), round(found.estimate), round(found.upper)
    (42, 50, 58)
    """
    checks.known_keys("audit setting", settings, SETTINGS)
    delta = checks.number("delta", delta, low=1e-100, high=1, strict=True)
    models = Models(checked_log(log).as_gains(), fit_delta=delta)
    return audit_of(models, Estimator(models) if models.assignment else None, delta, **settings)


def audit_of(models: Models, estimator: Estimator | None, delta: float = DELTA, **settings: float | None) -> Audit:
    """What `audit` gives. `estimator` is None if the log has no probabilities."""
    found = assuming_model(models.sample.whole, delta, **settings)
    if found.method == LINEAR and models.features.unsafe.any():
        found = _allowing_for_outcomes(found, models, delta, settings)
    if found.method == LINEAR and not found.refuted and models.trees and models.is_curved:
        why = f"boosted trees predict the rewards better than a line does, by {models.trees.lead:.0f} standard errors"
        found = replace(found, refutation=why)
    if estimator is None:
        return found
    if are_grave(doubts_of(estimator)):
        return with_caveats(found, "a check of the table has failed")

    candidates = list(estimator.arms)
    if models.features.are_known and estimator.learnt:
        candidates.append(estimator.learnt)
    least = estimator.least_regret(candidates, delta)
    if least > found.upper * (1 + 1e-9) + 1e-9 and not found.refuted:
        found = replace(found, refutation="the probabilities show more regret than its upper end allows")
    return replace(found, lower_without_model=least)


def _allowing_for_outcomes(found: Audit, models: Models, delta: float, settings: dict[str, float | None]) -> Audit:
    """A column that came after the action shows regret where there is none. So the log is read without it too."""
    unsafe = models.features.unsafe
    blind = assuming_model(models.sample.whole.blind_to(unsafe), delta, **settings)
    names = checks.listing(models.features.names(unsafe))
    caveat = f"{names} may have come after the action, so the interval holds the loss both with and without that"
    return replace(
        with_caveats(found, caveat),
        lower=min(found.lower, blind.lower),
        estimate=min(found.estimate, blind.estimate),
        upper=max(found.upper, blind.upper),
    )
