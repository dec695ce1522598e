"""A prior over θ*, whose coordinates are independent. Problems draw from one, and agents may be told it."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from bandit_common import checks

FORMS = '("uniform", low, high), ("beta", a, b) or ("normal", mean, sd)'
TAIL = 6.0  # A standard normal vector is longer than √dim + 6 with probability below exp(−18).
LEAST_STRENGTH, MOST_STRENGTH = 1e-3, 1e9  # Of a Beta that stands for another prior: its a + b.


class Prior(NamedTuple):
    """Each parameter is one number, or an array with one for each coordinate."""

    kind: str
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def checked(cls, prior: object, size: int | None = None) -> Self:
        """`size` is the length of θ*, if that is known."""
        if not isinstance(prior, tuple | list) or len(prior) != 3 or not isinstance(prior[0], str):
            raise ValueError(f"prior must be {FORMS}, got {checks.brief(prior)}")
        kind = checks.one_of("kind of prior", prior[0], ("uniform", "beta", "normal"))
        first, second = (checks.finite("a prior's parameter", part).copy() for part in prior[1:])
        shapes = {first.shape, second.shape} - {()}
        if any(shape != (size or max(first.size, second.size),) for shape in shapes):
            each = f"{size:,} numbers" if size else "a number for each coordinate"
            raise ValueError(f"a prior's parameter must be one number, or {each}, got {checks.brief(prior)}")
        rule, holds = {
            "uniform": ("low must be below high", np.all(first < second)),
            "beta": ("a and b must be above 0", np.all((first > 0) & (second > 0))),
            "normal": ("sd must be above 0", np.all(second >= 0) and np.any(second > 0)),
        }[kind]
        if not holds:
            raise ValueError(f"in a {kind} prior, {rule}, got {checks.brief(prior)}")
        return cls(kind, first, second)

    @property
    def mean(self) -> np.ndarray:
        if self.kind == "normal":
            return self.first
        total = self.first + self.second
        return total / 2 if self.kind == "uniform" else self.first / total

    @property
    def sd(self) -> np.ndarray:
        if self.kind == "normal":
            return self.second
        if self.kind == "uniform":
            return (self.second - self.first) / math.sqrt(12)
        return (self.mean * (1 - self.mean) / (self.first + self.second + 1)) ** 0.5

    @property
    def gives_rates(self) -> bool:
        """Whether every draw lies between 0 and 1."""
        is_inside = np.all(self.first >= 0) and np.all(self.second <= 1)
        return self.kind == "beta" or bool(self.kind == "uniform" and is_inside)

    def bound(self, size: int) -> float:
        """A true S."""
        if self.kind == "normal":
            spread = float(self.second.max()) * (math.sqrt(size) + TAIL)
            return float(np.linalg.norm(np.broadcast_to(self.first, size))) + spread
        farthest = 1.0 if self.kind == "beta" else np.maximum(abs(self.first), abs(self.second))
        return float(np.linalg.norm(np.broadcast_to(farthest, size)))

    def conjugate(self, of_rates: bool) -> tuple[str, Any, Any]:
        """The prior with the same means and SDs that an agent can update: a Beta for rates, and otherwise a normal."""
        if not of_rates:
            return "normal", self.mean.tolist(), self.sd.tolist()
        if self.kind == "beta":
            return "beta", self.first.tolist(), self.second.tolist()
        mean = np.clip(self.mean, 1 / MOST_STRENGTH, 1 - 1 / MOST_STRENGTH)
        strength = np.clip(mean * (1 - mean) / np.maximum(self.sd**2, 1e-300) - 1, LEAST_STRENGTH, MOST_STRENGTH)
        a, b = (np.round(share * strength, 14).tolist() for share in (mean, 1 - mean))  # So that uniform is (1, 1).
        return "beta", a, b
