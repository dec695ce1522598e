"""The agent: a belief, a policy and a guard, on a kind of action set."""

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.guard import BoundVoidWarning, Decision

__all__ = ["Agent", "BoundVoidWarning", "Decision"]
