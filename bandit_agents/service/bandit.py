"""A bandit for people with no Gymnasium environment."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.guard import warn_of_refutation
from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.saved_form import BANDIT_FORMAT
from bandit_agents.agent.state import Arrays
from bandit_agents.service.core import Core, Stored
from bandit_agents.service.mishaps import after_fitting, note_seeded_load
from bandit_agents.service.newcomers import Newcomers
from bandit_agents.service.overwriting import Files
from bandit_agents.service.recipe import Recipe
from bandit_agents.service.sharing import Shared
from bandit_common import checks, drafts
from bandit_common.files import PathLike
from bandit_common.memory import check_room
from bandit_common.offers import offer_in_row
from bandit_tables import offers
from bandit_tables.arms import REMOVED, Arm, Arms
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.forms import Encoded
from bandit_tables.encoding.keyed import read_items
from bandit_tables.options import ReadingOptions

MANY_ARMS = 1000
NOT_FOR_ITEMS = (
    "features picks among the columns of contexts, so {} would change nothing. To read an item's words, name it in text"
)
LEAST_PROBABILITY = 1e-10  # The integral behind Thompson sampling's probabilities rounds smaller ones to 0.


class Choice(NamedTuple):
    """What `Bandit.choose` gives: an `arm`, and the `probability` that it had.

    >>> Bandit(["email", "sms"], agent="Random", seed=0).choose().probability
    0.5
    """

    arm: Any
    probability: float  # Log it: with it, the log can value other policies.


class Bandit(Shared):
    """Named arms, contexts with named columns, and rewards in any units. Threads may share one.

    Args:
        arms: their names, as text or numbers.
        contexts: a sample of unlabelled rows, which fits the encoding. Without one, a context is refused.
        agent: a name, as for `make`, or a `Policy` of your own. By default it is `Auto`.
        seed: without one, loaded and forked copies explore independently.
        arm_features: a frame or a file with a row for each arm, matched by its index. The arms then share one model.
        features: the only columns to use, even if they look like identifiers.
        feature_map: `"rbf"` maps contexts through a kernel on the sample, so that rewards need not be linear.
        ignore: columns of the sample to leave out.
        header: for a sample in a file, whether it has a header, or its line.
        sheet: the sheet of a workbook, or the file in a zip.
        encoding: that of text files, such as `"cp1251"`. By default it is found.
        missing: the spellings of a missing value, in the sample and in later contexts.
        text: the columns to read as words, such as a title, in `contexts` or in `arm_features`.
        **settings: the agent's, as for `make`. Without `noise_std` and `theta_bound`, the units are learnt.

    >>> bandit = Bandit(["email", "sms"], contexts=[{"age": 20}, {"age": 70}], seed=0)
    >>> bandit.learn_many([{"age": 20}, {"age": 70}] * 50, ["email", "email", "sms", "sms"] * 25, [0, 9, 9, 0] * 25)
    >>> bandit.choose({"age": 25}).arm, bandit.rank({"age": 65}, 2)
    ('sms', ['email', 'sms'])
    """

    core: Core  # The inside, for the library's own use.

    def __init__(
        self,
        arms: Any,
        contexts: Any = None,
        agent: str | Policy | None = None,
        seed: int | None = None,
        *,
        arm_features: Any = None,
        features: Any = None,
        feature_map: str = "linear",
        ignore: object = None,
        header: bool | int | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        missing: object = None,
        text: object = None,
        **settings: Any,
    ) -> None:
        options = ReadingOptions.checked(
            features=features, ignore=ignore, header=header, sheet=sheet, encoding=encoding, missing=missing, text=text
        )
        names = Arms(arms)
        sample = Contexts.fitted(contexts, options, feature_map, shares_text=arm_features is not None)
        recipe = Recipe.checked(agent, seed, settings)
        if arm_features is None:
            made = recipe.for_arms(len(names), len(sample.encoding.labels))
        else:
            items = read_items(arm_features, names.names, options, sample.encoding.encoder.sources)
            if contexts is None and options.features:
                raise ValueError(NOT_FOR_ITEMS.format(checks.listing(map(checks.brief, options.features))))
            made = recipe.for_items(items, names.names, sample)
        self._hold(Core(names, sample.encoding, seed is not None, *made, is_agent_named=agent is not None))

    @property
    def agent(self) -> Agent:
        """The agent that plays, to look at. It takes the contexts that `encode` gives, and knows arms by place."""
        return self.core.agent

    @agent.setter
    def agent(self, agent: Agent) -> None:
        if self.core.kind.catalogue:
            raise ValueError("with arm_features, a bandit's agent cannot be replaced")
        self._hold(replace(self.core, agent=agent, newcomers=Newcomers(), is_agent_named=True))

    @property
    def features(self) -> list[str]:
        """The columns that a context must have."""
        return list(self.core.contexts.encoder.sources)

    @property
    def arms(self) -> list[Arm]:
        """The arms' names, in order."""
        return list(self.core.arms.names)

    @property
    def summary(self) -> str:
        """Which columns of the sample became features, and how."""
        return self.core.contexts.whole_summary + self.core.kind.summary

    def choose(self, context: Any = None, allowed: Any = None) -> Choice:
        """An arm for one context. `allowed` is a list of names, or flags by name. Nothing is learnt."""
        with self.lock:
            vector = self.core.contexts.one(context)
            action, probability = self.core.newcomers.choose(
                self._player, vector, offers.places(self.core.arms, allowed)
            )
            return Choice(self.core.arms.names[action], max(probability, LEAST_PROBABILITY))

    def learn(self, context: Any, arm: Arm, reward: Any, allowed: Any = None) -> None:
        """Learn a reward, at any later time. One for a removed arm is ignored. Only `regret_bound` needs `allowed`."""
        rewards = checks.finite("reward", reward, ()).reshape(1)
        vector = offer = None

        def read() -> None:
            assert vector is not None
            self._player.finite_sets("learn").read_offer(vector, offer)

        with self.learning(resume=read):
            unseen = self.core.contexts.unseen_in(context, is_one=True)
            vector = self.core.contexts.one(context, is_watched=not unseen)
            action = self.core.arms.place(arm)
            if action == REMOVED:
                return
            offer = offers.places(self.core.arms, allowed)
            if offer is not None and action not in offer:
                raise ValueError(f"the arm {checks.brief(arm)} is not among those allowed")
            if unseen:
                self._player.check(rewards)
                self.core.add_levels(unseen)
                vector = self.core.contexts.one(context)
            read()
            is_refuted = self._player.learn(np.array([action]), self._standardised(rewards))
            self._player.learnt.add_one(self.core.arms.names[action], rewards.item())
            self._note_rewards(action, is_refuted)

    def choose_many(self, contexts: Any, allowed: Any = None) -> pd.DataFrame:
        """The columns `arm` and `probability`, with a draw for each row. `allowed` is one offer, or one a row."""
        with self.lock:
            index, vectors = self.core.contexts.many(contexts)
            on_offer = offers.by_row(self.core.arms, allowed, index)
            actions, probabilities = self.core.newcomers.choose_many(self._player, vectors, on_offer)
            arms = self._names_at(actions)
        return pd.DataFrame({"arm": arms, "probability": np.maximum(probabilities, LEAST_PROBABILITY)}, index)

    def learn_many(self, contexts: Any, arms: Any, rewards: ArrayLike) -> None:
        """Learn a reward for each row, by position. If one row is bad, it is named and none is learnt."""
        labelled = (part.index for part in (contexts, arms) if isinstance(part, pd.DataFrame | pd.Series))
        rows = next(labelled, None)
        offers.check_order("arms", arms, rows)
        offers.check_order("rewards", rewards, rows)
        rewards = checks.finite_rows("reward", rewards)
        if contexts is None:
            contexts = pd.DataFrame(index=range(len(rewards)))
        if not isinstance(contexts, Encoded):
            contexts = self.core.contexts.frame(contexts)
        with self.learning():
            unseen = self.core.contexts.unseen_in(contexts, is_one=False)
            vectors = self.core.contexts.many(contexts, is_watched=not unseen)[1]
            actions = self.core.arms.places(arms)
            if not len(vectors) == len(actions) == len(rewards):
                counts = f"{len(vectors):,} contexts, {len(actions):,} arms and {len(rewards):,} rewards"
                raise ValueError(f"there must be as many of each, got {counts}")
            kept = actions != REMOVED
            if unseen:
                self._player.check(rewards[kept])
                self.core.add_levels(unseen)
                vectors = self.encode(contexts)
            if kept.any():
                standardised = self._standardised(rewards[kept])
                is_refuted = self._player.learn_rows(actions[kept][None], vectors[kept][None], standardised[None])
                self._player.learnt.add(self.core.arms.names, actions[kept], rewards[kept])
                self._note_rewards(actions[kept], is_refuted)

    def fit(self, log: Any) -> None:
        """Learn a log, whose arms and columns are matched by name. Of one that has grown, learn what is new."""
        from bandit_agents.logs.log import check_single_decisions, checked_log  # A service starts without these.
        from bandit_agents.logs.value.matching import contexts_for, names_for

        check_single_decisions(checked_log(log), "fit")
        names = np.array(names_for(self, log), object)
        contexts = contexts_for(self, log)
        known, fitted = after_fitting(self.core.fitted, log)
        log.check_unlearnt(self.agent, "they would count twice. Pass only new rounds, or fit a new Bandit", known)
        contexts = Encoded(contexts.vectors[known:]) if isinstance(contexts, Encoded) else contexts[known:]
        self.learn_many(contexts, names[log.actions[known:]], log.rewards[known:])
        self.core.fitted = fitted

    def rank(self, context: Any, k: int, allowed: Any = None) -> list[Arm]:
        """k different arms, best first, from one draw. If fewer are allowed, all of those."""
        k = checks.integer("k", k)
        with self.lock:
            vector = self.core.contexts.one(context)
            ranking = self.core.newcomers.rank(self._player, vector, k, offers.places(self.core.arms, allowed))
            return [self.core.arms.names[action] for action in ranking]

    def rank_many(self, contexts: Any, k: int, allowed: Any = None) -> pd.DataFrame:
        """`rank` for each row, with a column a place, from 1. A place that a row's offer cannot fill is None."""
        k = checks.integer("k", k)
        with self.lock:
            index, vectors = self.core.contexts.many(contexts)
            on_offer = offers.by_row(self.core.arms, allowed, index)
            names = self.core.arms.names
            table = np.full((len(vectors), min(k, len(names))), None, object)
            for row, vector in enumerate(vectors[:, None]):
                ranking = self.core.newcomers.rank(self._player, vector, k, offer_in_row(on_offer, row))
                table[row, : len(ranking)] = [names[action] for action in ranking]
        frame = pd.DataFrame(table, index, pd.RangeIndex(1, table.shape[1] + 1, name="place"), object)
        return frame if frame.isna().any(axis=None) else frame.infer_objects()

    def probabilities(self, contexts: Any = None, allowed: Any = None) -> pd.DataFrame:
        """The probability that `choose_many` gives each arm, with a row a context."""
        with self.lock:
            index, vectors = self.core.contexts.many(contexts)
            check_room(2 * len(vectors) * len(self.core.arms), "a probability for each row and arm", "Pass fewer rows")
            on_offer = offers.by_row(self.core.arms, allowed, index)
            return pd.DataFrame(
                self.core.newcomers.probabilities(self._player, vectors, on_offer), index, self.core.arms.names
            )

    def predict(self, contexts: Any = None) -> pd.DataFrame:
        """Each arm's expected reward, with a row a context. There is no exploration in it."""
        with self.lock:
            index, vectors = self.core.contexts.many(contexts)
            check_room(2 * len(vectors) * len(self.core.arms), "a reward for each row and arm", "Pass fewer rows")
            rewards = self._player.belief.predict_arms(vectors, len(self.core.arms))
            if self.core.units:
                rewards = self.core.units.centre + self.core.units.scale * rewards
            return pd.DataFrame(rewards, index, self.core.arms.names)

    def weights(self) -> pd.DataFrame:
        """With a row an arm: its reward for each column of `encode`, such as for one SD of a number."""
        with self.lock:
            weights = self._player.belief.weights()
            if self.core.units:
                weights *= self.core.units.scale
                weights[:, -1] += self.core.units.centre
            return pd.DataFrame(weights, self.core.arms.names, self.core.contexts.labels)

    def encode(self, contexts: Any) -> np.ndarray:
        """The vectors that the agent sees, with a row a context."""
        return self.core.contexts.many(contexts)[1]

    def add_arm(self, arm: Arm, features: Any = None) -> None:
        """An item is judged by its `features`. Any other arm starts just ahead of the best, and so gets tried."""
        with self.changing():
            self.core.add_arm(arm, features)

    def update_arm(self, arm: Arm, features: Any) -> None:
        """Change some of an item's features, such as its price. The others, and what it has learnt, stay."""
        with self.changing():
            self.core.update_arm(arm, features)

    def remove_arm(self, arm: Arm) -> None:
        """Take an arm away for good. What it has learnt is lost. To pause an arm, leave it out of `allowed`."""
        with self.changing():
            self.core.remove_arm(arm)

    def reseed(self, seed: int | None = None) -> None:
        """Start a new random stream. With no seed, copies of the bandit explore independently."""
        with self.lock:
            self.agent.reseed(seed)
            self.core.is_seeded = seed is not None

    def save(self, path: PathLike) -> None:
        """Write the arms, the encoding and the agent to one file, atomically. `bandit_agents.load` opens it."""
        file = Path(path)

        def write(stored: Stored) -> None:
            with drafts.alone_in(file.resolve().parent):
                self._files.check_unchanged(file)
                BANDIT_FORMAT.write(file, *stored[:2])
                self._files.note(file)

        self.write_in_turn(self.__getstate__, write)

    def check_direct_teaching(self, log: object = None) -> None:
        """`agent` asks before it learns anything that has not passed through the bandit."""
        if self.core.units or self.core.kind.catalogue or getattr(log, "names", None) is not None:
            raise ValueError(
                "a Bandit's agent knows nothing of its names and units, so what it learnt alone would be lost. "
                "Call bandit.fit(log), bandit.learn or bandit.learn_many"
            )

    @classmethod
    def restored(cls, header: dict[str, Any], arrays: Arrays, functions: Mapping[str, Any], source: object) -> Self:
        """The bandit whose saved parts these are. Users call `bandit_agents.load`."""
        bandit = cls.__new__(cls)
        bandit.__setstate__((header, arrays, functions), source)
        return bandit

    def remember(self, files: Files) -> None:
        """How its file was before `load` read it."""
        self._files = files

    def copied(self) -> None:
        """Give an unseeded copy a random stream of its own. It cannot know what its twins have decided."""
        if hasattr(self, "core") and not self.core.is_seeded:  # A fork may come before `__init__` has ended.
            self.agent.reseed()
            self.core.newcomers.end_trust()

    def __getstate__(self) -> Stored:
        with self.lock:
            self.wait_for_refit()
            return self.core.stored()

    def __setstate__(self, stored: Stored, source: object = "the pickle") -> None:
        self._hold(Core.restored(*stored, source))
        self.copied()
        if self.core.is_seeded:
            note_seeded_load(source, self.core.arms.names, self._player)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = type(self).__new__(type(self))
        twin._hold(Core.restored(*copy.deepcopy(self.__getstate__(), memo), "the copy"))  # noqa: SLF001
        twin.copied()
        return twin

    def __repr__(self) -> str:
        return f"<Bandit of {checks.listing(map(checks.brief, self.arms))}, after {self.agent.rounds:,} rewards>"

    @property
    def _player(self) -> Player:
        return self.core.agent.player

    def _hold(self, core: Core) -> None:
        core.agent.owner = self
        self.core = core
        self._files = Files()

    def _standardised(self, rewards: np.ndarray) -> np.ndarray:
        return self.core.units.standardise(rewards, self._player) if self.core.units else rewards

    def _note_rewards(self, actions: ArrayLike, is_refuted: bool) -> None:
        self.core.newcomers.rewarded(actions)
        if is_refuted:
            warn_of_refutation(self.core.agent.settings.theta_bound)

    def _names_at(self, places: np.ndarray) -> Any:
        """The names of the arms at these places, as a column of the narrowest type."""
        names = self.core.arms.names
        if len(names) > MANY_ARMS:  # A few rows must not cost what the catalogue does.
            return pd.Series([names[place] for place in places.tolist()], dtype=object).infer_objects().array
        return pd.Series(names, dtype=object).infer_objects().array[places]
