import gymnasium as gym
import numpy as np
import pytest
from support.loops import BareReset, small

from bandit_agents import RecordLog, audit, evaluate, make

FINITE = ["RandomActions", "BlockContextual", "PriorMismatch"]


@pytest.mark.parametrize("problem", FINITE)
def test_a_mask_changes_only_what_is_on_offer(problem):
    env, plain, masks = small(problem, availability=0.4), small(problem), []
    (obs, info), (same, nothing) = env.reset(seed=3), plain.reset(seed=3)
    assert ("action_mask" in nothing, plain.unwrapped.action_masks().all()) == (False, True)
    for _ in range(600):
        masks.append(mask := info["action_mask"])
        assert (mask.dtype, mask.tolist()) == (np.int8, env.unwrapped.action_masks().tolist())
        assert np.array_equal(obs, same)
        payoffs, action = obs @ env.unwrapped.theta, env.action_space.sample(mask)
        (obs, reward, *_, info), (same, same_reward, *_) = env.step(action), plain.step(action)
        assert (reward, info["regret"]) == (same_reward, pytest.approx(payoffs[mask == 1].max() - payoffs[action]))
    assert np.mean(masks) == pytest.approx(0.4 + 0.6 ** len(mask) / len(mask), abs=0.04)


def test_one_action_is_always_on_offer_and_no_other_is_taken():
    env = small("RandomActions", availability=1e-9, render_mode="rgb_array")
    mask = env.reset(seed=0)[1]["action_mask"]
    assert mask.sum() == 1
    with pytest.raises(ValueError, match="mask does not allow"):
        env.step(mask.argmin())
    assert env.step(mask.argmax())[4]["regret"] == 0
    assert env.render().ndim == 3


@pytest.mark.parametrize("value", [0, 1.1, -1, np.nan, "half"])
def test_a_bad_availability(value):
    with pytest.raises(ValueError, match="availability must be a number above 0 and at most 1"):
        small("BlockContextual", availability=value)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_environment_gives_the_masks_of_single_ones(mode):
    arguments = {"id": "LinearBandit-Classification-v0", "data": "wine", "availability": 0.5, "max_episode_steps": 300}
    native = gym.make_vec(num_envs=3, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(
        num_envs=3, vectorization_mode="sync", wrappers=[BareReset], vector_kwargs={"autoreset_mode": mode}, **arguments
    )
    ours, theirs = native.reset(seed=0)[1], sync.reset(seed=0)[1]
    for _ in range(310):
        assert ours.keys() == theirs.keys()
        assert all(np.array_equal(ours[key], theirs[key]) for key in ours.keys() & {"action_mask", "regret"})
        assert np.array_equal(native.action_masks(), ours["action_mask"])
        ours, theirs = (envs.step(theirs["action_mask"].argmax(axis=1))[4] for envs in (native, sync))


class OnlyTheMethod(gym.Wrapper):
    noise_std, theta_bound = 1.0, 10.0

    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed)[0], {}

    def step(self, action):
        *outcome, info = self.env.step(action)
        return *outcome, {"regret": info["regret"]}


@pytest.mark.parametrize("wrap", [lambda env: env, OnlyTheMethod])
def test_evaluate_and_the_log_honour_a_mask(wrap, monkeypatch):
    env = RecordLog(wrap(small("RandomActions", availability=0.5)))
    agent, (obs, _), regret = make("TS-MR+", env, seed=0, horizon=150), env.reset(seed=0), 0
    for t in range(150):
        mask = env.unwrapped.action_masks()
        next_obs, reward, *_, info = env.step(action := agent.act(obs, mask))
        agent.update(obs, action, reward, mask)
        obs, regret = next_obs, regret + info["regret"]
        assert np.array_equal(env.log.mask(t), mask)

    own = gym.envs.registration.EnvSpec("Own-v0", lambda: wrap(small("RandomActions", availability=0.5)))
    ours = ("example1", {"dim": 5, "n_actions": 7, "availability": 0.5})
    for problem, arguments in ((own, {}), ours):
        row = evaluate(problem, ["TS-MR+"], runs=1, horizon=150, env_kwargs=arguments, audit=True).summary().iloc[0]
        found = row[["regret_mean", "regret_bound", "audit_upper"]].tolist()
        assert found == pytest.approx([regret, agent.regret_bound, audit(env.log).upper])


class First:
    def act(self, obs, mask=None):
        return 0 if mask is None else int(np.argmax(mask))

    def update(self, obs, action, reward):
        pass


def test_a_users_agent_gets_the_mask_and_a_masked_table_has_no_known_optimum():
    arguments = {"runs": 1, "horizon": 50, "env_kwargs": {"availability": 0.3}}
    summary = evaluate("wine", {"first": lambda env, seed: First()}, **arguments).summary()
    assert 0 < summary["regret_mean"].item() < 25
    assert "audit_upper" not in summary
    assert not evaluate("wine", ["Greedy"], audit=True, **arguments).audit_holds("Greedy")


@pytest.mark.slow
def test_maskable_ppo_learns():
    contrib = pytest.importorskip("sb3_contrib")
    import torch

    torch.set_num_threads(1)
    theta = np.random.default_rng(0).normal(0, 2, 12)
    arguments = {"theta": theta, "observation": "context", "availability": 0.6}
    model = contrib.MaskablePPO("MlpPolicy", small("BlockContextual", **arguments), gamma=0, n_steps=256, seed=0)
    model.learn(1536)  # A masked action would raise.

    class Trained(First):
        def act(self, obs, mask=None):
            return model.predict(obs, action_masks=mask, deterministic=True)[0]

    agents = {"PPO": lambda env, seed: Trained(), "Random": {}}
    results = evaluate(
        "example2", agents, runs=1, horizon=300, env_kwargs=arguments | {"n_actions": 4, "context_dim": 3}
    )
    trained, random = results.summary()["regret_mean"]
    assert trained < random / 3
