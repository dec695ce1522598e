"""The options that problems share. Each is declared here once, with its default and its line of help.

A constructor takes a group as `**options: Unpack[Group]`, and `help()` then shows them as if they were written out.
"""

import functools
import inspect
from collections.abc import Iterable
from dataclasses import fields
from typing import Annotated, Any, NamedTuple, TypedDict, get_args, get_type_hints, is_typeddict

from bandit_common import checks
from bandit_envs.core.drift import Drift
from bandit_envs.core.flaws import Flaws
from bandit_envs.core.problem import Problem


class About(NamedTuple):
    default: Any
    text: str


class _Theta(TypedDict, total=False):
    theta: Annotated[Any, About(None, "a fixed θ*. With blocks it is flat, block after block.")]
    prior: Annotated[
        Any,
        About(
            None,
            'where each reset draws θ* from: `("uniform", low, high)`, `("beta", a, b)` or `("normal", mean, sd)` for '
            "each coordinate, or a function from a generator to θ*.",
        ),
    ]
    switch_every: Annotated[int | None, About(None, "draw a new θ* every so many rounds.")]
    drift: Annotated[float, About(0.0, "the SD of the step that each coordinate of θ* takes every round.")]
    sparsity: Annotated[int | None, About(None, "how many coordinates of a drawn θ* are not zero.")]


class _Map(TypedDict, total=False):
    feature_map: Annotated[
        str, About("linear", '`"rbf"` maps the features through a kernel, which helps on most tables.')
    ]


class _Blocks(TypedDict, total=False):
    observation: Annotated[str, About("matrix", '`"matrix"` or `"context"`.')]


class _Finite(TypedDict, total=False):
    availability: Annotated[
        float, About(1.0, 'the probability that a round offers an action, as `info["action_mask"]` shows.')
    ]


class _Noise(TypedDict, total=False):
    noise_std: Annotated[float, About(1.0, "the standard deviation of the noise that is added to the reward.")]


class _Flaws(_Noise, total=False):
    noise: Annotated[
        str, About("gaussian", '`"student"` has 1.5 degrees of freedom. `"outliers"` makes 2% of it 50 times as wide.')
    ]
    corrupted_rounds: Annotated[
        int, About(0, "negate the mean of this many first rewards. Regret uses the true means.")
    ]
    seasons: Annotated[
        float, About(0.0, "add a sine of this height, with a period of 500 rounds, to the mean of every action.")
    ]
    reward_scale: Annotated[
        tuple[float, float] | None,
        About(None, "each reset draws a factor between these two for the rewards. `info` and `theta` leave it out."),
    ]


class _Curve(TypedDict, total=False):
    misspecification: Annotated[float, About(0.0, "ε: add ε(⟨x, u⟩² − 1/dim) to the mean, for a hidden unit vector u.")]


class _Declared(TypedDict, total=False):
    declared_noise_std: Annotated[float | None, About(None, "tell agents this R in place of the true one.")]
    declared_theta_bound: Annotated[float | None, About(None, "tell agents this S in place of the true one.")]


class _Every(TypedDict, total=False):
    render_mode: Annotated[str | None, About(None, '`"rgb_array"`, for a picture of the last round.')]


class Options(_Theta, _Finite, _Flaws, _Curve, _Declared, _Every, total=False):
    """The options of a synthetic problem with a finite action set."""


class GivenThetaOptions(_Finite, _Flaws, _Curve, _Declared, _Every, total=False):
    """The options of a problem whose actions are built around its θ*."""


class SphereOptions(_Theta, _Flaws, _Declared, _Every, total=False):
    """With a curved mean, the sphere's best action would have no formula."""


class ClickOptions(_Theta, _Finite, _Every, total=False):
    pass


class ArmsOptions(Options, _Blocks, total=False):
    pass


class TrafficOptions(ClickOptions, _Blocks, total=False):
    pass


class WheelOptions(_Map, _Blocks, _Finite, _Flaws, _Every, total=False):
    pass


class TableOptions(_Map, _Blocks, _Finite, _Noise, _Every, total=False):
    intercept: Annotated[bool, About(True, "append a constant 1 to the features.")]
    clicks: Annotated[
        tuple[float, float] | None,
        About(None, "`(wrong, right)`: pay 1 with these probabilities, and otherwise 0, with no other noise."),
    ]


class RatingsOptions(_Finite, _Noise, _Every, total=False):
    pass


def apply(problem: Problem, options: dict[str, Any]) -> None:
    """Give a problem the options that its runs read, whichever problem it is."""
    sparsity = options.pop("sparsity", None)
    sparsity = None if sparsity is None else checks.integer("sparsity", sparsity, high=problem.dim)
    problem.motion = Drift(options.pop("switch_every", None), options.pop("drift", 0.0), sparsity)
    problem.flaws = Flaws(**{flaw.name: options.pop(flaw.name, flaw.default) for flaw in fields(Flaws)})
    problem.availability = checks.share("availability", options.pop("availability", 1.0))
    _refuse(type(problem), options)


def spell_out(cls: Any) -> None:
    """Put a constructor's options in its signature and its class's docstring. It then gets them all, and no others."""
    constructor = vars(cls).get("__init__")
    *own, last = inspect.signature(constructor or (lambda _: None)).parameters.values()
    groups = get_args(last.annotation) if last.kind is last.VAR_KEYWORD else ()
    if not groups:
        return
    shared = _declared(groups[0])
    if not shared:
        return
    defaults = {name: cls.option_defaults.get(name, default) for name, default in defaults_of(groups[0]).items()}
    own += [
        inspect.Parameter(name, last.KEYWORD_ONLY, default=defaults[name], annotation=kind)
        for name, (kind, _) in shared.items()
    ]
    signature = inspect.Signature(own)

    @functools.wraps(constructor)
    def checked(self: Any, *arguments: Any, **keywords: Any) -> None:
        _refuse(cls, keywords.keys() - signature.parameters.keys())
        constructor(self, *arguments, **defaults | keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    cls.__init__ = checked
    lines = "".join(f"\n    {name}: {about.text}" for name, (_, about) in shared.items())
    cls.__doc__ = f"{inspect.cleandoc(cls.__doc__ or '')}\n\nShared options:{lines}"


def defaults_of(group: Any) -> dict[str, Any]:
    return {name: about.default for name, (_, about) in _declared(group).items()}


def _declared(group: Any) -> dict[str, tuple[Any, ...]]:
    """The type and the `About` of each. Nothing for a user's own annotation."""
    hints = get_type_hints(group, include_extras=True) if is_typeddict(group) else {}
    found = {name: get_args(hint) for name, hint in hints.items()}
    return found if all(parts[1:] and isinstance(parts[1], About) for parts in found.values()) else {}


def _refuse(cls: type, unknown: Iterable[str]) -> None:
    for name in unknown:
        raise TypeError(f"{cls.__name__}() got an unexpected keyword argument {name!r}")
