"""Agents as a user would write them."""

from dataclasses import dataclass

import numpy as np

from bandit_agents import Policy


@dataclass
class Hopeful(Policy):
    """A copy of LinUCB."""

    bonus: float = 1.0

    def propose(self, sets, draw):
        return sets.best(bonus=self.bonus)


class First:
    def act(self, obs):
        return 0

    def update(self, obs, action, reward):
        pass


class Dice(First):
    """Plays at random. Its `salt` changes its luck and nothing else."""

    def __init__(self, env, seed, salt=0):
        self.count, self.generator = env.action_space.n, np.random.default_rng([seed, salt])

    def act(self, obs):
        return self.generator.integers(self.count)


class BatchedRidge:
    """Textbook LinUCB, for all runs at once."""

    takes_batches = True

    def __init__(self, envs, seed):
        dim = envs.single_observation_space.shape[1]
        self.gram = np.tile(np.eye(dim), (envs.num_envs, 1, 1))
        self.moment = np.zeros((envs.num_envs, dim))

    def act(self, obs, mask=True):
        inverse = np.linalg.inv(self.gram)
        means = np.einsum("rkd,rde,re->rk", obs, inverse, self.moment)
        widths = np.sqrt(np.einsum("rkd,rde,rke->rk", obs, inverse, obs))
        return np.where(mask, means + widths, -np.inf).argmax(axis=1)

    def update(self, obs, actions, rewards):
        played = obs[np.arange(len(obs)), actions]
        self.gram += played[:, :, None] * played[:, None, :]
        self.moment += rewards[:, None] * played
