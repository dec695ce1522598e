"""An agent that needs nothing from the library. Score it with `linbandit score examples/agent.py:MyGreedy`."""

import numpy as np


class MyGreedy:
    """Fit a ridge regression, and always play the action that looks best."""

    def __init__(self, env, seed):
        dim = env.observation_space.shape[1]
        self.gram = np.eye(dim)
        self.moment = np.zeros(dim)

    def act(self, obs):
        theta = np.linalg.solve(self.gram, self.moment)
        return int(np.argmax(obs @ theta))

    def update(self, obs, action, reward):
        self.gram += np.outer(obs[action], obs[action])
        self.moment += reward * obs[action]


if __name__ == "__main__":
    import bandit_agents as ba

    print(ba.evaluate("LinearBandit-FixedActions-v0", [MyGreedy, "Auto"], runs=3, horizon=500))
