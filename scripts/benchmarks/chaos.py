"""Four workers serve, learn, edit, replace and fork while they are killed at random and rewards come late.

Each writes down what was acknowledged to it, and at the end the books are checked.
Run it as `python -m benchmarks.chaos STORE DECISIONS FOLDER`.
"""

import json
import os
import random
import resource
import signal
import sys
import threading
import time
import traceback
import warnings
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bandit_agents import Bandit, Service
from bandit_agents.service.store import relearning, turn_queue
from benchmarks.postgres import connect

WORKERS = 4
WAIT = 0.3
TURN_SECONDS = 0.4  # Far shorter than usual, so that a killed worker holds up little, and live ones lose turns too.
KINDS = ("decision", "reward", "owed", "arm", "model", "fork", "failure")
CITIES = ["Oslo", "Lima", "Pune"]
# It fails some of the writes to three tables, as a full disk would.
FAILING = """
CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF random() < TG_ARGV[0]::float THEN RAISE 'No space left on device' USING ERRCODE = 'disk_full'; END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER failing AFTER INSERT OR UPDATE OF reward ON linbandit_decisions EXECUTE FUNCTION fail(0.002);
CREATE TRIGGER failing AFTER UPDATE ON linbandit_service EXECUTE FUNCTION fail(0.1);
CREATE TRIGGER failing AFTER UPDATE ON linbandit_model EXECUTE FUNCTION fail(0.2);
"""


def new_bandit(*more_arms: str) -> Bandit:
    return Bandit(["a", "b", *more_arms], {"age": [20, 45, 70], "city": CITIES}, "TS-MR+")


