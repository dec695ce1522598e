"""All that a log shows with no policy to ask about: its best arm, what features would add, and what it lost."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bandit_agents.logs.audit import audit_of
from bandit_agents.logs.design import are_grave
from bandit_agents.logs.log import Log
from bandit_agents.logs.model.reward_models import Models
from bandit_agents.logs.model.segments import Segment, segments
from bandit_agents.logs.regret.interval import Audit
from bandit_agents.logs.value.betting import MANY_ARMS
from bandit_agents.logs.value.candidates import Candidate
from bandit_agents.logs.value.compare import baseline_of, plain_means, proposed_policy, tabulate
from bandit_agents.logs.value.estimator import VALUE_DELTA, Estimator, Interval
from bandit_agents.logs.value.logging_policy import LoggerLifts, modelled_lifts, weighted_lifts
from bandit_agents.logs.value.policy_value import Values, values_of
from bandit_agents.logs.value.verdict import LogVerdict, Ranking, rank, verdict

LEARNT = "Learnt from the log"


@dataclass(frozen=True)
class Learnt:
    """A policy that was learnt from the log's features, and valued on rows that it did not learn from."""

    gain: Interval  # Over the leading arm.
    is_the_leader: bool  # Whether it always chooses that arm.
    segments: list[Segment]  # What it chooses for whom, if it gains.


@dataclass(frozen=True)
class Comparison:
    """What takes probabilities to say. Each list has an entry for each arm, and then for each other policy."""

    estimator: Estimator
    names: list[str]
    table: pd.DataFrame  # As from `compare`.
    effective_rows: list[float]
    doubts: list[str]
    ranking: Ranking
    learnt: Learnt | None
    logger: LoggerLifts | None  # Only if the logger adapted.
    values: dict[str, Values]  # As from `estimate_value`, by the policy's name. Many arms are left out.
    verdict: LogVerdict


@dataclass(frozen=True)
class Findings:
    log: Log
    models: Models
    baseline: int
    plain: pd.DataFrame  # As from `plain_means`.
    regret: Audit
    comparison: Comparison | None  # None if the log has no probabilities.
    modelled_logger: LoggerLifts | None  # By the linear model, if the logger adapted and nothing speaks against it.

    @property
    def is_in_doubt(self) -> bool:
        """Whether a check has failed, so that the lifts and the intervals are withheld."""
        return self.comparison is not None and are_grave(self.comparison.verdict.doubts)


def examine(log: Log, baseline: object = None, min_probability: float | None = None, anytime: bool = False) -> Findings:
    """For a log from `read_log`."""
    base = baseline_of(log, baseline)
    models = Models(log, min_probability)
    estimator = Estimator(models, anytime=anytime) if models.assignment else None
    comparison = _compare(estimator, base) if estimator else None
    if log.design.sign < 0:  # What seeks the best of something takes the rewards as gains.
        gains = examine(log.as_gains(), baseline, min_probability, anytime)
        if comparison and gains.comparison:
            comparison = replace(comparison, learnt=gains.comparison.learnt, logger=gains.comparison.logger)
        return replace(gains, log=log, models=models, plain=plain_means(log), comparison=comparison)
    regret = audit_of(models, estimator)
    model_stands = not (regret.refuted or models.features.unsafe.any() or models.sample.units is not None)
    modelled_logger = modelled_lifts(models.sample) if comparison and comparison.logger and model_stands else None
    return Findings(log, models, base, plain_means(log), regret, comparison, modelled_logger)


def _compare(estimator: Estimator, baseline: int) -> Comparison:
    log, assignment = estimator.log, estimator.assignment
    ranking = rank(estimator, baseline)
    policies = proposed_policy(estimator)
    valued = dict(policies)
    learnt = None
    if estimator.learnt:
        learnt = _learnt(estimator, estimator.learnt, ranking.leader)
        if estimator.models.features.are_known:
            valued[LEARNT] = policies[LEARNT] = estimator.learnt
    if len(log.arms) <= MANY_ARMS:
        valued |= {f"Always {arm}": one for arm, one in zip(log.arms, estimator.arms, strict=True)}

    candidates = [*estimator.arms, *policies.values()]
    return Comparison(
        estimator,
        names=[*map(str, log.arms), *policies],
        table=tabulate(estimator, dict(enumerate(candidates)), estimator.arms[baseline], VALUE_DELTA),
        effective_rows=[estimator.sample.effective_rows(one.weights, one.rows) for one in candidates],
        doubts=[estimator.doubt(one) for one in candidates],
        ranking=ranking,
        learnt=learnt,
        logger=None if assignment.is_fixed or assignment.is_uniform else weighted_lifts(estimator, ranking.leader),
        values={name: values_of(one, estimator, VALUE_DELTA) for name, one in valued.items()},
        verdict=verdict(estimator, ranking),
    )


def _learnt(estimator: Estimator, policy: Candidate, leader: int) -> Learnt:
    log = estimator.log
    features = estimator.models.features
    choices = estimator.models.learnt_choices
    assert choices is not None
    gain = estimator.lift(policy, estimator.arms[leader], VALUE_DELTA)
    rules = []
    if gain.lower > 0 and log.cells is not None:
        usable = set(log.features) - set(features.names(features.outcomes))
        # An embedding has a column for each part, such as taste[3].
        columns = [name for name in log.cells if name in usable or name.rpartition("[")[0] in usable]
        rules = segments(log.cells[columns], choices, estimator.sample.weights)
    return Learnt(gain, bool(np.all(choices == leader)), rules)
