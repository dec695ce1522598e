"""What users hold: an agent that checks its input, acts, learns, and keeps a certificate of its regret."""

import math
from pathlib import Path
from typing import Any, Protocol, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from bandit_agents.agent.beliefs.belief import Belief, checked_moments
from bandit_agents.agent.beliefs.items import ItemBelief
from bandit_agents.agent.estimate import Estimate
from bandit_agents.agent.guard import BoundVoidWarning, Decision, Guard, warn_of_refutation
from bandit_agents.agent.interface import EnvLike, describe
from bandit_agents.agent.player import Player
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.recommending import recommend
from bandit_agents.agent.saved_form import AGENT_FORMAT, put_together, take_apart
from bandit_agents.agent.settings import SETTING_NAMES, Settings, resolve
from bandit_agents.agent.state import is_built_in, saved_name
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.warning import warn_outside


class Owner(Protocol):
    """Whatever plays an agent in terms of its own, such as names and units."""

    def check_direct_teaching(self, log: object = None) -> None:
        """Raise a `ValueError` if the agent must not learn behind its back."""


class Agent:
    """A `policy` that proposes actions from what it believes, and perhaps a `guard` that may overrule them.

    `make` builds one by name. Build one yourself to play a policy of your own.

    Args:
        policy: a `Policy`.
        env: a Gymnasium environment or vector environment. Without one, pass `dim`, `noise_std` and `theta_bound`.
        seed: run i of a batch is seeded `seed + i`.
        guard: a `Guard`, which gives any policy OFUL's guarantee.
        belief: a subclass of `Belief`, for the policy to play on. By default it plays on the plain ridge estimate.
        **settings: as for `make`.

    >>> from bandit_agents import make
    >>> agent = make("Greedy", dim=2, noise_std=0.1, theta_bound=1)
    >>> actions = [[1.0, 0.0], [0.0, 1.0]]
    >>> agent.update(actions, 1, 0.8)
    >>> agent.act(actions), agent.rounds
    (1, 1)
    """

    player: Player  # The inside, for the library's own use.
    owner: Owner | None = None

    def __init__(
        self,
        policy: Policy,
        env: EnvLike = None,
        *,
        seed: int | None = None,
        guard: Guard | None = None,
        belief: type[Belief] | None = None,
        **settings: Any,
    ) -> None:
        interface = describe(env)
        self.player = Player(policy, guard, interface, resolve(interface, settings), seed, belief)
        if self.settings.certificate and (doubt := interface.doubt(settings)):
            self.player.referee.certificates["refuted"] = True
            # An experiment says so in its results, and a user who chose a flawed problem knows.
            if env is not interface and doubt in interface.doubts:
                warn_outside(f"regret_bound is void: {doubt}", BoundVoidWarning)

    def act(self, obs: ArrayLike, mask: ArrayLike | None = None) -> Any:
        """Choose an action: an index into a finite set, or a unit vector on the sphere. Nothing is learnt.

        Here and in the other calls, `mask` has 1 or True for each action that is allowed.
        """
        reader = self.player.reader
        return reader.for_user(self.player.decide(reader.read(obs, mask)))

    def update(
        self, obs: ArrayLike, action: ArrayLike, reward: ArrayLike | SupportsFloat, mask: ArrayLike | None = None
    ) -> None:
        """Learn that `action`, played on `obs`, earned `reward`. It may be any action, reported at any later time."""
        if self.owner is not None:
            self.owner.check_direct_teaching()
        reader = self.player.reader
        round_ = reader.read(obs, mask)
        if self.player.learn(round_, reader.check_actions(round_, "action", action), reader.check_rewards(reward)):
            warn_of_refutation(self.settings.theta_bound)

    def probabilities(self, obs: ArrayLike, mask: ArrayLike | None = None) -> np.ndarray:
        """The probability that `act` would now choose each action. The random stream is left alone."""
        round_ = self.player.finite_reader("probabilities").read(obs, mask)
        return self._per_run_rows(self.player.probabilities(round_))

    def rank(self, obs: ArrayLike, k: int, mask: ArrayLike | None = None) -> np.ndarray:
        """k different actions, best first. The first is `act`'s, and each other is what it would choose of the rest."""
        return self._per_run_rows(self.player.rank(self.player.finite_reader("rank").read(obs, mask), k))

    def predict(self, obs: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each action's mean reward and its width, as the agent believes them, with no exploration in them.

        For the plain estimate, those are ⟨x, θ̂⟩ and w(x).
        """
        reader, belief = self.player.finite_reader("predict"), self.player.belief
        round_ = reader.read(obs)
        means, widths = checked_moments(belief, reader.blocks(round_), round_.features.copy())
        return self._per_run_rows(belief.as_rewards(means)), self._per_run_rows(widths)

    def recommend(self, obs: ArrayLike, mask: ArrayLike | None = None) -> tuple[Any, Any]:
        """The action that it believes is best, and the most that playing it loses in a round.

        With probability 1 − δ the true loss never passes that, whatever was played and however often you ask. It is
        infinite with no certificate, where `bound_void` is set, and where the problem says that it is not linear.
        """
        self._plain("recommend")
        actions, losses = recommend(self.player, self.player.reader.read(obs, mask))
        return self.player.reader.for_user(actions), self._per_run(losses)

    def act_many(self, observations: ArrayLike, masks: ArrayLike | None = None) -> np.ndarray:
        """What `act` would choose for each row in turn, in far less time. `decision` is left alone."""
        reader = self.player.finite_reader("act_many")
        if reader.batch:
            raise ValueError("act_many is for an agent of one run. On a vector environment, act takes a batch already")
        return self.player.decide_many(reader.read_many(observations, masks))

    def fit(self, features: Any, rewards: ArrayLike | None = None, *, actions: ArrayLike | None = None) -> None:
        """Add logged rows to what is known, as `update` would one by one. `regret_bound` does not count them.

        `features` holds the played vectors, one a row. On a problem with blocks it may hold contexts, with the arms
        played in `actions`. The runs of a batch share the rows, unless these have a leading axis of runs.
        `fit(log)` takes all three from a `Log`.
        """
        if self.owner is not None:
            self.owner.check_direct_teaching(features if rewards is None else None)
        if rewards is None and callable(getattr(features, "teach", None)):
            features.teach(self)
            return
        if self.player.learn_rows(self.player.reader.check_rows(features, rewards, actions)):
            warn_of_refutation(self.settings.theta_bound)

    def reseed(self, seed: int | None = None) -> None:
        """Start a new random stream, so that copies of one agent explore independently. What is learnt stays."""
        self.player.reseed(seed)

    def save(self, path: PathLike) -> None:
        """Write the agent to `path`, atomically. `load` resumes it, with the same draws if it has a seed."""
        header, arrays, _ = take_apart(self.player)
        AGENT_FORMAT.write(Path(path), header, arrays)

    @property
    def settings(self) -> Settings:
        """The settings in force, defaults included."""
        return self.player.settings

    @property
    def rounds(self) -> int:
        """How many rewards have been learnt."""
        return self.player.estimate.rounds

    @property
    def theta_hat(self) -> np.ndarray:
        """The plain ridge estimate θ̂. With items, it is the weights that they share."""
        if isinstance(self.player.belief, ItemBelief):
            return self.player.belief.theta.copy()
        return self._plain("theta_hat").theta.reshape(*self.player.reader.batch, -1)

    @property
    def beta(self) -> Any:
        """The radius β of the confidence ellipsoid."""
        return self._per_run(self._plain("beta").beta())

    @property
    def regret_bound(self) -> Any:
        """With probability 1 − δ, never below the regret of the actions reported so far. Infinite if switched off."""
        bounds = self.player.referee.certificates["regret_bound"]
        return self._per_run(bounds if self.settings.certificate else np.full_like(bounds, math.inf))

    @property
    def bound_void(self) -> Any:
        """Whether the data refute `theta_bound`, a wrapper may break the assumptions, or θ* is not taken as fixed."""
        return self._per_run(self.player.referee.certificates["refuted"])

    @property
    def decision(self) -> Decision | None:
        """The reasons for the last `act`; None before the first."""
        if not self.player.has_acted:
            return None
        if not self.player.reader.batch:
            return Decision(*self.player.referee.decisions.item())
        decisions = self.player.referee.decisions.copy()
        return Decision(*[decisions[name] for name in Decision._fields])

    @property
    def tuning(self) -> Any:
        """What `Auto` relies on now. Print it, or read `noise_std`, `leader` and the like. None for the others."""
        learner = self.player.own_belief or self.player.model
        return None if learner is None else learner.tuning()

    @property
    def alignment(self) -> Any:
        """ζ = θ̂ᵀVθ̂ / (‖θ̂‖²λ₁), which is 1 when θ̂ is V's top eigenvector and NaN while θ̂ = 0. This costs O(d³)."""
        return self._per_run(self._plain("alignment").alignment())

    def width(self, features: ArrayLike) -> Any:
        """w(x), the V⁻¹ norm, of the vectors along the last axis. ⟨x, θ*⟩ is within β·w(x) of ⟨x, θ̂⟩."""
        vectors = checks.finite("features", features)
        batch = self.player.reader.batch
        dim = self.settings.dim
        if vectors.shape[len(batch) :][-1:] != (dim,) or vectors.shape[: len(batch)] != batch:
            expected = ", ".join(map(str, (*batch, "...", dim)))
            raise ValueError(f"features must have shape ({expected}), got {vectors.shape}")
        return self._plain("width").widths(vectors).reshape(vectors.shape[:-1])[()]

    def __setattr__(self, name: str, value: object) -> None:
        # A user's subclass may have attributes of its own under these names.
        is_ours = is_built_in(self) and name != "player"
        if is_ours and name in {"seed", "mu", *SETTING_NAMES, *self.player.arguments()}:
            way = "call agent.reseed(seed)" if name == "seed" else f"make a new agent, as in make(name, env, {name}=…)"
            raise AttributeError(f"an agent's {name} is fixed. To change it, {way}")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        """The saved form, so that a pickle outlives changes of layout."""
        header, arrays, functions = take_apart(self.player)
        others = {name: value for name, value in vars(self).items() if name not in ("player", "owner")}
        return {"header": AGENT_FORMAT.stamp(header), "arrays": arrays, "functions": functions, "others": others}

    def __setstate__(self, state: dict[str, Any]) -> None:
        header = AGENT_FORMAT.check(state.get("header"), "the pickle")
        vars(self).update(
            state["others"], player=put_together(header, state["arrays"], state["functions"], "the pickle")
        )

    def __repr__(self) -> str:
        name = saved_name(type(self.player.policy if type(self) is Agent else self))
        arguments = [f"{key}={value!r}" for key, value in (self.player.arguments() | self.settings.stored()).items()]
        if belief := self.player.belief_class:
            arguments.append(f"belief={belief.__name__}")
        return f"{name}({', '.join(arguments)})"

    def _plain(self, call: str) -> Estimate:
        if isinstance(self.player.belief, ItemBelief):
            raise ValueError(f"{call} needs the plain estimate, and an agent with items keeps none. Call predict")
        return self.player.estimate.exact()

    def _per_run_rows(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.player.reader.batch else rows[0]

    def _per_run(self, values: np.ndarray) -> Any:
        return values.copy() if self.player.reader.batch else values.item()
