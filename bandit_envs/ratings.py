"""Users' ratings as a bandit whose actions are items with features."""

import logging
import warnings
from collections.abc import Sequence
from typing import Unpack

import numpy as np

from bandit_common import checks
from bandit_common.arrays import namespace
from bandit_envs.core.draws import Generator, batched
from bandit_envs.core.env import (
    FINITE_OPTIONS,
    FiniteEnv,
    Options,
)
from bandit_envs.core.vector import BanditVectorEnv
from bandit_tables import DataWarning
from bandit_tables.encoding.products import products

logger = logging.getLogger("bandit_envs")


class RatingsEnv(FiniteEnv):
    """Recommend to a random user one of some items that they rated, and learn only that item's rating.

    Observation: `(n_actions, dim)`, an item a row: the products of the user's features and the item's.
    Action: the index of a row.
    Reward: the rating, plus any noise. Regret is against the best item on offer. The episode is truncated after 2,000
        rounds.

    The reward is not linear in the features, so `theta` is None and regret bounds are only diagnostics. `summary` says
    how the tables were prepared.

    Args:
        ratings: a file or a frame with a row for each rating. Without one, it plays a made-up catalogue.
        users, items: a file or a frame with a row for each, by id. Without `users` there is no context, and without
            `items` each of the 2,000 most rated is a feature of its own.
        n_actions: the items on offer in a round. Users who rated fewer are left out.
        user, item, rating: the names of those columns in `ratings`, unless they are the usual ones.
        text: the columns of `users` or `items` to read as words, such as a title.
        encoding: that of text files, such as `"cp1251"`. By default it is found.
    """

    linear = False
    takes = ("noise_std", *FINITE_OPTIONS)
    usual_noise_std = 0.0

    def __init__(
        self,
        *,
        ratings: object = None,
        users: object = None,
        items: object = None,
        n_actions: int = 16,
        user: str | None = None,
        item: str | None = None,
        rating: str | None = None,
        text: Sequence[str] | None = None,
        encoding: str | None = None,
        **options: Unpack[Options],
    ) -> None:
        from bandit_envs.data.ratings import load_ratings

        self.refuse_unknown(options)
        self.n_actions = checks.integer("n_actions", n_actions)
        columns = {"user": user, "item": item, "rating": rating}
        self.dataset = data = load_ratings(ratings, users, items, columns, self.n_actions, text=text, encoding=encoding)
        super().__init__(data.users.shape[1] * data.items.shape[1], 1.0, options)
        self.offer(self.n_actions, np.abs(data.users).max() * np.abs(data.items).max())
        self.summary = data.summary
        self.declare_misfit(float(data.stars.std()) or 1.0)
        logger.info(self.summary)
        if data.caution:
            warnings.warn(data.caution, DataWarning, stacklevel=2)

    @batched
    def draw_round(self, generator: Generator) -> np.ndarray:
        """A round is the places of some of one user's ratings, by Floyd's method of sampling without replacement."""
        user = generator.integers(0, len(self.dataset.starts) - 1, 1)
        xp, steps = namespace(user), np.arange(self.n_actions)
        first, end = (xp.asarray(self.dataset.starts)[user + after] for after in (0, 1))
        lasts = end - self.n_actions + steps
        places = generator.integers(first, lasts + 1, self.n_actions)
        for step in steps[1:]:
            is_taken = (places[..., :step] == places[..., step, None]).any(axis=-1, keepdims=True)
            places = xp.where(is_taken & (steps == step), lasts, places)
        return xp.take_along_axis(places, generator.permutation(self.n_actions), axis=-1)

    def observe(self, rounds: np.ndarray) -> np.ndarray:
        data, array = self.dataset, namespace(rounds).asarray
        return products(array(data.users)[array(data.raters)[rounds]], array(data.items)[array(data.rated)[rounds]])

    def payoffs(self, theta: np.ndarray | None, rounds: np.ndarray) -> np.ndarray:
        return namespace(rounds).asarray(self.dataset.stars)[rounds]

    def features(self, rounds: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.observe(super().features(rounds, actions))


class RatingsVectorEnv(BanditVectorEnv):
    single = RatingsEnv
