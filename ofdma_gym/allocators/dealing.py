"""Handing out subcarriers by number: shares into counts, and counts into the cheapest assignment."""

import math

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.interrupts import check_signals

SHARE_RANGE = 3.0
"""A priority of a in [-1, 1] claims a share of the subcarriers in proportion to exp(SHARE_RANGE * a)."""


@kernel
def apportion(priorities: Floats, least: Ints, most: Ints, total: int) -> Ints:
    """Split ``total`` subcarriers by the shares that ``priorities`` claim (Sainte-Lague), within ``least``..``most``.

    Where the minima exceed the total, users are served in order of priority.
    """
    counts = np.zeros(len(priorities), np.int64)
    claims = np.empty(len(priorities))
    for k in range(len(priorities)):
        claims[k] = math.exp(SHARE_RANGE * priorities[k])
    left = total
    for _ in range(len(priorities)):
        first = -1
        for k in range(len(priorities)):
            if counts[k] == 0 and least[k] > 0 and (first < 0 or claims[k] > claims[first]):
                first = k
        if first < 0 or left == 0:
            break
        counts[first] = min(least[first], left)
        left -= counts[first]
    for _ in range(left):
        winner, best = -1, 0.0
        for k in range(len(priorities)):
            if counts[k] < most[k] and claims[k] > best * (counts[k] + 0.5):
                winner, best = k, claims[k] / (counts[k] + 0.5)
        if winner < 0:
            break
        counts[winner] += 1
    return counts


def priorities_of_counts(counts: Floats | Ints) -> Floats:
    """Priorities [..., K] for which `apportion` gives ``counts`` [..., K], as far as their range allows."""
    logs = np.log(np.maximum(counts, 0.3)) / SHARE_RANGE
    middle = (logs.max(axis=-1, keepdims=True) + logs.min(axis=-1, keepdims=True)) / 2
    return np.clip(logs - middle, -1, 1)


@kernel
def deal(costs: Floats, counts: Ints) -> Ints:
    """The cheapest assignment [N] that gives user k exactly ``counts[k]`` subcarriers; the rest are idle (-1).

    ``costs`` [K, N] must be finite, and the counts sum to at most N. This is the transportation problem, solved by
    shortest augmenting paths over the K users, where SciPy's assignment solver would need N rows and a Python call.
    Idleness is one more taker, at no cost.
    """
    n_users, size = costs.shape
    n_takers = n_users + 1
    table, first = np.zeros((size, n_takers)), np.zeros(n_takers + 1, np.int64)
    for k in range(n_users):
        first[k + 1] = first[k] + counts[k]
        for n in range(size):
            table[n, k] = costs[k, n]
    first[n_takers] = size
    held, end = np.empty(size, np.int64), first.copy()  # taker j holds held[first[j] : end[j]]
    handover = np.full((n_takers, n_takers), np.inf)  # the least that it costs to move a subcarrier from j to k
    handed = np.empty((n_takers, n_takers), np.int64)  # that subcarrier's place in held
    price, distance, closed = np.zeros(n_takers), np.empty(n_takers), np.empty(n_takers)
    giver = np.empty(n_takers, np.int64)
    for new in range(size):
        if new % 128 == 127:
            check_signals()
        for k in range(n_takers):
            distance[k], giver[k] = table[new, k] + price[k], -1
            closed[k] = 0.0 if first[k] < first[k + 1] else np.inf
        while True:
            j, least = 0, np.inf
            for k in range(n_takers):
                j = k if distance[k] + closed[k] < least else j
                least = min(least, distance[k] + closed[k])
            if end[j] < first[j + 1]:
                break
            closed[j], base = np.inf, least - price[j]
            for k in range(n_takers):
                reach = base + handover[j, k] + price[k] + closed[k]
                known, source = distance[k], giver[k]
                giver[k], distance[k] = j if reach < known else source, min(known, reach)
        for k in range(n_takers):
            price[k] += max(least - distance[k], 0.0)

        place = changed = end[j]
        end[j] += 1
        while j >= 0:  # back along the path, each taker fills the place that it gave up
            freed = handed[giver[j], j] if giver[j] >= 0 else -1
            held[place] = held[freed] if freed >= 0 else new
            for i in range(changed, end[j]):
                n = held[i]
                for k in range(n_takers):
                    cost = table[n, k] - table[n, j]
                    known, source = handover[j, k], handed[j, k]
                    handed[j, k], handover[j, k] = i if cost < known else source, min(known, cost)
            j, place = giver[j], freed
            if j >= 0:
                changed = first[j]
                for k in range(n_takers):
                    handover[j, k] = np.inf
    owner = np.full(size, -1, np.int64)
    for k in range(n_users):
        for i in range(first[k], end[k]):
            owner[held[i]] = k
    return owner
