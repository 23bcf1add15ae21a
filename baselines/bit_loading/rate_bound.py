"""A bound on `MaxMinRate` from its LP relaxation, in which users may share subcarriers in time.

Pay user k ``worth[k] >= 0`` for each bit. A subcarrier then earns at most its best ``worth[k] * bits - power``, so

    smallest rate * sum(worth)  <=  budget + the sum of those earnings.

The best worths are the multipliers of the least power for the optimal rate. `relax` gives them for any rate, and
Newton's method moves that rate to where the power meets the budget. No proof rests on either's accuracy.
"""

import numpy as np

from ofdma_gym._arrays import SLACK
from ofdma_gym.baselines.bit_loading.relaxation import relax
from ofdma_gym.baselines.types import Context
from ofdma_gym.problems import MaxMinRate

_MOST_ROUNDS = 12
_MOST_SECONDS = 2.0  # this runs after a time limit; frames of the default size take milliseconds
_NEAR, _CONVERGED = 1.1, 1.005  # ratios of the bound to a rate


def relaxation_bound(problem: MaxMinRate, reached: float, bound: float) -> float:
    """Lower a known ``bound`` on the smallest rate to that of the relaxation. ``reached`` is a feasible rate."""
    table, budget = problem.table, problem.power_budget * (1 + SLACK)
    costs = table.costs(problem.gains)
    costs[costs > budget] = np.inf
    bound = min(bound, float(((costs < np.inf) * problem.level_bits).max(axis=2).sum(axis=1).min()))
    low = rate = max(reached, float(problem.level_bits[0]))
    context = Context(_MOST_SECONDS)
    for _ in range(_MOST_ROUNDS):
        if table.rate_at_most(bound) <= reached or context.expired:
            break
        steps = np.full(problem.n_users, rate / table.step)
        worths = np.maximum(relax(costs, table.sizes, steps, 2 * budget, context, rounded=False).worths, 0.0)
        earnings = np.maximum((worths[:, None, None] * table.sizes[1:] - costs).max(axis=(0, 2)), 0.0)
        found = table.step * (budget + earnings.sum()) / worths.sum() * (1 + SLACK) if worths.any() else np.inf
        bound, low = min(bound, found), rate if found >= rate else low
        if bound < low * _CONVERGED or bound <= rate < bound * _CONVERGED:
            break
        rate = bound if bound < _NEAR * low else (low + bound) / 2
    return table.rate_at_most(bound)
