"""What a sweep file may say."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from ofdma_gym._arrays import unknown
from ofdma_gym._text import read_toml
from ofdma_gym.baselines import policy_names
from ofdma_gym.channels.options import MODELS
from ofdma_gym.envs.config import ActionMode
from ofdma_gym.envs.lookup import task_class
from ofdma_gym.experiments.contenders import check_names
from ofdma_gym.experiments.setting import FIRST_SEED, MAX_EPISODES, spells_none

MAX_SETTINGS = 2_000
MAX_CELLS = 200_000

Source = str | os.PathLike[str] | Mapping[str, Any]


def _plain(value: Any, name: str = "") -> Any:
    """Options in JSON's own types, but for an array that is the channel."""
    if isinstance(value, Mapping):
        return {key: _plain(each, str(key)) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each, name) for each in value]
    if name != "channel" and isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if spells_none(name, value) else value


Options = Annotated[dict[str, Any], BeforeValidator(_plain)]


class _Section(BaseModel):
    model_config = ConfigDict(strict=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, content: Any) -> Any:
        if not isinstance(content, Mapping):
            raise ValueError(f"expected a table, got {content!r:.60}")
        for key in content:
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return dict(content)


class TrainingSpec(_Section):
    """Arguments of `train`. A budget in minutes is not among them: its result would depend on the worker."""

    seeds: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field([0], min_length=1)
    steps: int = Field(ge=0)
    algorithm: str | None = None
    network: str | None = None
    warm_start: str | None = None
    device: str = "cpu"
    options: Options = {}

    @field_validator("seeds")
    @classmethod
    def _distinct(cls, seeds: list[int]) -> list[int]:
        if len(set(seeds)) < len(seeds):
            raise ValueError(f"a seed is given twice in {seeds}")
        return seeds


class PolicySpec(_Section):
    name: str
    source: str | None = None
    train: TrainingSpec | None = None
    action_mode: ActionMode | None = None
    options: Options = {}
    normalisation: str | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.train and (others := self.model_fields_set - {"name", "train"}):
            raise ValueError(f"{min(others)} does not go with train; the options of training go in train.options")
        return self


def _as_table(policy: Any) -> Any:
    if isinstance(policy, str | os.PathLike):
        return {"name": os.fspath(policy)}
    return {"name": policy["source"], **policy} if isinstance(policy, Mapping) and "source" in policy else policy


class Spec(_Section):
    task: str
    policies: list[Annotated[PolicySpec, BeforeValidator(_as_table)]] = Field(min_length=1)
    episodes: int = Field(20, ge=1, le=MAX_EPISODES)
    seed: int = FIRST_SEED
    episodes_per_cell: int = Field(10, ge=1)
    optimum: bool = True
    time_limit: float = Field(10.0, ge=0)
    metrics: list[str] | None = Field(None, min_length=1)
    options: Options = {}
    grid: Annotated[dict[str, list[Any]], BeforeValidator(_plain)] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.task = task_class(self.task).name
        check_names([policy.name for policy in self.policies])
        if strays := (self.options.keys() | self.grid.keys()) & type(self).model_fields.keys():
            raise ValueError(f"{min(strays)} belongs at the top of the file, before the first [table]")
        for name, values in self.grid.items():
            if name in self.options:
                raise ValueError(f"{name} is in both options and grid; keep one")
            if not values:
                raise ValueError(f"grid.{name} has no values")
            if name == "channel" and not all(isinstance(value, str) for value in values):
                raise ValueError("grid.channel takes names and paths; save an array as a file to sweep over it")
        settings = math.prod(map(len, self.grid.values()))
        runs = sum(len(policy.train.seeds) if policy.train else 1 for policy in self.policies)
        cells = settings * runs * math.ceil(self.episodes / self.episodes_per_cell)
        for count, limit, what in ((settings, MAX_SETTINGS, "settings"), (cells, MAX_CELLS, "cells")):
            if count > limit:
                raise ValueError(f"the sweep has {count:,} {what}, above the limit of {limit:,}")
        for name, values in self.grid.items():
            if repeats := [value for index, value in enumerate(values) if value in values[:index]]:
                raise ValueError(f"grid.{name} gives {repeats[0]!r} twice")
        return self


def read_spec(source: Source) -> tuple[Spec, Path]:
    """The sweep in a TOML file or a mapping, and the folder that its paths are relative to."""
    given = isinstance(source, Mapping)
    content = source if isinstance(source, Mapping) else read_toml(source)
    try:
        return Spec.model_validate(content), Path() if isinstance(source, Mapping) else Path(source).expanduser().parent
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"]).lstrip(".")
        if first["type"] == "missing":
            fault = f"{place} is missing"
        elif first["type"] == "value_error":
            fault = f"{place}: {first['ctx']['error']}".removeprefix(": ")
        else:
            fault = f"{place}: {first['msg'][0].lower()}{first['msg'][1:]}, got {first['input']!r:.60}"
        raise ValueError(fault if given else f"{source}: {fault}") from None


def with_located_trace(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    channel = options.get("channel")
    if not isinstance(channel, str | os.PathLike) or channel in MODELS:
        return dict(options)
    return {**options, "channel": _located(channel, folder)}


def located_policy(policy: PolicySpec, task: str, folder: Path) -> tuple[str, str | None]:
    """The policy's source, and its normalisation file."""
    source = policy.source or policy.name
    if source not in (*policy_names(task), "pretrained"):
        source = _located(source, folder)
    return source, policy.normalisation and _located(policy.normalisation, folder)


def _located(name: str | os.PathLike[str], folder: Path) -> str:
    """A bare word that names no file stays as it is, to be answered with the nearest known name."""
    path = folder / Path(name).expanduser()
    return str(path.absolute() if path.exists() or path.suffix or len(Path(name).parts) > 1 else name)
