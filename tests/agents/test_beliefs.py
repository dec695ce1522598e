"""Any policy plays on any belief: the plain ridge, Auto's panel, items, and a user's own."""

import copy
import pickle
import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.catalogue import Shop
from support.loops import actions_of, advance, small
from support.players import play_recorded

import bandit_agents as ba
from bandit_agents.agent.beliefs.items import ITEM_PRECISION, LEVEL_SD, REG
from bandit_agents.agent.parts.line import Line

ROOT = Path(__file__).parents[2]
Grid = runpy.run_path(str(ROOT / "examples" / "belief.py"), run_name="grid_example")["Grid"]
POLICIES = ["OFUL", "LinTS", "Greedy", "LinUCB", "EpsilonGreedy", "SquareCB", "IDS", "LinIMED", "RandUCB", "Auto"]


class Textbook(ba.Belief):
    """The plain ridge over again, as a user would write it."""

    def __init__(self, plain):
        super().__init__(plain)
        settings = plain.settings
        shape = plain.runs, settings.blocks or 1, settings.block_size
        self.grams = np.tile(settings.reg * np.eye(shape[2]), (*shape[:2], 1, 1))
        self.moments_ = np.zeros(shape)

    def moments(self, blocks, features):
        solved = np.linalg.solve(self.grams[:, blocks], features[..., None])[..., 0]
        return np.vecdot(solved, self.moments_[:, blocks]), np.sqrt(np.vecdot(solved, features))

    def learn(self, blocks, features, rewards):
        runs = np.arange(len(rewards))
        self.grams[runs, blocks] += features[:, :, None] * features[:, None]
        self.moments_[runs, blocks] += features * rewards[:, None]


class Extremes(ba.Model):
    def __init__(self, runs):
        self.low, self.high = np.zeros(runs), np.ones(runs)

    def learn(self, blocks, features, rewards):
        self.low, self.high = np.minimum(self.low, rewards), np.maximum(self.high, rewards)


@dataclass
class SpanUCB(ba.Policy):
    share: float = 0.2

    def new_model(self, estimate):
        return Extremes(estimate.runs)

    def propose(self, sets, draw):
        return sets.best(bonus=self.share * (sets.model.high - sets.model.low))


@pytest.mark.parametrize(
    ("problem", "name"),
    [("BlockContextual", name) for name in [*POLICIES[:-1], "TS-MR+"]]
    + [("RandomActions", name) for name in ("OFUL", "LinUCB", "LinIMED", "SquareCB", "RandUCB")],
)
def test_a_users_ridge_plays_as_the_plain_one(problem, name):
    """Without blocks, a draw from the plain ridge knows how actions go together, so those policies differ."""
    env = small(problem)
    ours, theirs = ba.make(name, env, seed=0), ba.make(name, env, seed=0, belief=Textbook)
    np.testing.assert_array_equal(actions_of(env, theirs, 60), actions_of(env, ours, 60))
    observations = [env.step(0)[0] for _ in range(20)]
    assert theirs.regret_bound == pytest.approx(ours.regret_bound)
    np.testing.assert_allclose(theirs.predict(observations[0]), ours.predict(observations[0]))
    np.testing.assert_allclose(theirs.probabilities(observations[0]), ours.probabilities(observations[0]), atol=1e-6)
    assert theirs.act_many(observations).tolist() == ours.act_many(observations).tolist()
    assert theirs.rank(observations[0], 3).tolist() == ours.rank(observations[0], 3).tolist()


