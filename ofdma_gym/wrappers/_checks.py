"""Whether a wrapper fits the environment that it is given. ``wrapper`` is its name, for the message."""

from typing import Any

import gymnasium
from gymnasium import spaces

from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.task import Task


def check_single(wrapper: str, env: Any) -> None:
    if isinstance(env, gymnasium.vector.VectorEnv):
        raise TypeError(
            f"{wrapper} wraps a single environment, but env is a vector environment; "
            f"use gymnasium.make_vec(id, num_envs, vectorization_mode='sync', wrappers=[{wrapper}])"
        )
    if not isinstance(env, gymnasium.Env):
        raise TypeError(f"{wrapper} wraps an environment from gymnasium.make, got {env!r:.60}")


def check_sees_resets(wrapper: str, env: gymnasium.Env) -> None:
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, gymnasium.wrappers.Autoreset):
            raise ValueError(f"{wrapper} must see every reset; put Autoreset around it, not inside it")
        env = env.env


def observation_boxes(wrapper: str, env: gymnasium.Env) -> dict[str, Any]:
    """The parts of the Dict observation of ``env``."""
    if not isinstance(env.observation_space, spaces.Dict):
        raise ValueError(
            f"{wrapper} needs a Dict observation, got {type(env.observation_space).__name__}; "
            "apply it before any wrapper that flattens the observation"
        )
    return dict(env.observation_space.spaces)


def task_in_mode(wrapper: str, env: gymnasium.Env, action_mode: str) -> Task:
    """The task of ``env``, which must take that task's own actions of ``action_mode``."""
    task = task_of(env)
    if task.config.action_mode != action_mode:
        raise ValueError(f"{wrapper} needs action_mode={action_mode!r}, but it is {task.config.action_mode!r}")
    if env.action_space != task.action_space:
        raise ValueError(
            f"{wrapper} needs the task's own actions, but a wrapper inside it has made them {env.action_space!r:.60}"
        )
    return task
