"""The rounds of many runs, as a dataset."""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from bandit_agents.experiments.plan.metrics import ACTIONS, MASKS, OBSERVATIONS, OPTIMAL_ACTIONS, REWARDS, THETAS
from bandit_common.files import Format, PathLike

COLLECTED_FORMAT = Format("linbandit collected runs", 1, zipfile.ZIP_DEFLATED)
ARRAYS = (OBSERVATIONS, MASKS, ACTIONS, REWARDS, OPTIMAL_ACTIONS, THETAS, "regret")


class Collected:
    """What `collect` gives. Each array has runs and then rounds first.

    Attributes:
        actions, rewards: what the agent played, and what it was paid.
        regret: the cumulative regret, unlike the rewards. `np.diff(regret, prepend=0)` gives each round's.
        optimal_actions: the best allowed action of each round. It is None unless the problem is one of ours.
        thetas: each run's θ*; with an axis of rounds too, if it changes. It is None where there is none.
        agent, settings: the agent's label, and everything that the runs depend on.

    >>> from bandit_agents import collect
    >>> runs = collect("arms", "Random", runs=4, horizon=5)
    >>> bool((runs.optimal_actions[:, 0] == runs.thetas.argmax(axis=1)).all())
    True
    """

    def __init__(
        self, about: dict[str, Any], arrays: Mapping[str, np.ndarray], observation_space: Any, action_space: Any
    ) -> None:
        self._about = about
        self._arrays = dict(arrays)
        self.observation_space = observation_space
        self.action_space = action_space
        self.agent: str = about["agent"]
        self.settings: dict[str, Any] = about["settings"]
        self.actions = arrays[ACTIONS]
        self.rewards = arrays[REWARDS]
        self.regret = arrays["regret"]
        self.optimal_actions = arrays.get(OPTIMAL_ACTIONS)
        self.thetas = arrays.get(THETAS)
        runs, horizon = self.rewards.shape
        self._observations = np.broadcast_to(arrays[OBSERVATIONS], (runs, horizon + 1, *observation_space.shape))

    @property
    def observations(self) -> np.ndarray:
        """What the agent saw. This is a read-only view, since an action set that is fixed is held once."""
        return self._observations[:, :-1]

    @property
    def masks(self) -> np.ndarray | None:
        """Which actions were allowed, or None if all always are."""
        return self._arrays[MASKS][:, :-1] if MASKS in self._arrays else None

    def save(self, path: PathLike) -> None:
        """Write one file, atomically and with no pickle. `load_runs` opens it."""
        spaces = {"observation_low": self.observation_space.low, "observation_high": self.observation_space.high}
        if isinstance(self.action_space, gym.spaces.Box):
            spaces |= {"action_low": self.action_space.low, "action_high": self.action_space.high}
        else:
            spaces["action_range"] = np.array([self.action_space.start, self.action_space.n])
        COLLECTED_FORMAT.write(Path(path), self._about, self._arrays | spaces)

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Write a Minari dataset with an episode a run, and return it.

        Each episode has its seed, and the `infos` that Minari's own collector would have recorded of the regret, the
        best action and the mask. The environment can be recovered, unless one of its arguments is code or a frame.

        Args:
            dataset_id: such as `"linbandit/arms/thompson-v0"`.
            **metadata: for `minari.create_dataset_from_buffers`, such as the `author`.
        """
        try:
            import minari
        except ImportError:
            raise ImportError("to_minari needs Minari. In linbandit's folder, run: pip install '.[minari]'") from None
        spec = self._about["env_spec"] and EnvSpec.from_json(self._about["env_spec"])
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        known = {"env": spec, "algorithm_name": self.agent, "description": repr(self).strip("<>"), **spaces}
        episodes: Any = self._episodes()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"`(author|author_email|code_permalink|eval_env)` is set to None")
            return minari.create_dataset_from_buffers(dataset_id, episodes, **known | metadata)

    def __len__(self) -> int:
        return len(self.rewards)

    def __reduce__(self) -> Any:
        """A pickle would spell out the view of the observations."""
        return type(self), (self._about, self._arrays, self.observation_space, self.action_space)

    def __repr__(self) -> str:
        return f"<{len(self):,} runs of {self.rewards.shape[1]:,} rounds by {self.agent} on {self.settings['env_id']}>"

    def _episodes(self) -> Iterator[Any]:
        from minari.data_collector import EpisodeBuffer

        horizon = self.rewards.shape[1]
        for run in range(len(self)):
            infos = {"regret": np.diff(self.regret[run], prepend=[0.0, 0.0])}
            if self.optimal_actions is not None:
                best = self.optimal_actions[run]
                infos["optimal_action"] = np.insert(best, 0, -1 if best.ndim == 1 else 0, axis=0)
            if MASKS in self._arrays:
                infos["action_mask"] = self._arrays[MASKS][run].astype(np.int8)
            rounds: dict[str, Any] = {
                "observations": self._observations[run],
                "actions": self.actions[run].astype(self.action_space.dtype),
                "rewards": self.rewards[run],
                "terminations": np.zeros(horizon, bool),
                "truncations": np.arange(horizon) == horizon - 1,
            }
            yield EpisodeBuffer(id=run, seed=self.settings["seed"] + run, infos=infos, **rounds)


def load_runs(path: PathLike) -> Collected:
    """Open the runs that `Collected.save` wrote.

    Args:
        path: the file.

    >>> import tempfile
    >>> from bandit_agents import collect
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     collect("arms", "Random", runs=4, horizon=5).save(Path(folder, "runs.npz"))
    ...     load_runs(Path(folder, "runs.npz"))
    <4 runs of 5 rounds by Random on LinearBandit-Arms-v0>
    """
    header, arrays = COLLECTED_FORMAT.read(Path(path))

    def box(kind: str) -> gym.spaces.Box:
        return gym.spaces.Box(arrays[f"{kind}_low"], arrays[f"{kind}_high"], dtype=arrays[f"{kind}_low"].dtype.type)

    with COLLECTED_FORMAT.restoring(path):
        start, count = arrays.get("action_range", (0, 0))
        actions = gym.spaces.Discrete(count, start=start) if count else box("action")
        about = {name: header[name] for name in ("agent", "settings", "env_spec")}
        return Collected(about, {name: arrays[name] for name in ARRAYS if name in arrays}, box("observation"), actions)
