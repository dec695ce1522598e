"""Play some of an experiment's runs. This is the task that a worker gets."""

import copy
import inspect
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from threadpoolctl import threadpool_limits

from bandit_agents.agent.guard import BoundVoidWarning
from bandit_agents.experiments.plan.entries import Entry
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import LARGEST_GAP, SECONDS, Curves
from bandit_agents.experiments.run.auditing import audit_curves, batch_audits, free_audits
from bandit_agents.experiments.run.failures import failure_curves
from bandit_agents.experiments.run.keeping import Keeper
from bandit_agents.experiments.run.recorder import Recorder
from bandit_agents.experiments.run.sealed import SealedEnv
from bandit_agents.logs.hold.log import Log
from bandit_agents.logs.regret.audit import assuming_model
from bandit_agents.policies.presets import make
from bandit_common import checks
from bandit_common.layers import current_mask
from bandit_envs.core.base import BanditEnv
from bandit_envs.core.runs import Runs

Tick = Callable[[int], None]  # Told how many more decisions have been made.


class Played(NamedTuple):
    """A round whose reward the agent has yet to hear."""

    t: int
    observation: Any
    mask: Any
    action: Any
    reward: Any
    regret: Any


def play(experiment: Experiment, runs: range, tick: Tick = lambda decisions: None) -> dict[str, Curves]:
    """Each agent's curves. Run i seeds the environment and the agent with `seed + i`, however it is played."""
    try:
        return _play(experiment, range(experiment.seed + runs.start, experiment.seed + runs.stop), tick)
    except (Exception, SystemExit) as error:
        if not experiment.keeps_failures or isinstance(error, MemoryError):  # That may pass, so it must not be kept.
            raise
        return {label: failure_curves(error, len(runs)) for label in experiment.agents}


def _play(experiment: Experiment, seeds: range, tick: Tick) -> dict[str, Curves]:
    batched = {
        label: entry
        for label, entry in experiment.agents.items()
        if experiment.problem.prototype is not None and not callable(entry)
    }
    # The matrices are too small for threads to help, and a sum split among threads rounds differently.
    with threadpool_limits(1, user_api="blas"), warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundVoidWarning)  # Recorded instead, and reported once.
        curves = _play_together(experiment, batched, seeds, tick) if batched else {}
        if experiment.is_timed and seeds.start == experiment.seed:
            for label, entry in batched.items():  # A batch shares its costs, so the first run is timed again alone.
                curves[label][SECONDS] = np.zeros(len(seeds))
                curves[label][SECONDS][:1] = _play_alone(experiment, label, entry, seeds.start)[SECONDS]
        for label in experiment.agents.keys() - batched.keys():
            singles = [_play_alone(experiment, label, experiment.agents[label], seed) for seed in seeds]
            tick(len(seeds) * experiment.problem.horizon)
            curves[label] = {name: np.concatenate([single[name] for single in singles]) for name in singles[0]}
    return {label: curves[label] for label in experiment.agents}


def _play_together(experiment: Experiment, entries: dict[str, Any], seeds: range, tick: Tick) -> dict[str, Curves]:
    """All runs in one batch, with each round drawn once for all agents."""
    problem = experiment.problem
    assert problem.prototype is not None
    truth = Runs(problem.prototype, [seeding.np_random(seed)[0] for seed in seeds])
    interface = replace(problem.interface, runs=len(seeds))
    recorders = {
        label: Recorder(make(env=interface, seed=experiment.agent_seed(seeds.start), **entry), experiment, len(seeds))
        for label, entry in entries.items()
    }
    # Each round is checked and copied once, and the agents take it past the checks of `act` and `update`.
    players = [recorder.agent.player for recorder in recorders.values()]
    reader = players[0].sets
    largest_gap = np.zeros(len(seeds))
    keeper = Keeper(experiment)
    unheard: list[list[Played]] = [[] for _ in players]
    for t in range(problem.horizon):
        observation, mask = truth.observation, truth.mask
        keeper.see(observation, mask)
        keeper.judge(truth)
        reader.read(observation, mask)
        is_heard = experiment.is_heard(t)
        for player, recorder, waiting in zip(players, recorders.values(), unheard, strict=True):
            player.sets.share(reader, mask)
            actions = player.decide()
            recorder.after_act(t, actions, truth)
            played = truth.problem.check_actions(actions, interface.batch) if interface.sphere else actions
            rewards, _, regret = truth.play(played)
            waiting.append(Played(t, observation, mask, played, rewards, regret))
            if is_heard:
                _learn_waiting(recorder, waiting)
        largest_gap = np.maximum(largest_gap, truth.gaps())
        truth.advance()
        tick(len(seeds) * len(recorders))
    keeper.see(truth.observation, truth.mask)
    audits = batch_audits(experiment, recorders, seeds)
    return {
        label: recorder.curves(truth) | keeper.curves() | {LARGEST_GAP: largest_gap} | audit_curves(audits[label])
        for label, recorder in recorders.items()
    }


