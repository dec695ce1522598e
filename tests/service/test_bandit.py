import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_wine
from support.logs import mailing
from support.loops import AGENTS, BASELINES

from bandit_agents import Bandit, estimate_value, make, read_log
from bandit_envs.data.sources import load_dataset

ARMS, PAST = ["letter", "none", "text"], mailing(300)
PEOPLE, ANNA = PAST[["age", "city"]], {"age": 31, "city": "Oslo"}


def taught(**settings):
    bandit = Bandit(ARMS, PEOPLE, **{"seed": 0} | settings)
    bandit.learn_many(PAST, PAST["sent"], PAST["bought"])
    return bandit


def play(bandit, frame, labels, order, reward=float):
    rows, history = frame.to_dict("records"), []
    for at in order:
        arm, probability = bandit.choose(rows[at])
        bandit.learn(rows[at], arm, reward(arm == labels[at]))
        history.append((arm, probability, arm == labels[at]))
    return frame.iloc[order].assign(**dict(zip(("arm", "chance", "right"), zip(*history, strict=True), strict=True)))


@given(st.integers(0, 10**6), st.integers(2, 40), st.sampled_from([1e-9, 1, 1e9]), st.booleans())
def test_it_is_a_ridge_regression_on_centred_rewards_however_they_arrive(seed, rows, scale, at_once):
    rng, bandit = np.random.default_rng(seed), Bandit(ARMS, PEOPLE, "TS-MR+")
    people, arms, rewards = PEOPLE[:rows], rng.choice(ARMS, rows), scale * (50 + rng.poisson(0.5, rows))
    if at_once:
        bandit.learn_many(people, arms, rewards)
    for row in zip(people.to_dict("records"), arms, rewards, strict=True) if not at_once else ():
        bandit.learn(*row)
    vectors = bandit.encode(people)
    for arm in ARMS:
        own, centred = vectors[arms == arm], (rewards - rewards.mean())[arms == arm]
        theta = np.linalg.solve(own.T @ own + bandit.agent.settings.reg * np.eye(5), own.T @ centred)
        expected = pytest.approx(vectors @ theta + rewards.mean(), abs=1e-9 * scale)
        assert bandit.predict(people)[arm].to_numpy() == expected
        assert vectors @ bandit.weights().loc[arm].to_numpy() == expected


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["Auto", "TS-MR+"])
def test_on_segment_it_needs_no_tuning_in_any_units(real_data, agent):
    table = load_dataset(real_data / "segment.arff")
    frame = pd.DataFrame(table.features)

    def mistakes(seed, reward):
        order = np.random.default_rng(seed).permutation(len(frame))[:2300]
        return (~play(Bandit(range(7), frame, agent, seed), frame, table.labels, order, reward)["right"]).sum()

    plain = [mistakes(seed, float) for seed in range(5)]
    assert np.mean(plain) <= 350
    others = [mistakes(0, lambda right: 1000 * right), mistakes(0, lambda right: 50 + right)]
    assert max(others) <= 350 if agent == "Auto" else others == [plain[0]] * 2  # Auto takes 0 and 1 for clicks.


def test_given_r_and_s_it_is_the_plain_agent():
    bandit = Bandit(ARMS, PEOPLE, "TS-MR+", seed=1, noise_std=0.5, theta_bound=3)
    agent = make("TS-MR+", dim=15, blocks=3, noise_std=0.5, theta_bound=3, seed=1)
    for row, vector in zip(PAST[:60].to_dict("records"), bandit.encode(PEOPLE[:60]), strict=True):
        law, action = agent.probabilities(vector, [1, 0, 1]), agent.act(vector, [1, 0, 1])
        assert bandit.choose(row, allowed=["text", "letter"]) == (ARMS[action], pytest.approx(law[action]))
        bandit.learn(row, ARMS[action], row["bought"], allowed=["text", "letter"])
        agent.update(vector, action, row["bought"], [1, 0, 1])
    assert bandit.agent.regret_bound == pytest.approx(agent.regret_bound)
    assert taught().agent.regret_bound == np.inf


def test_it_plays_and_logs_and_the_log_values_another_policy():
    frame, labels = load_wine(return_X_y=True, as_frame=True)
    order = np.random.default_rng(0).integers(len(frame), size=1500)
    other = np.where(frame["proline"] > 750, 0, np.where(frame["flavanoids"] > 1.4, 1, 2))
    for settings in ({}, {"agent": "EpsilonGreedy", "epsilon": 0.3}):
        logged = play(Bandit([0, 1, 2], frame, seed=0, **settings), frame, labels.to_numpy(), order)
        log = read_log(logged, action="arm", reward="right", probability="chance")
        _, lower, upper = estimate_value(np.eye(3)[other[order]], log).to_numpy().T
        assert (lower < np.mean(other == labels)).all()
        assert (np.mean(other == labels) < upper).all()
        assert (upper - lower).min() < 0.2


