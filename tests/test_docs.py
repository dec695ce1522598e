"""Run every code block in the docs, and every example in a docstring."""

import contextlib
import doctest
import os
import random
import re
import runpy
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.catalogue import Shop
from support.commands import linbandit
from support.tables import patients

import bandit_agents
import bandit_envs
from bandit_agents.agent.settings import SETTING_NAMES
from bandit_agents.policies.presets import PRESETS
from bandit_agents.service.store import holdout

ROOT = Path(__file__).parents[1]
PAGES = {"README.md": ROOT / "README.md"} | {
    path.relative_to(ROOT / "docs").as_posix().removeprefix("tutorials/"): path
    for path in sorted((ROOT / "docs").rglob("*.md"))
}
WITH_OWN_TESTS = ("rl-tools.md", "researcher.md", "explorer.md", "engineer.md", "analyst.md", "extending.md", "jax.md")
EXPORTED = {name: getattr(package, name) for package in (bandit_agents, bandit_envs) for name in package.__all__}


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
    sys.modules.pop("agent", None)  # The next reader has a copy of examples/agent.py in another folder.
    for env_id in set(gym.registry) - registered:
        del gym.registry[env_id]


def seeded(sequence, seed, **keywords):
    return sequence(seed or 0, **keywords)


def run_python(page):
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page, "exec"), namespace)
    return namespace


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python") and page not in WITH_OWN_TESTS])
def test_python_blocks(page, capsys):
    run_python(page)
    assert capsys.readouterr().out


@pytest.mark.slow
def test_the_researchers_tutorial():
    page = run_python("researcher.md")
    assert sum(len(code.splitlines()) for code in blocks("researcher.md", "python|sh")) < 40
    assert (page["results"].differences()["upper"] > 0).all()  # The page says that it cannot tell.
    assert (page["swept"].slopes()["lower"] > 0).all()
    assert all(Path(name).stat().st_size for name in ("table.tex", "error.pdf", "dimension.pdf"))


def test_the_engineers_tutorial(monkeypatch):
    # The page's service is unseeded, as a live one should be, but a test must not depend on luck.
    monkeypatch.setattr(np.random, "SeedSequence", partial(seeded, np.random.SeedSequence))
    monkeypatch.setattr(holdout, "_lots", random.Random(0))
    page = run_python("engineer.md")
    history, found, values = page["history"], page["found"], page["values"]
    email = history["age"] / 10
    best = email.clip((10 - email).where(history["offer"].str.len() == 3, 3))
    earned = email.where(history["arm"] == "email", 10 - email).where(history["arm"] != "none", 3)
    assert found.lower < (best - earned).sum() < found.upper < history["spent"].sum() / 3
    truth = email.where(np.equal(page["rule"], "email"), 10 - email).mean()
    assert ((values["lower"] < truth) & (truth < values["upper"])).all()
    assert page["successor"].rank({"age": 70}, 1) == ["email"]
    assert len(page["service"].log()) == 1000
    assert page["spoilt"].idxmax(axis=1).tolist() == ["none"]
    assert page["service"].bandit.rank({"age": 70, "city": "Oslo"}, 1) == ["email"]


def test_the_analysts_tutorial():
    page = run_python("analyst.md")
    assert page["by_row"].loc["B", "p_value"] < 0.05 < page["by_user"].loc["B", "p_value"]
    assert bandit_agents.compare(page["log"]).loc["B", "lift_lower"] > 0


def test_the_extending_pages_policy_plays_items():
    shop, policy = Shop(), run_python("extending.md")["Perturbed"]()
    bandit, visits = (
        bandit_agents.Bandit(shop.items.index, shop.users, policy, arm_features=shop.items),
        shop.visits(500),
    )
    bandit.learn_many(visits, visits["coat"], visits["stars"])
    chosen = shop.items.loc[np.ravel(bandit.rank_many(shop.users, 1))].reset_index()
    assert shop.mean(shop.users, chosen).mean() > visits["stars"].mean() + 1


