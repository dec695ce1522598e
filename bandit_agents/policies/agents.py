"""The agents that have classes of their own: the paper's family, its course-corrected forms, and a baseline."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.guard import DIRECT_MU, DIRECT_SAMPLING_MU, RATIO_MU, RULES, Guard
from bandit_agents.agent.interface import EnvLike
from bandit_agents.agent.policy import Policy, Schedule
from bandit_agents.agent.sets import ActionSets, Draw, FiniteSets
from bandit_agents.policies.poful import Pivoting
from bandit_common import checks

Function = Callable[[Any], Any]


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

    def __init__(
        self,
        env: EnvLike = None,
        *,
        seed: int | None = None,
        inflation: float | str | Schedule = 0.0,
        optimism: float | Schedule = 0.0,
        **settings: Any,
    ) -> None:
        super().__init__(Pivoting(inflation, optimism), env, seed=seed, **settings)


@dataclass
class Uniform(Policy):
    """Propose any allowed action, each as likely as the others."""

    saved_as: ClassVar[str] = "Random"

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        return sets.uniform(draw)

    def probabilities(self, sets: FiniteSets) -> np.ndarray:
        return sets.evenly()

    def needs_widths(self) -> bool:
        return False


class Random(Agent):
    """Play uniformly at random. It still estimates θ* and certifies its regret."""

    def __init__(self, env: EnvLike = None, *, seed: int | None = None, **settings: Any) -> None:
        super().__init__(Uniform(), env, seed=seed, **settings)


class PolicyError(ValueError):
    """A guarded policy raised, or returned an invalid action. The agent is unchanged.

    >>> from bandit_agents import course_correct
    >>> guarded = course_correct(lambda obs: 7, dim=1, noise_std=1, theta_bound=1)
    >>> guarded.act([[1.0], [2.0]])  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    PolicyError: the policy's action must be an integer from 0 to 1, got 7
    """


@dataclass
class Outside(Policy):
    """The function sees no mask. Where it proposes a masked action, the guard plays OFUL's."""

    policy: Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.policy):
            raise ValueError(f"policy must be a callable obs -> action, got {checks.brief(self.policy)}")

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        try:
            is_many = sets.round.batch != sets.estimate.interface.batch  # The function takes one observation at a time.
            proposal = list(map(self.policy, sets.observation)) if is_many else self.policy(sets.observation)
        except Exception as error:
            raise PolicyError(f"the policy raised {type(error).__name__}: {error}") from error
        try:
            round_ = replace(sets.round, is_masked=False)
            return sets.seat.reader.check_actions(round_, "the policy's action", proposal).copy()
        except ValueError as error:
            raise PolicyError(str(error)) from None


class CourseCorrected(Agent):
    """Play the proposed action if its regret is certified to be at most μβw(x), and OFUL's action otherwise.

    The proposer is POFUL with the given `inflation` and `optimism`, or else `policy`.

    Args:
        mu: μ. The lower it is, the stronger the guarantee and the more often OFUL plays.
        rule: `"ratio"`, the paper's, bounds regret through α̂ before it knows the action. `"direct"` takes the worst
            case of the proposed action itself, and so switches less often. A policy needs the direct rule.
        policy: any callable `obs -> action`. On a vector environment it gets and returns batches.
        env: as for `POFUL`.
        seed: as for `POFUL`.
        inflation: as for `POFUL`, but 1 by default.
        optimism: as for `POFUL`.
        **settings: as for `make`.

    >>> agent = CourseCorrected(rule="direct", mu=8, dim=2, noise_std=0.1, theta_bound=1, seed=0)
    >>> agent.fit([[1.0, 0.0], [0.0, 1.0]] * 50, [0.1, 0.9] * 50)
    >>> agent.act([[1.0, 0.0], [0.0, 1.0]])
    1
    """

    def __init__(
        self,
        env: EnvLike = None,
        *,
        seed: int | None = None,
        mu: float | None = None,
        rule: str | None = None,
        inflation: float | str | Schedule | None = None,
        optimism: float | Schedule | None = None,
        policy: Function | None = None,
        **settings: Any,
    ) -> None:
        rule = checks.one_of("rule", rule or ("ratio" if policy is None else "direct"), RULES)
        if policy is None:
            proposer: Any = Pivoting(1.0 if inflation is None else inflation, 0.0 if optimism is None else optimism)
            direct_mu = DIRECT_SAMPLING_MU if proposer.inflation else DIRECT_MU
            usual_mu = RATIO_MU if rule == "ratio" else direct_mu
        else:
            proposer = Outside(policy)
            usual_mu = DIRECT_MU
            if rule != "direct" or inflation is not None or optimism is not None:
                raise ValueError(
                    "a policy replaces the pivot: it takes no inflation or optimism, and only rule='direct'"
                )
        super().__init__(proposer, env, seed=seed, guard=Guard(usual_mu if mu is None else mu, rule), **settings)


def course_correct(
    policy: Function, env: EnvLike = None, *, mu: float | None = None, **settings: Any
) -> CourseCorrected:
    """Guard any callable `obs -> action` with the direct rule, for a regret of Õ(max(μ, 2) d √T) whatever it does.

    Args:
        policy: the callable, such as a trained network's `predict`. On a vector environment it takes batches.
        env: as for `make`.
        mu: μ. The lower it is, the stronger the guarantee and the more often OFUL plays. By default it is 6.
        **settings: as for `make`.

    >>> guarded = course_correct(lambda obs: 0, dim=2, noise_std=0.1, theta_bound=1, mu=2)
    >>> actions = [[1.0, 0.0], [0.0, 1.0]]
    >>> guarded.act(actions), guarded.decision.used_oful
    (0, False)
    >>> guarded.fit(actions * 10, [0.1, 0.9] * 10)
    >>> guarded.act(actions), guarded.decision.used_oful
    (1, True)
    """
    if not callable(policy):
        is_an_agent = isinstance(policy, str | Agent)
        advice = ". To guard a baseline, give it a mu, as in make('LinUCB', env, mu=6)" if is_an_agent else ""
        raise ValueError(f"policy must be a callable obs -> action, got {checks.brief(policy)}{advice}")
    return CourseCorrected(env, policy=policy, mu=mu, **settings)
