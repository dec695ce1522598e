"""Logs, policies and bandits meet by the names of their arms and columns."""

import copy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.commands import linbandit
from support.logs import mailing

from bandit_agents import Bandit, DataWarning, Log, estimate_value, load_log, make, read_log, replay

pl = pytest.importorskip("polars")
ROLES = {"action": "sent", "reward": "bought", "probability": "chance"}
ARMS, PAST, TEST = ["text", "letter", "none"], mailing(900, seed=1), mailing(1200)
LOG = read_log(TEST, **ROLES)
same = pd.testing.assert_frame_equal


def taught(arms=ARMS, columns=("city", "age"), **options):
    bandit = Bandit(arms, PAST[list(columns)], seed=0, **options)
    bandit.learn_many(PAST, PAST["sent"], PAST["bought"])
    return bandit


@pytest.mark.parametrize(
    "policy",
    [
        pd.Series({"text": 1, "letter": 0, "none": 0}),
        pd.DataFrame([{"text": 1, "letter": 0, "none": 0}]),
        pl.DataFrame({"text": [1.0], "none": [0.0]}),
        {"text": 1, "fax": 0},
        [{"text": 1}] * 1200,
        pd.Series([0, 0, 1]),
        "text",
        pd.Series(["text"] * 1200),
        lambda obs: {"text": 1},
    ],
    ids=lambda policy: type(policy).__name__,
)
def test_labels_decide(policy):
    same(estimate_value(policy, LOG), estimate_value([0, 0, 1], LOG))


def test_a_whole_number_is_an_index_and_is_refused_where_it_could_be_a_name():
    def numbered(*names):
        return read_log(TEST.assign(sent=TEST["sent"].map(dict(zip(LOG.arms, names, strict=True)))), **ROLES)

    first, second = (estimate_value(row, LOG) for row in np.eye(3)[:2])
    with pytest.raises(ValueError, match="1 could be the arm of that name, or the index of the arm 2"):
        estimate_value(lambda obs: 1, numbered(1, 2, 3))
    for by_name in (lambda obs: "1", lambda obs: {1: 1}, {1: 1}, [1] * 1200, pd.Series({1: 1, 2: 0, 3: 0})):
        same(estimate_value(by_name, numbered(1, 2, 3)), first)
    same(estimate_value(lambda obs: 1, numbered(0, 1, 2)), second)
    same(estimate_value(lambda obs: 20, numbered(10, 20, 30)), second)
    with pytest.raises(ValueError, match="give it as text"):
        estimate_value(lambda obs: 3, numbered(1, 2, 3))


@settings(max_examples=15)
@given(st.permutations(ARMS), st.permutations(["age", "city"]), st.permutations(list(TEST)), st.booleans())
def test_no_order_and_no_container_changes_a_value(arms, features, columns, is_polars):
    expected = estimate_value(taught().probabilities(TEST)[LOG.arms].to_numpy(), LOG)
    bandit, log = (
        taught(arms, features),
        read_log(pl.from_pandas(TEST[columns]) if is_polars else TEST[columns], **ROLES),
    )
    for policy in (bandit, bandit.agent, bandit.probabilities(TEST)):
        same(estimate_value(policy, log), expected)
    assert expected.loc["dr", "lower"] < 0.65 < expected.loc["dr", "upper"] < 0.8


def test_a_bandit_reads_a_logs_cells_by_its_own_rule(tmp_path):
    """The log's own encoding has other means, takes NA for missing, drops the constant, and is mapped."""
    frame = TEST.replace({"Oslo": "NA"}).assign(age=TEST["age"].mask(TEST.index % 7 == 0), plan="free")
    frame.assign(token=[f"secret{at}" for at in frame.index]).to_csv(tmp_path / "log.csv", index=False)
    read_log(tmp_path / "log.csv", **ROLES, feature_map="rbf").save(tmp_path / "log")
    assert b"secret" not in (tmp_path / "log").read_bytes()
    bandit = Bandit(ARMS, frame[["age", "city"]][:40].assign(plan=["free", "paid"] * 20), missing="")
    twin = copy.deepcopy(bandit)
    bandit.fit(load_log(tmp_path / "log"))
    twin.learn_many(frame, frame["sent"], frame["bought"])
    same(bandit.weights(), twin.weights())


