"""Ways in which rewards may break the assumptions behind every regret bound."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bandit_common import checks

NOISES = ("gaussian", "student", "outliers")
STUDENT_DEGREES = 1.5  # The mean exists, and the variance does not.
OUTLIER_SHARE, OUTLIER_WIDTH = 0.02, 50.0
OUTLIER_CUT = NormalDist().inv_cdf(OUTLIER_SHARE)
SEASON_ROUNDS = 500  # The period of the shared level.


@dataclass
class Flaws:
    noise: str = "gaussian"
    corrupted_rounds: int = 0
    misspecification: float = 0.0
    seasons: float = 0.0
    reward_scale: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self.noise = checks.one_of("noise", self.noise, NOISES)
        self.corrupted_rounds = checks.integer("corrupted_rounds", self.corrupted_rounds, low=0)
        self.misspecification = checks.number("misspecification", self.misspecification, high=1e9)
        self.seasons = checks.number("seasons", self.seasons, high=1e9)
        if self.reward_scale is not None:
            self.reward_scale = checks.rising_pair("reward_scale", self.reward_scale, low=1e-9, high=1e9)

    @property
    def has_tails(self) -> bool:
        return self.noise != "gaussian"

    @property
    def reason(self) -> str:
        """Why no bound holds. Empty if there is no flaw."""
        reasons = {
            "the noise has heavy tails": self.noise == "student",
            "some rewards are outliers": self.noise == "outliers",
            "the first rewards are corrupted": self.corrupted_rounds,
            "the mean reward is not linear": self.misspecification,
            "all rewards rise and fall together": self.seasons,
            "the rewards' scale is drawn at each reset": self.reward_scale,
        }
        return " and ".join(reason for reason, applies in reasons.items() if applies)

    def with_tails(self, normals: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """One run's noise, from the standard normals that it would otherwise have been."""
        if self.noise == "student":
            return normals / np.sqrt(generator.chisquare(STUDENT_DEGREES, len(normals)) / STUDENT_DEGREES)
        lots, outliers = generator.standard_normal((len(normals), 2)).T
        return normals + OUTLIER_WIDTH * outliers * (lots < OUTLIER_CUT)

    def level(self, rounds_played: int) -> float:
        """What the seasons add to every action's mean."""
        return self.seasons * math.sin(2 * math.pi * rounds_played / SEASON_ROUNDS)

    def draw_scale(self, generator: np.random.Generator) -> float:
        """What one run's rewards are multiplied by. Its logarithm is uniform."""
        assert self.reward_scale is not None
        return math.exp(generator.uniform(*np.log(self.reward_scale)))

    def curve(self, projections: np.ndarray, dim: int) -> np.ndarray:
        """What is added to each action's mean, from ⟨x, u⟩. Over the unit vectors it averages 0."""
        return self.misspecification * (projections**2 - 1 / dim)
