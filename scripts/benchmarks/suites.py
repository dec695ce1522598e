"""What the suites' published figures say of the suites themselves."""

import numpy as np
import pandas as pd

from bandit_agents import Scorecard, score
from bandit_agents.experiments.plan.suite import SUITES, load_suite
from benchmarks.measuring import Table

LOW_COVERAGE = 0.85


def problems() -> Table:
    yield ["Problem", "What it is", "Best rival", "Its regret", "Defeats an agent that", "Such as"]
    for name in SUITES[1:3]:
        rows = score(suite=name).problems().set_index(["problem", "agent"])
        for problem in load_suite(name).problems.values():
            kind, agent = problem.defeats
            own = rows.loc[problem.name, agent]
            example = f"`{agent}`: {own.score:.0f} ± {own.score_se:.0f}"
            yield [f"`{problem.name}`", problem.about, f"`{own.rival}`", f"{own.reference:,.0f}", kind, example]


def coverage(samples: int = 200) -> Table:
    """How often the interval from a few of the published runs holds the score of them all."""
    yield ["Suite", "Runs", "Mean coverage", "Agents under 85%, and how often each is warned", "Warned in most samples"]
    for name in ("core-v2",):
        card = score(suite=name)
        truth = card.summary().dropna(subset="score").set_index("agent")["score"]
        for runs in (5, 20):
            picks = np.random.default_rng(0).integers(100, size=(samples, runs))
            found = pd.concat(_resampled(card, list(truth.index), some).summary() for some in picks)
            found["covers"] = truth[found["agent"]].between(found["lower"].to_numpy(), found["upper"].to_numpy()).array
            shares = found.groupby("agent")[["covers", "needs_more_runs"]].mean()
            low = shares[shares["covers"] < LOW_COVERAGE]
            listed = ", ".join(f"`{agent}` {covers:.0%}: {warned:.0%}" for agent, covers, warned in low.itertuples())
            warned = f"{(shares['needs_more_runs'] > 0.5).sum()} of {len(shares)}"
            yield [f"`{name}`", str(runs), f"{shares['covers'].mean():.1%}", listed or "None", warned]


def _resampled(card: Scorecard, agents: list[str], picks: np.ndarray) -> Scorecard:
    records = {}
    for agent in agents:
        regrets = {problem: runs[picks] for problem, runs in card.records[agent].regrets.items()}
        records[agent] = card.records[agent]._replace(regrets=regrets, notes={"runs": len(picks)})
    return Scorecard(records, card.problem_names, card.definition)
