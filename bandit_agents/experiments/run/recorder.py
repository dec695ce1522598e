"""Watch one agent play, without changing what it does."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.guard import Decision
from bandit_agents.agent.kernels.guard import regret_proxy
from bandit_agents.agent.settings import Settings
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import (
    ACTIONS,
    FINAL_BOUND,
    INVALID_SHARE,
    LARGEST_GAP,
    MEASURES,
    NEEDS_TRUTH,
    OPTIONAL_METRICS,
    REWARDS,
    TRANSCRIPT,
    VOID,
    Curves,
    measured,
    packed,
    sampled_rounds,
)
from bandit_agents.experiments.run.rounds_kept import Keeper, by_run
from bandit_agents.policies.prompted import Exchange, Prompted
from bandit_envs.core.problem import Problem
from bandit_envs.core.runs import Runs

ROUNDING = 1e-6  # Allowed on a norm, which may have passed through float32.


class Unheard(NamedTuple):
    """A round whose reward the agent has yet to hear."""

    t: int
    observation: Any
    mask: Any
    action: Any
    reward: Any
    regret: Any


class Recorder:
    """`truth` is the environment's inside, where we have it. Only the recorder looks at it, never the agent."""

    def __init__(self, agent: Any, experiment: Experiment, runs: int, is_single: bool = False) -> None:
        self.agent = agent
        self.runs = runs
        self.is_ours = isinstance(agent, Agent)
        horizon = experiment.problem.horizon
        self.regret = np.zeros((horizon, runs))
        self.oful = np.zeros((horizon, runs), dtype=bool)
        self.earned: Any = 0.0  # It stays one number for a single run, which is quicker to add to.
        self.largest_gap: Any = 0.0
        self.keeper = Keeper(experiment, is_single) if experiment.keeps_rounds else None
        self.experiment = experiment
        self.keeps_actions = experiment.keeps_logs or experiment.keeps_rounds or MEASURES.keys() & experiment.record
        self.is_prompted = self.is_ours and isinstance(agent.player.policy, Prompted)
        self.exchanges: list[Sequence[Exchange]] = []
        self.actions: list[np.ndarray] = []
        self.rewards: list[np.ndarray] = []

        own = ["regret_bound"] if hasattr(agent, "regret_bound") else []
        metrics = [metric for metric in experiment.record if metric in (OPTIONAL_METRICS if self.is_ours else own)]
        if self.is_ours and not agent.player.referee.review.has_pivot:  # With no ι, Theorem 1 has no oracle form.
            metrics = [metric for metric in metrics if metric != "theorem1_oracle"]
        rounds = sampled_rounds(horizon, experiment.record_every).tolist() if metrics else []
        self.sample_of = {round_number - 1: sample for sample, round_number in enumerate(rounds)}
        self.samples = {metric: np.zeros((len(rounds), runs)) for metric in metrics}
        self.theorems = {
            metric: Theorem1(runs, agent.settings.dim, agent.settings.reg) for metric in metrics if "theorem1" in metric
        }

    def see(self, observation: ArrayLike, mask: ArrayLike | None) -> None:
        """Call it before each round, and once after the last."""
        if self.keeper:
            self.keeper.see(observation, mask)

    def after_act(self, t: int, actions: ArrayLike, truth: Runs | None) -> None:
        """Record what the decision of round `t` shows, before its reward changes the agent."""
        self.largest_gap = np.nan if truth is None else np.maximum(self.largest_gap, truth.round.gap)
        if self.keeper and truth:
            self.keeper.judge(truth)
        if not self.is_ours:
            return
        self.oful[t] = self.agent.player.referee.decisions["used_oful"]
        if self.is_prompted:
            self.exchanges.append(self.agent.player.model.latest)
        if not self.theorems and t not in self.sample_of:
            return
        decision = self.agent.decision
        values = {"alpha_hat": decision.alpha_hat, "mu_hat": decision.mu_hat}
        norm = math.inf
        if truth is not None and (self.theorems or "alpha" in self.samples):
            played = truth.features(truth.problem.check_actions(actions, truth.batch))
            norm = np.linalg.norm(played, axis=1)
            if NEEDS_TRUTH & self.samples.keys():
                values["alpha"] = self._true_alpha(played, truth.features(truth.round.best))
        for metric, theorem in self.theorems.items():
            proxy = decision.mu_hat
            if metric == "theorem1_oracle":
                rows = np.broadcast(values["alpha"], decision.inflation, decision.optimism)
                proxy = np.array([regret_proxy(*row) for row in rows])
            values[metric] = theorem.add(decision, proxy, norm)
        if t in self.sample_of:
            for metric in values.keys() & self.samples.keys():
                self.samples[metric][self.sample_of[t]] = values[metric]

    def after_update(self, t: int, actions: ArrayLike, rewards: Any, regret: ArrayLike) -> None:
        """Record the outcome of round `t`, once the agent has learnt from it."""
        self.regret[t] = regret
        self.earned = self.earned + rewards
        if self.keeps_actions:
            self.actions.append(np.array(actions))
            self.rewards.append(rewards)
        if t in self.sample_of:
            for metric in {"regret_bound", "alignment"} & self.samples.keys():
                self.samples[metric][self.sample_of[t]] = getattr(self.agent, metric)

    def curves(self, truth: Runs | None, theta_has_moved: bool = False) -> Curves:
        """All that was recorded, with a row a run."""
        curves = {"regret": self.regret.cumsum(axis=0).T} | {name: rows.T for name, rows in self.samples.items()}
        curves[LARGEST_GAP] = np.full(self.runs, self.largest_gap)
        for measure in MEASURES.keys() & self.experiment.record:
            rounds = sampled_rounds(len(self.regret), self.experiment.record_every)
            played, count = np.reshape(self.actions, self.regret.shape).T, self.experiment.problem.interface.n_actions
            curves[measure] = measured(measure, played, self.regret.T, count or 0, rounds)
        if self.is_prompted:
            transcripts = list(zip(*self.exchanges, strict=True))
            curves[TRANSCRIPT] = np.array(list(map(packed, transcripts)))
            curves[INVALID_SHARE] = np.array([[not is_valid for *_, is_valid in one] for one in transcripts]).mean(1)
        if self.keeper:
            is_single = self.keeper.is_single
            curves |= self.keeper.curves()
            actions = by_run(self.actions, is_single)
            curves[ACTIONS] = actions.astype(float if actions.dtype.kind == "f" else np.int64, copy=False)
            curves[REWARDS] = by_run(self.rewards, is_single).astype(float, copy=False)
        if hasattr(self.agent, "regret_bound"):
            curves[FINAL_BOUND] = np.full(self.runs, self.agent.regret_bound, dtype=float)
        if self.is_ours:
            curves["oful"] = self.oful.T
            curves[VOID] = has_passed_bound(curves) | self.agent.bound_void | theta_has_moved
            if truth is not None:
                curves[VOID] |= was_misinformed(self.agent.settings, truth.problem, truth.theta)
        return curves

    def _true_alpha(self, played: np.ndarray, optimal: np.ndarray) -> np.ndarray:
        """α, which is the width of the optimal action over that of the one that was played."""
        played_width, optimal_width = self.agent.width(np.stack([played, optimal], axis=1)).T
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(played_width == optimal_width, 1.0, optimal_width / played_width)


