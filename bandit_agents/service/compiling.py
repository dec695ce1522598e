"""Compile the kernels that a service needs, by playing a little of everything that one may meet."""

import copy
import warnings

import numpy as np
import pandas as pd

from bandit_agents.service.bandit import Bandit

ARMS = ["a", "b", "c"]
ROUNDS = 400


def compile_for(agent: str) -> None:
    """Numba keeps the machine code on disk, where later processes find it."""
    generator = np.random.default_rng(0)
    table = pd.DataFrame({"x": generator.normal(size=ROUNDS), "kind": generator.choice(ARMS, ROUNDS)})
    items = pd.DataFrame({"size": range(len(ARMS))}, ARMS)
    with warnings.catch_warnings(action="ignore"):
        _play(Bandit(ARMS, table, agent, seed=0), table)
        _play_noise(Bandit(ARMS, None, agent, seed=0), generator)
        for arguments in ({"forgetting": 0.9}, {"noise_std": 1, "theta_bound": 9}, {"arm_features": items}):
            try:
                _play(Bandit(ARMS, table, agent, seed=0, **arguments), table[:40])
            except ValueError:  # Not every agent takes these.
                continue


def _play_noise(bandit: Bandit, generator: np.random.Generator) -> None:
    """Outliers, and then a jump."""
    for turn in range(ROUNDS):
        reward = generator.uniform(0, 0.01) + 0.4 * (turn % 11 == 5) + 0.5 * (turn > ROUNDS / 2)
        bandit.learn(None, bandit.choose().arm, reward)


def _play(bandit: Bandit, table: pd.DataFrame) -> None:
    """Rewards are curved, and change halfway, since each of those wakes a part of the self-tuning agents."""
    for turn, context in enumerate(table.to_dict("records")):
        arm = bandit.choose(context, ARMS[turn % 2 :]).arm
        best = "ab"[abs(context["x"]) > 0.7] if turn < ROUNDS / 2 else "c"
        bandit.learn(context, arm, float(arm == best), ARMS)
    few = table[:3]
    bandit.learn_many(few, bandit.choose_many(few)["arm"], [0, 1, 0])
    bandit.choose_many(table)
    bandit.predict(few)
    bandit.rank_many(few, 2)
    copy.deepcopy(bandit).remove_arm("a")
