"""IDS, LinIMED, RandUCB, PhasedElimination, LogisticTS and CW-OFUL, against slow implementations of their papers."""

import copy
import pickle
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from support import literature
from support.loops import small
from support.textbook import Textbook, farthest_norm

from bandit_agents import Agent, Bandit, Guard, Model, Policy, evaluate, load, make
from bandit_agents.agent.saved_form import AGENT_FORMAT
from bandit_agents.policies.baselines import ids
from bandit_agents.policies.baselines.design import g_optimal

NAMES = ["IDS", "LinIMED", "RandUCB", "PhasedElimination", "LogisticTS", "CW-OFUL"]
WITH_MODELS, ON_THE_SPHERE = NAMES[3:], ["RandUCB", "LogisticTS", "CW-OFUL"]
every_agent = pytest.mark.parametrize("name", NAMES)
both_kinds = pytest.mark.parametrize("kind", ["sets", "blocks"])


class World:
    """Clicks, which every agent can learn. Its actions are fixed for the one agent that needs that."""

    def __init__(self, name, kind, seed=0):
        self.rng, self.kind, self.is_fixed = np.random.default_rng(seed), kind, name == "PhasedElimination"
        self.settings = {"dim": 8, "blocks": 4} if kind == "blocks" else {"dim": 3}
        self.settings |= {"noise_std": 0.5, "theta_bound": 1.0, "horizon": 500} | (
            {"scale": 0.1} if self.is_fixed else {}
        )
        self.theta, self.obs = self.rng.normal(size=self.settings["dim"]), None

    def observe(self):
        if self.obs is None or not self.is_fixed:
            shape = 2 if self.kind == "blocks" else (6, 3)
            self.obs = np.kron(np.eye(4 if self.kind == "blocks" else 1), self.rng.normal(size=shape))
        return self.obs

    def play(self, agent, count):
        for _ in range(count):
            action = agent.act(obs := self.observe())
            reward = float(self.rng.random() < expit(obs[action] @ self.theta))
            yield obs, action, reward
            agent.update(obs, action, reward)


def started(name, kind, count=0, **own):
    world = World(name, kind)
    agent = make(name, seed=0, **world.settings | own)
    book = Textbook.like(agent)
    for obs, action, reward in world.play(agent, count):
        book.update(obs[action], reward)
    return world, agent, book


def frequencies(choices, count):
    return np.bincount(choices, minlength=count) / len(choices)


@pytest.mark.parametrize("draws", [3, 128])
@both_kinds
def test_ids_decides_as_the_textbook_on_the_same_draws(kind, draws):
    world, agent, book = started("IDS", kind, draws=draws)
    for t, (obs, action, reward) in enumerate(world.play(agent, 30)):
        if t % 10 == 9:
            root = agent.player.estimate.ridge.root[0, 0]
            if kind == "blocks":  # One normal an action, along that action's own direction.
                root = book.inverse @ obs.T / book.width(obs)
            else:
                assert root @ root.T == pytest.approx(book.inverse)
            pool = ids._pool(size := draws * root.shape[1])  # noqa: SLF001
            sets = (pool[pick * ids.STRIDE :][:size].reshape(-1, draws) for pick in range(ids.SETS))
            choices = [literature.ids(obs, book.theta + 0.5 * (root @ normals).T) for normals in sets]
            assert agent.probabilities(obs) == pytest.approx(frequencies(choices, len(obs)))
        book.update(obs[action], reward)


@both_kinds
def test_ids_has_the_law_that_fresh_draws_give(kind):
    world, agent, book = started("IDS", kind, 10)
    for obs in (world.observe() for _ in range(4)):
        draws = world.rng.multivariate_normal(book.theta, 0.25 * book.inverse, (500, 128))
        expected = frequencies([literature.ids(obs, samples) for samples in draws], len(obs))
        assert agent.probabilities(obs) == pytest.approx(expected, abs=0.12)


