"""`Thompson`, the two views, and policies that were trained on one."""

import copy
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats
from support.loops import BareReset

import bandit_agents as ba
from bandit_envs import ShowHistory

ARMS = "LinearBandit-Arms-v0"
VIEWS = {"history": ShowHistory, "belief": ba.ShowBelief, "ranked": partial(ba.ShowBelief, ranked=True)}
LINEAR = {"dim": 2, "n_actions": 4, "noise_std": 0.3, "prior": ("normal", [1, -1], [0.5, 2])}
PROBLEMS = {
    "Arms": {"n_actions": 3, "availability": 0.6},
    "RandomActions": LINEAR | {"availability": 0.6},
    "FixedActions": {"dim": 3, "n_actions": 4, "noise_std": 0},
    "Traffic": {"n_actions": 2, "columns": 2, "observation": "context"},
    "Classification": {"data": "wine"},
}


def hopeful(observations):
    gaps, sds = np.split(observations[:, :-1], 2, axis=1)
    return (gaps + 2 * observations[:, -1:] * sds).argmax(axis=1)


def last_allowed(info, count):
    mask = info.get("action_mask", np.ones(count))
    return count - 1 - mask[..., ::-1].argmax(axis=-1)


@pytest.mark.parametrize("prior", [([1, 3, 20], [1, 2, 15]), ([0.02, 0.3, 0.5], [0.05, 0.9, 2])])
def test_thompson_on_rates_plays_each_arm_as_often_as_numpys_draws_would(prior):
    agent = ba.make("Thompson", dim=3, blocks=3, noise_std=0.5, theta_bound=2, prior=("beta", *prior), seed=0)
    for mask in (np.ones(3), np.array([1, 0, 1])):
        draws = stats.betaprime.rvs(*prior, size=(200_000, 3), random_state=0) * mask
        expected = np.bincount(draws.argmax(axis=1), minlength=3) / len(draws)
        played = agent.act_many(np.ones((40_000, 1)), np.tile(mask, (40_000, 1)))
        assert np.bincount(played, minlength=3) / len(played) == pytest.approx(expected, abs=0.01)
        if min(prior[0]) >= 1:
            assert agent.probabilities([1.0], mask) == pytest.approx(expected, abs=0.005)


def test_thompson_matches_the_figure_in_print_and_gains_by_the_declared_prior():
    results = ba.evaluate(ARMS, ["Thompson"], runs=1000, env_kwargs={"n_actions": 5})
    assert results.summary()["regret_mean"].item() == pytest.approx(100 * 5 / 6 - 74.7, abs=0.6)
    agents = {"Thompson": {}, "flat": {"name": "Thompson", "prior": ("uniform", 0, 1)}}
    regret = ba.evaluate(ARMS, agents, runs=300, env_kwargs={"prior": ("beta", 1, 8)}).summary()["regret_mean"]
    assert regret[0] < regret[1] - 0.3


def test_the_belief_shown_is_the_exact_normal_posterior():
    problem = gym.make("LinearBandit-RandomActions-v0", max_episode_steps=20, **LINEAR)
    view, agent = ba.ShowBelief(copy.deepcopy(problem)), ba.make("Thompson", problem, seed=0)
    (actions, _), (shown, _) = problem.reset(seed=0), view.reset(seed=0)
    precision = np.diag([0.5**-2, 2.0**-2])
    moment = precision @ [1, -1]
    for t in range(20):
        covariance = np.linalg.inv(precision)
        means, sds = actions @ covariance @ moment, np.sqrt(np.vecdot(actions @ covariance, actions))
        scale = np.sqrt((0.5**2 + 2**2) / 2)
        assert shown == pytest.approx([*(means - means.max()) / scale, *sds / scale, 1 - t / 20], abs=1e-5)
        draws = np.random.default_rng(0).multivariate_normal(covariance @ moment, covariance, 20_000)
        shares = np.bincount((draws @ actions.T).argmax(axis=1), minlength=4) / 20_000
        assert agent.probabilities(actions) == pytest.approx(shares, abs=0.02)
        following, reward, *_ = problem.step(t % 4)
        agent.update(actions, t % 4, reward)
        precision += np.outer(actions[t % 4], actions[t % 4]) / 0.3**2
        moment += actions[t % 4] * reward / 0.3**2
        actions, shown = following, view.step(t % 4)[0]


