import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.clusters import one_worker
from support.commands import LINBANDIT, linbandit, wait_until
from support.tables import patients

from bandit_agents import evaluate, load_results, make
from bandit_agents.experiments.plan.versions import source_digest
from bandit_agents.experiments.run import scheduling

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-1" / "results"
LONG = ["run", "example2", "--agents=LinTS,TS-MR", "--runs=24", "--horizon=1500", "--batch-size=1"]


def short(out, **keywords):
    return evaluate("sphere", **{"agents": ["TS-MR"], "runs": 4, "horizon": 20, "batch_size": 1, "out": out} | keywords)


def chunks(out):
    return sorted(out.glob("curves/*/runs-*.npz"))


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("stop", "jobs"), [(signal.SIGKILL, 1), (signal.SIGKILL, 2), (signal.SIGINT, 1), (signal.SIGINT, 2)]
)
@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_summary(tmp_path, capsys, stop, jobs):
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    linbandit(capsys, *LONG[:-1], "--out", whole)
    command = [*LINBANDIT, *LONG, f"--jobs={jobs}", f"--out={broken}"]
    # A shell leaves SIGINT ignored in a background job, and children inherit that.
    handle_interrupts = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=handle_interrupts, process_group=0
    ) as child:
        wait_until(lambda: len(chunks(broken)) >= 2)
        # A terminal sends Ctrl-C to the workers too. A kill reaches the parent alone.
        (os.killpg if stop == signal.SIGINT else os.kill)(child.pid, stop)
        errors = child.communicate(timeout=60)[1]  # Returns only once the workers have gone too.
    kept = {path: path.stat().st_mtime_ns for path in chunks(broken)}
    assert len(kept) < 24
    if stop == signal.SIGINT:
        assert (child.returncode, "Traceback" in errors, "same command" in errors) == (130, False, True)

    assert "reusing" in linbandit(capsys, *LONG[:-1], "--out", broken).err
    assert (broken / "summary.csv").read_bytes() == (whole / "summary.csv").read_bytes()
    assert all(path.stat().st_mtime_ns == time for path, time in kept.items())


@pytest.fixture
def cluster(tmp_path):
    """The address of a loopback scheduler, and its two workers, started as the docs say."""
    pytest.importorskip("distributed")
    log, processes = tmp_path / "dask.log", []

    def start(*arguments):
        loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        with log.open("a") as file:
            processes.append(subprocess.Popen([sys.executable, "-m", "dask", *arguments, *loopback], stderr=file))

    try:
        start("scheduler", "--port=0")
        wait_until(lambda: re.search(r"Scheduler at: +\S+\n", log.read_text()))
        address = re.search(r"Scheduler at: +(\S+)", log.read_text())[1]
        for _ in range(2):
            start("worker", address, "--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}")
        wait_until(lambda: log.read_text().count("Registered to") == 2)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_and_has_no_copy_of_the_data(tmp_path, capsys, cluster):
    (address, workers), data, whole, spread = cluster, tmp_path / "data.csv", tmp_path / "whole", tmp_path / "spread"
    patients().to_csv(data)
    arguments = ["run", data, *LONG[2:]]
    linbandit(capsys, *arguments[:-1], "--out", whole)
    with subprocess.Popen([*LINBANDIT, *arguments, "--scheduler", address, "--out", spread]) as child:
        try:
            wait_until((spread / "results.json").exists)
            data.unlink()
            wait_until(lambda: len(chunks(spread)) >= 3)
            workers[0].kill()
            assert len(chunks(spread)) < 24
            assert child.wait(120) == 0
        finally:
            child.kill()
    assert (spread / "summary.csv").read_bytes() == (whole / "summary.csv").read_bytes()


