"""The paper's empirical claims, each with a test that this run's numbers pass or fail."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bandit_agents.experiments.plan.paper import sweep_label
from bandit_agents.experiments.results.table import RunTable

BASE_OF = {"TS-MR": "LinTS", "Greedy-MR": "Greedy"}
SIMILAR = 1.25  # The most by which two regrets may differ, as a ratio, and be called similar.
Claim = tuple[str, str, bool | np.bool_, str]


class Verdict(NamedTuple):
    problem: str
    claim: str
    test: str
    holds: bool
    found: str


def judge(all_results: Sequence[RunTable]) -> list[Verdict]:
    return [
        Verdict(results.notes["title"], claim, test, bool(holds), found)
        for results in all_results
        for claims in CLAIMS.get(results.problem, ())
        for claim, test, holds, found in claims(results)
    ]


def _finals(results: RunTable) -> dict[str, float]:
    return {agent: rows[:, -1].mean() for agent, rows in results.regret.items()}


def _quote(values: dict[str, float], names: Iterable[str], style: str = ",.0f") -> str:
    return "; ".join(f"{name}: {values[name]:{style}}" for name in names)


def _late_growth(results: RunTable) -> dict[str, float]:
    """Regret in the second half over regret in the first: 1 if it is linear, 0.41 if it grows as √t."""
    means = {agent: rows.mean(axis=0) for agent, rows in results.regret.items()}
    return {agent: (mean[-1] - half) / half if (half := mean[len(mean) // 2]) else 0.0 for agent, mean in means.items()}


def _example1(results: RunTable) -> Iterator[Claim]:
    regret = _finals(results)
    yield (
        "TS-Freq's regret is pessimistic, and the other agents do well.",
        "each other agent has under half of TS-Freq's regret.",
        all(value < regret["TS-Freq"] / 2 for agent, value in regret.items() if agent != "TS-Freq"),
        _quote(regret, regret),
    )


def _example2(results: RunTable) -> Iterator[Claim]:
    regret = _finals(results)
    yield (
        "Greedy is suboptimal, and Greedy-MR beats both Greedy and OFUL.",
        "Greedy-MR has less regret than OFUL, and OFUL less than Greedy.",
        regret["Greedy-MR"] < regret["OFUL"] < regret["Greedy"],
        _quote(regret, ["Greedy-MR", "OFUL", "Greedy"]),
    )


def _example3(results: RunTable) -> Iterator[Claim]:
    growth = _late_growth(results)
    yield (
        "LinTS and Greedy have linear regret.",
        "the second half adds at least 0.8 of the first half's regret.",
        all(growth[agent] >= 0.8 for agent in BASE_OF.values()),
        _quote(growth, BASE_OF.values(), ".2f"),
    )
    yield (
        "TS-MR and Greedy-MR have sublinear regret.",
        "the second half adds at most half of the first half's regret.",
        all(growth[agent] <= 0.5 for agent in BASE_OF),
        _quote(growth, BASE_OF, ".2f"),
    )


def _dataset(results: RunTable) -> Iterator[Claim]:
    regret = _finals(results)
    yield (
        "OFUL and TS-Freq do poorly, while LinTS and Greedy do well.",
        f"the first two have over {SIMILAR} times the regret of the other two.",
        min(regret["OFUL"], regret["TS-Freq"]) > SIMILAR * max(regret["LinTS"], regret["Greedy"]),
        _quote(regret, ["OFUL", "TS-Freq", "LinTS", "Greedy"]),
    )
    yield (
        "TS-MR and Greedy-MR keep the performance of LinTS and Greedy.",
        f"each has at most {SIMILAR} times its base agent's regret.",
        all(regret[agent] <= SIMILAR * regret[base] for agent, base in BASE_OF.items()),
        _quote(regret, ["TS-MR", "LinTS", "Greedy-MR", "Greedy"]),
    )


def _early_switching(results: RunTable) -> Iterator[Claim]:
    shares = {agent: results.curves("oful")[agent].mean(axis=0) for agent in BASE_OF}
    early = {agent: share[: len(share) // 5].mean() for agent, share in shares.items()}
    late = {agent: share[len(share) // 5 :].mean() for agent, share in shares.items()}
    yield (
        "OFUL actions come mainly in the early rounds, and are rare after.",
        "after the first fifth of the rounds their share is under 5%, and no higher than before.",
        all(late[agent] < 0.05 and late[agent] <= early[agent] for agent in BASE_OF),
        "; ".join(f"{agent}: {early[agent]:.1%} then {late[agent]:.1%}" for agent in BASE_OF),
    )


def _mu_sweep(results: RunTable) -> Iterator[Claim]:
    regret = _finals(results)
    share = {agent: rows.mean() for agent, rows in results.curves("oful").items()}
    sweeps = {agent: [sweep_label(agent, mu) for mu in (4, 8, 12)] for agent in BASE_OF}
    yield (
        "The share of OFUL actions falls as μ rises.",
        "it does from μ = 4 to 8 to 12, for both agents.",
        all(share[low] >= share[high] for labels in sweeps.values() for low, high in pairwise(labels)),
        _quote(share, (label for labels in sweeps.values() for label in labels), ".1%"),
    )
    timid, tuned = sweeps["TS-MR"][0], sweeps["Greedy-MR"][1]
    yield (
        "At μ = 4, TS-MR becomes OFUL.",
        "at least 95% of its actions are OFUL's, or its regret is within 5% of OFUL's.",
        share[timid] >= 0.95 or abs(regret[timid] - regret["OFUL"]) <= 0.05 * regret["OFUL"],
        f"{share[timid]:.1%} OFUL actions; {_quote(regret, [timid, 'OFUL'])}",
    )
    pairs = [(sweeps[agent][2], base) for agent, base in BASE_OF.items()]
    yield (
        "At μ = 12, the corrected agents are similar to LinTS and Greedy.",
        f"each regret is within a factor of {SIMILAR} of its base agent's.",
        all(_similar(regret[agent], regret[base]) for agent, base in pairs),
        _quote(regret, (name for pair in pairs for name in pair)),
    )
    yield (
        "At μ = 8, Greedy-MR beats both OFUL and Greedy.",
        "it has less regret than either.",
        regret[tuned] < min(regret["OFUL"], regret["Greedy"]),
        _quote(regret, [tuned, "OFUL", "Greedy"]),
    )
    yield (
        "Performance is robust to μ between 8 and 12.",
        f"each agent's regrets at 8 and 12 are within a factor of {SIMILAR}.",
        all(_similar(regret[labels[1]], regret[labels[2]]) for labels in sweeps.values()),
        _quote(regret, (label for labels in sweeps.values() for label in labels[1:])),
    )


def _lints_fails(results: RunTable) -> Iterator[Claim]:
    regret = _finals(results)
    yield (
        "Without course correction, LinTS fails here.",
        "it has more regret than OFUL.",
        regret["LinTS"] > regret["OFUL"],
        _quote(regret, ["LinTS", "OFUL"]),
    )


def _alignment(results: RunTable) -> Iterator[Claim]:
    rounds = results.rounds("alignment")
    dim = results.settings["agents"]["OFUL"]["dim"]
    means = {agent: rows.mean(axis=0) for agent, rows in results.curves("alignment").items()}
    last_low = {agent: rounds[mean <= 0.9].max(initial=0) for agent, mean in means.items()}
    yield (
        "For every agent, ζ exceeds 0.9 from the early rounds.",
        f"it stays above 0.9 after round 2d = {2 * dim}, once the initial dip is over.",
        max(last_low.values()) <= 2 * dim,
        f"Last round at or below 0.9. {_quote(last_low, means)}",
    )
    finals = {agent: mean[-1] for agent, mean in means.items()}
    yield (
        "For every agent, ζ converges towards 1.",
        "it ends above 0.95.",
        min(finals.values()) > 0.95,
        _quote(finals, means, ".3f"),
    )
    lowest = {agent: rounds[mean.argmin()] for agent, mean in means.items()}
    yield (
        "ζ dips at first, while there are fewer rounds than dimensions.",
        f"its lowest point comes by round 2d = {2 * dim}.",
        max(lowest.values()) <= 2 * dim,
        f"Round of the lowest point. {_quote(lowest, means)}",
    )


def _similar(first: float, second: float) -> bool:
    return max(first, second) <= SIMILAR * min(first, second)


CLAIMS: dict[str, tuple[Callable[[RunTable], Iterator[Claim]], ...]] = {
    "example1": (_example1, _early_switching),
    "example2": (_example2, _early_switching),
    "example3": (_example3, _early_switching),
    "cardiotocography": (_dataset, _early_switching),
    "japanese-vowels": (_dataset, _early_switching),
    "segment": (_dataset, _early_switching),
    "mu-sweep-example2": (_mu_sweep, _lints_fails),
    "mu-sweep-segment": (_mu_sweep,),
    "alignment": (_alignment,),
}
