"""What a policy chooses from, whatever the kind of action set."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.guard import PIVOT, Review
from bandit_agents.agent.kernels.ridge import Ridge
from bandit_agents.agent.rows import logged_rows
from bandit_agents.agent.sets.ties import Ties
from bandit_common import checks
from bandit_common.checks import MAX_MAGNITUDE


def as_uniform(normals: np.ndarray) -> np.ndarray:
    """Standard normals, as draws that are uniform between 0 and 1."""
    from scipy.special import ndtr

    return ndtr(normals)


class ActionSets(ABC):
    """This round's action set in each run of a batch. `read` takes in an observation, and the rest refers to it."""

    uniform_size: int  # The normals that `uniform` needs.
    belief: Any = None  # The belief whose scores these are.
    ties = Ties(1)  # The player gives its own. This one draws no lots.
    has_fixed_draws = True  # Whether a policy takes as many normals in every round, so that they can be drawn ahead.
    keeps_estimate = True  # Whether there is a plain estimate to update.

    def __init__(self, interface: Interface, estimate: Estimate, needs_widths: bool, model: Any = None) -> None:
        self.interface = interface
        self.estimate = estimate
        self.needs_widths = needs_widths
        self.model = model  # The policy's own, if it has one.
        self.batch = interface.batch
        self.runs = interface.runs or 1
        self.ridge = self._ridge()
        self.dim = estimate.settings.dim
        self.blocks = estimate.settings.blocks
        self.certify = estimate.settings.certificate
        self.pivots = np.zeros(self.runs, PIVOT)
        self.pivot_size = self.blocks or self.dim  # The normals that `follow` needs.
        self.no_normals = np.zeros((self.runs, self.pivot_size))
        self._twin: Any = None
        self._reward = np.zeros(1)

    # For policies.

    @property
    @abstractmethod
    def observation(self) -> Any:
        """This round's observation, as the user gave it."""

    def best(self, bonus: float | np.ndarray = 0.0) -> np.ndarray:
        """argmax ⟨x, θ̂⟩ + bonus · w(x). Among a finite set, a tie is settled as the setting `ties` says."""
        self.pivots["bonus"] = bonus
        return self.follow(self.no_normals).copy()

    def under(self, estimate: Estimate, needs_widths: bool = True) -> Self:
        """The same actions, scored by another estimate, such as a model's."""
        other = self.twin(type(self), estimate, needs_widths)
        other.share(self, None)
        other.refresh()
        other.score()
        return other

    @abstractmethod
    def follow(self, normals: np.ndarray) -> np.ndarray:
        """The actions that `pivots` describes. The next call overwrites them."""

    @abstractmethod
    def uniform(self, normals: np.ndarray) -> np.ndarray:
        """Turn each run's normals into a uniformly random action."""

    @abstractmethod
    def check_actions(self, name: str, actions: ArrayLike, may_be_masked: bool = False) -> np.ndarray:
        """A user's actions, checked and with a row a run. The next call may overwrite them."""

    # For the belief and the player.

    def twin(self, kind: type["ActionSets"], estimate: Estimate, needs_widths: bool) -> Any:
        """Sets of this `kind` that can show the same actions under another estimate. They are kept for reuse."""
        twin = self._twin
        if type(twin) is not kind or twin.estimate is not estimate or twin.needs_widths != needs_widths:
            twin = self._twin = kind(self.interface, estimate, needs_widths, self.model)
            twin.belief, twin.ties = self.belief, self.ties
        return twin

    def check_rows(
        self, features: ArrayLike, rewards: ArrayLike | None, actions: ArrayLike | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The arguments of `fit`, as `learn_rows` takes them."""
        return logged_rows(self.interface, self.estimate.settings, features, rewards, actions)

    def check_rewards(self, rewards: object) -> np.ndarray:
        if isinstance(rewards, float) and not self.batch and abs(rewards) <= MAX_MAGNITUDE:
            self._reward[0] = rewards
            return self._reward
        return checks.finite("reward", rewards, self.batch).reshape(-1)

    @abstractmethod
    def check_proposals(self, name: str, proposals: ArrayLike) -> np.ndarray:
        """What a user's policy proposes, checked. Proposals have a row a run, even for a single run."""

    @abstractmethod
    def read(self, observation: ArrayLike, mask: ArrayLike | None = None) -> None:
        """Check an observation and its mask, and take them for this round's."""

    def share(self, other: "ActionSets", mask: ArrayLike) -> None:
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
    def learn(self, actions: np.ndarray, rewards: np.ndarray, certificates: np.ndarray) -> None:
        """Add each run's worst-case regret to its certificate, and its reward to the plain estimate."""

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        """Add logged rows to the plain estimate."""
        self.estimate.add_rows(blocks, features, rewards)
        self.refresh()

    @abstractmethod
    def refresh(self) -> None:
        """Catch up with an estimate that changed outside `learn`."""

    def forget(self) -> None:
        """Let the plain estimate make way for the next reward."""
        self.estimate.forget()

    def arrays(self) -> dict[str, np.ndarray]:
        """Views of the state to save."""
        return self.ridge._asdict()

    def _ridge(self) -> Ridge:
        return self.estimate.ridge
