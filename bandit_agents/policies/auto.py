"""`Auto`: `LookAhead`, on a recipe of the beliefs that compose."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.parts.best_of import BestOf
from bandit_agents.agent.parts.curved import Curved
from bandit_agents.agent.parts.described import Described
from bandit_agents.agent.parts.forgetting import Forgetting
from bandit_agents.agent.parts.line import Line
from bandit_agents.agent.parts.part import Part, Wrapper
from bandit_agents.agent.parts.plain_line import PlainLine
from bandit_agents.agent.parts.pooled import Pooled
from bandit_agents.agent.parts.pooling import Likeness
from bandit_agents.agent.parts.restarting import Restarting
from bandit_agents.agent.parts.robust import Robust
from bandit_agents.agent.parts.screened import Screened
from bandit_agents.agent.parts.shared_level import SharedLevel
from bandit_agents.agent.parts.sparse import SparseLine
from bandit_agents.agent.parts.uneven import Uneven
from bandit_agents.agent.sets.base import ActionSets
from bandit_agents.agent.state import Sources
from bandit_agents.policies.look_ahead import Indexing, Outlook, rounds_left
from bandit_common import checks
from bandit_common.memory import check_room

# For each choice of `parts`, its lines' memory, with room for a refit, in units of one estimate's.
ESTIMATES = {"all": 30, "lines": 10, "ridge": 1}


class Constants(NamedTuple):
    """All that was chosen for this agent."""

    # The lines
    quantile: float = 0.18  # Of λ's posterior. Too small a λ costs a little exploring, and too large a one stops it.
    degrees: float = 4.0  # Of the robust line's Student's t.
    change_threshold: float = 5.0  # A false restart costs nothing unless that line leads, so this can be low.
    memory: float = 22.0  # Of the forgetful line, in rounds for each root of a dimension.
    patience: float = 4.0  # The other lines wait so many times as long between refits as the plain one, to save time.
    # Pooled arms. Each variance is over the noise's.
    own_variance: float = 0.02  # The usual one of an arm's own effects, which are small in traffic.
    level_variance: float = 0.4  # That of an arm's level. It is what plain arms need, and traffic soon lowers it.
    shared_variance: float = 0.1  # That of the effects that all arms share.
    variance_spread: float = 2.5  # The SD of their logarithms. Traffic and plain arms are a hundred times apart.
    hope: float = 0.8  # In SDs above a variance's most likely value, for the same reason as the quantile.
    unlike: float = 0.1  # Where own effects are larger, as on a labelled table, pooling explores the wrong arms.
    # The choice among them, in units of log-likelihood
    robust_margin: float = 0.5  # On clean rewards the robust line is nearly as good, so it may lead easily.
    sparse_margin: float = 3.5  # By luck, it would drop features that matter.
    margin: float = 5.0  # The others explore anew when they lead, so luck must not seat them.
    most_behind: float = 7.0  # Less lets luck seat a line, and more delays one after a change.
    # Arms whose noise differs
    noise_proof: float = 2.0  # In standard errors, so that arms of equal noise are left alone.
    guess_weight: float = 0.5  # The rewards that a declared R counts for, in each arm.
    # Exploring
    varied_share: float = 0.6  # Of the bonus where contexts vary, since playing the best then explores by itself.
    labels_share: float = 0.15  # Of what is left, on a labelled table. There the kernel's mean is hopeful enough.
    draw: float = 0.3  # It spreads a batch over the close arms, and gives the audit rows of each.
    draw_width: float = 0.06  # Far wider actions are soon learnt, and there a draw is all cost.
    mu: float = 48.0  # Of the guard, which gives each arm that it cannot rule out about 1/μ² of the rounds.
    rarest: float = 3000.0  # Round t is uniform with probability 1/(t + this), so no probability is 0.


class Tier(BestOf):
    """A single arm has nothing to be pooled with. So the upper tier comes and goes with a second arm."""

    def adopt(self, old: Any, sources: Sources, lead: float | None) -> None:
        if old.names == self.names:
            super().adopt(old, sources, lead)
        elif "pooled" in old.names:
            super().adopt(old.member_apart, sources, lead)
        else:
            apart, pooled = self.members
            apart.adopt(old, sources, lead)
            pooled.adopt(old.member_plain.inner, sources, lead)


@dataclass
class Auto(Indexing):
    """It is told no prior and no scale, and takes rewards as they are. A subclass may override one step of the recipe.

    Args:
        noise_guess: a σ that any arm may have, until its own rewards say otherwise.
        holdout: a further share of decisions that are uniform, so that a log can value any policy closely.
        parts: `"all"`; or for a large model, `"lines"`, which keeps only the plain and the pooled line; or `"ridge"`,
            which plays on the plain estimate, and so never refits.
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
            return Screened(PlainLine(estimate))
        check_room(ESTIMATES[self.parts] * estimate.ridge.root.size, "Auto's lines", 'Lower dim, or pass parts="ridge"')
        belief: Part = Tier(self.members(estimate), self.constants.most_behind, judges=2)
        if estimate.settings.blocks:
            belief = self.pooled(belief)
        memory = -1 / math.log(estimate.settings.forgetting) if estimate.forgets else math.inf
        if estimate.forgets:
            belief = Forgetting(belief, memory)
        belief = self.curved(belief, 2 * memory)
        return Screened(self.uneven(belief))

    def members(self, plain: Estimate) -> dict[str, tuple[Part, float]]:
        """Each belief that may lead, with the margin that it needs."""
        constants = self.constants
        first: dict[str, tuple[Part, float]] = {"plain": (Described(Line(plain, constants.quantile)), 0.0)}
        if self.parts == "lines":
            return first
        line = partial(Line, plain, constants.quantile, constants.patience)
        return first | {
            "robust": (Robust(line(), constants.degrees), constants.robust_margin),
            "restarted": (Restarting(line(), constants.change_threshold), constants.margin),
            "forgetful": (Forgetting(line(), constants.memory * math.sqrt(plain.settings.dim)), constants.margin),
            "level": (SharedLevel(line()), constants.margin),
            "sparse": (SparseLine(plain, constants.quantile, constants.patience), constants.sparse_margin),
        }

    def pooled(self, lines: Part) -> Part:
        """Arms are taken to be alike, until lines that keep them apart have done clearly better."""
        constants = self.constants
        usual = constants.own_variance, constants.level_variance, constants.shared_variance
        likeness = Likeness(usual, constants.variance_spread, constants.hope, constants.unlike)
        members = {"apart": (lines, constants.margin), "pooled": (Pooled(lines.plain, likeness), 0.0)}
        return Tier(members, constants.most_behind, judges=2)

    def curved(self, belief: Part, memory: float) -> Part:
        """A bare wrapper keeps the place of the curves, so that the other parts' arrays keep their names."""
        return Curved(belief, memory) if self.parts == "all" else Wrapper(belief)

    def uneven(self, belief: Part) -> Part:
        return Uneven(belief, self.constants.noise_proof, self.noise_guess, self.constants.guess_weight)

    def outlook(self, sets: ActionSets) -> Outlook:
        constants = self.constants
        uniform = min(self.holdout + 1 / (sets.belief.plain.rounds + constants.rarest), 1.0)
        shares = constants.varied_share, constants.labels_share
        return Outlook(rounds_left(sets), 1.0, constants.draw, constants.draw_width, uniform, *shares)
