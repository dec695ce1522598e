"""Vowpal Wabbit's logs, against its own parser."""

import gzip
import json
import random
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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


def cb_labels(rng, chosen, outcome):
    """The played action among up to two others, which may have a cost, or a probability too."""
    others = rng.sample([action for action in range(1, 6) if action != chosen], rng.choice([0, 0, 1, 2]))
    labels = [f"{chosen}:{outcome}", *(f"{action}{rng.choice(['', ':3', ':3:0', ':3:0.25'])}" for action in others)]
    return " ".join(rng.sample(labels, len(labels)))


def json_object(pairs):
    """Its keys may repeat, and its values are JSON already."""
    return "{" + ",".join(f'"{key}":{value}' for key, value in pairs) + "}"


def json_features(rng, has_any=True):
    choices = [
        ("v", round(rng.uniform(0.1, 1), 3)),
        ("v", 2),
        ("k", json.dumps(rng.choice("xy"))),
        ("_no", 9),
        ("_text", json.dumps(" ".join(rng.choices(["red", "coat", "a:b", "\t", ""], k=3)))),
        ("j", json.dumps([{"k": rng.choice("xy")}, {"_text": "hat"}])),
        ("u", json.dumps({"on": rng.random() < 0.5, "list": [rng.random(), 2]})),
    ]
    return rng.sample(choices, rng.randint(0, 4) if has_any else 0)


def dsjson_event(rng, size, chosen, cost, chance, style):
    order = rng.sample(range(1, size + 1), size)
    actions = [json_object([("_tag", '"t"'), *json_features(rng, style["features"])]) for _ in order]
    context = json_object([("w", rng.randint(1, 9)), *json_features(rng), ("_multi", f"[{','.join(actions)}]")])
    label = [("cost", 7)] * rng.randint(0, 1) + [("cost", cost), ("probability", chance), ("action", chosen + 1)]
    pairs = [("_label_" + rng.choice([str.lower, str.title, str.upper])(key), value) for key, value in label]
    chances = [0 if action != chosen + 1 and rng.random() < 0.2 else 1 / size for action in order]
    pairs += [("_labelIndex", chosen), ("a", order), ("c", context), ("p", chances)]
    return [*pairs, ("pdrop", rng.choice([0, 0.5, 0.75]))] if style["drops"] else pairs


def events(kind, rng, count=40):
    """The lines of each."""
    style = {"labelled": rng.choice([0.4, 0.85, 1]), "features": rng.random() < 0.8, "drops": rng.random() < 0.5}
    for _ in range(count):
        size, is_labelled = rng.randint(2, 5), rng.random() < style["labelled"]
        chosen, cost, chance = rng.randrange(size), round(rng.uniform(-2, 2), 2), round(rng.uniform(0.05, 1), 2)
        tag = rng.choice(["", "tag", "'tag "])
        if kind == "--cb 5":
            yield [f"{cb_labels(rng, chosen + 1, f'{cost}:{chance}')} {tag}" * is_labelled + some_features(rng)]
        elif kind == "--cb 5 --eval":
            yield [f"{rng.randint(1, 5)} {chosen + 1}:{cost}:{chance} {tag}" * is_labelled + some_features(rng)]
        elif kind == "--cb_adf":
            label = f"{rng.randrange(9)}:{cost}:{chance} {rng.choice(['', '1:3:0.25 '])}{tag}"
            lines = [label * (is_labelled and place == chosen) for place in range(size)]
            lines = [line + (some_features(rng) if style["features"] else "|") for line in lines]
            yield [f"shared {some_features(rng)}"] * rng.randint(0, 1) + lines
        else:
            skip = "_skipLearn", json.dumps(not is_labelled)
            yield [json_object([skip, *dsjson_event(rng, size, chosen, cost, chance, style)])]


def joined(kind, written):
    return ("\n\n" if kind == "--cb_adf" else "\n").join(map("\n".join, written)) + "\n"


KINDS = ["--cb 5", "--cb_adf", "--cb_adf --dsjson"]


