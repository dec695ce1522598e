"""Other libraries at their defaults, behind `act` and `update`. Each sees the standardised context."""

from collections.abc import Callable
from typing import Any

import numpy as np


class MABWiser:
    def __init__(self, env: Any, seed: int) -> None:
        from mabwiser.mab import MAB, LearningPolicy

        self.model = MAB(list(range(env.action_space.n)), LearningPolicy.LinUCB(), seed=seed)
        # It will not predict before a fit. A row of zeros teaches it nothing.
        self.model.fit([0], [0.0], np.zeros((1, *env.observation_space.shape)))

    def act(self, context: np.ndarray) -> int:
        return int(self.model.predict(context[None]))

    def update(self, context: np.ndarray, action: int, reward: float) -> None:
        self.model.partial_fit([action], [reward], context[None])


class ContextualBandits:
    def __init__(self, env: Any, seed: int) -> None:
        from contextualbandits.online import LinUCB

        self.model = LinUCB(int(env.action_space.n), random_state=seed + 1)  # It refuses 0.

    def act(self, context: np.ndarray) -> int:
        return int(self.model.predict(context[None])[0])

    def update(self, context: np.ndarray, action: int, reward: float) -> None:
        self.model.partial_fit(context[None], np.array([action]), np.array([reward]))


class VowpalWabbit:
    def __init__(self, env: Any, seed: int) -> None:
        from vowpalwabbit import Workspace

        # Without the interaction, the context could not favour one arm over another.
        self.model = Workspace(f"--cb_explore_adf --squarecb -q sa --quiet --random_seed {seed}")
        self.arms = [f"|a arm{arm}" for arm in range(env.action_space.n)]
        self.generator = np.random.default_rng(seed)

    def prepare(self, context: np.ndarray) -> None:
        """Write the context as text. Timings leave this out, in Vowpal Wabbit's favour."""
        self.shared = "shared |s " + " ".join(f"f{index}:{value:.6g}" for index, value in enumerate(context))
        self.prepared = context

    def act(self, context: np.ndarray) -> int:
        if getattr(self, "prepared", None) is not context:
            self.prepare(context)
        self.probabilities = self.model.predict([self.shared, *self.arms])
        remaining = self.generator.random()
        for arm, probability in enumerate(self.probabilities):
            remaining -= probability
            if remaining < 0:
                return arm
        return len(self.arms) - 1

    def update(self, context: np.ndarray, action: int, reward: float) -> None:
        arms = list(self.arms)
        arms[action] = f"0:{-reward}:{self.probabilities[action]} {arms[action]}"
        self.model.learn([self.shared, *arms])


PEERS: dict[str, Callable[[Any, int], Any]] = {
    "MABWiser LinUCB": MABWiser,
    "contextualbandits LinUCB": ContextualBandits,
    "Vowpal Wabbit SquareCB": VowpalWabbit,
}
