"""With one modulation per user, to choose the modulations is to choose how many subcarriers each user holds.

At priority 0 a user claims its part of the band in proportion to its demand, which puts all users at the modulation
of the mean load. A priority of a multiplies that claim by exp(SHARE_RANGE * a).
"""

import math

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.dealing import SHARE_RANGE, apportion
from ofdma_gym.allocators.load_dealing import deal_around_dead_links


def even_bits(demands: Floats | Ints, n_levels: int, n_subcarriers: int) -> Floats:
    """The bits per subcarrier [B, 1] that spread ``demands`` [B, K] over the whole band, within 1..``n_levels``."""
    return np.minimum(np.maximum(demands.sum(axis=1, keepdims=True) / n_subcarriers, 1.0), n_levels)


def priorities_of_holdings(counts: Ints, demands: Floats, n_levels: int, n_subcarriers: int) -> Floats:
    """Priorities [B, K] for which `fit_modulations` gives ``counts`` [B, K], if those meet the demands."""
    claims = np.maximum(demands, 1) / even_bits(demands, n_levels, n_subcarriers)
    return np.clip(np.log(np.maximum(counts, 1e-3) / claims) / SHARE_RANGE, -1, 1)


def fit_modulations(priorities: Floats, demands: Ints, n_levels: int, n_subcarriers: int) -> tuple[Ints, Ints]:
    """Bits [B, K] and subcarrier counts [B, K] that fit in the band, near the claims of ``priorities`` [B, K].

    Every user starts at the highest modulation that divides its demand. Then, while there is room, the user whose
    claim most exceeds the geometric mean of its count and its next count steps down. If not even the highest
    modulations fit, users are served in order of priority. No cost is looked at.
    """
    bits, counts = np.empty(demands.shape, np.int64), np.empty(demands.shape, np.int64)
    even = even_bits(demands, n_levels, n_subcarriers)[:, 0]
    _step_down(priorities, demands, even, n_levels, n_subcarriers, bits, counts)
    return bits, counts


@kernel
def _next_modulation(demand: int, above: int) -> int:
    """The most bits below ``above`` that divide ``demand``; 0 if there are none."""
    bits = above - 1
    while bits > 1 and demand % bits:
        bits -= 1
    return bits


@kernel
def _step_down(
    priorities: Floats, demands: Ints, even: Floats, n_levels: int, total: int, bits: Ints, counts: Ints
) -> None:
    n_frames, n_users = demands.shape
    lower, wanted = np.empty(n_users, np.int64), np.empty(n_users)
    for b in range(n_frames):
        for k in range(n_users):
            bits[b, k] = _next_modulation(demands[b, k], n_levels + 1)
            lower[k], counts[b, k] = _next_modulation(demands[b, k], bits[b, k]), demands[b, k] // bits[b, k]
            wanted[k] = even[b] * math.exp(-SHARE_RANGE * priorities[b, k])  # the claim, in bits per subcarrier
        served, left = apportion(priorities[b], counts[b], counts[b], total), total
        for k in range(n_users):
            counts[b, k], left = served[k], left - served[k]
        while left > 0:
            winner, best = -1, 1.0
            for k in range(n_users):
                excess = bits[b, k] * lower[k] / wanted[k] ** 2
                if excess > best and 0 < demands[b, k] <= (counts[b, k] + left) * lower[k]:
                    winner, best = k, excess
            if winner < 0:
                break
            demand = demands[b, winner]
            left -= demand // lower[winner] - counts[b, winner]
            bits[b, winner], counts[b, winner] = lower[winner], demand // lower[winner]
            lower[winner] = _next_modulation(demand, lower[winner])


@kernel
def deal_each(costs: Floats, counts: Ints) -> Ints:
    """The cheapest assignments [B, N] that give the users ``counts`` [B, K] subcarriers at ``costs`` [B, K, N]."""
    users = np.empty((len(costs), costs.shape[2]), np.int64)
    for b in range(len(costs)):
        dealt = deal_around_dead_links(costs[b], counts[b])
        for n in range(len(dealt)):
            users[b, n] = dealt[n]
    return users
