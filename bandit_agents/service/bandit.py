"""A bandit for people with no Gymnasium environment."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.saved_form import BANDIT_FORMAT, Arrays, Functions
from bandit_agents.logs.hold.log import check_single_decisions, checked_log
from bandit_agents.logs.value.matching import contexts_for, names_for
from bandit_agents.policies.presets import PRESETS, restore
from bandit_agents.service.catalogue import Catalogue
from bandit_agents.service.reloading import note_seeded_load
from bandit_agents.service.separate import SeparateArms
from bandit_agents.service.sharing import Shared
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.memory import check_room
from bandit_tables import offers
from bandit_tables.arms import REMOVED, Arm, Arms
from bandit_tables.choices import Choices
from bandit_tables.contexts import Contexts
from bandit_tables.keyed import read_keyed

MANY_ARMS = 1000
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
        arm_features: a frame or a file with a row for each arm, matched by its index. The arms then share one model.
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
        arm_features: Any = None,
        features: Any = None,
        feature_map: str = "linear",
        ignore: Any = None,
        header: bool | int | None = None,
        sheet: str | int | None = None,
        missing: Any = None,
        **settings: Any,
    ) -> None:
        choices = Choices.checked(features=features, ignore=ignore, header=header, sheet=sheet, missing=missing)
        self._arms, (self._contexts, sample) = Arms(arms), Contexts.fitted(contexts, choices, feature_map)
        if fixed := sorted(settings.keys() & {"dim", "blocks", "env"}):
            raise ValueError(f"a Bandit works out its own {fixed[0]}")
        settings = {name: value for name, value in settings.items() if value is not None}
        recipe, self._is_seeded = (checks.one_of("agent", agent, PRESETS), seed, settings), seed is not None
        if arm_features is None:
            self._drive(SeparateArms.new(len(self._arms), len(self._contexts.labels), *recipe))
        else:
            items = read_keyed(arm_features, "arm_features", self.arms, missing=choices.missing)
            self._drive(Catalogue.new(items, self.arms, sample(), *recipe))

    @property
    def agent(self) -> Agent:
        """The agent inside, to look at."""
        return self._inside.engine.agent

    @agent.setter
    def agent(self, agent: Agent) -> None:
        self._drive(self._inside.with_agent(agent))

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
        return self._contexts.summary + self._inside.summary

    def choose(self, context: Any = None, allowed: Any = None) -> Choice:
        """An arm for one context. `allowed` is a list of names, or flags by name. Nothing is learnt."""
        vector = self._contexts.one(context)
        with self.lock:
            action, probability = self._inside.chooser.choose(vector, self._inside.offer(self._arms, allowed))
            return Choice(self._arms.names[action], max(probability, LEAST_PROBABILITY))

    def learn(self, context: Any, arm: Any, reward: Any, allowed: Any = None) -> None:
        """Learn a reward, at any later time. One for a removed arm is ignored. Only `regret_bound` needs `allowed`."""
        vector, rewards = self._contexts.one(context), checks.finite("reward", reward, ()).reshape(1)
        with self.lock:
            if (action := self._arms.place(arm)) == REMOVED:
                return
            offer = self._inside.offer(self._arms, allowed)
            if offer is not None and not self._inside.is_offered(action, offer):
                raise ValueError(f"the arm {checks.brief(arm)} is not among those allowed")
            self._inside.learn(vector, action, rewards, offer)

    def choose_many(self, contexts: Any, allowed: Any = None) -> pd.DataFrame:
        """The columns `arm` and `probability`, with a draw for each row. `allowed` is one offer, or one a row."""
        index, vectors = self._contexts.many(contexts)
        with self.lock:
            on_offer = self._inside.offers(self._arms, allowed, index)
            actions, probabilities = self._inside.chooser.choose_many(vectors, on_offer)
            arms = self._names_at(actions)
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
                self._inside.learn_many(vectors[kept], actions[kept], rewards[kept])

    def fit(self, log: Any) -> None:
        """Learn every round of a log. Its arms and columns are matched by name."""
        check_single_decisions(checked_log(log), "fit")
        names = np.array(names_for(self, log), object)
        self.learn_many(contexts_for(self, log), names[log.actions], log.rewards)

    def rank(self, context: Any, k: int, allowed: Any = None) -> list[Arm]:
        """k different arms, best first, from one draw. If fewer are allowed, all of those."""
        vector, k = self._contexts.one(context), checks.integer("k", k)
        with self.lock:
            ranking = self._inside.chooser.rank(vector, k, self._inside.offer(self._arms, allowed))
            return [self._arms.names[action] for action in ranking]

    def rank_many(self, contexts: Any, k: int, allowed: Any = None) -> pd.DataFrame:
        """`rank` for each row, with a column a place, from 1. A place that a row's offer cannot fill is None."""
        (index, vectors), k = self._contexts.many(contexts), checks.integer("k", k)
        with self.lock:
            on_offer, names = self._inside.offers(self._arms, allowed, index), self._arms.names
            table = np.full((len(vectors), min(k, len(names))), None, object)
            for row, vector in enumerate(vectors[:, None]):
                ranking = self._inside.chooser.rank(vector, k, None if on_offer is None else on_offer[row])
                table[row, : len(ranking)] = [names[action] for action in ranking]
        frame = pd.DataFrame(table, index, pd.RangeIndex(1, table.shape[1] + 1, name="place"), object)
        return frame if frame.isna().any(axis=None) else frame.infer_objects()

    def probabilities(self, contexts: Any = None, allowed: Any = None) -> pd.DataFrame:
        """The chance that `choose_many` gives each arm, with a row a context."""
        index, vectors = self._contexts.many(contexts)
        with self.lock:
            law = self._inside.chooser.law(vectors, self._inside.offers(self._arms, allowed, index))
            return pd.DataFrame(law, index, self._arms.names)

    def predict(self, contexts: Any = None) -> pd.DataFrame:
        """Each arm's expected reward, with a row a context. There is no exploration in it."""
        (index, vectors), weights = self._contexts.many(contexts), self.weights()
        check_room(2 * len(vectors) * len(weights), "a reward for each row and arm", "Pass fewer rows")
        return pd.DataFrame(self._inside.engine.mean_reward(vectors @ weights.to_numpy().T), index, weights.index)

    def weights(self) -> pd.DataFrame:
        """With a row an arm: its reward for each column of `encode`, such as for one SD of a number."""
        with self.lock:
            return pd.DataFrame(self._inside.weights(), self._arms.names, self._contexts.labels)

    def encode(self, contexts: Any) -> np.ndarray:
        """The vectors that the agent sees, with a row a context."""
        return self._contexts.many(contexts)[1]

    def add_arm(self, arm: Any, features: Any = None) -> None:
        """An item is judged by its `features`. Any other arm starts just ahead of the best, and so gets tried."""
        with self.lock:
            arms = self._arms.with_arm(arm)
            self._inside.add_arm(features)
            self._arms = arms

    def remove_arm(self, arm: Any) -> None:
        """What it has learnt is lost. To pause an arm, leave it out of `allowed`."""
        with self.lock:
            arms = self._arms.without(arm)
            self._inside.remove_arm(self._arms.place(arm))
            self._arms = arms

    def reseed(self, seed: int | None = None) -> None:
        with self.lock:
            self.agent.reseed(seed)
            self._is_seeded = seed is not None

    def save(self, path: PathLike) -> None:
        """Write the arms, the encoding and the agent to one file, atomically. `bandit_agents.load` opens it."""
        self.write_in_turn(self.__getstate__, lambda state: BANDIT_FORMAT.write(Path(path), *state[:2]))

    def check_direct_teaching(self, log: Any = None) -> None:
        """`agent` asks before it learns anything that has not passed through the bandit."""
        if self._inside.needs_its_bandit or getattr(log, "names", None) is not None:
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
            agent, arrays, functions = self._inside.engine.stored()
            own, own_arrays = self._inside.stored()
            contexts, kernel = self._contexts.stored()
            header = {
                "agent": agent,
                "arms": self._arms.names,
                "removed": self._arms.removed,
                **contexts,
                **own,
                "is_seeded": self._is_seeded,
            }
            return BANDIT_FORMAT.stamp(header), {**arrays, **kernel, **own_arrays}, functions

    def __setstate__(self, state: tuple[dict[str, Any], Arrays, Functions], source: object = "the pickle") -> None:
        self._restore(*state, source)
        if self._is_seeded and (stream := self._inside.engine.stream):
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
            self._is_seeded = checks.flag("is_seeded", header["is_seeded"])
            self._drive((Catalogue if "catalogue" in header else SeparateArms).restored(agent, header, arrays))
            if self._inside.shape != (len(self._arms), len(self._contexts.labels)):
                raise ValueError("its agent does not fit its arms and columns")
        self.copied()

    def __repr__(self) -> str:
        return f"<Bandit of {checks.listing(map(checks.brief, self.arms))}, after {self.agent.rounds:,} rewards>"

    def _drive(self, inside: Any) -> None:
        """`inside` is `SeparateArms` or a `Catalogue`. Only it need understand the offers that it reads."""
        self._inside, inside.engine.agent.owner = inside, self

    def _names_at(self, places: np.ndarray) -> Any:
        """As a column of the narrowest type."""
        names = self._arms.names
        if len(names) > MANY_ARMS:  # A few rows must not cost what the catalogue does.
            return pd.Series([names[place] for place in places.tolist()], dtype=object).infer_objects().array
        return pd.Series(names, dtype=object).infer_objects().array[places]
