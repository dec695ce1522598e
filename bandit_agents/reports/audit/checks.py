"""What an audit's answers rest on, and what its linear model adds to them."""

import numpy as np

from bandit_agents.logs.findings import Comparison, Findings
from bandit_agents.logs.value.policy_value import FEW_ROWS
from bandit_agents.reports.audit.answers import Statement
from bandit_agents.reports.audit.style import arm_names
from bandit_common.checks import listing

SYMBOLS = "θ* stands for the model's true weights, S for a limit on their length, and R for a limit on the noise."


def checks_of(findings: Findings) -> list[Statement]:
    comparison = findings.comparison
    checks = []
    if comparison:
        checks.append(Statement("Shares", _shares(findings, comparison)))
        checks.append(Statement("Support", _support(findings, comparison)))
    if comparison and not findings.models.sample.has_amounts:
        checks.append(Statement("Range", _range(comparison)))
    if findings.log.features:
        checks.append(Statement("Features", _features(findings)))
    return [*checks, Statement("A linear model", f"{_linear_model(findings)} {SYMBOLS}")]


def _shares(findings: Findings, comparison: Comparison) -> str:
    assignment = comparison.estimator.assignment
    design = findings.log.design
    if assignment.contradiction:
        return "They contradict the probabilities, so the observed shares were used."
    if not assignment.is_fixed and assignment.floor:
        return f"No fixed split, but every arm on offer had a probability of at least {assignment.floor:.3g}."
    if not assignment.is_fixed:
        return (
            "No fixed split, so the intervals allow for arms that some rows could never get. "
            "If every arm always had some least probability, pass --min-probability."
        )
    strata = design.strata
    split = f"A split that was fixed within each of {strata.groups:,} strata" if strata else "A fixed split"
    if design.is_observed:
        return f"{split}. Its probabilities were read from the file, so they cannot show a broken experiment."
    return f"{split}, and the arms' shares agree with the probabilities."


def _support(findings: Findings, comparison: Comparison) -> str:
    """How much evidence each arm has: its units, or else its effective rows."""
    names = arm_names(findings)
    sample = findings.models.sample
    counts = np.array(comparison.effective_rows[: len(names)])
    kind = "effective rows"
    if sample.units is not None and not sample.is_sampled:
        counts = sample.units_by_arm
        kind = "units"
    sentences = [
        f"The arms have from {counts.min():,.0f} {kind}, for {names[counts.argmin()]}, to {counts.max():,.0f}."
    ]
    if few := np.count_nonzero(counts < FEW_ROWS):
        sentences.append(f"{few:,} of the {len(names):,} {'have' if few > 1 else 'has'} under {FEW_ROWS}.")
    if doubted := [arm for arm in range(len(names)) if comparison.doubts[arm]]:
        sentences.append(f"* marks {len(doubted):,} that the log says little about.")
        sentences.append(f"For {names[doubted[0]]}, {comparison.doubts[doubted[0]]}.")
    return " ".join(sentences)


def _range(comparison: Comparison) -> str:
    limits = comparison.estimator.range
    text = f"Rewards are taken to lie between {limits.low:,.6g} and {limits.high:,.6g}"
    if limits.is_declared:
        return f"{text}."
    return f"{text}, as those seen do. If larger ones are possible, pass --reward-range."


def _features(findings: Findings) -> str:
    features = findings.models.features
    sentences = [f"{listing(findings.log.features, most=12)}."]
    if features.are_known:
        sentences.append("Each must have been known before the action.")
    else:
        sentences.append("No figure rests on these, since any may be an outcome. Name earlier ones with --features.")
    if features.revealing.any():
        sentences.append(f"Left out for nearly giving the reward away: {listing(features.names(features.revealing))}.")
    if features.late.any():
        sentences.append(f"Left out for predicting the action: {listing(features.names(features.late))}.")
    return " ".join(sentences)


def _linear_model(findings: Findings) -> str:
    """Its interval for what the log lost, if that stands and says more than the rewards' range does."""
    log = findings.log
    regret = findings.regret
    models = findings.models
    if findings.is_in_doubt:
        return "Its interval for the loss is not given, since a check has failed."
    if models.features.outcomes.any():
        return "Its interval for the loss is not given, since it would rest on later outcomes."
    if regret.refuted:
        return f"It is refuted, so its interval for the loss is not given: {regret.refutation}."
    if models.sample.units is not None or log.design.strata:
        return "Its interval for the loss is not given, since it takes the rows to be independent and alike over time."
    tested = "Boosted trees fit no better than a line. " if models.trees else ""
    if regret.upper >= log.widest_regret:
        return f"{tested}Its interval for the loss is not given, since the log shows too little of some arms."
    if log.features or log.item_width > 1:
        condition = "If rewards are linear in the features"
    else:
        condition = "Against the best arm" if findings.comparison else "If the arms met rows that were alike"
    return f"{tested}{condition}, the loss is {regret.claim}. {regret.basis}"
