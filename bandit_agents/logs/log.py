"""A record of decisions and their rewards."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bandit_agents.agent.interface import ASSUMED, Interface, describe
from bandit_agents.agent.sets.reader import Reader
from bandit_agents.agent.sets.sphere import check_radii
from bandit_agents.agent.settings import Settings, resolve
from bandit_agents.logs import cells
from bandit_agents.logs.buffers import Buffers
from bandit_agents.logs.rounds import LoggedRounds
from bandit_common import checks
from bandit_common.files import Format, PathLike
from bandit_tables import offers
from bandit_tables.arms import Arms, listed

LOG_FORMAT = Format("linbandit log", 2)
SETTINGS = ("dim", "blocks", "noise_std", "theta_bound", "reg")
STORED_INTERFACE = ("sphere", "n_actions", "settings", "linear", "drifts", "flaws", "labels")
OWN_ATTRIBUTES = {
    *("interface", "settings", "optimal_reward", "reward_range", "features", "summary", "cells", "estimated"),
    *("_given", "_arms", "_takes_names", "_buffers", "_form", "_reader", "_counted"),
}


class Log(LoggedRounds):
    """The rounds of one run, by any policy or system. With blocks it keeps contexts, not matrices.

    Args:
        env: a Gymnasium environment. Without one, pass `dim`, `noise_std` and `theta_bound`, as for `make`.
        optimal_reward: the best action's mean reward, if that is known and the same in every round.
        reward_range: the least and the greatest reward that is possible, if known.
        arms: a name for each action. `add` and `extend` then take these names in place of indices.
        **settings: `dim`, `blocks`, `noise_std`, `theta_bound` and `reg` override what `env` declares.

    Attributes:
        interface: what `make` needs. So `make(name, log)` gives an agent for the log's problem.
        features, summary: for a log from `read_log`, the columns behind its contexts, and how the table was read.
        cells: those columns as they were before they were encoded, or None.
    """

    with_items: ClassVar[type["Log"]]  # The subclass for actions with item features, which names itself here.
    _own_attributes: ClassVar[set[str]] = OWN_ATTRIBUTES

    def __init__(
        self,
        env: Any = None,
        *,
        optimal_reward: Any = None,
        reward_range: Any = None,
        arms: Any = None,
        **settings: Any,
    ) -> None:
        checks.known_keys("Log setting", settings, SETTINGS)
        interface = describe(env)
        if interface.runs is not None:
            raise ValueError("a log holds one run, so it takes a single environment, not a vector of them")
        resolved = resolve(interface, settings)
        self._given = {name: getattr(resolved, name) for name in settings if settings[name] is not None}
        known = {name: getattr(resolved, name) for name in ("dim", "blocks", *interface.settings, *self._given)}
        self.interface = replace(
            interface, settings={name: known[name] for name in SETTINGS if name in known}, shape=None
        )
        self.settings = self.settings_with({})
        if optimal_reward is None and not any(interface.doubts):
            optimal_reward = interface.optimal_reward
        self.optimal_reward = (
            None if optimal_reward is None else checks.finite("optimal_reward", optimal_reward, ()).item()
        )
        self.reward_range = None if reward_range is None else checked_range(reward_range)
        self._arms = None if arms is None else self._checked_arms(arms)
        self._takes_names = arms is not None  # Otherwise a whole number is an index, though it be a name too.
        self.cells: pd.DataFrame | None = None
        self.features: list[str] = []
        self.summary = ""
        self.estimated: list[str] = []  # Of R and S, those that were taken from the rewards.
        self._buffers = Buffers(self.settings.block_size)
        self._form = ""  # In which observations were given, and so are given back.
        self._reader = self._reader_for(())

    def add(self, obs: Any, action: Any, reward: Any, probability: Any = None, mask: Any = None) -> None:
        """Add a round. `probability` is the one with which `action` was chosen. A bad round changes nothing."""
        if self._arms:
            action = self._arms.place(action) if self._takes_names else self._arms.index(action, "action")
            mask = offers.mask(self._arms, mask) if _has_names(mask) else mask
        self._add(self._reader, obs, action, reward, probability, mask)

    def extend(
        self, observations: Any, actions: Any, rewards: Any, probabilities: Any = None, masks: Any = None
    ) -> None:
        """Add many rounds whose observations have one shape. If one is bad, none is added."""
        rows = next(
            (part.index for part in (observations, actions) if isinstance(part, pd.DataFrame | pd.Series)), None
        )
        for name, part in (("actions", actions), ("rewards", rewards), ("probabilities", probabilities)):
            offers.check_order(name, part, rows)
        if self._arms:
            actions, masks = self._placed(self._arms, actions, masks, rows)
        given: list[Any] = [checks.floats("observations", observations), np.asarray(actions)]
        for name, part in (("rewards", rewards), ("probabilities", probabilities), ("masks", masks)):
            given.append(None if part is None else checks.floats(name, part))
        lengths = {np.shape(part)[:1] for part in given if part is not None}
        if len(lengths) > 1 or () in lengths:
            raise ValueError("observations, actions, rewards, probabilities and masks must each have a row a round")
        is_light = masks is None and given[0].shape[1:] == (self.settings.block_size,)
        size, form = max(2**18 // max(1 if is_light else self.settings.dim, given[0][:1].size), 1), self._form
        with self._buffers.all_or_nothing():
            for start in range(0, len(given[0]), size):
                chunk = [None if part is None else part[start : start + size] for part in given]
                try:
                    self._add(self._reader_for((len(given[0][start : start + size]),)), *chunk)
                except ValueError:
                    self._blame(start, chunk, form)
                    raise

    def save(self, path: PathLike) -> None:
        """Write the log to `path`, atomically and with no pickle. `load_log` opens it."""
        LOG_FORMAT.write(Path(path), *self._stored())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        header, arrays = LOG_FORMAT.read(Path(path))
        kind: Any = cls.with_items if header.get("has_items") else cls
        log: Self = kind.__new__(kind)
        cls._restore(log, header, arrays, path)
        return log

    def __getstate__(self) -> dict[str, Any]:
        """The saved form, so that a pickle outlives changes of layout."""
        header, arrays = self._stored()
        others = {name: value for name, value in vars(self).items() if name not in self._own_attributes}
        return {"header": LOG_FORMAT.stamp(header), "arrays": arrays, "others": others}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "header" not in state:  # Version 1 pickled its attributes.
            vars(self).update(state, cells=None, _takes_names=False, estimated=_estimated_in(state["summary"]))
            self.names, self._buffers = vars(self).pop("names"), vars(self).pop("_ledger")
            state = self.__getstate__()
        self._restore(LOG_FORMAT.check(state["header"], "the pickle"), state["arrays"], "the pickle")
        vars(self).update(state["others"])

    def __repr__(self) -> str:
        return f"<Log of {len(self):,} rounds, dim {self.settings.dim:,}>"

    @property
    def names(self) -> list[Any] | None:
        """Of the arms, if they have any."""
        return self._arms.names if self._arms else None

    @names.setter
    def names(self, names: Any) -> None:
        self._arms = None if names is None else self._checked_arms(names)

    @property
    def widest_regret(self) -> float:
        """The most that the `reward_range` allows."""
        return len(self) * (self.reward_range[1] - self.reward_range[0]) if self.reward_range else np.inf

    def check_fits(self, agent: Any) -> None:
        if agent.settings.dim != self.settings.dim or agent.player.interface.sphere != self.interface.sphere:
            kind = "the sphere" if self.interface.sphere else "finite sets"
            raise ValueError(
                f"the log has dim {self.settings.dim} on {kind}, and the agent another. Use make(name, log)"
            )
        for theirs, ours in zip(agent.player.interface.labels, self.interface.labels, strict=False):
            places = {label: place for place, label in enumerate(theirs)}
            if moved := [label for place, label in enumerate(ours) if places.get(label, place) != place]:
                raise ValueError(
                    f"the agent was made for a log in which {checks.brief(moved[0])} has another place. "
                    "A Bandit matches arms and columns by name"
                )

    def teach(self, agent: Any) -> None:
        """What `agent.fit(log)` does."""
        self.check_fits(agent)
        blocks, features, rewards = self.played()
        if self.settings.blocks and agent.settings.blocks == self.settings.blocks:
            agent.fit(features, rewards, actions=blocks)
            return
        whole = np.zeros((len(self), self.settings.blocks or 1, features.shape[1]))
        whole[np.arange(len(self)), blocks] = features
        agent.fit(whole.reshape(len(self), self.settings.dim), rewards)

    def settings_with(self, overrides: Mapping[str, Any]) -> Settings:
        return resolve(self.interface, dict(overrides))

    def caveat(self, overrides: Mapping[str, Any], needs_linear: bool) -> str:
        """Why an audit with these settings is no guarantee, if it is not."""
        if needs_linear and not self.interface.linear:
            return "the environment's rewards are not linear in the features with one fixed θ*"
        open_ones = [name for name in ASSUMED[: 1 + needs_linear] if name not in overrides]
        if unknown := [name for name in open_ones if name not in self.interface.settings]:
            return f"nobody declared {' or '.join(unknown)}"
        if estimated := [name for name in open_ones if name in self.estimated]:
            return f"{' and '.join(estimated)} {'were' if estimated[1:] else 'was'} estimated from the rewards"
        return self.interface.doubt(self._given | dict(overrides))

    def _checked_arms(self, names: Any) -> Arms:
        arms, count = Arms(names), self.settings.blocks or self.interface.n_actions
        if self.interface.sphere or not len(arms) or count not in (None, len(arms)):
            raise ValueError(f"arms must be a name for each of {count or 'a finite set of'} actions, got {len(arms)}")
        return arms

    def _placed(self, arms: Arms, actions: Any, masks: Any, rows: pd.Index | None) -> tuple[Any, Any]:
        if self._takes_names:
            actions = arms.places(actions)
        else:
            actions = [arms.index(action, "action") for action in listed("actions", actions)]
        if _has_names(masks) or (isinstance(masks, list | tuple) and any(map(_has_names, masks))):
            masks = offers.masks(arms, masks, pd.RangeIndex(len(actions)) if rows is None else rows)
        return actions, masks

    def _stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        interface, (columns, arrays) = self.interface, cells.stored(self.cells)
        header = {
            "interface": {name: getattr(interface, name) for name in STORED_INTERFACE},
            "doubts": interface.doubts,
            "given": self._given,
            **{
                name: getattr(self, name) for name in ("optimal_reward", "reward_range", "names", "features", "summary")
            },
            "form": self._form,
            "takes_names": self._takes_names,
            "cells": columns,
            "estimated": self.estimated,
        }
        return header, self._buffers.arrays() | arrays

    def _restore(self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], source: object) -> None:
        with LOG_FORMAT.restoring(source):
            interface = Interface(**header["interface"], doubts=tuple(header["doubts"]))
            known = {name: header[name] for name in ("optimal_reward", "reward_range")}
            Log.__init__(self, interface, **known, arms=header["names"], **header["given"])
            self.features, self.summary = list(header["features"]), str(header["summary"])
            self._form, self._takes_names = str(header["form"]), bool(header.get("takes_names"))
            self.estimated = list(header.get("estimated", _estimated_in(self.summary)))
            self.cells = cells.restored(header.get("cells"), arrays)
            self._restore_rounds(arrays)

    def _restore_rounds(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._buffers.restore(arrays, self.settings.blocks, self.interface.sphere)

    def _reader_for(self, batch: tuple[int, ...]) -> Reader:
        return Reader(batch, self.settings.dim, self.settings.blocks, self.interface.n_actions)

    def _add(self, reader: Reader, obs: Any, action: Any, reward: Any, probability: Any, mask: Any) -> None:
        batch, dim, form = reader.batch, self.settings.dim, "radius"
        if self.interface.sphere:
            check_radii(obs, mask, batch)
            features = checks.directions("action", action, (*batch, dim)).reshape(-1, 1, dim)
            count, allowed, actions = 1, None, np.zeros(len(features), np.int64)
        elif batch and reader.blocks and mask is None and np.shape(obs) == (*batch, reader.size):
            features, allowed, form = checks.finite("obs", obs)[:, None], None, "context"  # No copy for each arm.
            actions = checks.indices("action", action, count := reader.blocks, batch)
        else:
            reader.read(obs, mask)
            actions = checks.indices("action", action, reader.count, batch)
            reader.refuse_masked("action", actions)
            if self._arms and reader.count != len(self._arms):
                raise ValueError(f"obs must have a row for each of the {len(self._arms)} arms, got {reader.count}")
            features, count, allowed, form = reader.features, reader.count, reader.allowed, reader.form
            if reader.blocks and (features == features[:, :1]).all():
                features = features[:, :1]
        rewards = checks.finite("reward", reward, batch).reshape(-1)
        if self.reward_range and not ((self.reward_range[0] <= rewards) & (rewards <= self.reward_range[1])).all():
            raise ValueError(f"reward must lie in the reward_range {self.reward_range}, got {checks.brief(reward)}")
        chances = np.full(len(rewards), np.nan) if probability is None else checked_probabilities(probability, batch)
        self._buffers.append(features, count, allowed, actions, rewards, chances.reshape(-1))
        self._form = self._form or form

    def _blame(self, start: int, chunk: list[Any], form: str) -> None:
        try:
            for row in range(len(chunk[0])):
                with checks.in_row(start + row):
                    self._add(self._reader, *(None if part is None else part[row] for part in chunk))
        finally:
            self._form = form


def load_log(path: PathLike) -> Log:
    """Open a saved log."""
    return Log.load(path)


def checked_log(log: Any) -> Log:
    if not isinstance(log, Log):
        raise ValueError(f"log must be a Log, as from RecordLog, read_log or load_log, got {checks.brief(log)}")
    if not len(log):
        raise ValueError("the log is empty")
    return log


def are_no_probabilities(chances: np.ndarray) -> np.ndarray:
    return (chances < checks.MIN_PROBABILITY) | (chances > 1 + 1e-9)


def checked_probabilities(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    chances = checks.finite("probability", value, shape)
    if (wrong := are_no_probabilities(chances)).any():
        raise ValueError(f"probability must be above 0 and at most 1, got {chances[wrong][0]:g}")
    return np.minimum(chances, 1.0)


def checked_range(value: Any) -> tuple[float, float]:
    low, high = checks.finite("reward_range", value, (2,)).tolist()
    if low >= high:
        raise ValueError(f"reward_range must be (least, greatest), got {(low, high)}")
    return low, high


def _estimated_in(summary: str) -> list[str]:
    """Version 1 said so only in words."""
    signs = {"noise_std": r"Assumed R = \S+ (?!which holds)", "theta_bound": "Assumed S = "}
    return [name for name, sign in signs.items() if re.search(sign, summary)]


def _has_names(mask: Any) -> bool:
    """Otherwise it has a flag for each action, in order."""
    if isinstance(mask, pd.Series | pd.DataFrame) and not mask.keys().equals(pd.RangeIndex(len(mask.keys()))):
        return True
    if isinstance(mask, Mapping | set) or (hasattr(mask, "columns") and not isinstance(mask, pd.DataFrame)):
        return True
    return isinstance(mask, list | tuple | pd.Series) and any(isinstance(part, str) for part in mask)