@pytest.mark.parametrize("belief", [Grid, Line])
@pytest.mark.parametrize("name", ["LinUCB", "LinTS", "IDS", "Auto"])
def test_a_belief_batches_saves_and_obeys_a_mask(name, belief, tmp_path):
    envs, env = small("BlockContextual", num_envs=3), small("BlockContextual")
    batch = ba.make(name, envs, seed=0, belief=belief)
    together = actions_of(envs, batch, 40)
    alone = ba.make(name, env, seed=2, belief=belief)
    assert actions_of(env, alone, 40, seed=2).tolist() == together[:, 2].tolist()
    batch.save(tmp_path / "agent")
    twins = ba.load(tmp_path / "agent"), pickle.loads(pickle.dumps(batch)), batch
    later = [actions_of(envs, twin, 20, seed=9).tolist() for twin in twins]
    assert later[0] == later[1] == later[2]
    assert alone.probabilities(env.step(0)[0], [0, 0, 1, 0]).tolist() == pytest.approx([0, 0, 1, 0])


def test_the_guard_judges_a_wrong_belief_by_the_plain_estimate():
    class Stubborn(ba.Belief):
        def moments(self, blocks, features):
            return blocks == 0, 0

        def learn(self, blocks, features, rewards):
            pass

    env = small("BlockContextual")
    free, guarded = (ba.make("LinUCB", env, belief=Stubborn, mu=mu) for mu in (None, 2))
    assert set(actions_of(env, free, 300)) == {0}
    advance(env, guarded, 300)
    assert guarded.regret_bound < free.regret_bound / 3


def test_a_bandit_plays_a_users_belief_in_any_units(tmp_path):
    points = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (600, 2)), columns=["x", "y"])
    best = np.where(points["x"] * points["y"] > 0, "same", "other")  # No line can learn this.
    bandit = ba.Bandit(["gone", "same"], points, "LinUCB", belief=Grid)
    bandit.add_arm("other"), bandit.remove_arm("gone")
    for row, arm in zip(points.to_dict("records"), best, strict=True):
        chosen = bandit.choose(row).arm
        bandit.learn(row, chosen, 500 + 100 * (chosen == arm))
    bandit.save(tmp_path / "bandit")
    predicted = ba.load(tmp_path / "bandit").predict(points)
    assert np.mean(predicted.idxmax(axis=1) == best) > 0.9
    assert predicted.max(axis=1).median() == pytest.approx(600, abs=5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ba.Bandit([1, 2], belief=Textbook), r"Textbook must have the method change_units\(factor, offset\)"),
        (lambda: ba.Bandit([1, 2], belief=Textbook, noise_std=1, theta_bound=1).add_arm(3), r"method add_arm\("),
        (lambda: ba.Bandit([1, 2], {"x": [0, 1], "y": [1, 0]}, belief=Grid).weights(), "Grid has no weights"),
        (lambda: ba.make("LinUCB", small("Sphere"), belief=Grid), "cannot play the sphere"),
        (lambda: ba.make("TS-MR", small("BlockContextual"), belief=Grid), "only rule='direct'"),
        (lambda: ba.make("LogisticTS", small("BlockContextual"), belief=Grid), "takes no other belief"),
        (lambda: ba.make("LinUCB", small("BlockContextual"), belief="Grid"), "must be a subclass of Belief"),
    ],
)
def test_what_is_missing_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("moments", [(np.nan, 1), (0, -1), (np.zeros(3), 1), None])
def test_bad_moments_are_refused(moments, monkeypatch):
    monkeypatch.setattr(Textbook, "moments", lambda *arguments: moments)
    with pytest.raises(ValueError, match=r"Textbook\.moments must give"):
        advance(env := small("BlockContextual"), ba.make("LinUCB", env, belief=Textbook), 1)


def regret_of(bandit, shop, visits, scale=1):
    means, regret = shop.means_on_offer(visits), 0.0
    noise = np.random.default_rng(0).normal(0, 0.5, len(visits))
    for t, row in enumerate(visits.to_dict("records")):
        place = row["offer"].index(bandit.choose(row, row["offer"]).arm)
        bandit.learn(row, row["offer"][place], scale * (means[t, place] + noise[t]))
        regret += means[t].max() - means[t, place]
    return regret