def test_a_bandit_is_replayed_as_by_hand():
    (bandit, by_hand), kept = (Bandit(ARMS, PAST[["city", "age"]], seed=3) for _ in range(2)), []
    for row in TEST.to_dict("records"):
        if by_hand.choose(row).arm == row["sent"]:
            by_hand.learn(row, row["sent"], row["bought"]), kept.append(row["bought"])
    for player in (bandit, bandit.agent):
        found = replay(player, LOG, seed=3)
        assert (found.rewards.tolist(), bandit.agent.rounds) == (kept, 0)
        same(found.agent.predict(TEST), by_hand.predict(TEST))


def test_a_bandits_agent_is_not_taught_behind_its_back():
    bandit, certified = taught(agent="TS-MR+"), taught(noise_std=0.5, theta_bound=3)
    vector = bandit.encode(PAST[:1])
    for teach in (
        lambda: bandit.agent.fit(LOG),
        lambda: bandit.agent.update(vector, 0, 1),
        lambda: certified.agent.fit(LOG),
    ):
        with pytest.raises(ValueError, match=r"bandit\.fit\(log\)"):
            teach()
    certified.agent.update(vector, 0, 1)  # These are its own places and units.
    assert (bandit.agent.rounds, certified.agent.rounds) == (900, 901)


def test_what_cannot_be_matched_is_named():
    old = load_log(Path(__file__).parents[1] / "fixtures" / "log-1" / "table.npz")
    nameless = Log(dim=3, blocks=3, noise_std=1, theta_bound=1)
    nameless.add([1], 0, 1, 0.5)
    for bandit, log, message in [
        (taught(), read_log(TEST, **ROLES, features=["age"]), "no column 'city'. Read the log with that"),
        (Bandit(["x", "y"]), LOG, "cannot be matched|unknown arm"),
        (Bandit(ARMS), nameless, r"Log\(…, arms=bandit.arms\)"),
        (Bandit([*"ab"], PAST[["age"]]), old, "again with read_log"),
    ]:
        rounds = bandit.agent.rounds
        with pytest.raises(ValueError, match=message):
            bandit.fit(log)
        assert bandit.agent.rounds == rounds
    with pytest.raises(ValueError, match="cannot be matched"):
        estimate_value(Bandit(["x", "y"]), LOG)
    with pytest.warns(DataWarning, match="never offered 'call'"):
        same(estimate_value(taught([*ARMS, "call"], agent="Greedy"), LOG), estimate_value(taught(agent="Greedy"), LOG))
    with pytest.raises(ValueError, match="'city=Lima' has another place"):
        estimate_value(make("Greedy", LOG), read_log(TEST.iloc[:, ::-1], **ROLES))


@pytest.mark.parametrize("names", [ARMS, [3, 1, 2]])
def test_a_log_filled_by_hand_has_named_arms(names, tmp_path):
    rename = dict(zip(ARMS, names, strict=True))
    bandit, frame = Bandit(names, PAST[["age"]]), TEST.assign(sent=TEST["sent"].map(rename))
    log, vectors = Log(dim=6, blocks=3, noise_std=0.5, theta_bound=3, arms=names[::-1]), bandit.encode(frame)
    log.extend(vectors, frame["sent"], frame["bought"], frame["chance"])
    log.save(tmp_path / "log")
    twin, log = copy.deepcopy(bandit), load_log(tmp_path / "log")
    bandit.fit(log), twin.learn_many(frame, frame["sent"], frame["bought"])
    same(bandit.predict(frame), twin.predict(frame))
    other = Bandit(names, PAST[["age"]])
    other.learn_many(PAST, PAST["sent"].map(rename), PAST["bought"])
    same(estimate_value(other, log), estimate_value(other.probabilities(frame), log))
    log.add(vectors[0], names[1], 1, 0.5, mask={names[1]: True, names[0]: True, names[2]: False})
    log.extend(vectors[:1], names[:1], [0], masks=pd.DataFrame({names[0]: [True]}))
    assert (log.actions[-2:].tolist(), log.mask(-2).tolist(), log.mask(-1).tolist()) == ([1, 2], [0, 1, 1], [0, 0, 1])
    with pytest.raises(ValueError, match="a name for each of 3 actions"):
        Log(dim=6, blocks=3, noise_std=0.5, theta_bound=3, arms=names[:2])


