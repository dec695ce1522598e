"""`Auto-v2`, where the suite does not look: long runs, rare prizes, and its cost."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import bandit_agents
from bandit_agents.agent.interface import Interface
from benchmarks.measuring import Table, interleaved, mean_and_error
from benchmarks.speed import by_name, timed_rounds

FRESH: dict[str, Any] = {"dim": 10, "n_actions": 20, "theta_norm": 3}


def long_runs(runs: int = 20, horizon: int = 25_000) -> Table:
    yield ["25,000 rounds", "`Auto-v2`", "`TS-MR+`", "Runs that restart", "Regret above the bound"]
    for title, name, arguments in (("Fresh actions", "RandomActions", FRESH), ("Fixed actions", "FixedActions", {})):
        env = gym.make_vec(f"LinearBandit-{name}-v0", runs, max_episode_steps=horizon, **arguments)
        agents = [bandit_agents.make(agent, env, seed=0) for agent in ("Auto-v2", "TS-MR+")]
        regrets = [_regret(env, agent, horizon) for agent in agents]
        counts = np.count_nonzero(agents[0].tuning.restarts), np.count_nonzero(regrets[0] > agents[0].regret_bound)
        means = map(mean_and_error, regrets)
        yield [title, *means, *(f"{count} of {runs}" for count in counts)]


def rare_prizes(runs: int = 40) -> Table:
    """One arm always pays 1, and the other 100 in 2% of rounds."""
    generator, obs = np.random.default_rng(0), np.tile(np.eye(2), (runs, 1, 1))

    def pay(arms: np.ndarray) -> np.ndarray:
        return np.where(arms, 100.0 * (generator.random(arms.shape) < 0.02), 1.0)

    agent = bandit_agents.make("Auto-v2", Interface(n_actions=2, runs=runs), dim=2, seed=0)
    logged = generator.integers(2, size=(runs, 5000))
    agent.fit(np.eye(2)[logged], pay(logged))
    for _ in range(5000):
        arms = agent.act(obs)
        agent.update(obs, arms, pay(arms))
    yield ["Runs", "That end up preferring the rare prize"]
    yield [str(runs), str(np.count_nonzero(agent.probabilities(obs)[:, 1] > 0.5))]


def cost(rounds: int = 2300) -> Table:
    """Over whole runs, so that the refits count, which come mostly at the start."""

    def seconds(name: str, dim: int) -> float:
        arguments: dict[str, Any] = FRESH | {"dim": dim}
        env = gym.make("LinearBandit-RandomActions-v0", **arguments)
        times = timed_rounds(env, by_name(name))
        return sum(next(times) for _ in range(rounds)) / rounds

    names = "TS-MR+", "Auto", "Auto-v2"
    yield ["With K = 20", *(f"µs for `{name}`" for name in names), "`Auto-v2` over `Auto`"]
    for dim in (10, 50, 200):
        times = interleaved({name: partial(seconds, name, dim) for name in names}, repeats=3)
        yield [
            f"d = {dim}",
            *(f"{one * 1e6:,.0f}" for one in times.values()),
            f"{times['Auto-v2'] / times['Auto']:.2f}",
        ]


def _regret(env: Any, agent: Any, horizon: int) -> np.ndarray:
    (obs, _), regret = env.reset(seed=2_000_000), np.zeros(env.num_envs)
    for _ in range(horizon):
        actions = agent.act(obs)
        next_obs, rewards, _, _, info = env.step(actions)
        agent.update(obs, actions, rewards)
        obs, regret = next_obs, regret + info["regret"]
    return regret
