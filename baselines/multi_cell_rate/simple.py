"""Rules without power control: every cell that has users sends at full power on every subcarrier."""

import numpy as np

from ofdma_gym._arrays import Ints
from ofdma_gym.baselines.types import Context
from ofdma_gym.problems import Allocation, MultiCellRate


def full_power(problem: MultiCellRate, context: Context) -> Allocation:
    """Each cell serves its user of the largest weighted rate under that interference."""
    return problem.schedule(np.outer(_sizes(problem) > 0, np.full(problem.n_subcarriers, problem.max_power)))


def max_snr(problem: MultiCellRate, context: Context) -> Allocation:
    """Each cell serves its user with the best channel."""
    members = problem.cells[:, None] == np.arange(problem.n_cells)
    strongest = np.where(members[:, :, None], problem.gains, -1.0).argmax(axis=0)
    return problem.allocate(np.where(members.any(axis=0)[:, None], strongest, -1))


def round_robin(problem: MultiCellRate, context: Context, *, turn: int = 0) -> Allocation:
    """Each cell's users take the subcarriers in turn, as they do in a single cell."""
    size = problem.n_subcarriers
    firsts = np.where(_sizes(problem) > size, turn * size, turn)
    return _by_place(problem, firsts[:, None] + np.arange(size))


def random(problem: MultiCellRate, context: Context) -> Allocation:
    """Each cell serves a user drawn uniformly."""
    return _by_place(problem, context.rng.integers(np.maximum(_sizes(problem), 1)[:, None], size=problem.shape))


def _sizes(problem: MultiCellRate) -> Ints:
    return np.bincount(problem.cells, minlength=problem.n_cells)


def _by_place(problem: MultiCellRate, places: Ints) -> Allocation:
    """Serve the users at ``places`` [C, N] in their cells, counted round and round."""
    sizes = _sizes(problem)[:, None]
    at = sizes.cumsum(axis=0) - sizes + places % np.maximum(sizes, 1)
    return problem.allocate(np.where(sizes > 0, np.argsort(problem.cells, kind="stable").take(at, mode="clip"), -1))