@pytest.mark.parametrize("agent", [*AGENTS, *BASELINES])
def test_choices_come_as_often_as_their_probability_says(agent):
    bandit = Bandit(ARMS, PEOPLE, agent, seed=0)
    bandit.learn_many(PAST[:9], PAST["sent"][:9], PAST["bought"][:9])
    chosen = bandit.choose_many(pd.DataFrame([ANNA] * 2000, range(5, 2005)), allowed=["text", "none"])
    law = bandit.probabilities(ANNA, allowed=["text", "none"]).iloc[0]
    assert (list(chosen), chosen.index[0], law["letter"]) == (["arm", "probability"], 5, 0)
    assert chosen["probability"].to_numpy() == pytest.approx(law[chosen["arm"]].to_numpy())
    assert [(chosen["arm"] == arm).mean() for arm in ARMS] == pytest.approx(law.tolist(), abs=0.04)


def test_each_row_may_have_its_own_allowed_arms():
    assert taught().choose_many(PEOPLE[:2], allowed=[["none"], ("text",)]).to_numpy().tolist() == [
        ["none", 1],
        ["text", 1],
    ]


def test_every_form_of_a_context_is_read_alike():
    sample = pd.DataFrame(
        {"age": [20, 35, None, 70], "vip": [True, False] * 2, "shop_id": [3, 7, 12, 3], "city": [*"abca"]}
    )
    bandit = Bandit(ARMS, sample)
    bandit.learn_many(sample, [*ARMS, "text"], [1, 5, 2, 0])
    expected = bandit.encode(sample)
    assert list(bandit.weights())[:3] == ["age", "vip=True", "shop_id=3"]
    for frame in (
        sample.iloc[:, ::-1].assign(other=1),
        sample.astype({"vip": int, "shop_id": float}),
        sample.astype(str),
        sample.convert_dtypes(),
    ):
        assert bandit.encode(frame) == pytest.approx(expected)
        for at, row in enumerate(frame.to_dict("records")):
            one, other = copy.deepcopy(bandit), copy.deepcopy(bandit)
            one.learn(row if at % 2 else frame.iloc[at], "none", 3)
            other.learn(sample[at : at + 1], "none", 3)
            pd.testing.assert_frame_equal(one.weights(), other.weights())


def test_only_plain_identifiers_are_dropped_from_a_sample():
    count = np.arange(200)
    sample = pd.DataFrame({"index": count, "age": count, "user_id": count, "name": [f"n{at}" for at in count]})
    assert list(Bandit(ARMS, sample).weights()) == ["age", "(intercept)"]
    assert list(Bandit(ARMS, sample, features=["index"]).weights()) == ["index", "(intercept)"]
    assert len(Bandit(ARMS).choose_many([None] * 3)) == 3


def test_an_unseen_category_and_a_missing_value_count_as_average():
    bandit = taught()
    for context in ({"age": None, "city": "Rome"}, {"age": np.nan, "city": pd.NA}, {"age": pd.NA, "city": 7}):
        assert bandit.encode(context).tolist() == [[0, 0, 0, 0, 1]]
        assert bandit.choose(context).arm in ARMS


def test_a_new_arm_hardly_moves_the_arms_that_it_is_pooled_with():
    bandit = taught()
    before = bandit.predict(PEOPLE)
    bandit.add_arm("call")
    pd.testing.assert_frame_equal(bandit.predict(PEOPLE)[ARMS], before, atol=0.002)


def test_arms_come_and_go_without_disturbing_the_others():
    bandit = taught(agent="TS-MR+")
    before, beta = bandit.predict(PEOPLE), bandit.agent.beta
    bandit.add_arm("call")
    pd.testing.assert_frame_equal(bandit.predict(PEOPLE)[ARMS], before)
    assert (bandit.choose_many(PEOPLE)["arm"] == "call").mean() > 0.05
    bandit.remove_arm("call")
    assert bandit.agent.beta == pytest.approx(beta)
    for arm in ("letter", "none"):
        bandit.remove_arm(arm)
    bandit.learn(ANNA, "letter", 1), bandit.learn_many(PEOPLE[:1], ["none"], [1])
    pd.testing.assert_frame_equal(bandit.predict(PEOPLE), before[["text"]])
    assert bandit.choose(ANNA, allowed=ARMS) == ("text", 1)
    bandit.learn(ANNA, "text", 1), bandit.learn_many(PEOPLE[:2], ["none", "text"], [1, 1])
    bandit.add_arm("letter")
    assert (bandit.arms, bandit.agent.rounds, bandit.rank(ANNA, 2)[0] in ARMS) == (["text", "letter"], 302, True)


