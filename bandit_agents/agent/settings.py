"""The settings that every agent has."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from bandit_agents.agent.interface import Interface
from bandit_common import checks
from bandit_common.memory import check_room

DEFAULT_REG_FLOOR = 1e-8  # R²d/S² is 0 without noise.
LATER_DEFAULTS = (("forgetting", 1.0), ("ties", "random"))
MIN_REG = 1e-16
MAX_STATE_SIZE = 500_000_000  # Numbers in the roots of V⁻¹, over all runs: 4 GB.


@dataclass(frozen=True)
class Settings:
    dim: int
    blocks: int | None
    noise_std: float
    theta_bound: float
    reg: float
    delta: float
    horizon: int | None
    certificate: bool
    forgetting: float = 1.0
    ties: str = "random"

    def stored(self) -> dict[str, Any]:
        """A setting that came later than the first files is left out while it has its default."""
        return {name: value for name, value in asdict(self).items() if (name, value) not in LATER_DEFAULTS}

    @property
    def block_size(self) -> int:
        return self.dim // (self.blocks or 1)

    def round_delta(self, round_number: int) -> float:
        """δ', a round's share of δ/2. The other half covers the pivots. Without a horizon, Σ 1/(t(t+1)) = 1."""
        return self.delta / (2 * (self.horizon or round_number * (round_number + 1)))

    def mixture_radius(self, log_det: np.ndarray | float, delta: float) -> np.ndarray:
        """The martingale-mixture radius of Flynn, Reeb, Kandemir and Peters (2023). It holds at all times at once."""
        return np.sqrt(self.noise_std**2 * (log_det - 2 * math.log(delta)) + self.reg * self.theta_bound**2)


SETTING_NAMES = tuple(setting.name for setting in fields(Settings))


def resolve(interface: Interface, given: Mapping[str, Any]) -> Settings:
    """`given` overrides what the environment declares."""
    checks.known_keys("setting", given, SETTING_NAMES)
    values = {**interface.settings, **given}
    has_env = interface.sphere or interface.n_actions is not None
    missing = [name for name in ("dim", "noise_std", "theta_bound") if values.get(name) is None]
    is_implied = missing == ["theta_bound"] and values.get("reg") is not None and values.get("certificate") is False
    if missing and not is_implied and (not has_env or "dim" in missing):
        raise ValueError(f"pass an env, or the settings dim, noise_std and theta_bound. Missing: {', '.join(missing)}")

    dim = checks.integer("dim", values["dim"])
    if interface.sphere and dim != interface.settings["dim"]:
        raise ValueError(f"dim must be {interface.settings['dim']}, the length of an action, got {dim}")
    blocks = None if values.get("blocks") is None else checks.integer("blocks", values["blocks"])
    if blocks == 1:
        blocks = None
    if blocks and (interface.sphere or dim % blocks or interface.n_actions not in (None, blocks)):
        raise ValueError(f"blocks must be None, or the number of actions and a divisor of dim ({dim}), got {blocks}")
    if (interface.runs or 1) * dim * (dim // (blocks or 1)) > MAX_STATE_SIZE:
        raise ValueError(f"dim {dim:,} needs more than the limit of {MAX_STATE_SIZE:,} numbers (runs × dim² / blocks)")
    check_room(state_size(interface, dim, blocks), f"an agent of dim {dim:,}", "Lower dim, or the number of runs")
    if interface.shape and not {"dim", "blocks"} & given.keys():
        _check_observations(interface, dim, blocks)

    noise_std = 1.0 if "noise_std" in missing else checks.number("noise_std", values["noise_std"])
    theta_bound = math.sqrt(dim) if "theta_bound" in missing else values["theta_bound"]
    if is_implied and not has_env:  # Nothing is certified, so the S that this λ stands for will do.
        theta_bound = noise_std * math.sqrt(dim / checks.number("reg", values["reg"], strict=True))
    theta_bound = checks.number("theta_bound", theta_bound, low=1e-15, strict=True)
    reg = values.get("reg")
    if reg is None:
        reg = max(noise_std**2 * dim / theta_bound**2, DEFAULT_REG_FLOOR)
    return Settings(
        dim=dim,
        blocks=blocks,
        noise_std=noise_std,
        theta_bound=theta_bound,
        reg=checks.number("reg", reg, low=MIN_REG, high=1e100),
        delta=checks.number("delta", values.get("delta", 0.001), low=1e-100, high=1, strict=True),
        horizon=None if values.get("horizon") is None else checks.integer("horizon", values["horizon"], high=10**18),
        certificate=checks.flag("certificate", values.get("certificate", True)),
        forgetting=checks.share("forgetting", values.get("forgetting", 1.0)),
        ties=checks.one_of("ties", values.get("ties", "random"), ("random", "first")),
    )


def state_size(interface: Interface, dim: int, blocks: int | None) -> int:
    """About how many numbers an agent holds. The sphere's spectrum needs room to be updated in."""
    runs = interface.runs or 1
    size = dim // (blocks or 1)
    return (2 * runs + 4) * dim**2 if interface.sphere else runs * size * (dim + (interface.n_actions or 0))


def _check_observations(interface: Interface, dim: int, blocks: int | None) -> None:
    count = interface.n_actions or 0
    if interface.shape not in [(count, dim), (count * dim,), (dim // (blocks or count or 1),)]:
        raise ValueError(
            f"the environment declares dim={dim} and blocks={blocks}, but observations of shape {interface.shape} are "
            f"neither {count} actions of that length nor a context. Remove any wrapper that adds to them, or pass dim"
        )
