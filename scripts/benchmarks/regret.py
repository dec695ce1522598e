"""Regret: the defaults against the peers, the choice of μ, the direct rule and the bounds."""

import statistics
from typing import Any

import gymnasium as gym
import numpy as np

from bandit_agents import course_correct, evaluate
from bandit_agents.experiments.plan.paper import PAPER, paper_agent
from bandit_agents.reports.text import figure
from benchmarks.measuring import Table
from benchmarks.peers import PEERS

SYNTHETIC = ("sphere", "example1", "example2", "example3")
TUNED_ON = {"openml:segment": 2300, "openml:JapaneseVowels": 2000, "openml:cardiotocography": 2000}
MAP_TUNED_ON = (*TUNED_ON, "openml:eucalyptus", "digits")
HELD_OUT = ("optdigits", "mushroom", "twonorm", "shuttle", "soybean", "wdbc", "credit-approval", "diabetes")
TUNING_SEED = 1000  # Apart from the seeds 0 to 19 that the comparison with the peers uses.
PEER_RUNS = 5  # They are slow, and vary little.


def _cells(summary: Any) -> list[str]:
    return [f"{mean:,.0f} ± {se:,.0f}" for mean, se in zip(summary["regret_mean"], summary["regret_se"], strict=True)]


def _mistakes(problem: str, feature_map: str) -> list[float]:
    """Ours, then each peer's."""
    ours = evaluate(problem, ["TS-MR+"], runs=20, env_kwargs={"feature_map": feature_map})
    contexts = {"observation": "context", "intercept": False, "feature_map": feature_map}
    peers = evaluate(problem, PEERS, runs=PEER_RUNS, env_kwargs=contexts, jobs=-1)
    return [*ours.summary()["regret_mean"], *peers.summary()["regret_mean"]]


def defaults() -> Table:
    yield ["Plain / mapped", "TS-MR+", *PEERS, "Ours over the best plain peer", "Mapped, over the best mapped peer"]
    for group, problems in (("tuned on", MAP_TUNED_ON), ("held out", [f"openml:{name}" for name in HELD_OUT])):
        ratios = []
        for problem in problems:
            plain, mapped = (_mistakes(problem, feature_map) for feature_map in ("linear", "rbf"))
            ratios.append([plain[0] / min(plain[1:]), mapped[0] / min(plain[1:]), mapped[0] / min(mapped[1:])])
            cells = [f"{one:,.0f} / {other:,.0f}" for one, other in zip(plain, mapped, strict=True)]
            yield [problem.removeprefix("openml:"), *cells, *_ratio_cells(ratios[-1])]
        means = _ratio_cells([statistics.geometric_mean(column) for column in zip(*ratios, strict=True)])
        yield [f"**Geometric mean, {group}**", *[""] * (1 + len(PEERS)), *(f"**{cell}**" for cell in means)]


def _ratio_cells(ratios: list[float]) -> list[str]:
    return [f"{ratios[0]:.2f} / {ratios[1]:.2f}", f"{ratios[2]:.2f}"]


def drift() -> Table:
    gammas = (1, 0.999, 0.995, 0.98)
    agents = {str(gamma): {"name": "TS-MR+", "forgetting": gamma} for gamma in gammas}
    changes: dict[str, Any] = {
        "`switch_every=2000`": {"switch_every": 2000},
        "`drift=0.02`": {"drift": 0.02},
        "Nothing drifts": {},
    }
    yield ["Regret of TS-MR+", *(f"γ = {gamma}" for gamma in gammas)]
    for label, change in changes.items():
        arguments = {"dim": 10, "n_actions": 20, "theta_norm": 3, **change}
        yield [label, *_cells(evaluate("example1", agents, runs=20, horizon=6000, env_kwargs=arguments).summary())]


def mu() -> Table:
    thresholds = (2, 4, 6, 8, 12, 16)

    def regrets(name: str, problem: str, settings: dict[str, Any]) -> Any:
        agents = {str(threshold): settings | {"name": name, "mu": threshold} for threshold in thresholds}
        return evaluate(problem, agents, runs=40, horizon=TUNED_ON.get(problem), seed=TUNING_SEED).summary()[
            "regret_mean"
        ]

    yield ["Regret over that of the best μ", *(f"μ = {threshold}" for threshold in thresholds)]
    for name in ("TS-MR+", "Greedy-MR+"):
        rows = [regrets(name, problem, {}) for problem in (*SYNTHETIC, *TUNED_ON)]
        # With the paper's settings, Example 3's regret is zero at every μ.
        rows += [
            regrets(name, problem, paper_agent(problem, name)) for problem in PAPER["problems"] if problem != "example3"
        ]
        ratios = np.array(rows) / np.min(rows, axis=1, keepdims=True)
        yield [f"{name}, geometric mean", *(f"{statistics.geometric_mean(column):.2f}" for column in ratios.T)]
        yield [f"{name}, worst problem", *(f"{column.max():.2f}" for column in ratios.T)]


def _worst_policy(env: gym.Env, seed: int, mu: float) -> Any:
    theta = env.get_wrapper_attr("theta")
    return course_correct(lambda obs: np.argmin(obs @ theta), env, mu=mu, **PAPER["problems"]["example2"]["settings"])


def direct() -> Table:
    yield ["Problem", "LinTS", "TS-MR", "TS-MR+, μ = 4", "TS-MR+, μ = 8", "Always worst", "The same, guarded at μ = 2"]
    for problem in ("sphere", "example2", "segment"):
        agents: dict[str, Any] = {name: paper_agent(problem, name) for name in ("LinTS", "TS-MR")}
        agents |= {str(threshold): paper_agent(problem, "TS-MR+") | {"mu": threshold} for threshold in (4, 8)}
        if problem == "example2":
            agents["unguarded"] = lambda env, seed: _worst_policy(env, seed, np.inf)
            agents["guarded"] = lambda env, seed: _worst_policy(env, seed, 2)
        yield [problem, *_cells(evaluate(problem, agents, runs=100).summary()), *[""] * (6 - len(agents))]


def bounds() -> Table:
    columns = ("regret_mean", "regret_bound", "theorem1_bound", "theorem1_oracle_bound", "trivial_bound")
    yield ["Problem", "Agent", "Regret", "`regret_bound`", "Theorem 1, from μ̂", "Theorem 1, oracle", "Trivial"]
    for problem in SYNTHETIC:
        theorems = ("theorem1", "theorem1_oracle")
        results = evaluate(problem, ["OFUL", "LinTS", "TS-MR", "TS-MR+"], runs=20, record=theorems, record_every=500)
        for row in results.summary().to_dict("records"):
            yield [problem, row["agent"], *(figure(row[column]) for column in columns)]
