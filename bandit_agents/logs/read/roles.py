"""What the user says the columns of a log's table are for, and where those columns are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from bandit_agents.logs.read.offered import Offered
from bandit_agents.logs.read.probabilities import Probability, is_stated
from bandit_common.checks import brief
from bandit_tables.options import ReadingOptions
from bandit_tables.table import Table


class Rules(NamedTuple):
    """The other arguments of `read_log` that bear on the decisions."""

    options: ReadingOptions
    missing_reward: str
    reward_range: tuple[float, float] | None
    has_items: bool
    per: str | None
    success: object
    cumulative: bool | None
    where: Mapping[Any, object]
    sign: int


class Positions(NamedTuple):
    """Of the columns that have roles. A role that no column has is None."""

    action: int | None
    reward: int | None
    probability: int | None
    size: int | None  # The column of trials, or of counts.
    unit: int | None
    strata: int | None
    allowed: list[int]

    @property
    def of_decisions(self) -> list[int]:
        """The columns that say what was done and what came of it. They can have no second role."""
        single = self.action, self.reward, self.probability, self.size
        return [at for at in single if at is not None] + self.allowed

    @property
    def of_groups(self) -> list[int]:
        return [at for at in (self.unit, self.strata) if at is not None]

    def others(self, table: Table) -> list[int]:
        """The columns that are not `of_decisions`."""
        return [at for at in range(table.frame.shape[1]) if at not in self.of_decisions]


@dataclass(frozen=True)
class Roles:
    """The arguments of `read_log` of the same names."""

    action: str | None
    reward: str | None
    probability: Probability | None
    offered: Offered
    arms: object
    unit: str | bool | None
    strata: str | bool | None
    trials: str | bool | None
    count: str | bool | None

    def __post_init__(self) -> None:
        for role in ("unit", "strata", "trials", "count"):
            name = getattr(self, role)
            if name is True or not isinstance(name, str | int | None):
                raise ValueError(f"{role} must be the name of one column, or False, got {brief(name)}")
        if _is_column(self.trials) and _is_column(self.count):
            raise ValueError(
                "pass trials or count, not both. With trials the reward is a total, and with count it is not"
            )
        others = self.action, self.reward, self.probability, self.arms, self.size, *self.offered.columns
        if (self.action is None or self.reward is None) and any(other is not None for other in others):
            raise ValueError("name both the action and the reward. For a Vowpal Wabbit log, name no column at all")

    @property
    def are_in_file(self) -> bool:
        """Whether the file must say itself what its decisions are, as Vowpal Wabbit's do."""
        return self.action is None

    @property
    def size(self) -> object:
        """The name of the column of trials or of counts, if there is one."""
        return next(filter(_is_column, (self.trials, self.count)), None)

    @property
    def size_kind(self) -> Literal["count", "trials"]:
        return "trials" if _is_column(self.trials) else "count"

    @property
    def columns(self) -> list[object]:
        """Every column that the user expects, which helps to find the header."""
        probability = None if is_stated(self.probability) else self.probability
        names = self.action, self.reward, probability, self.size, self.unit, self.strata, *self.offered.columns
        return list(filter(_is_column, names))

    def positions(self, table: Table) -> Positions:
        def find(role: str, name: object) -> int | None:
            return table.find(role, [name])[0] if _is_column(name) else None

        # A column may be called "observed", or "0.5".
        is_a_name = isinstance(self.probability, str) and table.has(self.probability) and not table.numbered
        found = Positions(
            action=find("action", self.action),
            reward=find("reward", self.reward),
            probability=find("probability", self.probability if is_a_name or not is_stated(self.probability) else None),
            size=find(self.size_kind, self.size),
            unit=find("unit", self.unit),
            strata=find("strata", self.strata),
            allowed=table.find("allowed", self.offered.columns),
        )
        taken = [*found.of_decisions, *set(found.of_groups)]
        if len(set(taken)) < len(taken):
            twice = table.names[max(taken, key=taken.count)]
            raise ValueError(f"column {brief(twice)} has two roles, and those must be different columns")
        return found


def _is_column(name: object) -> bool:
    return name is not None and name is not False
