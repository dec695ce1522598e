"""From a problem's name to an environment that can be sent to a worker."""

import copy
import inspect
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator
from gymnasium.vector import SyncVectorEnv, VectorEnv

from bandit_agents.agent.interface import ASSUMED, Interface, describe
from bandit_agents.experiments.plan.imported import digest_of_class
from bandit_common import checks
from bandit_common.files import PathLike
from bandit_common.redaction import redacted
from bandit_envs.core.draws import Draws
from bandit_envs.core.env import BanditEnv, BlockEnv, is_hooks_alone
from bandit_envs.core.runs import Runs
from bandit_envs.core.synthetic import SyntheticEnv
from bandit_envs.core.vector import BanditVectorEnv
from bandit_envs.data.dataset import Dataset
from bandit_envs.data.ratings import Ratings
from bandit_tables.options import stem

HARD_ARMS = {"theta": [0.6, 0.4, 0.4, 0.4, 0.4], "shuffle": True, "max_episode_steps": 200}
# Short name: the name in the id, its arguments, and a description.
SHORT_NAMES: dict[str, tuple[str, dict[str, Any], str]] = {
    "arms": ("Arms", {}, "Arms that share nothing"),
    "hard-arms": ("Arms", HARD_ARMS, "One arm is a little better"),
    "traffic": ("Traffic", {}, "Visitors who seldom convert"),
    "sphere": ("Sphere", {}, "Any unit vector"),
    "random-actions": ("RandomActions", {}, "The paper's Example 1"),
    "block-contextual": ("BlockContextual", {}, "The paper's Example 2"),
    "prior-mismatch": ("PriorMismatch", {}, "The paper's Example 3"),
    "fixed-actions": ("FixedActions", {}, "The same set each round"),
    "end-of-optimism": ("EndOfOptimism", {}, "Bad actions teach most"),
    "soare": ("Soare", {}, "The best has a near twin"),
    "clicks": ("Clicks", {}, "Rare rewards of 1"),
    "wheel": ("Wheel", {}, "A prize on a thin rim"),
    "ratings": ("Ratings", {}, "Items that users rated"),
    "cardiotocography": ("Cardiotocography", {}, "From OpenML"),
    "japanese-vowels": ("JapaneseVowels", {}, "From OpenML"),
    "segment": ("Segment", {}, "From OpenML"),
    "digits": ("Classification", {"data": "digits"}, "Bundled data"),
    "wine": ("Classification", {"data": "wine"}, "Bundled data"),
}
ALIASES = {"example1": "random-actions", "example2": "block-contextual", "example3": "prior-mismatch"}
TABLES = ("data", "ratings", "users", "items")
READING_OPTIONS = ("features", "ignore", "header", "sheet", "encoding", "missing", "text")
DATA_SOURCE_ARGUMENTS = (*TABLES, "dataset", "data_dir", "target", *READING_OPTIONS)
LOOKS_LIKE_A_FILE = r"[^:]*\.\w+|[A-Za-z]:[\\/].*|[A-Za-z]:.*\.\w+|\w+://.*|[.~]*[\\/].*"


def full_id(name: str) -> str:
    return f"LinearBandit-{name}-v0"


