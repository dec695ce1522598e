"""Vowpal Wabbit's logs, against its own parser."""

import gzip
import json
import random
import re
import warnings

import numpy as np
import pytest
from support.commands import linbandit

import bandit_agents as ba
from bandit_tables.reading.vowpal import dsjson, text

ADF = "shared |u age:3 city=Oslo\n|i a\n0:-1:0.5 |i b\n\nshared |u age:5 city=Lima\n7:2:0.25 |i a\n|i b\n"
EVENT = {"_label_cost": -1, "_label_probability": 0.5, "_labelIndex": 1, "c": {"x": 1, "_multi": [{"a": 1}, {"b": 1}]}}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = content if isinstance(content, str | bytes) else "\n".join(map(json.dumps, content))
        (path := tmp_path / "log.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        return ba.read_log(path, **options)

    return read


def some_features(rng):
    words = [f"n{rng.randrange(4)}:{rng.uniform(-3, 3):.3g}" for _ in range(2)] + [f"k={rng.choice('xyz')}", "flag"]
    return f"|{rng.choice(['a', 'b:2', ' '])} {' '.join(rng.sample(words, rng.randint(1, 4)))} |c m:{rng.randint(1, 9)}"


def events(kind, rng, count=40):
    """The lines of each."""
    for _ in range(count):
        size, is_labelled = rng.randint(2, 5), rng.random() < 0.85
        chosen, cost, chance = rng.randrange(size), round(rng.uniform(-2, 2), 2), round(rng.uniform(0.05, 1), 2)
        label = f"{cost}:{chance} {rng.choice(['', 'tag', chr(39) + 'tag '])}"
        if kind == "--cb 5":
            yield [f"{chosen + 1}:{label}" * is_labelled + some_features(rng)]
        elif kind == "--cb_adf":
            labels = [f"{rng.randrange(9)}:{label}" * (is_labelled and place == chosen) for place in range(size)]
            yield [f"shared {some_features(rng)}"] * rng.randint(0, 1) + [one + some_features(rng) for one in labels]
        else:
            order = rng.sample(range(1, size + 1), size)
            actions = [{"_tag": "t", "i": {"v": rng.random(), "_no": 9}, "j": [{"k": rng.choice("xy")}]} for _ in order]
            context = {"u": {"on": rng.random() < 0.5, "list": [rng.random(), 2]}, "_multi": actions}
            record = {"_label_cost": cost, "_label_probability": chance, "_label_Action": chosen + 1}
            record |= {"_labelIndex": chosen, "a": order, "c": context, "p": [1 / size] * size}
            yield [json.dumps({"_skipLearn": not is_labelled} | record)]


def joined(kind, written):
    return ("\n\n" if kind == "--cb_adf" else "\n").join(map("\n".join, written)) + "\n"


KINDS = ["--cb 5", "--cb_adf", "--cb_adf --dsjson"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_vowpal_wabbits_parser(kind, seed, read):
    workspace = pytest.importorskip("vowpalwabbit").Workspace(f"{kind} --quiet --noconstant")
    written, theirs, sums = list(events(kind, random.Random(seed))), [], []
    for lines in written:
        parsed = workspace.parse(lines if kind == "--cb_adf" else lines[0])
        examples = parsed if isinstance(parsed, list) else [parsed]
        actions = [one for one in examples if not any(cost.probability < 0 for cost in one.get_label().costs)]
        for place, one in enumerate(actions):
            for cost in one.get_label().costs:
                theirs.append((cost.action - 1 if kind == "--cb 5" else place, -cost.cost, cost.probability))
                sums.append([sum(value for _, value in one.iter_features()) for one in examples])
    log = read(content := joined(kind, written))
    np.testing.assert_allclose(np.column_stack([log.actions, log.rewards, log.probabilities]), theirs, atol=1e-6)
    ours = (dsjson.read_dsjson if "dsjson" in kind else text.read_text)(content).events
    for t, (event, expected) in enumerate(zip(ours, sums, strict=True)):
        parts = [event.context] * bool(event.context) + (event.actions or [])
        found = [sum(1.0 if isinstance(value, str) else value for value in part.values()) for part in parts]
        has_weighted_level = re.search(r"\|b:2 [^|]*k=", content.split("\n", event.line - 1)[-1].split("\n\n")[0])
        assert has_weighted_level or found == pytest.approx(expected, abs=1e-4)
        assert kind == "--cb 5" or len(log.observation(t)) == len(event.actions)


@pytest.mark.parametrize(
    ("name", "rounds", "arms", "sums"),
    [("vw-coffee.dsjson", 23, 4, (12, 17.15)), ("vw-articles.vw", 50, 9, (29, 39.556))],
)
def test_vowpal_wabbits_own_files(name, rounds, arms, sums, real_data, capsys, tmp_path):
    log = ba.read_log(real_data / name)
    assert (len(log), len(log.arms)) == (rounds, arms)
    assert (log.rewards.sum(), log.probabilities.sum()) == pytest.approx(sums, abs=1e-3)
    code, out, _ = linbandit(capsys, "audit", real_data / name, "--out", tmp_path)
    assert (code, f"earned {sums[0]} in {rounds} rows" in out) == (0, True)


@pytest.mark.parametrize("kind", KINDS)
def test_each_goes_through_every_question(kind, read, capsys, tmp_path):
    log = read(gzip.compress(joined(kind, events(kind, random.Random(0), 400)).encode()))
    log.save(tmp_path / "saved")
    assert ba.audit(ba.load_log(tmp_path / "saved")) == ba.audit(log)
    weights = (log.actions == 0) / log.probabilities
    with warnings.catch_warnings(action="ignore", category=ba.DataWarning):
        found = ba.estimate_value(lambda obs: 0, log)
        assert ba.replay("LinUCB", log).rounds > 0
    assert found["value"]["snips"] == pytest.approx(weights @ log.rewards / weights.sum())
    code, out, _ = linbandit(capsys, "audit", tmp_path / "log.dat", "--out", tmp_path / "out")
    assert (code, "only a place in the list" in out) == (0, kind != "--cb 5")


def test_features_keep_their_names_and_kinds(read):
    log = read(ADF)
    assert (log.features, log.cells["city"].tolist(), log.cells["age"].tolist()) == (
        ["age", "city"],
        ["Oslo", "Lima"],
        [3, 5],
    )
    log = read("2:1:0.5 4 |x a:1\n\n1:0:0.25 | b\n")
    assert (log.arms, log.mask(0).tolist(), log.mask(1).all()) == ([1, 2, 3, 4], [False, True, False, True], True)
    assert read("0:1:0.5 'tea |i a\n'milk |i b\n").arms == ["tea", "milk"]


def test_a_probability_is_found_in_the_order_of_a(read):
    event = {name: value for name, value in EVENT.items() if name != "_label_probability"}
    assert read([event | {"a": [2, 1], "p": [0.9, 0.1]}]).probabilities.tolist() == [0.9]


def test_events_that_were_dropped_unevenly_are_evened_out(read):
    log = read([EVENT | {"pdrop": 0.5}] * 10 + [EVENT | {"pdrop": 1}, {"RewardValue": 1}])
    assert (len(log), set(log.probabilities), "a fair sample of 0.5" in log.summary) == (10, {0.5}, True)
    log = read([EVENT] * 1000 + [EVENT | {"pdrop": 0.9, "_label_cost": 0}] * 900)  # Of 10,000, a tenth paid.
    assert log.rewards.mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("slates shared 1 | a\nslates action 0 | b\nslates slot 0:1 |\n", "format for slates"),
        ("ccb shared | a\nccb action | b\nccb slot 0:1:0.5 |\n", "conditional contextual"),
        ("ca 1.5:2:0.1 | a\n", "continuous actions"),
        ([{"c": {"_multi": [{}], "_slots": [{}]}}], "slates or conditional"),
        ([{"_multi": [{"a": 1}]}], "plain --json"),
        ("1 | a b\n-1 | c\n", "no Vowpal Wabbit log"),
        ("arm,reward\na,1\nb,0\n", "name the columns .* with --action and --reward"),
        ([{"arm": "a", "reward": 1}], "name the columns"),
        (ADF.replace("\n\n", "\n"), "line 4 is a second shared line"),
        ("|i a\n0:1:0.5 |i b\n|i a\n0:1:0.5 |i b\n", "line 4 is a second label"),
        (ADF.replace("0.25", "1.25"), "line 6 has the probability 1.25"),
        (ADF.replace("7:2:0.25", "7:2"), "line 6 must have one label"),
        (ADF.replace("7:2:", "7:nan:"), "line 6 has 'nan' for the cost"),
        (ADF.replace("age:5", "age:1e99"), "line 5 has '1e99' for 'age'"),
        (ADF.replace("0.25 |", "0.25|"), "in line 6, Vowpal Wabbit takes '7:2:0.25' for a tag"),
        (ADF + "oops\n", "line 8 has no |"),
        ("0:1:0.5 | a\n1:1:0.5 | b\n", "line 1 has the action '0'"),
        ("shared | a\n| b\n| c\n", "no event with an action.*Skipped 1 events with no label"),
        ([EVENT, EVENT | {"_labelIndex": 2}], "line 2 must have a _labelIndex from 0 to 1"),
        ([EVENT, EVENT | {"c": {}}], "line 2 must have a list of actions"),
        (json.dumps(EVENT) + "\n" + json.dumps(EVENT)[:-9], "line 2 is not valid JSON"),
    ],
)
def test_what_cannot_be_read_is_named(content, cause, read):
    with pytest.raises(ValueError, match=cause.replace("|", r"\|")):
        read(content)