@both_kinds
def test_linimed(kind):
    world, agent, book = started("LinIMED", kind, ties="first")
    for obs, action, reward in world.play(agent, 200):
        assert action == literature.linimed(book, obs)
        book.update(obs[action], reward)


def test_linimed_can_play_the_zero_action():
    agent = make("LinIMED", dim=1, noise_std=1, theta_bound=1)
    agent.fit(np.ones((200, 1)), -np.ones(200))
    assert agent.act([[1.0], [0.0]]) == 1


@both_kinds
def test_randucb(kind):
    world, agent, book = started("RandUCB", kind, 8)
    bonuses = 2 * 0.5 * np.abs(world.rng.normal(size=(100_000, 1)))
    for obs in (world.observe() for _ in range(10)):
        choices = (obs @ book.theta + bonuses * book.width(obs)).argmax(axis=1)
        assert agent.probabilities(obs) == pytest.approx(frequencies(choices, len(obs)), abs=0.007)


@pytest.mark.parametrize("alpha", [None, 0.3, 1e9])
@both_kinds
def test_cw_oful(kind, alpha):
    world, agent, _ = started("CW-OFUL", kind, alpha=alpha, ties="first")
    book, oful = literature.WeightedTextbook.like(agent), make("OFUL", ties="first", **world.settings)
    book.alpha = alpha or (0.5 * np.sqrt(book.dim) + np.sqrt(book.reg)) / np.sqrt(500)
    for obs, action, reward in world.play(agent, 150):
        assert action == book.choose(obs, optimism=1)
        assert agent.predict(obs)[0] == pytest.approx(obs @ book.theta)
        assert alpha != 1e9 or action == oful.act(obs)
        book.update(obs[action], reward), oful.update(obs, action, reward)
    assert (agent.theta_hat, agent.regret_bound) == (pytest.approx(oful.theta_hat), pytest.approx(oful.regret_bound))


@pytest.mark.parametrize("prior_std", [1, 30])
@both_kinds
def test_logistic_ts(kind, prior_std):
    world, agent, _ = started("LogisticTS", kind, prior_std=prior_std)
    book = literature.Laplace(len(world.theta), prior_std)
    for obs, action, reward in world.play(agent, 25):
        book.update(obs[action], reward)
    draws = world.rng.multivariate_normal(book.mode, np.linalg.inv(book.precision), 100_000)
    for obs in (world.observe() for _ in range(5)):
        assert agent.predict(obs)[0] == pytest.approx(expit(obs @ book.mode), abs=1e-4)
        assert agent.probabilities(obs) == pytest.approx(
            frequencies((draws @ obs.T).argmax(axis=1), len(obs)), abs=0.01
        )


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 4), st.integers(1, 4))
@pytest.mark.slow
def test_a_design_is_as_good_as_kiefer_and_wolfowitz_allow(seed, count, rank, dim):
    rng = np.random.default_rng(seed)
    actions = rng.normal(size=(count, rank)) @ rng.normal(size=(rank, dim))
    (shares, worst), rank = g_optimal(actions), min(count, rank, dim)
    gram, best = (actions.T * own @ actions for own in (shares, literature.optimal_design(actions)))
    squares = np.einsum("ki,ij,kj->k", actions, np.linalg.pinv(gram, rcond=1e-12), actions)
    assert (shares.sum(), squares.max()) == (pytest.approx(1), pytest.approx(worst, rel=1e-4))
    assert rank - 1e-6 <= worst <= 1.01 * rank
    assert np.linalg.eigvalsh(gram)[-rank:].prod() >= 0.95 * np.linalg.eigvalsh(best)[-rank:].prod()


