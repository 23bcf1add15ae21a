"""Equal power on every subchannel: the reference scheme of Brah et al.'s Figs. 1 and 2."""

import numpy as np

from ofdma_gym._arrays import SLACK, Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.baselines.fair_rate.lagrangian import Cell, cell_of
from ofdma_gym.baselines.types import Context
from ofdma_gym.problems import Allocation, FairRate
from ofdma_gym.problems.fair_rate import equal_power_rates


def uniform_power(problem: FairRate, context: Context) -> Allocation:
    """Users short of their demand pick subchannels, the neediest first; the rest go to the best weighted rate."""
    users = pick_at_equal_power(cell_of(problem))
    return problem.with_power(users, np.full(problem.shape, problem.power_budget / problem.n_subcarriers))


def pick_at_equal_power(cell: Cell) -> Ints:
    return _pick(equal_power_rates(cell.means, cell.spreads, cell.budget), cell.weights, cell.demands)


@kernel
def _pick(rates: Floats, weights: Floats, demands: Floats) -> Ints:
    """Each pick is the free subchannel that costs the objective least for each bit it brings."""
    n_users, n_subchannels = rates.shape
    users, worth = np.zeros(n_subchannels, np.int64), np.zeros(n_subchannels)
    for k in range(n_users):
        for n in range(n_subchannels):
            if weights[k] * rates[k, n] > worth[n]:
                users[n], worth[n] = k, weights[k] * rates[k, n]
    taken, missing = np.zeros(n_subchannels, np.bool_), demands.copy()
    while True:
        neediest, need = -1, SLACK
        for k in range(n_users):
            if missing[k] > need * demands[k]:
                neediest, need = k, missing[k] / demands[k]
        if neediest < 0:
            return users
        chosen, least = -1, np.inf
        for n in range(n_subchannels):
            rate = rates[neediest, n]
            if not taken[n] and rate > 0:
                cost = (worth[n] - weights[neediest] * rate) / rate
                if cost < least or (cost == least and rate > rates[neediest, chosen]):
                    chosen, least = n, cost
        if chosen < 0:
            missing[neediest] = 0.0
        else:
            users[chosen], taken[chosen] = neediest, True
            missing[neediest] -= rates[neediest, chosen]
