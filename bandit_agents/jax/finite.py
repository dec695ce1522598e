"""A round on a finite set of actions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bandit_agents.jax.ridge import Number, Ridge, ratio, tie


class Finite(NamedTuple):
    """The actions, scored by one estimate. Each array has a row for each."""

    features: Array  # With blocks, only an action's own.
    allowed: Array
    means: Array
    whitened: Array  # Aᵀx, whose length is w(x).
    widths: Array
    has_blocks: bool

    @classmethod
    def scored(cls, ridge: Ridge, features: Array, allowed: Array) -> "Finite":
        if has_blocks := len(ridge.root) > 1:
            means, whitened = jnp.vecdot(features, ridge.theta), (features[:, :, None] * ridge.root).sum(axis=1)
        else:
            means, whitened = features @ ridge.theta[0], features @ ridge.root[0]
        return cls(features, allowed, means, whitened, jnp.linalg.norm(whitened, axis=1), has_blocks)

    @property
    def draw_size(self) -> int:
        """Independent blocks take a normal each. Otherwise one draw of θ serves all actions."""
        return self.whitened.shape[0 if self.has_blocks else 1]

    def follow(self, normals: Array | None, bonus: Number, key: Array | None = None) -> Array:
        """The best action under θ̂ + A · normals, with this bonus for width. With a key, lots settle a tie."""
        means = self.means
        if normals is not None:
            means = means + (self.widths * normals if self.has_blocks else self.whitened @ normals)
        are_best = self._reaching(means + bonus * self.widths, means + bonus * self.widths, means, bonus)
        return are_best.argmax() if key is None else _one_of(key, are_best)

    def uniform(self, key: Array) -> Array:
        return _one_of(key, self.allowed)

    def checked(self, action: Array) -> tuple[Array, Array]:
        """The action, and whether it may be played."""
        return action, ((jnp.arange(len(self.allowed)) == action) & self.allowed).any()

    def row(self, action: Array) -> tuple[Array | int, Array]:
        """An action's block, and its features there."""
        return action if self.has_blocks else 0, self.features[action]

    def width(self, action: Array) -> Array:
        return self.widths[action]

    def worst_case_regret(self, action: Array, beta: Array) -> Array:
        """r̂(x) = max over y of ⟨y − x, θ̂⟩ + βw(y − x)."""
        if self.has_blocks:
            apart = jnp.hypot(self.widths, self.widths[action]).at[action].set(0.0)
        else:
            apart = jnp.linalg.norm(self.whitened - self.whitened[action], axis=1)
        return jnp.max(self.means - self.means[action] + beta * apart, where=self.allowed, initial=0.0)

    def alpha_hat(self, action: Array, beta: Array, reach: Array | None) -> Array:
        """A bound on w(optimal action) / w(action), if that follows a pivot within `reach` of θ̂, and otherwise None."""
        narrowest = self.widths[action]
        if reach is not None:
            narrowest = jnp.min(self.widths, where=self._plausible(reach), initial=jnp.inf)
        return ratio(jnp.max(self.widths, where=self._plausible(beta), initial=0.0), narrowest)

    def _plausible(self, reach: Array) -> Array:
        return self._reaching(self.means + reach * self.widths, self.means - reach * self.widths, self.means, reach)

    def _reaching(self, values: Array, bars: Array, means: Array, bonus: Number) -> Array:
        """Which allowed actions' values reach the highest bar, but for rounding."""
        scale = jnp.max(jnp.abs(means) + bonus * self.widths, where=self.allowed, initial=0.0)
        return self.allowed & (values >= jnp.max(bars, where=self.allowed, initial=-jnp.inf) - tie() * scale)


def _one_of(key: Array, flags: Array) -> Array:
    return jnp.argmax(flags.cumsum() > jax.random.uniform(key) * flags.sum())
