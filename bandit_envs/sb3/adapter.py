"""Stable-Baselines3's `VecEnv`. It resets a run in the step that ends it, and has a dict of `info` for each run."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from bandit_common.layers import autoreset_mode_of, layers_of, members_have, members_of, own_attribute

Info = dict[str, Any]


class Adapter(VecEnv):  # type: ignore[misc, unused-ignore]  # Without the extra, VecEnv has no type.
    """It does as a `DummyVecEnv` of `Monitor`s does, so a trainer logs its learning curve."""

    def __init__(self, envs: VectorEnv, pays_regret: bool) -> None:
        self.envs = envs
        self.inner: Any = envs.unwrapped
        self.pays_regret = pays_regret
        self.resets_itself = autoreset_mode_of(envs) == AutoresetMode.SAME_STEP
        self.returns = np.zeros(envs.num_envs)
        self.lengths = np.zeros(envs.num_envs, int)
        self.started = time.time()
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        seeds: Any = None if self._seeds[0] is None else self._seeds
        observations, info = self.envs.reset(seed=seeds, options=_merged(self._options))
        self.reset_infos = _by_run(info, self.num_envs)
        self.returns[:] = self.lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Info]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self.actions)
        has_ended = terminated | truncated
        ended = np.flatnonzero(has_ended).tolist()
        infos = _by_run(info, self.num_envs)
        last = observations
        if ended and self.resets_itself:
            last = info["final_obs"]
            for run in ended:
                final_info = infos[run].pop("final_info")
                del infos[run]["final_obs"]
                self.reset_infos[run], infos[run] = infos[run], final_info
        elif ended:
            observations, info = self.envs.reset(options=None if has_ended.all() else {"reset_mask": has_ended})
            openings = _by_run(info, self.num_envs)
            for run in ended:
                self.reset_infos[run] = openings[run]
        if self.pays_regret:
            if "regret" not in infos[0]:
                raise ValueError("reward='regret' needs an environment that puts each round's regret in info['regret']")
            rewards = -np.array([one["regret"] for one in infos])
        self.returns += rewards
        self.lengths += 1
        for own, is_cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            own["TimeLimit.truncated"] = is_cut_short
        for run in ended:
            episode = {"r": self.returns.item(run), "l": self.lengths.item(run), "t": time.time() - self.started}
            infos[run] = {"episode": episode, **infos[run], "terminal_observation": last[run]}
        self.returns[has_ended] = self.lengths[has_ended] = 0
        return observations, rewards.astype(np.float32), has_ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Any:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        name = f"single_{attr_name}" if attr_name in ("observation_space", "action_space") else attr_name
        owner = self._owner(name)
        if owner is None:
            values = self.inner.get_attr(name)
        else:
            value = getattr(owner, name)
            values = value if name == "theta" and value is not None else [value] * self.num_envs
        return [values[run] for run in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        for member in self._members(attr_name, indices):
            setattr(member, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: object, indices: VecEnvIndices = None, **keywords: object
    ) -> Any:
        if method_name in ("reset", "step"):
            raise ValueError(f"the runs {method_name} together, so call {method_name} on the vector environment")
        if method_name != "action_masks":
            members = self._members(method_name, indices)
            return [member.get_wrapper_attr(method_name)(*arguments, **keywords) for member in members]
        owner = self._owner(method_name)
        masks = self.inner.call(method_name) if owner is None else owner.action_masks()
        return [masks[run] for run in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        layers = (layer for member in members_of(self.inner) for layer in layers_of(member))
        is_wrapped = wrapper_class is Monitor or any(isinstance(layer, wrapper_class) for layer in layers)
        return [is_wrapped for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> Any:
        """The layer of the vector that has this attribute. None if its runs have it, each their own."""
        *wrappers, inner = layers_of(self.envs)
        owners = (wrapper for wrapper in wrappers if own_attribute(wrapper, name) is not None)
        return next(owners, None if members_have(inner, name) else inner)

    def _members(self, name: str, indices: VecEnvIndices) -> list[gym.Env]:
        if not isinstance(self.inner, SyncVectorEnv):
            raise ValueError(f"to reach one run's {name}, pass vectorization_mode='sync' to gym.make_vec")
        return [self.inner.envs[run] for run in self._get_indices(indices)]


def _by_run(info: Info, runs: int) -> list[Info]:
    """Gymnasium has a column for each key, and `_key` says which runs gave it."""
    infos: list[Info] = [{} for _ in range(runs)]
    for name, values in info.items():
        if name.startswith("_") and name[1:] in info:
            continue
        if isinstance(values, dict):
            values = _by_run(values, runs)
        elif isinstance(values, np.ndarray) and values.ndim == 1:
            values = values.tolist()
        for run in np.flatnonzero(info.get(f"_{name}", np.ones(runs))).tolist():
            infos[run][name] = values[run]
    return infos


def _merged(options: Sequence[Info]) -> Info | None:
    """Each run's options as one dict. Where they differ, its `theta` has a row a run."""
    if all(one is options[0] or not (one or options[0]) for one in options):
        return dict(options[0]) or None
    if any(one.keys() != {"theta"} for one in options):
        raise ValueError("the runs are reset together, so their options must be the same, or each a theta alone")
    return {"theta": [one["theta"] for one in options]}
