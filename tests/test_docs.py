"""Run every code block in the docs, and every example in a docstring."""

import contextlib
import doctest
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support.commands import linbandit
from support.tables import patients

from bandit_agents.logs.hold import log
from bandit_agents.logs.read import reading
from bandit_agents.logs.regret import audit
from bandit_agents.logs.value import compare, estimate, replay
from bandit_agents.policies import agents, presets
from bandit_agents.service import bandit

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, language=r"\w*"):
    fenced = re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", PAGES[page].read_text(encoding="utf-8"))
    return [code for kind, code in fenced if re.fullmatch(language, kind)]


@pytest.fixture(autouse=True)
def a_readers_folder(tmp_path, monkeypatch, stand_in_data):
    monkeypatch.chdir(tmp_path)
    patients().to_csv("patients.csv", index=False)
    shutil.copytree(ROOT / "examples", "examples")
    registered = set(gym.registry)
    yield
    for env_id in set(gym.registry) - registered:
        del gym.registry[env_id]


def seeded(sequence, seed, **keywords):
    return sequence(seed or 0, **keywords)


def run_python(page):
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page, "exec"), namespace)
    return namespace


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page not in ("rl-tools.md", "service.md")]
)
def test_python_blocks(page, capsys):
    run_python(page)
    assert capsys.readouterr().out


def test_the_service_page(monkeypatch):
    # The page's service is unseeded, as a live one should be, but a test must not depend on luck.
    monkeypatch.setattr(np.random, "SeedSequence", partial(seeded, np.random.SeedSequence))
    page = run_python("service.md")
    history, found, values = page["history"], page["found"], page["values"]
    email = history["age"] / 10
    best = email.clip((10 - email).where(history["offer"].str.len() == 3, 3))
    earned = email.where(history["arm"] == "email", 10 - email).where(history["arm"] != "none", 3)
    assert found.lower < (best - earned).sum() < found.upper < history["spent"].sum() / 3
    truth = email.where(np.equal(page["rule"], "email"), 10 - email).mean()
    assert ((values["lower"] < truth) & (truth < values["upper"])).all()
    assert page["successor"].rank({"age": 70}, 1) == ["email"]


@pytest.mark.filterwarnings("ignore:.*unconventional shape")
@pytest.mark.slow
def test_stable_baselines3():
    pytest.importorskip("stable_baselines3")
    import torch
    from stable_baselines3.common.env_checker import check_env

    torch.set_num_threads(1)  # Its threads would fight the other test processes for the cores.
    page = run_python("rl-tools.md")
    for results in (page["on_sphere"], page["on_contexts"]):
        regret = results.summary().set_index("agent")["regret_mean"]
        assert regret["PPO, guarded"] < regret["PPO"] < regret["Random"]
    for env_id in ("Sphere", "RandomActions", "BlockContextual", "PriorMismatch", "Classification"):
        check_env(gym.make(f"LinearBandit-{env_id}-v0"))


@pytest.mark.parametrize(
    "block",
    [block for page in PAGES for block in blocks(page, "sh") if "dask " not in block],
    ids=lambda block: block[:40],
)
def test_shell_blocks(block, capsys):
    for line in block.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if arguments and program in ("linbandit", "scripts/run"):
            # The whole paper is reproduced where the report is tested.
            cheaper = {"run": ["--runs=2"], "reproduce": ["--runs=1", *["example3"] * (len(arguments) == 1)]}
            cheaper["score"] = ["--runs=1", "--tags=settings"]
            assert linbandit(capsys, *arguments, *cheaper.get(arguments[0], ())).code == 0
        else:  # These build the environment that this test runs in.
            assert " ".join([program, *arguments]) in (ROOT / ".ci" / "run").read_text().splitlines()


@pytest.mark.slow
def test_the_cluster_block():
    pytest.importorskip("distributed")
    (block,) = [block for page in PAGES for block in blocks(page, "sh") if "dask " in block]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        block = block.replace("8786", str(probe.getsockname()[1]))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with subprocess.Popen(["bash", "-ec", block], env=os.environ | path, start_new_session=True) as shell:
        try:
            assert shell.wait(120) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert len(list(Path("results").glob("*/summary.csv"))) == 1


@pytest.mark.parametrize("page", PAGES)
def test_every_block_is_run_and_every_link_leads_somewhere(page):
    assert blocks(page) == blocks(page, "python|sh")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text(encoding="utf-8")):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("module", [agents, presets, audit, compare, estimate, replay, log, reading, bandit])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0
