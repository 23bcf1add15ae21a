"""What the solvers ask of each subcarrier alone: its best user at a given power, or its worth at a given price."""

import math

import numpy as np

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym._jit import kernel, vectorised_kernel
from ofdma_gym._logarithm import log32
from ofdma_gym.allocators.shannon import shannon_bits

_F = np.float32
_DOUBT = 1e-5  # well above the error of a rough rate, relative to 1 plus that rate


@kernel
def best_users(gains: Floats, weights: Floats, power: Floats, users: Ints) -> bool:
    """Eq. 9: set ``users`` [N] to those with the largest weighted rate at ``power`` [N]. True if any changed.

    Rough rates, many at a time, settle nearly every subcarrier; `best_user` decides the close ones.
    """
    leaders = _clear_leaders(_rough_rates(gains, weights, power))
    changed = False
    for n in range(len(users)):
        winner = np.int64(leaders[n]) if leaders[n] >= 0 else best_user(gains, weights, n, power[n])
        changed |= winner != users[n]
        users[n] = winner
    return changed


@vectorised_kernel
def _rough_rates(gains: Floats, weights: Floats, power: Floats) -> Array:
    """Weighted rates [K, N] in single precision, with the largest weight as 1. All zero if an SNR is out of range."""
    n_users, size = gains.shape
    rates, heaviest, overflow = np.empty((n_users, size), _F), 0.0, False
    for k in range(n_users):
        heaviest = max(heaviest, weights[k])
        for n in range(size):
            rates[k, n] = _F(1) + _F(power[n] * gains[k, n])
            overflow |= rates[k, n] == _F(np.inf)
    for k in range(n_users):  # a loop of its own, as single precision alone runs twice as wide
        weight = _F(0.0 if overflow or heaviest == 0 else weights[k] / heaviest)
        for n in range(size):
            rates[k, n] = abs(weight) * log32(rates[k, n])
    return rates


@vectorised_kernel
def _clear_leaders(rates: Array) -> Array:
    """The user [N] with the largest of ``rates`` [K, N], or -1 where the runner-up is too close to tell.

    The bit patterns of the rates order as they do, so the last few bits can carry the user through the comparisons.
    """
    n_users, size = rates.shape
    mask = 1
    while mask < n_users - 1:
        mask = 2 * mask + 1
    top = np.zeros((2, size), np.int32)
    for k in range(n_users):
        for n in range(size):
            key = np.int32(_F(rates[k, n]).view(np.int32) & ~mask | k)
            top[0, n], top[1, n] = max(top[0, n], key), max(top[1, n], min(top[0, n], key))
    doubt = _F(_DOUBT + mask * 2.0**-22)
    for n in range(size):
        first, second = np.int32(top[0, n]).view(_F), np.int32(top[1, n]).view(_F)
        top[0, n] = top[0, n] & mask if first - second > doubt * (_F(1) + first) else -1
    return top[0]


@kernel
def best_user(gains: Floats, weights: Floats, n: int, power: float) -> int:
    """Eq. 9 on subcarrier ``n``. At zero power, where all tie, its limit from above: the largest weight times gain."""
    winner, best = 0, 0.0
    for k in range(len(weights)):
        worth = weights[k] * (shannon_bits(power * gains[k, n]) if power > 0 else gains[k, n])
        if worth > best:
            winner, best = k, worth
    return winner


@kernel
def weighted_sum_rate(gains: Floats, weights: Floats, users: Ints, power: Floats) -> float:
    """The objective of an assignment without idle subcarriers, for use inside a search."""
    total = 0.0
    for n in range(len(users)):
        total += weights[users[n]] * shannon_bits(power[n] * gains[users[n], n])
    return total


@kernel
def surplus(weight: float, gain: float, level: float) -> float:
    """The maximum over p >= 0 of ``weight * ln(1 + p * gain) - p / level``: a term of the dual function, in nats."""
    snr = level * weight * gain - 1.0
    return weight * max(math.log1p(snr) - snr / (1.0 + snr), 0.0) if snr > 0 else 0.0


@kernel
def power_at(weight: float, gain: float, level: float) -> float:
    """The power that attains `surplus` (eq. 14)."""
    return (level * weight * gain - 1.0) / gain if level * weight * gain > 1 else 0.0


@kernel
def highest_bidders(gains: Floats, weights: Floats, level: float) -> tuple[Ints, Floats, float]:
    """At the water ``level``: the user [N] with the largest `surplus`, the power [N] it takes, and the total surplus.

    Where nobody takes power, the user is the one who would be the first to.
    """
    n_users, size = gains.shape
    users, power, total = np.empty(size, np.int64), np.empty(size), 0.0
    for n in range(size):
        winner, best = 0, 0.0
        for k in range(n_users):
            bid = surplus(weights[k], gains[k, n], level)
            if bid > best:
                winner, best = k, bid
        users[n] = winner if best > 0 else best_user(gains, weights, n, 0.0)
        power[n] = power_at(weights[users[n]], gains[users[n], n], level)
        total += best
    return users, power, total
