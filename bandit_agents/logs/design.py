"""Facts about a log that its rounds do not show: what was randomised, and what a row stands for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from bandit_common import checks

NO_ARM, ANY_ARM = -1, -2
FLAGS = "is_observed", "is_checked", "is_by_unit"


class Doubt(NamedTuple):
    """What undermines a comparison of the arms."""

    check: str  # The one that failed. It is empty for what only deserves care.
    text: str  # A clause that names the cause, and the option that settles it.
    survivor: int = NO_ARM  # The arm that would win even if the doubt is justified.
    is_mild: bool = False  # Whether the answer would then be the same, and each lift inside its interval.


def are_grave(doubts: Iterable[Doubt]) -> bool:
    """Whether the table can be read in another way, with other lifts. Then no lift and no interval is given."""
    return any(doubt.survivor != ANY_ARM and not doubt.is_mild for doubt in doubts)


class Grouping(NamedTuple):
    """Rows that belong together, such as those of one user or of one day."""

    codes: np.ndarray  # Each row's group, counted from 0.
    column: str  # The column that shows the groups. It is empty if they are stretches of the file.
    is_found: bool  # Whether the file showed it. Otherwise the user named it.

    @property
    def groups(self) -> int:
        return int(self.codes.max()) + 1

    def share_that_switch(self, actions: np.ndarray) -> float:
        """The share of the groups that have more than one arm."""
        one_arm = np.empty(self.groups, actions.dtype)
        one_arm[self.codes] = actions
        return float(np.mean(np.bincount(self.codes, actions != one_arm[self.codes]) > 0))

    def habit(self, actions: np.ndarray) -> str:
        """In words, whether they keep their arms."""
        count = round(self.share_that_switch(actions) * self.groups)
        return f"{count:,} of them have rows in more than one arm." if count else "Each keeps its arm."

    def at(self, rows: np.ndarray) -> Self:
        """The groups of these rows alone, counted from 0 again."""
        return self._replace(codes=np.unique(self.codes[rows], return_inverse=True)[1])


class Sizes(NamedTuple):
    """How many decisions each row stands for.

    With "count", a row is that many equal rows. With "trials", its reward is the mean of that many decisions.
    With "sampled", it is the one decision that was kept of about that many.
    """

    values: np.ndarray
    column: str
    kind: Literal["count", "trials", "sampled"]

    def at(self, rows: np.ndarray) -> Self:
        return self._replace(values=self.values[rows])


@dataclass(frozen=True, eq=False)
class Design:
    """How a log's rows were sampled. By default each row is one decision, which was randomised by itself."""

    units: Grouping | None = None  # What was randomised, if not the rows.
    strata: Grouping | None = None  # The split was fixed only within each of these.
    sizes: Sizes | None = None
    is_observed: bool = False  # Whether the probabilities are only the arms' shares of the table.
    doubts: tuple[Doubt, ...] = ()  # Those that the table raised.
    floor: float = 0.0  # The least probability that any allowed action had, if a holdout vouches for one.
    is_checked: bool = False  # Whether its table was searched for doubts.
    is_by_unit: bool = False  # Whether each reward is the sum of a unit's rows.
    sign: int = 1  # It is −1 where a lower reward is better.

    def doubting(self, doubts: Iterable[Doubt]) -> Self:
        return replace(self, doubts=(*self.doubts, *doubts))

    def grown_to(self, rounds: int) -> Self:
        """For a log that has gained rounds. Each is one decision, a unit by itself, and in the last row's stratum."""
        units = self.units
        strata = self.strata
        sizes = self.sizes
        if units and (added := rounds - len(units.codes)):
            units = units._replace(codes=np.append(units.codes, units.groups + np.arange(added)))
        if strata and (added := rounds - len(strata.codes)):
            strata = strata._replace(codes=np.pad(strata.codes, (0, added), mode="edge"))
        if sizes and (added := rounds - len(sizes.values)):
            sizes = sizes._replace(values=np.append(sizes.values, np.ones(added)))
        return replace(self, units=units, strata=strata, sizes=sizes)

    def at(self, rows: np.ndarray) -> Self:
        """The design of these rows alone."""
        units = self.units and self.units.at(rows)
        strata = self.strata and self.strata.at(rows)
        sizes = self.sizes and self.sizes.at(rows)
        return replace(self, units=units, strata=strata, sizes=sizes)

    @property
    def size_kind(self) -> str:
        """That of its `sizes`. It is empty if each row is one decision."""
        return self.sizes.kind if self.sizes else ""

    @property
    def decisions_a_reward(self) -> np.ndarray | None:
        """How many decisions each row's reward is the mean of, if not one."""
        return self.sizes.values if self.sizes and self.sizes.kind != "sampled" else None

    def weights(self, rounds: int) -> np.ndarray:
        """How many decisions each row stands for."""
        return self.sizes.values if self.sizes else np.ones(rounds)

    def stratum_codes(self, rounds: int) -> np.ndarray:
        return self.strata.codes if self.strata else np.zeros(rounds, np.int64)

    def copies(self, rounds: int) -> np.ndarray:
        """How many rows each row stands for. That is 1, unless the table has counts."""
        return self.weights(rounds) if self.size_kind == "count" else np.ones(rounds)

    def draws(self, actions: np.ndarray) -> tuple[np.ndarray, bool]:
        """How many independent draws of an arm each row stands for, and whether those are units.

        A unit that keeps its arm was drawn once, so its rows share one draw. Where most units see several arms, as
        days do, each decision was drawn by itself.
        """
        draws = np.ones(len(actions)) if self.decisions_a_reward is None else self.decisions_a_reward
        if not self.units or self.units.share_that_switch(actions) > 0.5:
            return draws, False
        codes = self.units.codes
        return draws / np.bincount(codes, draws)[codes], True

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header: dict[str, Any] = {name: getattr(self, name) for name in (*FLAGS, "doubts", "floor", "sign")}
        arrays = {}
        for name, part in {"units": self.units, "strata": self.strata, "sizes": self.sizes}.items():
            if part:
                arrays[name], *header[name] = part
        return header, arrays

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], rounds: int) -> Self:
        units = strata = sizes = None
        if "units" in header:
            units = Grouping(checks.indices("units", arrays["units"], rounds, (rounds,)), *header["units"])
        if "strata" in header:
            strata = Grouping(checks.indices("strata", arrays["strata"], rounds, (rounds,)), *header["strata"])
        if "sizes" in header:
            sizes = Sizes(checks.finite("sizes", arrays["sizes"], (rounds,)), *header["sizes"])
            if sizes.kind not in ("count", "trials", "sampled") or (sizes.values < 1).any():
                raise ValueError("its rows' sizes make no sense")
        floor = checks.number("floor", header.get("floor", 0.0), high=1)
        doubts = tuple(Doubt(*doubt) for doubt in header["doubts"])
        flags = {name: bool(header.get(name)) for name in FLAGS}
        return cls(units, strata, sizes, doubts=doubts, floor=floor, sign=-1 if header["sign"] < 0 else 1, **flags)
