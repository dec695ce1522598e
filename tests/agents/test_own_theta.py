"""A user's policy sees the round in one shape on every problem, and may keep a θ of its own."""

import inspect
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.loops import rounds, small

import bandit_agents as ba


class Noisy(ba.Model):
    def __init__(self, runs, dim):
        self.gram = np.tile(np.eye(dim), (runs, 1, 1))
        self.moment = np.zeros((runs, dim))

    def update(self, features, rewards):
        self.gram += features[:, :, None] * features[:, None, :]
        self.moment += rewards[:, None] * features


@dataclass
class Perturbed(ba.Policy):
    scale: float = 0.3

    def new_model(self, estimate):
        return Noisy(estimate.runs, estimate.dim)

    def propose(self, sets, draw):
        noise = np.linalg.cholesky(sets.model.gram) @ draw((sets.dim, 1))
        theta = np.linalg.solve(sets.model.gram, sets.model.moment[..., None] + self.scale * noise)
        return sets.best_for(theta[..., 0])


PROBLEMS = {
    "sphere": ("sphere", {"dim": 4}),
    "fresh actions": ("random-actions", {"dim": 5, "n_actions": 7}),
    "masks": ("random-actions", {"dim": 5, "n_actions": 7, "availability": 0.5}),
    "blocks": ("block-contextual", {"n_actions": 3, "context_dim": 3, "theta_norm": 5}),
    "table": ("wine", {}),
}


def test_it_is_short():
    assert len((inspect.getsource(Noisy) + inspect.getsource(Perturbed)).splitlines()) < 25


@pytest.mark.parametrize("name", PROBLEMS)
def test_one_policy_with_its_own_theta_plays_every_kind_of_problem(name):
    problem, arguments = PROBLEMS[name]
    settings = {"runs": 4, "horizon": 150, "env_kwargs": arguments, "progress": False}
    batch = ba.evaluate(problem, {"own": Perturbed(), "Random": {}}, **settings).regret
    assert batch["own"][:, -1].mean() < 0.5 * batch["Random"][:, -1].mean()
    alone = ba.evaluate(problem, {"own": lambda env, seed: ba.make(Perturbed(), env, seed=seed)}, **settings).regret
    np.testing.assert_allclose(alone["own"], batch["own"], atol=1e-6)


@pytest.mark.parametrize("problem", ["Sphere", "RandomActions", "BlockContextual"])
def test_with_no_draw_it_is_greedy_on_the_same_ridge(problem):
    env = small(problem)
    own, greedy = ba.make(Perturbed(0.0), env, ties="first"), ba.make("Greedy", env, reg=1, ties="first")
    for obs, action, reward, _ in rounds(env, own, 40):
        np.testing.assert_allclose(action, greedy.act(obs), atol=1e-5)
        greedy.update(obs, action, reward)


@pytest.mark.parametrize("observation", ["matrix", "context"])
def test_the_round_has_one_shape_with_blocks_too(observation):
    seen = []

    @dataclass
    class Looking(ba.Policy):
        def propose(self, sets, draw):
            seen.extend([sets.features, sets.means, sets.widths, sets.allowed, draw((2, 3)), draw(5), draw()])
            sets.means[:] = sets.features[:] = 9  # These are its own, so the certificate is not misled.
            return sets.best()

    env, matrices = (small("BlockContextual", 2, observation=form) for form in (observation, "matrix"))
    agent, twin = ba.make(Looking(), env, seed=0), ba.make("Greedy", env, seed=0)
    obs = env.reset(seed=0)[0]
    assert np.array_equal(agent.act(obs), twin.act(obs))
    assert [one.shape for one in seen] == [(2, 4, 12), (2, 4), (2, 4), (2, 4), (2, 2, 3), (2, 5), (2, 1)]
    assert np.array_equal(agent.decision.worst_case_regret, twin.decision.worst_case_regret)
    sets = agent.player.look(agent.player.reader.read(obs))[0]
    assert np.array_equal(sets.features, matrices.reset(seed=0)[0])


def test_draws_are_standard_normals_and_a_policy_may_still_declare_how_many():
    drawn = []

    @dataclass
    class Declaring(ba.Policy):
        def normals(self, sets):
            return 3

        def propose(self, sets, draw):
            drawn.extend([draw(), draw((5000,))])
            return sets.best()

    ba.make(Declaring(), dim=1, noise_std=1, theta_bound=1, seed=0).act([[1.0]])
    assert (drawn[0].shape, drawn[1].mean(), drawn[1].std()) == (
        (1, 3),
        pytest.approx(0, abs=0.05),
        pytest.approx(1, 0.05),
    )


def test_it_ranks_by_one_draw_saves_and_states_its_probabilities(tmp_path):
    actions = np.array([[1.0, 0.0], [2.0, 0.0], [3.0, 0.0], [4.0, 0.0]])
    agent = ba.make(Perturbed(), dim=2, noise_std=1, theta_bound=1, seed=0)
    assert {tuple(agent.rank(actions, 4)) for _ in range(30)} == {(0, 1, 2, 3), (3, 2, 1, 0)}
    assert agent.probabilities(actions) == pytest.approx([0.5, 0, 0, 0.5], abs=0.03)
    agent.fit(actions, [1, 2, 3, 4])
    agent.save(tmp_path / "agent")
    assert np.array_equal(ba.load(tmp_path / "agent").player.model.gram, agent.player.model.gram)


