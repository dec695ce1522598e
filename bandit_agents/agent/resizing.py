"""Let a player gain or lose arms, gain features or lose runs. If a change is refused, the player is as it was."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.settings import resolve
from bandit_agents.agent.state import Arrays, Sources, is_built_in, old_places


class ArmChange(NamedTuple):
    """One arm more, which comes last, or one fewer."""

    arms: int  # Before the change.
    removed: int | None = None  # The place of the arm that goes, if one does.
    features: np.ndarray | None = None  # Of a new arm, if arms have any.
    lead: float | None = None  # How far a new arm starts ahead of the best. With None, it starts from the prior.

    @property
    def arms_after(self) -> int:
        return self.arms + 1 if self.removed is None else self.arms - 1

    @property
    def sources(self) -> Sources:
        if self.removed is None:
            return [*range(self.arms), None]
        return [arm for arm in range(self.arms) if arm != self.removed]


def change_arms(player: Player, change: ArmChange, settings: Mapping[str, object]) -> None:
    """`settings` are those that change with the arms."""
    new = _successor(player, settings)
    if new.model is not None and player.model is not None:
        new.model.adopt(player.model, change.sources, change.lead)
    if isinstance(new.belief, ItemBelief):  # A catalogue is large, so it changes in place.
        new.belief.go_on_from(player.belief, change.removed, change.features)
    else:
        new.estimate.adopt(player.estimate, change.sources, change.lead)
        if new.own_belief:
            new.belief.adopt(player.belief, change.sources, change.lead)
            new.belief.refit()
    become(player, new)


def add_features(player: Player, settings: Mapping[str, object], widen: Callable[[Belief], None] | None = None) -> None:
    """New features come just before the 1 that ends a context. They were 0 so far, and start from the prior.

    Where that is not all, `widen` fills in the new belief.
    """
    if player.model is not None or not (is_built_in(player.policy) and is_built_in(player.belief)):
        raise ValueError(f"{type(player.policy).__name__} with {type(player.belief).__name__} cannot gain a feature")
    new = _successor(player, settings)
    sizes = player.settings.block_size, new.settings.block_size
    targets = new.referee.arrays()
    for name, array in _widened(player.referee.arrays(), targets, *sizes).items():
        targets[name][...] = array
    if widen:
        widen(new.belief)
    elif new.own_belief:
        new.belief.restore(_widened(player.belief.state(), new.belief.state(), *sizes), new.belief.version)
        new.belief.refit()
    become(player, new)


def with_policy(player: Player, policy: Policy) -> Player:
    """The player that goes on with another policy, whose own belief starts blank."""
    new = _successor(player, {}, policy)
    for name, array in player.referee.arrays().items():
        new.referee.arrays()[name][...] = array
    return new


def keep_runs(player: Player, runs: np.ndarray) -> None:
    """Go on with only these runs of a batch. Each goes as it would with the others."""
    interface = replace(player.interface, runs=len(runs))
    new = Player(player.policy, player.guard, interface, player.settings, player.normals, player.belief_class)
    for name, array in player.referee.arrays().items():
        new.referee.arrays()[name][...] = array[runs]
    new.estimate.count(player.estimate.rounds)
    for old, blank in ((player.model, new.model), (player.own_belief, new.own_belief)):
        if old is not None and blank is not None:
            if not old.is_all_saved():
                raise ValueError(f"{type(old).__name__} holds other objects than arrays, so its runs cannot be parted")
            blank.restore(_narrowed(old.state(), blank.state(), player.estimate.runs, runs), blank.version)
    new.seed, new.seat.lots, new.referee.played = player.seed, player.seat.lots[runs], player.referee.played
    new.normals.keep(runs)
    become(player, new)


def become(player: Player, new: Player) -> None:
    """In place, so that whoever holds the player goes on with it."""
    vars(player).update(vars(new))


def _successor(old: Player, changed: Mapping[str, object], policy: Policy | None = None) -> Player:
    """A player that knows nothing, but goes on with the old one's counts, certificates and random stream."""
    settings = resolve(old.interface, {**asdict(old.settings), **changed})
    new = Player(policy or old.policy, old.guard, old.interface, settings, old.normals, old.belief_class)
    new.estimate.count(old.estimate.rounds)
    new.referee.certificates[:], new.referee.played = old.referee.certificates, old.referee.played
    new.learnt, new.seed, new.seat.lots = old.learnt, old.seed, old.seat.lots
    return new


def _narrowed(old: Arrays, blank: Arrays, old_count: int, runs: np.ndarray) -> dict[str, np.ndarray]:
    """An `old` state, for only these `runs`. `blank` is the state of a new learner that has so many.

    An array's axis of runs is the first that has `old_count` entries in the one, and `len(runs)` in the other.
    """
    state = dict(old)
    for name, array in old.items():
        new_shape = blank[name].shape if name in blank else runs.shape  # One that was made later has a row a run.
        shrinks = [lengths == (old_count, len(runs)) for lengths in zip(array.shape, new_shape, strict=False)]
        if any(shrinks):
            state[name] = array.take(runs, axis=shrinks.index(True))
    return state


def _widened(old: Arrays, blank: Arrays, old_size: int, new_size: int) -> dict[str, np.ndarray]:
    """An `old` state, laid out for more features. `blank` is the state of a new learner that has them.

    An axis is one of features if it has `old_size` entries in the one and `new_size` in the other. A new entry is
    taken from `blank`. Where that has none, as among stored rows, it is 0.
    """
    state = dict(old)
    for name, array in old.items():
        grows = [lengths == (old_size, new_size) for lengths in zip(array.shape, blank[name].shape, strict=True)]
        if any(grows):
            shape = tuple(np.where(grows, new_size, array.shape).tolist())
            state[name] = blank[name].copy() if blank[name].shape == shape else np.zeros(shape, array.dtype)
            state[name][np.ix_(*map(old_places, array.shape, shape))] = array
    return state
