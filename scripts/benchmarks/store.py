"""A `Service` on SQLite, and on a PostgreSQL server that is started for the purpose."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bandit_agents import Bandit, Service
from bandit_agents.logs.findings import examine
from benchmarks.chaos import CITIES, KINDS, new_bandit
from benchmarks.measuring import Table, interleaved
from benchmarks.postgres import Server, connect, pooler
from benchmarks.release import ROOT, released_tree

CALLS = 500
CONTEXT = {"age": 31.0, "city": "Oslo"}
COMMAND = [sys.executable, "-c", "from bandit_agents.cli import main; main()"]
WORKER = """
import sys
from bandit_agents import Service
Service(sys.argv[1]).decide({"age": 31, "city": "Oslo"})
print(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])
"""
# It makes a batch of decisions whenever it is asked to, and gives the mean time.
DECIDER = """
import sys, time
sys.path.insert(0, sys.argv[1])
from bandit_agents import Bandit, Service
bandit = Bandit(["a", "b"], {"age": [20, 45, 70], "city": ["Oslo", "Lima", "Pune"]}, "TS-MR+")
service = Service(sys.argv[2], bandit, holdout=0.05)
for _ in sys.stdin:
    start = time.perf_counter()
    for _ in range(200):
        service.decide({"age": 31.0, "city": "Oslo"})
    print((time.perf_counter() - start) / 200, flush=True)
"""
RELEARNER = """
import sys, time
from bandit_agents import Bandit, Service
bandit = Bandit(["a", "b"], {"age": [20, 45, 70], "city": ["Oslo", "Lima", "Pune"]}, "TS-MR+")
start = time.perf_counter()
print(Service(sys.argv[1]).replace(bandit, relearn=True).relearnt, time.perf_counter() - start)
print(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])
"""
# Decisions that were learnt long ago, with ids in no order.
OLD_ROWS = """
INSERT INTO linbandit_decisions (id, time, due, revision, context, arm, probability, floor, reward, place, outcome)
WITH RECURSIVE places(place) AS (SELECT 1 UNION ALL SELECT place + 1 FROM places WHERE place < {rows})
SELECT '0' || (CAST(place AS BIGINT) * 7919 % 10000019), 0, 0, 0, '{context}', '"a"', 0.5, 0, 1, place, 1 FROM places
"""


def databases() -> Iterator[tuple[str, Callable[[], str], Server | None]]:
    """Each one's name, a function that gives a new store in it, and its server."""
    with tempfile.TemporaryDirectory() as folder:
        yield "SQLite", lambda: f"{tempfile.mkdtemp(dir=folder)}/decisions.db", None
    with Server() as server:
        yield "PostgreSQL", server.new_database, server


def each_call(call: Callable[[], Any], calls: int = CALLS) -> np.ndarray:
    """In seconds."""
    times = [time.perf_counter()]
    for _ in range(calls):
        call()
        times.append(time.perf_counter())
    return np.diff(times)


def mean_call(call: Callable[[], Any]) -> float:
    return float(each_call(call).mean())


def speed() -> Table:
    """The bare insert goes through the driver alone, into a table with an id and one text, and is as durable."""
    yield ["In µs", "`choose`", "Bare insert", "`decide`", "Over their sum", "99th percentile", "With a learner"]
    for name, new_store, _ in databases():
        store = new_store()
        service, bandit = Service(store, new_bandit(), wait=0.1, default_reward=0, holdout=0.05), new_bandit()
        with closing(connect(store)) as connection:
            connection.execute("CREATE TABLE bare (id TEXT PRIMARY KEY, decision TEXT)")
            statement = "INSERT INTO bare VALUES (?, ?)".replace("?", "%s" if "://" in store else "?")

            def insert(connection: Any = connection, statement: str = statement) -> None:
                connection.execute(statement, (str(time.time_ns()), json.dumps(CONTEXT)))

            decide = partial(service.decide, CONTEXT)
            calls: dict[str, Any] = {"choose": partial(bandit.choose, CONTEXT), "insert": insert, "decide": decide}
            times = interleaved({kind: partial(mean_call, call) for kind, call in calls.items()}, repeats=9)
        alone = np.quantile(each_call(decide, 10_000), 0.99)
        with subprocess.Popen([*COMMAND, "learn", store, "--every", "1"], stdout=subprocess.PIPE) as learner:
            assert learner.stdout
            assert learner.stdout.readline()
            beside_learner = np.quantile(each_call(decide, 20_000), 0.99)
            learner.kill()
        choose, bare, ours, *tails = (f"{seconds * 1e6:,.0f}" for seconds in (*times.values(), alone, beside_learner))
        yield [name, choose, bare, ours, f"{times['decide'] / (times['choose'] + times['insert']):.2f}", *tails]


