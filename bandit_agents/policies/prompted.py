"""A language model as a policy."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.model import Model
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.sets import Draw, FiniteSets
from bandit_agents.policies.agents import PolicyError
from bandit_common import checks
from bandit_common.prompts import Past, Prompter, checked_names, usual_names
from bandit_common.redaction import redacted

Reply = Callable[[list[str]], Iterable[str | None]]
Exchange = tuple[str, str | None, bool]  # A prompt, its reply, and whether that is valid.


class Conversation(Model):
    """Every round so far, since a prompt may tell them all."""

    saved = {"arms": "arms", "features": "features", "rewards": "rewards", "orders": "orders"}
    is_tried_on_copies = False
    prompter: Prompter | None = None  # It is made when the number of actions is known.
    latest: Sequence[Exchange] = ()  # Of each run.

    def __init__(self, runs: int, size: int) -> None:
        self.arms = np.empty((runs, 0), np.int64)
        self.features = np.empty((runs, 0, size))
        self.rewards = np.empty((runs, 0))
        self.orders = np.empty((runs, 0), np.int64)  # The action behind each name.

    def learn(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.learn_rows(blocks[:, None], features[:, None], rewards[:, None])

    def learn_rows(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> None:
        self.arms = np.concatenate([self.arms, blocks], axis=1)
        self.features = np.concatenate([self.features, features], axis=1)
        self.rewards = np.concatenate([self.rewards, rewards], axis=1)

    def past(self, run: int) -> Past:
        return Past(self.arms[run], self.features[run], self.rewards[run])


@dataclass
class Prompted(Policy):
    """Ask a language model, with the prompts of `ShowText`. A reply that names no allowed action plays a random one.

    In `evaluate`, the results keep its `transcripts()`. With `out`, each reply is kept as it comes, and is never asked
    for again. A change to `reply` cannot be seen, so give another model another label or folder.

    Args:
        reply: a function from a list of prompts, one for each run, to a list of replies.
        history: as for `ShowText`, as are `names`, `template` and `limit`.
        columns: what a context stands for. It is taken from the problem.

    >>> from bandit_agents import evaluate
    >>> stubborn = Prompted(lambda prompts: ["<answer>blue</answer>"] * len(prompts))
    >>> results = evaluate("hard-arms", {"Model": stubborn}, runs=3, horizon=5, record=["min_frac"])
    >>> results.transcripts().shape, results.summary()[["min_frac_mean", "invalid_share"]].values.tolist()
    ((15, 6), [[0.0, 0.0]])
    """

    reply: Reply
    history: str = "summary"
    names: Sequence[str] | None = None
    template: str | None = None
    limit: int | None = None
    columns: Sequence[Sequence[Any]] = ()
    plays_sphere: ClassVar[bool] = False
    takes_any_units: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not callable(self.reply):
            raise ValueError(f"reply must be a function from prompts to replies, got {checks.brief(self.reply)}")

    def suited_to(self, interface: Interface) -> "Prompted":
        names = interface.action_names if self.names is None else self.names
        if names is not None and interface.n_actions:
            names = checked_names(names, interface.n_actions)
        return replace(self, names=names, columns=self.columns or interface.context_columns or ())

    def new_model(self, estimate: Estimate) -> Conversation:
        conversation = Conversation(estimate.runs, estimate.settings.block_size)
        if count := estimate.settings.blocks or estimate.interface.n_actions:  # Then bad settings are refused at once.
            conversation.prompter = self._prompter(estimate, count)
        return conversation

    def propose(self, sets: FiniteSets, draw: Draw) -> np.ndarray:
        talk: Conversation = sets.model
        if talk.prompter is None or len(talk.prompter.names) != sets.count:
            talk.prompter = self._prompter(sets.estimate, sets.count)
        if talk.orders.shape[1] != sets.count:
            lots = np.tile(np.arange(sets.count), (sets.runs, 1)) if self.names else draw(sets.count)
            talk.orders = lots[: len(talk.orders)].argsort(axis=1)
        runs = [row % len(talk.orders) for row in range(sets.runs)]  # The rows may be many decisions of a single run.
        rounds = zip(sets.scored.features, sets.allowed, talk.orders[runs], map(talk.past, runs), strict=True)
        prompts = [talk.prompter.write(*round_) for round_ in rounds]
        replies = asked(self.reply, prompts)
        named = list(map(talk.prompter.named_in, replies, sets.allowed, talk.orders[runs]))
        are_valid = [action is not None for action in named]
        talk.latest = list(zip(prompts, replies, are_valid, strict=True))
        return np.where(are_valid, [action or 0 for action in named], sets.uniform(draw))

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        raise ValueError("a language model's probabilities are not known. Play Prompted with act, or in evaluate")

    def needs_widths(self) -> bool:
        return False

    def _prompter(self, estimate: Estimate, count: int) -> Prompter:
        names = usual_names(count) if self.names is None else checked_names(self.names, count)
        settings = estimate.settings
        problem = names, settings.block_size, bool(settings.blocks), self.columns, settings.horizon
        return Prompter(*problem, self.history, self.template, self.limit)


def asked(reply: Reply, prompts: list[str]) -> list[str | None]:
    """The replies, checked."""
    try:
        given = reply(list(prompts))
        replies = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    except PolicyError:
        raise
    except Exception as error:
        raise PolicyError(f"reply raised {type(error).__name__}: {redacted(str(error))}") from error
    if len(replies) != len(prompts) or not all(isinstance(one, str | None) for one in replies):
        raise PolicyError(f"reply must give a list of {len(prompts):,} texts, one a prompt, got {checks.brief(given)}")
    return replies
