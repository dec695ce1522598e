"""PPO learns to explore a linear bandit, with one small network that scores every action. It needs the extra `rl`.

The problem is that of Lee et al. (2023): ten fixed actions and θ*, all from N(0, I/2) in two dimensions.

python examples/ppo_linear.py [--steps N] [--seed N]
"""

import argparse
import time

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

import bandit_agents as ba
import bandit_envs

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=600_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--tasks", type=int, default=4000, help="how many new tasks to test on")
arguments = parser.parse_args()
torch.set_num_threads(1)

ENV_ID, ROUNDS = "LinearBandit-FixedActions-v0", 200
PROBLEM = {"dim": 2, "n_actions": 10, "actions": "normal", "prior": ("normal", 0, 0.5**0.5), "noise_std": 0.3}


class Scorer(nn.Module):
    """An action's score is its gap plus some of its SDs. The network says how many, alike for every action."""

    latent_dim_pi, latent_dim_vf = PROBLEM["n_actions"], 32

    def __init__(self):
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(4, 16), nn.Tanh(), nn.Linear(16, 16), nn.Tanh(), nn.Linear(16, 1))
        self.critic = nn.Sequential(nn.Flatten(), nn.Linear(40, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh())

    def by_action(self, observations):
        """Gaps and SDs shrink a hundredfold in an episode, so the network sees them on a scale like a logarithm."""
        gaps, sds = (observations[:, :-1] / 0.05).asinh().chunk(2, dim=1)
        return torch.stack(torch.broadcast_tensors(gaps, sds, sds[:, :1], observations[:, -1:]), dim=2) / 2

    def forward_actor(self, observations):
        gaps, sds = observations[:, :-1].chunk(2, dim=1)
        optimism = 1 + self.actor(self.by_action(observations)).squeeze(2)
        return 10 * (gaps + optimism * sds) / sds.mean(dim=1, keepdim=True)

    def forward_critic(self, observations):
        return self.critic(self.by_action(observations))

    def forward(self, observations):
        return self.forward_actor(observations), self.forward_critic(observations)


class ScoringPolicy(ActorCriticPolicy):
    def _build_mlp_extractor(self):
        self.mlp_extractor = Scorer()


envs = ba.ShowBelief(gym.make_vec(ENV_ID, num_envs=64, max_episode_steps=ROUNDS, **PROBLEM), ranked=True)
model = PPO(
    ScoringPolicy,
    bandit_envs.for_sb3(envs, reward="regret"),
    n_steps=ROUNDS,
    batch_size=1600,
    n_epochs=5,
    gamma=1.0,
    gae_lambda=0.99,  # Exploring pays off many rounds later.
    learning_rate=lambda share_left: 0.003 * share_left,
    policy_kwargs={"ortho_init": False},
    seed=arguments.seed,
)
model.policy.action_net = nn.Identity()  # The scores are the logits.
started = time.perf_counter()
model.learn(arguments.steps)
print(f"Trained for {time.perf_counter() - started:.0f} s.")

policy = ba.Trained(lambda observations: model.predict(observations, deterministic=True)[0], ranked=True)
untrained = ba.Trained(lambda observations: (observations[:, :10] + observations[:, 10:20]).argmax(axis=1))
agents = {"PPO": policy, "One SD": untrained, "Thompson": "Thompson"}  # The second is where the network starts.
results = ba.evaluate(ENV_ID, agents, runs=arguments.tasks, seed=10**6, horizon=ROUNDS, env_kwargs=PROBLEM)
print(results.summary()[["agent", "regret_mean", "regret_se"]].round(2).to_string(index=False))
