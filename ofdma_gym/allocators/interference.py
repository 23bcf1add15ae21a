"""Rates in cells that interfere, and each cell's best user at given powers. Every array has the batch first."""

import math

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel, vectorised_kernel

_ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of sqrt(1 / 2)


@vectorised_kernel
def log1p(x: float) -> float:
    """ln(1 + x) for finite x >= 0, to 1e-12 relative, in a form that loops can vectorise.

    With 1 + x = m * 2**e and m within a factor sqrt(2) of 1, ln(m) = 2 atanh((m - 1) / (m + 1)) is a short series.
    """
    shifted = np.float64(1 + x).view(np.int64) - _ROOT_HALF
    exponent = shifted >> 52
    mantissa = np.int64((shifted & 0xFFFFFFFFFFFFF) + _ROOT_HALF).view(np.float64)
    s = (x if exponent == 0 else mantissa - 1) / (mantissa + 1)
    z = s * s
    series = 2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * (2 / 11 + z * (2 / 13 + z * (2 / 15)))))))
    return np.int32(exponent) * math.log(2) + s * series


@kernel
def interference(gains: Floats, cells: Ints, power: Floats) -> Floats:
    """[B, K, N] the power that each user hears from the other cells, over the noise."""
    size, n_users, n_cells, n_subcarriers = gains.shape
    heard = np.empty((size, n_users, n_subcarriers))
    for b in range(size):
        for k in range(n_users):
            for n in range(n_subcarriers):
                total = 0.0
                for c in range(n_cells):
                    total += gains[b, k, c, n] * power[b, c, n] if c != cells[k] else 0.0
                heard[b, k, n] = total
    return heard


@kernel
def sinr_rates(gains: Floats, users: Ints, power: Floats) -> tuple[Floats, Floats]:
    """The bits log2(1 + SINR) [B, C, N] of each link, and the rates [B, K] that they sum to."""
    size, n_users, n_cells, n_subcarriers = gains.shape
    bits, rates = np.zeros((size, n_cells, n_subcarriers)), np.zeros((size, n_users))
    for b in range(size):
        for c in range(n_cells):
            for n in range(n_subcarriers):
                k = users[b, c, n]
                if k >= 0:
                    noise = 1.0
                    for other in range(n_cells):
                        noise += gains[b, k, other, n] * power[b, other, n] if other != c else 0.0
                    bits[b, c, n] = log1p(gains[b, k, c, n] * power[b, c, n] / noise) / math.log(2)
                    rates[b, k] += bits[b, c, n]
    return bits, rates


@kernel
def best_users(gains: Floats, cells: Ints, weights: Floats, power: Floats) -> Ints:
    """[B, C, N] each cell's user of the largest weighted rate; -1 where none has any."""
    heard, users, best = interference(gains, cells, power), np.full(power.shape, -1), np.zeros(power.shape)
    for b in range(len(gains)):
        for k, c in enumerate(cells):
            for n in range(power.shape[2]):
                value = weights[b, k] * log1p(gains[b, k, c, n] * power[b, c, n] / (1 + heard[b, k, n]))
                if value > best[b, c, n]:
                    users[b, c, n], best[b, c, n] = k, value
    return users
