"""A Stable-Baselines3 VecEnv over the native vector environment."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from ofdma_gym._arrays import Array, Bools, Floats
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.lookup import TaskLike
from ofdma_gym.envs.observations import Observation

VALIDATION_SEEDS = 2**62
"""Validation takes its seeds from here up. Evaluation stays below, and training starts at twice this."""


def training_seeds(seed: int | None, size: int) -> list[Any]:
    hashes = np.random.SeedSequence(seed).generate_state(size, np.uint64)
    return [int(value) | 2 * VALIDATION_SEEDS for value in hashes]


class SB3VecEnv(VecEnv):
    """``num_envs`` environments of ``task``, configured by ``options``, stepped as one batch.

    ``seed`` is hashed into episode seeds of 2**63 and more. So runs with seeds 0 and 1 share no channels, as they
    would under SB3's ``seed + i``, and training never meets the frames of an evaluation.
    """

    def __init__(self, task: TaskLike, num_envs: int = 64, seed: int | None = None, **options: Any) -> None:
        self.batch = OfdmaVectorEnv(task, num_envs, autoreset_mode="Disabled", **options)
        self._attributes: list[dict[str, Any]] = [{} for _ in range(self.batch.num_envs)]  # those of `set_attr`
        super().__init__(self.batch.num_envs, self.batch.single_observation_space, self.batch.single_action_space)
        self._task = self.batch._loop.task
        self.gains_per_frame = math.prod(self._task.gains_shape)
        if seed is not None:
            self.seed(seed)

    def rewards_of(self, tries: Array) -> Floats:
        """[B, tries] what the checked actions [tries, B, size] would earn on the frames about to be decided."""
        return np.stack([self._task.act(self.batch._loop.frames, each).reward for each in tries], axis=1)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._seeds = training_seeds(seed, self.num_envs)
        return self._seeds

    def reset(self) -> Observation:
        options = {name: value for each in self._options for name, value in each.items()}
        observation, info = self.batch.reset(seed=self._seeds, options=options or None)
        self.reset_infos = _rows(info)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Observation, Array, Bools, list[dict[str, Any]]]:
        observation, rewards, terminated, truncated, info = self.batch.step(self._actions)
        infos = _rows(info | {"TimeLimit.truncated": truncated & ~terminated})  # SB3 bootstraps where this is set
        if truncated[0]:
            for row, last in zip(infos, _rows(observation), strict=True):
                row["terminal_observation"] = last
            observation, info = self.batch.reset()
            self.reset_infos = _rows(info)
        return observation, rewards.astype(np.float32), truncated, infos

    def get_images(self) -> Sequence[Array | None]:
        return self.batch.render() or [None] * self.num_envs

    def has_attr(self, attr_name: str) -> bool:
        return attr_name == "problem" or super().has_attr(attr_name)  # there is no problem before the first reset

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._attribute(row, attr_name) for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if (
            attr_name == "problem"
            or hasattr(self.batch, attr_name)
            or attr_name in type(self._task.config).model_fields
        ):
            raise AttributeError(f"cannot set {attr_name}: the environments of a batch are configured once, together")
        for row in self._get_indices(indices):
            self._attributes[row][attr_name] = value

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        rows = list(self._get_indices(indices))
        if method_name == "action_masks":  # once for the whole batch
            return list(self.batch.action_masks()[rows])
        if method_name == "reset" and sorted(rows) == list(range(self.num_envs)):
            observation, info = self.batch.reset(seed=[kwargs.pop("seed", None)] * self.num_envs, **kwargs)
            results = list(zip(_rows(observation), _rows(info), strict=True))
            return [results[row] for row in rows]
        return [self._attribute(row, method_name)(*args, **kwargs) for row in rows]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        self.batch.close()

    def _attribute(self, row: int, name: str) -> Any:
        """What a single environment in the place of ``row`` would have."""
        if name in self._attributes[row]:
            return self._attributes[row][name]
        if name == "problem":
            return self._task.problem(self.batch._loop.frames, row)
        methods = {
            "action_masks": lambda: self.batch.action_masks()[row],
            "render": lambda: None if self.batch.render_mode is None else self.batch._loop.picture(row),
            "get_wrapper_attr": lambda other: self._attribute(row, other),
            "has_wrapper_attr": self.has_attr,
            "reset": _only_together,
            "step": _only_together,
        }
        return methods.get(name) or getattr(self.batch, f"single_{name}" if name.endswith("n_space") else name)


def _only_together(*_: Any, **__: Any) -> None:
    raise ValueError("the environments of a batch reset and step together; use make_vec_env for independent ones")


def _rows(arrays: dict[str, Array]) -> list[dict[str, Any]]:
    arrays = {key: value for key, value in arrays.items() if not key.startswith("_")}
    columns = (value.tolist() if value.ndim == 1 else value for value in arrays.values())
    return [dict(zip(arrays, row, strict=True)) for row in zip(*columns, strict=True)]
