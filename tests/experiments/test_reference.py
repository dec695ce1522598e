"""Figures from an independent NumPy implementation of the method."""

import json
import math
import warnings

import gymnasium as gym
import pytest

from bandit_agents import evaluate
from bandit_agents.experiments.plan.paper import PAPER, paper_agent

CASES = [
    *("sphere", "segment", "japanese-vowels", "cardiotocography"),
    *(f"example{number}{scale}" for number in (1, 2, 3) for scale in ("", "-authors-scale")),
]


@pytest.fixture(scope="module")
def cases(material):
    return {case["name"]: case for case in json.loads((material / "reference.json").read_text())["cases"]}


def agents_of(case):
    shared = {"ties": "first", **case["settings"]}
    return {name: {"name": name, **shared, **cell["settings"]} for name, cell in case["agents"].items()}


def test_no_case_is_left_out(cases):
    assert sorted(cases) == sorted(CASES)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::bandit_agents.BoundVoidWarning")
@pytest.mark.slow
def test_every_cell_agrees(cases, real_data, name):
    case = cases[name]
    results = evaluate(
        case["env_id"], agents_of(case), runs=20, horizon=case["horizon"], env_kwargs=case["env_kwargs"], jobs=1
    )
    for row in results.summary().itertuples():
        cell = case["agents"][row.agent]
        tolerance = 4 * math.hypot(cell["se"], row.regret_se) + 0.03 * cell["regret"] + 1
        assert row.regret_mean == pytest.approx(cell["regret"], abs=tolerance), row.agent
        if "oful_fraction" in cell:
            assert row.oful_fraction == pytest.approx(cell["oful_fraction"], abs=0.02), row.agent


@pytest.mark.parametrize("problem", PAPER["problems"])
def test_the_presets_have_the_reference_settings(cases, problem):
    case = cases[problem]
    assert (PAPER["problems"][problem]["env_id"], gym.spec(case["env_id"]).max_episode_steps) == (
        case["env_id"],
        case["horizon"],
    )
    assert {name: paper_agent(problem, name) for name in case["agents"]} == agents_of(case)


def test_the_defaults_keep_up_with_the_best_peer(real_data):
    """The peers' mistakes at their own defaults, which `scripts/benchmark defaults` measures afresh."""
    peers = {"segment": (2300, 330), "JapaneseVowels": (2000, 452), "cardiotocography": (2000, 324)}
    ratios = []
    for name, (horizon, mistakes) in peers.items():
        # The peers had the columns that copy its label.
        columns = {"features": [f"V{number}" for number in range(1, 36)]} if name == "cardiotocography" else {}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            results = evaluate(
                f"openml:{name}", ["TS-MR+"], runs=80 if name == "segment" else 20, horizon=horizon, env_kwargs=columns
            )
        ratios.append(results.summary()["regret_mean"].item() / mistakes)
    assert max(ratios) <= 1.05
    assert math.prod(ratios) ** (1 / 3) <= 0.85
