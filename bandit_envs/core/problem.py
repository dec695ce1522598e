"""The hooks through which a problem defines itself."""

from typing import Any

import numpy as np

from bandit_common import checks
from bandit_common.lookahead import normals
from bandit_envs.core.drift import Drift
from bandit_envs.core.flaws import Flaws


class Problem:
    """The hooks keep no state. They take a leading axis, so one call serves many runs and many rounds.

    A *round* is whatever is random about one action set, such as a context.
    """

    dim: int
    added_noise_std: float
    observation_space: Any
    action_space: Any
    render_mode: str | None
    motion, flaws = Drift(), Flaws()
    availability = 1.0  # The chance that a round offers an action.
    has_one_observation = False  # Whether every round of every episode shows the same.
    # Whether it has `draw_thetas`, and nothing else to draw but noise. Its resets then cost next to nothing.
    draws_ahead = False

    def draw_episode(self, generator: np.random.Generator) -> tuple[np.ndarray | None, np.ndarray | None]:
        """One episode's θ*; and its only round, if all its rounds are the same."""
        return self.draw_theta(generator), None

    def draw_theta(self, generator: np.random.Generator) -> np.ndarray | None:
        """A run's θ*, or None if the rewards follow from the round alone."""
        return None

    def draw_from_prior(self, generator: np.random.Generator) -> np.ndarray:
        """The θ* that follows a switch."""
        raise NotImplementedError

    def draw_new_theta(self, generator: np.random.Generator) -> np.ndarray:
        """Like `draw_from_prior`, unless the user has given another prior."""
        return self.draw_from_prior(generator)

    def draw_thetas(self, generator: np.random.Generator) -> np.ndarray:
        """The θ* of one run's next few episodes."""
        raise NotImplementedError

    def checked_thetas(self, thetas: np.ndarray) -> np.ndarray:
        """The user's θ* for each run, as the hooks take it."""
        raise ValueError(f"{type(self).__name__} draws no θ* that could be replaced, so reset takes no theta")

    def draw_rounds(self, generator: np.random.Generator) -> np.ndarray:
        """The next few rounds of one run."""
        raise NotImplementedError(f"{type(self).__name__} needs draw_rounds, or a draw_episode that gives its round")

    def draw_noise(self, generator: np.random.Generator) -> np.ndarray:
        """A number for each of the next few rounds of one run."""
        return self.added_noise_std * normals(generator)

    def reward(self, expected: Any, noise: Any) -> Any:
        return expected + noise

    def sizes(self, theta: Any) -> np.ndarray | None:
        """A number for each action, if the way in which it pays depends on more than its mean."""
        return None

    def sized_reward(self, expected: Any, noise: Any, size: Any) -> Any:
        """In place of `reward`, where there are `sizes`."""
        raise NotImplementedError

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        """Each run's observation."""
        return rounds

    def payoffs(self, theta: Any, rounds: np.ndarray) -> np.ndarray:
        """The expected reward of every action."""
        return np.vecdot(rounds, theta[:, None, :])

    def features(self, rounds: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The vector x behind each run's action."""
        return rounds[np.arange(len(actions)), actions]

    def check_actions(self, actions: Any, batch: tuple[int, ...]) -> Any:
        """The actions, checked to have the shape `batch`, which is empty for a single run."""
        count = int(self.action_space.n)
        return checks.indices("action", actions, count, batch) if batch else checks.index("action", actions, count)

    def expected_rewards(self, payoffs: np.ndarray, actions: Any) -> Any:
        """The mean reward of each run's action, or of a single run's."""
        return payoffs[actions] if payoffs.ndim == 1 else payoffs[np.arange(len(actions)), actions]

    def best_actions(self, payoffs: np.ndarray) -> np.ndarray:
        """The best action of each run. That of the negated payoffs is the worst."""
        return payoffs.argmax(axis=-1)
