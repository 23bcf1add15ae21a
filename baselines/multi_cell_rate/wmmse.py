"""The weighted minimum mean-square error algorithm of Shi, Razaviyayn, Luo and He (2011), with single antennas.

Every user has an amplitude v of its own, and hears the other users of its cell as interference. An iteration sets each
receiver u, then each weight w = 1 / MSE, then the amplitudes, within the power limit of their station.
"""

import math
from typing import Any

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import vectorised_kernel
from ofdma_gym.baselines.multi_cell_rate.iterating import FAINTEST, MOST_ITERATIONS, is_moving, iteration_limit
from ofdma_gym.baselines.multi_cell_rate.links import Links, controlled, controlled_batch, hear
from ofdma_gym.baselines.types import Context
from ofdma_gym.envs.frames import Frames
from ofdma_gym.problems import Allocation, MultiCellRate


def wmmse(problem: MultiCellRate, context: Context, *, iterations: int | None = None) -> Allocation:
    """From full power in equal parts, until it converges or ``iterations`` are done.

    A cell's power gathers on one user. At the end all of it is sent to the cell's best user, which loses nothing.
    """
    return controlled(problem, wmmse_powers, iteration_limit(iterations))


def wmmse_batch(task: Any, frames: Frames) -> tuple[Ints, Floats]:
    return controlled_batch(task, frames, wmmse_powers, MOST_ITERATIONS)


@vectorised_kernel
def wmmse_powers(links: Links, iterations: int) -> Floats:
    own, cross, weights, cells = links
    n_cells, n_users = cross.shape
    sizes, power, totals, prices = np.zeros((4, n_cells))
    sent, wanted, noise, costs = np.empty((4, n_users))  # v^2, and that before the limit; and weights * w * u^2
    for c in cells:
        sizes[c], power[c] = sizes[c] + 1, 1.0
    for k in range(n_users):
        sent[k] = 1 / sizes[cells[k]]
    for _ in range(iterations):
        hear(links, power, noise)
        for k in range(n_users):
            wanted[k] = power[cells[k]]
        for k in range(n_users):
            signal, others = own[k] * sent[k], noise[k] + own[k] * max(wanted[k] - sent[k], 0.0)
            costs[k] = weights[k] * signal / (others * (others + signal))
            wanted[k] = sent[k] * (weights[k] * own[k] / others) ** 2
        for c in range(n_cells):
            price = 0.0
            for k in range(n_users):
                price += costs[k] * cross[c, k]
            prices[c], totals[c] = price, 0.0
        for k in range(n_users):
            prices[cells[k]] += costs[k] * own[k]
            totals[cells[k]] += wanted[k]
        for c in range(n_cells):  # the limit's multiplier adds to the price, and so scales all of a cell alike
            prices[c] = 1 / max(prices[c] ** 2, totals[c]) if totals[c] > 0 else 0.0
            power[c] = min(totals[c] * prices[c], 1.0)
        moving = False
        for k in range(n_users):
            new = max(wanted[k] * prices[cells[k]], FAINTEST)
            moving |= is_moving(sent[k], new)
            sent[k] = new
        if not moving:
            break
    return np.where(power > math.sqrt(FAINTEST), power, 0.0)
