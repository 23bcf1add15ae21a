"""Link adaptation on a forecast: how far below the expected capacity to send, and the levels that say so."""

import math

import numpy as np
from scipy.special import ndtr

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym._jit import kernel

RISK_SCALE, BACK_OFF_SCALE = 5.0, 0.9
"""The constants c and k of `back_off`."""
OUTER_STEP = 0.05
"""A failed block raises its user's back-off by about this many deviations."""
OUTER_LIMITS = (-2.0, 6.0)
"""The least and the most deviations that the outer loop adds."""

_BITS_PER_NEPER = 2 / math.log(2)  # of the capacity at a high SNR, for each neper of amplitude
_TINY = 1e-20


def capacity_and_deviation(amplitudes: Floats, errors: Floats) -> tuple[Array, Array]:
    """The capacities log2(1 + a^2) [B, K, N] of forecast amplitudes a, and their deviations, in bits per symbol.

    A user's amplitude error [B, K] holds at its mean amplitude, and is taken to grow as the square root of a.
    """
    a = np.minimum(amplitudes, 1e10).astype(np.float32)
    spread = errors[..., None].astype(np.float32) / np.sqrt(a * a.mean(axis=2, keepdims=True) + _TINY)
    return np.log2(1 + a * a), _BITS_PER_NEPER * spread * (a * a / (1 + a * a)) + _TINY


def back_off(capacities: Array, deviations: Array) -> Array:
    """The deviations z to stay below a capacity m of deviation s: k sqrt(2 ln(1 + m / (c s))).

    With k = 1 and c = sqrt(2 pi), this tends to the z with the most expected bits, (m - z s) Phi(z), as m / s grows.
    The values of c and k were fitted on validation seeds, over a range of channels and kinds of report.
    """
    return BACK_OFF_SCALE * np.sqrt(2 * np.log1p(capacities / (RISK_SCALE * deviations)))


def target_block_error(back_offs: Array) -> Floats:
    """[B, K] the outer loop's aim: a little below the Gaussian tail of the mean back-off, and never 0."""
    return 0.004 + 0.6 * ndtr(-back_offs.mean(axis=2, dtype=np.float64))


@kernel
def block_levels(bits: Array, users: Ints, backlog: Ints, level_bits: int) -> Ints:
    """The levels [B, N] that send each user the sum of ``bits`` [B, K, N] over its subcarriers, in whole levels.

    A block fails by its size alone, so what is rounded off one subcarrier is carried to the user's next. Where the
    bits hold the whole queue, the levels are rounded up, since a block is never larger than its queue.
    """
    size, n_users, n_subcarriers = bits.shape
    levels = np.zeros((size, n_subcarriers), np.int64)
    for b in range(size):
        room, carried = np.zeros(n_users, np.int64), np.zeros(n_users, np.int64)
        for n in range(n_subcarriers):
            if users[b, n] >= 0:
                room[users[b, n]] += bits[b, users[b, n], n]
        for n in range(n_subcarriers):
            k = users[b, n]
            if k >= 0 and room[k] >= backlog[b, k]:
                levels[b, n] = -(-bits[b, k, n] // level_bits)
            elif k >= 0:
                levels[b, n], carried[k] = divmod(carried[k] + bits[b, k, n], level_bits)
    return levels
