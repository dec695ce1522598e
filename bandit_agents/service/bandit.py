"""A bandit for people with no Gymnasium environment."""

import copy
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.engine import Engine
from bandit_agents.agent.interface import ASSUMED
from bandit_agents.agent.saved_form import BANDIT_FORMAT, Arrays, Functions
from bandit_agents.logs.log import checked_log
from bandit_agents.logs.matching import contexts_for, names_for
from bandit_agents.policies.presets import PRESETS, make, restore
from bandit_agents.service.newcomers import Newcomers
from bandit_agents.service.reloading import note_seeded_load
from bandit_agents.service.sharing import Shared
from bandit_agents.service.units import Units
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_tables import offers
from bandit_tables.arms import REMOVED, Arm, Arms
from bandit_tables.choices import Choices
from bandit_tables.contexts import Contexts

MAX_ARMS = 10_000
# For rewards with a standard deviation of 1. docs/service.md says how they were chosen.
NOISE_STD, REG, HEAD_START = 0.8, 3.0, 0.1
LEAST_PROBABILITY = 1e-10  # The integral behind Thompson sampling's probabilities rounds smaller ones to 0.


class Choice(NamedTuple):
    arm: Any
    probability: float  # Log it: with it, the log can value other policies.


class Bandit(Shared):
    """Named arms, contexts with named columns, and rewards in any units. Threads may share one.

    Args:
        arms: their names, as text or numbers.
        contexts: a sample of unlabelled rows, which fits the encoding. Without one, there is no context.
        agent: a name, as for `make`.
        seed: without one, loaded and forked copies explore independently.
        features: the only columns to use, even if they look like identifiers.
        ignore, header, sheet, missing: how to read the sample, as for any table. `missing` holds for contexts too.
        feature_map: `"rbf"` maps contexts through a kernel on the sample, so that rewards need not be linear.
        **settings: the agent's, such as `forgetting`. Without `noise_std` and `theta_bound`, the units are learnt.

    >>> bandit = Bandit(["email", "sms"], contexts=[{"age": 20}, {"age": 70}], seed=0)
    >>> bandit.learn_many([{"age": 20}, {"age": 70}] * 50, ["email", "email", "sms", "sms"] * 25, [0, 9, 9, 0] * 25)
    >>> bandit.choose({"age": 25}).arm, bandit.rank({"age": 65}, 2)
    ('sms', ['email', 'sms'])
    """

    def __init__(
        self,
        arms: Any,
        contexts: Any = None,
        agent: str = "TS-MR+",
        seed: int | None = None,
        *,
        features: Any = None,
        feature_map: str = "linear",
        ignore: Any = None,
        header: bool | int | None = None,
        sheet: str | int | None = None,
        missing: Any = None,
        **settings: Any,
    ) -> None:
        choices = Choices.checked(features=features, ignore=ignore, header=header, sheet=sheet, missing=missing)
        self._arms, self._contexts = Arms(arms), Contexts.fitted(contexts, choices, feature_map)
        if fixed := sorted(settings.keys() & {"dim", "blocks", "env"}):
            raise ValueError(f"a Bandit works out its own {fixed[0]}")
        settings = {name: value for name, value in settings.items() if value is not None}
        if len(given := settings.keys() & ASSUMED) == 1:
            raise ValueError("pass both noise_std and theta_bound, or neither, so that the rewards' units are learnt")
        preset = PRESETS[checks.one_of("agent", agent, PRESETS)]
        self._units = Units() if not given and preset.takes_any_units else None
        self._works_out_bounds, self._is_seeded = not (given or preset.tunes_itself), seed is not None
        if self._works_out_bounds:
            if settings.get("certificate"):
                raise ValueError("a certificate needs a known noise_std and theta_bound. Pass both, or audit the log")
            settings = {"noise_std": NOISE_STD, "reg": REG, "certificate": False} | settings
        self._drive(make(agent, seed=seed, **settings | self._layout(self._arms, settings.get("reg"))))

    @property
    def agent(self) -> Agent:
        """The agent inside, to look at."""
        return self._engine.agent

    @agent.setter
    def agent(self, agent: Agent) -> None:
        self._drive(agent)

    @property
    def features(self) -> list[str]:
        """The columns that a context must have."""
        return list(self._contexts.encoder.sources)

    @property
    def arms(self) -> list[Arm]:
        return list(self._arms.names)

    @property
    def summary(self) -> str:
        """Which columns of the sample became features, and how."""
        return self._contexts.summary

    def choose(self, context: Any = None, allowed: Any = None) -> Choice:
        """An arm for one context. `allowed` is a list of names, or flags by name. Nothing is learnt."""
        vector = self._contexts.one(context)
        with self.lock:
            action, probability = self._newcomers.choose(vector, offers.mask(self._arms, allowed))
            return Choice(self._arms.names[action], max(probability, LEAST_PROBABILITY))

    def learn(self, context: Any, arm: Any, reward: Any, allowed: Any = None) -> None:
        """Learn a reward, at any later time. One for a removed arm is ignored. Only `regret_bound` needs `allowed`."""
        vector, rewards = self._contexts.one(context), checks.finite("reward", reward, ()).reshape(1)
        with self.lock:
            if (action := self._arms.place(arm)) == REMOVED:
                return
            if (mask := offers.mask(self._arms, allowed)) is not None and not mask[action]:
                raise ValueError(f"the arm {checks.brief(arm)} is not among those allowed")
            self._engine.learn(vector, action, self._standardised(rewards), mask)
            self._newcomers.rewarded(action)

    def choose_many(self, contexts: Any, allowed: Any = None) -> pd.DataFrame:
        """The columns `arm` and `probability`, with a draw for each row. `allowed` is one offer, or one a row."""
        index, vectors = self._contexts.many(contexts)
        with self.lock:
            actions, probabilities = self._newcomers.choose_many(vectors, offers.masks(self._arms, allowed, index))
            arms = pd.Series(self._arms.names, dtype=object).infer_objects().array[actions]
        return pd.DataFrame({"arm": arms, "probability": np.maximum(probabilities, LEAST_PROBABILITY)}, index)

    def learn_many(self, contexts: Any, arms: Any, rewards: Any) -> None:
        """Learn a reward for each row, by position. If one row is bad, it is named and none is learnt."""
        labelled = (part.index for part in (contexts, arms) if isinstance(part, pd.DataFrame | pd.Series))
        rows = next(labelled, None)
        offers.check_order("arms", arms, rows)
        offers.check_order("rewards", rewards, rows)
        rewards = checks.finite_rows("reward", rewards)
        vectors = self.encode(pd.DataFrame(index=range(len(rewards))) if contexts is None else contexts)
        with self.lock:
            actions = self._arms.places(arms)
            if not len(vectors) == len(actions) == len(rewards):
                counts = f"{len(vectors):,} contexts, {len(actions):,} arms and {len(rewards):,} rewards"
                raise ValueError(f"there must be as many of each, got {counts}")
            if (kept := actions != REMOVED).any():
                self._engine.learn_many(vectors[kept], actions[kept], self._standardised(rewards[kept]))
                self._newcomers.rewarded(actions)

    def fit(self, log: Any) -> None:
        """Learn every round of a log. Its arms and columns are matched by name."""
        names = np.array(names_for(self, checked_log(log)), object)
        self.learn_many(contexts_for(self, log), names[log.actions], log.rewards)

    def rank(self, context: Any, k: int, allowed: Any = None) -> list[Arm]:
        """k different arms, best first, from one draw. If fewer are allowed, all of those."""
        vector, k = self._contexts.one(context), checks.integer("k", k)
        with self.lock:
            ranking = self._newcomers.rank(vector, k, offers.mask(self._arms, allowed))
            return [self._arms.names[action] for action in ranking]

    def probabilities(self, contexts: Any = None, allowed: Any = None) -> pd.DataFrame:
        """The chance that `choose_many` gives each arm, with a row a context."""
        index, vectors = self._contexts.many(contexts)
        with self.lock:
            law = self._newcomers.law(vectors, offers.masks(self._arms, allowed, index))
            return pd.DataFrame(law, index, self._arms.names)

    def predict(self, contexts: Any = None) -> pd.DataFrame:
        """Each arm's expected reward, with a row a context. There is no exploration in it."""
        (index, vectors), weights = self._contexts.many(contexts), self.weights()
        return pd.DataFrame(self._engine.mean_reward(vectors @ weights.to_numpy().T), index, weights.index)

    def weights(self) -> pd.DataFrame:
        """With a row an arm: its reward for each column of `encode`, such as for one SD of a number."""
        with self.lock:
            units = self._units or Units(scale=1.0)
            weights = units.scale * self._engine.weights()
            weights[:, -1] += units.centre
            return pd.DataFrame(weights, self._arms.names, self._contexts.labels)

    def encode(self, contexts: Any) -> np.ndarray:
        """The vectors that the agent sees, with a row a context."""
        return self._contexts.many(contexts)[1]

    def add_arm(self, arm: Any) -> None:
        """It starts a little ahead of the arm that is best on average, and so gets tried."""
        with self.lock:
            self._change_arms(self._arms.with_arm(arm))

    def remove_arm(self, arm: Any) -> None:
        """What it has learnt is lost. To pause an arm, leave it out of `allowed`."""
        with self.lock:
            self._change_arms(self._arms.without(arm))

    def reseed(self, seed: int | None = None) -> None:
        with self.lock:
            self.agent.reseed(seed)
            self._is_seeded = seed is not None

    def save(self, path: PathLike) -> None:
        """Write the arms, the encoding and the agent to one file, atomically. `bandit_agents.load` opens it."""
        self.write_in_turn(self.__getstate__, lambda state: BANDIT_FORMAT.write(Path(path), *state[:2]))

    def check_direct_teaching(self, log: Any = None) -> None:
        """`agent` asks before it learns anything that has not passed through the bandit."""
        if self._units or getattr(log, "names", None) is not None:
            raise ValueError(
                "a Bandit's agent knows nothing of its names and units, so what it learnt alone would be lost. "
                "Call bandit.fit(log), bandit.learn or bandit.learn_many"
            )

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: Arrays, functions: Mapping[str, Any], source: object) -> Self:
        bandit = cls.__new__(cls)
        bandit.__setstate__((header, arrays, functions), source)
        return bandit

    def copied(self) -> None:
        if not getattr(self, "_is_seeded", True):  # A fork may come before `__init__` has ended.
            self.agent.reseed()

    def __getstate__(self) -> tuple[dict[str, Any], Arrays, Functions]:
        with self.lock:
            agent, arrays, functions = self._engine.stored()
            contexts, kernel = self._contexts.stored()
            header = {
                "agent": agent,
                "arms": self._arms.names,
                "removed": self._arms.removed,
                **contexts,
                "units": self._units and asdict(self._units),
                "works_out_bounds": self._works_out_bounds,
                "is_seeded": self._is_seeded,
                "newcomers": self._newcomers.stored(),
            }
            return BANDIT_FORMAT.stamp(header), {**arrays, **kernel}, functions

    def __setstate__(self, state: tuple[dict[str, Any], Arrays, Functions], source: object = "the pickle") -> None:
        self._restore(*state, source)
        if self._is_seeded and (stream := self._engine.stream):
            note_seeded_load(source, f"{self._arms.names[:9]}{stream}")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = type(self).__new__(type(self))
        twin._restore(*copy.deepcopy(self.__getstate__(), memo), "the copy")  # noqa: SLF001
        return twin

    def _restore(self, header: dict[str, Any], arrays: Arrays, functions: Functions, source: object) -> None:
        agent = restore(BANDIT_FORMAT.check(header, str(source)).get("agent", {}), arrays, functions, source)
        with BANDIT_FORMAT.restoring(source):
            self._arms = Arms(header["arms"], header["removed"])
            self._contexts = Contexts.restored(header, arrays)
            self._units = header["units"] and Units(**header["units"])
            self._is_seeded = checks.flag("is_seeded", header["is_seeded"])
            self._works_out_bounds = bool(header.get("works_out_bounds", header["units"]))
            self._drive(agent, header.get("newcomers", ()))
            is_whole = self._engine.shape == (len(self._arms), len(self._contexts.labels))
            if not is_whole or not self._newcomers.trials.keys() <= set(range(len(self._arms))):
                raise ValueError("its agent does not fit its arms and columns")
        self.copied()

    def __repr__(self) -> str:
        return f"<Bandit of {checks.listing(map(checks.brief, self.arms))}, after {self.agent.rounds:,} rewards>"

    def _layout(self, arms: Arms, reg: Any) -> dict[str, Any]:
        """The settings that depend on the number of arms."""
        if not 1 <= len(arms) <= MAX_ARMS:
            raise ValueError(f"a bandit needs from 1 to {MAX_ARMS:,} arms, and would have {len(arms):,}")
        dim = len(arms.names) * len(self._contexts.labels)
        layout: dict[str, Any] = {"dim": dim, "blocks": len(arms.names)}
        if self._works_out_bounds:
            layout["theta_bound"] = NOISE_STD * math.sqrt(dim / checks.number("reg", reg, strict=True))
        return layout

    def _drive(self, agent: Agent, trials: Any = ()) -> None:
        self._engine, agent.owner = Engine(agent), self
        self._newcomers = Newcomers(self._engine, trials)

    def _change_arms(self, arms: Arms) -> None:
        places = {name: place for place, name in enumerate(self._arms.names)}
        sources = [places.get(name) for name in arms.names]
        # With a given S, it is the guard that tries any arm that may be the best.
        lead = HEAD_START if self._works_out_bounds else None
        self._engine.change_arms(self._layout(arms, self.agent.settings.reg), sources, lead)
        self._newcomers.change_arms(sources)
        self._arms = arms

    def _standardised(self, rewards: np.ndarray) -> np.ndarray:
        return self._units.standardise(rewards, self._engine) if self._units else rewards
