"""Agents by name."""

from pathlib import Path
from typing import Any, NamedTuple

from bandit_agents import storage
from bandit_agents.agent import Agent
from bandit_agents.course_correction import CourseCorrected, Policy
from bandit_agents.poful import POFUL, Random
from bandit_agents.settings import SETTING_NAMES, Schedule
from bandit_common import checks
from bandit_common.files import PathLike


class Preset(NamedTuple):
    cls: type[Agent]
    arguments: dict[str, Any]
    description: str

    @property
    def samples(self) -> bool:
        """Whether this is Thompson sampling whose inflation is the user's to choose."""
        return self.arguments.get("inflation") == 1.0


PRESETS = {
    "OFUL": Preset(POFUL, {"optimism": 1.0}, "Optimism: the highest upper confidence bound"),
    "LinTS": Preset(POFUL, {"inflation": 1.0}, "Thompson sampling"),
    "TS-Freq": Preset(POFUL, {"inflation": "frequentist"}, "Thompson sampling, inflated for a frequentist bound"),
    "Greedy": Preset(POFUL, {}, "The best action under the estimate"),
    "TS-MR": Preset(CourseCorrected, {"inflation": 1.0, "rule": "ratio"}, "LinTS, corrected by the paper's rule"),
    "Greedy-MR": Preset(CourseCorrected, {"inflation": 0.0, "rule": "ratio"}, "Greedy, corrected by the paper's rule"),
    "TS-MR+": Preset(CourseCorrected, {"inflation": 1.0, "rule": "direct"}, "LinTS, corrected by the direct rule"),
    "Greedy-MR+": Preset(CourseCorrected, {"inflation": 0.0, "rule": "direct"}, "Greedy, corrected by the direct rule"),
    "POFUL": Preset(POFUL, {}, "The family itself: set inflation and optimism"),
    "Random": Preset(Random, {}, "A uniformly random action"),
}
PAPER_AGENTS = tuple(PRESETS)[:6]
OWN_SETTINGS: dict[type[Agent], tuple[str, ...]] = {
    POFUL: ("inflation", "optimism"),
    CourseCorrected: ("inflation", "optimism", "mu"),
    Random: (),
}


def make(name: str, env: Any = None, *, seed: int | None = None, **settings: Any) -> Agent:
    """Make an agent by name, in any letter case. `settings` override the preset and what `env` declares.

    >>> agent = make("ts-mr+", dim=2, noise_std=0.1, theta_bound=1.0, seed=0)
    >>> agent.act([[0.0, 0.0], [1.0, 0.0]])
    1
    """
    name = checks.one_of("agent", name, PRESETS)
    cls, arguments, _ = PRESETS[name]
    checks.known_keys(f"{name} setting", settings, (*OWN_SETTINGS[cls], *SETTING_NAMES))
    constructor: Any = cls
    return constructor(env, seed=seed, **(arguments | settings))


def load(
    path: PathLike, *, policy: Policy | None = None, inflation: Schedule | None = None, optimism: Schedule | None = None
) -> Agent:
    """Open a saved agent. Files hold no code, so a guarded policy or a schedule is passed again."""
    functions = {"policy": policy, "inflation": inflation, "optimism": optimism}
    given = {name: function for name, function in functions.items() if function is not None}
    return storage.load(Path(path), {cls.kind: cls for cls in OWN_SETTINGS}, given)
