"""Programs written against a release keep working, with the same seeded results. Its own code wrote its fixtures."""

import json
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from support import programs_08c2b76, programs_421e171, programs_4273bf1, release

from bandit_agents import load, load_log
from bandit_agents.moved import MOVED

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = [FIXTURES / f"release-{commit}" for commit in ("3aaeea8", "08c2b76", "421e171", "4273bf1")]
FIRST, SECOND, THIRD, FOURTH = RELEASES
PROGRAMS = {SECOND: programs_08c2b76, THIRD: programs_421e171, FOURTH: programs_4273bf1}


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def pinned(request):
    return json.loads((request.param / "interface.json").read_text())


def assert_as_released(found, key, folder=FIRST):
    with np.load(folder / "seeded.npz") as seeded:
        # Another processor may round differently, and an action on the sphere is a float32.
        np.testing.assert_allclose(found, seeded[key], rtol=1e-5, atol=1e-6)


def test_every_call_still_binds_as_it_did(pinned):
    signatures = release.signatures()
    pinned["signatures"].pop("bandit_agents:Log.with_items", None)  # It held a private subclass, and was no call.
    for name, released in pinned["signatures"].items():
        was_required = [one[0] for one in released if one[2] == "required"]  # A default for these breaks no call.
        current = [[*one[:2], "required"] if one[0] in was_required else one for one in signatures[name]]
        assert [one for one in current if one in released] == released, name
        positional = [one for one in released if one[1] == "POSITIONAL_OR_KEYWORD"]
        assert current[: len(positional)] == positional, name
        added = [one for one in current if one not in released]
        assert all(default != "required" or kind.startswith("VAR") for _, kind, default in added), name


def test_ids_and_flags_are_kept(pinned):
    assert pinned["ids"].items() <= release.ids().items()
    assert pinned["flags"].items() <= release.flags().items()


@pytest.mark.parametrize("problem", release.PROBLEMS)
def test_environments_draw_the_same(problem):
    assert_as_released(release.stream(problem), problem)


@pytest.mark.parametrize("agent", release.AGENTS)
@pytest.mark.parametrize("problem", release.PROBLEMS)
def test_agents_play_the_same(problem, agent):
    assert_as_released(release.trajectory(problem, agent), f"{problem}/{agent}")


@pytest.mark.parametrize(
    ("folder", "name"),
    [pytest.param(folder, name, id=name) for folder, programs in PROGRAMS.items() for name in programs.seeded()],
)
def test_programs_give_the_same(folder, name):
    assert_as_released(PROGRAMS[folder].seeded()[name](), name, folder)


@pytest.mark.parametrize("folder", PROGRAMS, ids=lambda folder: folder.name)
def test_pickles_open_and_go_on(folder):
    programs, stored = PROGRAMS[folder], pickle.loads((folder / "keepsakes.pickle").read_bytes())
    for name, fresh in programs.keepsakes().items():
        assert type(stored[name]) is type(fresh)
        assert programs.use(stored[name]) == programs.use(fresh), name


def test_saved_files_open_and_go_on():
    fresh = programs_4273bf1.keepsakes()
    for name, opener in {"agent": load, "levels": load, "items": load, "log": load_log}.items():
        assert programs_4273bf1.use(opener(FOURTH / f"{name}.npz")) == programs_4273bf1.use(fresh[name]), name


def test_old_paths_lead_to_the_same_things():
    code = """
import bandit_agents as ba, bandit_envs
assert ba.settings.Settings is type(ba.make("OFUL", dim=1, noise_std=1, theta_bound=1).settings)
from bandit_agents.experiments.cli.commands import main
from bandit_agents.named.bandit import Bandit
from bandit_agents.policies.base import Policy
from bandit_agents.agent.model import Regression
from bandit_agents.policies.cw_oful import Weighted
from bandit_envs.problem import Problem
from bandit_envs.synthetic import SyntheticEnv
assert issubclass(Weighted, Regression) and Problem is bandit_envs.core.problem.Problem
assert (main, Bandit, Policy, SyntheticEnv) == (ba.cli.main, ba.Bandit, ba.Policy, bandit_envs.SyntheticEnv)
"""
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)
    for old, new in MOVED.items():
        assert import_module(f"bandit_agents.{old}") is import_module(f"bandit_agents.{new}")
    with pytest.raises(ModuleNotFoundError):
        import_module("bandit_agents.named.nothing")
