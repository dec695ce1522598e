"""The referee keeps the plain estimate. By that alone it guards each proposal and certifies each round."""

import math
from typing import Any

import numpy as np

from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.guard import Guard, warn_of_new_episode
from bandit_agents.agent.kernels import finite, spectrum, sphere
from bandit_agents.agent.kernels.finite import Scored
from bandit_agents.agent.kernels.guard import CERTIFICATE, DECISION, Pivot, Review, check_theta_bound, open_decisions
from bandit_agents.agent.kernels.ridge import RIDGE_NAMES, diagonals
from bandit_agents.agent.rounds import Round, Rows
from bandit_agents.agent.sets import ActionSets

# Testing the data against S reads every block, while an update touches one. So after the first rounds it is periodic.
CHECK_EVERY_ROUND_UNTIL, CHECK_PERIOD = 100, 10
REFRESH_PERIOD = 512  # Rounds between fresh eigendecompositions, which undo the drift of rank-one updates.


def review_for(guard: Guard | None, has_pivot: bool, certifies: bool, stands_down: bool) -> Review:
    """`has_pivot` says whether proposals come from a pivot in the plain estimate's ellipsoid."""
    is_direct = guard.rule == "direct" if guard else not has_pivot
    if not (is_direct or has_pivot):
        raise ValueError("the paper's rule judges a pivot. Any other policy or belief takes only rule='direct'")
    mu = guard.mu if guard else math.inf
    return Review(mu, is_direct, has_pivot, certifies or mu < math.inf, stands_down)


class Referee:
    """This one only counts the rounds, as for a catalogue, which has no plain estimate. Its subclasses do the rest."""

    def __init__(self, estimate: Estimate, review: Review) -> None:
        self.estimate = estimate
        self.review = review
        self.certifies = estimate.settings.certificate
        self.certificates = np.zeros(estimate.runs, CERTIFICATE)
        self.certificates["refuted"] = estimate.interface.drifts or estimate.forgets  # The bounds need one fixed θ*.
        self.decisions = np.zeros(estimate.runs, DECISION)  # The reasons for the last.
        self.played = 0  # The rounds that the certificate counts.

    def guard(self, sets: ActionSets, pivot: Pivot, proposals: np.ndarray, decisions: np.ndarray) -> None:
        """Put OFUL's action in place of each proposal that is refused, and give the reasons in `decisions`."""
        open_decisions(pivot, sets.beta, decisions)

    def learn(self, round_: Round, actions: np.ndarray, rewards: np.ndarray) -> bool:
        """Learn each run's reward. Return whether the data have just refuted S, for the first time."""
        estimate = self.estimate
        self._add(round_, actions, rewards)
        estimate.count(1)
        self.played += 1
        if self.played - 1 == estimate.interface.episode and self.certifies and not self.certificates["refuted"].all():
            self.certificates["refuted"] = True
            warn_of_new_episode(self.played - 1)
        return (estimate.rounds < CHECK_EVERY_ROUND_UNTIL or estimate.rounds % CHECK_PERIOD == 0) and self._refutes()

    def learn_rows(self, rows: Rows) -> bool:
        """Like `learn`, for logged rows, which the certificate does not count."""
        self._add_rows(rows)
        self.estimate.count(rows[2].shape[1])
        return self._refutes()

    def arrays(self) -> dict[str, np.ndarray]:
        """Views of every array that playing changes, under their names in a file."""
        certificates = {"regret_bound": self.certificates["regret_bound"], "refuted": self.certificates["refuted"]}
        return certificates | {f"decision_{name}": self.decisions[name] for name in DECISION.names or ()}

    def _add(self, round_: Round, actions: np.ndarray, rewards: np.ndarray) -> None:
        """Add each run's worst-case regret to its certificate, and its reward to the plain estimate."""

    def _add_rows(self, rows: Rows) -> None:
        """Add the rows to the plain estimate."""

    def _refutes(self) -> bool:
        return self.certifies and check_theta_bound(self.estimate.ridge, self.estimate.confidence, self.certificates)


