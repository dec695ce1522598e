"""The items' belief for the self-tuning agents, which leave out a fluke here as they do on plain arms."""

from collections.abc import Mapping

import numpy as np

from bandit_agents.agent.beliefs.belief import Belief
from bandit_agents.agent.beliefs.item_belief import ItemBelief
from bandit_agents.agent.beliefs.widening import Widening
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.outliers import is_fluke, was_opening_fluke

USUAL_REACH = 3.0  # In SDs of the noise.


class WaryItemBelief(ItemBelief):
    def __init__(self, plain: Estimate) -> None:
        super().__init__(plain)
        self.largest = np.zeros(1)  # The size of the largest reward.
        self.nonzero = np.zeros(1)  # How many rewards were not 0.

    def with_features(self, widening: Widening, plain: Estimate, blank: Belief) -> Belief:
        assert isinstance(blank, WaryItemBelief)
        blank.largest, blank.nonzero = self.largest, self.nonzero
        return super().with_features(widening, plain, blank)

    def _add(self, contexts: np.ndarray, items: np.ndarray, rewards: np.ndarray) -> None:
        sound = rewards.copy()
        if screen(self.largest, self.nonzero, sound):
            self.theta[:] = self.reward_sums[:] = self.first_reward = self.squares = 0.0
        is_kept = ~np.isnan(sound)
        if not is_kept.all():
            contexts, items, sound = contexts[is_kept], items[is_kept], sound[is_kept]
        super()._add(contexts, items, sound)


def wariness_of(state: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """What the saved `state` of an `ItemBelief` lacks. That kept no largest reward, so this is a generous guess."""
    counts = state["context_sums"][:, -1]
    means = state["first_reward"] + state["reward_sums"][counts > 0] / counts[counts > 0]
    largest = np.abs(means).max(initial=0.0) + USUAL_REACH * np.sqrt(state["squares"] / max(state["count"], 1))
    return {"largest": np.array([largest]), "nonzero": np.array([2.0 if largest else 0.0])}


@entry_point()
def screen(largest: np.ndarray, nonzero: np.ndarray, rewards: np.ndarray) -> bool:
    """Put NaN in place of each fluke. Return whether all earlier rewards must be taken for 0, since one was a fluke."""
    retracts = False
    for at in range(len(rewards)):
        if was_opening_fluke(largest[0], nonzero[0], rewards[at]):
            retracts = True
            largest[0] = 0.0
            for earlier in range(at):
                rewards[earlier] *= 0.0
        if is_fluke(largest, 0, rewards[at]):
            rewards[at] = np.nan
        else:
            nonzero[0] += rewards[at] != 0.0
    return retracts
