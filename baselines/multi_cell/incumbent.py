"""What the solvers share: the best allocation so far, and the optimum without interference."""

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym.allocators.cell_turns import deal_cell
from ofdma_gym.allocators.power_control import MOST_POWER
from ofdma_gym.problems import MultiCell


class Incumbent:
    """The best assignment offered so far: the fewest lost links, then the least power."""

    def __init__(self, problem: MultiCell) -> None:
        self.problem = problem
        self.allocation = problem.allocate(np.full(problem.shape, -1))
        self._wanted = int(problem.demands.sum())
        self.lost, self.power = self._wanted, 0.0

    def offer(self, users: Ints) -> None:
        allocation = self.problem.allocate(users)
        lost, power = self._wanted - int(np.count_nonzero(allocation.power)), float(allocation.power.sum())
        if (lost, power) < (self.lost, self.power):
            self.allocation, self.lost, self.power = allocation, lost, power


def deal_cells(problem: MultiCell, costs: Floats) -> Ints:
    """The assignment [C, N] that is cheapest under ``costs`` [K, N], cell by cell."""
    users = np.empty(problem.shape, np.int64)
    for cell in range(problem.n_cells):
        members = np.flatnonzero(problem.cells == cell)
        deal_cell(costs[members], problem.demands, cell, members, users)
    return users


def without_interference(problem: MultiCell) -> tuple[Ints, float]:
    """The best assignment if no cell heard another, and its power: a lower bound, infinite if even so none exists."""
    costs = np.where(problem.fixed_costs > MOST_POWER, np.inf, problem.fixed_costs)
    users = deal_cells(problem, costs)
    cells, subcarriers = np.nonzero(users >= 0)
    complete = len(cells) == problem.demands.sum()
    return users, float(costs[users[cells, subcarriers], subcarriers].sum()) if complete else np.inf
