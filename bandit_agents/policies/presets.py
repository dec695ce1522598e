"""Agents by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from bandit_agents.agent.agent import Agent
from bandit_agents.agent.guard import Guard
from bandit_agents.agent.interface import ASSUMED, EnvLike, describe
from bandit_agents.agent.parts.curves.curves import curve_floats
from bandit_agents.agent.policy import Policy
from bandit_agents.agent.saved_form import put_together
from bandit_agents.agent.settings import DEFAULT_REG_FLOOR, SETTING_NAMES, resolve
from bandit_agents.agent.state import Arrays, is_built_in
from bandit_agents.policies.agents import POFUL, CourseCorrected, Random
from bandit_agents.policies.auto import ESTIMATES, Auto
from bandit_agents.policies.baselines.cw_oful import CWOFUL
from bandit_agents.policies.baselines.epsilon_greedy import EpsilonGreedy
from bandit_agents.policies.baselines.ids import IDS
from bandit_agents.policies.baselines.linimed import LinIMED
from bandit_agents.policies.baselines.linucb import LinUCB
from bandit_agents.policies.baselines.logistic_ts import LogisticTS
from bandit_agents.policies.baselines.phased_elimination import PhasedElimination
from bandit_agents.policies.baselines.randucb import RandUCB
from bandit_agents.policies.baselines.squarecb import SquareCB
from bandit_agents.policies.bayes.thompson import Thompson
from bandit_agents.policies.look_ahead import LookAhead
from bandit_agents.policies.rivals.ensemble import Ensemble
from bandit_agents.policies.rivals.langevin import LMCTS
from bandit_agents.policies.rivals.linphe import LinPHE
from bandit_agents.policies.rivals.ofuglb import OFUGLB
from bandit_agents.policies.rivals.ucb1 import UCB1
from bandit_agents.policies.seekers.lingape import LinGapE
from bandit_agents.policies.seekers.rage import RAGE
from bandit_agents.policies.seekers.top_two import TopTwo
from bandit_agents.policies.specialists.change_ucb import ChangeUCB
from bandit_agents.policies.specialists.huber_ucb import HuberUCB
from bandit_agents.policies.specialists.kernel_ucb import KernelUCB
from bandit_agents.policies.specialists.lasso_ucb import LassoUCB
from bandit_common import checks

# The agents that have classes of their own, and the settings of each.
CLASSES: dict[type[Agent], tuple[str, ...]] = {
    POFUL: ("inflation", "optimism"),
    CourseCorrected: ("inflation", "optimism", "mu"),
    Random: (),
}


class Preset(NamedTuple):
    cls: type[Agent] | type[Policy]
    arguments: dict[str, Any]
    description: str

    @property
    def samples(self) -> bool:
        """Whether this is Thompson sampling whose inflation is the user's to choose."""
        return self.arguments.get("inflation") == 1.0

    def floats(self, entry: Mapping[str, Any], estimate: int, blocks: int, size: int, horizon: int) -> int:
        """About how many numbers one run holds, if a ridge estimate holds `estimate`. `entry` has its settings."""
        if self.cls is KernelUCB:
            return estimate + 2 * blocks * KernelUCB(basis=entry.get("basis", KernelUCB.basis)).basis ** 2
        if self.cls is Auto:
            return ESTIMATES["all"] * estimate + curve_floats(size, horizon)
        if self.cls is Ensemble:
            return estimate + 2 * Ensemble(entry.get("members", Ensemble.members)).members * blocks * size
        if self.cls is LMCTS:
            return 3 * estimate + 3 * LMCTS(entry.get("steps", LMCTS.steps)).steps * blocks * size
        if self.cls is OFUGLB:
            return 2 * estimate + 2 * horizon * (size + 3)
        return estimate

    @property
    def own_settings(self) -> tuple[str, ...]:
        return CLASSES[self.cls] if issubclass(self.cls, Agent) else tuple(field.name for field in fields(self.cls))


