"""From the paths and references of a sweep, which are relative to its file, to ones that hold in any process."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym._user_code import Reference, is_reference, load_module
from ofdma_gym.baselines.registry import baselines_of
from ofdma_gym.channels.options import MODELS
from ofdma_gym.envs.task import Task
from ofdma_gym.experiments.evaluation.measuring import short_name
from ofdma_gym.experiments.sweeps.parcels import portable


class Locator:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def code(self, value: Any) -> Any:
        """``value`` with each function, class or reference in it as a reference with an absolute path, if it can."""
        return self.each_code(value, self._portable)

    @staticmethod
    def each_code(value: Any, change: Callable[[Any], Any]) -> Any:
        if isinstance(value, Mapping):
            return {key: Locator.each_code(each, change) for key, each in value.items()}
        if isinstance(value, list):
            return [Locator.each_code(each, change) for each in value]
        return change(value) if is_reference(value) or callable(value) or hasattr(value, "predict") else value

    def options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        channel = options.get("channel")
        if isinstance(channel, str) and channel not in MODELS and (self._exists(channel) or not is_reference(channel)):
            options = {**options, "channel": self.path(channel)}
        return {name: value if name.startswith("trace_") else self.code(value) for name, value in options.items()}

    def policy(self, source: Any, kind: type[Task]) -> Any:
        if not isinstance(source, str) or (is_reference(source) and not self._exists(source)):
            return self._portable(source)
        return source if source in (*baselines_of(kind), "pretrained") else self.path(source)

    def path(self, name: str | os.PathLike[str]) -> str:
        """A bare word that names no file stays as it is, to be answered with the nearest known name."""
        path = self._folder / Path(name).expanduser()
        located = str(path.absolute() if path.exists() or path.suffix or len(Path(name).parts) > 1 else name)
        if is_reference(located):  # as "my.py:f/" would be, which did not ask for trust
            raise ValueError(f"{name}: no such file")
        return located

    def _exists(self, name: str) -> bool:
        return os.path.exists(self._folder / name)  # noqa: PTH110 - unlike Path.exists, it takes a word of any length

    def _portable(self, part: Any) -> Any:
        return str(Reference.parse(part).within(self._folder)) if isinstance(part, str) else portable(part)


def load_plugins(plugins: Iterable[str], folder: Path) -> None:
    for plugin in plugins:
        load_module(folder / Path(plugin).expanduser() if plugin.endswith(".py") else plugin)


def shown(value: Any) -> Any:
    """``value`` as JSON can hold it, with each object of the user's by its name."""
    if isinstance(value, Mapping):
        return {key: shown(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [shown(each) for each in value]
    if isinstance(value, np.ndarray):
        return "an array"
    return value if isinstance(value, str | int | float | None) else short_name(value)
