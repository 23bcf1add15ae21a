"""The Lagrangian bound of `MinPower`: with a price on each subcarrier, every user loads its bits alone.

``costs`` [K, N, M] is infinite where a level is ruled out. For any prices that are not negative, the users' least
priced costs less the sum of the prices is a lower bound. Every proof of `exact` comes down to this one fact.
"""

import numpy as np

from ofdma_gym._arrays import Bools, Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.loading import least_costs, trace_levels

_ROUNDING = 2.0**-50  # per subcarrier, of a user's priced cost: more than floating point can lose in summing it


@kernel
def lagrangian_bound(costs: Floats, prices: Floats, sizes: Ints, steps: Ints, taken: Bools, power: Floats) -> float:
    """The bound. Each user's best offer goes to ``taken`` [K, N], its subcarriers, and ``power`` [K], unpriced."""
    n_users, size, _ = costs.shape
    levels = np.empty(size, np.int64)
    bound = 0.0
    for k in range(n_users):
        least = np.empty((size + 1, steps[k] + 1))
        least_costs(costs[k], prices, sizes, least)
        if least[size, steps[k]] == np.inf:
            return np.inf
        trace_levels(costs[k], prices, sizes, least, steps[k], levels)
        power[k] = 0.0
        for n in range(size):
            taken[k, n] = levels[n] > 0
            if taken[k, n]:
                power[k] += costs[k, n, levels[n] - 1]
        bound += power[k] - _ROUNDING * size * least[size, steps[k]]
    for n in range(size):
        takers = 0
        for k in range(n_users):
            takers += taken[k, n]
        bound += (takers - 1) * prices[n]
    return bound


@kernel
def rule_out(costs: Floats, prices: Floats, sizes: Ints, steps: Ints, room: float) -> None:
    """Make infinite each cost whose level, if used, would raise the bound at these prices by more than ``room``."""
    n_users, size, n_levels = costs.shape
    reversed_costs, reversed_prices = np.empty((size, n_levels)), np.empty(size)
    for k in range(n_users):
        for n in range(size):
            reversed_prices[size - 1 - n] = prices[n]
            for m in range(n_levels):
                reversed_costs[size - 1 - n, m] = costs[k, n, m]
        before, after = np.empty((size + 1, steps[k] + 1)), np.empty((size + 1, steps[k] + 1))
        least_costs(costs[k], prices, sizes, before)
        least_costs(reversed_costs, reversed_prices, sizes, after)
        limit = before[size, steps[k]] * (1 + _ROUNDING * size) + room
        for n in range(size):
            for m in range(n_levels):
                if costs[k, n, m] < np.inf:
                    others, rest = np.inf, max(steps[k] - sizes[m + 1], 0)
                    for r in range(rest + 1):
                        others = min(others, before[n, r] + after[size - 1 - n, np.uint64(rest - r)])
                    if others + costs[k, n, m] + prices[n] > limit:
                        costs[k, n, m] = np.inf
