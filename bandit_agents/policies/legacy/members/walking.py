"""For good and bad days, which move the rewards of all actions together."""

import math
from dataclasses import dataclass

from bandit_agents.policies.legacy.members.plain import Member


@dataclass(frozen=True)
class Walking(Member):
    """It takes a shared level from each reward before it learns it. `levels` tracks that level.

    While one action is played, a change in that action looks just like a change of level. So no margin lets this
    member lead. It must win for so long that a restart of the others would have found it out, and then it takes the
    plain member's place as the baseline.
    """

    name: str = "level"
    margin: float = math.inf
    restarts: bool = False
    walks: bool = True
    patience: float = 2.0