@both_kinds
def test_phased_elimination(kind):
    world, agent, _ = started("PhasedElimination", kind, scale=0.3)
    actions = world.observe() / 5
    left, gaps = set(range(len(actions))), (actions @ world.theta).max() - actions @ world.theta
    for phase in range(1, 6):
        rank, played, rewards = np.linalg.matrix_rank(actions[list(left)]), [], []
        needed = 2 * 0.15**2 * np.log(len(actions) * phase * (phase + 1) / 0.001) * 4**phase
        while agent.player.model.phase[0] <= phase:
            (
                played.append(agent.act(actions)),
                rewards.append(actions[played[-1]] @ world.theta + world.rng.normal(0, 0.15)),
            )
            agent.update(actions, played[-1], rewards[-1])
        inverse = np.linalg.pinv(actions[played].T @ actions[played])
        assert set(played) <= left
        assert rank * needed <= len(played) <= 1.01 * rank * needed + len(left)
        assert max(actions[k] @ inverse @ actions[k] for k in left) <= 1 / needed
        left = literature.survivors(actions, left, played, rewards, phase)
        assert set(np.flatnonzero(agent.player.model.is_left[0])) == left
    assert gaps.argmin() in left
    assert gaps[list(left)].max() < 4 / 2**5 < gaps.max()


@pytest.mark.parametrize("mu", [None, 1.7])
@pytest.mark.parametrize("is_masked", [False, True])
@every_agent
@both_kinds
def test_frequencies_match_the_probabilities(name, kind, mu, is_masked):
    world, agent, _ = started(name, kind, 12, mu=mu)
    obs, draws = world.observe(), 4000
    mask = np.arange(len(obs)) != agent.probabilities(obs).argmax() if is_masked else np.ones(len(obs), bool)
    twin, law = copy.deepcopy(agent), agent.probabilities(obs, mask)
    assert (law.sum(), law[~mask].sum()) == (pytest.approx(1), 0)
    many = agent.act_many(np.broadcast_to(obs, (draws, *obs.shape)), np.tile(mask, (draws, 1)))
    np.testing.assert_array_equal([twin.act(obs, mask) for _ in range(200)], many[:200])
    assert (np.abs(frequencies(many, len(obs)) - law) <= 4 * np.sqrt(law * (1 - law).clip(0) / draws) + 3e-4).all()
    assert sorted(agent.rank(obs, int(mask.sum()), mask)) == np.flatnonzero(mask).tolist()


@pytest.mark.parametrize("name", [name for name in NAMES if name != "CW-OFUL"])
def test_a_guard_keeps_its_rule_on_the_plain_estimate(name):
    (world, agent, book), switches = started(name, "sets", mu=1), 0
    for obs, action, reward in world.play(agent, 80):
        if agent.decision.used_oful:
            switches += 1
            assert action == book.choose(obs, optimism=1)
        else:
            assert book.worst_case_regret(obs, obs[action]) <= book.beta * book.width(obs[action]) + 1e-9
        book.update(obs[action], reward)
    assert switches


def clicks_of(env, agent, count, seed=None, start=None):
    (obs, info), actions = start or env.reset(seed=seed), []
    for _ in range(count):
        actions.append(agent.act(obs, mask := info.get("action_mask")))
        next_obs, reward, _, _, info = env.step(actions[-1])
        agent.update(obs, actions[-1], np.greater(reward, 0) * 1.0, mask)
        obs = next_obs
    return np.array(actions), (obs, info)


CASES = [
    *((name, problem) for name in NAMES for problem in ("RandomActions", "BlockContextual") if name != NAMES[3]),
    *((name, "PriorMismatch") for name in NAMES),
    *((name, "Sphere") for name in ON_THE_SPHERE),
]


