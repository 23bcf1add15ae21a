"""The best single modulation of each user for a given assignment (Adasme et al., eqs. 3 to 6)."""

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel


@kernel
def modulate(held_costs: Floats, users: Ints, demands: Ints) -> tuple[Floats, Ints, Floats]:
    """The best modulation for each user of a batch of assignments: power [B, N], bits [B, N] and rates [B, K].

    ``held_costs`` [B, N, M] are the costs of each subcarrier to the user who holds it. A user takes the modulation
    that comes closest to its demand from below, the cheapest of those, on as many of its subcarriers as it needs.
    """
    n_frames, size, n_levels = held_costs.shape
    n_users = demands.shape[1]
    power, bits, rates = np.zeros(users.shape), np.zeros(users.shape, np.int64), np.zeros(demands.shape)
    held, n_held = np.empty((n_users + 1, size), np.int64), np.empty(n_users + 1, np.int64)  # idle ones come last
    heap, places = np.empty(size), np.empty(size, np.int64)
    for b in range(n_frames):
        n_held[:] = 0
        for n in range(size):
            held[users[b, n], n_held[users[b, n]]] = n
            n_held[users[b, n]] += 1
        for k in range(n_users):
            best_rate, best_cost = 0, 0.0
            for c in range(n_levels, 0, -1):
                wanted, usable = min(demands[b, k] // c, n_held[k]), 0
                if wanted == 0 or c * wanted < best_rate:
                    continue
                for i in range(n_held[k]):
                    heap[usable], places[usable] = held_costs[b, held[k, i], c - 1], held[k, i]
                    usable += heap[usable] < np.inf
                count = min(wanted, usable)
                cost = keep_cheapest(heap, places, usable, count)
                if c * count > best_rate or (c * count == best_rate and cost < best_cost):
                    best_rate, best_cost = c * count, cost
                    for i in range(n_held[k]):
                        power[b, held[k, i]], bits[b, held[k, i]] = 0.0, 0
                    for i in range(count):
                        power[b, places[i]], bits[b, places[i]] = heap[i], c
            rates[b, k] = best_rate
    return power, bits, rates


@kernel
def modulate_on_gains(level_powers: Floats, gains: Floats, users: Ints, demands: Ints) -> tuple[Floats, Ints, Floats]:
    """`modulate` for the costs ``level_powers`` [K, M] over ``gains`` [B, K, N], which all levels rank alike."""
    n_frames, n_users, size = gains.shape
    power, bits, rates = np.zeros(users.shape), np.zeros(users.shape, np.int64), np.zeros(demands.shape)
    losses, held = np.empty((n_users, size)), np.empty((n_users, size), np.int64)
    n_held, sums = np.empty(n_users, np.int64), np.zeros(size + 1)
    for b in range(n_frames):
        n_held[:] = 0
        for n in range(size):
            k = users[b, n]
            if k >= 0 and gains[b, k, n] > 0:
                losses[k, n_held[k]], held[k, n_held[k]] = 1 / gains[b, k, n], n
                n_held[k] += 1
        _sort_rows(losses, held, n_held)
        for k in range(n_users):
            for i in range(n_held[k]):
                sums[i + 1] = sums[i] + losses[k, i]
            best_cost, best_bits, best_count = 0.0, 0, 0
            for c in range(level_powers.shape[1], 0, -1):
                count = min(int(demands[b, k] / c), n_held[k])
                cost, more = level_powers[k, c - 1] * sums[count], c * count - best_bits * best_count
                if (more > 0) | ((more == 0) & (cost < best_cost)):
                    best_cost, best_bits, best_count = cost, c, count
            for i in range(best_count):
                power[b, held[k, i]], bits[b, held[k, i]] = level_powers[k, best_bits - 1] * losses[k, i], best_bits
            rates[b, k] = best_bits * best_count
    return power, bits, rates


@kernel
def _sort_rows(values: Floats, places: Ints, lengths: Ints) -> None:
    """Shell's sort of each ``values[k, :lengths[k]]``, with its ``places``. Short rows get a plain insertion sort."""
    for k in range(len(lengths)):
        gap = 1
        while 16 * gap < lengths[k]:
            gap = 3 * gap + 1
        while gap > 0:
            for i in range(gap, lengths[k]):
                value, place, at = values[k, i], places[k, i], i
                while at >= gap and values[k, at - gap] > value:
                    values[k, at], places[k, at], at = values[k, at - gap], places[k, at - gap], at - gap
                values[k, at], places[k, at] = value, place
            gap //= 3


@kernel
def keep_cheapest(values: Floats, places: Ints, size: int, count: int) -> float:
    """Move the ``count`` smallest of ``values[:size]`` to its front, with their ``places``, and return their sum."""
    if 0 < count < size:
        for i in range(count // 2 - 1, -1, -1):
            _sift_down(values, places, count, i, values[i], places[i])
        for i in range(count, size):
            if values[i] < values[0]:
                _sift_down(values, places, count, 0, values[i], places[i])
    total = 0.0
    for i in range(count):
        total += values[i]
    return total


@kernel
def _sift_down(values: Floats, places: Ints, count: int, at: int, value: float, place: int) -> None:
    """Put ``value`` into the heap ``values[:count]``, which has its largest on top, from position ``at`` down."""
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and values[child + 1] > values[child]
        if values[child] <= value:
            break
        values[at], places[at], at = values[child], places[child], child
    values[at], places[at] = value, place