def test_versions_stay_apart(tmp_path):
    (path := tmp_path / "log.csv").write_text("arm,reward\n1.1,0\n1.10,1\n1.2,0\n1.2,1\n")
    log, bandit = read_log(path, action="arm", reward="reward"), Bandit(["1.2", "1.10", "1.1"])
    bandit.fit(log)
    assert (log.arms, bandit.predict().iloc[0].idxmax()) == (["1.1", "1.10", "1.2"], "1.10")
    path.write_text("x,version\n" + "0.5,1.1\n0.7,1.10\n0.1,1.2\n0.6,1.1\n0.5,1.2\n0.2,1.10\n0.3,1.1\n")
    assert gym.make("LinearBandit-Classification-v0", data=path).unwrapped.classes == ("1.1", "1.10", "1.2")


def test_names_survive_a_csv_file(tmp_path):
    for arms in (["1", "2"], [True, False], ["a  b", 0.5], ["1.10", "1.2"]):
        pd.DataFrame({"arm": pd.Series(arms, dtype=object), "paid": [0, 1]}).to_csv(tmp_path / "log.csv", index=False)
        (bandit := Bandit(arms)).fit(read_log(tmp_path / "log.csv", action="arm", reward="paid"))
        assert bandit.predict().iloc[0].idxmax() == arms[1]


FLAGS = pd.DataFrame(np.random.default_rng(0).random((1200, 4)) < 0.5, columns=[*LOG.arms, "a, b"])
FLAGS |= TEST["sent"].to_numpy(str)[:, None] == FLAGS.columns.to_numpy(str)
LISTS = [list(FLAGS.columns[row]) for row in FLAGS.to_numpy()]


@pytest.mark.parametrize(
    ("columns", "allowed"),
    [
        ({"offer": LISTS}, "offer"),
        ({"offer": list(map(np.array, LISTS))}, "offer"),
        ({"offer": list(map("|".join, LISTS))}, "offer"),
        (FLAGS, list(FLAGS)),
        (FLAGS.astype(int).add_prefix("has "), {arm: f"has {arm}" for arm in FLAGS}),
    ],
)
def test_a_table_says_which_arms_were_on_offer(columns, allowed, tmp_path):
    (frame := TEST.assign(**columns)).to_csv(tmp_path / "log.csv", index=False)
    for data in (frame, tmp_path / "log.csv"):
        log = read_log(data, **ROLES, allowed=allowed)
        assert (log.arms, log.features) == (["a, b", *LOG.arms], ["age", "city"])
        assert log.masks(0, 1200).tolist() == FLAGS[log.arms].to_numpy().tolist()


def test_the_loop_closes_with_offers(capsys, tmp_path):
    rng, logger = np.random.default_rng(9), Bandit(ARMS, PAST[["age", "city"]], agent="Random", seed=0)
    frame = mailing(6000)[["age", "city"]].assign(offer=[ARMS[at % 2 :] for at in range(6000)])
    frame = frame.join(logger.choose_many(frame, frame["offer"]))
    rates = pd.DataFrame({"letter": frame["age"] / 100, "text": 1 - frame["age"] / 100, "none": 0.1})
    frame["paid"] = rng.binomial(1, [row[arm] for row, arm in zip(rates.to_dict("records"), frame["arm"], strict=True)])
    frame.to_csv(file := tmp_path / "log.csv", index=False)
    log, bandit = read_log(file, action="arm", reward="paid", probability="probability", allowed="offer"), taught()
    truth = (bandit.probabilities(frame, frame["offer"]) * rates).sum(axis=1).mean()
    found, played = estimate_value(bandit, log), replay(bandit, log)
    assert ((found["lower"] < truth) & (truth < found["upper"]) & (found["upper"] < truth + 0.1)).all()
    assert played.lower < truth < played.upper
    options = "--action=arm", "--reward=paid", "--probability=probability", "--allowed=offer", f"--out={tmp_path}/out"
    assert linbandit(capsys, "audit", file, *options).code == 0
    with pytest.raises(
        ValueError, match=r"'text' was played, but was not on offer: 'none' at row \d+ of column 'offer'"
    ):
        read_log(frame.assign(offer="none").query("arm != 'letter'"), action="arm", reward="paid", allowed="offer")