@pytest.mark.parametrize(("name", "problem"), CASES)
def test_a_batch_equals_single_runs_and_saving_changes_nothing(name, problem, tmp_path):
    options = {} if problem == "Sphere" else {"availability": 0.7}
    own = {"scale": 0.2} if name == "PhasedElimination" else {"forgetting": 0.995}
    env, vector = small(problem, **options), small(problem, 3, **options)
    single = clicks_of(env, make(name, env, seed=2, mu=4, **own), 80, seed=2)[0]
    before, start = clicks_of(vector, batch := make(name, vector, seed=0, mu=4, **own), 37, seed=0)
    batch.save(tmp_path / "agent")
    for agent in (load(tmp_path / "agent"), pickle.loads(pickle.dumps(batch)), batch):
        after = clicks_of(copy.deepcopy(vector), agent, 43, start=start)[0]
        np.testing.assert_array_equal(np.concatenate([before, after])[:, 2], single)


def test_on_the_sphere_cw_oful_has_the_highest_bound_and_the_others_learn():
    env = small("Sphere", theta_norm=2)
    agent = make("CW-OFUL", env, alpha=0.3)
    book, (obs, _) = literature.WeightedTextbook.like(agent), env.reset(seed=0)
    book.alpha = 0.3
    for _ in range(25):
        x = (action := agent.act(obs)) / np.linalg.norm(action.astype(float))
        highest = farthest_norm(book.gram, book.theta, book.beta)
        assert x @ book.theta + book.beta * book.width(x) == pytest.approx(highest, rel=1e-6)
        agent.update(obs, action, reward := env.step(action)[1]), book.update(x, reward)
    for name in ("RandUCB", "LogisticTS"):
        actions = clicks_of(env, make(name, env, seed=0), 500, seed=0)[0]
        assert np.mean(actions[-100:] @ env.unwrapped.theta) > 1.6


@pytest.mark.parametrize("name", WITH_MODELS)
@both_kinds
def test_fit_teaches_a_model_what_late_updates_do(name, kind):
    world, logger, _ = started(name, kind)
    rows = list(world.play(logger, 60))[::-1]
    fitted, updated = (make(name, seed=0, **world.settings) for _ in range(2))
    fitted.fit([obs[action] for obs, action, _ in rows], [reward for _, _, reward in rows])
    updated.probabilities(rows[0][0])
    for row in rows:
        updated.update(*row)
    assert fitted.probabilities(obs := world.observe()) == pytest.approx(updated.probabilities(obs))
    states = [
        (agent.player.model or agent.player.belief).state() for agent in (fitted, updated, make(name, **world.settings))
    ]
    np.testing.assert_equal(states[0], states[1])
    assert str(states[0]) != str(states[2])


@every_agent
def test_each_serves_as_a_bandit(name, tmp_path):
    rng, rates = np.random.default_rng(0), {"a": 0.1, "b": 0.7, "c": 0.2}
    bandit, unit = Bandit(list(rates), agent=name, seed=0), 1 if name == "LogisticTS" else 1000
    chosen = []
    for t in range(2000):
        if t == 50 and name != "PhasedElimination":
            bandit.remove_arm("c"), bandit.add_arm("c")
        if t == 60:
            bandit.save(tmp_path / "bandit")
            bandit = load(tmp_path / "bandit")
        bandit.learn(None, arm := bandit.choose().arm, unit * (rng.random() < rates[arm]))
        chosen.append(arm)
    assert chosen[1000:].count("b") > 750
    assert bandit.predict().loc[0, "b"] == pytest.approx(0.7 * unit, rel=0.1)


def test_what_a_method_cannot_play_is_refused_with_the_reason_and_changes_nothing():
    for name in sorted(set(NAMES) - set(ON_THE_SPHERE)):
        with pytest.raises(ValueError, match=f"{name} needs a finite action set"):
            make(name, small("Sphere"))
    with pytest.raises(ValueError, match="needs the same actions in every round"):
        evaluate("example1", ["PhasedElimination"], runs=2)
    with pytest.raises(ValueError, match="takes no forgetting"):
        make("PhasedElimination", small("PriorMismatch"), forgetting=0.9)
    bandit = Bandit([*"ab"], agent="PhasedElimination")
    with pytest.raises(ValueError, match="its arms cannot change"):
        bandit.add_arm("c")
    assert bandit.choose().arm in bandit.arms == [*"ab"]
    world, agent, _ = started("LogisticTS", "sets", 5)
    before, obs = pickle.dumps(agent), world.observe()
    for teach in (lambda: agent.update(obs, 0, 1.5), lambda: agent.fit(obs[:2], [1, -0.1])):
        with pytest.raises(ValueError, match="needs rewards from 0 to 1"):
            teach()
    assert pickle.dumps(agent) == before


