"""Stock PPO learns to explore the unit sphere, in about a minute on one core. It needs the extra `rl`.

python examples/ppo_sphere.py [--steps N] [--seed N] [--tasks N]
"""

import argparse
import time

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import bandit_agents as ba
import bandit_envs

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=600_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--tasks", type=int, default=4000, help="how many new tasks to test on")
arguments = parser.parse_args()
torch.set_num_threads(1)

# The view turns the sphere, so that the first axis looks best and the second is the least known.
# What is left to learn is how far to step along the second.
SPHERE = {"dim": 3, "theta_norm": 3, "max_episode_steps": 50}
envs = ba.ShowBelief(gym.make_vec("LinearBandit-Sphere-v0", num_envs=128, **SPHERE), ranked=True)
model = PPO(
    "MlpPolicy",
    bandit_envs.for_sb3(envs, reward="regret"),
    n_steps=50,
    batch_size=800,
    n_epochs=5,
    gamma=1.0,
    learning_rate=lambda share_left: 0.003 * share_left,
    policy_kwargs={"log_std_init": -1.5},  # With more noise, it would lean on that to explore.
    seed=arguments.seed,
)
started = time.perf_counter()
model.learn(arguments.steps)
print(f"Trained for {time.perf_counter() - started:.0f} s.")

policy = ba.Trained(lambda observations: model.predict(observations, deterministic=True)[0], ranked=True)
agents = {"PPO": policy, "PPO, guarded": {"name": policy, "mu": 6}, "Thompson": "Thompson"}
# The seeds of these tasks are far from those that it trained on.
results = ba.evaluate("sphere", agents, runs=arguments.tasks, seed=10**6, env_kwargs=SPHERE, progress=False)
print(results.summary()[["agent", "regret_mean", "regret_se"]].round(2).to_string(index=False))
