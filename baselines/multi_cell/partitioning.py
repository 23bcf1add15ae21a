"""The set-partitioning relaxation, solved by generating sets on demand, and the bound that any prices give."""

import time

import numpy as np

from ofdma_gym._arrays import Bools, Floats, Ints
from ofdma_gym.allocators.power_control import MOST_POWER
from ofdma_gym.baselines.multi_cell.master import Master
from ofdma_gym.baselines.multi_cell.pricing import cheapest_sets
from ofdma_gym.baselines.types import Context
from ofdma_gym.problems import Allocation, MultiCell

SETS_PER_ROUND = 8
"""The most sets that one subcarrier adds in a round of pricing."""

FIRST_EFFORT, MOST_EFFORT = 20_000, 2**40
"""The steps that pricing may take on a subcarrier. It gets more when it stops short and has found nothing."""

TOLERANCE = 1e-7
"""A set is worth adding when its reduced cost is below minus this."""


class Relaxation:
    """Choose a mixture of feasible sets of links on each subcarrier, at ``weight`` per unit of power.

    Each cell has one choice per user and a last one for silence. ``users`` names each choice's user, or -1, and
    ``allowed`` [N, choices] rules out those that no optimum makes. A lost link costs ``penalty``.
    """

    def __init__(self, problem: MultiCell, weight: float, penalty: float) -> None:
        n_cells, n_subcarriers = problem.shape
        cells = np.concatenate([problem.cells, np.arange(n_cells)])
        order = np.argsort(cells, kind="stable")
        self.cells, self.users = cells[order], np.where(order < problem.n_users, order, -1)
        self.choice_of = np.argsort(order)[: problem.n_users]
        self._starts = np.searchsorted(self.cells, np.arange(n_cells + 1))
        self._demands = np.where(self.users >= 0, problem.demands[self.users], 0)

        reachable = (problem.fixed_costs <= MOST_POWER) & (problem.demands[:, None] > 0)
        self.allowed = np.tile(problem.loads[self.cells] < n_subcarriers, (n_subcarriers, 1))
        self.allowed[:, self.choice_of] = reachable.T
        fixed = np.where(reachable, problem.fixed_costs, 0.0).T
        self._tables = np.zeros((n_subcarriers, len(order) + 1, n_cells + 1))
        self._tables[:, self.choice_of, :-1] = fixed[:, :, None] * problem.gains.transpose(2, 0, 1)
        self._tables[:, self.choice_of, problem.cells] = 0.0
        self._tables[:, self.choice_of, -1] = fixed
        self._tables[:, -1, :-1] = 1.0

        self._weight, self._effort = weight, FIRST_EFFORT
        self.master = Master(self._demands, n_cells, n_subcarriers, penalty)

    def start_from(self, allocation: Allocation) -> None:
        """Offer the master the sets of an allocation."""
        sets = np.where(allocation.users >= 0, self.choice_of[allocation.users], self._starts[1:, None] - 1).T
        self.master.add(sets, np.arange(len(sets)), self._weight * allocation.power.sum(axis=0))

    def solve(self, allowed: Bools, cutoff: float, context: Context) -> tuple[float, Floats | None]:
        """A lower bound over the ``allowed`` choices, and the relaxation's shares [N, choices].

        There are no shares if the bound reaches ``cutoff`` first, or the time runs out.
        """
        self.master.restrict(allowed)
        bound = -np.inf
        while not context.expired and (solved := self.master.solve(context.seconds_left)):
            prices, ceilings = solved
            started = time.perf_counter()
            sets, values, unvisited = self._price(allowed, prices, ceilings - TOLERANCE, context)
            # Lagrange: at any prices, the demands' worth plus each subcarrier's cheapest set is a lower bound.
            bound = max(bound, prices @ self._demands + np.minimum(values.min(axis=1), unvisited).sum())
            if bound >= cutoff:
                break
            subcarriers, places = np.nonzero(values < ceilings[:, None] - TOLERANCE)
            if len(places):
                new = sets[subcarriers, places]
                self.master.add(new, subcarriers, values[subcarriers, places] + prices[new].sum(axis=1))
            elif np.isinf(unvisited).all():
                return bound, self.master.shares()
            elif 4 * (time.perf_counter() - started) < context.seconds_left:
                self._effort = min(4 * self._effort, MOST_EFFORT)
            else:
                break
        return bound, None

    def _price(self, allowed: Bools, prices: Floats, ceilings: Floats, context: Context) -> tuple[Ints, Floats, Floats]:
        n_subcarriers = len(allowed)
        sets = np.empty((n_subcarriers, SETS_PER_ROUND, len(self._starts) - 1), np.int64)
        values, unvisited = np.empty((n_subcarriers, SETS_PER_ROUND)), np.empty(n_subcarriers)
        for n in range(n_subcarriers):
            effort = 0 if context.expired else self._effort
            unvisited[n] = cheapest_sets(
                self._tables[n], self._starts, allowed[n], prices, self._weight, ceilings[n], effort, sets[n], values[n]
            )
        return sets, values, unvisited