class FiniteReferee(Referee):
    # The last decision's actions, and their round, while the estimate is the one that judged them.
    _decided: tuple[np.ndarray, Round] | None = None
    _room = Scored.of(np.empty((0, 0, 0)))  # For the scores of its own kernels.

    def guard(self, sets: Any, pivot: Pivot, proposals: np.ndarray, decisions: np.ndarray) -> None:
        finite.guard(self.estimate.ridge, self.review, self.certificates, sets.scored, pivot, proposals, decisions)
        self._decided = (proposals, sets.round) if decisions is self.decisions else None

    def decide(
        self, round_: Round, needs_widths: bool, pivot: Pivot, normals: np.ndarray, lots: np.ndarray
    ) -> np.ndarray:
        """Score the actions by the plain estimate, follow the pivot, and guard that."""
        if self._room.means.shape != round_.allowed.shape:
            self._room = Scored.blank(round_.features, round_.allowed)
        actions = np.empty(len(lots), np.int64)
        finite.decide(
            self.estimate.ridge,
            self.estimate.confidence,
            self.review,
            round_.features,
            round_.allowed,
            self._room,
            needs_widths,
            pivot,
            normals,
            lots,
            actions,
            self.decisions,
        )
        self._decided = actions, round_
        return actions

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(zip(RIDGE_NAMES, self.estimate.ridge, strict=True)) | super().arrays()

    def _add(self, round_: Round, actions: np.ndarray, rewards: np.ndarray) -> None:
        estimate, last = self.estimate, self._decided
        self._decided = None
        if estimate.forgets:
            estimate.forget()
        if self._room.means.shape != round_.allowed.shape:
            self._room = Scored.blank(round_.features, round_.allowed)
        # `act` has bounded its action's regret already. That is reused if the reader gave this round the same arrays.
        is_judged = last and last[1].features is round_.features and last[1].allowed is round_.allowed
        finite.learn(
            estimate.ridge,
            estimate.confidence,
            self.certifies,
            self.certificates,
            round_.features,
            round_.allowed,
            self._room,
            last[0] if last and is_judged else np.full(len(actions), -1),  # No action is −1, so each is judged anew.
            self.decisions,
            actions,
            rewards,
        )

    def _add_rows(self, rows: Rows) -> None:
        self._decided = None
        self.estimate.add_rows(*rows)


class SphereReferee(Referee):
    """If anything needs V's eigenvectors in each round, it keeps them up to date by rank-one updates."""

    def __init__(self, estimate: Estimate, review: Review, needs_widths: bool) -> None:
        super().__init__(estimate, review)
        spectrum.link_lapack()
        runs, dim = estimate.runs, estimate.dim
        self.spectrum = spectrum.Spectrum(np.full((runs, dim), estimate.settings.reg), diagonals((runs,), dim, 1.0))
        self._are_stale = np.zeros(runs, bool)
        estimate.spectrum = self.spectrum if needs_widths else None

    def guard(self, sets: ActionSets, pivot: Pivot, proposals: np.ndarray, decisions: np.ndarray) -> None:
        state = self.estimate.ridge, self.review, self.certificates, self.spectrum
        sphere.guard(*state, pivot, sets.beta, proposals, decisions)

    def arrays(self) -> dict[str, np.ndarray]:
        eigen = {"eigenvalues": self.spectrum.values, "eigenvectors": self.spectrum.vectors}
        return dict(zip(RIDGE_NAMES, self.estimate.ridge, strict=True)) | eigen | super().arrays()

    def _add(self, round_: Round, actions: np.ndarray, rewards: np.ndarray) -> None:
        estimate = self.estimate
        if estimate.forgets:
            self.spectrum.values[:] = estimate.fading.gamma * self.spectrum.values + estimate.forget()
        state = estimate.ridge, estimate.confidence, self.spectrum, estimate.spectrum is not None, self.certifies
        is_any_stale = sphere.learn(*state, actions, rewards, self.certificates, self._are_stale)
        if estimate.rounds % REFRESH_PERIOD == REFRESH_PERIOD - 1:
            self._refresh()
        elif is_any_stale:
            self._refresh(self._are_stale)

    def _add_rows(self, rows: Rows) -> None:
        self.estimate.add_rows(*rows)
        self._refresh()

    def _refresh(self, runs: np.ndarray | slice = slice(None)) -> None:
        if self.estimate.spectrum is not None:
            values, vectors = self.spectrum
            values[runs], vectors[runs] = spectrum.from_roots(self.estimate.ridge.root[runs, 0])