@pytest.mark.parametrize("has_items", [True, False])
@pytest.mark.parametrize("agent", ["IDS", "RandUCB", "LinIMED", "Auto", SpanUCB(0.1), SpanUCB], ids=str)
def test_every_policy_plays_through_a_bandit(agent, has_items, tmp_path):
    shop = Shop(8)
    visits, items = shop.visits(300), shop.items if has_items else None
    bandit = ba.Bandit(shop.items.index, shop.users, agent, seed=0, arm_features=items)
    in_cents = copy.deepcopy(bandit)
    regret = regret_of(bandit, shop, visits)
    assert regret < 0.35 * regret_of(ba.Bandit(shop.items.index, shop.users, "Random", seed=0), shop, visits)
    assert regret_of(in_cents, shop, visits, scale=128) == pytest.approx(regret)
    bandit.add_arm("new", {"price": 50, "colour": "red"} if has_items else None)
    bandit.remove_arm("coat 01")
    bandit.save(tmp_path / "bandit")
    pd.testing.assert_frame_equal(ba.load(tmp_path / "bandit").choose_many(shop.users), bandit.choose_many(shop.users))


def test_a_model_that_is_kept_by_arm_names_the_method_to_write():
    @dataclass
    class ByArm(SpanUCB):
        def new_model(self, estimate):
            model = Extremes(estimate.runs)
            model.plays = np.zeros((estimate.runs, estimate.settings.blocks))
            return model

    bandit = ba.Bandit(["a", "b"], agent=ByArm())
    with pytest.raises(ValueError, match=r"write Extremes\.adopt"):
        bandit.add_arm("c")
    assert bandit.arms == list(bandit.probabilities()) == ["a", "b"]


def test_with_items_the_agent_is_the_one_that_plays():
    shop = Shop(60)
    bandit, visits = ba.Bandit(shop.items.index, shop.users, seed=0, arm_features=shop.items), shop.visits(200)
    bandit.learn_many(visits, visits["coat"], visits["stars"])
    agent, users = pickle.loads(pickle.dumps(bandit.agent)), shop.users[:30]
    contexts = bandit.encode(users)
    assert (agent.rounds, agent.theta_hat.shape, agent.settings.dim) == (200, (16,), 16)
    np.testing.assert_allclose(agent.predict(contexts[0])[0], bandit.predict(users).iloc[0])
    np.testing.assert_allclose(agent.probabilities(contexts[0]), bandit.probabilities(users).iloc[0])
    assert shop.items.index[agent.act_many(contexts)].tolist() == bandit.choose_many(users)["arm"].tolist()
    assert agent.act(contexts[0], np.arange(60) == 41) == 41
    agent.update(contexts[0], 5, 9.0), agent.fit(contexts[1:3], [1.0, 2.0], actions=[6, 7])
    bandit.learn_many(users[:3], shop.items.index[5:8], [9, 1, 2])
    np.testing.assert_allclose(agent.theta_hat, bandit.agent.theta_hat)
    with pytest.raises(ValueError, match="keeps none"):
        agent.width(np.ones(16))