PRESETS = {
    "OFUL": Preset(POFUL, {"optimism": 1.0}, "Optimism: the highest upper confidence bound"),
    "LinTS": Preset(POFUL, {"inflation": 1.0}, "Thompson sampling"),
    "TS-Freq": Preset(POFUL, {"inflation": "frequentist"}, "Thompson sampling, inflated for a frequentist bound"),
    "Greedy": Preset(POFUL, {}, "The best action under the estimate"),
    "TS-MR": Preset(CourseCorrected, {"inflation": 1.0, "rule": "ratio"}, "LinTS, corrected by the paper's rule"),
    "Greedy-MR": Preset(CourseCorrected, {"inflation": 0.0, "rule": "ratio"}, "Greedy, corrected by the paper's rule"),
    "TS-MR+": Preset(CourseCorrected, {"inflation": 1.0, "rule": "direct"}, "LinTS, corrected by the direct rule"),
    "Greedy-MR+": Preset(CourseCorrected, {"inflation": 0.0, "rule": "direct"}, "Greedy, corrected by the direct rule"),
    "Auto": Preset(Auto, {}, "The one to use: no settings, and it pools the arms and looks ahead"),
    "POFUL": Preset(POFUL, {}, "The family itself: set inflation and optimism"),
    "Random": Preset(Random, {}, "A uniformly random action"),
    "Thompson": Preset(Thompson, {}, "A draw from the posterior of the prior that the problem declares"),
    "LookAhead": Preset(LookAhead, {}, "Explore by what the rounds that are left can gain, from the declared prior"),
    "LinUCB": Preset(LinUCB, {}, "Optimism, with a bonus of alpha times the width"),
    "EpsilonGreedy": Preset(EpsilonGreedy, {}, "Greedy, but uniformly random with probability epsilon"),
    "SquareCB": Preset(SquareCB, {}, "Each action by the inverse of its gap; finite sets only"),
    "IDS": Preset(IDS, {}, "The least squared regret for its information; finite sets only"),
    "LinIMED": Preset(LinIMED, {}, "The action that is least surely worse than the best; finite sets only"),
    "RandUCB": Preset(RandUCB, {}, "Optimism, with a random bonus"),
    "PhasedElimination": Preset(PhasedElimination, {}, "Explore by design, and drop the losers; fixed actions only"),
    "LogisticTS": Preset(LogisticTS, {}, "Thompson sampling on log-odds; rewards from 0 to 1 only"),
    "CW-OFUL": Preset(CWOFUL, {}, "OFUL that gives less weight to uncertain rows, against corruption"),
    "LinPHE": Preset(LinPHE, {}, "Greedy, on rewards with fresh pseudo-rewards added"),
    "Ensemble": Preset(Ensemble, {}, "Greedy, on one of several ridges with noise of their own"),
    "LMC-TS": Preset(LMCTS, {}, "Thompson sampling by Langevin steps"),
    "OFUGLB": Preset(OFUGLB, {}, "Optimism on log-odds; finite sets and rewards from 0 to 1 only"),
    "UCB1": Preset(UCB1, {}, "Optimism on each arm's own mean; plain arms only"),
    "HuberUCB": Preset(HuberUCB, {}, "LinUCB on Huber's loss, against outliers and heavy tails"),
    "LassoUCB": Preset(LassoUCB, {}, "LinUCB on a Lasso, where few features matter"),
    "ChangeUCB": Preset(ChangeUCB, {}, "LinUCB that starts afresh when its residuals show a change"),
    "KernelUCB": Preset(KernelUCB, {}, "Optimism on a Gaussian process, for curved rewards; finite sets only"),
    "LinGapE": Preset(LinGapE, {}, "For identify: narrow the gap between the best and its closest rival"),
    "RAGE": Preset(RAGE, {}, "For identify: in phases, the design that tells the contenders apart"),
    "TopTwo": Preset(TopTwo, {}, "For identify: Thompson sampling's action, or its challenger"),
}
SEEKERS = ("LinGapE", "RAGE", "TopTwo")  # They do not try to earn, so the suites have no figures for them.
PAPER_AGENTS = tuple(PRESETS)[:6]
POLICY_SETTINGS = ("mu", "belief", *SETTING_NAMES)  # What any policy may be made with.
RELATIVE_SETTINGS = ("alpha_over_r", "reg_times")
VERSIONED = {"Auto-v3": "Auto"}  # A name with no version means the newest.
WITHDRAWN = ("auto-v1", "auto-v2")


def spelt_name(name: object) -> str:
    """An agent's name as the tables here spell it."""
    if str(name).strip().casefold() in WITHDRAWN:
        raise ValueError(f"{name} has been withdrawn. Use Auto, as which its saved files open too")
    return checks.one_of("agent", name, [*PRESETS, *VERSIONED])


