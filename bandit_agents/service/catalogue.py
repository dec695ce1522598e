"""Arms with features, and one model for all of them. This is what a `Bandit` with `arm_features` is made of."""

from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.engine import Engine
from bandit_agents.agent.item_choices import ItemChoices, Offer
from bandit_agents.agent.item_model import ItemModel
from bandit_agents.agent.saved_form import Arrays
from bandit_agents.policies.presets import PRESETS, make
from bandit_common import checks
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning, offers
from bandit_tables.contexts import Contexts
from bandit_tables.keyed import MAX_ITEMS, Keyed
from bandit_tables.products import MAX_PRODUCTS, Products

# The agent is told of this share of the noise. A draw is then that narrow, and β is about 1.
NOISE_SHARE = 0.25
DRAW = {"inflation": "posterior"}
# A guard would insist on trying every item. In its place, the default agent has OFUL's bonus.
AGENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "TS-MR+": ("LinTS", DRAW | {"optimism": 1.0}),
    "LinTS": ("LinTS", DRAW),
}
AGENTS |= {name: (name, {}) for name in ("LinUCB", "Greedy", "EpsilonGreedy", "SquareCB", "Random")}


class Catalogue:
    """It answers as `SeparateArms` does, but an offer is the items' places, whose cost is not the catalogue's."""

    offer, offers = staticmethod(offers.places), staticmethod(offers.places_by_row)
    needs_its_bandit = True

    def __init__(self, agent: Agent, model: ItemModel, encoding: Contexts, products: Products) -> None:
        self.engine, self.model, self.encoding, self.products = Engine(agent), model, encoding, products
        self.chooser = ItemChoices(agent.player, model, products.left)

    @classmethod
    def new(
        cls, items: Keyed, arms: list[Any], sample: np.ndarray, name: str, seed: int | None, settings: dict[str, Any]
    ) -> Self:
        if name not in AGENTS:
            raise ValueError(f"with arm_features, agent must be one of {', '.join(AGENTS)}, got {name!r}")
        name, usual = AGENTS[name]
        own = [key for key in PRESETS[name].own_settings if key not in ("inflation", "optimism")]
        if foreign := sorted(settings.keys() - set(own)):
            raise ValueError(
                f"with arm_features, {foreign[0]} is no setting. This agent takes: {', '.join(own) or 'none'}"
            )
        _check_count(len(arms))
        places, products = items.places(arms, "arm"), Products.fitted(sample, items.rows, compact=True)
        if products.is_reduced:
            warn_outside(f"there are over {MAX_PRODUCTS:,} context × item features. {products.summary}", DataWarning)
        fixed = {"noise_std": NOISE_SHARE, "theta_bound": 1e-9, "reg": 1.0, "horizon": 1, "certificate": False}
        agent = make(name, seed=seed, dim=1, **fixed | usual | settings)  # It lends its policy and its random stream.
        model = ItemModel.new(items.rows[places] @ products.right, products.left.shape[1])
        return cls(agent, model, items.encoding, products)

    @classmethod
    def restored(cls, agent: Agent, header: Mapping[str, Any], arrays: Arrays) -> Self:
        encoding = Contexts.restored(header["catalogue"], arrays)
        products = Products.restored(header["catalogue"], arrays)
        if len(products.right) != len(encoding.labels):
            raise ValueError("item_axes does not fit the items' columns")
        model = ItemModel.restored(arrays, products.left.shape[1], products.right.shape[1])
        return cls(agent, model, encoding, products)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header, axes = self.products.stored()
        return {"catalogue": self.encoding.stored()[0] | header}, axes | self.model.arrays()

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.model.items), len(self.products.left)

    @property
    def summary(self) -> str:
        return f" {self.encoding.summary_of('Item')} {self.products.summary}"

    def with_agent(self, agent: Agent) -> NoReturn:
        raise ValueError("with arm_features, a bandit's agent cannot be replaced")

    def learn(self, context: np.ndarray, arm: int, rewards: np.ndarray, offer: Offer) -> None:
        self.learn_many(context, np.array([arm]), rewards)

    def learn_many(self, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> None:
        self.model.learn(contexts @ self.products.left, arms, rewards)
        self.engine.agent.player.estimate.count(len(rewards))

    def is_offered(self, arm: int, offer: np.ndarray) -> bool:
        return arm in offer

    def weights(self) -> np.ndarray:
        return self.model.weights() @ self.products.left.T

    def add_arm(self, features: Any) -> None:
        if features is None:
            columns = checks.listing(self.encoding.encoder.sources, 20)
            raise ValueError(f"a new item needs its features: {columns}. Give None for any that is not known")
        _check_count(self.shape[0] + 1)
        self.model.add_item(self.encoding.one(features) @ self.products.right)

    def remove_arm(self, arm: int) -> None:
        _check_count(self.shape[0] - 1)
        self.model.remove_item(arm)


def _check_count(items: int) -> None:
    if not 1 <= items <= MAX_ITEMS:
        raise ValueError(f"a catalogue needs from 1 to {MAX_ITEMS:,} items, and would have {items:,}")