@pytest.mark.parametrize("has_items", [False, True])
def test_a_bandit_plays_it(has_items):
    rng = np.random.default_rng(0)
    users, items = pd.DataFrame({"x": rng.normal(size=300)}), pd.DataFrame({"size": [-1, 0, 1]}, list("abc"))
    bandit = ba.Bandit(list("abc"), users, Perturbed(), seed=0, arm_features=items if has_items else None)
    arms = rng.choice(list("abc"), 300)
    bandit.learn_many(users, arms, users["x"] * items["size"][arms].to_numpy())
    assert [bandit.rank({"x": x}, 3) for x in (-2, 2)] == [list("abc"), list("cba")]


@pytest.mark.parametrize(
    ("propose", "problem", "error", "message"),
    [
        (
            lambda sets: sets.best_for(np.zeros(3)),
            "RandomActions",
            ValueError,
            r"theta must have the shape \(runs, dim",
        ),
        (lambda sets: sets.best_for(np.full(4, np.nan)), "Sphere", ValueError, "theta must be finite"),
        (lambda sets: sets.means.argmax(axis=1), "Sphere", AttributeError, "the sphere has no means.*best_for"),
    ],
)
def test_a_mistake_is_named(propose, problem, error, message):
    env = small(problem)
    policy = dataclass(type("Wrong", (ba.Policy,), {"propose": lambda self, sets, draw: propose(sets)}))
    with pytest.raises(error, match=message):
        ba.make(policy(), env).act(env.reset(seed=0)[0])


@pytest.mark.parametrize("name", ["OFUL", "TS-MR", "Greedy-MR+"])
@pytest.mark.parametrize("problem", ["RandomActions", "BlockContextual", "PriorMismatch"])
def test_the_papers_agents_decide_in_one_call_as_they_would_in_three_steps(name, problem):
    env = gym.make_vec(f"LinearBandit-{problem}-v0", 2)
    quick, stepwise = (ba.make(name, env, seed=0) for _ in range(2))
    vars(stepwise.player).update(_decides_at_once=False)
    for obs, action, reward, _ in rounds(env, quick, 40):
        assert np.array_equal(action, stepwise.act(obs))
        np.testing.assert_allclose(quick.decision, stepwise.decision)
        stepwise.update(obs, action, reward)


class Chain(ba.Model):
    kept_by_arm = ("theta", "gram")

    def __init__(self, runs, dim):
        self.theta = np.zeros((runs, dim))
        self.gram = np.zeros((runs, dim, dim))

    def update(self, features, rewards):
        self.theta += self.draw(features.shape[1])
        self.gram += features[:, :, None] * features[:, None, :]


@dataclass
class Walking(ba.Policy):
    def new_model(self, estimate):
        return Chain(estimate.runs, estimate.dim)

    def propose(self, sets, draw):
        sets.model.theta = sets.model.theta[range(sets.runs)] + draw(sets.dim)
        return sets.best_for(sets.model.theta)


def test_only_a_single_decision_moves_the_model():
    agent, actions = ba.make(Walking(), dim=1, noise_std=1, theta_bound=1, seed=0), [[1.0], [-1.0]]
    agent.player.model.theta[:] = 1.0
    assert agent.probabilities(actions)[0] == pytest.approx(0.841, abs=0.02)  # That one step does not pass zero.
    assert np.mean(agent.act_many([actions] * 2000)) == pytest.approx(0.159, abs=0.03)
    assert agent.player.model.theta.tolist() == [[1.0]]
    agent.act(actions)
    assert agent.player.model.theta.item() != 1


def test_a_models_draws_are_its_runs_own_and_go_on_after_loading(tmp_path):
    envs, env = small("RandomActions", 2), small("RandomActions")
    batch, single = ba.make(Walking(), envs, seed=0), ba.make(Walking(), env, seed=1)
    obs = envs.reset(seed=0)[0]
    for _ in range(3):
        batch.update(obs, batch.act(obs), np.ones(2))
        single.update(obs[1], single.act(obs[1]), 1.0)
        single.save(tmp_path / "agent")
        single = ba.load(tmp_path / "agent")
    assert np.array_equal(single.player.model.theta[0], batch.player.model.theta[1])


def test_arrays_over_every_feature_follow_the_arms():
    bandit = ba.Bandit(list("abc"), [{"x": 1.0}, {"x": 3.0}], Walking(), seed=0)
    bandit.learn_many([{"x": 1.0}, {"x": 2.0}, {"x": 5.0}], list("abc"), [0.0, 1.0, 2.0])
    before = bandit.player.model.gram[0].copy()
    bandit.remove_arm("b")
    bandit.add_arm("d")
    assert np.array_equal(bandit.player.model.gram[0], np.pad(before[np.ix_(*[[0, 1, 4, 5]] * 2)], (0, 2)))


def test_a_models_own_attributes_stay_its_own():
    agent = ba.make(Perturbed(), dim=1, noise_std=1, theta_bound=1)
    vars(agent.player.model).update(draw=1.0, vectors=2.0)
    agent.update([[3.0]], 0, 1.0)
    assert (agent.player.model.draw, agent.player.model.vectors, agent.player.model.moment.item()) == (1, 2, 3)
