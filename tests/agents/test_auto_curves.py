"""`Auto`'s curves against independent versions, and its conduct where the truth is known."""

import copy
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import ExtraTreesRegressor
from support.catalogue import Shop
from support.loops import actions_of, advance, small

import bandit_agents as ba
from bandit_agents.agent.interface import Interface
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.parts.curves import rows
from bandit_agents.agent.parts.curves.forest import Forest
from bandit_agents.agent.parts.order import fair_order

FIXTURES = Path(__file__).parents[1] / "fixtures"


def chessboard(count, seed=0):
    points = pd.DataFrame(np.random.default_rng(seed).uniform(-1, 1, (count, 2)), columns=["x", "y"])
    return points, np.where(points["x"] * points["y"] > 0, "black", "white")


def taught(count=600, **options):
    points, colours = chessboard(count)
    arms = np.random.default_rng(1).choice(["black", "white", "grey"], count)
    bandit = ba.Bandit(["grey", "black", "white"], points, "Auto", seed=0, **options)
    bandit.learn_many(points, arms, arms == colours)
    return bandit


def accuracy(bandit):
    points, colours = chessboard(300, seed=2)
    return np.mean(bandit.predict(points).idxmax(axis=1) == colours)


def served(agent, days, size, rates, clicks_first=False, seed=0):
    """Regret in daily batches, where `rates(day)` gives each arm's chance of a click."""
    rng, regret = np.random.default_rng(seed), 0.0
    bandit = ba.Bandit(range(len(rates(0))), agent=agent, seed=seed)
    for day in range(days):
        arms = np.array(bandit.choose_many(pd.DataFrame(index=range(size))).arm, int)
        clicks = rng.random(size) < rates(day)[arms]
        order = np.argsort(~clicks, kind="stable") if clicks_first else np.arange(size)
        bandit.learn_many(None, arms[order], clicks[order])
        regret += (rates(day).max() - rates(day)[arms]).sum()
    return regret, bandit


def test_the_forest_predicts_as_well_as_scikit_learns():
    rng = np.random.default_rng(0)
    features, new = rng.normal(size=(2, 1500, 6))
    truth = lambda points: np.sin(2 * points[:, 0]) * (points[:, 1] > 0)  # noqa: E731
    rewards = truth(features) + rng.normal(0, 0.1, 1500)
    sample = rows.Recent(np.zeros(1500, np.int64), features, rewards, np.zeros(1500))
    forest = Forest(1, 6).refitted([sample], np.array([True]), range(10))
    forest.merit.weight[:] = 1
    scored = Scored.blank(new[None], np.ones((1, 1500), bool))
    for _ in range(10):  # A leaf leans on a base, which theirs do not. So it starts from 0, and becomes its own base.
        forest.blend(scored, has_blocks=False)
    theirs = ExtraTreesRegressor(32, min_samples_split=3, max_features=3, random_state=0).fit(features, rewards)
    theirs = theirs.predict(new)
    errors = [np.mean((means - truth(new)) ** 2) for means in (scored.means[0], theirs)]
    assert errors[0] == pytest.approx(errors[1], rel=0.25)
    assert errors[0] < 0.2 * truth(new).var()
    assert forest.trees.counts[0].sum(axis=1).tolist() == [1500] * 32


def test_it_learns_a_chessboard_and_says_what_it_relies_on():
    bandit = taught()
    assert accuracy(bandit) > 0.9
    tuning = bandit.agent.tuning
    assert tuning.line + tuning.kernel + tuning.forest == pytest.approx(1)
    assert tuning.forest > 0.5
    assert str(tuning._replace(line=0.25, kernel=0, forest=0.75)).startswith(
        "It relies on a line (25%) and a forest (75%)."
    )
    with pytest.warns(UserWarning, match="the line's, which is only"):
        bandit.weights()
    point = {"x": 0.5, "y": -0.4}
    assert bandit.agent.predict(bandit.encode([point])[0])[0] == pytest.approx(bandit.predict([point]).iloc[0].tolist())


