"""For heavy tails and outliers."""

from dataclasses import dataclass

from bandit_agents.policies.legacy.members.plain import Member


@dataclass(frozen=True)
class Wary(Member):
    """A row counts for less the more it surprises. It may lead only while surprises come in both directions.

    Otherwise it would take rare, large rewards for outliers, stop playing for them, and never learn better.
    """

    name: str = "robust"
    degrees: float = 4.0
    patience: float = 2.5
