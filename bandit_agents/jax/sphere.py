"""A round on the unit sphere. `kernels/ellipsoid.py` explains the geometry."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bandit_agents.jax.ridge import Number, Ridge, ratio
from bandit_common.arrays import unit
from bandit_common.tracing import in_turn

MOST_NEWTON_STEPS = 100


class Sphere(NamedTuple):
    """Every unit vector, scored by one estimate. It has the methods of `Finite`."""

    root: Array
    theta: Array
    axes: Array  # V's eigenvectors, in rows, the least known first.
    widths: Array  # w of each.

    @classmethod
    def scored(cls, ridge: Ridge) -> "Sphere":
        columns, widths, _ = in_turn(jnp.linalg.svd, ridge.root[0])  # That of V⁻¹ would lose twice as many digits.
        return cls(ridge.root[0], ridge.theta[0], columns.T, widths)

    @property
    def draw_size(self) -> int:
        return len(self.theta)

    def follow(self, normals: Array | None, bonus: Number, key: Array | None = None) -> Array:
        centre = self.theta if normals is None else self.theta + self.root @ normals
        if not (isinstance(bonus, float) and bonus == 0):  # Without one, the compiler drops the decomposition.
            centre = jnp.where(bonus > 0, self._farthest(centre, bonus), centre)
        return jnp.where(centre.any(), unit(centre), jnp.zeros_like(centre).at[0].set(1.0))

    def uniform(self, key: Array) -> Array:
        return unit(jax.random.normal(key, self.theta.shape))

    def checked(self, action: Array) -> tuple[Array, Array]:
        is_finite = jnp.isfinite(action).all()
        return unit(jnp.where(is_finite, action.astype(float), 0.0)), is_finite

    def row(self, action: Array) -> tuple[Array | int, Array]:
        return 0, action

    def width(self, action: Array) -> Array:
        return jnp.linalg.norm(action @ self.root)

    def worst_case_regret(self, action: Array, beta: Array) -> Array:
        """An upper bound on r̂(x): the greatest optimal reward over the ellipsoid, less the least reward of x."""
        return jnp.linalg.norm(self._farthest(self.theta, beta)) - action @ self.theta + beta * self.width(action)

    def alpha_hat(self, action: Array, beta: Array, reach: Array | None) -> Array:
        """Theorem 2's Φ over its Ψ."""
        values, centre = self.widths**-2, self.axes @ self.theta
        longest = jnp.linalg.norm(centre) + beta * self.widths[0]
        widest = _chord_width(values[0], values[-1], (values @ centre**2 - beta**2) / longest**2)
        if reach is None:
            return ratio(widest, self.width(action))
        margin = values @ centre**2 - reach**2
        ceiling = jnp.where(margin > 0, jnp.sum((values * centre) ** 2) / margin, jnp.inf)
        above = jnp.clip(jnp.sum(values < ceiling), min=1).clip(max=len(values) - 1)
        narrowest = _chord_width(values[above - 1], values[above], ceiling)
        return ratio(widest, jnp.where(reach > 0, narrowest, self.width(action)))

    def _farthest(self, centre: Array, radius: Number) -> Array:
        """The point of the ellipsoid around `centre` that is farthest from the origin."""
        shares = self.widths / self.widths[0]
        pulls = (self.axes @ centre) * shares / (radius * self.widths[0])
        return centre + (radius * self.widths * _solve_secular(pulls, 1 - shares**2)) @ self.axes


def _solve_secular(pulls: Array, gaps: Array) -> Array:
    """The unit vector yᵢ = pullsᵢ / (s + gapsᵢ) with s > 0, by Newton's method on 1/‖y‖."""
    eps = jnp.finfo(float).eps
    pulls = pulls.at[0].set(jnp.where(jnp.abs(pulls[0]) < eps**2, eps**2, pulls[0]))  # Then the hard case has a root.

    def climb(state: tuple[Array, Array]) -> tuple[Array, Array]:
        shift, steps_left = state
        squares = (pulls / (shift + gaps)) ** 2
        excess = jnp.sqrt(squares.sum()) - 1
        shift += jnp.maximum(excess, 0) * squares.sum() / jnp.sum(squares / (shift + gaps))
        return shift, jnp.where(excess > 8 * eps, steps_left - 1, 0)

    # The test is of an integer. `vmap` makes it twice, and if those rounded apart, the loop would never end.
    start = jnp.max(jnp.abs(pulls) - gaps), jnp.int32(MOST_NEWTON_STEPS)
    return pulls / (jax.lax.while_loop(lambda state: state[1] > 0, climb, start)[0] + gaps)


def _chord_width(low: Array, high: Array, v_norm_squared: Array) -> Array:
    return jnp.sqrt((low + (high - jnp.clip(v_norm_squared, low, high))) / low / high)
