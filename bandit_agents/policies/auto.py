"""`Auto`: `LookAhead`, on a recipe of the beliefs that compose."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.parts.best_of import BestOf, Member
from bandit_agents.agent.parts.curved import Curved
from bandit_agents.agent.parts.described import Described
from bandit_agents.agent.parts.forgetting import Forgetting
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import Part, Wrapper
from bandit_agents.agent.parts.plain_line import PlainLine
from bandit_agents.agent.parts.pooled import Pooled
from bandit_agents.agent.parts.pooling import Likeness
from bandit_agents.agent.parts.reopening import Reopening
from bandit_agents.agent.parts.restarting import Restarting
from bandit_agents.agent.parts.robust import Robust
from bandit_agents.agent.parts.screened import Screened
from bandit_agents.agent.parts.shared_level import SharedLevel
from bandit_agents.agent.parts.sparse import SparseLine
from bandit_agents.agent.parts.uneven import Uneven
from bandit_agents.agent.sets import ActionSets
from bandit_agents.agent.state import Arrays
from bandit_agents.agent.upgrade import take_over_tiers
from bandit_agents.policies.look_ahead import Indexing, Outlook, rounds_left
from bandit_common import checks
from bandit_common.memory import check_room

# For each choice of `parts`, its lines' memory, with room for a refit, in units of one estimate's.
ESTIMATES = {"all": 30, "lines": 10, "ridge": 1}


class Constants(NamedTuple):
    """All that was chosen for this agent."""

    # The lines
    quantile: float = 0.33  # Of λ's posterior. Too small a λ costs a little exploring, and too large a one stops it.
    degrees: float = 4.0  # Of the robust line's Student's t.
    memory: float = 30.0  # Of the forgetful line, in rounds for each root of a dimension.
    patience: float = 4.0  # Most lines wait so many times as long between refits as the plain one, to save time.
    # Pooled arms. Each variance is over the noise's, and the usual one of a level or of shared effects is 1.
    own_variance: float = 0.3  # The usual one of an arm's own effects. Arms start apart, and traffic soon pools them.
    variance_spread: float = 2.5  # The SD of their logarithms. Traffic and plain arms are a hundred times apart.
    unlike: float = 0.1  # Where own effects are larger, as on a labelled table, pooling explores the wrong arms.
    # In units of log-likelihood
    proof: float = 2.0  # That an arm's level has changed, or in standard errors, that it is noisier than the rest.
    margin: float = 3.5  # That a line needs in order to lead, so that luck seldom seats it.
    most_behind: float = 7.0  # That a line may fall behind the plain one, and the evidence on which one restarts.
    most_ahead: float = 20.0  # A line that has long been right must not be unseated by one bad hour.
    # Exploring
    guess_weight: float = 0.5  # The rewards that a declared R counts for, in each arm.
    varied_share: float = 0.6  # Of the bonus where contexts vary, since playing the best then explores by itself.
    labels_share: float = 0.15  # Of what is left, on a labelled table. There the kernel's mean is hopeful enough.
    draw: float = 0.2  # It spreads a batch over the close arms, and gives the audit rows of each.
    mu: float = 48.0  # Of the guard, which gives each arm that it cannot rule out about 1/μ² of the rounds.
    long_run: float = 2000.0  # In rounds. Only over so many does it pay to doubt the line, or that the world stays.
    revisits: float = 1.5  # In a long run with no horizon, round t is uniform with the probability this over √t.


class AutoBelief(Screened):
    """It differs only in opening what earlier recipes saved."""

    version = 3

    def restore(self, state: Arrays, version: int) -> None:
        if version < 3:
            take_over_tiers(self, self.with_sound_row(state))
        else:
            super().restore(state, version)


@dataclass
class Auto(Indexing):
    """It is told no prior and no scale, and takes rewards as they are. A subclass may override one step of the recipe.

    Args:
        noise_guess: a σ that any arm may have, until its own rewards say otherwise.
        holdout: a further share of decisions that are uniform, so that a log can value any policy closely.
        parts: `"all"`; or for a large model, `"lines"`, which keeps only the plain line; or `"ridge"`, which plays
            on the plain estimate, and so never refits.
    """

    noise_guess: float = 0.0
    holdout: float = 0.0
    parts: str = "all"
    takes_any_units: ClassVar[bool] = False
    constants: ClassVar[Constants] = Constants()

    def __post_init__(self) -> None:
        self.noise_guess = checks.number("noise_guess", self.noise_guess)
        self.holdout = checks.number("holdout", self.holdout, high=1)
        self.parts = checks.one_of("choice of parts", self.parts, ESTIMATES)

    def new_belief(self, estimate: Estimate) -> Screened:
        if self.parts == "ridge":
            return AutoBelief(PlainLine(estimate))
        check_room(ESTIMATES[self.parts] * estimate.ridge.root.size, "Auto's lines", 'Lower dim, or pass parts="ridge"')
        belief: Part = BestOf(self.members(estimate), self.constants.most_behind, self.constants.most_ahead, judges=2)
        memory = -1 / math.log(estimate.settings.forgetting) if estimate.forgets else math.inf
        if estimate.forgets:
            belief = Forgetting(belief, memory)
        belief = self.curved(belief, 2 * memory)
        return AutoBelief(self.uneven(belief))

    def members(self, plain: Estimate) -> dict[str, Member]:
        """Each belief that may lead, and on what terms."""
        constants = self.constants
        watched = Reopening(self.line(plain, patience=1.0), constants.proof, constants.long_run)
        usual = {"plain": Member(Described(watched))}
        if self.parts == "lines":
            return usual
        robust, restarted, forgetful, level = (self.line(plain, constants.patience) for _ in range(4))
        memory = constants.memory * math.sqrt(plain.settings.dim)
        # Among arms, the plain line follows one that changes, and only other arms can show that all have changed.
        # So a line that throws away what it knows of them, or keeps them apart, needs far more.
        has_arms = bool(plain.settings.blocks)
        margin = constants.margin + constants.most_behind * has_arms
        sparse = SparseLine(plain, constants.quantile, constants.patience if has_arms else 1.0)
        return usual | {
            "robust": Member(Robust(robust, constants.degrees)),
            "restarted": Member(Restarting(restarted, constants.most_behind), margin, needs_switches=True),
            "forgetful": Member(Forgetting(forgetful, memory), margin, needs_switches=True),
            "level": Member(SharedLevel(level), constants.margin, needs_switches=True),
            # It would never try again an action whose features it has dropped.
            "sparse": Member(sparse, margin, needs_contexts=True),
        }

    def line(self, plain: Estimate, patience: float) -> Line:
        constants = self.constants
        if not plain.settings.blocks:
            return Line(plain, constants.quantile, patience)
        likeness = Likeness((constants.own_variance, 1.0, 1.0), constants.variance_spread, constants.unlike)
        return Pooled(plain, likeness, constants.quantile, patience)

    def curved(self, belief: Part, memory: float) -> Part:
        """A bare wrapper keeps the place of the curves, so that the other parts' arrays keep their names."""
        return Curved(belief, memory) if self.parts == "all" else Wrapper(belief)

    def uneven(self, belief: Part) -> Part:
        return Uneven(belief, self.constants.proof, self.noise_guess, self.constants.guess_weight)

    def outlook(self, sets: ActionSets) -> Outlook:
        constants, plain = self.constants, sets.belief.plain
        left = rounds_left(sets)
        if not plain.settings.blocks:  # An action may be judged by others' rewards alone, and the line may be wrong.
            left *= 1 + min(left / constants.long_run, 2.0) ** 2
        is_endless = plain.rounds >= (plain.settings.horizon or 0)
        boost = constants.revisits * math.sqrt(plain.rounds) if is_endless else 0.0
        uniform = min(self.holdout + (1 + boost) / (plain.rounds + constants.long_run), 1.0)
        return Outlook(left, 1.0, constants.draw, uniform, constants.varied_share, constants.labels_share)