def parsed_by_vowpal_wabbit(kind, written):
    """For each labelled event, what its parser makes of it."""
    workspace = pytest.importorskip("vowpalwabbit").Workspace(f"{kind} --quiet --noconstant")
    for lines in written:
        parsed = workspace.parse(lines if kind == "--cb_adf" else lines[0])
        examples = parsed if isinstance(parsed, list) else [parsed]
        labels = [one.get_label() for one in examples]
        costs = [(label.cb_label if "eval" in kind else label).costs for label in labels]
        is_shared = any(cost.probability < 0 for cost in costs[0])
        # Its learners take the first cost that has a probability.
        played = [(place, one) for place, own in enumerate(costs[is_shared:]) for one in own if one.probability > 0]
        if played:
            place, cost = played[0]
            sums = [sum(value for _, value in one.iter_features()) for one in examples]
            yield {
                "outcome": (place if "adf" in kind else cost.action - 1, -cost.cost, cost.probability),
                "sums": sums if is_shared or "adf" not in kind else [0, *sums],
                "listed": {one.action - 1 for one in costs[0]},
                "weight": getattr(labels[0], "weight", 1),
                "proposal": getattr(labels[0], "action", 1) - 1,
            }


def outcome_of(read, content, **options):
    """The log, or the message that refuses it."""
    try:
        with warnings.catch_warnings(action="ignore", category=ba.DataWarning):
            return read(content, **options)
    except ValueError as error:
        return str(error)


@settings(max_examples=200)
@given(st.sampled_from([*KINDS, "--cb 5 --eval"]), st.integers(0, 10**6), st.sampled_from([3, 25]))
@pytest.mark.slow
def test_it_agrees_with_vowpal_wabbits_parser_or_refuses_by_name(read, kind, seed, count):
    written = list(events(kind, random.Random(seed), count))
    theirs, content = list(parsed_by_vowpal_wabbit(kind, written)), joined(kind, written)
    text_format, log = "any", outcome_of(read, content)
    if "vowpal_format" in str(log):
        text_format = {"--cb 5": "cb", "--cb 5 --eval": "eval", "--cb_adf": "cb_adf"}[kind]
        log = outcome_of(read, content, vowpal_format=text_format)
    if isinstance(log, str):
        assert count == 3, log
        assert re.search("no event with|No line has a label|single action", log)
        return

    outcomes = np.column_stack([log.actions, log.rewards, log.probabilities])
    np.testing.assert_allclose(outcomes, [event["outcome"] for event in theirs], atol=1e-6)
    weights = np.array([event["weight"] for event in theirs])
    np.testing.assert_allclose(log.sizes / log.sizes.sum(), weights / weights.sum())
    if "eval" in kind:
        assert log.origin.proposals.tolist() == [event["proposal"] for event in theirs]
    ours = (dsjson.read_dsjson(content) if "dsjson" in kind else text.read_text(content, text_format)).events
    for t, (event, expected) in enumerate(zip(ours, theirs, strict=True)):
        parts = [event.context, *(event.actions or [])]
        sums = [sum(1.0 if isinstance(value, str) else value for value in part.values()) for part in parts]
        has_weighted_level = re.search(r"\|b:2 [^|]*k=", content.split("\n", event.line - 1)[-1].split("\n\n")[0])
        assert has_weighted_level or sums == pytest.approx(expected["sums"], abs=1e-4)
        offered = set(np.flatnonzero(log.mask(t)))
        if "dsjson" in kind:
            record = json.loads(content.splitlines()[event.line - 1])
            assert offered == {action - 1 for action, chance in zip(record["a"], record["p"], strict=True) if chance}
        elif "adf" in kind:
            assert offered == set(range(len(expected["sums"]) - 1))
        else:
            assert offered == (expected["listed"] if len(expected["listed"]) > 1 else set(range(len(log.arms))))


def test_the_policy_in_an_eval_file_is_valued(read, capsys, tmp_path):
    rng = np.random.default_rng(0)
    x, logged = rng.integers(1, 3, size=(2, 4000))
    paid = rng.random(4000) < np.where(x == logged, 0.8, 0.2)
    content = "".join(f"{a} {b}:{-int(r)}:0.5 | x:{a}\n" for a, b, r in zip(x, logged, paid, strict=True))
    log = read(content)
    log.save(tmp_path / "saved")
    for table in (ba.compare(log), ba.compare(ba.load_log(tmp_path / "saved"))):
        assert table["value"].tolist() == pytest.approx([0.5, 0.5, 0.8], abs=0.025)
    out = linbandit(capsys, "audit", tmp_path / "log.dat", "--out", tmp_path / "out").out
    assert float(re.search(r"The file's policy: It would earn ([\d.]+)%", out)[1]) == pytest.approx(80, abs=2.5)


