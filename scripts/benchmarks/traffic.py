"""Problems of `fresh-v1`'s traffic, through a `Bandit` with no horizon: from a plain agent to `Auto`, step by step."""

from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np

from bandit_agents import Bandit
from bandit_agents.agent.sets import ActionSets
from bandit_agents.experiments.plan.suite import load_suite
from bandit_agents.policies.auto import Auto
from bandit_agents.policies.look_ahead import Outlook
from bandit_envs.core.draws import Draws
from bandit_envs.traffic import TrafficEnv
from benchmarks.auto import ratio
from benchmarks.dense_pool import DensePool
from benchmarks.measuring import Table
from benchmarks.publish import SEED


@dataclass
class NeverRevisiting(Auto):
    def outlook(self, sets: ActionSets) -> Outlook:
        return super().outlook(sets)._replace(uniform=0.0)


class Served:
    """A `Bandit`, with the calls of a `DensePool`."""

    def __init__(self, bandit: Bandit) -> None:
        self.bandit = bandit
        self.learn = bandit.learn_many

    def choose(self, contexts: np.ndarray) -> np.ndarray:
        return self.bandit.choose_many(contexts)["arm"].to_numpy(int)


STEPS: dict[str, Any] = {
    "`TS-MR+`": "TS-MR+",
    "A dense pool that averages over its variances": True,
    "With the likeliest variances": False,
    "`Auto`'s pooled line and index": NeverRevisiting(parts="lines"),
    "With revisits": Auto(parts="lines"),
    "With the other lines and the curves: `Auto`": "Auto",
}


def share_of_randoms_regret(number: int, agent: Any) -> float:
    problem, _, seed = load_suite("fresh-v1").problems["traffic"].trials(number // 2 + 1, SEED)[number]
    env, rng = TrafficEnv(**problem.arguments), np.random.default_rng(seed)
    theta, size, arms = env.draw_from_prior(rng)[None], problem.feedback_every, problem.arguments["n_actions"]
    draws = Draws.seeded([seed]).at(np.arange(problem.horizon or 0))
    rounds, noise = env.draw_round(draws)[:, 0], env.draw_noise(draws)[:, 0]
    contexts, means, amounts = rounds[:, :-1], env.payoffs(theta, rounds), env.sizes(theta)
    if isinstance(agent, bool):
        player: Any = DensePool(arms, env.columns, seed, averages=agent)
    else:
        player = Served(Bandit(range(arms), contexts[:500], agent, seed=seed))
    lost = 0.0
    for first in range(0, len(rounds), size):
        rows = np.arange(first, min(first + size, len(rounds)))
        chosen = player.choose(contexts[rows])
        paid = means[rows, chosen], noise[rows]
        rewards = env.reward(*paid) if amounts is None else env.sized_reward(*paid, amounts[0, chosen])
        player.learn(contexts[rows], chosen, 1.0 * rewards)
        lost += np.sum(means[rows].max(axis=1) - means[rows, chosen])
    return lost / np.sum(means.max(axis=1) - means.mean(axis=1))


def walk(problems: int = 80) -> Table:
    yield ["Agent", "Share of `Random`'s regret, plus 0.01", "Over `TS-MR+`'s"]
    logs = []
    for title, agent in STEPS.items():
        plays = (joblib.delayed(share_of_randoms_regret)(number, agent) for number in range(problems))
        logs.append(np.log(np.array(joblib.Parallel(-1)(plays)) + 0.01))
        yield [title, f"{np.exp(logs[-1].mean()):.3f}", ratio(logs[-1] - logs[0]) if len(logs) > 1 else "1"]