def test_a_log_that_names_its_own_columns_takes_no_others(read):
    with pytest.raises(ValueError, match="it is a Vowpal Wabbit log"):
        read(ADF, action="a", reward="b")
    with pytest.raises(ValueError, match="name both the action and the reward"):
        read(ADF, probability=0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_fuzzing_ends_in_a_log_or_a_clear_error(kind, read):
    rng, outcomes = random.Random(0), []
    junk = [*"|: \n'\"{}[],=-.0e_\\é\t", "\n\n", "shared", "nan", "null", "1e400", "true", "\\ud800", "9" * 30, ""]
    for _ in range(250):
        content = joined(kind, events(kind, rng, 4))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content = content[:at] + rng.choice(junk) + content[at + rng.choice([0, 1, 1, 8]) :]
        try:
            with warnings.catch_warnings(action="ignore", category=ba.DataWarning):
                log = read(content)
            assert np.isfinite([*log.observation(0).ravel(), *log.rewards, *np.log(log.probabilities)]).all()
            outcomes.append("log")
        except ValueError as error:
            outcomes.append(str(error))
    assert 20 < outcomes.count("log") < 240
    assert not [
        one
        for one in outcomes
        if one != "log" and not re.match(r"cannot use log.dat: (in )?(line \d|it|the JSON)", one)
    ]
