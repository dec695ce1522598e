"""Programs written against release 3aaeea8 keep working, with the same seeded results. Its code wrote the fixtures."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import release

FIXTURES = Path(__file__).parent / "fixtures" / "release-3aaeea8"
PINNED = json.loads((FIXTURES / "interface.json").read_text())


def assert_as_released(found, key):
    with np.load(FIXTURES / "seeded.npz") as seeded:
        # Another processor may round differently, and an action on the sphere is a float32.
        np.testing.assert_allclose(found, seeded[key], rtol=1e-5, atol=1e-6)


def test_every_call_still_binds_as_it_did():
    signatures = release.signatures()
    for name, released in PINNED["signatures"].items():
        was_required = [one[0] for one in released if one[2] == "required"]  # A default for these breaks no call.
        current = [[*one[:2], "required"] if one[0] in was_required else one for one in signatures[name]]
        assert [one for one in current if one in released] == released, name
        positional = [one for one in released if one[1] == "POSITIONAL_OR_KEYWORD"]
        assert current[: len(positional)] == positional, name
        added = [one for one in current if one not in released]
        assert all(default != "required" or kind.startswith("VAR") for _, kind, default in added), name


def test_ids_and_flags_are_kept():
    assert PINNED["ids"].items() <= release.ids().items()
    assert PINNED["flags"].items() <= release.flags().items()


@pytest.mark.parametrize("problem", release.PROBLEMS)
def test_environments_draw_the_same(problem):
    assert_as_released(release.stream(problem), problem)


@pytest.mark.parametrize("agent", release.AGENTS)
@pytest.mark.parametrize("problem", release.PROBLEMS)
def test_agents_play_the_same(problem, agent):
    assert_as_released(release.trajectory(problem, agent), f"{problem}/{agent}")
