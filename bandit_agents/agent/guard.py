"""The guard: it plays OFUL's action in place of a proposal whose regret cannot be certified to be at most μβw(x)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from bandit_common import checks
from bandit_common.warning import warn_outside

RULES = ("ratio", "direct")
RATIO_MU = 10.0  # The middle of the range that the paper recommends.
DIRECT_SAMPLING_MU, DIRECT_MU = 12.0, 6.0  # docs/methods/learning.md measures these.


@dataclass
class Guard:
    """When to overrule a policy.

    Args:
        mu: μ. The lower it is, the stronger the guarantee and the more often OFUL plays.
        rule: `"ratio"`, the paper's, bounds a pivot's regret through α̂ before it knows the action. `"direct"` takes the
            worst case of the proposed action itself, and so suits any policy and switches less often.

    >>> from bandit_agents import Agent
    >>> from bandit_agents.policies.agents import Uniform
    >>> agent = Agent(Uniform(), guard=Guard(mu=2), dim=2, noise_std=0.1, theta_bound=1)
    >>> actions = [[1.0, 0.0], [0.0, 1.0]]
    >>> agent.fit(actions * 50, [0.1, 0.9] * 50)
    >>> agent.probabilities(actions).tolist()
    [0.0, 1.0]
    """

    mu: float = DIRECT_MU
    rule: str = "direct"

    def __post_init__(self) -> None:
        self.mu = checks.number("mu", self.mu, high=math.inf)
        self.rule = checks.one_of("rule", self.rule, RULES)


class Decision(NamedTuple):
    """Why the last `act` chose as it did. Each field is a number, or an array with one a run.

    An infinite value means "not certified". With `certificate=False`, an agent that never switches leaves `alpha_hat`,
    `mu_hat`, `worst_case_regret` and `width` infinite.

    >>> from bandit_agents import make
    >>> agent = make("OFUL", dim=2, noise_std=0.1, theta_bound=1)
    >>> agent.act([[1.0, 0.0], [0.0, 2.0]]), agent.decision.used_oful
    (1, True)
    """

    used_oful: Any  # Whether the action is OFUL's.
    alpha_hat: Any  # A bound on w(optimal action) / w(proposal).
    mu_hat: Any  # The proposal's regret is at most mu_hat · β · w(proposal). A corrected agent compares this with mu.
    worst_case_regret: Any  # The largest regret over the ellipsoid of the action returned.
    width: Any  # w of the action returned.
    beta: Any
    inflation: Any
    optimism: Any


class BoundVoidWarning(UserWarning):
    """The data contradict `theta_bound`, or a wrapper may break the assumptions, so `regret_bound` promises nothing.

    To make it an error:

    >>> import warnings
    >>> from bandit_agents import make
    >>> agent = make("OFUL", dim=1, noise_std=0.1, theta_bound=1)
    >>> with warnings.catch_warnings(action="error", category=BoundVoidWarning):
    ...     agent.update([[1.0]], 0, 50.0)  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    BoundVoidWarning: the data refute theta_bound=1, so regret_bound is void.
    """


def warn_of_refutation(theta_bound: float) -> None:
    warn_outside(
        f"the data refute theta_bound={theta_bound:g}, so regret_bound is void. "
        "Raise theta_bound, or check noise_std and that the rewards are linear",
        BoundVoidWarning,
    )


def warn_of_new_episode(rounds: int) -> None:
    warn_outside(
        f"regret_bound is void past the episode's {rounds:,} rounds, since a reset draws a new θ*. "
        "Make a new agent for each episode",
        BoundVoidWarning,
    )
