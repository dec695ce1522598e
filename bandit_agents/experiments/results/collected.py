"""The rounds of many runs, as a dataset."""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from bandit_agents.experiments.plan.metrics import (
    ACTIONS,
    LAST_OBSERVATIONS,
    MASKS,
    OBSERVATIONS,
    OPTIMAL_ACTIONS,
    REWARDS,
    TERMINATED,
    THETAS,
    TRUNCATED,
)
from bandit_common.files import Format, PathLike

COLLECTED_FORMAT = Format("linbandit collected runs", 2, zipfile.ZIP_DEFLATED)
ARRAYS = (
    OBSERVATIONS,
    MASKS,
    ACTIONS,
    REWARDS,
    OPTIMAL_ACTIONS,
    THETAS,
    "regret",
    TERMINATED,
    TRUNCATED,
    LAST_OBSERVATIONS,
)


class Collected:
    """What `collect` gives. Each array has runs and then rounds first.

    Attributes:
        actions, rewards: what the agent played, and what it was paid.
        regret: the cumulative regret, unlike the rewards. `np.diff(regret, prepend=0)` gives each round's.
        optimal_actions: the best allowed action of each round. It is None unless the problem is one of ours.
        thetas: each run's θ*; with an axis of rounds too, if it changes. It is None where there is none.
        terminated, truncated: whether an episode ended in that round. One of your own may end within a run.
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
        self.terminated = arrays.get(TERMINATED, np.zeros((runs, horizon), bool))
        self.truncated = arrays.get(TRUNCATED, False) | ((np.arange(horizon) == horizon - 1) & ~self.terminated)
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
        """Write a Minari dataset with an episode a run, or more if they end sooner, and return it.

        A run's first has its seed. Each has the `infos` that Minari's own collector would have kept of the regret, the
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

        start = 0
        for number, (run, last) in enumerate(np.argwhere(self.terminated | self.truncated).tolist()):
            rounds, with_end = np.s_[run, start : last + 1], np.s_[run, start : last + 2]
            observations = self._observations[with_end].astype(self.observation_space.dtype)
            if last + 1 < self.rewards.shape[1]:  # The observation that follows is the next episode's first.
                observations[-1] = self._arrays[LAST_OBSERVATIONS][run, last]
            infos = {"regret": np.append(0.0, np.diff(self.regret[run], prepend=0.0)[start : last + 1])}
            if self.optimal_actions is not None:
                best = self.optimal_actions[rounds]
                infos["optimal_action"] = np.insert(best, 0, -1 if best.ndim == 1 else 0, axis=0)
            if MASKS in self._arrays:
                infos["action_mask"] = self._arrays[MASKS][with_end].astype(np.int8)
            steps: dict[str, Any] = {
                "observations": observations,
                "actions": self.actions[rounds].astype(self.action_space.dtype),
                "rewards": self.rewards[rounds],
                "terminations": self.terminated[rounds],
                "truncations": self.truncated[rounds],
                # Minari's Arrow files cannot give back a flat array, but they can a list.
                "infos": {name: values.tolist() if values.ndim == 1 else values for name, values in infos.items()},
            }
            yield EpisodeBuffer(id=number, seed=None if start else self.settings["seed"] + run, **steps)
            start = (last + 1) % self.rewards.shape[1]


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
