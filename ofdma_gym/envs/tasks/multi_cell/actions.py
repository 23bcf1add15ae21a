"""MultiCell's action layouts, in which each cell chooses among its own users."""

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array, Floats, Ints

MOST_MARGIN_DB = 80.0
"""A "full" action of 1 sends this much more power than the link would need with no interference."""

_LEAST_ACTION = 1e-30


def cell_rosters(cells: Ints, n_cells: int) -> Ints:
    """[C, U + 1]: each cell's users, padded with -1 to one more than the largest cell has. ``cells`` is sorted."""
    places = np.arange(len(cells)) - np.searchsorted(cells, cells)
    rosters = np.full((n_cells, places.max() + 2), -1)
    rosters[cells, places] = np.arange(len(cells))
    return rosters


class CellChoices:
    """C * N heads, cell by cell. Choice i is the cell's i-th user, and any beyond its users is idle."""

    def __init__(self, rosters: Ints, n_subcarriers: int) -> None:
        self.space = spaces.MultiDiscrete([rosters.shape[1]] * (len(rosters) * n_subcarriers))
        self._rosters = rosters
        self._offsets = np.arange(0, rosters.size, rosters.shape[1]).repeat(n_subcarriers)

    def decode(self, actions: Array) -> tuple[Ints, None]:
        return self._rosters.take(actions + self._offsets).reshape(len(actions), len(self._rosters), -1), None

    def encode(self, users: Ints, power: Floats, bits: Array) -> Array:
        return np.where(users >= 0, users - self._rosters[:, :1], self._rosters.shape[1] - 1).reshape(len(users), -1)


class MarginMatrix:
    """K * N numbers in [-1, 1], user by user. In each cell the largest on a subcarrier wins; at or below 0 it is idle.

    The setting, and the ``power`` to encode, is the margin: a link's power over its fixed cost.
    """

    def __init__(self, rosters: Ints, n_subcarriers: int) -> None:
        self._rosters, self._users = rosters, rosters[rosters >= 0]
        self._cells = np.nonzero(rosters >= 0)[0]
        self.space = spaces.Box(-1.0, 1.0, (len(self._users) * n_subcarriers,), np.float32)

    def decode(self, actions: Array) -> tuple[Ints, Floats]:
        matrix = actions.reshape(len(actions), len(self._users), -1)
        by_cell = np.where(self._rosters[:, :, None] >= 0, matrix[:, self._rosters], 0.0)
        levels = by_cell.max(axis=2)
        users = np.where(levels > 0, self._rosters[:, :1] + by_cell.argmax(axis=2), -1)
        return np.ascontiguousarray(users), np.ascontiguousarray(10 ** (levels * MOST_MARGIN_DB / 10))

    def encode(self, users: Ints, power: Floats, bits: Array) -> Array:
        levels = np.clip(10 * np.log10(np.maximum(power, 1.0)) / MOST_MARGIN_DB, _LEAST_ACTION, 1.0)
        held = users[:, self._cells] == self._users[:, None]
        return np.where(held, levels[:, self._cells], -1.0).reshape(len(users), -1).astype(np.float32)
