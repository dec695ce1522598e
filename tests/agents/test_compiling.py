"""No trouble with Numba's cache stops an agent."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support.loops import SMALL
from support.release import trajectory

ONE_KERNEL = """
from bandit_agents.agent.kernels.ridge import Confidence, radius
print(radius(Confidence(1.0, 1.0, 1.0, 1.0), 4.0), len(radius.make_callable().stats.cache_hits))
"""
SCALING = """
from bandit_agents.agent.kernels.compiler import kernel
from constants import FACTOR

@kernel
def scale(x):
    return FACTOR * x
"""


def python(code, **variables):
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.check_output(command, env=os.environ | variables, text=True).split()


@pytest.mark.slow
def test_a_damaged_cache_is_replaced(tmp_path):
    def run():
        return python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))

    assert run() == ["3.0", "0"]
    for pattern, damage in (
        ("*.nbi", lambda old: old[:40]),
        ("*.nbc", lambda old: old[:900] + bytes(500) + old[1400:]),
    ):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert run() == ["3.0", "0"]
    assert run() == ["3.0", "1"]


@pytest.mark.slow
def test_an_edit_to_a_kernels_neighbour_leaves_no_stale_code(tmp_path):
    (tmp_path / "scaling.py").write_text(SCALING)
    for factor in (2, 30):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        assert python("from scaling import scale; print(scale(1))", PYTHONPATH=str(tmp_path)) == [str(factor)]


@pytest.mark.slow
def test_an_upgrade_before_the_first_call_leaves_no_stale_code(tmp_path):
    (tmp_path / "scaling.py").write_text(
        SCALING.replace("import kernel", "import entry_point").replace("@kernel", "@entry_point()")
    )
    (constants := tmp_path / "constants.py").write_text("FACTOR = 2")
    upgraded = (
        f"import pathlib, scaling; pathlib.Path({str(constants)!r}).write_text('FACTOR = 30'); print(scaling.scale(1))"
    )
    assert python(upgraded, PYTHONPATH=str(tmp_path)) == ["2"]
    assert python("from scaling import scale; print(scale(1))", PYTHONPATH=str(tmp_path)) == ["30"]


@pytest.mark.slow
def test_code_that_was_filed_under_other_types_is_not_run(tmp_path):
    """Two processes that save at once can take the same number for their files."""
    (tmp_path / "scaling.py").write_text(SCALING)
    (tmp_path / "constants.py").write_text("FACTOR = 2")
    code, variables = "from scaling import *; print(scale(1), scale(1.5))", {"PYTHONPATH": str(tmp_path)}
    assert python(code, **variables, NUMBA_CACHE_DIR=str(tmp_path)) == ["2", "3.0"]
    for_whole_numbers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_whole_numbers.read_bytes())
    assert python(code, **variables, NUMBA_CACHE_DIR=str(tmp_path)) == ["2", "3.0"]


@pytest.mark.parametrize("switch", ["enable", "disable"])
def test_the_garbage_collector_is_left_as_it_was(switch):
    assert python(f"import gc; gc.{switch}(){ONE_KERNEL}print(gc.isenabled())")[-1] == str(switch == "enable")


def test_a_full_disk(tmp_path):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert python(full + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1") == ["3.0", "0"]


def test_without_the_compiler(request):
    cases = [(problem, agent) for problem in SMALL for agent in ("TS-MR", "Greedy-MR+", "Random")]
    code = f"from support.release import *; import bandit_envs; print(*[trajectory(*case)[-1, -9] for case in {cases}])"
    bounds = python(code, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(request.config.rootpath / "tests"))
    np.testing.assert_allclose(np.array(bounds, float), [trajectory(*case)[-1, -9] for case in cases], rtol=1e-5)
