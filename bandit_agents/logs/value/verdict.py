"""The checks that a winner must pass. `read/checking.py` has those tests of them that need the table."""

from typing import NamedTuple

from bandit_agents.logs.hold.design import ANY_ARM, NO_ARM, Doubt, are_grave
from bandit_agents.logs.value.estimator import Estimator
from bandit_agents.logs.value.ranking import Ranking
from bandit_common.checks import brief, listing

# Each check, and what it means to pass it.
CHECKS = {
    "split": "the split is even-handed",
    "unit": "the units are independent",
    "rows_per_unit": "no arm's units have more rows",
    "missing": "no arm lacks more rewards",
    "totals": "no total is misread",
    "steady": "the lift is steady",
}


class LogVerdict(NamedTuple):
    winner: int | None
    doubts: list[Doubt]

    @property
    def withholds_lifts(self) -> bool:
        return are_grave(self.doubts)

    @property
    def failed(self) -> list[str]:
        return [check for check in CHECKS if any(doubt.check == check for doubt in self.doubts)]


def verdict(estimator: Estimator, ranking: Ranking) -> LogVerdict:
    """The leader wins if it beats every other arm, and would still do so if any one doubt is justified."""
    doubts = doubts_of(estimator)
    survives = all(doubt.survivor in (ANY_ARM, ranking.leader) for doubt in doubts)
    return LogVerdict(ranking.leader if survives and not ranking.rivals else None, doubts)


def doubts_of(estimator: Estimator) -> list[Doubt]:
    """Python warns of each, and the report puts them beside its answer."""
    sample, features = estimator.sample, estimator.models.features
    doubts = [*sample.whole.design.doubts, Doubt("split", estimator.assignment.contradiction)]
    if features.late.any() and not any(doubt.check == "split" for doubt in sample.whole.design.doubts):
        text = (
            f"{listing(features.names(features.late))} can predict the action. That is no fault in an outcome. But if "
            "one was known beforehand, then the split depended on it: name it as strata (--strata)"
        )
        doubts.append(Doubt("split", text, NO_ARM) if features.are_known else Doubt("", text, ANY_ARM))
    notes = [estimator.range.doubt(sample)]
    strata = sample.whole.design.strata
    if sample.left_out:
        notes.append(
            f"{sample.left_out:,} of the {len(sample.whole):,} rows are not compared, since not every arm ran beside "
            "them. To compare fewer arms on more rows, pass arms (--arms)"
        )
    if strata and strata.is_found:
        notes.append(
            f"the split changed along {brief(strata.column) if strata.column else 'the file'}, so the arms are "
            f"compared within {strata.groups:,} periods. If that order came after the action, as when rows are sorted "
            "by an outcome, pass strata=False (--strata none)"
        )
    return [doubt for doubt in (*doubts, *(Doubt("", note, ANY_ARM) for note in reversed(notes))) if doubt.text]
