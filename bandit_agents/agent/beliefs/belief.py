"""The interface between what an agent has learnt and the policy that acts on it."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from bandit_agents.agent.beliefs.widening import Widening, widened
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.model import Model
from bandit_agents.agent.registry import BELIEFS
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.sets.finite import CHUNK_FLOATS, FiniteSets
from bandit_agents.agent.sets.independent import IndependentSets
from bandit_agents.agent.state import Sources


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


class Belief(Model):
    """What an agent expects of each action, and how sure it is. Any policy plays on any belief.

    Write `moments` and `learn`, and pass the class as `belief=` to `make`, `Agent` or `Bandit`. Draws, probabilities,
    batches and saving come with it, as for a `Model`. The guard and the certificate still use the plain estimate.
    For a `Bandit`, also write `change_units`; and `add_arm` and `remove_arm` if its arms will change.

    Args:
        plain: the agent's plain ridge estimate, whose `runs` and `settings` give the sizes.

    >>> class Averages(Belief):
    ...     def __init__(self, plain):
    ...         super().__init__(plain)
    ...         self.sums = np.zeros((plain.runs, plain.settings.blocks))
    ...         self.counts = np.ones((plain.runs, plain.settings.blocks))
    ...
    ...     def moments(self, blocks, features):
    ...         return self.sums / self.counts, self.counts**-0.5
    ...
    ...     def learn(self, blocks, features, rewards):
    ...         self.sums[range(len(blocks)), blocks] += rewards
    ...         self.counts[range(len(blocks)), blocks] += 1
    >>> from bandit_agents import make
    >>> agent = make("LinUCB", belief=Averages, dim=2, blocks=2, noise_std=1, theta_bound=1)
    >>> agent.update([1.0], 1, 3.0)
    >>> agent.act([1.0])
    1
    """

    plays_sphere: ClassVar[bool] = False
    own_sets: ClassVar[type[ActionSets] | None] = None  # The kind of action set that it needs, if not the usual.

    def __init_subclass__(cls) -> None:
        BELIEFS.add(cls)

    def __init__(self, plain: Estimate) -> None:
        self.plain = plain

    def moments(self, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each action's mean reward and its width, with the shape (rows, actions) or one that broadcasts to it.

        A width is the SD of that mean, over the SD of the noise. A draw takes the actions to be independent.

        Args:
            blocks: each action's arm, with the shape (actions,). It is 0 where actions have no arms of their own.
            features: with the shape (rows, actions, size). A row is a run, or one of many decisions of a single run.
        """
        raise ValueError(f"{type(self).__name__} must have the method moments(blocks, features)")

    def add_arm(self, features: np.ndarray | None) -> None:
        """Make room for one more arm, after the others. `features` is None unless arms have features."""
        raise ValueError(f"to gain an arm, {type(self).__name__} must have the method add_arm(features)")

    def remove_arm(self, arm: int) -> None:
        """Drop the arm at this place. Those after it move up."""
        raise ValueError(f"to lose an arm, {type(self).__name__} must have the method remove_arm(arm)")

    def change_units(self, factor: float, offset: float) -> None:
        """Act as if each reward so far had been `factor` times itself, plus `offset`. A `Bandit` calls this."""
        raise ValueError(
            f"a Bandit learns the rewards' units, so {type(self).__name__} must have the method change_units(factor, "
            "offset). Or pass noise_std and theta_bound, and it gets the rewards as they are"
        )

    def weights(self) -> np.ndarray:
        """With a row an arm, its reward for each entry of a context, if rewards are linear in those."""
        raise ValueError(f"{type(self).__name__} has no weights, since it need not be linear. Call predict")

    # The rest is how the library uses the above. A belief that is more than means and widths replaces it.

    def meet(self, interface: Interface) -> None:
        """Be told of the problem, before anything is learnt."""

    def view(self, sets: Any, needs_widths: bool) -> ActionSets:
        """The actions that `sets` has read and scored, as a policy should see them."""
        view = sets.twin(IndependentSets, sets.estimate, needs_widths=True)
        view.show(sets)
        view.scored.means[:], view.scored.widths[:] = self.predict(sets)
        return view

    def predict(self, sets: FiniteSets) -> tuple[np.ndarray, np.ndarray]:
        """The mean reward and the width of each action that `sets` has read, as new arrays with a row a run."""
        blocks = np.arange(sets.count) if sets.blocks else np.zeros(sets.count, np.int64)
        return self._checked_moments(blocks, sets.scored.features)

    def predict_arms(self, contexts: np.ndarray, arms: int) -> np.ndarray:
        """Each arm's mean reward, with a row a context."""
        means = np.empty((len(contexts), arms))
        step = max(CHUNK_FLOATS // (arms * contexts.shape[1]), 1)
        for first in range(0, len(contexts), step):
            features = np.repeat(contexts[first : first + step, None], arms, axis=1)
            means[first : first + step] = self._checked_moments(np.arange(arms), features)[0]
        return means

    def refutations(self) -> np.ndarray | None:
        """If it tests the declared R, S and fixed θ*: the runs whose rewards have refuted them.

        The guard of such a belief stands down wherever the bound is void, since there it can only do harm.
        """
        return None

    def restated(self, rewards: np.ndarray) -> np.ndarray:
        """Rewards in the units of the means, for the policy's own model."""
        return rewards

    def with_arms(self, change: ArmChange, plain: Estimate, blank: "Belief") -> "Belief":
        """The belief after a change of arms. `plain` has the new arms, and `blank` is a new belief for them."""
        if change.removed is None:
            self.add_arm(change.features)
        else:
            self.remove_arm(change.removed)
        self.plain = plain
        return self

    def with_features(self, widening: Widening, plain: Estimate, blank: "Belief") -> "Belief":
        """The belief after contexts have gained features. `plain` has them, and `blank` is a new belief for them."""
        sizes = self.plain.settings.block_size, plain.settings.block_size
        blank.restore(widened(self.state(), blank.state(), *sizes), self.version)
        return blank

    def _checked_moments(self, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Kernels check nothing, and a NaN would play the first action for ever."""
        moments = self.moments(blocks, features)
        shape = features.shape[:2]
        try:
            means, widths = (np.broadcast_to(part, shape).astype(float, order="C") for part in moments)
        except (TypeError, ValueError):
            raise ValueError(f"{type(self).__name__}.moments must give means and widths of the shape {shape}") from None
        if not (np.isfinite(means).all() and np.isfinite(widths).all() and (widths >= 0).all()):
            raise ValueError(f"{type(self).__name__}.moments must give finite means, and finite widths of at least 0")
        return means, widths
