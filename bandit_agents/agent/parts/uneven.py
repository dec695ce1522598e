"""For arms whose noise differs. A noisy arm that began badly would otherwise be given up for good."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.parts.part import MEAN, WIDTH, Forecast, Part, Wrapper


class Uneven(Wrapper):
    """It widens an arm whose errors are clearly larger than the noise. A click's noise follows from its rate instead.

    Args:
        proof: the standard errors that are taken off an arm's variance.
        guess: a σ that any arm may have.
        guess_weight: the rewards that this counts for.
    """

    saved = {"errors": "errors"}
    kept_by_arm = ("errors",)

    def __init__(self, inner: Part, proof: float, guess: float, guess_weight: float) -> None:
        super().__init__(inner)
        self.proof = proof
        self.guess = guess
        self.guess_weight = guess_weight
        self.errors = np.zeros((self.plain.runs, self.plain.settings.blocks or 1, 2))  # Their count, and Σ error².

    def score(self, scored: Scored) -> None:
        self.inner.score(scored)
        if self.plain.settings.blocks:
            settings = self.proof, self.guess, self.guess_weight
            widen(scored.widths, self.errors, self.noise_stds, self.description.click_values, *settings)

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        if self.plain.settings.blocks:
            count(self.errors, self.description.repeats, expected, blocks, rewards)
        return expected


@entry_point()
def count(errors: np.ndarray, repeats: np.ndarray, expected: Forecast, blocks: np.ndarray, rewards: np.ndarray) -> None:
    for run, arm in enumerate(blocks):
        doubt = expected[WIDTH, run] ** 2
        # In a context that is new to the arm, an error says little of noise.
        if doubt * (1.0 - repeats[run % len(repeats)]) < 1.0:
            errors[run, arm, 0] += 1.0
            errors[run, arm, 1] += (rewards[run] - expected[MEAN, run]) ** 2 / (1.0 + doubt)


@entry_point()
def widen(
    widths: np.ndarray,
    errors: np.ndarray,
    noise_stds: np.ndarray,
    click_values: np.ndarray,
    proof: float,
    guess: float,
    guess_weight: float,
) -> None:
    for row in range(len(widths)):
        run = row % len(noise_stds)
        variance = noise_stds[run] ** 2
        for arm in range(widths.shape[1] if variance and click_values[row % len(click_values)] < 0.0 else 0):
            rewards, squares = errors[run, arm]
            proven = (squares / variance - proof * np.sqrt(2.0 * rewards)) / max(rewards, 1.0)
            guessed = (rewards + guess_weight * guess**2 / variance) / (rewards + guess_weight)
            widths[row, arm] *= np.sqrt(max(1.0, proven, guessed))