@every_agent
def test_no_noise_and_no_actions_worth_the_name_give_no_error(name):
    agent = make(name, dim=2, noise_std=0, theta_bound=1, seed=0)
    for obs in [np.zeros((3, 2))] * 5 if name == "PhasedElimination" else [np.zeros((3, 2)), np.ones((3, 2))] * 3:
        assert agent.probabilities(obs, [0, 1, 1])[1:].sum() == pytest.approx(1)
        agent.update(obs, agent.act(obs), 1.0)


@pytest.mark.parametrize("name", WITH_MODELS)
def test_models_of_version_1_open(name, tmp_path):
    """The file's agent played these 30 rounds."""
    world, fresh, _ = started(name, "sets", 30)
    stored = load(path := Path(__file__).parents[1] / "fixtures" / "model-1" / f"{name}.npz")
    assert [row[1:] for row in copy.deepcopy(world).play(stored, 50)] == [row[1:] for row in world.play(fresh, 50)]
    header, arrays = AGENT_FORMAT.read(path)
    AGENT_FORMAT.write(tmp_path / "newer", header | {"model_version": 99}, arrays)
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        load(tmp_path / "newer")
    AGENT_FORMAT.write(tmp_path / "cut", header, {key: array for key, array in arrays.items() if "model" not in key})
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path / "cut")


class History(Model):
    def __init__(self, runs):
        self.rewards, self.count = np.empty((runs, 0)), 0

    def learn(self, blocks, features, rewards):
        self.rewards, self.count = np.column_stack([self.rewards, rewards]), self.count + 1


@dataclass
class Moody(Policy):
    def new_model(self, estimate):
        return History(estimate.runs)

    def propose(self, sets, draw):
        return sets.best(bonus=sets.model.count % 3 * np.abs(sets.model.rewards[:, -3:]).sum(axis=1))


def test_a_users_model_is_batched_guarded_and_saved_whole(tmp_path):
    vector = gym.make_vec("LinearBandit-RandomActions-v0", 2, dim=3, n_actions=4)
    agent = Agent(Moody(), vector, guard=Guard(mu=3))
    agent.fit(np.eye(3), [1, 2, 3])
    start = clicks_of(vector, agent, 10, seed=0)[1]
    agent.save(tmp_path / "agent")
    twin = load(tmp_path / "agent")
    assert (twin.player.model.count, twin.player.model.rewards[1, :3].tolist()) == (13, [1, 2, 3])
    np.testing.assert_array_equal(*(clicks_of(copy.deepcopy(vector), one, 30, start=start)[0] for one in (agent, twin)))
    agent.player.model.notes = ["would be lost"]
    with pytest.raises(ValueError, match=r"History\.notes cannot be saved"):
        agent.save(tmp_path / "agent")


@dataclass
class Stubborn(Policy):
    action: int

    def propose(self, sets, draw):
        return np.full(sets.runs, self.action, np.int8)


def test_what_a_users_policy_proposes_is_checked():
    plain = {"dim": 2, "noise_std": 1, "theta_bound": 1}
    assert Agent(Stubborn(1), **plain).act(np.eye(2)) == 1
    with pytest.raises(ValueError, match=r"what Stubborn proposes must be integers of shape \(1,\) from 0 to 1"):
        Agent(Stubborn(2), **plain).act(np.eye(2))
