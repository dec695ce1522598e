"""A `Service` in several processes, behind a web server, on the command line, and in a read-only image."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
import requests
from benchmarks.postgres import PASSWORD
from benchmarks.store import COMMAND, survive, traffic
from support.commands import linbandit, wait_until

from bandit_agents import Bandit, Service

ROOT = Path(__file__).parents[2]
SAMPLE = {"age": [20, 45, 70], "city": ["Oslo", "Lima", "Pune"]}
WORKER = """
import sys
import numpy as np
from numba.core.event import install_recorder
import bandit_agents as ba

rng = np.random.default_rng(0)
with install_recorder("numba:compile") as compiled:
    bandit = ba.Bandit(["a", "b"], {"x": [-3, 3], "city": ["Oslo", "Lima"]}, sys.argv[2])
    service = ba.Service(sys.argv[1], bandit, wait=0, default_reward=0, holdout=0.1)
    service.decide({"x": 0, "city": "Oslo"})
    print(*(name for name in ("sklearn", "matplotlib", "bandit_agents.logs") if name in sys.modules))
    for turn, x in enumerate(rng.normal(size=400)):
        decision = service.decide({"x": x, "city": "Rome" if turn > 99 else "Oslo"})
        service.reward(decision.id, rng.normal((decision.arm == "a") * np.cos(2 * x), 0.1))
        if turn % 50 == 49:
            service.learn()
            with service.edit() as bandit:
                bandit.add_arm(turn)
functions = {event.data["dispatcher"].py_func for _, event in compiled.buffer}
print(*(function.__name__ for function in functions if function.__module__.startswith("bandit")))
print(ba.__file__, service.status()["learnt"])
"""


@pytest.mark.slow
def test_workers_that_are_killed_lose_nothing(store, request):
    """`scripts/benchmark kills` does the same with 20,000 decisions."""
    found = survive(store, 3000, request.getfixturevalue("postgres") if "://" in store else None)
    assert found["decision"] >= 3000
    assert min(found["reward"], found["late"], found["fork"], found["kill"], found["failure"]) > 0


@pytest.mark.slow
def test_the_commands_learn_count_and_audit_a_store(store, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    service = Service(store, Bandit(["a", "b", "c"], SAMPLE), wait=0, default_reward=0, holdout=0.3)
    truth = traffic(service, 2050, seed=0, gap=0.5)
    assert "Learnt 50 decisions" in linbandit(capsys, "learn", store).out
    assert re.search(r"learnt +2,050", linbandit(capsys, "status", store).out)
    said = linbandit(capsys, "audit", store).out
    lift, lower, upper = map(
        float, re.search(r"It beat choosing at random by ([\d.]+)\D+([\d.]+)\D+([\d.]+\d)", said).groups()
    )
    # A service's draws cannot be seeded, so this allows twice the margin. `scripts/benchmark lift` counts the coverage.
    assert 2 * lower - lift < truth * (100 if upper > 1 else 1) < 2 * upper - lift
    written = [path.read_bytes() for path in Path("results").rglob("*") if path.is_file()]
    assert PASSWORD.encode() not in b"".join([*written, said.encode(), str(list(tmp_path.rglob("*"))).encode()])
    assert "leave out --reward" in linbandit(capsys, "audit", store, "--reward", "x").err
    assert "2,050 rounds" in linbandit(capsys, "audit", store, "--unit", "age", "--since", "2020-01-01").out
    assert (
        "keeps only the columns that its bandit reads: age, city"
        in linbandit(capsys, "audit", store, "--unit", "id").err
    )


@pytest.mark.slow
def test_the_example_app_with_several_workers_and_a_learner(store):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "app:app",
        "--port",
        str(port),
        "--workers",
        "3",
        "--log-level",
        "error",
    ]
    command += ["--timeout-worker-healthcheck", "120"]
    environment = os.environ | {"STORE": store}

    def post(path, **body):
        with requests.Session() as session:
            session.trust_env = False
            return session.post(f"http://127.0.0.1:{port}/{path}", json=body, timeout=120)

    def visit(number):
        asked = {"context": {"age": 20 + number % 50, "city": "Oslo"}, "id": f"visit {number}"}
        assert post("decide", **asked).json() == post("decide", **asked).json()
        return post("reward", id=asked["id"], euros=number + 1).json()["counted"] * (number + 1)

    def refuses_a_bad_context():
        with suppress(requests.ConnectionError):
            return post("decide", context={"age": "old"}).status_code == 422

    with subprocess.Popen(command, cwd=ROOT / "examples", env=environment) as server:
        try:
            wait_until(refuses_a_bad_context)
            service = Service(store)
            with subprocess.Popen([*COMMAND, "learn", store, "--every", "0.2"]) as learner:
                try:
                    with ThreadPoolExecutor(6) as pool:
                        counted = list(pool.map(visit, range(90)))
                    wait_until(lambda: service.status()["learnt"] == 90)
                finally:
                    learner.kill()
        finally:
            server.terminate()
    assert sorted(service.log().rewards) == sorted(counted)
    assert sum(map(bool, counted)) > 45
    assert service.bandit.agent.rounds == 90


@pytest.mark.slow
def test_after_compile_a_read_only_install_compiles_nothing():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for package in ROOT.glob("bandit_*"):  # With whatever they have compiled, which saves this test a minute.
            shutil.copytree(package, folder / "image" / package.name)
        environment = os.environ | {"PYTHONPATH": str(folder / "image"), "HOME": "/nowhere", "XDG_CACHE_HOME": "/proc"}
        for flags in ([], ["--agents", "TS-MR+"]):
            subprocess.run([*COMMAND, "compile", *flags], cwd=folder, env=environment, check=True)
        for path in (folder / "image").rglob("*"):
            os.utime(path, (0, 0))  # As some builders of images do.
            path.chmod(0o555)
        folder.chmod(0o777)
        # Root may write anywhere, unless it gives up that right.
        limited = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        for number, agent in enumerate(("TS-MR+", "Auto")):
            command = [*limited, sys.executable, "-c", WORKER, f"{number}.db", agent]
            said = subprocess.check_output(command, cwd=folder, env=environment, text=True)
            assert said.splitlines() == ["", "", f"{folder}/image/bandit_agents/__init__.py 401"]


@pytest.mark.slow
def test_a_service_that_was_opened_before_a_fork_serves_in_each_child(store):
    program = """
import os, sys
from bandit_agents import Bandit, Service
service = Service(sys.argv[1], Bandit(range(100), agent="Random", seed=0), wait=0, default_reward=0)
service.decide()
for child in range(3):
    if not os.fork():
        os.write(1, f"{[service.decide().arm for _ in range(20)]}\\n".encode())
        os._exit(0)
for child in range(3):
    os.wait()
print(service.learn())
"""
    *children, learnt = subprocess.check_output([sys.executable, "-c", program, store], text=True).splitlines()
    assert (len(set(children)), learnt) == (3, "61")
