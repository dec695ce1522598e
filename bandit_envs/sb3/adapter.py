"""Stable-Baselines3's `VecEnv`. It resets a run in the step that ends it, and has a dict of `info` for each run."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from bandit_common.layers import attribute_of, layers_of


class Adapter(VecEnv):  # type: ignore[misc, unused-ignore]  # Without the extra, VecEnv has no type.
    def __init__(self, envs: VectorEnv, pays_regret: bool) -> None:
        self.envs = envs
        self.pays_regret = pays_regret
        self.resets_itself = envs.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP
        # A view shows the rounds left, so its last round is a true end. No value may be bootstrapped past it.
        self.shows_time = attribute_of(envs, "shows_time") is True
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        seeds: Any = None if self._seeds[0] is None else self._seeds
        observations, info = self.envs.reset(seed=seeds, options=_merged(self._options))
        self.reset_infos = _by_run(info, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self.actions)
        has_ended = terminated | truncated
        infos = _by_run(info, self.num_envs)
        if has_ended.any():
            last = info["final_obs"] if self.resets_itself else observations
            final_infos = _by_run(info["final_info"], self.num_envs) if self.resets_itself else infos
            for run in np.flatnonzero(has_ended).tolist():
                is_cut_short = bool(truncated[run] and not terminated[run] and not self.shows_time)
                infos[run] = final_infos[run] | {"terminal_observation": last[run], "TimeLimit.truncated": is_cut_short}
            if not self.resets_itself:
                observations, _ = self.envs.reset(options=None if has_ended.all() else {"reset_mask": has_ended})
        if self.pays_regret:
            if "regret" not in infos[0]:
                raise ValueError("reward='regret' needs an environment that puts each round's regret in info['regret']")
            rewards = -np.array([one["regret"] for one in infos])
        return observations, rewards.astype(np.float32), has_ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Any:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The runs share their attributes."""
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: Any = None) -> None:
        raise AttributeError(f"the runs of a vector environment are fixed, so give {attr_name} to gym.make_vec")

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        """Call a method that gives a row for each run, such as `action_masks`."""
        rows = getattr(self._owner(method_name), method_name)(*arguments, **keywords)
        return [rows[run] for run in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> Any:
        return next((layer for layer in layers_of(self.envs) if hasattr(layer, name)), self.envs)


def _by_run(info: dict[str, Any], runs: int) -> list[dict[str, Any]]:
    names = [
        name for name, value in info.items() if isinstance(value, np.ndarray) and not name.startswith(("_", "final_"))
    ]
    if not names:
        return [{} for _ in range(runs)]
    columns = (info[name].tolist() if info[name].ndim == 1 else info[name] for name in names)
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]


def _merged(options: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Each run's options as one dict, whose values have a row a run."""
    if any(one.keys() != options[0].keys() for one in options):
        raise ValueError("the runs are reset together, so each must have the same options")
    return {name: [one[name] for one in options] for name in options[0]} or None
