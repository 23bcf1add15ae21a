"""Action layouts: each has a space, and turns a batch of actions into (users, setting) and allocations back.

``setting`` is what the "full" mode adds to an assignment: the power or the modulation level of each subcarrier.
"""

from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym._jit import vectorised_kernel


class Layout(Protocol):
    space: Any

    def decode(self, actions: Array) -> tuple[Ints, Any]:
        """The users, and the setting or None, that ``actions`` stand for."""

    def encode(self, users: Ints, power: Floats, bits: Array) -> Array:
        """The actions that stand for a batch of allocations."""


class UserChoices:
    """One user for each subcarrier."""

    def __init__(self, n_users: int, n_subcarriers: int) -> None:
        self.space = spaces.MultiDiscrete([n_users] * n_subcarriers)

    def decode(self, actions: Array) -> tuple[Ints, None]:
        return actions, None

    def encode(self, users: Ints, power: Floats, bits: Array) -> Array:
        return np.maximum(users, 0)


class LevelChoices:
    """N users, then N modulation levels: 0 for idle, m + 1 for ``level_bits[m]``. The setting is m, or -1."""

    def __init__(self, n_users: int, n_subcarriers: int, level_bits: Ints) -> None:
        self.space = spaces.MultiDiscrete([n_users] * n_subcarriers + [len(level_bits) + 1] * n_subcarriers)
        self._size = n_subcarriers
        self._bits = np.concatenate([[0], level_bits])

    def decode(self, actions: Array) -> tuple[Ints, Ints]:
        levels = actions[:, self._size :] - 1
        return np.where(levels >= 0, actions[:, : self._size], -1), levels

    def encode(self, users: Ints, power: Floats, bits: Array) -> Array:
        levels = (np.where(users >= 0, bits, 0)[..., None] == self._bits).argmax(axis=-1)
        return np.concatenate([np.maximum(users, 0), levels], axis=1)


class PowerMatrix:
    """K * N numbers in [-1, 1], user by user. On each subcarrier the largest wins, and is its share of the budget.

    A winner at or below 0 leaves the subcarrier idle, and shares that sum to more than 1 are scaled down to 1.
    """

    def __init__(self, n_users: int, n_subcarriers: int, power_budget: float) -> None:
        self.space = spaces.Box(-1.0, 1.0, (n_users * n_subcarriers,), np.float32)
        self._shape = (-1, n_users, n_subcarriers)
        self._budget = power_budget

    def decode(self, actions: Array) -> tuple[Ints, Floats]:
        matrix = actions.reshape(self._shape)
        shares = np.maximum(matrix.max(axis=1), 0.0)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1.0)
        return np.where(shares > 0, matrix.argmax(axis=1), -1), shares * self._budget

    def encode(self, users: Ints, power: Floats, bits: Array) -> Array:
        held = users[:, None, :] == np.arange(self._shape[1])[:, None]
        shares = np.minimum(power / self._budget, 1.0)
        return np.where(held, shares[:, None, :], -1.0).reshape(len(users), -1).astype(np.float32)


def checked_actions(actions: Any, space: Any, batch: tuple[int, ...]) -> Array:
    """``actions`` of shape ``batch + space.shape`` as a new int64 or float64 array [B, size], if in the space."""
    try:
        array = np.asarray(actions)
    except ValueError:
        raise ValueError(f"action must be an array of shape {batch + space.shape}, but it is ragged") from None
    if array.shape != batch + space.shape:
        raise ValueError(f"action must have shape {batch + space.shape}, got {array.shape}")
    if array.dtype.kind not in "iuf":
        raise ValueError(f"action must hold numbers, got dtype {array.dtype}")
    rows = array.reshape(-1, array.shape[-1])
    if type(space) is spaces.Box:
        inside = np.abs(rows) <= (bound := space.high.item(0))
        if inside.all():
            return rows.astype(np.float64, order="C")
        row, column = np.argwhere(~inside)[0]
        raise ValueError(f"action must lie in [{-bound:g}, {bound:g}], got {rows[row, column]} at index {column}")
    if array.dtype.kind != "f":
        choices = rows.astype(np.int64, order="C")
        if _all_below(choices, space.nvec):
            return choices
    inside = (rows >= 0) & (rows < space.nvec) & (rows == np.floor(rows))
    if inside.all():
        return rows.astype(np.int64, order="C")
    row, column = np.argwhere(~inside)[0]
    raise ValueError(
        f"action must be a whole number from 0 to {space.nvec[column] - 1} at index {column}, got {rows[row, column]}"
    )


@vectorised_kernel
def _all_below(choices: Ints, limits: Ints) -> bool:
    signs = 0
    for b in range(len(choices)):
        for i in range(len(limits)):
            signs |= choices[b, i] | (limits[i] - 1 - choices[b, i])
    return signs >= 0