@dataclass(frozen=True)
class PlannedProblem:
    name: str
    spec: EnvSpec  # With the horizon and the arguments filled in.
    interface: Interface
    # One of our own environments, with its data loaded. Workers copy it, and so need no files.
    prototype: BanditEnv | None
    arguments: dict[str, Any]  # As the user gave them, less any table held in memory.
    shows_truth: bool = True  # Whether one of ours is inside, with nothing around it that changes its numbers.
    is_sealed: bool = False  # Whether agents are told only the spaces and the declared values.

    @property
    def horizon(self) -> int:
        assert self.spec.max_episode_steps is not None
        return self.spec.max_episode_steps

    @property
    def dataset(self) -> Dataset | Ratings | None:
        return getattr(self.prototype, "dataset", None)

    @cached_property
    def digest(self) -> str | None:
        """What tells a user's own problem from a changed one. None for ours, and empty if nothing can."""
        kind = type(self.prototype)
        return None if self.prototype is None or kind.__module__.startswith("bandit_envs.") else digest_of_class(kind)

    @property
    def optimal_reward(self) -> float | None:
        """The best mean reward, if the problem is one of our tables and its right class is always on offer."""
        return self.prototype.optimal_reward if self.prototype is not None and self.dataset else None

    @cached_property
    def first_round(self) -> Runs | None:
        """A sample run at its first round. It is None unless the problem is one of ours."""
        return None if self.prototype is None else Runs(self.prototype, Draws.seeded([0]), is_single=True, horizon=1)

    @property
    def observations_a_run(self) -> int:
        """How many different ones a run may see, counting the one after its end. It is 0 if all runs see just one."""
        if self.prototype is not None and self.prototype.only_round is not None:
            return 0
        return 1 if self.first_round and self.first_round.episode.round is not None else self.horizon + 1

    @property
    def floats_of_rounds(self) -> int:
        """About how many numbers `collect` keeps of a run."""
        interface = self.interface
        dim = interface.settings.get("dim") or 1
        a_round = 2 + 2 * (dim if interface.sphere else 1) + dim * interface.drifts
        return self.observations_a_run * math.prod(interface.shape or ()) + self.horizon * a_round + dim

    def sealed(self, tells_prior: bool = False) -> "PlannedProblem":
        told = self.interface
        prior = told.prior if tells_prior else None
        interface = Interface(told.sphere, told.n_actions, told.runs, told.settings, told.shape, prior=prior)
        return replace(self, interface=interface, is_sealed=True)

    def start(self, seeds: range) -> Runs:
        """A batch of runs at its first round, as the native vector environment would start it."""
        assert self.prototype is not None
        return Runs(self.prototype, Draws.seeded(seeds), horizon=self.horizon)

    def make_env(self) -> gym.Env:
        if self.prototype is None:
            return _make(self.spec)
        return gym.wrappers.TimeLimit(copy.deepcopy(self.prototype), self.horizon)

    def make_envs(self, runs: int) -> VectorEnv:
        """The native vector environment, if the problem is one of ours."""
        if self.prototype is None:
            return SyncVectorEnv([self.make_env] * runs)
        return _CopiedVectorEnv(runs, self.horizon, prototype=self.prototype)


class _CopiedVectorEnv(BanditVectorEnv):
    """It copies a problem whose data are loaded. So a user's problem needs no vector class either."""

    @staticmethod
    def single(prototype: BanditEnv) -> BanditEnv:  # type: ignore[override]
        return copy.deepcopy(prototype)


def load_problem(
    problem: PathLike | EnvSpec,
    env_kwargs: Mapping[str, Any] | None,
    horizon: int | None,
    compact: bool,
    has_presets: bool,
) -> PlannedProblem:
    """With `compact`, a block problem shows its context, so that the mostly zero matrix is never built."""
    if not isinstance(env_kwargs, Mapping | None):
        raise ValueError(f"env_kwargs must be a dict, got {checks.brief(env_kwargs)}")
    name, spec, arguments = find_spec(problem)
    arguments = {**spec.kwargs, **arguments, **(env_kwargs or {})}
    is_horizon_asked = horizon is not None or "max_episode_steps" in arguments
    limit = arguments.pop("max_episode_steps", spec.max_episode_steps)
    if horizon is None and limit is None:
        raise ValueError(f"{spec.id} has no max_episode_steps, so pass a horizon")
    # A worker does not have the user's registrations, so it gets the class itself.
    creator: Any = load_env_creator(spec.entry_point) if isinstance(spec.entry_point, str) else spec.entry_point
    horizon = checks.integer("horizon", limit if horizon is None else horizon)
    spec = replace(spec, entry_point=creator, max_episode_steps=horizon, kwargs=arguments)

    if spec.additional_wrappers or not is_hooks_alone(creator):
        return _users_problem(name, spec, has_presets)
    return _plain_problem(name, spec, creator, compact, is_horizon_asked)


def _users_problem(name: str, spec: EnvSpec, has_presets: bool) -> PlannedProblem:
    """A problem that can be played only through Gymnasium's interface, a run at a time."""
    with _make(spec) as env:
        try:
            interface = describe(env)
        except ValueError:
            if has_presets:
                raise
            interface = Interface()  # A user's own agents may play spaces that ours cannot.
        shows_truth = is_hooks_alone(type(env.unwrapped)) and bool(interface.settings) and not any(interface.doubts)
    return PlannedProblem(name, spec, interface, None, spec.kwargs, shows_truth and _declares_alone(env))


