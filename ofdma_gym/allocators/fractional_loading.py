"""Bit loading where levels carry fractions of a bit, so that no table of whole rates can hold the search.

For one user this is a multiple-choice knapsack problem. A price per bit gives a lower bound. A dynamic programme then
keeps the pairs of rate and cost that no other pair beats and that could still end within a gap of that bound, and the
gap widens until one does. The result is exact.

``costs`` [N, M] is infinite where a level is ruled out. Level m on subcarrier n costs ``costs[n, m - 1] + prices[n]``
and carries ``bits[m]``; level 0 is silence, and free.
"""

import numpy as np

from ofdma_gym._arrays import SLACK, Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.interrupts import check_signals

ROUNDING = 1e-12
"""More than a sum over the subcarriers can lose, relative to its terms."""

_MOST_PAIRS = 2**24
_DEAREST = 1e280  # sums of costs above this could overflow, so they count as infinite


@kernel
def best_level(costs: Floats, prices: Floats, bits: Floats, n: int, bit_price: float) -> tuple[int, float]:
    """The level of subcarrier n with the least cost less the worth of its bits, and that difference."""
    level, least = 0, 0.0
    for m in range(1, len(bits)):
        net = costs[n, m - 1] + prices[n] - bit_price * bits[m]
        if net < least:
            level, least = m, net
    return level, least


@kernel
def relax_levels(costs: Floats, prices: Floats, bits: Floats, need: float) -> tuple[float, float, float]:
    """The best price per bit, and a lower and an upper bound on the cost of ``need`` bits; infinite if out of reach."""
    low_rate = low_cost = high_rate = high_cost = 0.0
    if need <= 0:
        return 0.0, 0.0, 0.0
    for n in range(len(costs)):
        for m in range(len(bits) - 1, 0, -1):
            if costs[n, m - 1] < np.inf:
                high_rate, high_cost = high_rate + bits[m], high_cost + (costs[n, m - 1] + prices[n])
                break
    if high_rate < need:
        return 0.0, np.inf, np.inf
    while True:
        bit_price, rate, cost = max((high_cost - low_cost) / (high_rate - low_rate), 0.0), 0.0, 0.0
        for n in range(len(costs)):
            m = best_level(costs, prices, bits, n, bit_price)[0]
            if m > 0:
                rate, cost = rate + bits[m], cost + (costs[n, m - 1] + prices[n])
        if not low_rate < rate < high_rate:
            return bit_price, cost + bit_price * (need - rate), high_cost
        if rate < need:
            low_rate, low_cost = rate, cost
        else:
            high_rate, high_cost = rate, cost


@kernel
def cheapest_levels(costs: Floats, prices: Floats, bits: Floats, need: float, levels: Ints) -> float:
    """Fill ``levels`` [N] with the cheapest that carry ``need`` bits, and return their cost; infinite if none do."""
    bit_price, lower, upper = relax_levels(costs, prices, bits, need)
    if need <= 0 or upper == np.inf:
        levels[:] = 0
        return upper
    margin = ROUNDING * (upper + bit_price * (need + bits[-1]))
    gap, capacity = (upper - lower) / (16 + len(costs)), 256 + 16 * len(costs)
    while True:
        cost = _cheapest_below(costs, prices, bits, need, bit_price, lower + gap + margin, capacity, levels)
        if cost < 0:
            capacity *= 4
            if capacity > _MOST_PAIRS:
                raise ValueError("these fractional level_bits leave too many loadings of nearly equal power to compare")
        elif cost < np.inf or not gap < upper - lower:
            return cost
        else:
            gap = min(3 * gap, upper - lower) if gap > 0 else upper - lower


