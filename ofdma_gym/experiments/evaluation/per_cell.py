"""Policies that each control one cell, played together as one policy of the whole task."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofdma_gym._arrays import Array
from ofdma_gym._user_code import resolve
from ofdma_gym.envs.cells.views import CellViews
from ofdma_gym.envs.config import ActionMode
from ofdma_gym.envs.lookup import task_of


@dataclass(frozen=True)
class PerCell:
    """A policy for `evaluate` in which each cell acts on its own observation, as an agent of `parallel_env` does.

    ``policies`` is one policy that all cells share, or one for each: a list, or a mapping from "cell_0", "cell_1" and
    so on. Each is a function from an observation to an action, or an object with ``predict``. Every cell has a
    ``state`` of its own. ``action_mode`` is the one that the policies act in; by default, that of the evaluation.
    """

    policies: Any
    action_mode: ActionMode | None = None

    def of_cells(self, names: list[str]) -> list[Any]:
        given = self.policies
        if isinstance(given, Mapping):
            if set(given) != set(names):
                raise ValueError(f"policies must have the keys {names[0]} to {names[-1]}, got {list(given)}")
            given = [given[name] for name in names]
        listed = [resolve(each) for each in (given if isinstance(given, list | tuple) else [given] * len(names))]
        if len(listed) != len(names):
            raise ValueError(f"policies must be one policy, or one for each of {len(names)} cells, got {len(listed)}")
        for each in listed:
            if not (hasattr(each, "predict") or callable(each)):
                raise ValueError(f"a cell's policy must be a function or an object with predict, got {each!r:.60}")
        return listed


class Together:
    """The policies of ``source`` on a batch of one episode, so that a function may keep a state."""

    def __init__(self, source: PerCell, env: Any) -> None:
        self._views = CellViews(task_of(env))
        self._policies = source.of_cells(self._views.names)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, list[Any]]:
        actions, states = [], list(state or [None] * len(self._policies))
        for cell, seen in enumerate(self._views.observations(observation)):
            policy = self._policies[cell]
            if hasattr(policy, "predict"):
                action, states[cell] = policy.predict(
                    seen, state=states[cell], episode_start=episode_start, deterministic=deterministic
                )
            else:
                action = np.asarray(policy({key: value[0] for key, value in seen.items()}))[None]
            actions.append(action)
        return self._views.joined(actions, (1,)), states