def test_the_ranked_belief_is_the_sorted_beta_posterior_of_the_allowed_arms():
    view = ba.ShowBelief(gym.make(ARMS, n_actions=4, prior=("beta", 2, 5), availability=0.7), ranked=True)
    shown, info = view.reset(seed=0)
    counts = np.tile([[2.0], [5.0]], 4)
    for _ in range(50):
        law, allowed, rates = stats.beta(*counts), view.unwrapped.action_masks(), view.unwrapped.theta
        order = sorted(np.flatnonzero(allowed), key=lambda arm: -law.mean()[arm])
        gaps, sds = np.split(shown[:-1] * stats.beta(2, 5).std(), 2)
        assert info["action_mask"].tolist() == view.action_masks().tolist() == sorted(allowed, reverse=True)
        assert gaps[: len(order)] == pytest.approx(law.mean()[order] - law.mean()[order[0]], abs=1e-6)
        assert sds.tolist() == pytest.approx([*law.std()[order], *[0] * (4 - len(order))], abs=1e-6)
        shown, reward, _, _, info = view.step(len(order) - 1)
        assert (info["expected_reward"], order[info["optimal_action"]]) == (
            rates[order[-1]],
            (rates * allowed).argmax(),
        )
        counts[:, order[-1]] += reward, 1 - reward


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_vector_view_is_many_single_ones_that_are_made_anew_at_each_reset(problem, view, mode):
    env_id, arguments = f"LinearBandit-{problem}-v0", PROBLEMS[problem] | {"max_episode_steps": 4}

    class Forgetful(gym.Wrapper):
        def reset(self, **keywords):
            self.env = VIEWS[view](self.env.env)
            return self.env.reset(**keywords)

    envs = VIEWS[view](gym.make_vec(env_id, 2, autoreset_mode=mode, **arguments))
    singles = [lambda: BareReset(Forgetful(VIEWS[view](gym.make(env_id, **arguments))))] * 2
    twins = gym.vector.SyncVectorEnv(singles, autoreset_mode=mode)
    shown, info = envs.reset(seed=0)
    assert data_equivalence((shown, info), twins.reset(seed=0))
    for _ in range(11):
        actions = np.full(2, last_allowed(info, envs.single_action_space.n))
        shown, _, _, truncated, info = step = envs.step(actions)
        assert shown in envs.observation_space
        assert data_equivalence(step, twins.step(actions))
        if truncated.all() and mode == "Disabled":
            shown, info = envs.reset()
            assert data_equivalence((shown, info), twins.reset())


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("view", ["history", "ranked"])
def test_runs_that_end_at_different_times_forget_by_themselves(view, mode):
    class Brief(gym.Wrapper):
        """It ends at its first reward."""

        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, bool(reward), truncated, info

    def problem():
        return Brief(gym.make(ARMS, **PROBLEMS["Arms"]))

    envs = VIEWS[view](gym.vector.SyncVectorEnv([problem] * 3, autoreset_mode=mode))
    twins = gym.vector.SyncVectorEnv([lambda: VIEWS[view](problem())] * 3, autoreset_mode=mode)
    envs.reset(seed=0), twins.reset(seed=0)
    for _ in range(25):
        actions = envs.action_masks().argmax(axis=1)
        step, other = envs.step(actions), twins.step(actions)
        assert data_equivalence(step[:4], other[:4])
        assert data_equivalence(step[4].get("final_obs"), other[4].get("final_obs"))
        if mode == "Disabled" and step[2].any():
            assert np.array_equal(*(one.reset(options={"reset_mask": step[2]})[0] for one in (envs, twins)))


@pytest.mark.parametrize("view", VIEWS.values())
def test_a_view_shows_nothing_but_what_an_agent_could_know(view):
    """Two tasks differ only in an arm that is never played."""
    seen = []
    for unplayed in (0.0, 1.0):
        env = view(gym.make(ARMS, n_actions=2))
        first = env.reset(seed=0, options={"theta": [1.0, unplayed]})[0]
        seen.append([first, *(env.step(0)[0] for _ in range(5))])
    assert np.array_equal(*seen)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("view", VIEWS.values())
