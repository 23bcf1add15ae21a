"""One subcarrier's user in each step, for DQN and other learners with a ``Discrete`` action."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from ofdma_gym._arrays import Array, Bools, Ints
from ofdma_gym.envs.observations import Observation
from ofdma_gym.envs.task import Task
from ofdma_gym.wrappers._checks import check_sees_resets, check_single, observation_boxes, task_in_mode
from ofdma_gym.wrappers._subcarrier_view import SubcarrierView, has_weighted_rates, weighted_rates


class PerSubcarrier(gymnasium.Wrapper, RecordConstructorArgs):
    """Splits each frame of the "assignment" mode into one step for each subcarrier, or each cell and subcarrier.

    The action is that subcarrier's entry of the assignment, and the frame is played at its last step. The rewards of a
    frame's steps sum to its reward. Where the objective is a weighted sum-rate, giving subcarrier n to user k earns
    ``weights[k] * log2(1 + gains[k, n] * power_budget / N) / N``; elsewhere it earns 0. The last step also earns the
    remainder, and carries the frame's ``info``. The other steps carry the blank ``info`` of `reset`.

    The observation is flat, and ``fields`` names its slices. Of each key in ``sliced_keys`` it shows the current
    subcarrier alone. By default those are ``channel``, and the keys added by wrappers whose last axis is N.
    """

    def __init__(self, env: gymnasium.Env, sliced_keys: Sequence[str] | None = None) -> None:
        check_single("PerSubcarrier", env)
        if sliced_keys is not None:
            sliced_keys = [sliced_keys] if isinstance(sliced_keys, str) else list(sliced_keys)
        RecordConstructorArgs.__init__(self, sliced_keys=sliced_keys)
        super().__init__(env)
        check_sees_resets("PerSubcarrier", env)
        task = task_in_mode("PerSubcarrier", env, "assignment")
        candidates = _candidates(task)
        self.steps_per_frame, self._n_choices = candidates.shape
        self._view = SubcarrierView(task, candidates, observation_boxes("PerSubcarrier", env), sliced_keys)
        self.fields = self._view.fields
        self.observation_space, self.action_space = self._view.space, spaces.Discrete(self._n_choices)
        self._pays_rates = has_weighted_rates(task)
        self._rewards = np.zeros(candidates.shape)
        self._choices: list[int] | None = None
        self._masks: Bools | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        observation, self._blank = self.env.reset(seed=seed, options=options)
        return self._begin(observation), self._blank_info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        choices, choice = self._choices_so_far(), self._checked(action)
        step = len(choices)
        if step + 1 == self.steps_per_frame:
            observation, frame_reward, terminated, truncated, info = self.env.step(np.array([*choices, choice]))
            remainder = float(frame_reward) - self._paid
            return self._begin(observation), remainder, terminated, truncated, info
        reward = self._rewards.item(step, choice)
        self._paid += reward
        choices.append(choice)
        self._view.choose(step, choice)
        return self._view.at(step + 1), reward, False, False, self._blank_info()

    def action_masks(self) -> Bools:
        """For MaskablePPO: False for a choice that cannot carry anything of value on the current subcarrier."""
        step = len(self._choices_so_far())
        if self._masks is None:
            self._masks = np.reshape(self.env.get_wrapper_attr("action_masks")(), (self.steps_per_frame, -1))
        return self._masks[step].copy()

    def _begin(self, observation: Observation) -> Array:
        self._choices, self._paid = [], 0.0
        self._masks = None
        if self._pays_rates:
            self._rewards = weighted_rates(self.env.get_wrapper_attr("problem")) / self.steps_per_frame
        self._view.begin(observation)
        return self._view.at(0)

    def _choices_so_far(self) -> list[int]:
        if self._choices is None:
            raise gymnasium.error.ResetNeeded("there is no frame yet: call reset() first")
        return self._choices

    def _checked(self, action: Any) -> int:
        choice = np.asarray(action)
        if choice.shape or choice.dtype.kind not in "iuf" or choice.item() not in range(self._n_choices):
            raise ValueError(f"action must be one whole number from 0 to {self._n_choices - 1}, got {action!r:.60}")
        return int(choice)

    def _blank_info(self) -> dict[str, Any]:
        return {key: value.copy() if isinstance(value, np.ndarray) else value for key, value in self._blank.items()}


def _candidates(task: Task) -> Ints:
    """[steps, choices] the user that each choice of each entry of the assignment stands for, or -1 for idle."""
    space = task.action_space
    if not isinstance(space, spaces.MultiDiscrete) or np.ptp(space.nvec) or len(space.nvec) % task.gains_shape[-1]:
        raise ValueError(f"PerSubcarrier needs one choice of a user for each subcarrier, but {task.name} has {space}")
    uniform = np.repeat(np.arange(space.nvec[0])[:, None], len(space.nvec), axis=1)
    return task.layout.decode(uniform)[0].reshape(uniform.shape).T
