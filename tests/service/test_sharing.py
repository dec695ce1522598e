"""Threads, forks and files."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.logs import mailing

from bandit_agents import Bandit, DataWarning, load
from bandit_agents.agent.saved_form import BANDIT_FORMAT
from bandit_common.files import Format

PAST, ARMS = mailing(400), ["letter", "none", "text"]
PEOPLE = PAST[["age", "city"]]
FORK = """
import os, sys, threading
from bandit_agents import Bandit
bandit = Bandit(range(9), seed=eval(sys.argv[1]))
bandit.choose()
inside = threading.Event()

def hold():
    with bandit.lock:
        inside.set(), threading.Event().wait(0.2)

threading.Thread(target=hold).start(), inside.wait()
for _ in range(2):
    if not os.fork():
        print([bandit.choose().arm for _ in range(30)], flush=True), os._exit(0)
    os.wait()
"""


def test_threads_lose_nothing(tmp_path):
    shared, alone = (Bandit(ARMS, PEOPLE, "TS-MR+") for _ in range(2))  # Its model ignores the rows' order.

    def serve(at, row):
        assert shared.choose(row).probability > 0
        shared.learn(row, row["sent"], row["bought"])
        if at % 40 == 0:
            shared.add_arm(at), shared.save(tmp_path / "bandit"), load(tmp_path / "bandit"), shared.remove_arm(at)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(serve, range(400), PAST.to_dict("records")))
    finally:
        sys.setswitchinterval(interval)
    alone.learn_many(PAST, PAST["sent"], PAST["bought"])
    pd.testing.assert_frame_equal(shared.weights(), alone.weights())


@pytest.mark.parametrize(("seed", "distinct"), [(None, 2), (0, 1)])
@pytest.mark.slow
def test_forks_explore_independently_unless_seeded(seed, distinct):
    lines = subprocess.check_output([sys.executable, "-c", FORK, str(seed)], timeout=120).splitlines()
    assert (len(lines), len(set(lines))) == (2, distinct)


@pytest.mark.parametrize("seed", [None, 0])
def test_a_saved_bandit_goes_on_and_its_copies_explore_independently_unless_seeded(seed, tmp_path):
    bandit = Bandit([*ARMS, 7], PEOPLE, seed=seed, holdout=0.2)
    bandit.learn_many(PAST[:20], PAST["sent"][:20], 9 * PAST["bought"][:20])
    bandit.remove_arm("none")
    bandit.save(tmp_path / "bandit")
    copies = [bandit, load(tmp_path / "bandit"), load(tmp_path / "bandit"), pickle.loads(pickle.dumps(bandit))]
    assert len({tuple(one.choose_many(PEOPLE)["arm"]) for one in copies}) == (4 if seed is None else 1)
    for one in copies:
        one.learn_many(PAST, PAST["sent"], PAST["bought"])
        pd.testing.assert_frame_equal(one.predict(PEOPLE), bandit.predict(PEOPLE), check_exact=True)


def test_a_crash_while_saving_leaves_the_old_file(tmp_path, monkeypatch):
    bandit = Bandit(ARMS, PEOPLE)
    bandit.save(tmp_path / "bandit")
    bandit.add_arm("call")
    monkeypatch.setattr(np.lib.format, "write_array", lambda *arguments, **keywords: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bandit.save(tmp_path / "bandit")
    assert ([path.name for path in tmp_path.iterdir()], load(tmp_path / "bandit").arms) == (["bandit"], ARMS)


@pytest.mark.parametrize("change", [{"arms": ["a"]}, {"encoder": []}, {"units": {"mean": 1}}, {"agent": {}}])
def test_a_damaged_file_is_refused(change, tmp_path):
    Bandit(ARMS, PEOPLE).save(tmp_path / "bandit")
    header, arrays = BANDIT_FORMAT.read(tmp_path / "bandit")
    BANDIT_FORMAT.write(tmp_path / "bandit", header | change, arrays)
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path / "bandit")


@pytest.mark.parametrize(("name", "settings"), [("plain", {}), ("mapped", {"feature_map": "rbf", "forgetting": 0.9})])
def test_format_1_opens(name, settings):
    """The file's bandit learnt these rows, and then lost the arm none."""
    stored = load(Path(__file__).parents[1] / "fixtures" / "bandit-1" / f"{name}.npz")
    rows = pd.DataFrame({"age": [20, 40, 60, None], "city": ["Oslo", "Lima", "Pune", "Oslo"]})
    fresh = Bandit(ARMS, rows, "TS-MR+", seed=0, reg=3, **settings)
    fresh.learn_many(rows, [*ARMS, "text"], [3, 1, 4, 1])
    for bandit in (stored, fresh):
        bandit.learn({"age": 30, "city": "Lima"}, "text", 5)
    stored.learn({"age": 30, "city": "Lima"}, "none", 5)
    pd.testing.assert_frame_equal(stored.predict(rows), fresh.predict(rows)[["letter", "text"]])


