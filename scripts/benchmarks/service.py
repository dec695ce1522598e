"""Real traffic: many decisions at once, and an untuned `Bandit`, against MABWiser on Segment."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import joblib
import numpy as np
import pandas as pd

from bandit_agents import Bandit, make
from benchmarks.measuring import Table, interleaved, mean_and_error, timed
from benchmarks.peers import MABWiser
from benchmarks.speed import seconds_a_decision

SEGMENT = partial(gym.make, "LinearBandit-Segment-v0", observation="context")
MANY = 100_000
Reward = Callable[[bool, np.random.Generator], float]
REWARDS: dict[str, tuple[int, Reward]] = {
    "1 or 0": (2300, lambda is_right, rng: float(is_right)),
    "The same with noise of 0.2": (2300, lambda is_right, rng: is_right + 0.2 * rng.normal()),
    "That, times 1,000": (2300, lambda is_right, rng: 1000 * (is_right + 0.2 * rng.normal())),
    "That, plus 50": (2300, lambda is_right, rng: 50 + is_right + 0.2 * rng.normal()),
    "Clicks of 5% or 1%": (30_000, lambda is_right, rng: float(rng.random() < (0.05 if is_right else 0.01))),
}


class Named:
    """A `Bandit` behind `act` and `update`. It gets each context as a dict."""

    def __init__(self, env: Any, seed: int, arms: int | None = None) -> None:
        sample = pd.DataFrame(env.unwrapped.dataset.features).add_prefix("x")
        self.bandit, self.names = Bandit(range(arms or env.action_space.n), sample, "TS-MR+", seed=seed), list(sample)

    def prepare(self, context: np.ndarray) -> None:
        self.context = dict(zip(self.names, context.tolist(), strict=True))

    def act(self, context: np.ndarray) -> int:
        self.arm = self.bandit.choose(self.context).arm
        return self.arm % 7

    def update(self, context: np.ndarray, action: int, reward: float) -> None:
        self.bandit.learn(self.context, self.arm, reward)


def _trained(ours: str, theirs: str) -> tuple[Any, Any, np.ndarray]:
    from mabwiser.mab import MAB, LearningPolicy

    env, rng = SEGMENT(), np.random.default_rng(0)
    table = env.get_wrapper_attr("dataset")
    arms = rng.integers(7, size=len(table.labels))
    agent, peer = make(ours, env, seed=0), MAB(list(range(7)), getattr(LearningPolicy, theirs)())
    agent.fit(table.features, arms == table.labels, actions=arms)
    peer.fit(arms, (arms == table.labels) * 1.0, table.features)
    return agent, peer, table.features[rng.integers(len(arms), size=MANY)]


def _traced_bytes(action: Callable[[], object]) -> int:
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def speed() -> Table:
    yield ["Measure", "Ours", "Against", "Ratio"]
    for ours, theirs in (("LinUCB", "LinUCB"), ("TS-MR+", "LinTS")):
        agent, peer, rows = _trained(ours, theirs)
        calls = {"ours": partial(agent.act_many, rows), "theirs": partial(peer.predict, rows)}
        own, other = interleaved({name: partial(timed, call) for name, call in calls.items()}, 7).values()
        yield [
            f"`act_many` on {MANY:,} contexts, {ours}",
            f"{own * 1e3:.0f} ms",
            f"MABWiser's {theirs}, {other * 1e3:.0f} ms",
            f"{other / own:.1f}× faster",
        ]
    whole, tenth = (_traced_bytes(partial(agent.act_many, part)) for part in (rows, rows[: MANY // 10]))
    yield [
        "Its peak memory",
        f"{whole / 1e6:.1f} MB",
        f"A tenth of the rows, {tenth / 1e6:.1f} MB",
        f"{whole / tenth:.1f}×",
    ]

    players = {"ours": Named, "theirs": MABWiser, **{str(arms): partial(Named, arms=arms) for arms in (100, 1000)}}
    seconds = seconds_a_decision({name: (SEGMENT(), player) for name, player in players.items()}, 2300, repeats=2)
    own, other, hundred, thousand = (value * 1e6 for value in seconds.values())
    yield [
        "`choose` + `learn` on a dict",
        f"{own:.0f} µs",
        f"MABWiser's `predict` + `partial_fit`, {other:,.0f} µs",
        f"{other / own:.1f}× faster",
    ]
    yield [
        "The same with 1,000 arms",
        f"{thousand:,.0f} µs",
        f"100 arms, {hundred:,.0f} µs",
        f"{thousand / hundred:.1f}×",
    ]


def _mistakes(factory: Any, rounds: int, reward: Reward, seed: int) -> int:
    env, rng, mistakes = SEGMENT(), np.random.default_rng([seed, 1]), 0
    agent, (context, _) = factory(env, seed), env.reset(seed=seed)
    for _ in range(rounds):
        if hasattr(agent, "prepare"):
            agent.prepare(context)
        next_context, *_, info = env.step(action := agent.act(context))
        agent.update(context, action, reward(not info["regret"], rng))
        context, mistakes = next_context, mistakes + int(info["regret"])
    return mistakes


def mistakes() -> Table:
    yield ["A right or a wrong class pays", "Rounds", "Runs", "`Bandit`", "MABWiser LinUCB"]
    for label, (rounds, reward) in REWARDS.items():
        runs, cells = 20 if rounds < 10_000 else 4, []
        for factory in (Named, MABWiser):
            made = joblib.Parallel(-1)(joblib.delayed(_mistakes)(factory, rounds, reward, seed) for seed in range(runs))
            cells.append(mean_and_error(made))
        yield [label, f"{rounds:,}", str(runs), *cells]
