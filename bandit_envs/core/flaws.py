"""Ways in which rewards may break the assumptions behind every regret bound."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from bandit_common import checks

NOISES = ("gaussian", "student", "outliers")
STUDENT_DEGREES = 1.5  # The mean exists, and the variance does not.
OUTLIER_SHARE, OUTLIER_WIDTH = 0.02, 50.0
OUTLIER_CUT = NormalDist().inv_cdf(OUTLIER_SHARE)


@dataclass
class Flaws:
    noise: str = "gaussian"
    corrupted_rounds: int = 0
    misspecification: float = 0.0

    def __post_init__(self) -> None:
        self.noise = checks.one_of("noise", self.noise, NOISES)
        self.corrupted_rounds = checks.integer("corrupted_rounds", self.corrupted_rounds, low=0)
        self.misspecification = checks.number("misspecification", self.misspecification, high=1e9)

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
        }
        return " and ".join(reason for reason, applies in reasons.items() if applies)

    def with_tails(self, normals: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """One run's noise, from the standard normals that it would otherwise have been."""
        if self.noise == "student":
            return normals / np.sqrt(generator.chisquare(STUDENT_DEGREES, len(normals)) / STUDENT_DEGREES)
        lots, outliers = generator.standard_normal((len(normals), 2)).T
        return normals + OUTLIER_WIDTH * outliers * (lots < OUTLIER_CUT)

    def curve(self, projections: np.ndarray, dim: int) -> np.ndarray:
        """What is added to each action's mean, from ⟨x, u⟩. Over the unit vectors it averages 0."""
        return self.misspecification * (projections**2 - 1 / dim)