@pytest.mark.parametrize("gamma", [0.8, 0.99])
def test_items_forget_as_a_weighted_ridge_with_a_column_an_item(gamma):
    shop = Shop(10)
    bandit, visits = ba.Bandit(shop.items.index, shop.users, arm_features=shop.items, forgetting=gamma), shop.visits(95)
    bandit.learn_many(visits[:60], visits["coat"][:60], visits["stars"][:60])
    for row in visits[60:].to_dict("records"):
        bandit.learn(row, row["coat"], row["stars"])

    belief, period = bandit.agent.player.belief, {0.8: 1, 0.99: 10}[gamma]
    weights = gamma ** (period * (94 // period - np.arange(95) // period))

    def rows(users, items):
        products = np.einsum("ti,tj->tij", bandit.encode(users) @ belief.context_axes, belief.items[items])
        return np.hstack([products.reshape(len(items), -1), np.eye(10)[items]])

    played, asked = (
        rows(visits, shop.items.index.get_indexer(visits["coat"])),
        rows(visits.iloc[[0] * 10], np.arange(10)),
    )
    prior = [REG] * (len(belief.theta) - 1) + [LEVEL_SD**-2] + [ITEM_PRECISION] * 10
    covariance = np.linalg.inv((played.T * weights) @ played + np.diag(prior))
    rewards = (visits["stars"] - visits["stars"][0]).to_numpy()
    theta = covariance @ (played.T * weights) @ rewards
    means, widths = bandit.agent.predict(bandit.encode(visits[:1]))
    np.testing.assert_allclose(means, visits["stars"][0] + asked @ theta, rtol=1e-6)
    np.testing.assert_allclose(widths**2, np.diag(asked @ covariance @ asked.T), rtol=1e-6)
    squares = weights @ (rewards - played @ theta) ** 2 + theta**2 @ prior
    assert belief.noise_std**2 == pytest.approx(squares / (weights.sum() - 1), rel=1e-6)


def test_items_that_forget_follow_a_change_of_taste():
    shop = Shop()
    visits = shop.visits(1500)
    rewards = np.where(np.arange(1500) < 1000, visits["stars"], -visits["stars"])
    errors = []
    for gamma in (1, 0.99):
        bandit = ba.Bandit(shop.items.index, shop.users, arm_features=shop.items, forgetting=gamma)
        bandit.learn_many(visits, visits["coat"], rewards)
        errors.append((bandit.predict(shop.users)["coat 00"] + shop.mean(shop.users, shop.items.iloc[0])).abs().mean())
    assert errors[1] < 0.1 * errors[0]


def test_a_file_opens_as_the_class_that_wrote_it(tmp_path):
    settings = {"dim": 2, "noise_std": 1, "theta_bound": 1}
    ba.make("LinUCB", **settings).save(tmp_path / "ours")
    classes = {}
    for name, module in [("LinUCB", "one"), ("LinUCB", "other"), ("POFUL", "one")]:
        body = {"__module__": module, "propose": lambda self, sets, draw: sets.best()}
        classes[name, module] = dataclass(type(name, (ba.Policy,), body))
        ba.Agent(classes[name, module](), guard=ba.Guard(), **settings).save(tmp_path / f"{name}-{module}")
    assert type(ba.load(tmp_path / "ours").player.policy) is type(ba.make("LinUCB", **settings).player.policy)
    for (name, module), cls in classes.items():
        loaded = ba.load(tmp_path / f"{name}-{module}")
        assert (type(loaded), type(loaded.player.policy)) == (ba.Agent, cls)
    assert type(ba.load(ROOT / "tests/fixtures/format-1/agent-Sphere.npz").player.policy).__module__ != "one"


def kept():
    """As they were when the files of agent format 2 and Bandit format 3 were written."""
    shop, env = Shop(12), small("BlockContextual")
    agents = {"belief": ba.make("LinTS", env, seed=0, belief=Grid)}
    for agent in agents.values():
        play_recorded("BlockContextual", agent, 20)
    visits = shop.visits(40)
    bandits = {
        "items": ba.Bandit(shop.items.index, shop.users, "RandUCB", 0, arm_features=shop.items, forgetting=0.99),
        "arms": ba.Bandit(shop.items.index, shop.users, "TS-MR+", seed=0),
    }
    for bandit in bandits.values():
        bandit.learn_many(visits, visits["coat"], visits["stars"])
    return agents, bandits


def test_agent_format_2_and_bandit_format_3_go_on():
    (agents, bandits), users = kept(), Shop(12).users
    for name, fresh in agents.items():
        stored = ba.load(ROOT / f"tests/fixtures/agent-2/{name}.npz")
        played = [actions_of(small("BlockContextual"), agent, 20, seed=1).tolist() for agent in (stored, fresh)]
        assert played[0] == played[1]
    for name, fresh in bandits.items():
        stored = ba.load(ROOT / f"tests/fixtures/bandit-3/{name}.npz")
        pd.testing.assert_frame_equal(stored.choose_many(users), fresh.choose_many(users))
