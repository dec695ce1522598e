"""A user's function as a policy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bandit_agents.agent.policy import Draw, Policy
from bandit_agents.agent.sets.base import ActionSets
from bandit_common import checks


class PolicyError(ValueError):
    """A guarded policy raised, or returned an invalid action. The agent is unchanged.

    >>> from bandit_agents import course_correct
    >>> guarded = course_correct(lambda obs: 7, dim=1, noise_std=1, theta_bound=1)
    >>> guarded.act([[1.0], [2.0]])  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    PolicyError: the policy's action must be an integer from 0 to 1, got 7
    """


@dataclass
class Outside(Policy):
    """The function sees no mask. Where it proposes a masked action, the guard plays OFUL's."""

    policy: Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.policy):
            raise ValueError(f"policy must be a callable obs -> action, got {checks.brief(self.policy)}")

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        try:
            is_many = len(sets.batch) > len(sets.estimate.batch)  # The function takes one observation at a time.
            proposal = list(map(self.policy, sets.observation)) if is_many else self.policy(sets.observation)
        except Exception as error:
            raise PolicyError(f"the policy raised {type(error).__name__}: {error}") from error
        try:
            return sets.check_actions("the policy's action", proposal, may_be_masked=True)
        except ValueError as error:
            raise PolicyError(str(error)) from None
