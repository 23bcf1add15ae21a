"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_gym._arrays import Array, Bools, Floats, as_ints
from ofdma_gym.envs.actions import checked_actions
from ofdma_gym.envs.lookup import TaskLike, make_task
from ofdma_gym.envs.loop import FrameLoop, episode_keys, warn_of_reset_options
from ofdma_gym.envs.observations import Observation
from ofdma_gym.envs.single import OfdmaEnv, checked_render_mode
from ofdma_gym.problems import Problem


class OfdmaVectorEnv(VectorEnv):
    """``num_envs`` environments stepped as one batch. They start together and are truncated together.

    Reset with seed s, environment i sees the frames of a single environment with seed s + i.
    """

    metadata = {**OfdmaEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        task: TaskLike,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Any,
    ) -> None:
        self.num_envs = int(as_ints("num_envs", num_envs, (), positive=True))
        self.render_mode = checked_render_mode(render_mode)
        self._autoreset = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._autoreset}
        self._loop = FrameLoop(make_task(task, options), self.num_envs)
        self.task_name, self.config = self._loop.task.name, self._loop.task.config
        self.single_observation_space = self._loop.task.observation_space
        self.single_action_space = self._loop.task.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._length = min(self.config.n_frames, max_episode_steps or self.config.n_frames)
        self._generators: list[Any] = [None] * self.num_envs

    @property
    def problems(self) -> list[Problem]:
        """Each environment's problem of the frame about to be decided."""
        return [self._loop.task.problem(self._loop.frames, row) for row in range(self.num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("reset_mask must select every environment: the environments of a batch start together")
        warn_of_reset_options((options or {}).keys() - {"reset_mask"})
        if seed is not None or self._generators[0] is None:
            self._seed(seed)
        self._loop.reset(episode_keys(self._generators))
        return self._loop.observe(), self._info()

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        checked = checked_actions(actions, self.single_action_space, (self.num_envs,))
        if self._loop.index >= self._length and self._autoreset is AutoresetMode.NEXT_STEP:
            observation, info = self.reset()
            return observation, np.zeros(self.num_envs), self._flags(False), self._flags(False), info
        reward = self._loop.step(checked).reward
        observation, info = self._loop.observe(), self._info()
        truncated = self._loop.index >= self._length
        terminated = self._loop.task.terminates and self._loop.index >= self.config.n_frames
        if truncated and self._autoreset is AutoresetMode.SAME_STEP:
            rows = [{key: value[row] for key, value in observation.items()} for row in range(self.num_envs)]
            final = {"final_obs": np.array(rows), "final_info": info}
            observation, info = self.reset()
            info |= final | {f"_{key}": self._flags(True) for key in final}
        return observation, reward, self._flags(terminated), self._flags(truncated), info

    def action_masks(self) -> Bools:
        """One row of `OfdmaEnv.action_masks` for each environment."""
        return self._loop.task.action_masks(self._loop.frames)

    def render(self) -> tuple[Array, ...] | None:
        return None if self.render_mode is None else tuple(map(self._loop.picture, range(self.num_envs)))

    def _seed(self, seed: int | Sequence[int | None] | None) -> None:
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(int(seed), int(seed) + self.num_envs)
        else:
            seeds = [None] * self.num_envs if seed is None else seed
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one integer or a list of {self.num_envs}, got a list of {len(seeds)}")
        for row, own in enumerate(seeds):
            if own is not None or self._generators[row] is None:
                self._generators[row] = seeding.np_random(None if own is None else int(own))[0]

    def _flags(self, value: bool) -> Bools:
        return np.full(self.num_envs, value)

    def _info(self) -> dict[str, Any]:
        info = self._loop.info()
        present = np.ones((len(info), self.num_envs), bool)
        return info | {f"_{key}": row for key, row in zip(info, present, strict=True)}
