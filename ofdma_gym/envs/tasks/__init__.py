"""The built-in tasks, to subclass: ``SumRateTask`` and so on. Each is imported when it is first asked for."""

from typing import Any

from ofdma_gym import TASKS
from ofdma_gym._registry import registered_task

__all__ = [f"{name}Task" for name in TASKS]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return registered_task(name.removesuffix("Task"))
