"""`LookAhead` and `Auto`, on seeds that neither was tuned on."""

from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from scipy import stats

import bandit_agents as ba
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.parts.best_of import Member
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import Part
from bandit_agents.experiments.results.records import published
from bandit_agents.policies.auto import Auto
from benchmarks.measuring import Table, interleaved, mean_and_error
from benchmarks.publish import SEED
from benchmarks.speed import by_name, timed_rounds

KINDS = "arms", "linear", "traffic", "broken"
# Duan et al. (2016): Gittins's total reward, by the arms and the rounds.
GITTINS = {(5, 100): 78.3, (10, 100): 82.8, (50, 100): 85.2, (5, 500): 405.8, (10, 500): 437.8, (50, 500): 463.7}
SPHERES = (10, 10, 2500), (3, 3, 50), (5, 3, 500), (20, 10, 2500), (5, 1, 5000), (10, 30, 500)
NOISIEST: dict[str, Any] = {"rewards": "normal", "theta": [0, 0.25, 0.5, 0.75, 1], "noise_std": [0.2, 0.2, 0.2, 0.2, 2]}
# Each part, and the problems that it is there for.
PARTS: list[tuple[str, dict[str, Any]]] = [
    ("robust", {"problems": ["student", "outliers"]}),
    ("restarted", {"problems": ["switching"]}),
    ("forgetful", {"problems": ["drifting"]}),
    ("level", {"problems": ["seasons"]}),
    ("sparse", {"problems": ["sparse"]}),
    ("curved", {"problems": ["wheel"]}),
    ("curved", {"problems": ["digits"], "runs": 4}),
]


def ratio(logs: Any) -> str:
    """The geometric mean, with a 95% interval."""
    lower, upper = np.exp(stats.ttest_1samp(logs, 0).confidence_interval())
    return f"{np.exp(np.mean(logs)):.2f} ({lower:.2f}–{upper:.2f})"


def regrets(agents: Any, runs: int, horizon: int, **problem: Any) -> list[np.ndarray]:
    results = ba.evaluate("arms", agents, runs=runs, horizon=horizon, seed=SEED, env_kwargs=problem, progress=False)
    return list(results.regret.values())


def gittins(runs: int = 2000) -> Table:
    yield ["Arms × rounds", "Gittins", "`LookAhead`", "Ratio"]
    for (arms, rounds), total in GITTINS.items():
        theirs = rounds * arms / (arms + 1) - total
        own = regrets(["LookAhead"], runs, rounds, n_actions=arms)[0][:, -1]
        error = 1.96 * stats.sem(own) / theirs
        yield [f"{arms} × {rounds}", f"{theirs:.1f}", f"{own.mean():.1f}", f"{own.mean() / theirs:.2f} ± {error:.2f}"]


def fresh() -> Table:
    """The published agents all met one draw, so they are paired."""
    records = published("fresh-v1").records

    def losses(agent: str, kind: str) -> np.ndarray:
        return np.log(records[agent].regrets[kind] + 0.01 * records["Random"].regrets[kind])

    yield ["Kind", "Regret over `TS-MR+`'s"]
    for kind in KINDS:
        yield [kind, ratio(losses("Auto", kind) - losses("TS-MR+", kind))]


def spheres(runs: int = 100) -> Table:
    agents = ["Thompson", "LookAhead", "Auto"]
    yield ["d, ‖θ*‖, rounds", *agents]
    ratios, variances = [], []
    for dim, norm, rounds in SPHERES:
        sphere = {"dim": dim, "theta_norm": norm}
        results = ba.evaluate("sphere", agents, runs=runs, horizon=rounds, seed=SEED, env_kwargs=sphere, progress=False)
        own = np.array([results.regret[agent][:, -1] for agent in agents])
        ratios.append(own[1:].mean(axis=1) / own[0].mean())
        relative = own / own.mean(axis=1, keepdims=True)
        variances.append(stats.sem(relative[1:] - relative[0], axis=1) ** 2)
        yield [f"{dim}, {norm}, {rounds:,}", *map(mean_and_error, own)]
    margins = np.exp(1.96 * np.sqrt(np.sum(variances, axis=0)) / len(SPHERES))
    means = zip(stats.gmean(ratios), margins, strict=True)
    yield ["Over Thompson's", "1", *(f"{mean:.2f} ({mean / by:.2f}–{mean * by:.2f})" for mean, by in means)]


