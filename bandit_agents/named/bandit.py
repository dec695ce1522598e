"""A bandit for people with no Gymnasium environment."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bandit_agents import serving
from bandit_agents.interface import ASSUMED
from bandit_agents.named.arms import REMOVED, Arm, Arms
from bandit_agents.named.contexts import Contexts
from bandit_agents.named.sharing import Shared
from bandit_agents.named.units import Units
from bandit_agents.presets import make, restore
from bandit_agents.settings import resolve
from bandit_agents.storage import BANDIT_FORMAT, Arrays, Functions, take_apart
from bandit_common import checks
from bandit_common.files import PathLike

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
        **settings: Any,
    ) -> None:
        self._arms, self._contexts = Arms(arms), Contexts.fitted(contexts, features, feature_map)
        if fixed := sorted(settings.keys() & {"dim", "blocks", "env"}):
            raise ValueError(f"a Bandit works out its own {fixed[0]}")
        settings = {name: value for name, value in settings.items() if value is not None}
        if len(given := settings.keys() & ASSUMED) == 1:
            raise ValueError("pass both noise_std and theta_bound, or neither, so that the rewards' units are learnt")
        self._units = None if given else Units()
        if not given:
            if settings.get("certificate"):
                raise ValueError("a certificate needs a known noise_std and theta_bound. Pass both, or audit the log")
            settings = {"noise_std": NOISE_STD, "reg": REG, "certificate": False} | settings
        self.agent = make(agent, seed=seed, **settings | self._layout(self._arms, settings.get("reg")))
        self._is_seeded = seed is not None

    @property
    def arms(self) -> list[Arm]:
        return list(self._arms.names)

    @property
    def summary(self) -> str:
        """Which columns of the sample became features, and how."""
        return self._contexts.summary

    def choose(self, context: Any = None, allowed: Any = None) -> Choice:
        """An arm for one context, from among the `allowed` ones if they are named. Nothing is learnt."""
        vector = self._contexts.one(context)
        with self.lock:
            mask = self._arms.mask(allowed)
            law, action = self.agent.probabilities(vector, mask), self.agent.act(vector, mask)
            return Choice(self._arms.names[action], max(float(law[action]), LEAST_PROBABILITY))

    def learn(self, context: Any, arm: Any, reward: Any, allowed: Any = None) -> None:
        """Learn a reward, at any later time. One for a removed arm is ignored. Only `regret_bound` needs `allowed`."""
        vector, rewards = self._contexts.one(context), checks.finite("reward", reward, ()).reshape(1)
        with self.lock:
            if (action := self._arms.place(arm)) == REMOVED:
                return
            if (mask := self._arms.mask(allowed)) is not None and not mask[action]:
                raise ValueError(f"the arm {checks.brief(arm)} is not among those allowed")
            self.agent.update(vector, action, self._standardised(rewards)[0], mask)

    def choose_many(self, contexts: Any, allowed: Any = None) -> pd.DataFrame:
        """The columns `arm` and `probability`, with a draw for each row. `allowed` is one list, or a list a row."""
        with self.lock:
            index, answers = self._for_rows(serving.choose_with_law, contexts, allowed, columns=2)
            arms = pd.Series(self._arms.names, dtype=object).infer_objects().array[answers[:, 0].astype(int)]
        return pd.DataFrame({"arm": arms, "probability": np.maximum(answers[:, 1], LEAST_PROBABILITY)}, index)

    def learn_many(self, contexts: Any, arms: Any, rewards: Any) -> None:
        """Learn a reward for each row, by position. If one row is bad, it is named and none is learnt."""
        rewards = checks.finite_rows("reward", rewards)
        vectors = self.encode(pd.DataFrame(index=range(len(rewards))) if contexts is None else contexts)
        with self.lock:
            actions = self._arms.places(arms)
            if not len(vectors) == len(actions) == len(rewards):
                counts = f"{len(vectors):,} contexts, {len(actions):,} arms and {len(rewards):,} rewards"
                raise ValueError(f"there must be as many of each, got {counts}")
            if (kept := actions != REMOVED).any():
                blocks = actions[kept] if self.agent.settings.blocks else None
                self.agent.fit(vectors[kept], self._standardised(rewards[kept]), actions=blocks)

    def rank(self, context: Any, k: int, allowed: Any = None) -> list[Arm]:
        """k different arms, best first, from one draw."""
        vector = self._contexts.one(context)
        with self.lock:
            return [self._arms.names[action] for action in self.agent.rank(vector, k, self._arms.mask(allowed))]

    def probabilities(self, contexts: Any = None, allowed: Any = None) -> pd.DataFrame:
        """The chance that `choose` gives each arm, with a row a context. `estimate_value` takes this as a policy."""
        with self.lock:
            index, law = self._for_rows(serving.law, contexts, allowed, columns=len(self._arms.names))
            return pd.DataFrame(law, index, self._arms.names)

    def predict(self, contexts: Any = None) -> pd.DataFrame:
        """Each arm's expected reward, with a row a context. There is no exploration in it."""
        (index, vectors), weights = self._contexts.many(contexts), self.weights()
        return pd.DataFrame(vectors @ weights.to_numpy().T, index, weights.index)

    def weights(self) -> pd.DataFrame:
        """With a row an arm: its reward for each column of `encode`, such as for one SD of a number."""
        with self.lock:
            units = self._units or Units(scale=1.0)
            weights = units.scale * self.agent.theta_hat.reshape(len(self._arms.names), -1)
            weights[:, -1] += units.centre
            return pd.DataFrame(weights, self._arms.names, self._contexts.labels)

    def encode(self, contexts: Any) -> np.ndarray:
        """The vectors that the agent sees, with a row a context."""
        return self._contexts.many(contexts)[1]

    def add_arm(self, arm: Any) -> None:
        """It starts a little ahead of the arm that is best on average, and so gets tried."""
        with self.lock:
            self._change_arms(self._arms.with_arm(arm))
            if self._units:  # With a given S, it is the guard that tries any arm that may be the best.
                self.agent.player.estimate.favour_last_block(HEAD_START)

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
        header, arrays, _ = self.__getstate__()
        BANDIT_FORMAT.write(Path(path), header, arrays)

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
            agent, arrays, functions = take_apart(self.agent.player)
            contexts, kernel = self._contexts.stored()
            header = {
                "agent": agent,
                "arms": self._arms.names,
                "removed": self._arms.removed,
                **contexts,
                "units": self._units and asdict(self._units),
                "is_seeded": self._is_seeded,
            }
            return (
                BANDIT_FORMAT.stamp(header),
                {name: array.copy() for name, array in arrays.items()} | kernel,
                functions,
            )

    def __setstate__(self, state: tuple[dict[str, Any], Arrays, Functions], source: object = "the pickle") -> None:
        header, arrays, functions = state
        self.agent = restore(BANDIT_FORMAT.check(header, str(source)).get("agent", {}), arrays, functions, source)
        with BANDIT_FORMAT.restoring(source):
            self._arms = Arms(header["arms"], header["removed"])
            self._contexts = Contexts.restored(header, arrays)
            self._units = header["units"] and Units(**header["units"])
            self._is_seeded = checks.flag("is_seeded", header["is_seeded"])
            if self.agent.player.estimate.ridge.theta.shape != (1, len(self._arms.names), len(self._contexts.labels)):
                raise ValueError("its agent does not fit its arms and columns")
        self.copied()

    def __repr__(self) -> str:
        return f"<Bandit of {checks.listing(map(checks.brief, self.arms))}, after {self.agent.rounds:,} rewards>"

    def _layout(self, arms: Arms, reg: Any) -> dict[str, Any]:
        """The settings that depend on the number of arms."""
        dim = len(arms.names) * len(self._contexts.labels)
        layout: dict[str, Any] = {"dim": dim, "blocks": len(arms.names)}
        if self._units:
            layout["theta_bound"] = NOISE_STD * math.sqrt(dim / checks.number("reg", reg, strict=True))
        return layout

    def _change_arms(self, arms: Arms) -> None:
        old, player = self.agent.settings, self.agent.player
        settings = resolve(player.interface, asdict(old) | self._layout(arms, old.reg))
        places = {name: place for place, name in enumerate(self._arms.names)}
        self.agent.player, self._arms = player.regrouped(settings, [places.get(name) for name in arms.names]), arms

    def _standardised(self, rewards: np.ndarray) -> np.ndarray:
        return self._units.standardise(rewards, self.agent.player.estimate) if self._units else rewards

    def _for_rows(self, answer: Any, contexts: Any, allowed: Any, columns: int) -> tuple[pd.Index, np.ndarray]:
        index, vectors = self._contexts.many(contexts)
        answers = serving.for_rows(self.agent.player, answer, vectors[:, None], self._arms.masks(allowed, len(index)))
        return index, np.concatenate([np.empty((0, columns)), *answers])
