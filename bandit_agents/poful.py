"""The paper's family of agents, and a baseline."""

from typing import Any

from bandit_agents.agent import Agent
from bandit_agents.policies import poful, random
from bandit_agents.policies.base import Schedule


class POFUL(Agent):
    """Pivot OFUL: play argmax ⟨x, θ̃⟩ + τβw(x), around the pivot θ̃ = θ̂ + ιβV^(−1/2)η.

    OFUL has (ι, τ) = (0, 1), Greedy (0, 0) and LinTS (1, 0).

    Args:
        env: a Gymnasium environment or vector environment. Without one, pass `dim`, `noise_std` and `theta_bound`.
        seed: run i of a batch is seeded `seed + i`.
        inflation: ι. A number; a function of the round t = 1, 2, …; `"posterior"`, to sample N(θ̂, R²V⁻¹); or
            `"frequentist"`, to sample N(θ̂, β²V⁻¹).
        optimism: τ. A number, or a function of the round.
        **settings: `reg`, `delta`, `noise_std`, `theta_bound`, `horizon`, `dim`, `blocks`, `certificate` and
            `forgetting`.

    >>> agent = POFUL(optimism=1, dim=2, noise_std=0.1, theta_bound=1, reg=1)
    >>> actions = [[1.0, 0.0], [0.0, 1.0]]
    >>> agent.update(actions, 1, 0.8)
    >>> agent.theta_hat.round(2).tolist()
    [0.0, 0.4]
    """

    kind = "POFUL"

    def __init__(
        self,
        env: Any = None,
        *,
        seed: int | None = None,
        inflation: float | str | Schedule = 0.0,
        optimism: float | Schedule = 0.0,
        **settings: Any,
    ) -> None:
        super().__init__(poful.POFUL(inflation, optimism), env, seed=seed, **settings)


class Random(Agent):
    """Play uniformly at random. It still estimates θ* and certifies its regret."""

    kind = "Random"

    def __init__(self, env: Any = None, *, seed: int | None = None, **settings: Any) -> None:
        super().__init__(random.Random(), env, seed=seed, **settings)
