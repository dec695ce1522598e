"""What kind of problem the rounds so far make, for the parts and the policy that suit themselves to that."""

import numpy as np

from bandit_agents.agent.kernels.compiler import entry_point
from bandit_agents.agent.kernels.repeats import RECALLED, note_repeat
from bandit_agents.agent.kernels.ridge import dot
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import UNDESCRIBED, Description, Forecast, Wrapper


class Described(Wrapper):
    """It keeps a `description` beside a line, and changes nothing that is learnt."""

    inner: Line
    saved_parts = {**Wrapper.saved_parts, "description": ""}
    description = UNDESCRIBED  # In place of the wrapper's property.

    def __init__(self, inner: Line) -> None:
        super().__init__(inner)
        runs = self.plain.runs
        self.description = Description(np.zeros(runs), np.zeros(runs), np.ones(runs), np.zeros(runs))
        self.prints = np.zeros((runs, RECALLED))
        self.lengths = np.zeros(runs)  # The mean ‖x‖².
        self.rounds = 0

    def add(self, blocks: np.ndarray, features: np.ndarray, rewards: np.ndarray) -> Forecast:
        expected = self.inner.add(blocks, features, rewards)
        describe(self.description, self.prints, self.lengths, self.rounds, features, rewards, self.inner.penalties)
        self.rounds += 1
        return expected

    def erase(self, rows: np.ndarray) -> None:
        self.prints[:] = 0.0  # With one feature, a print gives the row away.


@entry_point()
def describe(
    description: Description,
    prints: np.ndarray,
    lengths: np.ndarray,
    rounds: int,
    features: np.ndarray,
    rewards: np.ndarray,
    penalties: np.ndarray,
) -> None:
    click_values, repeats, noisiness, _ = description
    for run, reward in enumerate(rewards):
        if reward != 0.0 and reward != click_values[run]:
            click_values[run] = reward if click_values[run] == 0.0 and reward > 0.0 else -1.0
        note_repeat(prints, repeats, run, rounds, features[run])
        lengths[run] += (dot(features[run], features[run]) - lengths[run]) / (rounds + 1)
        if lengths[run] > 0.0:
            noisiness[run] = penalties[run, 0] / lengths[run]
