"""Lower bounds from prices on the subcarriers, and the search over modulations that they prune.

With a price on each subcarrier in place of the rule that only one user may hold it, each user buys its cheapest
subcarriers alone. So any prices bound every choice of modulations from below, by the sum of the users' *bills* less
the sum of the prices. Such a bound is a *cut*. The dual prices of one choice make the cut exact for that choice.
Here ``costs`` are [K, M, N], ``counts`` [K, M] are -1 for a modulation that is ruled out, and a choice is [K] levels.
"""

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.dealing import deal
from ofdma_gym.allocators.modulation import keep_cheapest

FOUND, PAUSED, EXHAUSTED = range(3)
_ROUNDING = 1e-12


@kernel
def assign(costs: Floats, counts: Ints, choice: Ints) -> tuple[float, Ints, Floats]:
    """The cheapest assignment for ``choice``: its cost, its users [N], and the lowest prices [N] that prove it."""
    n_users, _, size = costs.shape
    chosen, quota = np.empty((n_users, size)), np.empty(n_users, np.int64)
    for k in range(n_users):
        quota[k] = counts[k, choice[k]]
        for n in range(size):
            chosen[k, n] = costs[k, choice[k], n]
    users = deal(chosen, quota)

    # A user's limit is the most that it pays for a subcarrier, price included. Raise them until nobody is outbid.
    limits, prices = np.zeros(n_users), np.zeros(size)
    for _ in range(n_users + 1):
        raised = False
        for n in range(size):
            if users[n] >= 0:
                for k in range(n_users):
                    prices[n] = max(prices[n], limits[k] - chosen[k, n])
                if chosen[users[n], n] + prices[n] > limits[users[n]] * (1 + _ROUNDING):
                    limits[users[n]], raised = chosen[users[n], n] + prices[n], True
        if not raised:
            break
    total = 0.0
    for n in range(size):
        total += chosen[users[n], n] if users[n] >= 0 else 0.0
    return total, users, prices


@kernel
def make_cut(costs: Floats, counts: Ints, prices: Floats, bills: Floats, rest: Floats) -> None:
    """Fill ``bills`` [K, M], and ``rest[k, r]``: the least that users k.. pay with r subcarriers, less all prices."""
    n_users, n_levels, size = costs.shape
    values, places, total = np.empty(size), np.empty(size, np.int64), 0.0
    for n in range(size):
        total += prices[n] * (1 + _ROUNDING)
    for r in range(size + 1):
        rest[n_users, r] = -total
    for k in range(n_users - 1, -1, -1):
        for r in range(size + 1):
            rest[k, r] = np.inf
        for m in range(n_levels):
            count, bills[k, m] = counts[k, m], np.inf
            if count >= 0:
                for n in range(size):
                    values[n] = costs[k, m, n] + prices[n]
                bills[k, m] = keep_cheapest(values, places, size, count)
                for r in range(count, size + 1):
                    rest[k, r] = min(rest[k, r], bills[k, m] + rest[k + 1, r - count])


@kernel
def cheapest_choice(counts: Ints, bills: Floats, rest: Floats) -> Ints:
    """The choice that fits and has the lowest bound under one cut."""
    choice, room = np.zeros(len(counts), np.int64), rest.shape[1] - 1
    for k in range(len(counts)):
        best = np.inf
        for m in range(counts.shape[1]):
            if 0 <= counts[k, m] <= room and bills[k, m] + rest[k + 1, room - counts[k, m]] < best:
                choice[k], best = m, bills[k, m] + rest[k + 1, room - counts[k, m]]
        room -= counts[k, choice[k]]
    return choice


@kernel
def excess_demand(costs: Floats, counts: Ints, choice: Ints, prices: Floats) -> Floats:
    """[N]: how many users would buy each subcarrier at ``prices``, less one. It is a subgradient of the bound."""
    size = len(prices)
    values, places, excess = np.empty(size), np.empty(size, np.int64), np.full(size, -1.0)
    for k in range(len(choice)):
        for n in range(size):
            values[n], places[n] = costs[k, choice[k], n] + prices[n], n
        keep_cheapest(values, places, size, counts[k, choice[k]])
        for i in range(counts[k, choice[k]]):
            excess[places[i]] += 1
    return excess


@kernel
def next_choice(counts: Ints, ranking: Ints, bills: Floats, rests: Floats, cutoff: float, path: Ints, work: int) -> int:
    """Walk on, depth first, to the next choice that every cut leaves below ``cutoff``; pause after ``work`` steps.

    User k tries the levels ``ranking[k]`` in turn. ``path`` [K] holds the places in those, and -1 below its end.
    """
    n_users, n_levels = counts.shape
    paid, room = np.zeros((n_users + 1, len(bills))), np.full(n_users + 1, rests.shape[2] - 1)
    depth, resuming = 0, True
    while depth >= 0:
        resuming = resuming and depth + 1 < n_users and path[depth + 1] >= 0
        if not resuming:
            work -= 1
            if work < 0 and path[depth] >= 0:
                return PAUSED
            path[depth] += 1
        if path[depth] == n_levels:
            path[depth], depth = -1, depth - 1
            continue
        m = ranking[depth, path[depth]]
        left = room[depth] - counts[depth, m]
        alive = counts[depth, m] >= 0 and left >= 0
        for cut in range(len(bills) - 1, -1, -1):
            if not alive:
                break
            paid[depth + 1, cut] = paid[depth, cut] + bills[cut, depth, m]
            alive = paid[depth + 1, cut] + rests[cut, depth + 1, left] < cutoff
        if not alive:
            path[depth + 1 :], resuming = -1, False
        elif depth + 1 == n_users:
            return FOUND
        else:
            room[depth + 1], depth = left, depth + 1
    return EXHAUSTED
