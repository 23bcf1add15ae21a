"""The cheapest sets of links on a subcarrier, when each link served earns a price.

A set takes one choice from each cell: a user, or silence. The search fixes the cells in order and eliminates each
one's power from System 1. Total power is supermodular (a link adds no less to a larger set), so what each later cell
would add by itself, at its best, bounds every completion from below.

A table has a row [B_1 .. B_C, A] for each choice, which says p = A + B p, and a last row that gives the total power in
the same form. Silence is a row of zeros.
"""

import numpy as np

from ofdma_gym._arrays import Bools, Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.interrupts import check_signals
from ofdma_gym.allocators.power_control import LEAST_PIVOT, NO_CELL


@kernel
def _eliminate(tables: Floats, cell: int, choice: int, first_later: int) -> None:
    """Write the next cell's table: this one's, with the power of ``cell`` substituted from the row ``choice``."""
    inverse_pivot = 1.0 / (1.0 - tables[cell, choice, cell])
    for row in range(first_later, tables.shape[1]):
        coupling = tables[cell, row, cell] * inverse_pivot
        for j in range(cell + 1, tables.shape[2]):
            tables[cell + 1, row, j] = tables[cell, row, j] + coupling * tables[cell, choice, j]


@kernel
def _rate_choices(
    tables: Floats, cell: int, starts: Ints, allowed: Bools, prices: Floats, weight: float, steps: Floats
) -> float:
    """Fill ``steps[cell]`` with what each choice adds to the reduced cost; return the least that later cells add."""
    later, total, constant = 0.0, tables.shape[1] - 1, tables.shape[2] - 1
    for c in range(cell, constant):
        least = np.inf
        for choice in range(starts[c], starts[c + 1]):
            pivot = 1.0 - tables[cell, choice, c]
            step = weight * tables[cell, total, c] * tables[cell, choice, constant] / pivot - prices[choice]
            steps[cell, choice] = step if allowed[choice] and pivot > LEAST_PIVOT else np.inf
            least = min(least, steps[cell, choice])
        later += least if c > cell else 0.0
    return later


@kernel
def cheapest_sets(
    table: Floats,
    starts: Ints,
    allowed: Bools,
    prices: Floats,
    weight: float,
    ceiling: float,
    effort: int,
    sets: Ints,
    values: Floats,
) -> float:
    """Fill ``sets`` [M, C] and ``values`` [M] with the least ``weight * power - prices`` below ``ceiling``.

    Cell c's choices are the rows ``starts[c]:starts[c + 1]``. Places left unfilled keep the value ``ceiling``. The
    search stops after ``effort`` steps, and returns a lower bound on what it left unvisited, infinite if nothing.
    """
    n_cells = len(starts) - 1
    tables = np.empty((n_cells, table.shape[0], table.shape[1]))
    for row in range(table.shape[0]):
        for j in range(table.shape[1]):
            tables[0, row, j] = table[row, j]
    steps, chosen = np.empty((n_cells, len(prices))), np.empty(n_cells, np.int64)
    so_far, later = np.zeros(n_cells), np.empty(n_cells)
    values[:] = ceiling
    cell, worst, unvisited = NO_CELL + 1, 0, np.inf
    later[0] = _rate_choices(tables, cell, starts, allowed, prices, weight, steps)
    while cell >= 0:
        choice = starts[cell]
        for other in range(starts[cell] + 1, starts[cell + 1]):
            if steps[cell, other] < steps[cell, choice]:
                choice = other
        value = so_far[cell] + steps[cell, choice]
        if not value + later[cell] < values[worst]:
            cell -= 1
            continue
        if effort == 0:
            unvisited = min(unvisited, value + later[cell])
            cell -= 1
            continue
        effort -= 1
        if effort % 4096 == 0:
            check_signals()
        chosen[cell], steps[cell, choice] = choice, np.inf
        if cell < n_cells - 1:
            _eliminate(tables, cell, choice, starts[cell + 1])
            cell += 1
            so_far[cell], later[cell] = value, _rate_choices(tables, cell, starts, allowed, prices, weight, steps)
            continue
        values[worst] = value
        for c in range(n_cells):
            sets[worst, c] = chosen[c]
        for place in range(len(values)):
            if values[place] > values[worst]:
                worst = place
    return unvisited
