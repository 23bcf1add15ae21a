"""The three simple rules, cell by cell. Each meets the demands by count and ignores the other cells' channels."""

import numpy as np

from ofdma_gym._arrays import Ints
from ofdma_gym.baselines.types import Context
from ofdma_gym.problems import Allocation, MultiCell


def max_snr(problem: MultiCell, context: Context) -> Allocation:
    """Links are granted strongest first, while the subcarrier is free in that cell and the user still wants one."""
    users, wanted = np.full(problem.shape, -1), problem.demands.copy()
    strongest_first = np.argsort(-problem.gains[np.arange(problem.n_users), problem.cells], axis=None, kind="stable")
    for k, n in zip(*np.divmod(strongest_first, problem.n_subcarriers), strict=True):
        if wanted[k] and users[problem.cells[k], n] < 0:
            users[problem.cells[k], n] = k
            wanted[k] -= 1
    return problem.allocate(users)


def round_robin(problem: MultiCell, context: Context, *, turn: int = 0) -> Allocation:
    """A cell's users take subcarriers in turn until they have enough; the pattern is then moved on by ``turn``.

    Cells with room to spare begin at evenly spaced subcarriers, or all would crowd into the same part of the band.
    """
    n_cells, size = problem.shape
    starts = np.where(problem.loads < size, np.arange(n_cells) * size // n_cells, 0)
    places = (np.arange(size) + turn - starts[:, None]) % size
    return problem.allocate(np.take_along_axis(_in_turn(problem), places, axis=1))


def random(problem: MultiCell, context: Context) -> Allocation:
    """Each user gets its number of subcarriers, drawn uniformly."""
    return problem.allocate(context.rng.permuted(_in_turn(problem), axis=1))


def _in_turn(problem: MultiCell) -> Ints:
    users = np.full(problem.shape, -1)
    _, queue = np.nonzero(np.arange(problem.n_subcarriers)[:, None] < problem.demands)
    for cell in range(problem.n_cells):
        own = queue[problem.cells[queue] == cell][: problem.n_subcarriers]
        users[cell, : len(own)] = own
    return users
