"""Whether a policy fits an environment's observation. If so, how it is shown that; if not, what differs."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_gym.agents.networks.axes import fits, lengths_of, shapes_of
from ofdma_gym.agents.playing.stage import Stage

FLAT = "observation"
"""The key under which an observation that is no Dict is handled and exported."""


@dataclass(frozen=True)
class Needs:
    """What a policy was trained on."""

    name: str  # for messages
    shapes: Mapping[str, list[int]]  # as `shapes_of`
    axes: Mapping[str, str] | None = None  # for a network that runs at any size: of the keys that are not built in
    layers: Sequence[str] = ()  # as `layers_of`
    flat_space: spaces.Space | None = None  # with its bounds, where they are known
    hint: str = ""  # ends a message


@dataclass(frozen=True)
class View:
    """How the environment's observation becomes the policy's."""

    given: spaces.Dict  # the keys of the environment's observation that are read, or `FLAT`
    space: spaces.Space  # the policy's
    columns: Any = None  # the entries of a flat observation that are read, where those are not all
    statistics: Any = None  # a VecNormalize

    def __call__(self, batch: Mapping[str, Any]) -> Any:
        seen: Any = {key: batch[key] for key in self.given}
        if not isinstance(self.space, spaces.Dict):
            seen = seen[FLAT] if list(seen) == [FLAT] else np.hstack([_flat(self.given[k], seen[k]) for k in seen])
            seen = seen if self.columns is None else seen[:, self.columns]
        return seen if self.statistics is None else self.statistics.normalize_obs(seen)


def fitted_view(needs: Needs, stage: Stage) -> View:
    """Keys that the policy was trained without are left out, and a Dict is flattened for one that needs that."""
    missing = ", ".join(name for name in needs.layers if name not in stage.layers)
    try:
        view = _flat_view(needs, stage) if "" in needs.shapes else _keyed_view(needs, stage)
    except ValueError as error:
        hint = f"; it was trained inside {missing}, so wrap the environment in that" if missing else needs.hint
        raise ValueError(f"{error}{hint}") from None
    if missing:
        warnings.warn(f"{needs.name} was trained inside {missing}, but this environment is not", stacklevel=4)
    return view


def _keyed_view(needs: Needs, stage: Stage) -> View:
    space = stage.observation_space
    if not isinstance(space, spaces.Dict):
        raise ValueError(f"{needs.name} observes a Dict, but a wrapper has made the observation {space!r:.60}")
    shapes = shapes_of(space)
    for key in needs.shapes:
        if key not in shapes:
            raise ValueError(f"{needs.name} observes {key!r}, but the environment does not")
    if "costs" in shapes.keys() & stage.task.observation_space.keys() and "costs" not in needs.shapes:
        # They stand in for the channel, so a policy that does not read them is blind.
        raise ValueError(f"the environment observes 'costs', but {needs.name} does not")
    for key, trained in sorted(needs.shapes.items()):
        if not _same_weights(key, trained, shapes, needs.axes):
            raise ValueError(f"{needs.name} needs {key!r} of shape {trained}, but it is {shapes[key]}")
    read = spaces.Dict([(key, space[key]) for key in needs.shapes])
    return View(read, read)


def _same_weights(
    key: str, trained: list[int], shapes: Mapping[str, list[int]], axes: Mapping[str, str] | None
) -> bool:
    """The shared network's weights depend on neither the number of users, nor of cells, nor of subcarriers."""
    if axes is None or len(trained) != len(shapes[key]):
        return trained == shapes[key]
    built_in = {"channel": "KCN" if len(trained) == 3 else "KN", "cells": "KC", "costs": "KNF"}
    built_in["last_interference"] = "KN"
    own = axes[key] if key in axes else built_in.get(key, "K".ljust(len(trained), "F"))
    free = (was == now for letter, was, now in zip(own, trained, shapes[key], strict=True) if letter == "F")
    return fits(own, shapes[key], lengths_of(shapes)) and all(free)


def _flat_view(needs: Needs, stage: Stage) -> View:
    space, shape = stage.observation_space, needs.shapes[""]
    if shapes_of(space) == needs.shapes:
        return View(spaces.Dict({FLAT: space}), space)
    whole = space if isinstance(space, spaces.Dict) else stage.unflattened
    if whole is None:
        raise ValueError(f"{needs.name} needs an observation of shape {shape}, but it is {shapes_of(space)['']}")
    own, added = set(stage.task.observation_space), {"received", "time_left"}
    for keys in (set(whole), set(whole) - added, own, own - added):
        read = spaces.Dict([(key, part) for key, part in whole.items() if key in keys])
        flat = spaces.flatten_space(read)
        if list(flat.shape or ()) == shape and needs.flat_space in (None, flat):
            if whole is space:
                return View(read, flat)
            kept = np.repeat([key in keys for key in whole], [spaces.flatdim(part) for part in whole.values()])
            return View(spaces.Dict({FLAT: space}), flat, np.flatnonzero(kept))
    raise ValueError(
        f"{needs.name} observes one array of shape {shape}, which is not this environment's flattened observation, of "
        f"{spaces.flatdim(whole)} entries; give the environment the size and the wrappers that it had in training"
    )


def _flat(part: spaces.Space, batch: Any) -> Any:
    if isinstance(part, spaces.Box):
        return batch.reshape(len(batch), -1)
    return np.array([spaces.flatten(part, row) for row in batch.astype(np.int64)], np.float32)
