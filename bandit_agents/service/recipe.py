"""The agent that a `Bandit` plays, with the settings that its user leaves to it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.beliefs import items as items_belief
from bandit_agents.agent.beliefs.items import ItemBelief, WaryItemBelief
from bandit_agents.agent.interface import ASSUMED
from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.settings import SETTING_NAMES
from bandit_agents.policies.agents import CourseCorrected
from bandit_agents.policies.presets import PRESETS, make, preset_name
from bandit_agents.service.arm_kinds import ArmKind, ItemArms, PlainArms, check_items
from bandit_agents.service.catalogue import Catalogue
from bandit_agents.service.sizing import affordable_parts
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning
from bandit_tables.encoding.contexts import Sample
from bandit_tables.encoding.keyed import Keyed
from bandit_tables.encoding.products import MAX_PRODUCTS, Products

NOISE_STD, REG = 0.8, 3.0  # For rewards with a standard deviation of 1.
ITEM_NOISE_STD = 0.25  # With items, a draw is this many SDs wide, since the items teach each other.
# A guard would insist on trying every item. In its place, TS-MR+ has OFUL's bonus.
ITEM_AGENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "TS-MR+": ("LinTS", {"inflation": "posterior", "optimism": 1.0}),
    "LinTS": ("LinTS", {"inflation": "posterior"}),
    "Auto": ("Auto", {"mu": None, "belief": WaryItemBelief}),
}


class Made(NamedTuple):
    agent: Agent
    units: "Units | None"  # None if the agent takes the rewards as they are.
    kind: ArmKind


class Recipe(NamedTuple):
    """What the user asked for."""

    agent: str | Policy
    seed: int | None
    settings: dict[str, Any]

    @classmethod
    def checked(cls, agent: Any, seed: int | None, settings: dict[str, Any]) -> "Recipe":
        if fixed := sorted(settings.keys() & {"dim", "blocks", "env"}):
            raise ValueError(f"a Bandit works out its own {fixed[0]}")
        if agent is None:  # `Auto` is mostly its belief, so another belief gets a policy that learns the units.
            agent = "TS-MR+" if settings.get("belief") else "Auto"
        if isinstance(agent, type) and issubclass(agent, Policy):
            agent = agent()
        if not isinstance(agent, Policy):
            agent = preset_name(agent)
        return cls(agent, seed, {name: value for name, value in settings.items() if value is not None})

    def for_arms(self, arms: int, size: int) -> Made:
        """Each arm has weights of its own, for a context of this size."""
        settings = self.settings
        given = settings.keys() & ASSUMED
        if len(given) == 1:
            raise ValueError("pass both noise_std and theta_bound, or neither, so that the rewards' units are learnt")
        tunes_itself = self.agent == "Auto"
        if tunes_itself:
            settings = {"parts": affordable_parts(arms, size)} | settings
            if settings["parts"] == "ridge" and not given:
                settings = {"reg": REG * size} | settings  # No evidence will set λ, so it grows with ‖x‖².
        kind = PlainArms(works_out_bounds=not (given or tunes_itself))
        if kind.works_out_bounds:
            if settings.get("certificate"):
                raise ValueError("a certificate needs a known noise_std and theta_bound. Pass both, or audit the log")
            settings = {"noise_std": NOISE_STD, "reg": REG, "certificate": False} | settings
        sizes = kind.layout(arms, size)
        agent = make(self.agent, seed=self.seed, **settings | sizes)
        if given or not agent.player.policy.takes_any_units:
            return Made(agent, None, kind)
        if "belief" in settings:
            agent.player.change_units(1.0, 0.0)  # If it cannot, say so now, and not at the first reward.
        return Made(agent, Units(), kind)

    def for_items(self, items: Keyed, arms: list[Any], sample: Sample) -> Made:
        """The arms share one belief. `sample` has the contexts."""
        name, usual = ITEM_AGENTS.get(self.agent, (self.agent, {})) if isinstance(self.agent, str) else (self.agent, {})
        if isinstance(name, str) and PRESETS[name].cls is CourseCorrected:
            raise ValueError(f"with arm_features there is no guard, so {name} cannot play. Try Auto, or LinTS")
        free = {"forgetting", "ties", *(["horizon"] if name in ("Auto", "LookAhead") else [])}
        if fixed := sorted(self.settings.keys() & {*SETTING_NAMES, "mu", "belief"} - free):
            raise ValueError(f"with arm_features, {fixed[0]} is no setting. It takes forgetting, and the policy's own")
        check_items(len(arms))
        places = items.places(arms, "arm")
        products = Products.fitted(sample, items.rows, compact=True)
        if products.is_reduced:
            warn_outside(f"there are over {MAX_PRODUCTS:,} context × item features. {products.summary}", DataWarning)
        settings = {"dim": products.size, "noise_std": ITEM_NOISE_STD, "reg": items_belief.REG, "certificate": False}
        agent = make(name, seed=self.seed, **settings | {"belief": ItemBelief} | usual | self.settings)
        assert isinstance(agent.player.belief, ItemBelief)
        catalogue = Catalogue.of(items, places, products)
        agent.player.belief.start(products.left, len(places), products.right.shape[1])
        catalogue.write_vectors(agent.player.belief.items)
        return Made(agent, None, ItemArms(catalogue))


@dataclass
class Units:
    """The running mean and SD of the rewards, which forget as the agent does."""

    weight: float = 0.0
    centre: float = 0.0
    scale: float = 0.0

    def standardise(self, rewards: np.ndarray, player: Player) -> np.ndarray:
        """Count in more rewards, and return them in the units that result. What `player` knows is restated too."""
        old_centre, old_scale = self.centre, self.scale
        forgetting = player.estimate.settings.forgetting
        values = rewards.tolist()
        for reward in values:  # Welford's update, on the SD so that no square overflows or vanishes.
            self.weight = forgetting * self.weight + 1
            miss = reward - self.centre
            self.centre += miss / self.weight
            self.scale = math.sqrt(1 - 1 / self.weight) * math.hypot(self.scale, miss / math.sqrt(self.weight))
        # With forgetting, equal rewards shrink the SD without end, and older ones would overflow.
        farthest = max(max(values) - self.centre, self.centre - min(values))
        self.scale = max(self.scale, 1e-9 * old_scale, 1e-9 * farthest)
        if not self.scale:  # While all rewards are equal, each counts as 0.
            return np.zeros(len(rewards))
        player.change_units(old_scale / self.scale, (old_centre - self.centre) / self.scale)
        return (rewards - self.centre) / self.scale
