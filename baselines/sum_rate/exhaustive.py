"""Water-fill every one of the K^N assignments (Weeraddana et al., section 5)."""

import math

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.water_filling import water_fill
from ofdma_gym.baselines.sum_rate.subproblems import weighted_sum_rate
from ofdma_gym.baselines.types import Context, Proposal
from ofdma_gym.problems import SumRate

MAX_ASSIGNMENTS = 10**7
_BETWEEN_CLOCK_CHECKS = 2**14


def can_finish(problem: SumRate) -> bool:
    return problem.n_subcarriers * math.log(problem.n_users) <= math.log(MAX_ASSIGNMENTS + 0.5)


def exhaustive(problem: SumRate, context: Context) -> Proposal:
    """The best of all assignments; with a bound only if the time limit let it see them all."""
    if not can_finish(problem):
        raise ValueError(
            f"exhaustive would try {problem.n_users}^{problem.n_subcarriers} assignments, "
            f"and stops at {MAX_ASSIGNMENTS:,}; 'exact' finds the same optimum"
        )
    users, best_users, best = np.zeros(problem.shape, np.int64), np.zeros(problem.shape, np.int64), 0.0
    left = problem.n_users**problem.n_subcarriers
    while True:
        count = min(left, _BETWEEN_CLOCK_CHECKS)
        best = _try_next(problem.gains, problem.weights, problem.power_budget, users, count, best_users, best)
        left -= count
        if left == 0 or context.expired:
            return Proposal(problem.allocate(best_users), bound=None if left else best)


@kernel
def _try_next(
    gains: Floats, weights: Floats, budget: float, users: Ints, count: int, best_users: Ints, best: float
) -> float:
    """Try ``count`` assignments from ``users`` on, counting in base K. Keep the best, and return its objective."""
    power = np.empty(len(users))
    for _ in range(count):
        water_fill(gains, weights, budget, users, power)
        objective = weighted_sum_rate(gains, weights, users, power)
        if objective > best:
            best = objective
            for n in range(len(users)):
                best_users[n] = users[n]
        for n in range(len(users)):
            users[n] = (users[n] + 1) % len(weights)
            if users[n] > 0:
                break
    return best
