"""All that a service asks of an agent."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from bandit_agents.agent import revising, traffic
from bandit_agents.agent.agent import Agent
from bandit_agents.agent.guard import warn_of_refutation
from bandit_agents.agent.player import Player
from bandit_agents.agent.saved_form import Arrays, Functions, take_apart
from bandit_agents.agent.settings import resolve

Masks = np.ndarray | None


class Engine:
    """An arm is the index of its block, and a context is a row that ends in a 1. The caller has checked both."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent

    @property
    def shape(self) -> tuple[int, ...]:
        """The arms, and the length of a context."""
        runs, *shape = self.agent.player.estimate.ridge.theta.shape
        return tuple(shape) if runs == 1 else ()

    @property
    def stream(self) -> str:
        """The same for two engines just if they will make the same draws. Empty if it makes none."""
        player = self.agent.player
        pending, generators = player.normals.state()
        return repr((len(pending), generators)) if player.policy.normals(player.sets) else ""

    def choose(self, context: np.ndarray, mask: Masks) -> tuple[int, float]:
        """An arm, and the probability that it had."""
        player = self.agent.player
        (sets := traffic.finite_sets(player, "choose")).read(context, mask)
        law, arm = traffic.law(player, sets), player.decide()
        return arm, float(law[0, arm])

    def choose_many(self, contexts: np.ndarray, masks: Masks) -> tuple[np.ndarray, np.ndarray]:
        arms, probabilities = self._for_rows(traffic.choose_with_law, contexts, masks, columns=2).T
        return arms.astype(int), probabilities

    def law(self, contexts: np.ndarray, masks: Masks) -> np.ndarray:
        return self._for_rows(traffic.law, contexts, masks, columns=self.shape[0])

    def rank(self, context: np.ndarray, k: int, mask: Masks) -> list[int]:
        return self.agent.rank(context, k, mask).tolist()

    def coins(self, count: int) -> np.ndarray:
        """Fair ones, from the agent's own stream, so that they are seeded and saved with it."""
        return self.agent.player.normals.generators[0].random(count) < 0.5

    def learn(self, context: np.ndarray, arm: int, rewards: np.ndarray, mask: Masks) -> None:
        (player := self.agent.player).sets.read(context, mask)
        if player.learn(np.array([arm]), rewards):
            warn_of_refutation(self.agent.settings.theta_bound)

    def learn_many(self, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> None:
        if self.agent.player.learn_rows(arms[None], contexts[None], rewards[None]):
            warn_of_refutation(self.agent.settings.theta_bound)

    def weights(self) -> np.ndarray:
        """With a row an arm."""
        return self.agent.player.believed().ridge.theta[0].copy()

    def mean_reward(self, scores: np.ndarray) -> np.ndarray:
        """From the products of contexts and `weights`."""
        return self.agent.player.mean_reward(scores)

    def change_units(self, factor: float, offset: float) -> None:
        revising.change_units((player := self.agent.player).estimate, factor, offset)
        if player.model:
            player.model.change_units(factor, offset)

    def change_arms(self, layout: Mapping[str, Any], sources: Sequence[int | None], lead: float | None) -> None:
        """Go on with the settings in `layout`. `revising.adopt_blocks` explains the rest."""
        old = self.agent.player
        settings = resolve(old.interface, asdict(old.estimate.settings) | dict(layout))
        new = Player(old.policy, old.guard, old.interface, settings, seed=0)
        revising.adopt_blocks(new.estimate, old.estimate, sources, lead)
        if new.model and old.model:
            new.model.adopt(old.model, sources, lead)
        new.certificates[:] = old.certificates
        new.normals.restore((np.empty(0), old.normals.state()[1]))
        self.agent.player = new

    def stored(self) -> tuple[dict[str, Any], Arrays, Functions]:
        """With copies of the arrays, so that the agent may go on while they are written."""
        header, arrays, functions = take_apart(self.agent.player)
        return header, {name: array.copy() for name, array in arrays.items()}, functions

    def _for_rows(self, answer: Any, contexts: np.ndarray, masks: Masks, columns: int) -> np.ndarray:
        answers = traffic.for_rows(self.agent.player, answer, contexts[:, None], masks)
        return np.concatenate([np.empty((0, columns)), *answers])
