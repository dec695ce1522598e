"""A bandit's choice, where a share of the decisions is uniform over the offer."""

import random
from typing import Any, NamedTuple

from bandit_agents.service.bandit import Bandit
from bandit_tables import offers

_lots = random.SystemRandom()  # It has no state, so forked workers do not repeat each other.


class Drawn(NamedTuple):
    arm: Any
    probability: float  # Under the holdout and the bandit together.
    floor: float  # The holdout's part of that, which each arm on offer had.
    allowed: list[Any] | None


def draw(bandit: Bandit, context: dict[str, Any], allowed: Any, holdout: float) -> Drawn:
    names = bandit.names.names
    places = offers.places(bandit.names, allowed)
    offer = None if places is None else [names[place] for place in places.tolist()]
    if holdout and _lots.random() < holdout:
        place = _lots.randrange(len(names)) if places is None else _lots.choice(places.tolist())
        arm = names[place]
        with bandit.lock:
            vector = bandit.encoding.one(context)
            own_probability = float(bandit.newcomers.probabilities(bandit.player, vector, [places])[0, place])
    else:
        arm, own_probability = bandit.choose(context, offer)
    floor = holdout / len(offer or names)
    return Drawn(arm, min(floor + (1 - holdout) * own_probability, 1.0), floor, offer)
