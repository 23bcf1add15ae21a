"""The method of Rhee and Cioffi (2000), with which Kim et al. compare in their Fig. 3."""

import numpy as np

from ofdma_gym._arrays import Ints
from ofdma_gym.baselines.types import Context
from ofdma_gym.problems import Allocation, MaxMinRate


def rhee(problem: MaxMinRate, context: Context) -> Allocation:
    """Equal power on every subcarrier, each of which carries the highest level that its part of the budget pays for."""
    users, subcarriers = _assign(problem), np.arange(problem.n_subcarriers)
    costs = problem.table.costs(problem.gains)[users, subcarriers]
    affordable = costs <= problem.power_budget / problem.n_subcarriers
    return problem.with_bits(users, (affordable * problem.level_bits).max(axis=1))


def rhee_loaded(problem: MaxMinRate, context: Context) -> Allocation:
    """The assignment of `rhee`, with the best bits and powers for it."""
    return problem.allocate(_assign(problem))


def _assign(problem: MaxMinRate) -> Ints:
    """Each user takes its best free subcarrier. After that, the user with the lowest rate does, until none is left.

    Rates are continuous: ``log2(1 + snr / gap)`` at equal power, up to the top level's bits. A user's gap is that of
    its lowest level; in M-QAM all levels have the same.
    """
    with np.errstate(divide="ignore", over="ignore"):
        log_gaps = np.log2(problem.level_powers[:, :1]) - np.log2(2.0 ** problem.level_bits[0] - 1)
        log_snrs = np.log2(problem.gains) + np.log2(problem.power_budget / problem.n_subcarriers)
    bits = np.minimum(np.logaddexp2(0.0, log_snrs - log_gaps), problem.level_bits[-1])
    free = problem.gains.copy()
    users, rates = np.empty(problem.n_subcarriers, np.int64), np.zeros(problem.n_users)
    for turn in range(problem.n_subcarriers):
        k = turn if turn < problem.n_users else int(rates.argmin())
        n = free[k].argmax()
        users[n], free[:, n] = k, -1.0
        rates[k] += bits[k, n]
    return users
