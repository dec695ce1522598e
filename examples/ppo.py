"""Stock PPO learns to explore five Bernoulli arms, in about a minute on one core. It needs the extra `rl`.

python examples/ppo.py [--steps N] [--seed N] [--picture FILE]
"""

import argparse
import time

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

import bandit_agents as ba
import bandit_envs

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=1_200_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--tasks", type=int, default=4000, help="how many new tasks to test on")
parser.add_argument("--picture", help="a file for a picture of what the policy does")
arguments = parser.parse_args()
torch.set_num_threads(1)

# Each episode is a new task of 100 rounds. The view shows what it has taught so far, with the best arm first.
ARMS = {"n_actions": 5}
envs = ba.ShowBelief(gym.make_vec("LinearBandit-Arms-v0", num_envs=128, **ARMS), ranked=True)
model = PPO(
    "MlpPolicy",
    bandit_envs.for_sb3(envs, reward="regret"),
    n_steps=100,
    batch_size=1600,
    n_epochs=5,
    gamma=1.0,
    learning_rate=lambda share_left: 0.003 * share_left,
    seed=arguments.seed,
)
started = time.perf_counter()
model.learn(arguments.steps)
print(f"Trained for {time.perf_counter() - started:.0f} s.")


def choose(observations):
    return model.predict(observations, deterministic=True)[0]


def report(title, agents, runs, **settings):
    """The seeds of these tasks are far from those that it trained on."""
    results = ba.evaluate(
        "LinearBandit-Arms-v0", agents, runs=runs, batch_size=runs, seed=10**6, progress=False, **settings
    )
    print(title, results.summary()[["agent", "regret_mean", "regret_se"]].round(2).to_string(index=False), sep="\n")


policy = ba.Trained(choose, horizon=100, ranked=True, prior=("uniform", 0, 1))
report("On new tasks:", {"PPO": policy, "Thompson": "Thompson"}, runs=arguments.tasks, env_kwargs=ARMS)

# Here one arm nearly always pays, and the others pay too often for a policy of this prior to go on looking for it.
FAR = {"prior": lambda generator: generator.permutation([0.98, 0.75, 0.75, 0.75, 0.75])}
agents = {"PPO": policy, "PPO, guarded": {"name": policy, "mu": 2}}
report("On long tasks, far from its prior:", agents, runs=arguments.tasks // 20, horizon=5000, env_kwargs=ARMS | FAR)

if arguments.picture:
    from matplotlib.figure import Figure

    # The leader is well known. Its rival is some way behind, and more or less known. The other arms are hopeless.
    gaps, widths = np.meshgrid(np.linspace(-1, 0, 200), np.linspace(0.2, 1, 200))
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for axes, rounds_left in zip(figure.subplots(1, 2, sharey=True), (85, 15), strict=True):
        observations = np.tile([0, 0, -1.5, -1.5, -1.5, 0.35, 0, 0.6, 0.6, 0.6, rounds_left / 100], (gaps.size, 1))
        observations[:, 1], observations[:, 6] = gaps.ravel(), widths.ravel()
        axes.contourf(
            gaps, widths, choose(observations).reshape(gaps.shape) > 0, [-1, 0.5, 2], colors=["#DDD", "#E69F00"]
        )
        axes.set(title=f"{rounds_left} rounds left", xlabel="The rival's mean less the leader's")
    figure.axes[0].set(ylabel="The rival's SD")
    figure.suptitle("Where the trained policy explores (orange), in SDs of the prior")
    figure.savefig(arguments.picture, dpi=100)
