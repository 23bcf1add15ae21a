"""A task of several cells as its cells see it: each has its own users' part of the observation, and of the action."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array
from ofdma_gym.envs.actions import checked_actions
from ofdma_gym.envs.cells.actions import cell_rosters
from ofdma_gym.envs.observations import Observation
from ofdma_gym.envs.weighted import WeightedTask


class CellViews:
    """All cells have equal spaces, so that they can share a network. Arrays have the batch first.

    Per-user arrays are padded to the U users of the largest cell, and cell c's ``channel`` [U, C, N] lists the stations
    from its own, c, c + 1, ... modulo C.

    The task must have ``n_cells``, and ``cells`` [K], each user's cell in ascending order. An assignment must go cell
    by cell, as must priorities that set powers. Other actions must go user by user.
    """

    def __init__(self, task: Any) -> None:
        if not (hasattr(task, "cells") and hasattr(task, "n_cells")):
            raise ValueError(f"task must have several cells, as MultiCell has, but {task.name} has one")
        self.names = [f"cell_{cell}" for cell in range(task.n_cells)]
        self._rosters, self._n_users = cell_rosters(task.cells, task.n_cells)[:, :-1], task.n_users
        mode = task.config.action_mode
        self._acts_by_cell = mode == "assignment" or (mode == "priority" and task.priority_sets_power)
        self._rescales_weights = isinstance(task, WeightedTask) and task.config.fairness > 0

        boxes = {key: box for key, box in task.observation_space.items() if key != "cells"}
        # An absent user has the least value of each key, or 0 where there is no least.
        self._padding = {
            key: float(np.nan_to_num(box.low.min(), neginf=0))
            for key, box in boxes.items()
            if box.shape[:1] == (task.n_users,)
        }
        self._by_station = {key for key, box in boxes.items() if box.shape == task.gains_shape}
        self._shared = boxes.keys() - self._padding.keys()
        for key in self._padding:
            box = boxes[key]
            boxes[key] = spaces.Box(box.low.min(), box.high.max(), (self._rosters.shape[1], *box.shape[1:]), box.dtype)
        self.observation_space, self.action_space = spaces.Dict(boxes), self._cells_actions(task)

    def by_cell(self, per_user: Array, padding: float = 0.0) -> Array:
        """[B, K, ...] as [B, C, U, ...]."""
        grouped = per_user[:, self._rosters]
        grouped[:, self._rosters < 0] = padding
        return grouped

    def observations(self, seen: Observation) -> list[Observation]:
        """Fair weights are scaled by a sum over all users, so each cell gets its own scaled to a mean of 1."""
        grouped = {key: self.by_cell(seen[key], padding) for key, padding in self._padding.items()}
        if self._rescales_weights:
            weights, sizes = grouped["weights"], (self._rosters >= 0).sum(axis=1, keepdims=True, dtype=np.float32)
            grouped["weights"] = weights * sizes / np.maximum(weights.sum(axis=2, keepdims=True), 1e-30)
        observations = []
        for cell in range(len(self.names)):
            own = {key: x[:, cell] for key, x in grouped.items()} | {key: seen[key].copy() for key in self._shared}
            own |= {key: np.roll(own[key], -cell, axis=2) for key in self._by_station}
            observations.append(dict(sorted(own.items())))
        return observations

    def split(self, actions: Array) -> Array:
        """[B, C, size] each cell's part of the task's checked actions."""
        if not self._acts_by_cell:
            actions = self.by_cell(actions.reshape(len(actions), self._n_users, -1), -1.0)
        return actions.reshape(len(actions), len(self.names), -1).astype(self.action_space.dtype)

    def joined(self, actions: Sequence[Any], batch: tuple[int, ...]) -> Array:
        """The task's actions [B, size] from each cell's, which are checked. With no ``batch``, B is 1."""
        parts = []
        for name, action in zip(self.names, actions, strict=True):
            try:
                parts.append(checked_actions(action, self.action_space, batch))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        joined = np.stack(parts, axis=1)
        if not self._acts_by_cell:
            joined = joined.reshape(len(joined), *self._rosters.shape, -1)[:, self._rosters >= 0]
        return joined.reshape(len(joined), -1)

    def _cells_actions(self, task: Any) -> spaces.Space:
        space, (n_cells, most_users) = task.action_space, self._rosters.shape
        parts, owned = (n_cells, 1) if self._acts_by_cell else (self._n_users, most_users)
        if task.config.action_mode == "assignment":
            if isinstance(space, spaces.MultiDiscrete) and not np.ptp(space.nvec) and len(space.nvec) % parts == 0:
                return spaces.MultiDiscrete(space.nvec[: len(space.nvec) // parts])
        elif isinstance(space, spaces.Box) and space.shape[0] % parts == 0:
            return spaces.Box(-1.0, 1.0, (space.shape[0] // parts * owned,), np.float32)
        raise ValueError(f"the action of {task.name}, {space!r:.60}, cannot be split among its {n_cells} cells")