def test_only_missing_or_damaged_chunks_are_played_again(tmp_path, monkeypatch):
    first = short(tmp_path)
    chunks(tmp_path)[3].write_bytes(b"PK")
    chunks(tmp_path)[1].unlink()
    with pytest.raises(ValueError, match="2 whole runs of 4"):
        load_results(tmp_path)
    played, play = [], scheduling.play
    monkeypatch.setattr(
        scheduling, "play", lambda experiment, runs, tick: played.extend(runs) or play(experiment, runs)
    )
    np.testing.assert_array_equal(short(tmp_path, batch_size=None).regret["TS-MR"], first.regret["TS-MR"])
    assert played == [1, 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"runs": 5}, "runs was 4"),
        ({"horizon": 21}, "horizon was 20"),
        ({"agents": ["TS-MR", "OFUL"]}, "the agents were TS-MR"),
        ({"agents": {"TS-MR": {"mu": 3}}}, "TS-MR mu was 10.0 and is now 3.0"),
        ({"env_kwargs": {"dim": 3}}, "env_kwargs dim was None"),
        ({"agents": {"TS-MR": lambda env, seed: make("OFUL", env)}}, "may have changed"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_touched(tmp_path, change, message):
    short(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match=message):
        short(tmp_path, **change)
    with pytest.raises(ValueError, match="another problem"):
        evaluate("wine", ["OFUL"], runs=1, out=tmp_path)
    assert snapshot(tmp_path) == before


def test_a_changed_data_file_is_other_settings(tmp_path):
    def run(seed):
        patients(seed=seed).to_csv(tmp_path / "data.csv")
        evaluate(tmp_path / "data.csv", ["OFUL"], runs=1, horizon=5, out=tmp_path / "out")

    run(0)
    with pytest.raises(ValueError, match="data_sha256 was"):
        run(1)


def test_other_peoples_files_are_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(ValueError, match="would be overwritten"):
        short(tmp_path)
    assert snapshot(tmp_path) == {tmp_path / "summary.csv": b"mine"}


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda manifest: manifest.update(version=2), "version 2"),
        (lambda manifest: manifest.update(problems=[1]), "damaged"),
        (lambda manifest: manifest["problems"]["sphere"]["notes"]["versions"].update(source="old"), "another version"),
    ],
)
def test_a_folder_from_elsewhere_is_not_continued(tmp_path, edit, message):
    short(tmp_path)
    chunks(tmp_path)[0].unlink()
    manifest = json.loads((tmp_path / "results.json").read_text())
    edit(manifest)
    (tmp_path / "results.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match=message):
        short(tmp_path)


def test_saved_results_open_again(tmp_path):
    results = short(None, agents={"mine": lambda env, seed: make("OFUL", env)}, record="alpha")
    results.save(tmp_path)
    loaded = load_results(tmp_path)
    pd.testing.assert_frame_equal(loaded.summary(), results.summary())
    np.testing.assert_array_equal(loaded.curves("alpha")["mine"], results.curves("alpha")["mine"])
    with pytest.raises(ValueError, match="already holds other results"):
        short(None, agents={"mine": lambda env, seed: make("Greedy", env)}, record="alpha").save(tmp_path)


def test_a_folder_of_format_1_still_opens(tmp_path):
    results = load_results(FIXTURE)
    pd.testing.assert_frame_equal(results.summary(), pd.read_csv(FIXTURE / "summary.csv"), check_dtype=False)
    assert results.curves("alpha")["TS-MR+"].shape == (3, 3)
    copy = shutil.copytree(FIXTURE, tmp_path / "copy")
    evaluate("sphere", ["OFUL", "TS-MR+"], runs=3, horizon=30, record="all", record_every=10, out=copy)
    assert len(chunks(copy)) == len(chunks(FIXTURE))
    assert (copy / "report.html").exists()


def test_line_ends_do_not_change_the_version(tmp_path):
    digests = []
    for content in (b"a = 1\n", b"a = 1\r\n", b"a = 2\n"):
        (tmp_path / "bandit_envs").mkdir(exist_ok=True)
        (tmp_path / "bandit_envs" / "a.py").write_bytes(content)
        digests.append(source_digest(tmp_path))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.slow
def test_runs_that_kill_dask_workers_get_one_line(tmp_path, capsys, monkeypatch):
    distributed = pytest.importorskip("distributed")
    import dask

    def fatal(**arguments):
        with contextlib.suppress(ValueError):  # There is no worker while the experiment is planned.
            distributed.get_worker()
            os._exit(1)
        return gym.make("LinearBandit-Sphere-v0")

    monkeypatch.setitem(gym.registry, "Fatal-v0", gym.envs.registration.EnvSpec("Fatal-v0", fatal, max_episode_steps=2))
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), one_worker() as cluster:
        code, _, err = linbandit(
            capsys, "run", "Fatal-v0", "--runs=1", "--scheduler", cluster.scheduler_address, "--out", tmp_path
        )
    assert (code, err.count("\n")) == (1, 1)
    assert "a worker was killed" in err