def against_release() -> Table:
    """Each release serves in a process of its own, and they take turns."""
    yield ["`decide`, in µs", "Last release", "Now", "Ratio"]
    with released_tree() as released:
        for name, new_store, server in databases():
            then, now = _decide_in_turns([(released, new_store()), (str(ROOT), new_store())])
            yield [name, f"{then:.0f}", f"{now:.0f}", f"{now / then:.2f}"]
            if server:
                with pooler(server) as pooled:
                    direct, now = _decide_in_turns([(str(ROOT), new_store()), (str(ROOT), pooled(new_store()))])
                yield ["Behind PgBouncer", "", f"{now:.0f}", f"{now / direct:.2f} of a direct one"]


def _decide_in_turns(trees_and_stores: list[tuple[str, str]]) -> list[float]:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        commands = ([sys.executable, "-c", DECIDER, *arguments] for arguments in trees_and_stores)
        workers = [stack.enter_context(subprocess.Popen(command, **pipes)) for command in commands]

        def batch(worker: Any) -> float:
            print(file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        return (1e6 * np.median([list(map(batch, workers)) for _ in range(61)], axis=0)).tolist()


def with_old_rows(store: str, rows: int) -> Service:
    service = Service(store, new_bandit(), wait=0)
    with closing(connect(store)) as connection:
        connection.execute(OLD_ROWS.format(rows=rows, context=json.dumps(CONTEXT)))
        connection.execute(f"UPDATE linbandit_service SET closed = {rows}, cursor = {rows}, settled = {rows}")
        connection.execute("CHECKPOINT" if "://" in store else "PRAGMA wal_checkpoint(TRUNCATE)")
    return service


def relearning() -> Table:
    """Another process relearns, while this one decides 20 times a second."""
    yield ["", "Decisions", "Relearning", "Its peak memory", "Slowest decision meanwhile", "Erasing one"]
    for name, new_store, _ in databases():
        for rows in (100_000, 1_000_000):
            store = new_store()
            service = with_old_rows(store, rows)
            decision = service.decide(CONTEXT)
            slowest = 0.0
            with subprocess.Popen([sys.executable, "-c", RELEARNER, store], stdout=subprocess.PIPE) as relearner:
                while relearner.poll() is None:
                    slowest = max(slowest, each_call(partial(service.decide, CONTEXT), 1).item())
                    time.sleep(0.05)
                relearnt, seconds, kilobytes = map(float, relearner.communicate()[0].split())
            erasing = each_call(partial(service.erase, decision.id), 1).item()
            figures = f"{seconds:.0f} s", f"{kilobytes / 1000:.0f} MB", f"{slowest * 1000:.0f} ms", f"{erasing:.2f} s"
            yield [name, f"{relearnt:,.0f}", *figures]


def growth() -> Table:
    yield ["µs a decision, with a million stored / with 100,000", "`decide`", "`reward`", "`learn`"]
    for name, new_store, _ in databases():
        services = [with_old_rows(new_store(), rows) for rows in (1_000_000, 100_000)]
        large, small = np.median([[_one_turn(service) for service in services] for _ in range(9)], axis=0) * 1e6
        yield [
            name,
            *(f"{one:,.0f} / {other:,.0f} = {one / other:.2f}" for one, other in zip(large, small, strict=True)),
        ]


def _one_turn(service: Service) -> list[float]:
    ids: list[Any] = []
    deciding = mean_call(lambda: ids.append(service.decide(CONTEXT).id))
    rewarding = mean_call(lambda: service.reward(ids.pop(), len(ids) % 3))
    return [deciding, rewarding, each_call(service.learn, 1).item() / CALLS]


def survive(store: str, decisions: int, server: Server | None) -> dict[str, int]:
    """Play `chaos`, and crash the server once it is under way. Return how often each thing happened."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "benchmarks.chaos", store, str(decisions), folder]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as chaos:
            if server:
                while chaos.poll() is None and len(list(Path(folder).iterdir())) < 8:
                    time.sleep(0.05)
                server.crash()
                server.start()
            output = chaos.communicate()[0]
    assert chaos.returncode == 0, "something was lost"
    return json.loads(output)


def kills(decisions: int = 20_000) -> Table:
    yield [
        "With nothing lost",
        "Decisions",
        "Rewards",
        "Held back",
        "Arms added",
        "Models replaced",
        "Forks",
        "Failed calls",
        "Kills",
        "Late rewards",
    ]
    for name, new_store, server in databases():
        found = survive(new_store(), decisions, server)
        yield [name, *(f"{found[kind]:,}" for kind in (*KINDS, "kill", "late"))]


def traffic(service: Service, decisions: int, seed: int, gap: float = 0.2) -> float:
    """Serve clicks, and return the true lift of the decisions over chance. With a `gap` of 0, the arms are equal."""
    generator = np.random.default_rng(seed)
    lift = 0.0
    for turn in range(decisions):
        age = generator.uniform(20, 70)
        rates = {"a": 0.1 + gap * (age > 45), "b": 0.1 + gap * (age <= 45), "c": 0.1}
        offer = list(rates)[turn % 5 == 0 :]
        decision = service.decide({"age": age, "city": generator.choice(CITIES)}, offer)
        lift += rates[decision.arm] - statistics.mean(rates[arm] for arm in offer)
        if generator.random() < rates[decision.arm]:
            service.reward(decision.id, 1)
        if turn % 100 == 99:
            service.learn()
    return lift / decisions


def lift(runs: int = 20, decisions: int = 3000) -> Table:
    yield [f"{decisions:,} decisions, {runs} runs", "Mean true lift", "Mean width", "Covered", "Shown to beat chance"]
    for name, new_store, _ in databases():
        for title, gap in (("", 0.2), (", equal arms", 0.0)):
            found = []
            for seed in range(runs):
                bandit = Bandit(["a", "b", "c"], {"age": [20, 45, 70], "city": CITIES})
                with Service(new_store(), bandit, wait=0, default_reward=0, holdout=0.2) as service:
                    truth = traffic(service, decisions, seed, gap)
                    comparison = examine(service.log()).comparison
                assert comparison
                assert comparison.logger
                found.append((truth, comparison.logger.over_chance.lower, comparison.logger.over_chance.upper))
            truths, lowers, uppers = np.transpose(found)
            counts = np.sum((lowers <= truths) & (truths <= uppers)), np.sum(lowers > 0)
            yield [name + title, f"{truths.mean():.3f}", f"{np.mean(uppers - lowers):.3f}", *map(str, counts)]


def start() -> Table:
    yield ["To a worker's first decision", "With nothing compiled", "`linbandit compile`", "After that", "Peak memory"]
    for agent in ("TS-MR+", "Auto"):
        with tempfile.TemporaryDirectory() as folder:
            store = f"{folder}/decisions.db"
            Service(store, Bandit(["a", "b"], {"age": [20, 45, 70], "city": CITIES}, agent)).close()

            def run(cache: str, *command: str, folder: str = folder) -> bytes:
                return subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{cache}"})

            worker = sys.executable, "-c", WORKER, store
            cold = each_call(partial(run, "cold", *worker), 1).item()
            compiling = each_call(partial(run, "warm", *COMMAND, "compile", "--agents", agent), 1).item()
            warm = np.median(each_call(partial(run, "warm", *worker), 5))
            megabytes = int(run("warm", *worker)) / 1000
        yield [f"`{agent}`", f"{cold:.1f} s", f"{compiling:.0f} s", f"{warm:.2f} s", f"{megabytes:.0f} MB"]
