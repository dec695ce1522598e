"""The view for a language model."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from bandit_common import checks
from bandit_common.layers import attribute_of, autoreset_mode_of, current_mask, horizon_of, size_of_actions
from bandit_common.prompts import TEMPLATE, Past, Prompter, checked_names, usual_names
from bandit_common.views import Info

TEXT_STREAM = 0x7E47  # Sets its draws apart from any other that a user makes from the same seed.


class ShowText(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Show the round and its past as a prompt, and take a reply as the action. Play the same prompts as `Prompted`.

    A reply plays the action named in its last `<answer>…</answer>`, or with none, the only action that it names. Any
    other plays a random one. `info` says whether it `is_valid`, and counts the episode's `invalid_replies`. It also has
    the `action` that was played, and the actions' `names`.

    Args:
        env: a single environment with a finite action set.
        history: `"summary"` gives each action's count and mean, and `"raw"` every round.
        names: one for each action. By default they are a table's classes, or colours that each reset deals anew.
        template: Jinja, in place of `ShowText.TEMPLATE`.
        limit: the most characters in a prompt. Past it, the oldest rounds give way to their summary. By default it is
            16,000, or twice what one round may take.

    >>> env = ShowText(gym.make("LinearBandit-Arms-v0", theta=[0, 1]), names=["tea", "coffee"])
    >>> _ = env.reset(seed=0)
    >>> print(*env.step("I choose <answer>coffee</answer>")[0].splitlines()[1:-1], sep="\\n")
    This is round 2. You may choose:
    - tea: never chosen
    - coffee: chosen 1 times, mean reward 1
    """

    TEMPLATE = TEMPLATE

    def __init__(
        self,
        env: gym.Env,
        history: str = "summary",
        names: Sequence[str] | None = None,
        template: str | None = None,
        limit: int | None = None,
    ) -> None:
        _check(env)
        gym.Wrapper.__init__(self, env)
        self.count = int(env.action_space.n)  # type: ignore[attr-defined]
        names = None if names is None else checked_names(names, self.count)
        gym.utils.RecordConstructorArgs.__init__(self, history=history, names=names, template=template, limit=limit)
        declared = attribute_of(env, "action_names")
        self.own_names = names or (None if declared is None else checked_names(declared, self.count))
        self.horizon = horizon_of(env)
        action_size = size_of_actions(env)
        self.size = action_size or _size_of_context(env)
        listed, columns = self.own_names or usual_names(self.count), attribute_of(env, "context_columns") or ()
        self.prompter = Prompter(listed, self.size, not action_size, columns, self.horizon, history, template, limit)
        self.observation_space = gym.spaces.Text(self.prompter.limit, charset=self.prompter.letters())
        self.action_space = gym.spaces.Text(self.prompter.limit, min_length=0, charset=self.prompter.letters())
        self.episodes: np.random.SeedSequence | None = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[str, Info]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None or self.episodes is None:
            self.episodes = np.random.SeedSequence(seed, spawn_key=(TEXT_STREAM,))
        self.lots = np.random.default_rng(self.episodes.spawn(1)[0])
        self.order = np.arange(self.count) if self.own_names else self.lots.permutation(self.count)
        self.past = Past(np.empty(0, int), np.empty((0, self.size)), np.empty(0))
        self.invalid_replies = 0
        return self._show(observation, info | {"action": -1, "is_valid": True})

    def step(self, action: str | None) -> tuple[str, Any, bool, bool, Info]:
        if self.episodes is None:
            raise ResetNeeded("call reset() before step()")
        named = self.prompter.named_in(action, self.allowed, self.order)
        played = int(self.lots.choice(np.flatnonzero(self.allowed))) if named is None else named
        observation, reward, terminated, truncated, info = self.env.step(played)
        self.invalid_replies += named is None
        arms, features, rewards = self.past
        features = np.vstack([features, self.features[played]])
        self.past = Past(np.append(arms, played), features, np.append(rewards, float(reward)))
        text, info = self._show(observation, info | {"action": played, "is_valid": named is not None})
        return text, reward, terminated or len(self.past.rewards) == self.horizon, truncated, info

    def _show(self, observation: np.ndarray, info: Info) -> tuple[str, Info]:
        entries = np.array(observation, float).ravel()
        if self.prompter.shares_context:  # It is also the start of a block matrix.
            entries = np.tile(entries[: self.size], self.count)
        self.features = entries.reshape(self.count, self.size)
        mask = current_mask(self.env, info)
        self.allowed = np.ones(self.count, bool) if mask is None else np.array(mask, bool)
        names = [self.prompter.names[place] for place in self.order.argsort()]
        text = self.prompter.write(self.features, self.allowed, self.order, self.past)
        return text, info | {"names": names, "invalid_replies": self.invalid_replies}


def _size_of_context(env: gym.Env) -> int:
    dim, blocks = attribute_of(env, "dim"), attribute_of(env, "blocks")
    return dim // blocks if dim and blocks else math.prod(env.observation_space.shape or ())


def _check(env: object) -> None:
    if not isinstance(env, gym.Env):
        advice = "For many runs, use Prompted, or pass wrappers=[ShowText] and vectorization_mode='sync' to make_vec"
        raise ValueError(f"ShowText takes one environment, from gym.make, got {checks.brief(env)}. {advice}")
    if not isinstance(env.action_space, gym.spaces.Discrete) or env.action_space.start != 0:
        raise ValueError(f"ShowText needs a finite set of actions, numbered from 0, and these are {env.action_space}")
    if not isinstance(env.observation_space, gym.spaces.Box):
        raise ValueError(f"ShowText needs observations that are a Box, got {env.observation_space}")
    if autoreset_mode_of(env) != AutoresetMode.DISABLED:
        raise ValueError("put Autoreset around ShowText, and not inside it")
