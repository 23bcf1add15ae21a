"""Action layouts in which each cell chooses among its own users."""

from abc import ABC, abstractmethod

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym._jit import kernel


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


class CellMatrix(ABC):
    """K * N numbers in [-1, 1], user by user. In each cell the largest on a subcarrier wins, and gives the setting."""

    idle: float  # a winner must be above this

    def __init__(self, rosters: Ints, n_subcarriers: int) -> None:
        self._n_cells, self._cells = len(rosters), np.nonzero(rosters >= 0)[0].copy()
        self.space = spaces.Box(-1.0, 1.0, (len(self._cells) * n_subcarriers,), np.float32)

    @abstractmethod
    def setting_of(self, entries: Floats) -> Floats: ...

    @abstractmethod
    def entries_of(self, setting: Floats) -> Floats: ...

    def decode(self, actions: Array) -> tuple[Ints, Floats]:
        matrix = np.ascontiguousarray(actions, dtype=np.float64).reshape(len(actions), len(self._cells), -1)
        users, entries = _winners(matrix, self._cells, self._n_cells, self.idle)
        return users, self.setting_of(entries)

    def encode(self, users: Ints, power: Floats, bits: Array) -> Array:
        held = users[:, self._cells] == np.arange(len(self._cells))[:, None]
        return np.where(held, self.entries_of(power)[:, self._cells], -1.0).reshape(len(users), -1).astype(np.float32)


@kernel
def _winners(matrix: Floats, cells: Ints, n_cells: int, idle: float) -> tuple[Ints, Floats]:
    shape = (len(matrix), n_cells, matrix.shape[2])
    users, entries = np.full(shape, -1), np.full(shape, idle)
    for b in range(len(matrix)):
        for k, c in enumerate(cells):
            for n in range(matrix.shape[2]):
                wins = matrix[b, k, n] > entries[b, c, n]
                users[b, c, n] = k if wins else users[b, c, n]
                entries[b, c, n] = matrix[b, k, n] if wins else entries[b, c, n]
    return users, entries