def _plain_problem(name: str, spec: EnvSpec, creator: Any, compact: bool, is_horizon_asked: bool) -> PlannedProblem:
    """A problem whose runs can be batched. It is made once, here, so that its data are loaded once."""
    arguments = spec.kwargs
    checks.known_keys(f"{spec.id} argument", arguments, accepted_arguments(creator))
    if compact and issubclass(creator, BlockEnv) and "observation" not in arguments:
        prototype = creator(**arguments, observation="context")
    else:
        prototype = creator(**arguments)

    tables = TABLES if hasattr(prototype, "dataset") else ("data",)
    arguments = {key: one for key, one in arguments.items() if key not in tables or isinstance(one, str | os.PathLike)}
    assert spec.max_episode_steps is not None
    horizon = spec.max_episode_steps
    if not is_horizon_asked:  # Then a table's rows come only once.
        horizon = min(horizon, prototype.max_episode_steps or horizon)
    prototype.max_episode_steps = None
    spec = replace(spec, kwargs={}, max_episode_steps=horizon)
    prototype.spec = replace(spec, max_episode_steps=None)
    if name == spec.id and hasattr(prototype, "dataset"):
        name = prototype.dataset.name
    interface = describe(gym.wrappers.TimeLimit(prototype, horizon))
    return PlannedProblem(name, spec, interface, prototype, arguments)


def _declares_alone(env: gym.Env) -> bool:
    """A wrapper that declares its own R and S may change the numbers, though it raises no doubt."""
    return all(env.get_wrapper_attr(name) is getattr(env.unwrapped, name) for name in ASSUMED)


def _make(spec: EnvSpec) -> gym.Env:
    try:
        return gym.make(spec)
    except TypeError as error:  # Gymnasium quotes every argument, secrets included.
        raise ValueError(f"cannot make {spec.id}: {redacted(str(error).partition(' was raised from')[0])}") from None


def find_spec(problem: PathLike | EnvSpec) -> tuple[str, EnvSpec, dict[str, Any]]:
    """The name to report, the registration, and the arguments that the problem's name implies."""
    if isinstance(problem, EnvSpec):
        return problem.id, problem, {}
    if not isinstance(problem, str | os.PathLike):
        raise ValueError(f"the problem must be an id, a short name or a data file, got {checks.brief(problem)}")
    text = os.fspath(problem)
    for short in (*SHORT_NAMES, *ALIASES):
        name, arguments, _ = SHORT_NAMES[ALIASES.get(short, short)]
        is_its_id = not arguments and text.removeprefix("bandit_envs:") == full_id(name)
        if is_its_id or _letters(text) == _letters(short):
            return short, gym.spec(full_id(name)), arguments
    if text.lower().startswith("openml:"):
        return full_id("OpenML"), gym.spec(full_id("OpenML")), {"dataset": text.partition(":")[2]}
    if text in gym.registry:
        return text, gym.spec(text), {}
    if os.path.isfile(Path(text).expanduser()) or re.fullmatch(LOOKS_LIKE_A_FILE, text):  # noqa: PTH113
        return stem(Path(text)), gym.spec(full_id("Classification")), {"data": text}
    if module_and_id := re.fullmatch(r"(\w[\w.]*):(.+)", text):
        module, env_id = module_and_id.groups()
        try:
            __import__(module)
        except ModuleNotFoundError as error:
            raise ValueError(f"unknown problem {checks.brief(text)}: {error}") from None
        return find_spec(env_id)
    ids = [known for known in gym.registry if known.startswith("LinearBandit-")]
    options = ids if "-v" in text or text.startswith("Linear") else [*SHORT_NAMES, *ALIASES]
    raise ValueError(f"{checks.unknown('problem', text, options)}; openml:ID; or a data file")


def accepted_arguments(creator: Any) -> list[str]:
    """The keywords of an environment class, through any `**arguments` that it hands to its parent."""
    names: list[str] = []
    for cls in creator.__mro__:
        if cls in (SyntheticEnv, BanditEnv):
            names += creator.takes
            break
        if "__init__" not in vars(cls):
            continue
        parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
        names += [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            break
    fixed = ("dataset",) if hasattr(creator, "dataset_name") else ()
    return [name for name in dict.fromkeys(names) if name not in fixed]


def takes_argument(problem: str, argument: str) -> bool:
    entry_point = find_spec(problem)[1].entry_point
    return isinstance(entry_point, str) and argument in accepted_arguments(load_env_creator(entry_point))


def _letters(name: str) -> str:
    return re.sub("[-_]", "", name).casefold()
