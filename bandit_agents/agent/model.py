"""What learns from each reward: a belief, or a policy's own model."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from bandit_agents.agent.state import Stateful


class Learner(Stateful):
    """Keep the state in attributes that are numbers, or arrays with a row a run. Those are saved."""

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Learn one reward in each run.

        Args:
            blocks: the arm that each run played, where arms have weights of their own. Otherwise it is 0.
            features: with a row a run, the features of that action. Where arms share a context, that is the context.
            rewards: what each run earned.
        """
        raise ValueError(f"{type(self).__name__} must have the method learn(blocks, features, rewards)")

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Like `learn`, with a second axis of rounds."""
        for row in range(rewards.shape[1]):
            self.learn(blocks[:, row].copy(), features[:, row].copy(), rewards[:, row].copy())

    def check(self, rewards: np.ndarray) -> None:
        """Raise a `ValueError` for rewards that cannot be learnt. It is called before anything changes."""

    def change_units(self, factor: float, offset: float) -> None:
        """Act as if each reward so far had been `factor` times itself, plus `offset`.

        A `Bandit` gives rewards in SDs from their running mean, and calls this as those move. By default, each reward
        stays as it came.
        """

    def tuning(self) -> Any:
        """The settings that it has found for itself, if any."""
        return None


class Model(Learner):
    """What a policy learns for itself, for every run of a batch. The policy finds it as `sets.model`.

    Write `update`; or `learn`, which is told the arm and its context apart. Attributes that are numbers or arrays are
    saved. If an array grows with the arms, name it in the class's `kept_by_arm`, and arms may come and go. As it
    learns, `self.draw(shape)` gives each run standard normals, from the agent's seeded and saved stream.
    The guard and the certificate never look at it. To change what every policy expects, write a `Belief` instead.

    >>> class Best(Model):
    ...     def __init__(self, runs):
    ...         self.reward = np.zeros(runs)
    ...
    ...     def update(self, features, rewards):
    ...         self.reward = np.maximum(self.reward, rewards)
    >>> best = Best(runs=2)
    >>> best.update(np.eye(2), np.array([3.0, -1.0]))
    >>> best.reward.tolist()
    [3.0, 0.0]
    """

    # Whether `probabilities` and `act_many` get a copy. One that keeps what it is first shown needs the original.
    is_tried_on_copies: ClassVar[bool] = True
    _whole_vectors: Callable[..., np.ndarray]
    _draw: Callable[..., np.ndarray]

    def draw(self, shape: int | tuple[int, ...]) -> np.ndarray:
        """Standard normals of this shape for each run, while it learns."""
        return self._draw(shape)

    def update(self, features: np.ndarray, rewards: np.ndarray) -> None:
        """Learn one reward in each run.

        Args:
            features: with the shape (runs, dim), the vector x of the action that each run played.
            rewards: with the shape (runs,), what each earned.
        """
        raise ValueError(f"{type(self).__name__} must have the method update(features, rewards)")

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.update(self._whole_vectors(blocks, features), rewards)


def equipped(model: Model, whole_vectors: Callable[..., np.ndarray], draw: Callable[..., np.ndarray]) -> Model:
    """The model, with what it may use as it learns. A user's class may have any public attribute of its own."""
    vars(model).update(_whole_vectors=whole_vectors, _draw=draw)
    return model


def on_trial(model: Model, runs: int, rows: int) -> Model:
    """A copy for a proposal that must leave no trace. Many rows of a single run share its arrays, read-only."""
    trial = copy.copy(model)
    for name, array in vars(model).items():
        if isinstance(array, np.ndarray):
            is_shared = rows != runs and array.shape[:1] == (1,)
            setattr(trial, name, np.broadcast_to(array, (rows, *array.shape[1:])) if is_shared else array.copy())
    return trial
