"""The interface between what an agent has learnt and the policy that acts on it."""

from typing import ClassVar, Self

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.model import Learner
from bandit_agents.agent.rounds import Round
from bandit_agents.agent.sets import ActionSets, Seat
from bandit_agents.agent.state import BELIEFS, Sources


class Belief(Learner):
    """What an agent expects of each action, and how sure it is. Any policy plays on any belief.

    Write `moments` and `learn`, and pass the class as `belief=` to `make`, `Agent` or `Bandit`. Draws, probabilities,
    batches and saving come with it, as for a `Model`. The guard and the certificate still use the plain estimate.
    For a `Bandit`, also write `change_units`; and `add_arm` and `remove_arm` if its arms will change.

    Args:
        plain: the agent's plain ridge estimate, whose `runs` and `settings` give the sizes. `settings.block_size` is
            the length of the `features`, and `settings.blocks` the number of arms, or None if actions have none.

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

    def view(self, seat: Seat, round_: Round, needs_widths: bool) -> ActionSets:
        """The round, as a policy should see it."""
        scored = seat.blank(round_, self)
        scored.means[:], scored.widths[:] = checked_moments(self, seat.reader.blocks(round_), round_.features)
        return seat.apart(round_, scored)

    def as_rewards(self, means: np.ndarray) -> np.ndarray:
        """The rewards that its means stand for, as when those are log-odds."""
        return means

    def as_means(self, rewards: np.ndarray) -> np.ndarray:
        """Rewards on the scale on which the policy's own model should learn them."""
        return rewards

    def refutations(self) -> np.ndarray | None:
        """If it tests the declared R, S and fixed θ*: the runs whose rewards have refuted them.

        The guard of such a belief stands down wherever the bound is void, since there it can only do harm.
        """
        return None

    def adopt(self, old: Self, sources: Sources, lead: float | None) -> None:
        """Unless it names arrays that are `kept_by_arm`, it goes on from `old` by `add_arm` or `remove_arm`."""
        if self.kept_by_arm and type(self).add_arm is Belief.add_arm:
            super().adopt(old, sources, lead)
            return
        if sources[-1] is None:
            old.add_arm(None)
        else:
            old.remove_arm(min(set(range(len(sources) + 1)).difference(sources)))
        vars(self).update(vars(old), plain=self.plain)

    def refit(self) -> None:
        """Fit again what has been learnt, after the arms or the features have changed."""


def checked_moments(belief: Belief, blocks: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As new arrays. Kernels check nothing, and a NaN would play the first action for ever."""
    moments = belief.moments(blocks, features)
    shape = len(features), len(blocks)
    try:
        means, widths = (np.broadcast_to(part, shape).astype(float, order="C") for part in moments)
    except (TypeError, ValueError):
        raise ValueError(f"{type(belief).__name__}.moments must give means and widths of the shape {shape}") from None
    if not (np.isfinite(means).all() and np.isfinite(widths).all() and (widths >= 0).all()):
        raise ValueError(f"{type(belief).__name__}.moments must give finite means, and finite widths of at least 0")
    return means, widths