@pytest.mark.parametrize("agent", ["TS-MR+", "Greedy", "LinUCB"])
def test_a_new_arm_gets_tried_beside_one_that_is_far_above_the_average(agent):
    bandit = Bandit([*"abcde"], agent=agent, seed=0)
    bandit.learn_many(None, [*"abcde"] * 2000, [0, 0, 0, 0, 10] * 2000)
    bandit.add_arm("f")
    assert bandit.probabilities().loc[0, "f"] > 0.5
    for _ in range(200):
        bandit.learn(None, arm := bandit.choose().arm, 10 * (arm == "e"))
    assert bandit.probabilities().loc[0, "e"] > 0.9


def test_without_a_context_it_finds_the_best_arm_and_then_a_better_new_one():
    rng, bandit, rates = np.random.default_rng(0), Bandit(["a", "b"], seed=0), {"a": 0.1, "b": 0.3, "c": 0.6}
    for best in "bc":
        for _ in range(600):
            bandit.learn(None, arm := bandit.choose().arm, rng.random() < rates[arm])
        assert bandit.probabilities().loc[0, best] > 0.9
        if best == "b":
            bandit.add_arm("c")
    bandit.learn_many(None, ["a"], [0])
    assert bandit.agent.rounds == 1201


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.choose({"age": 31}), "no column 'city'"),
        (lambda b: b.choose({"age": "old", "city": "Oslo"}), "'old' .* column 'age'"),
        (lambda b: b.choose({"age": np.inf, "city": "Oslo"}), "column 'age' is not a finite"),
        (lambda b: b.choose([31, 0, 0]), "the sample's 2 columns, got 3"),
        (lambda b: b.choose(), "no column 'age', 'city'"),
        (lambda b: b.choose(PEOPLE), "use choose_many"),
        (lambda b: b.choose("Anna"), "a dict, a Series or a DataFrame"),
        (lambda b: b.choose(ANNA, allowed=[]), "names no arm"),
        (lambda b: b.choose(ANNA, allowed="text"), "allowed must be a list"),
        (lambda b: b.choose(ANNA, allowed=["fax"]), "unknown arm 'fax'"),
        (lambda b: b.choose(ANNA, allowed=["text", "text"]), "'text' is repeated"),
        (lambda b: b.choose_many([ANNA, {"age": 3}]), "in row 1, there is no column 'city'"),
        (lambda b: b.choose_many(PEOPLE[:2], allowed=[["text"], []]), "in row 1, allowed names no arm"),
        (lambda b: b.rank(ANNA, 0), "k must be an integer"),
        (lambda b: b.learn(ANNA, "fax", 1), "unknown arm 'fax'"),
        (lambda b: b.learn(ANNA, "text", None), "reward must be"),
        (lambda b: b.learn(ANNA, "text", 9, allowed=["none"]), "not among those allowed"),
        (lambda b: b.learn_many(PEOPLE[:3], ["text", "fax", "none"], [1, 2, 3]), "in row 1, unknown arm 'fax'"),
        (lambda b: b.learn_many(PEOPLE[:3], ARMS, [1, 2, np.nan]), "in row 2, reward must be finite"),
        (lambda b: b.learn_many(PEOPLE[:3], ARMS, [1, "x", 3]), "in row 1, reward must be numeric"),
        (lambda b: b.learn_many(PEOPLE[:3].assign(age=[1, 2, "x"]), ARMS, [1, 2, 3]), "row 2 of column 'age'"),
        (lambda b: b.learn_many(PEOPLE[:3], ARMS, [1, 2]), "3 contexts, 3 arms and 2 rewards"),
        (lambda b: b.add_arm("text"), "'text' is repeated"),
        (lambda b: b.add_arm(["fax"]), "text or a number"),
        (lambda b: b.remove_arm("fax"), "unknown arm 'fax'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    bandit, twin = taught(), taught()
    with pytest.raises(ValueError, match=message):
        call(bandit)
    pd.testing.assert_frame_equal(bandit.predict(PEOPLE), twin.predict(PEOPLE), check_exact=True)
    pd.testing.assert_frame_equal(bandit.choose_many(PEOPLE), twin.choose_many(PEOPLE))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arms": []}, "from 1 to 10,000 arms"),
        ({"arms": "ab"}, "arms must be a list"),
        ({"arms": ["a", "a"]}, "'a' is repeated"),
        ({"contexts": PEOPLE[:1]}, "some column varies"),
        ({"contexts": PEOPLE[["age", "age"]]}, "two columns 'age'"),
        ({"noise_std": 1}, "pass both"),
        ({"certificate": True}, "need a true noise_std"),
        ({"dim": 3}, "its own dim"),
        ({"agent": "UCB"}, "unknown agent"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Bandit(**{"arms": ARMS} | arguments)
