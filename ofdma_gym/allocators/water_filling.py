"""Multilevel water-filling: the best power for a given assignment (Weeraddana et al., eqs. 14 and 15)."""

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import vectorised_kernel


@vectorised_kernel
def water_fill(gains: Floats, weights: Floats, budget: float, users: Ints, power: Floats) -> float:
    """Fill ``power`` [N] with ``(level * weight - 1 / gain)+`` so that it sums to ``budget``, and return the level.

    A subcarrier opens at the level ``1 / (weight * gain)``. Each pass floods those still open and closes the ones
    left dry, so the level falls to its final value in a few passes and nothing is sorted. Levels are measured
    from the lowest opening, which keeps the powers exact when the budget is far below ``1 / gain``.
    """
    size = len(users)
    width = np.empty(size)
    opening = power
    lowest = np.inf
    for n in range(size):
        k = users[n]
        width[n] = weights[k] if k >= 0 else 0.0
        opening[n] = 1.0 / (width[n] * gains[max(k, 0), n])
        lowest = min(lowest, opening[n])
    if lowest == np.inf or budget == 0:
        power[:] = 0.0
        return 0.0
    for n in range(size):
        opening[n] -= lowest

    depth, flooded = np.inf, size + 1
    while True:
        volume, total_width, count = budget, 0.0, 0
        for n in range(size):
            wet = opening[n] < depth
            volume += width[n] * opening[n] if wet else 0.0
            total_width += width[n] if wet else 0.0
            count += wet
        if count >= flooded or count == 0:
            break
        depth, flooded = volume / total_width, count

    spent = 0.0
    for n in range(size):
        power[n] = width[n] * max(depth - opening[n], 0.0)
        spent += power[n]
    for n in range(size):
        power[n] *= budget / spent if spent > 0 else 0.0
    return lowest + depth
