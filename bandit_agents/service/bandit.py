"""A bandit for people with no Gymnasium environment."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.beliefs.belief import checked_moments
from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.agent.beliefs.linear import PlainRidge
from bandit_agents.agent.guard import warn_of_refutation
from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.resizing import ArmChange
from bandit_agents.agent.rounds import CHUNK_FLOATS
from bandit_agents.agent.saved_form import BANDIT_FORMAT
from bandit_agents.agent.state import Arrays
from bandit_agents.service import saved_form
from bandit_agents.service.arm_kinds import ArmKind
from bandit_agents.service.newcomers import Newcomers
from bandit_agents.service.recipe import Recipe
from bandit_agents.service.safeguards import after_fitting, note_seeded_load
from bandit_agents.service.saved_form import Parts, Stored
from bandit_agents.service.sharing import Shared
from bandit_common import checks, drafts
from bandit_common.files import Files, PathLike
from bandit_common.memory import check_room
from bandit_common.offers import offer_in_row
from bandit_tables import offers
from bandit_tables.arms import REMOVED, Arm, Arms
from bandit_tables.encoding.contexts import Contexts
from bandit_tables.encoding.forms import Encoded
from bandit_tables.encoding.keyed import read_items
from bandit_tables.encoding.late import Level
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


class Call(NamedTuple):
    """A change of the arms."""

    name: str  # Of the method.
    arm: Arm
    cells: dict[str, Any]  # The item's features, as they were given.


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

    # The inside, for the library's own use. `Parts` says what each is.
    names: Arms
    kind: ArmKind
    newcomers: Newcomers
    player: Player
    fitted: list[tuple[int, str]]
    is_agent_named = True  # If not, a store that has another agent does not contradict its user.
    calls: list[Call] | None = None  # Where they are noted, for a store that may have to make them again.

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
        self._hold(Parts(names, sample.encoding, seed is not None, *made, Newcomers(), []))
        self.is_agent_named = agent is not None

    @property
    def agent(self) -> Agent:
        """The agent that plays, to look at. It takes the contexts that `encode` gives, and knows arms by place."""
        return self._agent

    @agent.setter
    def agent(self, agent: Agent) -> None:
        if self.kind.catalogue:
            raise ValueError("with arm_features, a bandit's agent cannot be replaced")
        self._hold(self._parts()._replace(agent=agent, newcomers=Newcomers()))
        self.is_agent_named = True

    @property
    def features(self) -> list[str]:
        """The columns that a context must have."""
        return list(self.encoding.encoder.sources)

    @property
    def arms(self) -> list[Arm]:
        """The arms' names, in order."""
        return list(self.names.names)

    @property
    def summary(self) -> str:
        """Which columns of the sample became features, and how."""
        return self.encoding.whole_summary + self.kind.summary

    def choose(self, context: Any = None, allowed: Any = None) -> Choice:
        """An arm for one context. `allowed` is a list of names, or flags by name. Nothing is learnt."""
        with self.lock:
            vector = self.encoding.one(context)
            action, probability = self.newcomers.choose(self.player, vector, offers.places(self.names, allowed))
            return Choice(self.names.names[action], max(probability, LEAST_PROBABILITY))

    def learn(self, context: Any, arm: Arm, reward: Any, allowed: Any = None) -> None:
        """Learn a reward, at any later time. One for a removed arm is ignored. Only `regret_bound` needs `allowed`."""
        rewards = checks.finite("reward", reward, ()).reshape(1)
        with self.learning():
            unseen = self.encoding.unseen_in(context, is_one=True)
            vector = self.encoding.one(context, is_watched=not unseen)
            action = self.names.place(arm)
            if action == REMOVED:
                return
            offer = offers.places(self.names, allowed)
            if offer is not None and action not in offer:
                raise ValueError(f"the arm {checks.brief(arm)} is not among those allowed")
            if unseen:
                self.player.check(rewards)
                self._add_levels(unseen)
                vector = self.encoding.one(context)
            round_ = self.player.finite_reader("learn").read_offer(vector, offer)
            is_refuted = self.player.learn(round_, np.array([action]), self._standardised(rewards))
            self.player.learnt.add_one(self.names.names[action], rewards.item())
            self._note_rewards(action, is_refuted)

    def choose_many(self, contexts: Any, allowed: Any = None) -> pd.DataFrame:
        """The columns `arm` and `probability`, with a draw for each row. `allowed` is one offer, or one a row."""
        with self.lock:
            index, vectors = self.encoding.many(contexts)
            on_offer = offers.by_row(self.names, allowed, index)
            actions, probabilities = self.newcomers.choose_many(self.player, vectors, on_offer)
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
            contexts = self.encoding.frame(contexts)
        with self.learning():
            unseen = self.encoding.unseen_in(contexts, is_one=False)
            vectors = self.encoding.many(contexts, is_watched=not unseen)[1]
            actions = self.names.places(arms)
            if not len(vectors) == len(actions) == len(rewards):
                counts = f"{len(vectors):,} contexts, {len(actions):,} arms and {len(rewards):,} rewards"
                raise ValueError(f"there must be as many of each, got {counts}")
            kept = actions != REMOVED
            if unseen:
                self.player.check(rewards[kept])
                self._add_levels(unseen)
                vectors = self.encode(contexts)
            if kept.any():
                standardised = self._standardised(rewards[kept])
                is_refuted = self.player.learn_rows((actions[kept][None], vectors[kept][None], standardised[None]))
                self.player.learnt.add(self.names.names, actions[kept], rewards[kept])
                self._note_rewards(actions[kept], is_refuted)

    def fit(self, log: Any) -> None:
        """Learn a log, whose arms and columns are matched by name. Of one that has grown, learn what is new."""
        from bandit_agents.logs.log import check_single_decisions, checked_log  # A service starts without these.
        from bandit_agents.logs.value.matching import contexts_for, names_for

        check_single_decisions(checked_log(log), "fit")
        names = np.array(names_for(self, log), object)
        contexts = contexts_for(self, log)
        known, fitted = after_fitting(self.fitted, log)
        log.check_unlearnt(self.agent, "they would count twice. Pass only new rounds, or fit a new Bandit", known)
        contexts = Encoded(contexts.vectors[known:]) if isinstance(contexts, Encoded) else contexts[known:]
        self.learn_many(contexts, names[log.actions[known:]], log.rewards[known:])
        self.fitted = fitted

    def rank(self, context: Any, k: int, allowed: Any = None) -> list[Arm]:
        """k different arms, best first, from one draw. If fewer are allowed, all of those."""
        k = checks.integer("k", k)
        with self.lock:
            vector = self.encoding.one(context)
            ranking = self.newcomers.rank(self.player, vector, k, offers.places(self.names, allowed))
            return [self.names.names[action] for action in ranking]

    def rank_many(self, contexts: Any, k: int, allowed: Any = None) -> pd.DataFrame:
        """`rank` for each row, with a column a place, from 1. A place that a row's offer cannot fill is None."""
        k = checks.integer("k", k)
        with self.lock:
            index, vectors = self.encoding.many(contexts)
            on_offer = offers.by_row(self.names, allowed, index)
            names = self.names.names
            table = np.full((len(vectors), min(k, len(names))), None, object)
            for row, vector in enumerate(vectors[:, None]):
                ranking = self.newcomers.rank(self.player, vector, k, offer_in_row(on_offer, row))
                table[row, : len(ranking)] = [names[action] for action in ranking]
        frame = pd.DataFrame(table, index, pd.RangeIndex(1, table.shape[1] + 1, name="place"), object)
        return frame if frame.isna().any(axis=None) else frame.infer_objects()

    def probabilities(self, contexts: Any = None, allowed: Any = None) -> pd.DataFrame:
        """The probability that `choose_many` gives each arm, with a row a context."""
        with self.lock:
            index, vectors = self.encoding.many(contexts)
            check_room(2 * len(vectors) * len(self.names), "a probability for each row and arm", "Pass fewer rows")
            on_offer = offers.by_row(self.names, allowed, index)
            return pd.DataFrame(self.newcomers.probabilities(self.player, vectors, on_offer), index, self.names.names)

    def predict(self, contexts: Any = None) -> pd.DataFrame:
        """Each arm's expected reward, with a row a context. There is no exploration in it."""
        with self.lock:
            index, vectors = self.encoding.many(contexts)
            check_room(2 * len(vectors) * len(self.names), "a reward for each row and arm", "Pass fewer rows")
            rewards = self._means(vectors)
            if self.units:
                rewards = self.units.centre + self.units.scale * rewards
            return pd.DataFrame(rewards, index, self.names.names)

    def weights(self) -> pd.DataFrame:
        """With a row an arm: its reward for each column of `encode`, such as for one SD of a number."""
        with self.lock:
            weights = self.player.belief.weights()
            if self.units:
                weights *= self.units.scale
                weights[:, -1] += self.units.centre
            return pd.DataFrame(weights, self.names.names, self.encoding.labels)

    def encode(self, contexts: Any) -> np.ndarray:
        """The vectors that the agent sees, with a row a context."""
        return self.encoding.many(contexts)[1]

    def add_arm(self, arm: Arm, features: Any = None) -> None:
        """An item is judged by its `features`. Any other arm starts just ahead of the best, and so gets tried."""
        with self.changing():
            name = self.names.checked_as_new(arm)
            self.newcomers.change_arms(self.kind.add(self.player, len(self.names), features), self.agent.rounds)
            self.names.add(name)
            self._note("add_arm", name, features)

    def update_arm(self, arm: Arm, features: Any) -> None:
        """Change some of an item's features, such as its price. The others, and what it has learnt, stay.

        An update that is refused changes nothing.
        """
        with self.changing():
            place = self.names.place(arm)
            if place == REMOVED:
                raise ValueError(f"the arm {checks.brief(arm)} has been removed")
            self.kind.update(self.player, place, features)
            self._note("update_arm", self.names.names[place], features)

    def remove_arm(self, arm: Arm) -> None:
        """Take an arm away for good. What it has learnt is lost. To pause an arm, leave it out of `allowed`."""
        with self.changing():
            rest, place = self.names.without(arm), self.names.place(arm)
            change = self.kind.change(self.player, ArmChange(len(self.names), removed=place))
            self.newcomers.change_arms(change, self.agent.rounds)
            self._note("remove_arm", self.names.names[place], None)
            self.names = rest

    def reseed(self, seed: int | None = None) -> None:
        """Start a new random stream. With no seed, copies of the bandit explore independently."""
        with self.lock:
            self.agent.reseed(seed)
            self.is_seeded = seed is not None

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
        if self.units or self.kind.catalogue or getattr(log, "names", None) is not None:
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
        if hasattr(self, "player") and not self.is_seeded:  # A fork may come before `__init__` has ended.
            self.agent.reseed()
            self.newcomers.end_trust()

    def __getstate__(self) -> Stored:
        with self.lock:
            self.wait_for_refit()
            return saved_form.stored(self._parts())

    def __setstate__(self, stored: Stored, source: object = "the pickle") -> None:
        self._hold(saved_form.restored(*stored, source))
        self.copied()
        if self.is_seeded:
            note_seeded_load(source, self.names.names, self.player)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = type(self).__new__(type(self))
        twin._hold(saved_form.restored(*copy.deepcopy(self.__getstate__(), memo), "the copy"))  # noqa: SLF001
        twin.copied()
        return twin

    def __repr__(self) -> str:
        return f"<Bandit of {checks.listing(map(checks.brief, self.arms))}, after {self.agent.rounds:,} rewards>"

    def _parts(self) -> Parts:
        return Parts(*(getattr(self, name) for name in Parts._fields))

    def _hold(self, parts: Parts) -> None:
        self.names, self.encoding, self.is_seeded, self._agent, self.units, self.kind, self.newcomers, self.fitted = (
            parts
        )
        self._agent.owner = self
        self._files = Files()
        self.player = self._agent.player  # The bandit checks what it is given, so it plays past the agent's checks.

    def _add_levels(self, unseen: Mapping[Level, int]) -> None:
        """Count so many rewards for each of these levels of a context, and give it a feature if there is room."""
        size = len(self.encoding.labels)
        wider = self.encoding.with_levels(unseen, self.kind.room_for_levels(len(self.names), size))
        try:
            if added := len(wider.labels) - size:
                self.kind.widen_contexts(self.player, len(self.names), added)
            self.encoding = wider
        except ValueError as error:
            self.encoding = self.encoding.closed(next(iter(unseen)), error)

    def _note(self, name: str, arm: Arm, features: object) -> None:
        if self.calls is not None:
            row = self.kind.catalogue.encoding.row(features) if self.kind.catalogue and features is not None else {}
            self.calls.append(Call(name, arm, {str(column): cell for column, cell in row.items()}))

    def _means(self, vectors: np.ndarray) -> np.ndarray:
        """Each arm's, with a row a context. A linear belief's take one product."""
        belief, arms = self.player.belief, len(self.names)
        if isinstance(belief, ItemBelief):
            return vectors @ belief.weights().T
        if isinstance(belief, PlainRidge):
            return belief.as_rewards(vectors @ belief.weights().T)
        means = np.empty((len(vectors), arms))
        step = max(CHUNK_FLOATS // (arms * vectors.shape[1]), 1)
        for first in range(0, len(vectors), step):
            features = np.repeat(vectors[first : first + step, None], arms, axis=1)
            means[first : first + step] = checked_moments(belief, np.arange(arms), features)[0]
        return belief.as_rewards(means)

    def _standardised(self, rewards: np.ndarray) -> np.ndarray:
        return self.units.standardise(rewards, self.player) if self.units else rewards

    def _note_rewards(self, actions: np.ndarray | int, is_refuted: bool) -> None:
        self.newcomers.rewarded(actions)
        if is_refuted:
            warn_of_refutation(self.agent.settings.theta_bound)

    def _names_at(self, places: np.ndarray) -> Any:
        """The names of the arms at these places, as a column of the narrowest type."""
        names = self.names.names
        if len(names) > MANY_ARMS:  # A few rows must not cost what the catalogue does.
            return pd.Series([names[place] for place in places.tolist()], dtype=object).infer_objects().array
        return pd.Series(names, dtype=object).infer_objects().array[places]
