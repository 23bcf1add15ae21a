"""What the problems of several interfering cells share."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import Ints, as_floats, as_ints
from ofdma_gym.problems.base import Problem


class CellsProblem(Problem):
    """``gains`` [K, C, N] are from each station to each user, and only the station ``cells[k]`` may serve user k."""

    def __init__(self, gains: ArrayLike, cells: ArrayLike) -> None:
        self.gains = as_floats("gains", gains, ("users", "cells", "subcarriers"))
        self.n_users, self.n_cells, self.n_subcarriers = self.gains.shape
        self.cells = as_ints("cells", cells, (self.n_users,))
        if self.cells.max() >= self.n_cells:
            raise ValueError(f"cells must lie from 0 to {self.n_cells - 1}, as in gains, got {self.cells.max()}")

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n_cells, self.n_subcarriers)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.n_cells} cells, {self.n_users} users, {self.n_subcarriers} subcarriers>"

    def _checked_users(self, users: ArrayLike) -> Ints:
        array = super()._checked_users(users)
        strangers = (array >= 0) & (self.cells[array] != np.arange(self.n_cells)[:, None])
        if strangers.any():
            c, n = np.argwhere(strangers)[0]
            raise ValueError(f"users[{c}, {n}] must be a user of cell {c} or -1 (idle), got {array[c, n]}")
        return array
