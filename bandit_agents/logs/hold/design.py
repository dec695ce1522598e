"""Facts about a log that its rounds do not show: what was randomised, what a row stands for, and where it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from bandit_common import checks

Arrays = Mapping[str, np.ndarray]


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


@dataclass(frozen=True, eq=False)
class Design:
    """How a log's rows were sampled. By default each row is one decision, which was randomised by itself."""

    units: Grouping | None = None  # What was randomised, if not the rows.
    strata: Grouping | None = None  # The split was fixed only within each of these.
    sizes: Sizes | None = None
    is_observed: bool = False  # Whether the probabilities are only the arms' shares of the table.
    cautions: tuple[str, ...] = ()  # What the table showed that undermines a comparison of its arms.
    floor: float = 0.0  # The least probability that any allowed action had, if a holdout vouches for one.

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
        sizes = self.sizes and self.sizes._replace(values=self.sizes.values[rows])
        return replace(self, units=units, strata=strata, sizes=sizes)

    @property
    def decisions_a_reward(self) -> np.ndarray | None:
        """How many decisions each row's reward is the mean of, if not one."""
        return self.sizes.values if self.sizes and self.sizes.kind != "sampled" else None

    def copies(self, rounds: int) -> np.ndarray:
        """How many rows each row stands for. That is 1, unless the table has counts."""
        return self.sizes.values if self.sizes and self.sizes.kind == "count" else np.ones(rounds)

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
        header: dict[str, Any] = {"is_observed": self.is_observed, "cautions": self.cautions, "floor": self.floor}
        arrays = {}
        for name, part in {"units": self.units, "strata": self.strata, "sizes": self.sizes}.items():
            if part:
                arrays[name], *header[name] = part
        return header, arrays

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Arrays, rounds: int) -> Self:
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
        return cls(units, strata, sizes, bool(header["is_observed"]), tuple(header["cautions"]), floor)


@dataclass(frozen=True, eq=False)
class Origin:
    """The table that a log was read from."""

    reward: str  # The name of the reward's column.
    sources: list[str]  # The column behind each entry of a context. The last is the intercept's, which is empty.
    # Whether the features are known to have come before the action: the user named them, or the format says so.
    are_features_known: bool
    # The action that another policy would have played in each round. Vowpal Wabbit's `--eval` files have these.
    proposals: np.ndarray | None = field(default=None, repr=False)

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header = {"reward": self.reward, "sources": self.sources, "are_features_known": self.are_features_known}
        return header, {} if self.proposals is None else {"proposals": self.proposals}

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Arrays, arms: int) -> Self:
        proposals = arrays.get("proposals")
        if proposals is not None:
            proposals = checks.indices("proposals", proposals, arms, (proposals.size,))
        return cls(str(header["reward"]), list(header["sources"]), bool(header["are_features_known"]), proposals)
