"""Audit the runs of an experiment, from what the agents saw and nothing else."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.experiments.plan.metrics import AUDIT, AUDIT_DOUBT, Curves
from bandit_agents.experiments.run.recorder import Recorder
from bandit_agents.logs.log import Log
from bandit_agents.logs.regret.interval import DELTA, Audit, assuming_model, known_optimum
from bandit_envs.core.draws import Draws
from bandit_envs.core.runs import Runs


def audit_curves(audits: Sequence[Audit], theta_has_moved: bool = False) -> Curves:
    if not audits:
        return {}
    ends = np.array([(found.lower, found.estimate, found.upper) for found in audits])
    doubts = np.array([theta_has_moved or found.refuted or bool(found.caveat) for found in audits])
    return dict(zip(AUDIT, ends.T, strict=True)) | {AUDIT_DOUBT: doubts}


def free_audits(experiment: Experiment, totals: ArrayLike) -> list[Audit]:
    """On a table, the sum of the rewards is all that an audit needs."""
    problem = experiment.problem
    optimal = problem.optimal_reward
    if optimal is None:
        return []
    noise_std = problem.interface.settings["noise_std"]
    return [known_optimum(problem.horizon, earned, optimal, noise_std, DELTA) for earned in np.ravel(totals)]


def batch_audits(experiment: Experiment, recorders: Mapping[str, Recorder], seeds: range) -> dict[str, list[Audit]]:
    if not experiment.keeps_logs:
        return {label: free_audits(experiment, recorder.earned) for label, recorder in recorders.items()}
    audits: dict[str, list[Audit]] = {label: [] for label in recorders}
    for run, seed in enumerate(seeds):
        observations, masks = _rounds_again(experiment, seed)
        for label, recorder in recorders.items():
            log = Log(experiment.problem.interface)
            actions = [of_round[run] for of_round in recorder.actions]
            rewards = [of_round[run] for of_round in recorder.rewards]
            log.extend(observations, actions, rewards, masks=masks)
            audits[label].append(assuming_model(log))
    return audits


def _rounds_again(experiment: Experiment, seed: int) -> tuple[np.ndarray, list[np.ndarray | None] | None]:
    """Rounds depend on no action. So they are drawn again, a run at a time, and a batch need not keep them."""
    assert experiment.problem.prototype is not None
    truth = Runs(experiment.problem.prototype, Draws.seeded([seed]), is_single=True)
    observations = np.empty((experiment.problem.horizon, *truth.round.observation.shape))
    masks = []
    for observation in observations:
        observation[...] = truth.round.observation
        masks.append(truth.round.allowed)
        truth.advance()
    return observations, None if masks[0] is None else masks
