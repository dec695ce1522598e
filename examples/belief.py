"""A belief of your own: each arm's mean reward in each cell of a grid over the first two entries of the context.

Here the best arm follows a chessboard pattern, which a line cannot learn and a grid can. The belief
knows nothing of policies, and gets their exploration, batches and saving from the library.
"""

import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import bandit_agents as ba
import bandit_envs  # noqa: F401  It registers the environments.

EDGES = np.array([-0.87, 0.0, 0.87])  # Contexts come in SDs from their mean.
CELLS = (len(EDGES) + 1) ** 2
PRIOR_REWARDS = 0.1  # The prior mean of 0 counts as much as this many rewards.


def cell_of(features):
    """The cell of each vector along the last axis."""
    return np.digitize(features[..., 0], EDGES) * (len(EDGES) + 1) + np.digitize(features[..., 1], EDGES)


class Grid(ba.Belief):
    def __init__(self, plain):
        super().__init__(plain)
        shape = plain.runs, plain.settings.blocks, CELLS
        self.sums = np.zeros(shape)  # Arrays and numbers are saved.
        self.counts = np.zeros(shape)

    def moments(self, blocks, features):
        """Each action's mean and its width. `features` has a row for each run, or for many decisions of one run."""
        runs = np.arange(self.plain.runs)[:, None]
        cells = runs, blocks, cell_of(features)
        counts = PRIOR_REWARDS + self.counts[cells]
        return self.sums[cells] / counts, 1 / np.sqrt(counts)

    def learn(self, blocks, features, rewards):
        """One reward in each run."""
        cells = np.arange(self.plain.runs), blocks, cell_of(features)
        self.sums[cells] += rewards
        self.counts[cells] += 1

    # Only a Bandit needs the rest.

    def change_units(self, factor, offset):
        self.sums = factor * self.sums + offset * self.counts

    def add_arm(self, features):
        self.sums = np.insert(self.sums, self.sums.shape[1], 0, axis=1)
        self.counts = np.insert(self.counts, self.counts.shape[1], 0, axis=1)

    def remove_arm(self, arm):
        self.sums = np.delete(self.sums, arm, axis=1)
        self.counts = np.delete(self.counts, arm, axis=1)


def mean_regret(agent, envs, rounds):
    obs, _ = envs.reset(seed=0)
    regret = 0.0
    for _ in range(rounds):
        actions = agent.act(obs)
        next_obs, rewards, _, _, info = envs.step(actions)
        agent.update(obs, actions, rewards)
        obs = next_obs
        regret += info["regret"].mean()
    return regret


def main():
    points = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
    colours = np.where(points[:, 0] * points[:, 1] > 0, "black", "white")
    envs = gym.make_vec("LinearBandit-Classification-v0", num_envs=4, data=(points, colours))  # Four runs at once.
    for name in ("LinUCB", "LinTS", "IDS"):
        on_a_line = ba.make(name, envs, seed=0, certificate=False)
        on_the_grid = ba.make(name, envs, seed=0, certificate=False, belief=Grid)
        regrets = [mean_regret(agent, envs, rounds=500) for agent in (on_a_line, on_the_grid)]
        print(f"{name} makes {regrets[0]:,.0f} mistakes on a line, and {regrets[1]:,.0f} on the grid")

    with tempfile.TemporaryDirectory() as folder:
        on_the_grid.save(Path(folder, "agent.npz"))
        print("Saved and loaded:", ba.load(Path(folder, "agent.npz")))


if __name__ == "__main__":
    main()
