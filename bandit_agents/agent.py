"""What every agent does: act, learn, and keep a certificate of its regret."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bandit_agents import storage
from bandit_agents.action_sets import ActionSets, FiniteSets, UnitSphere
from bandit_agents.interface import describe
from bandit_agents.kernels import ridge
from bandit_agents.kernels.compiler import OwnsArrays
from bandit_agents.kernels.rule import CERTIFICATE, DECISION, Rule, beta_of, check_theta_bound
from bandit_agents.logged import logged_rows
from bandit_agents.settings import (
    SETTING_NAMES,
    Schedule,
    Settings,
    check_inflation,
    check_optimism,
    resolve,
    value_in_round,
)
from bandit_common import checks
from bandit_common.checks import MAX_MAGNITUDE
from bandit_common.files import PathLike
from bandit_common.lookahead import Lookahead, normals

# Sets an agent's random stream apart from that of an environment with the same seed, whose first draw is θ*.
AGENT_STREAM = 0xBA2D17
# Testing the data against S reads every block, while an update touches one. So after the first rounds it is periodic.
CHECK_EVERY_ROUND_UNTIL, CHECK_PERIOD = 100, 10
FIXED_SETTINGS = {*SETTING_NAMES, "mu", "rule", "inflation", "optimism", "policy", "seed"}


class BoundVoidWarning(UserWarning):
    """The data contradict `theta_bound`, or a wrapper may break the assumptions, so `regret_bound` promises nothing."""


class Decision(NamedTuple):
    """Why the last `act` chose as it did. Each field is a number, or an array with one a run.

    An infinite value means "not certified". With `certificate=False`, an agent that never switches leaves `alpha_hat`,
    `mu_hat`, `worst_case_regret` and `width` infinite.
    """

    used_oful: Any  # Whether the action is OFUL's.
    alpha_hat: Any  # A bound on w(optimal action) / w(proposal).
    mu_hat: Any  # The proposal's regret is at most mu_hat · β · w(proposal). A corrected agent compares this with mu.
    worst_case_regret: Any  # The largest regret over the ellipsoid of the action returned.
    width: Any  # w of the action returned.
    beta: Any
    inflation: Any
    optimism: Any


class Agent(OwnsArrays):
    """The base of `POFUL`, `CourseCorrected` and `Random`, which differ in who proposes and when OFUL takes over."""

    kind: ClassVar[str]  # The name under which the class is saved.

    def __init__(
        self,
        env: Any,
        seed: int | None,
        settings: dict[str, Any],
        *,
        inflation: float | str | Schedule = 0.0,
        optimism: float | Schedule = 0.0,
        mu: float = math.inf,
        direct: bool = False,
        proposed: bool = False,
        draws: bool = False,
    ) -> None:
        self._interface = interface = describe(env)
        self._settings = resolve(interface, settings)
        self._inflation, self._optimism = check_inflation(inflation), check_optimism(optimism)
        self._mu, self._direct, self._proposed = mu, direct, proposed
        self._rounds = 0
        self._steady_rule: Rule | None = None

        runs = interface.runs or 1
        needs_geometry = self.settings.certificate or mu < math.inf or self._optimism != 0
        self._sets: ActionSets = (
            UnitSphere(interface, self.settings, needs_geometry)
            if interface.sphere
            else FiniteSets(interface, self.settings)
        )
        self._ridge = ridge.prior(runs, self.settings.blocks or 1, self.settings.block_size, self.settings.reg)
        self._certificates = np.zeros(runs, CERTIFICATE)
        self._decisions = np.zeros(runs, DECISION)
        self._has_acted = self._has_warned = False

        self.reseed(seed)
        if self.settings.certificate and (doubt := interface.doubt(settings)):
            self._certificates["refuted"] = self._has_warned = True
            if env is not interface:  # An experiment says so in its results.
                warnings.warn(f"regret_bound is void: {doubt}", BoundVoidWarning, stacklevel=4)
        self._no_normals = None if draws or self._inflation != 0 else np.zeros((runs, self._sets.normals_needed))

    def act(self, obs: Any) -> Any:
        """Choose an action: an index into a finite set, or a unit vector on the sphere. Nothing is learnt."""
        self._sets.read(obs)
        return self._decide(obs)

    def update(self, obs: Any, action: Any, reward: Any) -> None:
        """Learn that `action`, played on `obs`, earned `reward`. It may be any action, reported at any later time."""
        sets = self._sets
        sets.read(obs)
        actions = sets.check_actions("action", action)
        if isinstance(reward, float) and not sets.batch and abs(reward) <= MAX_MAGNITUDE:
            rewards = np.array([reward])
        else:
            rewards = checks.finite("reward", reward, sets.batch).reshape(-1)
        self._learn(actions, rewards)

    def fit(self, features: Any, rewards: Any, *, actions: Any = None) -> None:
        """Add logged rows to what is known, as `update` would one by one. `regret_bound` does not count them.

        `features` holds the played vectors, one a row. On a problem with blocks it may hold contexts, with the arms
        played in `actions`. The runs of a batch share the rows, unless these have a leading axis of runs.
        """
        rows = logged_rows(self._interface, self.settings, features, rewards, actions)
        for run in range(self._sets.runs):
            ridge.add_rows(self._ridge, run, *(part[run % len(part)] for part in rows))
        self._rounds += rows[0].shape[1]
        self._sets.refresh(self._ridge)
        self._check_theta_bound(self._rule(scheduled=False), stacklevel=3)

    def reseed(self, seed: int | None = None) -> None:
        """Start a new random stream, so that copies of one agent explore independently. What is learnt stays."""
        seed = None if seed is None else checks.integer("seed", seed, low=0)
        seeds = [None if seed is None else seed + run for run in range(self._sets.runs)]
        generators = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(AGENT_STREAM,))) for seed in seeds]
        self._normals = Lookahead(generators, partial(normals, shape=(self._sets.normals_needed,)))

    def save(self, path: PathLike) -> None:
        """Write the agent to `path`, atomically. `bandit_agents.load` resumes exactly where it was."""
        storage.save(self, Path(path))

    @property
    def settings(self) -> Settings:
        """The settings in force, defaults included."""
        return self._settings

    @property
    def rounds(self) -> int:
        """How many rewards have been learnt."""
        return self._rounds

    @property
    def theta_hat(self) -> np.ndarray:
        """The ridge estimate θ̂."""
        return self._ridge.theta.reshape(*self._sets.batch, -1).copy()

    @property
    def beta(self) -> Any:
        """The radius β of the confidence ellipsoid."""
        rule = self._rule(scheduled=False)
        return self._per_run(np.array([beta_of(rule, log_det) for log_det in self._ridge.log_det]))

    @property
    def regret_bound(self) -> Any:
        """With probability 1 − δ, never below the regret of the actions reported so far. Infinite if switched off."""
        bounds = self._certificates["regret_bound"]
        return self._per_run(bounds if self.settings.certificate else np.full_like(bounds, math.inf))

    @property
    def bound_void(self) -> Any:
        """Whether the data have refuted `theta_bound`, or a wrapper may break the assumptions."""
        return self._per_run(self._certificates["refuted"])

    @property
    def decision(self) -> Decision | None:
        """The reasons for the last `act`; None before the first."""
        if not self._has_acted:
            return None
        if not self._sets.batch:
            return Decision(*self._decisions.item())
        decisions = self._decisions.copy()
        return Decision(*[decisions[name] for name in Decision._fields])

    @property
    def alignment(self) -> Any:
        """ζ = θ̂ᵀVθ̂ / (‖θ̂‖²λ₁), which is 1 when θ̂ is V's top eigenvector and NaN while θ̂ = 0. This costs O(d³)."""
        theta, factor = self._ridge.theta, np.linalg.inv(self._ridge.root)  # V = factorᵀ · factor
        top = np.linalg.eigvalsh(factor @ factor.mT).max(axis=(1, 2))
        stretched = (factor @ theta[..., None])[..., 0]
        with np.errstate(invalid="ignore"):
            return self._per_run((stretched**2).sum(axis=(1, 2)) / ((theta**2).sum(axis=(1, 2)) * top))

    def width(self, features: Any) -> Any:
        """w(x), the V⁻¹ norm, of the vectors along the last axis. ⟨x, θ*⟩ is within β·w(x) of ⟨x, θ̂⟩."""
        vectors, batch, dim = checks.finite("features", features), self._sets.batch, self.settings.dim
        if vectors.shape[len(batch) :][-1:] != (dim,) or vectors.shape[: len(batch)] != batch:
            expected = ", ".join(map(str, (*batch, "...", dim)))
            raise ValueError(f"features must have shape ({expected}), got {vectors.shape}")
        runs, blocks, size = self._ridge.theta.shape
        widths = np.empty((runs, vectors.size // (runs * dim)))
        ridge.widths(self._ridge, vectors.reshape(*widths.shape, blocks, size), widths)
        return widths.reshape(vectors.shape[:-1])[()]

    def __setattr__(self, name: str, value: Any) -> None:
        # A user's subclass may have attributes of its own under these names.
        if name in FIXED_SETTINGS and type(self).__module__.startswith("bandit_agents."):
            way = "call agent.reseed(seed)" if name == "seed" else f"make a new agent, as in make(name, env, {name}=…)"
            raise AttributeError(f"an agent's {name} is fixed. To change it, {way}")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        arguments = {**self._arguments(), **vars(self.settings)}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in arguments.items())})"

    def _decide(self, obs: Any) -> Any:
        """`act`, on the observation just read."""
        rule = self._steady_rule or self._rule()
        draws = self._normals.take() if self._no_normals is None else self._no_normals
        action = self._sets.act(self._ridge, rule, draws, self._propose(obs, draws), self._decisions)
        self._has_acted = True
        return action

    def _learn(self, actions: np.ndarray, rewards: np.ndarray) -> None:
        """`update`, on the observation just read, with checked actions and rewards."""
        rule = self._steady_rule or self._rule(scheduled=False)
        self._sets.learn(self._ridge, rule, actions, rewards, self._certificates, self._rounds)
        self._rounds += 1
        if self._rounds < CHECK_EVERY_ROUND_UNTIL or self._rounds % CHECK_PERIOD == 0:
            self._check_theta_bound(rule, stacklevel=4)

    def _arguments(self) -> dict[str, Any]:
        """The subclass's own constructor arguments."""
        return {}

    def _propose(self, obs: Any, draws: np.ndarray) -> np.ndarray | None:
        """Checked proposals, for an agent that does not propose by its pivot."""
        return None

    def _rule(self, scheduled: bool = True) -> Rule:
        """The settings of the coming round. Unless `scheduled`, ι and τ are left out and no user code runs."""
        settings, now = self.settings, self._rounds + 1
        rule = Rule(
            settings.noise_std,
            settings.reg,
            settings.theta_bound,
            settings.round_delta(now),
            value_in_round("inflation", self._inflation, now) if scheduled else 0.0,
            value_in_round("optimism", self._optimism, now) if scheduled else 0.0,
            self._mu,
            self._direct,
            self._proposed,
            settings.certificate,
        )
        if scheduled and settings.horizon and not callable(self._inflation) and not callable(self._optimism):
            self._steady_rule = rule
        return rule

    def _per_run(self, values: np.ndarray) -> Any:
        return values.copy() if self._sets.batch else values.item()

    def _check_theta_bound(self, rule: Rule, stacklevel: int) -> None:
        if not rule.certify or not check_theta_bound(self._ridge, rule, self._certificates) or self._has_warned:
            return
        self._has_warned = True
        warnings.warn(
            f"the data refute theta_bound={self.settings.theta_bound:g}, so regret_bound is void. "
            "Raise theta_bound, or check noise_std and that the rewards are linear",
            BoundVoidWarning,
            stacklevel=stacklevel,
        )
