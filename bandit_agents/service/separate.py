"""Arms with a model each. This is what a `Bandit` is made of, unless its arms have features."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.engine import Engine, Masks
from bandit_agents.agent.interface import ASSUMED
from bandit_agents.agent.saved_form import Arrays
from bandit_agents.policies.presets import PRESETS, make
from bandit_agents.service.newcomers import Newcomers
from bandit_agents.service.units import Units
from bandit_common import checks
from bandit_tables import offers
from bandit_tables.limits import MAX_ARMS

# For rewards with a standard deviation of 1. docs/service.md says how they were chosen.
NOISE_STD, REG, HEAD_START = 0.8, 3.0, 0.1


class SeparateArms:
    """An arm is the index of its block, and an offer is a mask. The caller has checked everything."""

    offer, offers = staticmethod(offers.mask), staticmethod(offers.masks)
    summary = ""

    def __init__(self, agent: Agent, units: Units | None, works_out_bounds: bool, trials: Any = ()) -> None:
        self.engine, self.units, self.works_out_bounds = Engine(agent), units, works_out_bounds
        self.chooser = Newcomers(self.engine, trials)

    @classmethod
    def new(cls, arms: int, size: int, name: str, seed: int | None, settings: dict[str, Any]) -> Self:
        if len(given := settings.keys() & ASSUMED) == 1:
            raise ValueError("pass both noise_std and theta_bound, or neither, so that the rewards' units are learnt")
        preset = PRESETS[name]
        if works_out_bounds := not (given or preset.tunes_itself):
            if settings.get("certificate"):
                raise ValueError("a certificate needs a known noise_std and theta_bound. Pass both, or audit the log")
            settings = {"noise_std": NOISE_STD, "reg": REG, "certificate": False} | settings
        agent = make(name, seed=seed, **settings | _layout(arms, size, settings["reg"] if works_out_bounds else None))
        return cls(agent, Units() if not given and preset.takes_any_units else None, works_out_bounds)

    @classmethod
    def restored(cls, agent: Agent, header: Mapping[str, Any], arrays: Arrays) -> Self:
        units, trials = header["units"] and Units(**header["units"]), header.get("newcomers", ())
        restored = cls(agent, units, bool(header.get("works_out_bounds", units)), trials)
        if not restored.chooser.trials.keys() <= set(range(len(header["arms"]))):
            raise ValueError("its agent does not fit its arms and columns")
        return restored

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        units = self.units and asdict(self.units)
        return {"units": units, "works_out_bounds": self.works_out_bounds, "newcomers": self.chooser.stored()}, {}

    @property
    def shape(self) -> tuple[int, ...]:
        """The arms, and the length of a context."""
        return self.engine.shape

    @property
    def needs_its_bandit(self) -> bool:
        """Whether what the agent learnt by itself would be lost."""
        return self.units is not None

    def with_agent(self, agent: Agent) -> Self:
        return type(self)(agent, self.units, self.works_out_bounds)

    def learn(self, context: np.ndarray, arm: int, rewards: np.ndarray, mask: Masks) -> None:
        self.engine.learn(context, arm, self._standardised(rewards), mask)
        self.chooser.rewarded(arm)

    def learn_many(self, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> None:
        self.engine.learn_many(contexts, arms, self._standardised(rewards))
        self.chooser.rewarded(arms)

    def is_offered(self, arm: int, mask: np.ndarray) -> bool:
        return bool(mask[arm])

    def weights(self) -> np.ndarray:
        """With a row an arm."""
        units = self.units or Units(scale=1.0)
        weights = units.scale * self.engine.weights()
        weights[:, -1] += units.centre
        return weights

    def add_arm(self, features: Any) -> None:
        if features is not None:
            raise ValueError("this bandit's arms have no features. For that, make it with arm_features")
        self._change_arms([*range(self.shape[0]), None])

    def remove_arm(self, arm: int) -> None:
        self._change_arms([place for place in range(self.shape[0]) if place != arm])

    def _change_arms(self, sources: Sequence[int | None]) -> None:
        # With a given S, it is the guard that tries any arm that may be the best.
        reg, lead = (self.engine.agent.settings.reg, HEAD_START) if self.works_out_bounds else (None, None)
        self.engine.change_arms(_layout(len(sources), self.shape[1], reg), sources, lead)
        self.chooser.change_arms(sources)

    def _standardised(self, rewards: np.ndarray) -> np.ndarray:
        return self.units.standardise(rewards, self.engine) if self.units else rewards


def _layout(arms: int, size: int, reg: Any) -> dict[str, Any]:
    """The settings that depend on the number of arms. With a `reg`, S is the one that implies it."""
    if not 1 <= arms <= MAX_ARMS:
        advice = ". With arm_features it takes more" * (arms > MAX_ARMS)
        raise ValueError(f"a bandit needs from 1 to {MAX_ARMS:,} arms, and would have {arms:,}{advice}")
    layout: dict[str, Any] = {"dim": arms * size, "blocks": arms}
    if reg is not None:
        layout["theta_bound"] = NOISE_STD * math.sqrt(arms * size / checks.number("reg", reg, strict=True))
    return layout
