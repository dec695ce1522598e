"""A bandit for people with no Gymnasium environment."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.beliefs.belief import ArmChange
from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.agent.beliefs.widening import Widening
from bandit_agents.agent.guard import warn_of_refutation
from bandit_agents.agent.model import Arrays
from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.saved_form import BANDIT_FORMAT, Functions, take_apart
from bandit_agents.logs.hold.log import check_single_decisions, checked_log
from bandit_agents.logs.value.matching import contexts_for, names_for
from bandit_agents.policies.presets import restore
from bandit_agents.service.catalogue import Catalogue
from bandit_agents.service.newcomers import Newcomers
from bandit_agents.service.recipe import HEAD_START, Recipe, check_items, layout, room_for_levels
from bandit_agents.service.reloading import note_seeded_load
from bandit_agents.service.sharing import Shared
from bandit_agents.service.units import Units
from bandit_agents.service.upgrade import upgraded
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.memory import check_room
from bandit_common.offers import offer_in_row
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning, offers
from bandit_tables.arms import REMOVED, Arm, Arms
from bandit_tables.encoding.contexts import Contexts, Encoded
from bandit_tables.encoding.keyed import read_items
from bandit_tables.encoding.late import Level
from bandit_tables.options import ReadingOptions

MANY_ARMS = 1000
NOT_FOR_ITEMS = (
    "features picks among the columns of contexts, so {} changes nothing. To read an item's words, name it in text"
)
NO_FEATURES = "this bandit's arms have no features. For that, make it with arm_features"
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
        contexts: a sample of unlabelled rows, which fits the encoding. Without one, there is no context.
        agent: a name, as for `make`, or a `Policy` of your own.
        seed: without one, loaded and forked copies explore independently.
        arm_features: a frame or a file with a row for each arm, matched by its index. The arms then share one model.
        features: the only columns to use, even if they look like identifiers.
        feature_map: `"rbf"` maps contexts through a kernel on the sample, so that rewards need not be linear.
        ignore: columns of the sample to leave out.
        header: for a sample in a file, whether it has a header, or its line.
        sheet: the sheet of a workbook, or the file in a zip.
        missing: the spellings of a missing value, in the sample and in later contexts.
        text: the columns to read as words, such as a title, in `contexts` or in `arm_features`.
        **settings: the agent's, as for `make`. Without `noise_std` and `theta_bound`, the units are learnt.

    >>> bandit = Bandit(["email", "sms"], contexts=[{"age": 20}, {"age": 70}], seed=0)
    >>> bandit.learn_many([{"age": 20}, {"age": 70}] * 50, ["email", "email", "sms", "sms"] * 25, [0, 9, 9, 0] * 25)
    >>> bandit.choose({"age": 25}).arm, bandit.rank({"age": 65}, 2)
    ('sms', ['email', 'sms'])
    """

    def __init__(
        self,
        arms: Any,
        contexts: Any = None,
        agent: str | Policy = "TS-MR+",
        seed: int | None = None,
        *,
        arm_features: Any = None,
        features: Any = None,
        feature_map: str = "linear",
        ignore: Any = None,
        header: bool | int | None = None,
        sheet: str | int | None = None,
        missing: Any = None,
        text: Any = None,
        **settings: Any,
    ) -> None:
        options = ReadingOptions.checked(
            features=features, ignore=ignore, header=header, sheet=sheet, missing=missing, text=text
        )
        self._arms = Arms(arms)
        sample = Contexts.fitted(contexts, options, feature_map, shares_text=arm_features is not None)
        self._contexts = sample.encoding
        recipe = Recipe.checked(agent, seed, settings)
        if arm_features is None:
            made = recipe.for_arms(len(self._arms), len(self._contexts.labels))
        else:
            items = read_items(arm_features, self.arms, options, self.features)
            if contexts is None and options.features:
                warn_outside(NOT_FOR_ITEMS.format(checks.listing(map(checks.brief, options.features))), DataWarning)
            made = recipe.for_items(items, self.arms, sample)
        self._units = made.units
        self._works_out_bounds = made.works_out_bounds
        self._catalogue = made.catalogue
        self._own(made.agent, Newcomers())
        self._is_seeded = seed is not None

    @property
    def agent(self) -> Agent:
        """The agent that plays, to look at. It takes the contexts that `encode` gives, and knows arms by place."""
        return self._agent

    @agent.setter
    def agent(self, agent: Agent) -> None:
        if self._catalogue:
            raise ValueError("with arm_features, a bandit's agent cannot be replaced")
        self._own(agent, Newcomers())

    @property
    def features(self) -> list[str]:
        """The columns that a context must have."""
        return list(self._contexts.encoder.sources)

    @property
    def arms(self) -> list[Arm]:
        """The arms' names, in order."""
        return list(self._arms.names)

    @property
    def summary(self) -> str:
        """Which columns of the sample became features, and how."""
        of_contexts = self._contexts.whole_summary
        return f"{of_contexts} {self._catalogue.summary}" if self._catalogue else of_contexts

    @property
    def encoding(self) -> Contexts:
        """How contexts become vectors. It is for the library's own use."""
        return self._contexts

    def choose(self, context: Any = None, allowed: Any = None) -> Choice:
        """An arm for one context. `allowed` is a list of names, or flags by name. Nothing is learnt."""
        with self.lock:
            vector = self._contexts.one(context)
            action, probability = self._newcomers.choose(self._player, vector, offers.places(self._arms, allowed))
            return Choice(self._arms.names[action], max(probability, LEAST_PROBABILITY))

    def learn(self, context: Any, arm: Any, reward: Any, allowed: Any = None) -> None:
        """Learn a reward, at any later time. One for a removed arm is ignored. Only `regret_bound` needs `allowed`."""
        rewards = checks.finite("reward", reward, ()).reshape(1)
        vector = offer = None

        def read() -> None:
            assert vector is not None
            self._player.finite_sets("learn").read_offer(vector, offer)

        with self.learning(resume=read):
            unseen = self._contexts.unseen_in(context, is_one=True)
            vector = self._contexts.one(context, is_watched=not unseen)
            action = self._arms.place(arm)
            if action == REMOVED:
                return
            offer = offers.places(self._arms, allowed)
            if offer is not None and action not in offer:
                raise ValueError(f"the arm {checks.brief(arm)} is not among those allowed")
            if unseen:
                self._add_context_levels(unseen, rewards)
                vector = self._contexts.one(context)
            read()
            is_refuted = self._player.learn(np.array([action]), self._standardised(rewards))
            self._note_rewards(action, is_refuted)

    def choose_many(self, contexts: Any, allowed: Any = None) -> pd.DataFrame:
        """The columns `arm` and `probability`, with a draw for each row. `allowed` is one offer, or one a row."""
        with self.lock:
            index, vectors = self._contexts.many(contexts)
            on_offer = offers.by_row(self._arms, allowed, index)
            actions, probabilities = self._newcomers.choose_many(self._player, vectors, on_offer)
            arms = self._names_at(actions)
        return pd.DataFrame({"arm": arms, "probability": np.maximum(probabilities, LEAST_PROBABILITY)}, index)

    def learn_many(self, contexts: Any, arms: Any, rewards: Any) -> None:
        """Learn a reward for each row, by position. If one row is bad, it is named and none is learnt."""
        labelled = (part.index for part in (contexts, arms) if isinstance(part, pd.DataFrame | pd.Series))
        rows = next(labelled, None)
        offers.check_order("arms", arms, rows)
        offers.check_order("rewards", rewards, rows)
        rewards = checks.finite_rows("reward", rewards)
        if contexts is None:
            contexts = pd.DataFrame(index=range(len(rewards)))
        if not isinstance(contexts, Encoded):
            contexts = self._contexts.frame(contexts)
        with self.learning():
            unseen = self._contexts.unseen_in(contexts, is_one=False)
            vectors = self._contexts.many(contexts, is_watched=not unseen)[1]
            actions = self._arms.places(arms)
            if not len(vectors) == len(actions) == len(rewards):
                counts = f"{len(vectors):,} contexts, {len(actions):,} arms and {len(rewards):,} rewards"
                raise ValueError(f"there must be as many of each, got {counts}")
            kept = actions != REMOVED
            if unseen:
                self._add_context_levels(unseen, rewards[kept])
                vectors = self.encode(contexts)
            if kept.any():
                rewards = self._standardised(rewards[kept])
                is_refuted = self._player.learn_rows(actions[kept][None], vectors[kept][None], rewards[None])
                self._note_rewards(actions[kept], is_refuted)

    def fit(self, log: Any) -> None:
        """Learn every round of a log. Its arms and columns are matched by name."""
        check_single_decisions(checked_log(log), "fit")
        names = np.array(names_for(self, log), object)
        self.learn_many(contexts_for(self, log), names[log.actions], log.rewards)

    def rank(self, context: Any, k: int, allowed: Any = None) -> list[Arm]:
        """k different arms, best first, from one draw. If fewer are allowed, all of those."""
        k = checks.integer("k", k)
        with self.lock:
            vector = self._contexts.one(context)
            ranking = self._newcomers.rank(self._player, vector, k, offers.places(self._arms, allowed))
            return [self._arms.names[action] for action in ranking]

    def rank_many(self, contexts: Any, k: int, allowed: Any = None) -> pd.DataFrame:
        """`rank` for each row, with a column a place, from 1. A place that a row's offer cannot fill is None."""
        k = checks.integer("k", k)
        with self.lock:
            index, vectors = self._contexts.many(contexts)
            on_offer = offers.by_row(self._arms, allowed, index)
            names = self._arms.names
            table = np.full((len(vectors), min(k, len(names))), None, object)
            for row, vector in enumerate(vectors[:, None]):
                ranking = self._newcomers.rank(self._player, vector, k, offer_in_row(on_offer, row))
                table[row, : len(ranking)] = [names[action] for action in ranking]
        frame = pd.DataFrame(table, index, pd.RangeIndex(1, table.shape[1] + 1, name="place"), object)
        return frame if frame.isna().any(axis=None) else frame.infer_objects()

    def probabilities(self, contexts: Any = None, allowed: Any = None) -> pd.DataFrame:
        """The probability that `choose_many` gives each arm, with a row a context."""
        with self.lock:
            index, vectors = self._contexts.many(contexts)
            check_room(2 * len(vectors) * len(self._arms), "a probability for each row and arm", "Pass fewer rows")
            on_offer = offers.by_row(self._arms, allowed, index)
            return pd.DataFrame(self._newcomers.probabilities(self._player, vectors, on_offer), index, self._arms.names)

    def predict(self, contexts: Any = None) -> pd.DataFrame:
        """Each arm's expected reward, with a row a context. There is no exploration in it."""
        with self.lock:
            index, vectors = self._contexts.many(contexts)
            check_room(2 * len(vectors) * len(self._arms), "a reward for each row and arm", "Pass fewer rows")
            rewards = self._player.belief.predict_arms(vectors, len(self._arms))
            if self._units:
                rewards = self._units.centre + self._units.scale * rewards
            return pd.DataFrame(rewards, index, self._arms.names)

    def weights(self) -> pd.DataFrame:
        """With a row an arm: its reward for each column of `encode`, such as for one SD of a number."""
        with self.lock:
            weights = self._player.belief.weights()
            if self._units:
                weights *= self._units.scale
                weights[:, -1] += self._units.centre
            return pd.DataFrame(weights, self._arms.names, self._contexts.labels)

    def encode(self, contexts: Any) -> np.ndarray:
        """The vectors that the agent sees, with a row a context."""
        return self._contexts.many(contexts)[1]

    def add_arm(self, arm: Any, features: Any = None) -> None:
        """An item is judged by its `features`. Any other arm starts just ahead of the best, and so gets tried."""
        with self.lock:
            self.wait_for_refit()
            name = self._arms.checked_as_new(arm)
            change = ArmChange(len(self._arms))
            if self._catalogue:
                check_items(len(self._arms) + 1)
                row = self._catalogue.new_row(features)
                catalogue = self._meet_item(row)
                vector = catalogue.encoding.one(row, is_watched=False)[0] @ catalogue.products.right
                self._change_arms(change._replace(features=vector))
                catalogue.add(row)
            elif features is None:
                self._change_arms(change)
            else:
                raise ValueError(NO_FEATURES)
            self._arms.add(name)

    def update_arm(self, arm: Any, features: Any) -> None:
        """Change some of an item's features, such as its price. The others, and what it has learnt, stay."""
        with self.lock:
            self.wait_for_refit()
            if not self._catalogue:
                raise ValueError(NO_FEATURES)
            place = self._arms.place(arm)
            if place == REMOVED:
                raise ValueError(f"the arm {checks.brief(arm)} has been removed")
            changed = self._catalogue.changed_cells(features)
            catalogue = self._meet_item(self._catalogue.filled(changed))
            belief = self._player.belief
            assert isinstance(belief, ItemBelief)
            belief.update_arm(place, catalogue.update(place, belief.items[place], changed))

    def remove_arm(self, arm: Any) -> None:
        """Take an arm away for good. What it has learnt is lost. To pause an arm, leave it out of `allowed`."""
        with self.lock:
            self.wait_for_refit()
            arms, place = self._arms.without(arm), self._arms.place(arm)
            if self._catalogue:
                check_items(len(arms))
            self._change_arms(ArmChange(len(self._arms), removed=place))
            if self._catalogue:
                self._catalogue.remove(place)
            self._arms = arms

    def reseed(self, seed: int | None = None) -> None:
        """Start a new random stream. With no seed, copies of the bandit explore independently."""
        with self.lock:
            self.agent.reseed(seed)
            self._is_seeded = seed is not None

    def save(self, path: PathLike) -> None:
        """Write the arms, the encoding and the agent to one file, atomically. `bandit_agents.load` opens it."""
        self.write_in_turn(self.__getstate__, lambda state: BANDIT_FORMAT.write(Path(path), *state[:2]))

    def check_direct_teaching(self, log: Any = None) -> None:
        """`agent` asks before it learns anything that has not passed through the bandit."""
        if self._units or self._catalogue or getattr(log, "names", None) is not None:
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

    def copied(self) -> None:
        """Give an unseeded copy a random stream of its own."""
        if not getattr(self, "_is_seeded", True):  # A fork may come before `__init__` has ended.
            self.agent.reseed()

    def __getstate__(self) -> tuple[dict[str, Any], Arrays, Functions]:
        with self.lock:
            self.wait_for_refit()
            agent, arrays, functions = take_apart(self._player)
            arrays = {name: array.copy() for name, array in arrays.items()}  # It may go on while they are written.
            contexts, kernel = self._contexts.stored()
            catalogue, axes = self._catalogue.stored() if self._catalogue else (None, {})
            header = {
                "agent": agent,
                "arms": self.arms,
                "removed": self._arms.removed,
                **contexts,
                "units": self._units and asdict(self._units),
                "works_out_bounds": self._works_out_bounds,
                "newcomers": self._newcomers.stored(),
                "catalogue": catalogue,
                "is_seeded": self._is_seeded,
            }
            return BANDIT_FORMAT.stamp(header), {**arrays, **kernel, **axes}, functions

    def __setstate__(self, state: tuple[dict[str, Any], Arrays, Functions], source: object = "the pickle") -> None:
        self._restore(*state, source)
        if self._is_seeded:
            note_seeded_load(source, self._arms.names, self._player)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = type(self).__new__(type(self))
        twin._restore(*copy.deepcopy(self.__getstate__(), memo), "the copy")  # noqa: SLF001
        return twin

    def _restore(self, header: dict[str, Any], arrays: Arrays, functions: Functions, source: object) -> None:
        BANDIT_FORMAT.check(header, str(source))
        with BANDIT_FORMAT.restoring(source):
            header, arrays = upgraded(header, arrays)
        agent = restore(header.get("agent", {}), arrays, functions, source)
        with BANDIT_FORMAT.restoring(source):
            self._arms = Arms(header["arms"], header["removed"])
            self._contexts = Contexts.restored(header, arrays)
            self._units = header["units"] and Units(**header["units"])
            self._works_out_bounds = bool(header["works_out_bounds"])
            self._catalogue = header["catalogue"] and Catalogue.restored(
                header["catalogue"], arrays, agent.player.belief
            )
            self._own(agent, Newcomers(header["newcomers"]))
            self._is_seeded = checks.flag("is_seeded", header["is_seeded"])
            sets = self._player.finite_sets("a Bandit")
            arms = len(self._arms)
            is_whole = (sets.runs, sets.arms, sets.context_size) == (1, arms, len(self._contexts.labels))
            if not is_whole or not all(0 <= arm < arms for arm in self._newcomers.trials):
                raise ValueError("its agent does not fit its arms and columns")
        self.copied()

    def __repr__(self) -> str:
        return f"<Bandit of {checks.listing(map(checks.brief, self.arms))}, after {self.agent.rounds:,} rewards>"

    @property
    def _player(self) -> Player:
        return self._agent.player

    def _own(self, agent: Agent, newcomers: Newcomers) -> None:
        agent.owner = self
        self._agent = agent
        self._newcomers = newcomers

    def _standardised(self, rewards: np.ndarray) -> np.ndarray:
        return self._units.standardise(rewards, self._player) if self._units else rewards

    def _note_rewards(self, actions: Any, is_refuted: bool) -> None:
        self._newcomers.rewarded(actions)
        if is_refuted:
            warn_of_refutation(self._agent.settings.theta_bound)

    def _layout(self, arms: int, size: int) -> dict[str, Any]:
        """The settings that change with the arms or with the features, where each arm has weights of its own."""
        return layout(arms, size, self._agent.settings.reg if self._works_out_bounds else None)

    def _change_arms(self, change: ArmChange) -> None:
        settings = {} if self._catalogue else self._layout(change.arms_after, len(self._contexts.labels))
        if self._works_out_bounds:  # With a given S, it is the guard that tries any arm that may be the best.
            change = change._replace(lead=HEAD_START)
        self._agent.player = self._player.with_arms(change, settings)
        self._newcomers.change_arms(change, self._agent.rounds)

    def _add_context_levels(self, unseen: list[Level], rewards: np.ndarray) -> None:
        """Give each of these levels a feature, before these rewards are learnt."""
        self._player.check(rewards)
        size = len(self._contexts.labels)
        room = self._catalogue.products.room[0] if self._catalogue else room_for_levels(len(self._arms), size)
        contexts = self._contexts.with_levels(unseen, room)
        added = len(contexts.labels) - size
        if not added:
            return
        try:
            if self._catalogue:
                self._widen_items(replace(self._catalogue, products=self._catalogue.products.widened(added, 0)))
            else:
                self._agent.player = self._player.with_features(Widening(), self._layout(len(self._arms), size + added))
            self._contexts = contexts
        except ValueError as error:
            self._contexts = self._contexts.closed(unseen[0], error)

    def _meet_item(self, row: Mapping[Any, Any]) -> Catalogue:
        """Check an item's cells, and give any new level among them a feature. Return the catalogue."""
        assert self._catalogue
        encoding = self._catalogue.encoding
        unseen = encoding.unseen_in(row, is_one=True)
        wider = encoding.with_levels(unseen, self._catalogue.products.room[1])
        wider.one(row)  # A bad cell is refused here, before anything has changed.
        if wider is not encoding:
            try:
                self._widen_items(self._catalogue.with_encoding(wider))
            except ValueError as error:
                self._catalogue.encoding = encoding.closed(unseen[0], error)
        return self._catalogue

    def _widen_items(self, catalogue: Catalogue) -> None:
        products = catalogue.products
        widening = Widening(products.left, products.right.shape[1])
        self._agent.player = self._player.with_features(widening, {"dim": products.size})
        self._catalogue = catalogue

    def _names_at(self, places: np.ndarray) -> Any:
        """The names of the arms at these places, as a column of the narrowest type."""
        names = self._arms.names
        if len(names) > MANY_ARMS:  # A few rows must not cost what the catalogue does.
            return pd.Series([names[place] for place in places.tolist()], dtype=object).infer_objects().array
        return pd.Series(names, dtype=object).infer_objects().array[places]