def preset_name(name: object) -> str:
    """The key in `PRESETS` that a name stands for."""
    spelt = spelt_name(name)
    return VERSIONED.get(spelt, spelt)


def make(name: str | Policy, env: Any = None, *, seed: int | None = None, **settings: Any) -> Agent:
    """Make an agent by name.

    | Name | Plays | Its own settings |
    |---|---|---|
    | `Auto` | By `LookAhead`, on a belief that it learns with no settings | `noise_guess`, `holdout`, `parts` |
    | `OFUL` | The highest upper confidence bound | `inflation`, `optimism` |
    | `LinTS` | Thompson sampling | `inflation`, `optimism` |
    | `TS-Freq` | Thompson sampling, inflated for a frequentist bound | `inflation`, `optimism` |
    | `Greedy` | The best action under the estimate | `inflation`, `optimism` |
    | `POFUL` | Any mix of those four | `inflation`, `optimism` |
    | `TS-MR` | `LinTS`, guarded by the paper's rule | `inflation`, `optimism`, `mu` |
    | `Greedy-MR` | `Greedy`, guarded by the paper's rule | `inflation`, `optimism`, `mu` |
    | `TS-MR+` | `LinTS`, guarded by the direct rule | `inflation`, `optimism`, `mu` |
    | `Greedy-MR+` | `Greedy`, guarded by the direct rule | `inflation`, `optimism`, `mu` |
    | `Random` | Any action, each as likely as the others | |
    | `Thompson` | A draw from the posterior of the prior that the problem declares | `prior` |
    | `LookAhead` | By what exploring can gain before the `horizon` | `prior`, `batch` |
    | `LinUCB` | The best mean plus `alpha` times the width | `alpha` |
    | `EpsilonGreedy` | The best action, or at times a random one | `epsilon` |
    | `SquareCB` | Each action by the inverse of its gap to the best | `gamma` |
    | `IDS` | The least squared regret for its information | `scale`, `draws` |
    | `LinIMED` | The action that is least surely worse than the best | `scale` |
    | `RandUCB` | The best mean plus a random bonus | `scale` |
    | `PhasedElimination` | A design on fixed actions, from which losers are dropped | `scale` |
    | `LogisticTS` | Thompson sampling on log-odds, for clicks | `scale`, `prior_std` |
    | `CW-OFUL` | `OFUL` that trusts uncertain rows less | `alpha`, `scale` |
    | `LinPHE` | The best action for a ridge whose rewards get fresh pseudo-rewards | `a` |
    | `Ensemble` | The best action for one of several ridges, each with its own noise | `members`, `scale` |
    | `LMC-TS` | The best action for a θ that takes Langevin steps | `steps`, `scale` |
    | `OFUGLB` | The highest upper confidence bound on log-odds, for clicks | `scale` |
    | `UCB1` | On plain arms, the best mean plus a bonus | `scale` |
    | `HuberUCB` | `LinUCB` on Huber's loss, with the noise learnt | `scale`, `threshold` |
    | `LassoUCB` | `LinUCB` on a Lasso | `scale`, `penalty` |
    | `ChangeUCB` | `LinUCB` that restarts when the world changes | `epsilon`, `scale`, `threshold` |
    | `KernelUCB` | The best mean plus a bonus, under a Gaussian process | `scale`, `length`, `noise_ratio`, `basis` |
    | `LinGapE` | What best tells the best action from its closest rival, for `identify` | `radius` |
    | `RAGE` | A design that tells all contenders apart, for `identify` | `radius` |
    | `TopTwo` | Thompson sampling's action or its challenger, for `identify` | `epsilon` |

    `Auto`, and the agents from `Thompson` down, also take a `mu` for their guard. Every agent takes these:

    | Setting | Means | Default |
    |---|---|---|
    | `dim` | The length of an action's features | From `env` |
    | `blocks` | The number of arms, if each has weights of its own | From `env` |
    | `noise_std` | R, a limit on the noise | From `env` |
    | `theta_bound` | S, a limit on the length of θ* | From `env` |
    | `reg` | λ, the ridge's penalty | R²d/S² |
    | `delta` | The probability that the bounds fail | 0.001 |
    | `horizon` | The number of rounds, if it is known | From `env` |
    | `certificate` | Whether to keep `regret_bound` | True |
    | `forgetting` | What a reward counts for after one more round | 1 |
    | `ties` | Which of equally good actions is proposed: `"random"`, or `"first"` as in the paper | `"random"` |
    | `belief` | A subclass of `Belief` to play on | The agent's own |

    The suites' rivals use two more, which suit rewards in any units. `reg_times` multiplies λ, and `alpha_over_r` gives
    `LinUCB`'s `alpha` as a multiple of R.

    Args:
        name: from the first table, in any letter case. Or a `Policy`, which takes `mu` and the second table.
        env: a Gymnasium environment, a vector environment, or a `Log`. Without one, pass `dim`; and for any agent but
            `Auto`, `noise_std` and `theta_bound` too.
        seed: run i of a batch is seeded `seed + i`.
        **settings: they override what `env` declares.

    >>> agent = make("ts-mr+", dim=2, noise_std=0.1, theta_bound=1.0, seed=0)
    >>> agent.act([[0.0, 0.0], [1.0, 0.0]])
    1
    """
    if settings.keys() & RELATIVE_SETTINGS:
        settings = _absolute(name, env, settings)
    if isinstance(name, Policy):
        checks.known_keys(f"{type(name).__name__} setting", settings, POLICY_SETTINGS)
        return _playing(name, env, seed, settings)
    name = preset_name(name)
    preset = PRESETS[name]
    is_policy = issubclass(preset.cls, Policy)
    own = preset.own_settings
    checks.known_keys(f"{name} setting", settings, (*own, *(["mu"] if is_policy else []), "belief", *SETTING_NAMES))
    constructor: Any = preset.cls
    settings = preset.arguments | settings
    if not is_policy:
        return constructor(env, seed=seed, **settings)
    if preset.cls is Auto:
        settings = _self_tuning(env, settings)
    policy = constructor(**{key: settings.pop(key) for key in own if key in settings})
    return _playing(policy, env, seed, settings)


