"""Luo and Bayati's algorithm in plain NumPy: POFUL, and its course correction by the paper's rule.

The library computes the same with a root of V⁻¹, on many runs at once. Its tests hold it to this file.
"""

import gymnasium as gym
import numpy as np

import bandit_envs  # noqa: F401  It registers the problems.


class Paper:
    """OFUL has the optimism τ = 1, LinTS the inflation ι = 1, and Greedy neither. A finite `mu` corrects the course."""

    def __init__(self, env, seed, inflation=0.0, optimism=0.0, mu=np.inf, delta=0.001):
        self.dim, self.noise_std, self.theta_bound = map(env.get_wrapper_attr, ("dim", "noise_std", "theta_bound"))
        self.inflation, self.optimism, self.mu = inflation, optimism, mu
        self.delta = delta / (2 * env.spec.max_episode_steps)  # One round's share.
        self.reg = self.noise_std**2 * self.dim / self.theta_bound**2  # λ
        self.gram = self.reg * np.eye(self.dim)  # V
        self.moment = np.zeros(self.dim)
        self.rng = np.random.default_rng([seed, 1])

    def act(self, actions):
        # With high probability, θ* is within β of θ̂ in the norm of V. So each mean is known to within β widths.
        inverse = np.linalg.inv(self.gram)
        theta = inverse @ self.moment
        log_det = np.linalg.slogdet(self.gram / self.reg)[1]
        beta = self.noise_std * np.sqrt(log_det - 2 * np.log(self.delta)) + np.sqrt(self.reg) * self.theta_bound
        means = actions @ theta
        widths = np.sqrt(np.vecdot(actions @ inverse, actions))

        # POFUL is optimistic around a pivot. The draw is scaled so that it is almost never longer than 1.
        draw = self.rng.standard_normal(self.dim) / np.sqrt(2 * self.dim * np.log(2 * self.dim / self.delta))
        pivot = theta + self.inflation * beta * np.linalg.cholesky(inverse) @ draw
        proposal = first_best(actions @ pivot + self.optimism * beta * widths)

        # α̂ bounds the optimal action's width over the proposal's. The proposal loses at most μ̂ · β · its width.
        def plausible_widths(radius):
            return widths[means + radius * widths >= np.max(means - radius * widths) - 1e-10]

        reach = self.inflation + self.optimism
        alpha_hat = plausible_widths(beta).max() / plausible_widths(reach * beta).min()
        mu_hat = alpha_hat * max(1 + self.inflation - self.optimism, 0) + 1 + reach
        return proposal if mu_hat <= self.mu else first_best(means + beta * widths)

    def update(self, actions, action, reward):
        played = actions[action].astype(float)
        self.gram += np.outer(played, played)
        self.moment += reward * played


def first_best(scores):
    """Rounding must not decide a tie."""
    return int(np.argmax(scores >= scores.max() - 1e-10))


AGENTS = {
    "OFUL": {"optimism": 1.0},
    "LinTS": {"inflation": 1.0},
    "Greedy": {},
    "TS-MR": {"inflation": 1.0, "mu": 10.0},
    "Greedy-MR": {"mu": 10.0},
}

if __name__ == "__main__":
    env = gym.make("LinearBandit-BlockContextual-v0", n_actions=5, context_dim=3, max_episode_steps=1000)
    for name, settings in AGENTS.items():
        agent, regret = Paper(env, 0, **settings), 0.0
        actions, _ = env.reset(seed=0)
        for _ in range(1000):
            action = agent.act(actions)
            following, reward, _, _, info = env.step(action)
            agent.update(actions, action, reward)
            actions, regret = following, regret + info["regret"]
        print(f"{name} loses {regret:.0f}")
