"""The agent: a belief, a policy and a guard, on a kind of action set."""

from bandit_agents.agent.agent import Agent

__all__ = ["Agent"]  # The first pickles name it here.