@dataclass
class Lacking(Auto):
    part: str = ""

    def members(self, plain: Estimate) -> dict[str, Member]:
        return {name: member for name, member in super().members(plain).items() if name != self.part}

    def line(self, plain: Estimate, patience: float) -> Line:
        return (
            Line(plain, self.constants.quantile, patience) if self.part == "pooled" else super().line(plain, patience)
        )

    def curved(self, belief: Part, memory: float) -> Part:
        return belief if self.part == "curved" else super().curved(belief, memory)

    def uneven(self, belief: Part) -> Part:
        return belief if self.part == "uneven" else super().uneven(belief)


def lacking(part: str, env: Any, seed: int) -> ba.Agent:
    return ba.make(Lacking(env.unwrapped.noise_std, part=part), env, seed=seed, mu=Auto.constants.mu)


def parts() -> Table:
    def agents(part: str) -> dict[str, Any]:
        return {"whole": partial(lacking, ""), "less": partial(lacking, part)}

    usual: dict[str, Any] = {"suite": "core-v2", "runs": 12}
    yield ["Without", "On", "Regret, over the whole recipe's"]
    for part, where in PARTS:
        records = ba.score(agents(part), seed=SEED, progress=False, **usual | where).records
        whole, less = (np.concatenate(list(records[agent].regrets.values())) for agent in ("whole", "less"))
        yield [part, ", ".join(records["whole"].regrets), ratio(np.log((less + 1) / (whole + 1)))]
    whole, less = (curve[:, -1] for curve in regrets(agents("uneven"), 30, 5000, **NOISIEST))
    yield ["uneven", "The best is the noisiest", ratio(np.log((less + 1) / (whole + 1)))]


def cost(rounds: int = 2300) -> Table:
    """A decision and its update, over whole runs, so that the refits count."""

    def seconds(name: str, problem: str, arguments: dict[str, Any]) -> float:
        env = gym.make(f"LinearBandit-{problem}-v0", **arguments)
        return sum(islice(timed_rounds(env, by_name(name)), rounds)) / rounds

    blocks = {"context_dim": 10, "observation": "context"}
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "Segment": ("OpenML", {"noise_std": 0, "observation": "context"}),
        "Fresh actions, d = 10": ("RandomActions", {"dim": 10, "n_actions": 20}),
        "10 arms": ("BlockContextual", blocks | {"n_actions": 10}),
        "100 arms": ("BlockContextual", blocks | {"n_actions": 100}),
    }
    yield ["µs", "`TS-MR+`", "`Auto`", "Ratio"]
    for title, case in cases.items():
        old, new = interleaved({name: partial(seconds, name, *case) for name in ("TS-MR+", "Auto")}).values()
        yield [title, f"{old * 1e6:,.0f}", f"{new * 1e6:,.0f}", f"{new / old:.2f}"]


def logging(runs: int = 10, days: int = 20, size: int = 500) -> Table:
    """What a log of three arms says of the worst, and what that costs in clicks."""
    rates = np.array([0.15, 0.12, 0.05])
    yield ["`holdout`", "Clicks lost", "Width of the worst arm's interval", "Intervals that cover"]
    for holdout in (0, 0.02, 0.1):
        lost, widths, covered = [], [], 0
        for seed in range(SEED, SEED + runs):
            generator, served = np.random.default_rng(seed), []
            bandit = ba.Bandit(range(len(rates)), agent="Auto", seed=seed, holdout=holdout)
            for _ in range(days):
                day = bandit.choose_many(pd.DataFrame(index=range(size)))
                served.append(day.assign(click=generator.random(size) < rates[day["arm"].to_numpy(int)]))
                bandit.learn_many(None, day["arm"], served[-1]["click"])
            table = pd.concat(served)
            log = ba.read_log(table, action="arm", reward="click", probability="probability")
            values = ba.compare(log, min_probability=holdout / len(rates))
            lost.append((rates.max() - rates[table["arm"].to_numpy(int)]).sum())
            widths.append(values["upper"].iloc[-1] - values["lower"].iloc[-1])
            covered += ((values["lower"] <= rates) & (rates <= values["upper"])).sum()
        yield [str(holdout), mean_and_error(lost), f"{np.median(widths):.2f}", f"{covered} of {runs * len(rates)}"]
