"""Play a batch of runs in one compiled loop, on JAX's default device. Each round is drawn once for all agents."""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bandit_agents.agent.estimate import alignment_of
from bandit_agents.experiments.plan import metrics
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.progress import Tick
from bandit_agents.experiments.run.auditing import audit_curves, free_audits
from bandit_agents.experiments.run.recorder import has_passed_bound, was_misinformed
from bandit_agents.jax import Agent
from bandit_agents.jax.ridge import Belief, Ridge
from bandit_common.tracing import compiled, in_turn, quick
from bandit_envs.jax import Env, State

MOST_ROUNDS_A_CALL = 250  # Progress is shown between calls.
BYTES_A_FLOAT = 32  # Of a run's state on a device, with room for the compiler's copies.
Run = tuple[jax.Array, State, list[Belief]]  # Its key, its problem's state, and each agent's belief.


class Loop:
    def __init__(self, experiment: Experiment) -> None:
        problem = experiment.problem
        assert problem.prototype is not None
        self.experiment = experiment
        self.env = Env(problem.prototype, problem.horizon)
        self.agents = [Agent(entry.make(problem.interface, None)) for entry in experiment.agents.values()]
        self.rounds_a_call = math.ceil(problem.horizon / math.ceil(problem.horizon / MOST_ROUNDS_A_CALL))

    @compiled
    def start(self, key: jax.Array) -> Run:
        first, key = jax.random.split(quick(key))
        return key, self.env.reset(first)[1], [agent.init() for agent in self.agents]

    @compiled
    def go_on(self, runs: Run, first: int) -> Any:
        """The runs after some more rounds, and what was recorded, with the axes (rounds, runs)."""
        return jax.lax.scan(jax.vmap(self._round, (0, None)), runs, first + 1 + jnp.arange(self.rounds_a_call))

    def _round(self, run: Run, number: jax.Array) -> Any:
        key, state, beliefs = run
        key, for_env, for_agents = jax.random.split(key, 3)
        obs, mask = self.env.observe(state), state.action_mask
        learnt, rows = [], []
        for agent, before in zip(self.agents, beliefs, strict=True):
            action, decision = agent.decide(for_agents, before, obs, mask)
            reward, info = self.env.play(for_env, state, action)
            learnt.append(belief := agent.update(before, obs, action, reward, mask))
            row = {"regret": info["regret"], "gap": info["largest_regret"], "reward": reward}
            row |= {"oful": decision.used_oful, "regret_bound": belief.regret_bound, "void": belief.bound_void}
            for name in self.experiment.record:
                if name == "alignment":
                    row[name] = self._alignment(belief.ridge, number)
                elif name not in row:
                    row[name] = action if name in metrics.MEASURES else getattr(decision, name)
            rows.append(row)
        return (key, self.env.advance(for_env, state), learnt), rows

    def _alignment(self, ridge: Ridge, number: jax.Array) -> jax.Array:
        is_kept = (number % self.experiment.record_every == 0) | (number == self.experiment.problem.horizon)
        return jax.lax.cond(is_kept, lambda: in_turn(alignment_of, ridge.root, ridge.theta), lambda: jnp.nan)


loop_of = lru_cache(maxsize=1)(Loop)  # An experiment's tasks share one, and so what has been compiled.


def play_on_jax(experiment: Experiment, seeds: range, tick: Tick) -> dict[str, metrics.Curves]:
    loop, horizon = loop_of(experiment), experiment.problem.horizon
    words = jnp.asarray(np.array([divmod(seed % 2**64, 2**32) for seed in seeds], np.uint32))
    runs = jax.vmap(loop.start)(words)
    thetas, parts = runs[1].theta, []
    for first in range(0, horizon, loop.rounds_a_call):
        runs, part = loop.go_on(runs, first)
        parts.append(jax.device_get(part))
        tick(len(seeds) * len(loop.agents) * min(loop.rounds_a_call, horizon - first))
    recorded = jax.tree.map(lambda *pieces: np.concatenate(pieces)[:horizon].T, *parts)
    found = {}
    for label, agent, rows in zip(experiment.agents, loop.agents, recorded, strict=True):
        if np.isnan(rows["regret"]).any():
            raise ValueError(f"{label!r} played an action that is not allowed. Give it a guard, as with mu=6")
        curves = found[label] = _curves(experiment, rows)
        curves[metrics.VOID] = has_passed_bound(curves) | rows["void"][:, -1]
        curves[metrics.VOID] |= was_misinformed(agent.settings, loop.env.problem, jax.device_get(thetas))
    return found


def _curves(experiment: Experiment, rows: metrics.Curves) -> metrics.Curves:
    """Sums are taken here, in double precision."""
    problem = experiment.problem
    kept = metrics.sampled_rounds(problem.horizon, experiment.record_every)
    curves = {"regret": rows["regret"].cumsum(axis=1, dtype=float), "oful": rows["oful"]}
    for name in experiment.record:
        if name in metrics.MEASURES:
            curves[name] = metrics.measured(name, rows[name], rows["regret"], problem.interface.n_actions or 0, kept)
        else:
            curves[name] = rows[name][:, kept - 1].astype(float)
    curves[metrics.LARGEST_GAP] = rows["gap"].max(axis=1).astype(float)
    curves[metrics.FINAL_BOUND] = rows["regret_bound"][:, -1].astype(float)
    return curves | audit_curves(free_audits(experiment, rows["reward"].sum(axis=1, dtype=float)))


def largest_batch(experiment: Experiment) -> int | None:
    """As many runs as the device's memory takes. None on a CPU, where a batch should rather stay in the cache."""
    limit = (jax.devices()[0].memory_stats() or {}).get("bytes_limit")
    return limit and max(limit // (BYTES_A_FLOAT * experiment.floats_a_run), 1)
