"""The tasks by name. A built-in task is imported when it is first used."""

import pkgutil
import re
from typing import Any, TypeVar

import gymnasium

from ofdma_gym._arrays import unknown
from ofdma_gym._user_code import is_new_version, is_running_copy

Registered = TypeVar("Registered")

_TASKS: dict[str, Any] = {}  # a name -> the class, or the "module:name" of a built-in one


def register_task(task: Registered, name: str | None = None) -> Registered:
    """Offer a subclass of `ofdma_gym.envs.Task` as ``ofdma/<task.name>-v0``, and to `train`, `evaluate` and `sweep`.

    It can be used as a decorator. In place of the class, "package.module:Class" with the task's ``name`` leaves the
    import to the first use. A name can be taken again only by a new version of the same class.
    """
    if name is None or not isinstance(task, str):
        _check_class(task, name)
        name = task.name  # type: ignore[attr-defined]
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
        raise ValueError(f"a task's name must be a letter and then letters, digits or underscores, got {name!r:.60}")
    if name not in _TASKS:
        gymnasium.register(
            f"ofdma/{name}-v0",
            entry_point="ofdma_gym.envs:OfdmaEnv",
            vector_entry_point="ofdma_gym.envs:OfdmaVectorEnv",
            kwargs={"task": name},
        )
    elif is_running_copy():
        return task
    elif (known := registered_task(name)) is not task and not is_new_version(task, known):
        raise ValueError(f"the name {name!r} is taken by {known.__module__}.{known.__qualname__}; choose another")
    _TASKS[name] = task
    return task


def task_names() -> list[str]:
    return list(_TASKS)


def registered_task(name: str) -> Any:
    """The class with this short name or id. The name may come from a file: no code of the user's is run."""
    short = str(name).removeprefix("ofdma_gym:").removeprefix("ofdma/").removesuffix("-v0")
    if short not in _TASKS:
        raise ValueError(unknown("task", name, _TASKS))
    if isinstance(_TASKS[short], str):
        _TASKS[short] = pkgutil.resolve_name(_TASKS[short])
    return _TASKS[short]


def _check_class(task: Any, name: str | None) -> None:
    if pkgutil.resolve_name("ofdma_gym.envs:Task") not in getattr(task, "__mro__", ()):
        raise TypeError(f"task must be a subclass of ofdma_gym.envs.Task, got {task!r:.60}")
    if "name" not in vars(task):
        raise ValueError(f"{task.__name__} needs a name of its own, such as name = {task.__name__!r}")
    if name not in (None, task.name):
        raise ValueError(f"name is {name!r}, but {task.__name__} calls itself {task.name!r}")
    if missing := sorted(task.__abstractmethods__) + ["problem_class"] * (not hasattr(task, "problem_class")):
        raise TypeError(f"{task.__name__} must define {' and '.join(missing)}")