def test_a_file_that_could_be_either_says_how_to_choose(read):
    content = "1 2:-1:0.5 | x:1\n2 1:0:0.5 | x:2\n" * 20
    with pytest.raises(ValueError, match=r"vowpal_format='eval'.*vowpal_format='cb'"):
        read(content)
    assert read(content, vowpal_format="eval").origin.proposals[:2].tolist() == [0, 1]
    assert read(content, vowpal_format="cb").origin.proposals is None


def test_lines_with_no_label_are_skipped_and_counted(read):
    log = read("| x:1\n| x:3\n1:-1:0.5 | x:1\n2:0:0.5 | x:2\n" * 20)
    assert (log.arms, len(log), "Skipped 40 events with no label" in log.summary) == ([1, 2], 40, True)


def test_actions_with_no_features_are_arms_by_place_and_words_are_features(read):
    log = read("shared | u:1\n0:-1:0.5 |\n|\n\nshared | u:2\n|\n|\n0:0:0.25 |\n")
    assert (log.arms, log.settings.blocks, log.mask(0).tolist()) == ([0, 1, 2], 3, [True, True, False])
    actions = [{"_text": "red coat", "price": 3}, {"_text": "blue coat", "price": 5}]
    assert "Item features: red, price, blue" in read([EVENT | {"c": {"_multi": actions}}]).summary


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
@pytest.mark.slow
def test_each_goes_through_every_question(kind, read, capsys, tmp_path):
    log = read(gzip.compress(joined(kind, events(kind, random.Random(0), 400)).encode()))
    log.save(tmp_path / "saved")
    assert ba.audit(ba.load_log(tmp_path / "saved")) == ba.audit(log)
    weights = log.sizes * (log.actions == log.masks(0, len(log)).argmax(axis=1)) / log.probabilities
    with warnings.catch_warnings(action="ignore", category=ba.DataWarning):
        found = ba.estimate_value(np.eye(len(log.arms))[log.masks(0, len(log)).argmax(axis=1)], log)
        assert ba.replay("LinUCB", log).rounds > 0
    assert found["value"]["snips"] == pytest.approx(weights @ log.rewards / weights.sum())
    code, out, _ = linbandit(capsys, "audit", tmp_path / "log.dat", "--out", tmp_path / "out")
    assert (code, "only a place in the list" in out) == (0, log.item_width > 1)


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


def test_events_that_were_dropped_unevenly_are_all_kept_with_weights(read):
    log = read([EVENT | {"pdrop": 0.5}] * 10 + [EVENT | {"pdrop": 1}, {"RewardValue": 1}])
    assert (len(log), set(log.probabilities), "a fair sample of 0.5" in log.summary) == (10, {0.5}, True)
    assert len(read([EVENT] * 4999 + [EVENT | {"pdrop": 0.99}])) == 5000
    both = [EVENT, EVENT | {"_labelIndex": 0}]
    log = read(both * 500 + [one | {"pdrop": 0.9, "_label_cost": 0} for one in both] * 450)  # Of 10,000, a tenth paid.
    for table in (ba.compare(log), ba.estimate_value([1, 0], log)):
        assert table["value"].tolist() == pytest.approx([0.1] * len(table))
        assert ((table["lower"] > 0.06) & (table["lower"] < 0.095)).all()
    assert ba.replay("Random", log).value == pytest.approx(0.1, abs=0.04)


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
@pytest.mark.slow
def test_fuzzing_ends_in_a_log_or_a_clear_error(kind, read):
    rng, outcomes = random.Random(0), []
    junk = [*"|: \n'\"{}[],=-.0e_\\é\t", "\n\n", "shared", "nan", "null", "1e400", "true", "\\ud800", "9" * 30, ""]
    for _ in range(250):
        content = joined(kind, events(kind, rng, 4))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content = content[:at] + rng.choice(junk) + content[at + rng.choice([0, 1, 1, 8]) :]
        log = outcome_of(read, content)
        outcomes.append(log if isinstance(log, str) else "log")
        if outcomes[-1] == "log":
            assert np.isfinite([*log.observation(0).ravel(), *log.rewards, *np.log(log.probabilities)]).all()
    assert 20 < outcomes.count("log") < 240
    assert not [
        one
        for one in outcomes
        if one != "log" and not re.match(r"cannot use log.dat: (in )?(line \d|it|the JSON)", one)
    ]
