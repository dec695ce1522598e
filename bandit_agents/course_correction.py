"""The meta-agent that gives any proposer OFUL's worst-case rate."""

from collections.abc import Callable
from typing import Any

from bandit_agents.agent import Agent
from bandit_agents.guard import DIRECT_MU, DIRECT_SAMPLING_MU, RATIO_MU, RULES, Guard
from bandit_agents.policies.base import Schedule
from bandit_agents.policies.outside import Outside, PolicyError
from bandit_agents.policies.poful import POFUL
from bandit_common import checks

__all__ = ["CourseCorrected", "PolicyError", "course_correct"]

Policy = Callable[[Any], Any]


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
        rule = checks.one_of("rule", rule or ("ratio" if policy is None else "direct"), RULES)
        if policy is None:
            proposer: Any = POFUL(1.0 if inflation is None else inflation, 0.0 if optimism is None else optimism)
            usual_mu = RATIO_MU if rule == "ratio" else DIRECT_SAMPLING_MU if proposer.inflation else DIRECT_MU
        else:
            proposer, usual_mu = Outside(policy), DIRECT_MU
            if rule != "direct" or inflation is not None or optimism is not None:
                raise ValueError(
                    "a policy replaces the pivot: it takes no inflation or optimism, and only rule='direct'"
                )
        super().__init__(proposer, env, seed=seed, guard=Guard(usual_mu if mu is None else mu, rule), **settings)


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
    if not callable(policy):
        advice = ". To guard a baseline, give it a mu, as in make('LinUCB', env, mu=6)" * isinstance(
            policy, str | Agent
        )
        raise ValueError(f"policy must be a callable obs -> action, got {checks.brief(policy)}{advice}")
    return CourseCorrected(env, policy=policy, mu=mu, **settings)