@kernel
def _cheapest_below(
    costs: Floats,
    prices: Floats,
    bits: Floats,
    need: float,
    bit_price: float,
    limit: float,
    capacity: int,
    levels: Ints,
) -> float:
    """The least cost if it is at most ``limit``, else infinity. Negative if ``capacity`` pairs do not suffice."""
    size, n_levels = len(costs), len(bits)
    # What subcarriers n and later add: the least of cost less worth, and the fewest and most bits of their options.
    net, fewest, most = np.zeros(size + 1), np.zeros(size + 1), np.zeros(size + 1)
    options = np.empty((size, n_levels))
    for n in range(size - 1, -1, -1):
        net[n] = net[n + 1] + best_level(costs, prices, bits, n, bit_price)[1]
    room = limit - net[0] - bit_price * need
    for n in range(size - 1, -1, -1):
        fewest[n] = np.inf
        for m in range(n_levels):
            options[n, m] = costs[n, m - 1] + prices[n] if m else 0.0
            if options[n, m] - bit_price * bits[m] - (net[n] - net[n + 1]) > room:
                options[n, m] = np.inf
            else:
                fewest[n], most[n] = min(fewest[n], fewest[n + 1] + bits[m]), most[n + 1] + bits[m]

    # The pairs after each subcarrier follow those before it, by falling rate and falling cost.
    rates, spent, origins = np.empty(capacity), np.empty(capacity), np.empty(capacity, np.int64)
    rates[0], spent[0], first, end = 0.0, 0.0, 0, 1
    heads = np.empty(n_levels, np.int64)
    for n in range(size):
        for m in range(n_levels):
            heads[m] = first if options[n, m] < np.inf else end
        count, cheapest = end, np.inf
        while True:
            level, rate = -1, need * (1 - ROUNDING) - most[n + 1] if n + 1 < size else need
            for m in range(n_levels):
                if heads[m] < end and rates[heads[m]] + bits[m] >= rate:
                    level, rate = m, rates[heads[m]] + bits[m]
            if level < 0:
                break
            origin, cost = heads[level], spent[heads[level]] + options[n, level]
            heads[level] += 1
            if cost < cheapest and cost + net[n + 1] + bit_price * max(need - rate, fewest[n + 1]) <= limit:
                if count > end and rates[count - 1] == rate:
                    count -= 1
                if count == capacity:
                    return -1.0
                rates[count], spent[count], origins[count] = rate, cost, origin * n_levels + level
                count, cheapest = count + 1, cost
        if count == end:
            return np.inf
        if count - end > 4096:
            check_signals()
        first, end = end, count
    pair = end - 1
    for n in range(size - 1, -1, -1):
        levels[n], pair = origins[pair] % n_levels, origins[pair] // n_levels
    return spent[end - 1]


@kernel
def load_fractions(
    gains: Floats, users: Ints, needs: Floats, budget: float, powers: Floats, bits: Floats, levels: Ints
) -> None:
    """Fill ``levels`` [B, N] to carry as much of ``needs`` [B, K] as fits.

    With a finite ``budget``, they carry the highest common rate that it pays for instead. That is found by bisection,
    which jumps to the rate that a loading really carries, and now and then asks for just a little more.
    """
    n_frames, n_users, size = gains.shape
    costs, no_prices, wanted = np.empty((size, len(bits) - 1)), np.zeros(size), np.empty(n_users)
    order, first, chosen = np.empty(size, np.int64), np.zeros(n_users + 1, np.int64), np.empty(size, np.int64)
    for b in range(n_frames):
        low, high, turn = 0.0, np.inf, 0
        for k in range(n_users):
            at, reach = first[k], 0.0
            for n in range(size):
                if users[b, n] == k and gains[b, k, n] > 0:
                    top = 0.0
                    for m in range(1, len(bits)):
                        cost = powers[k, m] / gains[b, k, n]
                        costs[at, m - 1], top = (cost, bits[m]) if cost < min(_DEAREST, 2 * budget) else (np.inf, top)
                    order[at], at, reach = n, at + 1, reach + top
            first[k + 1], wanted[k], high = at, min(needs[b, k], reach), min(high, reach)
        while budget == np.inf or max(low * (1 + SLACK), bits[1]) <= high:
            check_signals()
            if budget < np.inf:
                more = max(low * (1 + SLACK), bits[1])
                wanted[:] = more if turn > 6 and turn % 2 else max(more, (low + high) / 2)
            spent, smallest, turn = 0.0, np.inf, turn + 1
            for k in range(n_users):
                own = slice(first[k], first[k + 1])
                spent += cheapest_levels(costs[own], no_prices, bits, wanted[k], chosen[own])
                rate = 0.0
                for i in range(first[k], first[k + 1]):
                    rate += bits[chosen[i]]
                smallest = min(smallest, rate)
            if spent > budget:
                high = wanted[0] * (1 - ROUNDING)
                continue
            low = smallest
            for i in range(first[n_users]):
                levels[b, order[i]] = chosen[i]
            if budget == np.inf:
                break
