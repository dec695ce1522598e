"""Train a policy on what is believed of each action, and then play it as any other."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.interface import describe
from bandit_agents.agent.sets import ActionSets, Draw, FiniteSets
from bandit_agents.policies.agents import PolicyError
from bandit_agents.policies.bayes.posteriors import OnPosterior, noise_behind
from bandit_agents.policies.bayes.shown import Shown, of_actions, of_sphere
from bandit_common import checks
from bandit_common.layers import AnyEnv
from bandit_common.views import Memory, Rows, View, as_observations, reordered, turned


@dataclass
class Trained(OnPosterior):
    """A policy that was trained on `ShowBelief`. It is shown the same here, so it needs no environment of its own.

    Args:
        choose: a function from a batch of those observations to an action for each.
        horizon: the rounds in which it should do well; by default the environment's. Any later round is its last.
        ranked: as it was for `ShowBelief`.
        prior: likewise.

    >>> from bandit_agents import evaluate
    >>> greedy = Trained(lambda observations: np.zeros(len(observations), int), ranked=True)
    >>> evaluate("arms", {"greedy": greedy, "guarded": {"name": greedy, "mu": 2}}, runs=20).agents
    ['greedy', 'guarded']
    """

    choose: Callable[[np.ndarray], Any]
    horizon: int | None = None
    ranked: bool = False
    prior: Any = None

    def __post_init__(self) -> None:
        if not callable(self.choose):
            raise ValueError(f"choose must be a function from observations to actions, got {checks.brief(self.choose)}")
        self.horizon = None if self.horizon is None else checks.integer("horizon", self.horizon)
        self.ranked = checks.flag("ranked", self.ranked)

    def propose(self, sets: ActionSets, draw: Draw) -> np.ndarray:
        horizon = self.horizon or sets.estimate.settings.horizon
        share_left = 1 - min(sets.estimate.rounds, horizon - 1) / horizon if horizon else 1.0
        shown, order = self.show(sets, np.full(sets.runs, share_left))
        try:
            chosen = self.choose(as_observations(shown))
        except Exception as error:
            raise PolicyError(f"choose raised {type(error).__name__}: {error}") from error
        try:
            actions = sets.checked("what choose gives", chosen)
        except ValueError as error:
            raise PolicyError(str(error)) from None
        return reordered(actions, order) if isinstance(sets, FiniteSets) else turned(actions, order)

    def show(self, sets: ActionSets, shares_left: np.ndarray) -> Shown:
        prior_sd = self.prior_sd(sets.estimate.settings)
        sd_a_width = noise_behind(sets.belief) / prior_sd
        if isinstance(sets, FiniteSets):
            _, allowed, means, widths, *_ = sets.scored
            return of_actions(means / prior_sd, widths * sd_a_width, allowed, shares_left, self.ranked)
        root, theta, _ = sets.estimate.ridge
        return of_sphere(theta[:, 0] / prior_sd, root[:, 0] * sd_a_width, shares_left, self.ranked, np.linalg.eigh)


class Posterior(Memory):
    """It is the belief of a `Trained` policy, so training and playing cannot differ."""

    def __init__(self, env: AnyEnv, runs: int, *, ranked: bool = False, prior: object = None) -> None:
        interface = replace(describe(env), runs=runs)
        self.player = Agent(Trained(np.argmax, None, ranked, prior), interface, seed=0, certificate=False).player
        self.player.estimate.spectrum = None  # Nothing here reads it, and a reset would leave it behind.
        self.is_sphere, dim = interface.sphere, self.player.settings.dim
        on_sphere = 1 + dim if ranked else dim + dim * (dim + 1) // 2
        self.size = 1 + (2 * interface.n_actions if interface.n_actions else on_sphere)
        self.blank = [array[0].copy() for array in self._arrays()]

    def forget(self, runs: Rows) -> None:
        for array, blank in zip(self._arrays(), self.blank, strict=True):
            array[runs] = blank

    def learn(self, actions: np.ndarray, rewards: np.ndarray) -> None:
        self.player.learn(self.round, actions, rewards)

    def show(self, observations: np.ndarray, allowed: np.ndarray, shares_left: np.ndarray) -> np.ndarray:
        player = self.player
        self.round = player.reader.read(observations, None if allowed.all() else allowed)
        assert isinstance(player.policy, Trained)
        shown, order = player.policy.show(player.look(self.round)[0], shares_left)
        self.order, self.axes = (None, order) if self.is_sphere else (order, None)
        return shown

    def _arrays(self) -> list[np.ndarray]:
        """All that has a row a run, and that learning changes."""
        own = self.player.own_belief.state() if self.player.own_belief else {}
        return [array for array in (*self.player.estimate.ridge, *own.values()) if array.ndim]


class ShowBelief(View):
    """Show each action's mean less the best mean, then each action's SD, and then the share of rounds left.

    The means and SDs are the posterior's, over the prior's SD. They come as one flat float32 vector. An action that is
    not allowed has an SD of 0, and a mean far below the rest. Play what was trained on this as `Trained`.

    On the sphere it shows θ's mean, the upper triangle of its covariance, and the share of rounds left.

    Args:
        env: a single or a vector environment.
        ranked: sort the actions by their means, best first. Action k then plays the k-th, and `info`'s mask and
            `optimal_action` are in that order too. On the sphere, turn the axes: the first is the mean's direction, and
            the rest are the directions at right angles to it, least known first. It then shows the mean's length and
            the SD along each axis, and takes the action on those axes.
        prior: in place of the one that the problem declares.

    >>> import gymnasium as gym, bandit_envs
    >>> env = ShowBelief(gym.make("LinearBandit-Arms-v0", theta=[0, 1]), ranked=True)
    >>> _ = env.reset(seed=0)
    >>> env.step(0)[0].astype(float).round(2).tolist()
    [0.0, -0.58, 1.0, 0.82, 0.99]
    """

    memory_class = Posterior

    def __init__(self, env: AnyEnv, *, ranked: bool = False, prior: object = None) -> None:
        super().__init__(env, ranked=ranked, prior=prior)