def test_where_a_line_is_the_truth_it_says_so_and_keeps_its_bound():
    env = small("BlockContextual", 6)
    agent = ba.make("Auto", env, seed=0)
    actions_of(env, agent, 600)
    assert agent.tuning.line.mean() > 0.9
    assert (agent.tuning.restarts.sum(), agent.bound_void.any(), agent.player.guard.mu) == (0, False, 48)
    assert "a line alone" in str(agent.tuning)


@pytest.mark.parametrize("problem", ["Wheel", "FixedActions", "Sphere"])
def test_a_run_is_the_same_in_a_batch_and_after_saving(problem, tmp_path):
    arguments = {"Wheel": {"radius": 0.6}, "FixedActions": {"seasons": 3, "noise": "student"}, "Sphere": {"dim": 3}}[
        problem
    ]
    envs = gym.make_vec(f"LinearBandit-{problem}-v0", 3, **arguments)
    env = gym.make(f"LinearBandit-{problem}-v0", **arguments)
    together = actions_of(envs, ba.make("Auto", envs, seed=0), 450)[:, 1]
    agent = ba.make("Auto", env, seed=1)
    obs = advance(env, agent, 300, seed=1)
    agent.save(tmp_path / "agent.npz")
    np.testing.assert_allclose(
        actions_of(env, ba.load(tmp_path / "agent.npz"), 150, obs=obs), together[300:], atol=1e-4
    )


def test_arms_come_and_go_and_the_curves_stay(tmp_path):
    bandit = taught()
    before = bandit.predict(chessboard(20)[0])[["black", "white"]]
    bandit.remove_arm("grey")
    bandit.add_arm("red")
    np.testing.assert_allclose(bandit.predict(chessboard(20)[0])[["black", "white"]], before, atol=0.1)
    bandit.save(tmp_path / "bandit.npz")
    bandit = ba.load(tmp_path / "bandit.npz")
    points, _ = chessboard(300, seed=3)
    bandit.learn_many(points, ["red"] * 300, np.random.default_rng(0).random(300) < 0.05)
    assert accuracy(bandit) > 0.85


@pytest.mark.parametrize("version", [1, 2])
def test_its_saved_forms_open_and_a_damaged_one_is_refused(version):
    bandit = ba.load(FIXTURES / f"auto-v2-{version}" / "bandit.npz")
    assert accuracy(bandit) > 0.8
    for name, value in {
        "forest_links": 10**6,
        "forest_earlier": 10**6,
        "kernel_counts": 10**6,
        "rows_blocks": 9,
    }.items():
        header, arrays, functions = bandit.__getstate__()
        arrays[f"belief_inner_inner_{name}"].flat[0] = value
        with pytest.raises(ValueError, match="damaged"):
            ba.Bandit.restored(header, arrays, functions, "the file")


def test_its_memory_stops_growing(monkeypatch):
    monkeypatch.setattr(rows, "MOST_ROWS", 200)
    sizes = [sum(array.nbytes for array in taught(count).__getstate__()[1].values()) for count in (400, 2000)]
    assert sizes[1] < 1.1 * sizes[0]


def test_a_decision_does_not_wait_for_a_refit_and_a_save_does(monkeypatch):
    bandit, (points, _) = taught(100), chessboard(40)
    alone, refitted = copy.deepcopy(bandit), Forest.refitted
    is_refitting, may_end = threading.Event(), threading.Event()

    def teach(one):
        for point in points.to_dict("records"):
            one.learn(point, "black", point["x"] > 0)

    def stalled(*arguments):
        is_refitting.set()
        assert may_end.wait(60)
        return refitted(*arguments)

    teach(alone)
    monkeypatch.setattr(Forest, "refitted", stalled)
    learner, saver = threading.Thread(target=teach, args=(bandit,)), threading.Thread(target=bandit.__getstate__)
    learner.start()
    assert is_refitting.wait(60)
    saver.start()
    assert bandit.choose({"x": 0.9, "y": 0.9}, allowed=["white"]) == ("white", 1)
    saver.join(0.1)
    assert (learner.is_alive(), saver.is_alive()) == (True, True)
    may_end.set()
    learner.join()
    saver.join()
    np.testing.assert_array_equal(bandit.agent.theta_hat, alone.agent.theta_hat)
    pd.testing.assert_frame_equal(bandit.predict(points), alone.predict(points))


