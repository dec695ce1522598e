"""The formulas of a suite that draws its problems, such as `"{{ round(log_uniform(2, 50)) }}"`.

A seed must give the same problems in every release. So the draws come from `random.Random.random`, whose stream Python
promises to keep, and results are rounded, since processors may differ in a logarithm's last digit.
"""

import ast
import math
import random
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from numbers import Real
from typing import Any

import jinja2
from jinja2.sandbox import ImmutableSandboxedEnvironment

from bandit_common import checks

FORMULA = re.compile(r"(?s)\s*\{\{(.*)\}\}\s*")
DIGITS = 4
MAX_COUNT = 100_000


class _Arithmetic(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset(["**", "*"])

    def call_binop(self, context: Any, operator: str, left: Any, right: Any) -> Any:
        if not (isinstance(left, Real) and isinstance(right, Real)):  # Python would repeat a list.
            raise ValueError(f"{operator} takes two numbers. To scale a list of draws, scale the ends of its range")
        return _power(left, right) if operator == "**" else left * right


def _power(base: Any, exponent: Any) -> float:
    """It is worked out in floats, since a power of integers could take for ever."""
    power = math.pow(base, exponent)
    return int(power) if type(base) is type(exponent) is int and exponent >= 0 and abs(power) < 2**53 else power


class _Powers(ast.NodeTransformer):
    """Jinja takes −2 ** 2 for 4, and 2 ** 3 ** 2 for 64. Calls leave it no choice."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return ast.Call(ast.Name("_power"), [node.left, node.right], []) if isinstance(node.op, ast.Pow) else node


class Formulas:
    """The random stream of one problem, and the values that its formulas have named so far."""

    def __init__(self, key: str) -> None:
        self._random = random.Random(key).random
        self._names: dict[str, Any] = {"round": round, "min": min, "max": max, "sqrt": math.sqrt}
        self._names |= {"uniform": self.uniform, "log_uniform": self.log_uniform, "chance": self.chance}

    def uniform(self, low: float, high: float, count: int | None = None) -> Any:
        if count is not None:
            return [self.uniform(low, high) for _ in range(checks.integer("count", count, high=MAX_COUNT))]
        if not low <= high:
            raise ValueError(f"a range must have its low end first, got {low} and {high}")
        return low + (high - low) * self._random()

    def log_uniform(self, low: float, high: float, count: int | None = None) -> Any:
        if not 0 < low <= high:
            raise ValueError(f"log_uniform needs two numbers above 0, the low one first, got {low} and {high}")
        logs = self.uniform(math.log(low), math.log(high), count)
        return math.exp(logs) if count is None else list(map(math.exp, logs))

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def one_of(self, options: Sequence[Any]) -> Any:
        return options[int(self._random() * len(options))]

    def seed(self) -> int:
        return int(self._random() * 2**53)

    def let(self, name: str, value: object) -> None:
        self._names[name] = self.value(name, value)

    def value(self, name: str, given: object) -> Any:
        """What was given under this name, with each formula in it worked out."""
        if isinstance(given, list):
            return [self.value(name, item) for item in given]
        if isinstance(given, Mapping):
            return {key: self.value(key, item) for key, item in given.items()}
        if not has_formula(given):
            return given
        try:
            return _rounded(_compiled(given)(**self._names))
        except (jinja2.TemplateError, ArithmeticError, TypeError, ValueError) as error:
            raise ValueError(f"cannot work out {name} = {checks.brief(given)}: {error}") from None


def has_formula(given: object) -> bool:
    if isinstance(given, list | Mapping):
        return any(map(has_formula, given.values() if isinstance(given, Mapping) else given))
    return isinstance(given, str) and "{{" in given


@cache
def _compiled(text: str) -> Any:
    formula = FORMULA.fullmatch(text)
    if not formula:
        raise ValueError("a formula must be the whole of its text, from {{ to }}")
    environment = _Arithmetic(undefined=jinja2.StrictUndefined)
    environment.globals["_power"] = _power
    expression = formula[1].strip()
    if "**" in expression:
        with suppress(SyntaxError):  # It is Jinja's alone, which then has the last word.
            expression = ast.unparse(_Powers().visit(ast.parse(expression, mode="eval")))
    return environment.compile_expression(expression, undefined_to_none=False)


def _rounded(value: object) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_rounded, value))
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}")
    if not isinstance(value, int | str | None):
        raise ValueError(f"it gives {value}, which is no number")  # To print a name that is not defined says so.
    return value
