"""What a policy chooses from, whatever the kind of action set."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.guard import AIM, Review
from bandit_common import checks
from bandit_common.checks import MAX_MAGNITUDE


def as_uniform(normals: np.ndarray) -> np.ndarray:
    """Standard normals, as draws that are uniform between 0 and 1."""
    from scipy.special import ndtr

    return ndtr(normals)


class ActionSets(ABC):
    """This round's action set in each run of a batch. `read` takes in an observation, and the rest refers to it."""

    uniform_size: int  # The normals that `uniform` needs.

    def __init__(self, interface: Interface, estimate: Estimate, needs_widths: bool, model: Any = None) -> None:
        self.interface, self.model = interface, model  # The model is the policy's own, if it has one.
        self._other: Self | None = None
        self.batch, self.runs = interface.batch, interface.runs or 1
        self.estimate, self.ridge, self.needs_widths = estimate, estimate.ridge, needs_widths
        self.dim, self.blocks = estimate.settings.dim, estimate.settings.blocks
        self.certify = estimate.settings.certificate
        self.aims = np.zeros(self.runs, AIM)
        self.pivot_size = self.blocks or self.dim  # The normals that `follow` needs.
        self.no_normals = np.zeros((self.runs, self.pivot_size))
        self._reward = np.zeros(1)

    # For policies.

    @property
    @abstractmethod
    def observation(self) -> Any:
        """As the user gave it."""

    def best(self, bonus: float | np.ndarray = 0.0) -> np.ndarray:
        """argmax ⟨x, θ̂⟩ + bonus · w(x). Ties go to the lowest index."""
        self.aims["bonus"] = bonus
        return self.follow(self.no_normals).copy()

    def under(self, estimate: Estimate, needs_widths: bool = True) -> Self:
        """The same actions, scored by another estimate, such as a model's."""
        other = self._other
        if other is None or other.estimate is not estimate or other.needs_widths != needs_widths:
            other = self._other = type(self)(self.interface, estimate, needs_widths)
        other.share(self, None)
        other.refresh()
        other.score()
        return other

    @abstractmethod
    def follow(self, normals: np.ndarray) -> np.ndarray:
        """The actions that `aims` describes. The next call overwrites them."""

    @abstractmethod
    def uniform(self, normals: np.ndarray) -> np.ndarray:
        """Turn each run's normals into a uniformly random action."""

    @abstractmethod
    def check_actions(self, name: str, actions: Any, may_be_masked: bool = False) -> np.ndarray:
        """With a row a run. The next call may overwrite them."""

    # For the player.

    def check_rewards(self, rewards: Any) -> np.ndarray:
        if isinstance(rewards, float) and not self.batch and abs(rewards) <= MAX_MAGNITUDE:
            self._reward[0] = rewards
            return self._reward
        return checks.finite("reward", rewards, self.batch).reshape(-1)

    @abstractmethod
    def check_proposals(self, name: str, proposals: Any) -> np.ndarray:
        """These have a row a run, even for a single run."""

    @abstractmethod
    def read(self, observation: Any, mask: Any = None) -> None: ...

    def share(self, other: "ActionSets", mask: Any) -> None:
        """Take the observation that `other` has just read, with this mask."""
        self.read(other.observation, mask)

    @abstractmethod
    def score(self) -> None:
        """Work out what a policy may look at."""

    @abstractmethod
    def guard(self, review: Review, proposals: np.ndarray, decisions: np.ndarray) -> Any:
        """The actions to play, as the user gets them."""

    @abstractmethod
    def played(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The block of each run's action, and its features there, as new arrays."""

    @abstractmethod
    def learn(self, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray) -> None: ...

    @abstractmethod
    def refresh(self) -> None:
        """Catch up with an estimate that changed outside `learn`."""

    def fade(self, gamma: float, added: float) -> None:  # noqa: B027
        """Note that V has become γV + `added` · I."""

    def arrays(self) -> dict[str, np.ndarray]:
        """The state to save."""
        return {}
