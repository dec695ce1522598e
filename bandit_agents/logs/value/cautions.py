"""What undermines the values that a log gives. Python warns of each, and the report puts them beside its answer."""

from bandit_agents.logs.model.sample import WeightedRows
from bandit_agents.logs.value.estimator import Estimator
from bandit_common.checks import brief, listing


def cautions(estimator: Estimator) -> list[str]:
    """Each is a clause that names its cause, and the option that deals with it."""
    sample = estimator.sample
    found = [
        *sample.whole.design.cautions,
        _changed_split(sample),
        _left_out(sample),
        estimator.assignment.contradiction,
        estimator.range.doubt(sample),
        late_features(estimator),
    ]
    return [caution for caution in found if caution]


def late_features(estimator: Estimator) -> str:
    features = estimator.models.features
    if not features.late.any():
        return ""
    return (
        f"{listing(features.names(features.late))} can predict the action. That is no fault in an outcome. But if "
        "one was known beforehand, then the split depended on it: name it as strata (--strata)"
    )


def _changed_split(sample: WeightedRows) -> str:
    strata = sample.whole.design.strata
    if not (strata and strata.is_found):
        return ""
    order = brief(strata.column) if strata.column else "the file"
    return (
        f"the split changed along {order}, so the arms are compared within {strata.groups:,} periods. If that order "
        "came after the action, as when rows are sorted by an outcome, pass strata=False (--strata none)"
    )


def _left_out(sample: WeightedRows) -> str:
    if not sample.left_out:
        return ""
    return (
        f"{sample.left_out:,} of the {len(sample.whole):,} rows are not compared, since not every arm ran beside them. "
        "To compare fewer arms on more rows, pass arms (--arms)"
    )
