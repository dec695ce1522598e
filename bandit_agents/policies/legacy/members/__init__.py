"""The panel's members. Each is one way in which a problem may depart from the plain ridge model."""

from dataclasses import replace

from bandit_agents.agent.parts.robust import BENEFIT
from bandit_agents.policies.legacy.members.forgetful import Forgetful
from bandit_agents.policies.legacy.members.lifelong import Lifelong
from bandit_agents.policies.legacy.members.plain import Member
from bandit_agents.policies.legacy.members.robust import Wary
from bandit_agents.policies.legacy.members.sparse import Sparse
from bandit_agents.policies.legacy.members.walking import Walking

# The plain one comes first. A change here changes what is saved, so it needs a new `Panel.version`.
MEMBERS = (Member(), Wary(), Sparse(), Forgetful("slow", span=40), Forgetful("fast", span=8), Lifelong())
SECOND_MEMBERS = tuple(replace(member, benefit=BENEFIT, grain=0.1) for member in (*MEMBERS, Walking()))

__all__ = ["MEMBERS", "SECOND_MEMBERS", "Member"]