def _absolute(name: str | Policy, env: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The settings, with those that are multiples of R or of λ worked out."""
    settings = dict(given)
    usual = resolve(describe(env), {key: value for key, value in given.items() if key in SETTING_NAMES})
    if "alpha_over_r" in settings:
        if isinstance(name, Policy) or preset_name(name) != "LinUCB" or "alpha" in settings:
            raise ValueError("alpha_over_r is a setting of LinUCB alone, in place of its alpha")
        settings["alpha"] = checks.number("alpha_over_r", settings.pop("alpha_over_r")) * usual.noise_std
    if "reg_times" in settings:
        settings["reg"] = checks.number("reg_times", settings.pop("reg_times"), strict=True) * usual.reg
    return settings


def _playing(policy: Policy, env: EnvLike, seed: int | None, settings: dict[str, Any]) -> Agent:
    mu = settings.pop("mu", None)
    return Agent(policy, env, seed=seed, guard=None if mu is None else Guard(mu), **settings)


def _self_tuning(env: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Where R and S are known, it is guarded and certified. Where not, it reads neither of them."""
    known = describe(env).settings | {name: value for name, value in given.items() if value is not None}
    if all(name in known for name in ASSUMED):
        mu = given.get("mu", Auto.constants.mu)
        return {"noise_guess": 0.0 if mu is None else known["noise_std"], **given, "mu": mu}
    if given.get("mu") is not None or given.get("certificate"):
        raise ValueError("Auto's guard and certificate need a true noise_std and theta_bound. Pass both")
    noise_std = known.get("noise_std", 1.0)
    checks.integer("dim", known.get("dim"))
    usual = {} if "theta_bound" in known or "reg" in known else {"reg": max(noise_std**2, DEFAULT_REG_FLOOR)}
    return given | usual | {"noise_std": noise_std, "certificate": False}


def restore(header: dict[str, Any], arrays: Arrays, functions: Mapping[str, Any], source: object) -> Agent:
    given = {name: function for name, function in functions.items() if function is not None}
    player = put_together(header, arrays, given, source)
    cls = next((cls for cls in CLASSES if cls.__name__ == header["kind"] and is_built_in(player.policy)), Agent)
    agent = cls.__new__(cls)
    agent.player = player
    return agent