@pytest.mark.slow
def test_good_and_bad_days_cost_little():
    rates = lambda day: np.array([0.1, 0.11, 0.12, 0.15]) + 0.2 * (day // 10 % 2)  # noqa: E731
    outcomes = [served("Auto", 200, 100, rates, seed=seed) for seed in range(6)]
    assert np.mean([regret for regret, _ in outcomes]) < 150
    assert sum("good and bad days" in str(bandit.agent.tuning) for _, bandit in outcomes) >= 3


def test_a_batch_that_lists_its_clicks_first_is_no_change_of_world():
    regret, bandit = served("Auto", 15, 500, lambda day: np.array([0.05, 0.1, 0.075]), clicks_first=True)
    assert (regret < 90, bandit.agent.tuning.restarts) == (True, 0)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 4), st.booleans())
def test_only_a_sorted_batch_is_shuffled(seed, arms, days, is_binary):
    rng = np.random.default_rng(seed)
    blocks, day = rng.integers(arms, size=400 * days), np.repeat(range(days), 400)
    rewards = 1.0 * (rng.random(len(day)) < 0.2 + 0.1 * day) if is_binary else rng.normal(5 * day)
    assert fair_order(blocks, rewards, 0).tolist() == list(range(len(day)))
    for order in (np.lexsort([-rewards, day]), np.lexsort([rewards, blocks])):
        shuffled = fair_order(blocks[order], rewards[order], 0)
        assert sorted(shuffled) == list(range(len(day))) != shuffled.tolist()


def play_arms(agent, means, count, noise_std, rng):
    """The arms that a batch of runs plays, where actions are one-hot."""
    runs, arms = means.shape
    obs, played = np.tile(np.eye(arms), (runs, 1, 1)), []
    for _ in range(count):
        played.append(agent.act(obs))
        agent.update(obs, played[-1], rng.normal(means[range(runs), played[-1]], noise_std))
    return np.array(played).T


@pytest.mark.parametrize("noise_std", [0.1, 1])
def test_every_arm_is_tried_when_all_rewards_are_far_from_zero(noise_std):
    rng = np.random.default_rng(0)
    agent = ba.make("Auto", Interface(n_actions=5, runs=120), dim=5, seed=0)
    played = play_arms(agent, rng.normal(5, 0.3, (120, 5)), 150, noise_std, rng)
    assert all(len(set(run)) == 5 for run in played)


def test_it_sells_items():
    shop = Shop(40)
    visits, regrets = shop.visits(600), []
    bandit = ba.Bandit(shop.items.index, shop.users, seed=0, arm_features=shop.items)
    for visit, means in zip(visits.to_dict("records"), shop.means_on_offer(visits), strict=True):
        arm = bandit.choose(visit, visit["offer"]).arm
        mean = means[visit["offer"].index(arm)]
        bandit.learn(visit, arm, shop.rng.normal(mean, 0.5))
        regrets.append((means.max() - mean, means.max() - means.mean()))
    own, by_chance = np.sum(regrets, axis=0)
    assert own < 0.2 * by_chance


@pytest.mark.parametrize(("wrong", "right", "is_trusted"), [(0, 1, True), (0.05, 0.2, False)])
def test_the_curves_need_no_proof_on_labels_but_do_on_clicks(wrong, right, is_trusted):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(150, 3))
    bandit = ba.Bandit([0, 1], points, "Auto", seed=0)
    for point in points:
        arm = bandit.choose(point).arm
        bandit.learn(point, arm, rng.random() < (right if arm == (point[0] > 0) else wrong))
    assert (bandit.agent.player.belief.inner.inner.curves.kernel.merit.credit[0] > 0.5) == is_trusted
