"""Numba's cache never gives stale code, and a full disk stops no agent."""

import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from support.loops import SMALL
from support.players import trajectory

SCALING = """
from bandit_agents.agent.kernels.compiler import entry_point
from own.constants import FACTOR

@entry_point()
def scale(x):
    return FACTOR * x
"""
SCALE = """
from numba.core.event import install_recorder
from own import scaling
{meanwhile}
with install_recorder("numba:compile") as compiled:
    print(scaling.scale(1), "compiled" if compiled.buffer else "cached")
"""


def python(code, **variables):
    command = [sys.executable, "-W", "error", "-c", code]
    variables |= {"PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.check_output(command, env=os.environ | variables, text=True).split()


def sources(factor):
    return {"own/__init__.py": "", "own/scaling.py": SCALING, "own/constants.py": f"FACTOR = {factor}"}


def scaled(folder, factor, meanwhile=""):
    (folder / "own").mkdir(exist_ok=True)
    for name, text in sources(factor).items():
        (folder / name).write_text(text)
    return python(SCALE.format(meanwhile=meanwhile), PYTHONPATH=str(folder))


@pytest.mark.slow
def test_an_edit_to_a_kernels_neighbour_leaves_no_stale_code(tmp_path):
    found = [scaled(tmp_path, factor) for factor in (2, 2, 30)]
    assert found == [["2", "compiled"], ["2", "cached"], ["30", "compiled"]]


@pytest.mark.slow
def test_an_upgrade_before_the_first_call_leaves_no_stale_code(tmp_path):
    upgrade = f"import pathlib; pathlib.Path({str(tmp_path)!r}, 'own/constants.py').write_text('FACTOR = 30')"
    assert [scaled(tmp_path, 2, upgrade)[0], scaled(tmp_path, 30)[0]] == ["2", "30"]


@pytest.mark.slow
def test_a_zip_that_is_replaced_runs_its_new_code(tmp_path):
    def run(factor):
        with zipfile.ZipFile(tmp_path / "own.zip", "w") as archive:
            for name, text in sources(factor).items():
                archive.writestr(name, text)
        return python(SCALE.format(meanwhile=""), PYTHONPATH=str(tmp_path / "own.zip"), XDG_CACHE_HOME=str(tmp_path))

    assert [run(factor) for factor in (2, 2, 30)] == [["2", "compiled"], ["2", "cached"], ["30", "compiled"]]


def test_a_full_disk(tmp_path):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert scaled(tmp_path, 2, full) == ["2", "compiled"]


def test_a_users_own_functions_keep_numbas_locators():
    import numba

    assert numba.config.CACHE_LOCATOR_CLASSES == ""


def test_without_the_compiler(request):
    cases = [(problem, agent) for problem in SMALL for agent in ("TS-MR", "Greedy-MR+", "Random")]
    code = f"from support.players import *; import bandit_envs; print(*[trajectory(*case)[-1, -9] for case in {cases}])"
    bounds = python(code, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(request.config.rootpath / "tests"))
    np.testing.assert_allclose(np.array(bounds, float), [trajectory(*case)[-1, -9] for case in cases], rtol=1e-5)