def test_a_view_is_an_ordinary_environment(view):
    env = view(gym.make(ARMS))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    check_env(env, skip_render_check=True)
    for twin in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env)):
        assert np.array_equal(twin.step(1)[0], copy.deepcopy(env).step(1)[0])
    for action in (-1, 10, 0.5):
        with pytest.raises(ValueError, match="action must"):
            env.step(action)
    assert gym.make(env.spec).observation_space == env.observation_space
    with pytest.raises(ValueError, match="finite set of actions"):
        view(gym.make("Pendulum-v1"))


@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_trained_policy_plays_as_it_would_in_its_view(problem, ranked):
    env_id, arguments = f"LinearBandit-{problem}-v0", PROBLEMS[problem]
    envs = ba.ShowBelief(gym.make_vec(env_id, 4, max_episode_steps=15, **arguments), ranked=ranked)
    shown, regret = envs.reset(seed=0)[0], 0
    for _ in range(15):
        shown, *_, info = envs.step(hopeful(shown))
        regret += info["regret"]
    batches = []
    policy = ba.Trained(lambda shown: batches.append(len(shown)) or hopeful(shown), ranked=ranked)
    results = ba.evaluate(env_id, policy, runs=4, horizon=15, env_kwargs=arguments)
    assert (results.regret["Trained"][:, -1], batches) == (pytest.approx(regret), [4] * 15)


def test_a_trained_policy_is_guarded_saved_and_scored(tmp_path):
    stubborn = ba.Trained(lambda shown: np.zeros(len(shown), int))
    agents = {"bare": stubborn, "guarded": {"name": stubborn, "mu": 2}}
    regret = ba.evaluate(ARMS, agents, runs=2, horizon=1000, env_kwargs={"theta": [0.1, 0.9]}).summary()["regret_mean"]
    assert regret.tolist() == [pytest.approx(800), pytest.approx(40, abs=30)]

    agent = ba.Agent(
        ba.Trained(hopeful, ranked=True), gym.make(ARMS, n_actions=2, prior=("beta", 1, 8)), guard=ba.Guard(8)
    )
    agent.update([1.0], 1, 1.0)
    agent.save(tmp_path / "agent")
    twin = ba.load(tmp_path / "agent", choose=hopeful)
    assert (twin.act([1.0]), twin.predict([1.0])[0].tolist()) == (1, pytest.approx([1 / 9, 2 / 10]))
    assert ba.score(ba.Trained(hopeful), suite="core-v2", problems="example3", runs=2).summary()["score"].item() > 0


@pytest.mark.parametrize("choose", [lambda shown: 1 / 0, lambda shown: [10], lambda shown: (np.zeros(1, int), None)])
def test_a_trained_policy_that_fails_is_named(choose):
    with pytest.raises(ba.PolicyError, match="choose"):
        ba.Agent(ba.Trained(choose), gym.make(ARMS)).act([1.0])


def test_a_bandit_takes_a_beta_prior():
    bandit = ba.Bandit(["a", "b"], agent="Thompson", prior=("beta", 1, 9), seed=0)
    bandit.learn_many(None, ["a"] * 10, [1] * 10)
    bandit.add_arm("c")
    bandit.remove_arm("b")
    assert bandit.predict().to_numpy()[0] == pytest.approx([11 / 20, 1 / 10])
    assert bandit.choose() == ("a", pytest.approx(1, abs=0.01))
    with pytest.raises(ValueError, match="from 0 to 1"):
        bandit.learn(None, "a", 12.5)


def test_a_box_of_actions_that_is_not_our_sphere_is_refused():
    class Cube(gym.Env):
        observation_space, action_space = gym.spaces.Box(0, 1, (1,)), gym.spaces.Box(-1, 1, (3,))

    with pytest.raises(ValueError, match=r"never a corner.*unit_sphere = True"):
        ba.make("OFUL", Cube())
    ba.make("OFUL", gym.make_vec("LinearBandit-Sphere-v0", 2, vectorization_mode="sync"))
