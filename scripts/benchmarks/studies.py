"""The tools of an experiment section: their speed, and whether their intervals and means are true."""

import itertools
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import bandit_agents as ba
from bandit_agents.experiments.results.intervals import DrawnLogScore, welch
from bandit_agents.studies.scoring import DrawnScorecard
from benchmarks.measuring import Table, interleaved, timed

POOL = 20_000  # Runs, whose mean stands for the truth.


@dataclass
class CopiedLinUCB(ba.Policy):
    def propose(self, sets: Any, draw: Any) -> np.ndarray:
        return sets.best(bonus=1.0)


def policy() -> Table:
    yield ["100 runs of 2,500 rounds", "`LinUCB`", "A user's copy of it", "Ratio"]
    for problem in ("fixed-actions", "block-contextual"):
        play = partial(ba.evaluate, problem, runs=100, progress=False)
        play([CopiedLinUCB, "LinUCB"], horizon=2)
        agents = {"ours": "LinUCB", "own": CopiedLinUCB}
        ours, own = interleaved({key: partial(timed, partial(play, one)) for key, one in agents.items()}, 3).values()
        yield [f"`{problem}`", f"{ours:.2f} s", f"{own:.2f} s", f"{own / ours:.2f}"]


def paired() -> Table:
    """Each trial is a sample from many real runs. Its interval is the one that `differences` gives."""
    sizes = (20, 100)
    yield [
        "Coverage of `differences`, over the pairs of five agents",
        *(f"{size} runs: mean, and range" for size in sizes),
    ]
    agents = ["LinUCB", "LinTS", "OFUL", "Greedy", "TS-MR+"]
    small = {"dim": 5, "n_actions": 10, "theta_norm": 3}
    for problem, arguments in (("arms", {}), ("fixed-actions", small), ("random-actions", small)):
        finals = ba.evaluate(problem, agents, runs=POOL, horizon=100, env_kwargs=arguments, progress=False).finals()
        gaps = [finals[agent] - finals[rival] for agent, rival in itertools.combinations(agents, 2)]
        gaps = [own for own in gaps if own.any()]  # A guard that never steps in leaves no difference to cover.
        yield [f"`{problem}`", *(_spread([_covered(own, size) for own in gaps]) for size in sizes)]


def fresh_coverage(trials: int = 1000) -> Table:
    """Each trial draws the problems again from the published ones, whose score stands for the truth."""
    card = ba.score(suite="fresh-v1")
    assert isinstance(card, DrawnScorecard)
    agents = [agent for agent in card.agents if agent not in card.failures]
    logs = {agent: [np.log(card.scores(agent, kind)) for kind in card.problem_names] for agent in agents}
    gaps = [[own - other for own, other in zip(*pair, strict=True)] for pair in itertools.pairwise(logs.values())]
    generator = np.random.default_rng(0)

    def covered(kinds: list[np.ndarray]) -> float:
        truth = np.exp(DrawnLogScore(kinds).value)
        samples = (DrawnLogScore([generator.choice(own, len(own)) for own in kinds]) for _ in range(trials))
        return float(np.mean([low <= truth <= high for low, high in map(DrawnLogScore.interval, samples)]))

    yield ["Coverage on `fresh-v1`", "Mean, and range"]
    yield [f"The scores of {len(logs)} agents", _spread(list(map(covered, logs.values())))]
    yield [f"The ratios of {len(gaps)} pairs", _spread(list(map(covered, gaps)))]


def fresh_time() -> Table:
    yield ["`fresh-v1` from seed 1234", "Time on every core", "Score", "95%"]
    for agent in ("TS-MR+", "Auto"):
        ba.score(agent, suite="fresh-v1", tags="broken", runs=1, progress=False)  # So that compiling is not timed.
        started = time.perf_counter()
        row = ba.score(agent, suite="fresh-v1", seed=1234, progress=False).summary().iloc[0]
        seconds = time.perf_counter() - started
        yield [f"`{agent}`", f"{seconds:.0f} s", f"{row.score:.0f}", f"{row.lower:.0f}–{row.upper:.0f}"]


def _covered(gaps: np.ndarray, size: int, trials: int = 2000) -> float:
    samples = np.random.default_rng(0).choice(gaps, (trials, size))
    return float(np.mean([abs(sample.mean() - gaps.mean()) <= welch([sample])[1] for sample in samples]))


def _spread(shares: list[float]) -> str:
    return f"{np.mean(shares):.1%}, {min(shares):.1%} to {max(shares):.1%}"
