"""Keep the rounds of some runs, for `collect`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import (
    LAST_OBSERVATIONS,
    MASKS,
    OBSERVATIONS,
    OPTIMAL_ACTIONS,
    TERMINATED,
    THETAS,
    TRUNCATED,
    Curves,
)
from bandit_envs.core.runs import Runs


class Keeper:
    """What does not change within a run is kept once."""

    def __init__(self, experiment: Experiment, is_single: bool = False) -> None:
        self.problem = experiment.problem
        self.is_single = is_single
        self.most_observations = self.problem.observations_a_run
        self.observations: list[np.ndarray] = []
        self.masks: list[Any] = []
        self.optimal_actions: list[np.ndarray] = []
        self.thetas: list[np.ndarray] = []
        self.endings: Curves = {}

    def see(self, observation: ArrayLike, mask: ArrayLike | None) -> None:
        """Call it before each round, and once after the last."""
        if len(self.observations) < self.most_observations:
            self.observations.append(np.array(observation))
        self.masks.append(None if mask is None else np.array(mask, bool))

    def judge(self, truth: Runs) -> None:
        """Call it in each round."""
        self.optimal_actions.append(np.array(truth.round.best))
        if truth.theta is not None and (self.problem.interface.drifts or not self.thetas):
            self.thetas.append(truth.theta.copy())

    def end(self, t: int, observation: np.ndarray, terminated: bool, truncated: bool) -> None:
        """Note that a single run's episode has ended in round `t`, on this observation."""
        shape = 1, self.problem.horizon
        if not self.endings:
            self.endings = {TERMINATED: np.zeros(shape, bool), TRUNCATED: np.zeros(shape, bool)}
            self.endings[LAST_OBSERVATIONS] = np.zeros((*shape, *observation.shape), observation.dtype)
        for name, value in {TERMINATED: terminated, TRUNCATED: truncated, LAST_OBSERVATIONS: observation}.items():
            self.endings[name][0, t] = value

    def curves(self) -> Curves:
        kept = {OBSERVATIONS: self.observations, OPTIMAL_ACTIONS: self.optimal_actions}
        curves = {name: by_run(rounds, self.is_single) for name, rounds in kept.items() if rounds}
        prototype = self.problem.prototype
        may_mask = prototype.has_masks if prototype else self.problem.interface.n_actions
        if may_mask:
            everything = np.ones(self.problem.interface.n_actions or 0, bool)
            curves[MASKS] = by_run([everything if mask is None else mask for mask in self.masks], self.is_single)
        if self.thetas:
            curves[THETAS] = np.stack(self.thetas, axis=1) if self.problem.interface.drifts else self.thetas[0]
        return curves | self.endings


def by_run(rounds: list[Any], is_single: bool) -> np.ndarray:
    """An array with runs and then rounds first. Each of `rounds` has a row a run, unless the run `is_single`."""
    return np.array(rounds)[None] if is_single else np.stack(rounds, axis=1)