def test_the_newest_state_lands_last(tmp_path, monkeypatch):
    """The first writer is held up until the second has had every chance to overtake it."""
    bandit, write, is_writing, has_overtaken = Bandit(ARMS), Format.write, threading.Event(), threading.Event()

    def slow_at_first(*arguments):
        if is_first := not is_writing.is_set():
            is_writing.set(), has_overtaken.wait(0.5)
        write(*arguments)
        is_first or has_overtaken.set()

    def learn_and_save():
        bandit.learn(None, "text", 1), bandit.save(tmp_path / "bandit")

    monkeypatch.setattr(Format, "write", slow_at_first)
    with ThreadPoolExecutor(4) as pool:
        first = pool.submit(learn_and_save)
        is_writing.wait()
        assert bandit.choose().arm in ARMS
        for future in [first, *(pool.submit(learn_and_save) for _ in range(3))]:
            future.result()
    assert load(tmp_path / "bandit").agent.rounds == 4


def test_loading_one_seeded_state_again_and_again_warns_once(tmp_path):
    Bandit(ARMS, seed=0).save(tmp_path / "seeded"), Bandit(ARMS).save(tmp_path / "unseeded")
    with pytest.warns(DataWarning, match="same seeded Bandit") as caught:
        assert len({load(tmp_path / "seeded").choose().arm for _ in range(30)}) == 1
    assert len(caught) == 1
    assert len({load(tmp_path / "unseeded").choose().arm for _ in range(60)}) == 3
    for _ in range(30):  # A state that moves on is no repeat.
        (bandit := load(tmp_path / "seeded")).choose(), bandit.save(tmp_path / "seeded")


def with_a_newcomer(rewards, **arguments):
    rng = np.random.default_rng(0)
    bandit = Bandit(["a", "b"], **arguments)
    bandit.learn_many(None, rng.choice(["a", "b"], rewards), rng.random(rewards) < 0.05)
    bandit.add_arm("new")
    return bandit


@pytest.mark.parametrize("rewards", [3000, 20_000])
def test_a_new_arm_gets_half_where_a_worker_loads_the_file_for_each_request(rewards, tmp_path):
    with_a_newcomer(rewards).save(tmp_path / "bandit")
    choices = [load(tmp_path / "bandit").choose() for _ in range(100)]
    assert 20 < sum(choice.arm == "new" for choice in choices) < 80
    assert max(choice.probability for choice in choices) < 0.51


def test_a_new_arms_probability_is_what_a_batch_would_give_it():
    bandit = with_a_newcomer(50_000, seed=0)
    stated = bandit.probabilities()["new"].item()
    assert (bandit.choose_many(pd.DataFrame(index=range(2000)))["arm"] == "new").mean() == pytest.approx(
        stated, abs=0.04
    )


def test_saving_over_what_another_writer_has_learnt_is_refused(tmp_path):
    Bandit(["a", "b"]).save(path := tmp_path / "bandit")
    first, second = load(path), load(str(path))
    first.learn(None, "a", 1)
    first.save(path)
    first.save(path)
    with pytest.raises(FileExistsError, match="written by another bandit"):
        second.save(path)
    assert load(path).agent.rounds == 1
    Bandit(["a"]).save(path)
