"""A small service, and ways to use it and to look behind it."""

import threading
from contextlib import closing, contextmanager

import numpy as np
from benchmarks.postgres import connect

from bandit_agents import Bandit, Service

OSLO = {"age": 31, "city": "Oslo"}


def new_bandit(agent="TS-MR+", **settings):
    return Bandit(["a", "b", "c"], {"age": [20, 45, 70], "city": ["Oslo", "Lima", "Pune"]}, agent, **settings)


def serve(service, count, seed=0, allowed=None):
    """Each decision's context, arm and reward. Every third gets none."""
    rng = np.random.default_rng(seed)
    rows = []
    for turn in range(count):
        context = {"age": rng.uniform(20, 70), "city": rng.choice(["Oslo", "Lima", "Rome"])}
        decision = service.decide(context, allowed)
        reward = rng.normal(decision.arm == "b") if turn % 3 else None
        assert reward is None or service.reward(decision.id, reward)
        rows.append((context, decision.arm, reward))
    return rows


def run_sql(store, statement):
    with closing(connect(store)) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def end_the_wait(store):
    run_sql(store, "UPDATE linbandit_decisions SET time = time - 1000, due = due - 1000")


def plain(store, **settings):
    return Service(store, Bandit(["email", "sms"]), **{"wait": 0, "default_reward": 0} | settings)


@contextmanager
def repeating(call, pause=0.0):
    """Another thread makes this call again and again."""
    stop = threading.Event()

    def loop():
        while not stop.wait(pause):
            call()

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