def _learn_waiting(recorder: Recorder, waiting: list[Played]) -> None:
    """Learn the rounds whose rewards have now come. This round is last, so the shared reader ends as it began."""
    player = recorder.agent.player
    for played in waiting:
        if len(waiting) > 1:
            player.sets.read(played.observation, played.mask)
        player.learn(played.action, played.reward)
        recorder.after_update(played.t, played.action, played.reward, played.regret)
    waiting.clear()


def _play_alone(experiment: Experiment, label: str, entry: Entry, seed: int) -> Curves:
    """One run through the plain Gymnasium interface, for a user's agent or environment."""
    with experiment.problem.make_env() as env:
        env.reset(seed=seed)  # A factory may look at the environment, or even train on it.
        shown = SealedEnv(experiment.problem) if experiment.problem.is_sealed else env
        agent = _make_agent(label, entry, shown, experiment.agent_seed(seed))
        recorder = Recorder(agent, experiment, runs=1)
        act, update = _Call(agent.act), _Call(agent.update)
        obs, info = env.reset(seed=seed)
        truth: Runs | None = env.get_wrapper_attr("runs") if experiment.problem.shows_truth else None
        largest_gap = np.array([np.nan if truth is None else 0.0])
        theta = _theta(env)
        has_moved = False
        log = Log(experiment.problem.interface) if experiment.keeps_logs else None
        keeper = Keeper(experiment, is_single=True)
        waiting = []
        for t in range(experiment.problem.horizon):
            seen = obs.copy() if truth is None and isinstance(obs, np.ndarray) else obs  # `step` may reuse the array.
            mask = copy.copy(current_mask(env, info))
            keeper.see(obs, mask)
            keeper.judge(truth)
            action = act(mask, obs)
            recorder.after_act(t, action, truth)
            if truth is not None:
                largest_gap = np.maximum(largest_gap, truth.gaps())
            obs, reward, terminated, truncated, info = env.step(action)
            if log is not None:
                log.add(seen, action, reward, mask=mask)
            if "regret" not in info:
                raise ValueError(f"{experiment.problem.spec.id} must put each round's regret in info['regret']")
            regret = checks.finite("info['regret']", info["regret"], ())
            waiting.append(Played(t, seen, mask, copy.copy(action), reward, regret))
            if experiment.is_heard(t):
                for played in waiting:
                    update(played.mask, played.observation, played.action, played.reward)
                    recorder.after_update(played.t, played.action, played.reward, played.regret)
                waiting.clear()
            if (terminated or truncated) and t + 1 < experiment.problem.horizon:
                obs, info = env.reset()
                truth = truth and env.get_wrapper_attr("runs")
                has_moved |= not np.array_equal(_theta(env), theta)
        keeper.see(obs, current_mask(env, info))
    audits = free_audits(experiment, recorder) if log is None else [assuming_model(log)]
    curves = recorder.curves(truth, has_moved) | keeper.curves() | {LARGEST_GAP: largest_gap}
    curves |= audit_curves(audits, has_moved)
    if experiment.is_timed:
        curves[SECONDS] = np.array([(act.seconds + update.seconds) / experiment.problem.horizon])
    return curves


def _make_agent(label: str, entry: Entry, env: gym.Env, seed: int) -> Any:
    agent = entry(env, seed) if callable(entry) else make(env=env, seed=seed, **entry)
    if not (hasattr(agent, "act") and hasattr(agent, "update")):  # A class will do, unlike in `is_agent`.
        raise ValueError(f"the factory of {label!r} must return an agent with act and update, got {agent!r}")
    return agent


class _Call:
    """A method of an agent, which is timed. It gets a round's mask if it has a `mask` parameter."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method
        self.seconds = 0.0
        try:
            self.takes_mask = "mask" in inspect.signature(method).parameters
        except ValueError:  # Compiled code may have no signature.
            self.takes_mask = False

    def __call__(self, mask: Any, *given: Any) -> Any:
        started = time.perf_counter()
        result = self.method(*given, mask=mask) if self.takes_mask and mask is not None else self.method(*given)
        self.seconds += time.perf_counter() - started
        return result


def _theta(env: gym.Env) -> Any:
    """Our problems draw a new θ* at each reset, which voids a bound that spans several episodes."""
    return env.unwrapped.theta if isinstance(env.unwrapped, BanditEnv) else None
