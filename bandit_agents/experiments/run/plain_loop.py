"""Play one run through the plain Gymnasium interface. Any agent and any environment can be played so."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.imported import loaded
from bandit_agents.experiments.plan.metrics import SECONDS, Curves, own_key, sampled_rounds
from bandit_agents.experiments.run.auditing import audit_curves, free_audits
from bandit_agents.experiments.run.failures import Place
from bandit_agents.experiments.run.recorder import Recorder, Unheard
from bandit_agents.experiments.run.users_agents import Caller, make_agent
from bandit_agents.logs.log import Log
from bandit_agents.logs.regret.interval import assuming_model
from bandit_common import checks
from bandit_common.layers import current_mask
from bandit_envs.core.env import BanditEnv
from bandit_envs.core.runs import Runs


def play_plain(experiment: Experiment, label: str, seed: int, place: Place) -> Curves:
    problem = experiment.problem
    takes_batches = experiment.agents[label].takes_batches
    with problem.make_env() as env:
        shown: Any = problem.make_envs(1) if takes_batches else env
        shown.reset(seed=seed)  # A factory may look at the environment, or even train on it.
        agent = make_agent(experiment, label, shown, seed)
        recorder = Recorder(agent, experiment, runs=1, is_single=True)
        caller = Caller(agent, is_batch_of_one=takes_batches)
        meter = _Meter(experiment)
        obs, info = env.reset(seed=seed)
        truth: Runs | None = env.get_wrapper_attr("runs") if problem.shows_truth else None
        theta = _theta(env)
        has_moved = False
        log = Log(problem.interface) if experiment.keeps_logs else None
        waiting = []
        for t in range(problem.horizon):
            place.round = t + 1
            seen = obs.copy() if truth is None and isinstance(obs, np.ndarray) else obs  # `step` may reuse the array.
            mask = _mask(env, info, is_plain=problem.prototype is not None)
            recorder.see(obs, mask)
            action = caller.act(obs, mask)
            recorder.after_act(t, action, truth)
            obs, reward, terminated, truncated, info = env.step(action)
            if log is not None:
                log.add(seen, action, reward, mask=mask)
            waiting.append(Unheard(t, seen, mask, copy.copy(action), reward, _regret(info, problem.spec.id)))
            if experiment.is_heard(t):
                caller.hear(waiting, recorder)
            meter.measure(t, env, agent)
            goes_on = (terminated or truncated) and t + 1 < problem.horizon
            if recorder.keeper and (goes_on or terminated):
                recorder.keeper.end(t, np.asarray(obs), terminated, truncated)
            if goes_on:
                obs, info = env.reset()
                truth = truth and env.get_wrapper_attr("runs")
                has_moved |= not np.array_equal(_theta(env), theta)
        recorder.see(obs, current_mask(env, info))
    audits = free_audits(experiment, recorder.earned) if log is None else [assuming_model(log)]
    curves = recorder.curves(truth, has_moved) | meter.curves() | audit_curves(audits, has_moved)
    if experiment.is_timed:
        curves[SECONDS] = np.array([caller.seconds / problem.horizon])
    return curves


class _Meter:
    """Takes the user's own metrics, at the end of each round that is recorded."""

    def __init__(self, experiment: Experiment) -> None:
        self.metrics = {name: loaded(metric) for name, metric in experiment.metrics.items()}
        rounds = sampled_rounds(experiment.problem.horizon, experiment.record_every)
        self.rounds = set(rounds.tolist()) if self.metrics else set()
        self.values: list[list[float]] = []

    def measure(self, t: int, env: gym.Env, agent: Any) -> None:
        if t + 1 in self.rounds:
            self.values.append([_one_number(name, metric(env, agent)) for name, metric in self.metrics.items()])

    def curves(self) -> Curves:
        return {own_key(number): values[None] for number, values in enumerate(np.array(self.values).T)}


def _one_number(name: str, value: object) -> float:
    array = checks.floats(f"the metric {name!r}", np.nan if value is None else value)
    if array.size != 1:
        raise ValueError(f"the metric {name!r} must give one number, got the shape {array.shape}")
    return array.item()


def _mask(env: gym.Env, info: dict[str, Any], is_plain: bool) -> Any:
    """Our problems announce every mask in `info`. To look for one elsewhere takes as long as a step."""
    return None if is_plain and "action_mask" not in info else copy.copy(current_mask(env, info))


def _regret(info: dict[str, Any], env_id: str) -> Any:
    if "regret" not in info:
        raise ValueError(f"{env_id} must put each round's regret in info['regret']")
    regret = info["regret"]
    is_plain = isinstance(regret, float) and abs(regret) <= checks.MAX_MAGNITUDE
    return regret if is_plain else checks.finite("info['regret']", regret, ())


def _theta(env: gym.Env) -> Any:
    """Our problems draw a new θ* at each reset, which voids a bound that spans several episodes."""
    return env.unwrapped.theta if isinstance(env.unwrapped, BanditEnv) else None
