"""The meta-agent that gives any proposer OFUL's worst-case rate."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bandit_agents.agent import Agent
from bandit_agents.settings import Schedule
from bandit_common import checks

Policy = Callable[[Any], Any]

RULES = ("ratio", "direct")
# The middle of the range that the paper recommends, and two that docs/agents.md measures.
RATIO_MU, DIRECT_SAMPLING_MU, DIRECT_MU = 10.0, 12.0, 6.0


class PolicyError(ValueError):
    """A guarded policy raised, or returned an invalid action. The agent is unchanged."""


class CourseCorrected(Agent):
    """Play the proposed action if its regret is certified to be at most μβw(x), and OFUL's action otherwise.

    The proposer is POFUL with the given `inflation` and `optimism`, or else `policy`.

    Args:
        mu: μ. The lower it is, the stronger the guarantee and the more often OFUL plays.
        rule: `"ratio"`, the paper's, bounds regret through α̂ before it knows the action. `"direct"` takes the worst
            case of the proposed action itself, and so switches less often. A policy needs the direct rule.
        policy: any callable `obs -> action`. On a vector environment it gets and returns batches.
        env, seed, inflation, optimism, **settings: as for `POFUL`. Inflation is 1 by default.
    """

    kind = "CourseCorrected"

    def __init__(
        self,
        env: Any = None,
        *,
        seed: int | None = None,
        mu: float | None = None,
        rule: str | None = None,
        inflation: float | str | Schedule | None = None,
        optimism: float | Schedule | None = None,
        policy: Policy | None = None,
        **settings: Any,
    ) -> None:
        has_policy = policy is not None
        self._policy = _check_policy(policy) if has_policy else None
        self._rule_name = checks.one_of("rule", rule or ("direct" if has_policy else "ratio"), RULES)
        if has_policy and (self._rule_name != "direct" or inflation is not None or optimism is not None):
            raise ValueError("a policy replaces the pivot: it takes no inflation or optimism, and only rule='direct'")
        if inflation is None:
            inflation = 0.0 if has_policy else 1.0
        if mu is None:
            mu = RATIO_MU if self._rule_name == "ratio" else DIRECT_SAMPLING_MU if inflation else DIRECT_MU
        super().__init__(
            env,
            seed,
            settings,
            inflation=inflation,
            optimism=0.0 if optimism is None else optimism,
            mu=checks.number("mu", mu, high=math.inf),
            direct=self._rule_name == "direct",
            proposed=has_policy,
        )

    def _arguments(self) -> dict[str, Any]:
        pivot = {"inflation": self._inflation, "optimism": self._optimism}
        return {
            "mu": self._mu,
            "rule": self._rule_name,
            **(pivot if self._policy is None else {"policy": self._policy}),
        }

    def _propose(self, obs: Any, draws: np.ndarray) -> np.ndarray | None:
        if self._policy is None:
            return None
        try:
            proposal = self._policy(obs)
        except Exception as error:
            raise PolicyError(f"the policy raised {type(error).__name__}: {error}") from error
        try:
            return self._sets.check_actions("the policy's action", proposal)
        except ValueError as error:
            raise PolicyError(str(error)) from None


def course_correct(policy: Policy, env: Any = None, *, mu: float | None = None, **settings: Any) -> CourseCorrected:
    """Guard any callable `obs -> action` with the direct rule, for a regret of Õ(max(μ, 2) d √T) whatever it does.

    >>> guarded = course_correct(lambda obs: 0, dim=2, noise_std=0.1, theta_bound=1, mu=2)
    >>> actions = [[1.0, 0.0], [0.0, 1.0]]
    >>> guarded.act(actions), guarded.decision.used_oful
    (0, False)
    >>> guarded.fit(actions * 10, [0.1, 0.9] * 10)
    >>> guarded.act(actions), guarded.decision.used_oful
    (1, True)
    """
    return CourseCorrected(env, policy=_check_policy(policy), mu=mu, **settings)


def _check_policy(policy: Any) -> Policy:
    if not callable(policy):
        raise ValueError(f"policy must be a callable obs -> action, got {checks.brief(policy)}")
    return policy