def has_passed_bound(curves: Curves) -> np.ndarray:
    return curves["regret"][:, -1] > curves[FINAL_BOUND] + ROUNDING * curves["regret"].shape[1]


def was_misinformed(settings: Settings, problem: Problem, thetas: np.ndarray | None) -> Any:
    """Whether an agent's S or R is below the real one, which voids its bound even if no data show it."""
    if thetas is None:
        return False
    too_long = np.linalg.norm(thetas, axis=1) > settings.theta_bound * (1 + ROUNDING)
    return too_long | (settings.noise_std < problem.added_noise_std)


class Theorem1:
    """β_T √(Σμ²) times the root of the potential: 2d log(1 + T/λ) where that bounds Σw², and Σw² itself elsewhere."""

    def __init__(self, runs: int, dim: int, reg: float) -> None:
        self.dim = dim
        self.reg = reg
        self.rounds = 0
        self.squared_proxies = np.zeros(runs)
        self.squared_widths = np.zeros(runs)
        self.potential_lemma_holds = np.full(runs, reg >= 1)

    def add(self, decision: Decision, proxy: Any, norm: Any) -> np.ndarray:
        """Count a round, and return the bound so far."""
        self.rounds += 1
        self.squared_proxies += np.where(decision.used_oful, 2.0, proxy) ** 2
        self.squared_widths += decision.width**2
        self.potential_lemma_holds &= norm <= 1 + ROUNDING
        lemma = 2 * self.dim * math.log1p(self.rounds / self.reg)
        potential = np.where(self.potential_lemma_holds, lemma, self.squared_widths)
        potential[np.isinf(self.squared_proxies)] = math.inf
        return decision.beta * np.sqrt(potential * self.squared_proxies)
