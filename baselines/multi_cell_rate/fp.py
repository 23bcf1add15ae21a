"""Closed-form fractional programming of Shen and Yu (2018), alternating with each cell's choice of its best user.

With gamma the links' SINRs, an iteration sets y_c = sqrt(w (1 + gamma) g p_c) / (signal + interference + noise), and
then p_c = min(1, y_c^2 w (1 + gamma) g / (sum_d y_d^2 g_dc)^2). Neither that nor the choice can lower the objective.
"""

import math
from typing import Any

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import vectorised_kernel
from ofdma_gym.baselines.multi_cell_rate.iterating import FAINTEST, MOST_ITERATIONS, is_moving, iteration_limit
from ofdma_gym.baselines.multi_cell_rate.links import Links, controlled, controlled_batch, hear, sum_of_best
from ofdma_gym.baselines.types import Context
from ofdma_gym.envs.frames import Frames
from ofdma_gym.problems import Allocation, MultiCellRate


def fp(problem: MultiCellRate, context: Context, *, iterations: int | None = None) -> Allocation:
    """From full power, until it converges or ``iterations`` are done."""
    return controlled(problem, fp_powers, iteration_limit(iterations))


def fp_batch(task: Any, frames: Frames) -> tuple[Ints, Floats]:
    return controlled_batch(task, frames, fp_powers, MOST_ITERATIONS)


@vectorised_kernel
def fp_powers(links: Links, iterations: int) -> Floats:
    own, cross, weights, cells = links
    n_cells, n_users = cross.shape
    power, y_squared, worth = np.zeros((3, n_cells))
    noise, values = np.empty((2, n_users))
    served = np.full(n_cells, -1)
    for k, c in enumerate(cells):
        served[c], power[c] = k, 1.0
    for _ in range(iterations):
        hear(links, power, noise)
        sum_of_best(links, power, noise, values)
        for k, c in enumerate(cells):
            if values[k] > values[served[c]]:
                served[c] = k
        for c, k in enumerate(served):
            if k >= 0:
                signal = own[k] * power[c]
                lifted = weights[k] * (1 + signal / noise[k])
                y_squared[c] = lifted * signal / (signal + noise[k]) ** 2
                worth[c] = y_squared[c] * lifted * own[k]
        moving = False
        for c, k in enumerate(served):
            if k >= 0:
                price = y_squared[c] * own[k]
                for d, j in enumerate(served):
                    price += y_squared[d] * cross[c, j]
                new = max(min(worth[c] / price**2, 1.0), FAINTEST) if worth[c] > 0 else FAINTEST
                moving |= is_moving(power[c], new)
                power[c] = new
        if not moving:
            break
    return np.where(power > math.sqrt(FAINTEST), power, 0.0)
