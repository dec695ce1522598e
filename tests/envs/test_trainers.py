"""Real trainers learn on the views. Each must come to beat chance on tasks that it has not met."""

import re
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import bandit_agents as ba
from bandit_envs import ShowHistory, for_sb3

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")]
EXAMPLES = Path(__file__).parents[2] / "examples"
CHANCE = 0.5  # The regret of a round of `one_arm_pays`.


@pytest.fixture(autouse=True)
def torch():
    pytest.importorskip("stable_baselines3")
    torch = pytest.importorskip("torch")
    torch.set_num_threads(1)  # Its threads would fight the other test processes for the cores.
    torch.manual_seed(0)
    return torch


def one_arm_pays(num_envs, **arguments):
    """No policy without a memory can beat chance here."""
    arguments |= {"n_actions": 2, "prior": lambda generator: generator.permutation(2), "observation": "context"}
    return gym.make_vec("LinearBandit-Arms-v0", num_envs, max_episode_steps=8, **arguments)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("reward", ["reward", "regret"])
def test_the_adapter_does_what_stable_baselines3s_own_vector_does(mode, reward):
    from stable_baselines3.common.vec_env import DummyVecEnv

    arguments = {"id": "LinearBandit-RandomActions-v0", "dim": 2, "n_actions": 3, "max_episode_steps": 3}
    ours = for_sb3(gym.make_vec(num_envs=2, autoreset_mode=mode, **arguments), reward)
    theirs = DummyVecEnv([lambda: gym.make(**arguments)] * 2)
    for envs in (ours, theirs):
        envs.seed(4)
        envs.set_options([{"theta": [1, 2]}, {"theta": [3, 4]}])
    assert np.array_equal(ours.reset(), theirs.reset())
    for _ in range(7):
        (obs, rewards, dones, infos), expected = (envs.step(np.array([0, 2])) for envs in (ours, theirs))
        np.testing.assert_equal((obs, dones), (expected[0], expected[2]))
        assert rewards == pytest.approx(expected[1] if reward == "reward" else [-one["regret"] for one in expected[3]])
        assert [info.pop("episode", {"l": 0})["l"] for info in infos] == (3 * dones).tolist()
        np.testing.assert_equal(infos, expected[3])


def test_no_value_is_bootstrapped_past_the_end_of_a_view():
    envs = for_sb3(ShowHistory(one_arm_pays(1)))
    envs.reset()
    _, _, dones, (info,) = [envs.step(np.zeros(1, int)) for _ in range(8)][-1]
    assert (dones.item(), info["TimeLimit.truncated"], info["terminal_observation"][-1]) == (True, False, 0)


def test_recurrent_ppo_learns_from_the_history():
    from sb3_contrib import RecurrentPPO

    settings = {"n_steps": 8, "batch_size": 256, "n_epochs": 4, "learning_rate": 0.01, "gamma": 0.5, "seed": 0}
    envs = for_sb3(ShowHistory(one_arm_pays(32)), "regret")
    model = RecurrentPPO("MlpLstmPolicy", envs, policy_kwargs={"lstm_hidden_size": 16}, **settings).learn(8000)
    obs, state, regrets = envs.reset(), None, []
    for _ in range(8):
        actions, state = model.predict(obs, state, deterministic=True)
        obs, rewards, *_ = envs.step(actions)
        regrets.append(-rewards)
    assert np.mean(regrets) < CHANCE / 2


def test_maskable_ppo_trains_on_a_ranked_belief():
    from sb3_contrib import MaskablePPO

    envs = for_sb3(ba.ShowBelief(one_arm_pays(16, availability=0.7), ranked=True), "regret")
    model = MaskablePPO("MlpPolicy", envs, n_steps=8, batch_size=128, learning_rate=0.01, seed=0).learn(1024)
    assert model.predict(np.array([0, -2, 0.1, 0.1, 0.5]), deterministic=True)[0] == 0


def test_torchrl_learns_from_the_belief(torch):
    pytest.importorskip("torchrl")
    from tensordict.nn import InteractionType, TensorDictModule
    from torchrl.envs import GymWrapper
    from torchrl.modules import ProbabilisticActor, ValueOperator
    from torchrl.objectives import ClipPPOLoss
    from torchrl.objectives.value import GAE

    env = GymWrapper(ba.ShowBelief(one_arm_pays(32, autoreset_mode="SameStep")), categorical_action_encoding=True)
    env.set_seed(0)
    logits = TensorDictModule(torch.nn.Linear(5, 2), ["observation"], ["logits"])
    actor = ProbabilisticActor(
        logits,
        ["logits"],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
        default_interaction_type=InteractionType.RANDOM,
    )
    critic = ValueOperator(torch.nn.Linear(5, 1))
    loss, advantage = ClipPPOLoss(actor, critic), GAE(gamma=0.5, lmbda=0.9, value_network=critic)
    optimiser = torch.optim.Adam(loss.parameters(), 0.1)
    for _ in range(15):
        with torch.no_grad():
            rollout = advantage(env.rollout(8, actor))
        losses = loss(rollout)
        optimiser.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimiser.step()
    assert 1 - rollout["next", "reward"].mean() < CHANCE / 2


def regrets_of(example, capsys, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [example, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / example), run_name="__main__")
    return list(map(float, re.findall(r"(?m) (\d+\.\d+) +\d+\.\d+$", capsys.readouterr().out)))


def test_the_examples_in_short(capsys, monkeypatch, tmp_path):
    picture = tmp_path / "policy.png"
    ppo, thompson, *far = regrets_of(
        "ppo.py", capsys, monkeypatch, "--steps=40000", "--tasks=400", "--picture", picture
    )
    assert (ppo < thompson, len(far), picture.exists()) == (True, 2, True)
    ppo, _, thompson = regrets_of("ppo_linear.py", capsys, monkeypatch, "--steps=25000", "--tasks=100")
    assert ppo < 2 * thompson
    ppo, _, thompson = regrets_of("ppo_sphere.py", capsys, monkeypatch, "--steps=200000", "--tasks=200")
    assert ppo < 1.5 * thompson  # Chance loses seven times as much.
    learner, _, random = regrets_of("in_context.py", capsys, monkeypatch, "--steps=150", "--tasks=200")
    assert learner < 0.7 * random
