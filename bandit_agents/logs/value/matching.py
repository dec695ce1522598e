"""A `Bandit` and a log, matched by the names of their arms and columns."""

from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bandit_agents.agent.agent import Agent
from bandit_agents.logs.log import Log
from bandit_agents.logs.model.features import Features
from bandit_common import checks
from bandit_common.checks import brief, listing
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.arms import Arm, Arms
from bandit_tables.encoding.forms import Encoded


@runtime_checkable
class Named(Protocol):
    """What the logs know of `Bandit`."""

    @property
    def arms(self) -> list[Any]: ...
    @property
    def features(self) -> list[str]: ...
    def encode(self, contexts: pd.DataFrame | Encoded) -> np.ndarray: ...
    def probabilities(self, contexts: Encoded, allowed: pd.DataFrame) -> pd.DataFrame: ...
    def choose(self, context: dict | Encoded, allowed: list[Arm]) -> Any: ...
    def learn(self, context: dict | Encoded, arm: Arm, reward: float, allowed: list[Arm]) -> None: ...
    def reseed(self, seed: int | None = None) -> None: ...


def with_its_names(policy: object, log: Log) -> object:
    """A bandit's agent knows arms and columns by their places in the bandit, which are not the log's."""
    owner = policy.owner if isinstance(policy, Agent) else None
    return policy if owner is None or log.names is None else owner


def check_fair(policy: object, features: Features) -> None:
    """Refuse to value an agent or a `Bandit` that has seen the log's rewards, or that would read its outcomes."""
    log = features.sample.whole
    policy = with_its_names(policy, log)
    agent = getattr(policy, "agent", None) if isinstance(policy, Named) else policy
    if not isinstance(agent, Agent):
        return
    log.check_unlearnt(agent, "its value there would be too high. Fit it on some rows, and value it on the others")
    outcomes = features.names(features.outcomes)
    if read := [name for name in outcomes if not isinstance(policy, Named) or name in policy.features]:
        raise ValueError(
            f"it reads {listing(map(brief, read))}, which may have come after the action. Name only earlier columns "
            "in the log's features. If the split depended on that column, name it as strata"
        )


def contexts_for(bandit: Named, log: Log) -> Any:
    """The log's contexts, as the bandit takes them. They keep their names if they can, so that new levels show."""
    if not bandit.features:
        return Encoded(np.ones((len(log), 1)))
    if log.cells is not None and len(log.cells) == len(log):
        columns = {*log.cells, *(name.rpartition("[")[0] for name in log.cells)}  # An embedding has a column a part.
        if absent := [brief(name) for name in bandit.features if name not in columns]:
            raise ValueError(
                f"the bandit cannot read the log: there is no column {listing(absent)}. "
                "Read the log with that among its features, or in its text"
            )
        return log.cells
    if log.origin:
        raise ValueError("the log does not hold every round's columns by name. Read its table again with read_log")
    if not log.settings.blocks or len(log.rounds.rows) != len(log):
        raise ValueError("a Bandit needs a log with a context for each round, and a block for each arm")
    return Encoded(bandit.encode(Encoded(log.rounds.rows)))


def names_for(bandit: Named, log: Log) -> list[Any]:
    """The log's arms, if they have names that the bandit could know."""
    if log.names is None and bandit.arms != log.arms:
        raise ValueError("the log's arms have no names to match with the bandit's. Make it as Log(…, arms=bandit.arms)")
    return log.arms


class NameMatch:
    """The bandit's choices on a log's rounds, among the arms that both have."""

    def __init__(self, bandit: Named, log: Log) -> None:
        self.bandit = bandit
        self.log = log
        own = Arms(bandit.arms)
        places = [own.find(name) for name in names_for(bandit, log)]
        # The arms that both have: their indices in the log, and their names in the bandit.
        self.shared = [at for at, place in enumerate(places) if place is not None]
        self.names = [own.names[place] for place in places if place is not None]
        if not self.names or len(set(self.names)) < len(self.names):
            theirs, ours = (listing(map(brief, arms)) for arms in (log.arms, own.names))
            raise ValueError(f"the log's arms, {theirs}, cannot be matched with the bandit's, {ours}")
        self.contexts = contexts_for(bandit, log)
        with checks.blaming("the bandit cannot read the log"):
            self.vectors = bandit.encode(self.contexts)
        if unlogged := [brief(name) for name in own.names if name not in set(self.names)]:
            warn_outside(f"the log never offered {listing(unlogged)}, so the bandit plays without that", DataWarning)

    def probabilities(self, start: int, stop: int) -> np.ndarray:
        """The bandit's, with a row for each of these rounds and a column for each of the log's arms."""
        offered = self.log.masks(start, stop)
        has_any = offered[:, self.shared].any(axis=1)
        if not has_any.all():
            raise ValueError(f"round {start + has_any.argmin():,} offers none of the bandit's arms")
        allowed = pd.DataFrame(offered[:, self.shared], columns=pd.Index(self.names, object))
        found = self.bandit.probabilities(Encoded(self.vectors[start:stop]), allowed)
        probabilities = np.zeros(offered.shape)
        probabilities[:, self.shared] = found.to_numpy()[:, Arms(self.bandit.arms).places(self.names)]
        return probabilities

    def play(self, t: int) -> bool:
        """Whether the bandit chooses the logged arm in round t. If so, it learns the reward."""
        context = self._context(t)
        offered = self.log.mask(t)
        allowed = {name: at for name, at in zip(self.names, self.shared, strict=True) if offered[at]}
        if not allowed:
            return False
        arm = self.bandit.choose(context, list(allowed)).arm
        if allowed[arm] != self.log.actions[t]:
            return False
        self.bandit.learn(context, arm, self.log.rewards[t], list(allowed))
        return True

    def _context(self, t: int) -> dict | Encoded:
        """By name if the log has levels that the bandit may add, and otherwise as a vector, which is far quicker."""
        if self._may_meet_levels:
            return {name: cells[t] for name, cells in self._columns.items()}
        return Encoded(self.vectors[t : t + 1])

    @cached_property
    def _may_meet_levels(self) -> bool:
        encoding = getattr(self.bandit, "encoding", None)
        return bool(encoding and encoding.unseen_in(self.contexts, is_one=False))

    @cached_property
    def _columns(self) -> dict[str, list[Any]]:
        return {name: cells.tolist() for name, cells in self.contexts.items()}
