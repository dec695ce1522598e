"""Play runs, and keep their rounds."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from bandit_agents.experiments.plan import metrics
from bandit_agents.experiments.plan.entries import only_entry
from bandit_agents.experiments.plan.experiment import plan
from bandit_agents.experiments.plan.problems import TABLES, find_spec
from bandit_agents.experiments.results.collected import ARRAYS, Collected
from bandit_agents.experiments.runner import Runner
from bandit_common.arrays import without_arrays
from bandit_common.files import PathLike
from bandit_common.redaction import redacted


def collect(
    env_id: PathLike | EnvSpec,
    agent: Any,
    *,
    runs: int,
    seed: int = 0,
    horizon: int | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    feedback_every: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    out: PathLike | None = None,
    progress: bool = True,
) -> Collected:
    """Play one agent as `evaluate` would, and keep every round. The result may hold 500 million numbers.

    Args:
        env_id: as for `evaluate`, as are the arguments that are not listed here.
        agent: one of what `evaluate` takes: a name, a `Policy`, a dict of settings with a `name`, or a factory.
        runs: how many episodes it plays.
        out: a folder for finished chunks. The same call resumes from them.

    >>> runs = collect("arms", "Thompson", runs=50, horizon=20, env_kwargs={"n_actions": 3})
    >>> runs.observations.shape, runs.actions.shape, runs.thetas.shape
    ((50, 20, 3, 3), (50, 20), (50, 3))
    """
    label, entry = only_entry("collect", agent)
    experiment = plan(
        env_id,
        {label: entry},
        runs=runs,
        seed=seed,
        horizon=horizon,
        env_kwargs=env_kwargs,
        feedback_every=feedback_every,
        keeps_rounds=True,
    )
    problem = experiment.problem
    with problem.make_env() as env:
        spaces = env.observation_space, env.action_space
    if not (isinstance(spaces[0], gym.spaces.Box) and isinstance(spaces[1], gym.spaces.Box | gym.spaces.Discrete)):
        raise ValueError(f"collect needs a Box of observations, and a Box or a Discrete of actions, got {spaces}")

    runner = Runner(out, jobs, scheduler, batch_size, progress)
    (results,) = runner.run([experiment])
    runner.report_failures()
    arrays = {name: kept for name in ARRAYS if (kept := results.by_run(label, name)).size}
    if problem.first_round and not problem.observations_a_run:
        arrays[metrics.OBSERVATIONS] = problem.first_round.round.observation[None, None]
    about = {"agent": label, "settings": results.settings, "env_spec": _spec_of(env_id, env_kwargs, problem.horizon)}
    return Collected(about, arrays, *spaces)


def _spec_of(env_id: PathLike | EnvSpec, env_kwargs: Mapping[str, Any] | None, horizon: int) -> str | None:
    """What makes the environment again, as JSON. It is None if an argument is code, a frame or a secret."""
    _, spec, implied = find_spec(env_id)
    arguments = without_arrays({**spec.kwargs, **implied, **(env_kwargs or {})})
    arguments.pop("max_episode_steps", None)
    for name in arguments.keys() & {*TABLES, "data_dir"}:  # It may be recovered in any working folder.
        if isinstance(arguments[name], str | os.PathLike) and os.path.exists(arguments[name]):  # noqa: PTH110
            arguments[name] = Path(arguments[name]).absolute()
    try:
        arguments = json.loads(json.dumps(arguments, default=os.fspath))
        text = replace(spec, kwargs=arguments, max_episode_steps=horizon).to_json()
    except (TypeError, ValueError):
        return None
    stored = json.loads(text)
    has_secret = redacted(stored) != stored
    return None if has_secret else text
