"""A small transformer learns in context, from collected runs, which arm is the best. It needs PyTorch.

As in Lee et al. (2023), it is trained to predict the best action from a run so far. To play what it predicts is then
close to Thompson sampling, though it never saw a prior or a formula.

python examples/in_context.py [--steps N] [--seed N]
"""

import argparse
import time

import gymnasium as gym
import torch
from torch import nn

import bandit_agents as ba
import bandit_envs  # noqa: F401

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=1500)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--tasks", type=int, default=1000, help="how many new tasks to test on")
arguments = parser.parse_args()
torch.set_num_threads(1)
torch.manual_seed(arguments.seed)

ENV_ID, ARMS, ROUNDS, WIDTH = "LinearBandit-Arms-v0", 3, 40, 32
PROBLEM = {"horizon": ROUNDS, "env_kwargs": {"n_actions": ARMS}, "progress": False}


def as_tokens(actions, rewards):
    """A token says which arm was played, and whether it paid. Token 0 starts a run."""
    return 1 + 2 * torch.as_tensor(actions) + torch.as_tensor(rewards).long()


class Learner(nn.Module):
    def __init__(self):
        super().__init__()
        self.embedding = nn.Embedding(1 + 2 * ARMS, WIDTH)
        self.layer = nn.TransformerEncoderLayer(WIDTH, nhead=2, dim_feedforward=64, dropout=0, batch_first=True)
        self.head = nn.Linear(WIDTH, ARMS)

    def forward(self, tokens):
        """For each round, the logits of the best arm, from the rounds before it."""
        tokens = nn.functional.pad(tokens, (1, 0))
        future = nn.Transformer.generate_square_subsequent_mask(tokens.shape[1])
        return self.head(self.layer(self.embedding(tokens), future, is_causal=True))


runs = ba.collect(ENV_ID, "Thompson", runs=20 * arguments.steps, **PROBLEM)
tokens, best = as_tokens(runs.actions, runs.rewards), torch.as_tensor(runs.optimal_actions)

learner = Learner()
optimiser = torch.optim.Adam(learner.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=arguments.steps)
started = time.perf_counter()
for _ in range(arguments.steps):
    batch = torch.randint(len(runs), (64,))
    loss = nn.functional.cross_entropy(learner(tokens[batch, :-1]).transpose(1, 2), best[batch])
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    schedule.step()
print(f"Trained for {time.perf_counter() - started:.0f} s.")

# It plays new tasks with its weights fixed. All that it learns of a task is in its context.
envs = gym.make_vec(ENV_ID, arguments.tasks, n_actions=ARMS, max_episode_steps=ROUNDS)
envs.reset(seed=10**6)
context, regret = torch.zeros((arguments.tasks, 0), dtype=int), 0.0
for _ in range(ROUNDS):
    with torch.no_grad():
        actions = torch.distributions.Categorical(logits=learner(context)[:, -1]).sample()
    _, rewards, _, _, info = envs.step(actions.numpy())
    context = torch.column_stack([context, as_tokens(actions, rewards)])
    regret += info["regret"]

rivals = ba.evaluate(ENV_ID, ["Thompson", "Random"], runs=arguments.tasks, seed=10**6, **PROBLEM)
regrets = {"In context": regret} | {name: curves[:, -1] for name, curves in rivals.regret.items()}
for name, by_task in regrets.items():
    print(f"{name:>10} {by_task.mean():5.2f} {by_task.std() / len(by_task) ** 0.5:.2f}")