def work(store: str, notes: Path) -> NoReturn:
    """Go on until killed."""
    generator = random.Random()
    file = os.open(notes, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    failures = 0
    while True:
        try:
            service = Service(store)
            if generator.random() < 0.3:  # Soon the disk is full for this one. Its notes are far smaller.
                resource.setrlimit(resource.RLIMIT_FSIZE, (generator.randrange(200_000, 2_000_000), -1))
            while True:
                serve(service, generator, file)
                change(service, generator, file)
                if generator.random() < 0.01:
                    reward_late(service, generator, file, notes.parent)
        except OSError:
            note(file, "failure")
            failures += 1
            if failures % 3 == 0:
                resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
            time.sleep(0.02)


def serve(service: Service, generator: random.Random, file: int) -> None:
    context: dict[str, Any] = {"age": generator.uniform(20, 70), "city": generator.choice([*CITIES, "Rome"])}
    decision = service.decide(context, allowed=["a", "b"] if generator.random() < 0.2 else None)
    note(file, "decision", *decision, context)
    value = generator.gauss(context["age"] / 20 if decision.arm == "a" else 2, 1)
    if generator.random() < 0.7 and service.reward(decision.id, value):
        note(file, "reward", decision.id, value)
    elif generator.random() < 0.5:
        note(file, "owed", decision.id, value)


def reward_late(service: Service, generator: random.Random, file: int, folder: Path) -> None:
    """Report some of the rewards that any worker has owed. Most of their decisions have been learnt by now."""
    owed = [facts for kind, *facts in notes_in(folder) if kind == "owed"]
    for key, value in generator.sample(owed, min(len(owed), 20)):
        assert service.reward(key, value)
        note(file, "reward", key, value)


def change(service: Service, generator: random.Random, file: int) -> None:
    """Each new arm and each new model leaves an arm with a name of its own."""
    name = f"{generator.getrandbits(64):x}"
    if generator.random() < 0.02:
        service.learn()
    if generator.random() < 0.004:
        with service.edit() as bandit:
            bandit.add_arm(f"arm {name}")
        note(file, "arm", f"arm {name}")
    if generator.random() < 0.002:
        service.replace(new_bandit(f"model {name}"), relearn=True)
        note(file, "model", f"model {name}")
    if generator.random() < 0.005:
        fork_while_serving(service, file)


def fork_while_serving(service: Service, file: int) -> None:
    def serve_a_while() -> None:
        with suppress(OSError):
            for _ in range(10):
                serve(service, random.Random(), file)

    thread = threading.Thread(target=serve_a_while)
    thread.start()
    if not os.fork():
        try:
            serve_a_while()
            note(file, "fork")
        finally:
            os._exit(0)
    thread.join()
    service.close()


def note(file: int, *facts: Any) -> None:
    os.write(file, f"\n{json.dumps(facts)};".encode())


def notes_in(folder: Path) -> list[list[Any]]:
    """A killed worker may have left half a line."""
    lines = (line for path in folder.glob("*.notes") for line in path.read_text().splitlines())
    return [json.loads(line.removesuffix(";")) for line in lines if line.endswith(";")]


def play(store: str, decisions: int, folder: Path) -> int:
    """Return the number of kills."""
    Service(store, new_bandit(), wait=WAIT, default_reward=0, holdout=0.1).close()
    if "://" in store:
        with closing(connect(store)) as connection:
            connection.execute(FAILING)
    warm = new_bandit()  # The workers are forked, so they start with its kernels.
    warm.learn({"age": 1, "city": "Oslo"}, warm.choose({"age": 1, "city": "Oslo"}).arm, 1)
    numbers = count()

    def start() -> int:
        notes = folder / f"{next(numbers)}.notes"
        process = os.fork()
        if not process:
            try:
                os.setpgid(0, 0)  # Its children are killed with it.
                work(store, notes)
            finally:
                traceback.print_exc()
                os._exit(1)
        os.setpgid(process, process)
        return process

    def kill(process: int) -> None:
        os.killpg(process, signal.SIGKILL)
        assert os.WIFSIGNALED(os.waitpid(process, 0)[1]), "a worker failed by itself"

    workers = [start() for _ in range(WORKERS)]
    try:
        while sum(path.read_text().count('["decision"') for path in folder.glob("*.notes")) < decisions:
            time.sleep(random.uniform(0.05, 0.4))
            kill(workers.pop(random.randrange(WORKERS)))
            workers.append(start())
    finally:
        for process in workers:
            os.killpg(process, signal.SIGKILL)
            os.waitpid(process, 0)
    return next(numbers)


def check(store: str, folder: Path) -> dict[str, int]:
    """Every acknowledged call is in the tables, and the model is that of a `Bandit` taught their rows in order."""
    service = Service(store)
    with closing(connect(store)) as connection:
        if "://" in store:
            connection.execute("DROP FUNCTION fail CASCADE")
        time.sleep(WAIT)
        service.learn()
        columns = "id, arm, probability, context, outcome, allowed, place"
        rows = connection.execute(f"SELECT {columns} FROM linbandit_decisions ORDER BY place").fetchall()
        changes = connection.execute("SELECT cursor, added FROM linbandit_arm_changes ORDER BY revision").fetchall()[1:]
    assert [row[-1] for row in rows] == list(range(1, len(rows) + 1))

    by_id = {row[0]: row for row in rows}
    added = [json.loads(arms)[0] for _, arms in changes]
    bandit = service.bandit
    found = dict.fromkeys(KINDS, 0)
    for kind, *facts in notes_in(folder):
        found[kind] += 1
        if kind == "decision":
            _, arm, probability, context, *_ = by_id[facts[0]]
            assert [json.loads(arm), probability, json.loads(context)] == facts[1:]
        assert kind != "reward" or by_id[facts[0]][4] == facts[1]
        assert kind not in ("arm", "model") or facts[0] in added

    # The last model has learnt every row once, and has gained the arms that were added after it.
    last = max((at for at, name in enumerate(added) if name.startswith("model")), default=-1)
    twin = new_bandit(added[last]) if last >= 0 else new_bandit()
    changes = changes[last + 1 :]
    for learnt in range(len(rows) + 1):
        while changes and changes[0][0] == learnt:
            twin.add_arm(*json.loads(changes.pop(0)[1]))
        for _, arm, _, context, outcome, *_ in rows[learnt : learnt + 1]:
            if json.loads(arm) in twin.arms:
                twin.learn(json.loads(context), json.loads(arm), outcome)
    assert (twin.arms, twin.agent.rounds) == (bandit.arms, bandit.agent.rounds)
    np.testing.assert_array_equal(twin.weights(), bandit.weights())
    return found | {"late": service.status()["late_rewards"]}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    turn_queue.TURN_SECONDS = TURN_SECONDS
    relearning.REST_SECONDS = 0
    store, folder = sys.argv[1], Path(sys.argv[3])
    kills = play(store, int(sys.argv[2]), folder)
    print(json.dumps({"kill": kills} | check(store, folder)))
