"""An environment as a policy meets it: its task, and its spaces after any wrappers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium
from gymnasium import spaces, wrappers
from stable_baselines3.common.monitor import Monitor

from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.task import Task

_UNSEEN = (
    *(Monitor, wrappers.RecordEpisodeStatistics, wrappers.RecordVideo, wrappers.RenderCollection),
    *(wrappers.OrderEnforcing, wrappers.PassiveEnvChecker, wrappers.TimeLimit, wrappers.Autoreset),
    *(gymnasium.RewardWrapper, wrappers.NormalizeReward, wrappers.FlattenObservation),
)
"""Wrappers that a policy can do without. Flattening is done for it where it is missing."""


@dataclass(frozen=True)
class Stage:
    task: Task
    observation_space: spaces.Space  # of a single environment, like the action space
    action_space: spaces.Space
    layers: list[str]  # as `layers_of`
    unflattened: spaces.Dict | None = None  # the observation inside FlattenObservation

    @classmethod
    def of(cls, env: Any) -> "Stage":
        single = "single_" if isinstance(env, gymnasium.vector.VectorEnv) else ""
        task, (observations, actions) = task_of(env), (getattr(env, f"{single}{n}_space") for n in _SPACES)
        flattening = [each for each in chain_of(env) if isinstance(each, wrappers.FlattenObservation)]
        inside = flattening[0].env.observation_space if flattening else None
        is_flat = isinstance(inside, spaces.Dict) and flattening[0].observation_space == observations
        return cls(task, observations, actions, layers_of(env), inside if is_flat else None)  # type: ignore[arg-type]

    @property
    def shows_frames(self) -> bool:
        """Whether the spaces are the task's own, but for more keys. The task can then read the observation."""
        boxes = self.observation_space.spaces if isinstance(self.observation_space, spaces.Dict) else {}
        has_keys = all(boxes.get(key) == box for key, box in self.task.observation_space.items())
        return has_keys and self.action_space == self.task.action_space


_SPACES = ("observation", "action")


def chain_of(env: Any) -> Iterator[gymnasium.Wrapper]:
    """The wrappers around a single environment, outermost first. Of a list of environments, those of the first."""
    env = env if isinstance(env, gymnasium.Env) else getattr(getattr(env, "unwrapped", env), "envs", [None])[0]
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def layers_of(env: Any) -> list[str]:
    """The class names of the wrappers that may change what a policy sees or does, innermost first."""
    kinds = [type(each) for each in chain_of(env) if not isinstance(each, _UNSEEN)]
    return [kind.__name__ for kind in reversed(kinds) if not kind.__module__.startswith("ofdma_gym.integrations")]
