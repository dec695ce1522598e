"""A record of decisions and their rewards."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, SupportsFloat

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.interface import ASSUMED, EnvLike, Interface, describe
from bandit_agents.agent.rounds import Reader, reader_for
from bandit_agents.agent.settings import resolve
from bandit_agents.logs.buffers import Buffers, Outcomes, checked_probabilities, checked_range, is_outside
from bandit_agents.logs.design import Design
from bandit_agents.logs.origin import Origin, restored_cells, stored_cells
from bandit_agents.logs.rounds import Items, LoggedRounds
from bandit_agents.logs.upgrade import estimated_in, upgraded
from bandit_common import checks
from bandit_common.files import Format, PathLike
from bandit_tables import offers
from bandit_tables.arms import Arms, listed

LOG_FORMAT = Format("linbandit log", 5, is_private=True)
CHUNK_FLOATS = 2**18  # `extend` checks about this many numbers at a time.
SETTINGS = ("dim", "blocks", "noise_std", "theta_bound", "reg")
STORED_INTERFACE = ("sphere", "n_actions", "settings", "linear", "drifts", "flaws", "labels")
OWN_ATTRIBUTES = {
    *("interface", "settings", "optimal_reward", "reward_range", "features", "summary", "cells", "estimated"),
    *("origin", "_given", "_arms", "_takes_names", "_buffers", "_form", "_reader", "_counted", "_items", "_design"),
}
Offer = ArrayLike | Collection | None  # A flag for each action, or the names of the arms on offer.


class Log(LoggedRounds):
    """The rounds of one run, by any policy or system. With blocks it keeps contexts, not matrices.

    A bad round is refused, and changes nothing.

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
        origin: other facts about that table, or None if the log was filled round by round.

    >>> log = Log(dim=2, noise_std=0.1, theta_bound=1)
    >>> log.add([[1.0, 0.0], [0.0, 1.0]], action=1, reward=0.7, probability=0.5)
    >>> len(log), log.rewards.tolist()
    (1, [0.7])
    """

    def __init__(
        self,
        env: EnvLike = None,
        *,
        optimal_reward: float | None = None,
        reward_range: ArrayLike | None = None,
        arms: object = None,
        **settings: float | None,
    ) -> None:
        checks.known_keys("Log setting", settings, SETTINGS)
        interface = describe(env)
        if interface.runs is not None:
            raise ValueError("a log holds one run, so it takes a single environment, not a vector of them")
        resolved = resolve(interface, settings)
        self._given = {name: getattr(resolved, name) for name, value in settings.items() if value is not None}
        known = {"dim", "blocks", *interface.settings, *self._given}
        declared = {name: getattr(resolved, name) for name in SETTINGS if name in known}
        self.interface = replace(interface, settings=declared, shape=None)
        self.settings = resolve(self.interface, {})
        if optimal_reward is None and not any(interface.doubts):
            optimal_reward = interface.optimal_reward
        if optimal_reward is not None:
            optimal_reward = checks.finite("optimal_reward", optimal_reward, ()).item()
        self.optimal_reward = optimal_reward
        self.reward_range = None if reward_range is None else checked_range(reward_range)
        self._arms = None if arms is None else self._checked_arms(arms)
        self._takes_names = arms is not None  # Otherwise a whole number is an index, though it be a name too.
        self.cells: pd.DataFrame | None = None
        self.features: list[str] = []
        self.summary = ""
        self.origin: Origin | None = None
        self.estimated: list[str] = []  # Of R and S, those that were taken from the rewards.
        self._buffers = Buffers(self.settings.block_size)
        self._form = ""  # In which observations were given, and so are given back.
        self._reader = self._reader_for(())

    def add(
        self,
        obs: ArrayLike,
        action: object,
        reward: SupportsFloat,
        probability: float | None = None,
        mask: Offer = None,
    ) -> None:
        """Add a round. `probability` is the one with which `action` was chosen. A bad round changes nothing."""
        if self._arms:
            action = self._arms.place(action) if self._takes_names else self._arms.index(action, "action")
            mask = offers.mask(self._arms, mask) if _has_names(mask) else mask
        self._add(self._reader, obs, action, reward, probability, mask)

    def extend(
        self,
        observations: ArrayLike,
        actions: ArrayLike,
        rewards: ArrayLike,
        probabilities: ArrayLike | None = None,
        masks: Offer = None,
    ) -> None:
        """Add many rounds whose observations have one shape. If one is bad, none is added."""
        labelled = [part for part in (observations, actions) if isinstance(part, pd.DataFrame | pd.Series)]
        index = labelled[0].index if labelled else None
        for name, part in (("actions", actions), ("rewards", rewards), ("probabilities", probabilities)):
            offers.check_order(name, part, index)
        if self._arms:
            actions, masks = self._placed(self._arms, actions, masks, index)
        observations = checks.floats("observations", observations)
        given: list[Any] = [observations, np.asarray(actions)]
        for name, values in (("rewards", rewards), ("probabilities", probabilities), ("masks", masks)):
            given.append(None if values is None else checks.floats(name, values))
        lengths = {np.shape(part)[:1] for part in given if part is not None}
        if len(lengths) > 1 or () in lengths:
            raise ValueError("observations, actions, rewards, probabilities and masks must each have a row a round")

        are_bare_contexts = masks is None and observations.shape[1:] == (self.settings.block_size,)
        floats_a_round = max(1 if are_bare_contexts else self.settings.dim, observations[:1].size)
        step = max(CHUNK_FLOATS // floats_a_round, 1)
        form = self._form
        with self._buffers.all_or_nothing():
            for start in range(0, len(observations), step):
                chunk = [None if part is None else part[start : start + step] for part in given]
                rounds = min(step, len(observations) - start)
                try:
                    self._add(self._reader_for((rounds,)), *chunk)
                except ValueError:
                    self._blame(start, chunk, form)
                    raise

    def hold(self, buffers: Buffers, design: Design, items: Items | None = None) -> None:
        """Take these rounds in place of its own, unchecked. Each must be one context. Users call `extend` instead."""
        self._buffers = buffers
        self._design = design
        self._items = items
        self._form = "matrix" if items else "context"

    def select(self, rounds: np.ndarray, rewards: np.ndarray, design: Design) -> Self:
        """A copy of a table's log with these rounds, which may repeat, and with these rewards for them."""
        own = self.rounds
        arms = len(self.arms)
        masks = own.allowed.reshape(-1, arms)[rounds] if self.is_masked else None
        outcomes = Outcomes(own.actions[rounds], rewards, self.probabilities[rounds])
        buffers = Buffers(own.rows.shape[1])
        buffers.append(own.rows[rounds, None], arms, masks, outcomes)
        selected = self._twin(buffers, design)
        selected.cells = None if self.cells is None or len(self.cells) < len(self) else self.cells.iloc[rounds]
        return selected

    def as_gains(self) -> Self:
        """The log itself. Where lower is better, a copy whose rewards are negated."""
        if self.design.sign > 0:
            return self
        gains = self._twin(self._buffers.replaced(rewards=-self.rewards), replace(self.design, sign=1, doubts=()))
        gains.reward_range = self.reward_range and (-self.reward_range[1], -self.reward_range[0])
        return gains

    def scaled_by_sizes(self) -> Self:
        """A copy in which a round's features are multiplied by its size, and so its regret is too."""
        if not self.design.sizes:
            return self
        rounds = self.rounds
        factors = self.sizes.repeat(np.diff(rounds.row_starts))
        return self._twin(self._buffers.replaced(rows=rounds.rows * factors[:, None]), Design())

    def blind_to(self, entries: np.ndarray) -> Self:
        """The log with these entries of each context at 0, which is their mean."""
        if not entries.any():
            return self
        return self._twin(self._buffers.replaced(rows=self.rounds.rows * ~entries), self.design)

    def save(self, path: PathLike) -> None:
        """Write the log to `path`, atomically and with no pickle. `load_log` opens it."""
        LOG_FORMAT.write(Path(path), *self._stored())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Open a saved log, as `load_log` does."""
        log = cls.__new__(cls)
        cls._restore(log, *LOG_FORMAT.read(Path(path)), path)
        return log

    def __getstate__(self) -> dict[str, Any]:
        """The saved form, so that a pickle outlives changes of layout."""
        header, arrays = self._stored()
        others = {name: value for name, value in vars(self).items() if name not in OWN_ATTRIBUTES}
        return {"header": LOG_FORMAT.stamp(header), "arrays": arrays, "others": others}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "header" not in state:  # Version 1 pickled its attributes.
            vars(self).update(state, cells=None, origin=None, _takes_names=False)
            self.estimated = estimated_in(self.summary)
            self.names = vars(self).pop("names")
            self._buffers = vars(self).pop("_ledger")
            state = self.__getstate__()
            del state["header"]["design"]  # So that it is upgraded as a file of that version is.
        self._restore(LOG_FORMAT.check(state["header"], "the pickle"), state["arrays"], "the pickle")
        vars(self).update(state["others"])

    def __repr__(self) -> str:
        return f"<Log of {len(self):,} rounds, dim {self.settings.dim:,}>"

    @property
    def names(self) -> list[Any] | None:
        """The arms' names, or None if they have none."""
        return self._arms.names if self._arms else None

    @names.setter
    def names(self, names: object) -> None:
        self._arms = None if names is None else self._checked_arms(names)

    @property
    def widest_regret(self) -> float:
        """The most regret that the `reward_range` allows."""
        if not self.reward_range:
            return np.inf
        low, high = self.reward_range
        return float(self.sizes.sum()) * (high - low)

    def check_fits(self, agent: Agent) -> None:
        """Refuse an agent that was made for another problem, or for a log with other arms or columns."""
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

    def teach(self, agent: Agent) -> None:
        """What `agent.fit(log)` does."""
        self.check_fits(agent)
        check_single_decisions(self, "fit")
        self.check_unlearnt(agent, "they would count twice. Pass only new rounds, or fit a new agent")
        played = self.played()
        if self.settings.blocks and agent.settings.blocks == self.settings.blocks:
            agent.fit(played.features, played.rewards, actions=played.blocks)
        else:
            whole = np.zeros((len(self), self.settings.blocks or 1, played.features.shape[1]))
            whole[np.arange(len(self)), played.blocks] = played.features
            agent.fit(whole.reshape(len(self), self.settings.dim), played.rewards)
        agent.player.learnt.add(*self._named_rounds(0))

    def check_unlearnt(self, agent: Agent, harm: str, start: int = 0) -> None:
        """Refuse an agent that has learnt rounds of this log, from `start` on."""
        if agent.player.learnt.is_in(*self._named_rounds(start)):
            raise ValueError(f"it has already learnt rounds of this log, so {harm}")

    def caveat(self, overrides: Mapping[str, Any], needs_linear: bool) -> str:
        """Why an audit with these settings is no guarantee, if it is not."""
        if needs_linear and not self.interface.linear:
            return "the environment's rewards are not linear in the features with one fixed θ*"
        needed = ASSUMED if needs_linear else ("noise_std",)
        not_given = [name for name in needed if name not in overrides]
        if unknown := [name for name in not_given if name not in self.interface.settings]:
            return f"nobody declared {' or '.join(unknown)}"
        if estimated := [name for name in not_given if name in self.estimated]:
            verb = "were" if len(estimated) > 1 else "was"
            return f"{' and '.join(estimated)} {verb} estimated from the rewards"
        return self.interface.doubt(self._given | dict(overrides))

    def _checked_arms(self, names: object) -> Arms:
        arms = Arms(names)
        count = self.settings.blocks or self.interface.n_actions
        if self.interface.sphere or not len(arms) or count not in (None, len(arms)):
            raise ValueError(f"arms must be a name for each of {count or 'a finite set of'} actions, got {len(arms)}")
        return arms

    def _placed(self, arms: Arms, actions: ArrayLike, masks: Offer, rows: pd.Index | None) -> tuple[ArrayLike, Offer]:
        if self._takes_names:
            actions = arms.places(actions)
        else:
            actions = [arms.index(action, "action") for action in listed("actions", actions)]
        if _has_names(masks) or (isinstance(masks, list | tuple) and any(map(_has_names, masks))):
            masks = offers.masks(arms, masks, pd.RangeIndex(len(actions)) if rows is None else rows)
        return actions, masks

    def _twin(self, buffers: Buffers, design: Design) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self), _buffers=buffers, _design=design)
        return twin

    def _stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        columns, cell_arrays = stored_cells(self.cells)
        design, design_arrays = self.design.stored()
        origin, origin_arrays = self.origin.stored() if self.origin else (None, {})
        header = {
            "interface": {name: getattr(self.interface, name) for name in STORED_INTERFACE},
            "doubts": self.interface.doubts,
            "given": self._given,
            "optimal_reward": self.optimal_reward,
            "reward_range": self.reward_range,
            "names": self.names,
            "features": self.features,
            "summary": self.summary,
            "form": self._form,
            "takes_names": self._takes_names,
            "cells": columns,
            "estimated": self.estimated,
            "has_items": self._items is not None,
            "design": design,
            "origin": origin,
        }
        item_arrays = self._items.arrays() if self._items else {}
        return header, self._buffers.arrays() | cell_arrays | design_arrays | origin_arrays | item_arrays

    def _restore(self, header: dict[str, Any], arrays: Mapping[str, np.ndarray], source: object) -> None:
        with LOG_FORMAT.restoring(source):
            header = upgraded(header)
            interface = Interface(**header["interface"], doubts=tuple(header["doubts"]))
            known = {name: header[name] for name in ("optimal_reward", "reward_range")}
            Log.__init__(self, interface, **known, arms=header["names"], **header["given"])
            self.features = list(header["features"])
            self.summary = str(header["summary"])
            self.estimated = list(header["estimated"])
            self.cells = restored_cells(header["cells"], arrays)
            self._form = str(header["form"])
            self._takes_names = bool(header["takes_names"])
            if header.get("has_items"):
                items = self._items = Items.restored(arrays, self.settings.dim)
                self._buffers = Buffers(self.settings.dim // items.width)
                self._buffers.restore(arrays, len(items.features) if items.are_fixed else None, False, shares_rows=True)
            else:
                self._buffers.restore(arrays, self.settings.blocks, self.interface.sphere)
            self._design = Design.restored(header["design"], arrays, len(self))
            if header["origin"]:
                self.origin = Origin.restored(header["origin"], arrays, len(self.arms))

    def _named_rounds(self, start: int) -> tuple[list[Any], np.ndarray, np.ndarray]:
        """The arms, and each round's place among them and reward. On the sphere, the rewards must do alone."""
        return [0] if self.interface.sphere else self.arms, self.rounds.actions[start:], self.rewards[start:]

    def _reader_for(self, batch: tuple[int, ...]) -> Reader:
        return reader_for(replace(self.interface, runs=batch[0] if batch else None), self.settings)

    def _add(self, reader: Reader, obs: Any, action: Any, reward: object, probability: object, mask: Any) -> None:
        """Check and add one round, or as many as `reader.batch` says."""
        if self._items:
            raise ValueError("a log with item features takes no more rounds. Add them to its file, and read that again")
        batch = reader.batch
        dim, blocks = self.settings.dim, self.settings.blocks
        allowed = None
        if self.interface.sphere:
            reader.read(obs, mask)
            form, count = "radius", 1
            features = checks.directions("action", action, (*batch, dim)).reshape(-1, 1, dim)
            actions = np.zeros(len(features), np.int64)
        elif batch and blocks and mask is None and np.shape(obs) == (*batch, self.settings.block_size):
            form = "context"
            count = blocks
            features = checks.finite("obs", obs)[:, None]  # The reader would copy the context for each arm.
            actions = checks.indices("action", action, count, batch)
        else:
            round_ = reader.read(obs, mask)
            features, allowed, count = round_.features, round_.allowed, round_.allowed.shape[1]
            form = "context" if round_.is_context else "flat" if np.ndim(obs) == len(batch) + 1 else "matrix"
            actions = reader.check_actions(round_, "action", action)
            if self._arms and count != len(self._arms):
                raise ValueError(f"obs must have a row for each of the {len(self._arms)} arms, got {count}")
            if blocks and (features == features[:, :1]).all():
                features = features[:, :1]
        rewards = checks.finite("reward", reward, batch).reshape(-1)
        if self.reward_range and is_outside(rewards, self.reward_range).any():
            raise ValueError(f"reward must lie in the reward_range {self.reward_range}, got {checks.brief(reward)}")
        if probability is None:
            probabilities = np.full(len(rewards), np.nan)
        else:
            probabilities = checked_probabilities(probability, batch).reshape(-1)
        self._buffers.append(features, count, allowed, Outcomes(actions, rewards, probabilities))
        self._form = self._form or form

    def _blame(self, start: int, chunk: list[Any], form: str) -> None:
        """Add a bad chunk's rounds one at a time, so that the error names its row."""
        try:
            for row in range(len(chunk[0])):
                with checks.in_row(start + row):
                    self._add(self._reader, *(None if part is None else part[row] for part in chunk))
        finally:
            self._form = form


def load_log(path: PathLike) -> Log:
    """Open a log that `Log.save` wrote, in this release or an earlier one.

    Args:
        path: the file.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Log(dim=2, noise_std=1, theta_bound=1).save(Path(folder, "log.npz"))
    ...     load_log(Path(folder, "log.npz"))
    <Log of 0 rounds, dim 2>
    """
    return Log.load(path)


def checked_log(log: object) -> Log:
    if not isinstance(log, Log):
        raise ValueError(f"log must be a Log, as from RecordLog, read_log or load_log, got {checks.brief(log)}")
    if not len(log):
        raise ValueError("the log is empty")
    return log


def check_single_decisions(log: Log, call: str) -> None:
    """An agent learns decisions one by one, and a table of totals or counts has lost their order."""
    kind = log.design.size_kind
    if log.design.sign < 0:
        raise ValueError(f"{call} teaches an agent to seek high rewards. Negate them, and leave out lower_is_better")
    if kind in ("count", "trials"):
        raise ValueError(f"{call} needs a row for each decision, in order, but this log was read with {kind}")


def _has_names(mask: object) -> bool:
    """Whether a mask names its arms. Otherwise it has a flag for each action, in order."""
    if isinstance(mask, pd.Series | pd.DataFrame) and not mask.keys().equals(pd.RangeIndex(len(mask.keys()))):
        return True
    if isinstance(mask, Mapping | set) or (hasattr(mask, "columns") and not isinstance(mask, pd.DataFrame)):
        return True
    return isinstance(mask, list | tuple | pd.Series) and any(isinstance(part, str) for part in mask)
