"""From what a user calls a task, or from an environment, to the `Task`."""

from collections.abc import Mapping
from typing import Any

from ofdma_gym._registry import register_task, registered_task
from ofdma_gym._user_code import is_reference, resolve
from ofdma_gym.envs.task import Task

TaskLike = str | type[Task]
"""A short name, an id, a class, or a reference to a class."""


def task_class(task: TaskLike) -> type[Task]:
    """The class of a task that the user named. A class or a reference is registered on the way."""
    if isinstance(task, type) or is_reference(task):
        return register_task(resolve(task))
    return registered_task(task)


def make_task(task: TaskLike, options: Mapping[str, Any]) -> Task:
    kind = task_class(task)
    return kind(kind.config_class.from_options(options))


def task_of(env: Any, action_mode: str | None = None) -> Task:
    """A new task, never started, configured as ``env`` is: a single or vector environment of Gymnasium or SB3."""
    base = getattr(env, "unwrapped", env)
    try:
        if hasattr(base, "task_name"):
            name, config = base.task_name, base.config
        else:
            name, config = base.get_attr("task_name")[0], base.get_attr("config")[0]
    except AttributeError:
        raise TypeError(f"env must be an ofdma-gym environment, got {env!r:.80}") from None
    return registered_task(name)(config.model_copy(update={"action_mode": action_mode or config.action_mode}))
