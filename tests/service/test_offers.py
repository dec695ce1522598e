"""`allowed` in all its forms, and arms that are new."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandit_agents import Bandit, load

pl = pytest.importorskip("polars")
NAMES = [["a", "b", "c"], [0, 1], [0, 1, 2, 3], [1, 2, 3], ["0", "1"], [0.5, "x", 7]]
arm_lists = st.sampled_from(NAMES).flatmap(st.permutations)
ONE = {
    "list": lambda flags: [arm for arm in flags if flags[arm]],
    "set": lambda flags: {arm for arm in flags if flags[arm]},
    "iterator": lambda flags: filter(flags.get, flags),
    "column of names": lambda flags: pd.Series(list(flags), dtype=object)[list(flags.values())],
    "dict": dict,
    "dict of 0 and 1": lambda flags: {arm: int(flag) for arm, flag in flags.items()},
    "JSON": lambda flags: {str(arm): str(flag).lower() for arm, flag in flags.items()},
    "Series": pd.Series,
    "Series of 0 and 1": lambda flags: pd.Series(flags).astype(int),
    "nullable Series": lambda flags: pd.Series(flags, dtype="boolean"),
    "frame": lambda flags: pd.DataFrame([flags]),
    "Polars": lambda flags: pl.DataFrame({str(arm): [flag] for arm, flag in flags.items()}),
    "bare flags": lambda flags: list(flags.values()),
    "array of flags": lambda flags: np.array(list(flags.values())),
    "Gymnasium's mask": lambda flags: np.array(list(flags.values()), np.int8),
    "Polars flags": lambda flags: pl.Series(list(flags.values())),
}
EACH = {
    "frame": pd.DataFrame,
    "frame of floats": lambda rows: pd.DataFrame(rows).astype(float),
    "columns": lambda rows: pd.DataFrame(rows).to_dict("list"),
    "Polars": lambda rows: pl.DataFrame([{str(arm): flag for arm, flag in row.items()} for row in rows]),
    "dicts": list,
    "lists": lambda rows: list(map(ONE["list"], rows)),
    "column of lists": lambda rows: pd.Series(map(ONE["list"], rows)),
    "matrix": lambda rows: pd.DataFrame(rows).to_numpy(),
}
NAMELESS = ("bare flags", "array of flags", "Gymnasium's mask", "Polars flags", "matrix")


def offers_of(data, arms, count):
    order = data.draw(st.permutations(arms))
    flags = st.lists(st.booleans(), min_size=len(arms), max_size=len(arms)).filter(any)
    return [dict(zip(order, data.draw(flags), strict=True)) for _ in range(count)]


@given(arm_lists, st.data())
def test_no_form_of_an_offer_plays_an_arm_that_it_forbids(arms, data):
    bandit, (flags,) = Bandit(arms, agent="Random", seed=0), offers_of(data, arms, 1)
    wanted, refusals = set(ONE["list"](flags)), {}
    for form, convert in ONE.items():
        try:
            ranked = bandit.rank(None, 9, convert(flags))
        except ValueError as error:
            refusals[form] = str(error)
            continue
        assert set(ranked) == wanted, form
        assert set(bandit.choose_many([None] * 60, convert(flags))["arm"]) == wanted, form
        assert bandit.choose(allowed=convert(flags)).probability == pytest.approx(1 / len(wanted)), form
    assert all("flags with no names" in refusals.pop(form) for form in NAMELESS if form in ONE)
    assert all("names or flags" in why and set(map(str, arms)) == {"0", "1"} for why in refusals.values())


@given(arm_lists, st.data(), st.integers(1, 4))
def test_no_form_of_an_offer_for_each_row_does(arms, data, count):
    bandit, rows = Bandit(arms, agent="Random", seed=0), offers_of(data, arms, count)
    for form, convert in EACH.items():
        if form in NAMELESS:
            with pytest.raises(ValueError, match="flags with no names"):
                bandit.choose_many([None] * count, convert(rows))
            continue
        assert (bandit.probabilities([None] * count, convert(rows)) > 0).to_dict("records") == rows, form
        chosen = bandit.choose_many([None] * count, convert(rows))["arm"]
        assert all(row[arm] for row, arm in zip(rows, chosen, strict=True)), form


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        ([False, True], "flags with no names"),
        (pd.Series([0, 1]), "names or flags"),
        ({0: 5, 1: 0}, "5 where it should be true or false"),
        ({0: None, 1: True}, "None where it should be true or false"),
        ({0: False}, "names no arm"),
        (pd.DataFrame({0: [True, None], 1: True}), r"allowed\[0\] must be true or false, got '' at row 1"),
        (pd.DataFrame({0: [True, False], 1: True}, [1, 0]), "same row labels as the contexts, but in another order"),
        (pd.DataFrame({0: [True] * 3}), "one for each of 2 contexts"),
    ],
)
def test_an_ambiguous_offer_is_refused(allowed, message):
    with pytest.raises(ValueError, match=message):
        Bandit([0, 1]).choose_many([None] * 2, allowed)


def test_the_keys_of_a_dict_of_other_things_are_the_offer():
    assert set(Bandit([*"abc"]).rank(None, 3, {"a": 9.5, "c": {"size": 2}})) == {"a", "c"}


def test_rewards_in_another_order_than_the_contexts_are_not_learnt_in_silence():
    frame = pd.DataFrame({"x": [1.0, 2, 4], "arm": [*"aba"], "paid": [1, 0, 5]})
    bandit = Bandit([*"ab"], frame[["x"]])
    with pytest.raises(ValueError, match="rewards has the same row labels"):
        bandit.learn_many(frame, frame["arm"], frame["paid"].sort_values())
    assert bandit.agent.rounds == 0
    with pytest.raises(ValueError, match=r"rewards\.loc\[contexts\.index\]"):
        bandit.learn_many(frame[::-1], [*"aba"], frame["paid"])
    bandit.learn_many(frame[::-1], [*"aba"], frame["paid"].loc[frame[::-1].index])
    assert bandit.agent.rounds == 3


def seasoned(agent="TS-MR+"):
    rng, bandit = np.random.default_rng(0), Bandit([*"ab"], agent=agent, seed=0)
    bandit.learn_many(None, rng.choice([*"ab"], 20_000), rng.random(20_000) < 0.05)
    bandit.add_arm("new")
    return bandit


@pytest.mark.parametrize("agent", ["TS-MR+", "LinTS", "LinUCB", "Greedy"])
def test_a_new_arm_takes_a_share_of_a_batch(agent):
    bandit = seasoned(agent)
    law, chosen = bandit.probabilities([None] * 2000).iloc[0], bandit.choose_many([None] * 2000)
    assert 0.1 < (chosen["arm"] == "new").mean() < 0.6
    assert chosen["probability"].to_numpy() == pytest.approx(law[chosen["arm"]].to_numpy())
    assert [(chosen["arm"] == arm).mean() for arm in bandit.arms] == pytest.approx(law.tolist(), abs=0.04)
    assert bandit.choose(allowed=["new"]) == ("new", 1)


@pytest.mark.parametrize("decide", [lambda bandit: bandit.choose().arm, lambda bandit: bandit.rank(None, 3)[0]])
def test_so_it_does_of_single_decisions_whose_rewards_are_late(decide, tmp_path):
    bandit = seasoned()
    assert 0.1 < np.mean([decide(bandit) == "new" for _ in range(600)]) < 0.6
    bandit.save(tmp_path / "bandit")
    assert load(tmp_path / "bandit").probabilities().loc[0, "new"] == 0.5
    bandit.learn_many(None, ["new"] * 300, [0, 1] * 150)
    assert (bandit.choose_many([None] * 500)["arm"] == "new").all()