def test_the_examples(capsys):
    for name in ("agent.py", "belief.py", "paper.py"):
        runpy.run_path(f"examples/{name}", run_name="__main__")
    assert max(len(path.read_text(encoding="utf-8").splitlines()) for path in Path("examples").glob("*.py")) < 100
    mistakes = re.findall(r"makes (\d+) mistakes on a line, and (\d+) on the grid", capsys.readouterr().out)
    assert [int(on_a_line) > 3 * int(on_the_grid) for on_a_line, on_the_grid in mistakes] == [True] * 3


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


@pytest.mark.slow
def test_the_explorers_tutorial():
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("torch").set_num_threads(1)
    page = run_python("explorer.md")
    assert page["results"].summary().set_index("agent").loc["PPO", "regret_mean"] < 15  # Chance loses 33.
    assert page["on_sphere"].finals()["PPO"].mean() < 30  # Chance loses 150.
    assert np.array_equal(bandit_agents.load_runs("runs.npz").rewards, page["runs"].rewards)


@pytest.mark.parametrize(
    "block",
    [block for page in PAGES for block in blocks(page, "sh") if "dask " not in block],
    ids=lambda block: block[:40],
)
@pytest.mark.slow
def test_shell_blocks(block, capsys):
    for line in block.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if arguments and program in ("linbandit", "scripts/run"):
            tag = "settings" if "--suite" in arguments else "linear"
            # The whole paper is reproduced where the report is tested.
            cheaper = {"run": ["--runs=2"], "reproduce": ["--runs=1", *["example3"] * (len(arguments) == 1)]}
            cheaper |= {"tune": ["--runs=2"], "sweep": ["--runs=2"], "identify": ["--runs=2"]}
            cheaper["score"] = ["--runs=1", *[f"--tags={tag}"] * ("--problems" not in arguments)]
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


def test_the_example_of_embeddings(monkeypatch):
    class StandIn:  # Tests download nothing, so this model knows only what is warm.
        def __init__(self, name):
            self.rng = np.random.default_rng(0)

        def encode(self, titles):
            is_warm = pd.Series(titles).str.contains("coat|scarf|boots|gloves|vest|jacket").to_numpy()
            return np.squeeze(is_warm[:, None] + self.rng.normal(0, 0.3, (len(is_warm), 16)))

    monkeypatch.setitem(sys.modules, "sentence_transformers", SimpleNamespace(SentenceTransformer=StandIn))
    bandit = runpy.run_path("examples/embeddings.py")["bandit"]
    favourites = bandit.predict({"season": ["winter", "summer"]})[["padded overcoat", "swimsuit"]].idxmax(axis=1)
    assert favourites.tolist() == ["padded overcoat", "swimsuit"]


@pytest.mark.parametrize("page", PAGES)
def test_every_block_is_run_and_every_link_leads_somewhere(page):
    assert blocks(page) == blocks(page, "python|sh")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text(encoding="utf-8")):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", EXPORTED)
def test_every_exported_name_has_an_example_that_runs_and_is_in_the_reference(name):
    if name == "for_sb3":
        pytest.importorskip("stable_baselines3")
    thing, runner = EXPORTED[name], doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing, globs=dict(vars(sys.modules[thing.__module__]))):
        runner.run(example)
    assert runner.tries > runner.failures == 0
    assert re.search(rf"(?m)^::: \w+\.{name}$", PAGES["reference.md"].read_text(encoding="utf-8"))


def test_the_help_of_make_lists_every_agent_and_setting():
    rows = dict(re.findall(r"\| `(\S+)` \|.*\|(.*)\|", bandit_agents.make.__doc__))
    assert {name: tuple(re.findall(r"\w+", rows[name])) for name in PRESETS} == {
        name: preset.own_settings for name, preset in PRESETS.items()
    }
    assert rows.keys() >= set(SETTING_NAMES)


def test_the_citation_has_the_packages_version():
    version = re.search(r'(?m)^version = "(.*)"', (ROOT / "pyproject.toml").read_text())[1]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
