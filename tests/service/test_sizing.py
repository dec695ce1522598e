"""A large `Bandit` plays `Auto` with fewer parts."""

import pickle

import numpy as np
import pandas as pd
import pytest

from bandit_agents import Bandit
from bandit_agents.service import sizing

PEOPLE = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["x", "y"]).assign(city="Oslo")
PEOPLE.loc[::2, "city"] = "Lima"


def parts(bandit):
    return bandit.agent.player.policy.parts


def taught(**settings):
    bandit, arms = Bandit(["a", "b"], PEOPLE, seed=0, **settings), np.resize(["a", "a", "b", "b"], 300)
    bandit.learn_many(PEOPLE, arms, 1000 + np.where(arms == "a", PEOPLE.x, -PEOPLE.x) + PEOPLE.y.to_numpy()[::-1] / 10)
    return bandit


@pytest.mark.parametrize(
    ("arms", "features", "expected"),
    [(10, 100, "all"), (10_000, 5, "all"), (3, 500, "lines"), (10_000, 15, "lines"), (2, 1500, "ridge")],
)
def test_a_large_model_stays_small_when_saved(arms, features, expected):
    bandit = Bandit(range(arms), np.random.default_rng(0).normal(size=(20, features)))
    assert parts(bandit) == expected
    assert sum(array.nbytes for array in bandit.__getstate__()[1].values()) < 200e6


@pytest.mark.parametrize("forgetting", [1, 0.995])
def test_the_leanest_is_a_ridge_regression_on_centred_rewards(forgetting):
    rng, bandit = np.random.default_rng(0), Bandit(["a", "b"], PEOPLE, parts="ridge", forgetting=forgetting)
    arms, rewards = rng.choice(["a", "b"], 30), rng.normal(1e4, 3, 30)
    bandit.learn_many(PEOPLE[:30], arms, rewards)
    rows, weights = bandit.encode(PEOPLE[:30]), forgetting ** np.arange(30)[::-1]
    centre, own = np.average(rewards, weights=weights), rows * (weights * (arms == "a"))[:, None]
    theta = np.linalg.solve(
        own.T @ rows + bandit.agent.settings.reg * np.eye(rows.shape[1]), own.T @ (rewards - centre)
    )
    np.testing.assert_allclose(rows @ bandit.weights().loc["a"], centre + rows @ theta, atol=1e-6)
    np.testing.assert_allclose(
        bandit.predict(PEOPLE[:30])["a"], centre + rows @ theta, atol=0.1 * (forgetting < 1) + 1e-6
    )
    assert bandit.agent.tuning.noise_std**2 == pytest.approx(np.average((rewards - centre) ** 2, weights=weights))


@pytest.mark.parametrize("forgetting", [1, 0.999])
def test_a_bandit_that_grows_drops_parts_and_keeps_what_it_has_learnt(monkeypatch, forgetting):
    size = taught().agent.settings.block_size
    monkeypatch.setattr(sizing, "LIMITS", {"all": (2 * size**2, 1e9), "lines": (3 * size**2, 1e9)})
    bandit, chosen = taught(forgetting=forgetting), taught(parts="lines")
    chosen.add_arm("c")
    assert (parts(bandit), parts(chosen)) == ("all", "lines")
    for expected, change in (
        ("lines", lambda own: own.add_arm("c")),
        ("ridge", lambda own: own.learn({"x": 0, "y": 0, "city": "Rome"}, "a", 1000)),
        ("ridge", lambda own: own.remove_arm("c")),
    ):
        change(bandit)
        bandit = pickle.loads(pickle.dumps(bandit))
        assert parts(bandit) == expected
        np.testing.assert_allclose(bandit.predict(PEOPLE)["a"], 1000 + PEOPLE.x, atol=0.3)
