"""The semidefinite relaxation of Adasme et al., eqs. 14 to 19, and its rounding.

Two reductions leave its value unchanged. No constraint links two users' entries, so Z splits into one block per
user, over (1, y, x). And a subcarrier whose reduced costs are all non-negative can stay out of a user's block, as
the multipliers of eq. 17 absorb them: blocks start with a few subcarriers and grow until none is missing.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ofdma_gym._arrays import Bools, Floats, Ints, as_float
from ofdma_gym.allocators.dealing import deal
from ofdma_gym.baselines.single_modulation import conic
from ofdma_gym.baselines.single_modulation.options import best_effort, cost_range, counts_fit, fewest_subcarriers
from ofdma_gym.baselines.single_modulation.rounding import round_randomly
from ofdma_gym.baselines.types import Context, Proposal
from ofdma_gym.problems import SingleModulation

_MARGIN = 1.2  # when blocks must grow, they also take the subcarriers that prices this much higher would call for
_MAX_ITERATIONS = 2500
_LARGEST_FOR_INTERIOR_POINT = 30  # where SCS stalls on blocks up to this order, Clarabel takes over


class _Relaxed(NamedTuple):
    x: Floats  # [K, N]
    y: Floats  # [K, M]
    bound: float  # valid for the whole relaxation, whatever was left out of the blocks
    bit_prices: Floats  # [K], the multipliers of eq. 15
    subcarrier_prices: Floats  # [N], those of eq. 16


def sdp(problem: SingleModulation, context: Context, *, tolerance: float = 1e-3) -> Proposal:
    """Solve the relaxation with SCS to ``tolerance``. The bound is valid at any accuracy, and at the time limit."""
    tolerance = as_float("tolerance", tolerance, positive=True)
    fallback = best_effort(problem)
    if not counts_fit(problem):
        return Proposal(fallback, infeasible=True)
    lower, upper = cost_range(problem)
    if upper == 0 or not problem.demands.any():
        return Proposal(fallback, 0.0)
    unit = max(lower, upper * 1e-6) / problem.demands.sum()  # about the cost of a bit
    costs, bits = np.minimum(problem.costs, 100 * upper) / unit, np.arange(1, problem.n_levels + 1)

    included = _first_blocks(problem, costs / bits)
    best = None
    while not context.expired and (relaxed := _solve(costs, problem.demands, included, tolerance, context)):
        best = relaxed if best is None or relaxed.bound > best.bound else best
        cost_per_bit = ((costs + relaxed.subcarrier_prices[:, None]) / bits).min(axis=2)
        if included[cost_per_bit < relaxed.bit_prices[:, None] - tolerance].all():
            break
        included |= cost_per_bit < _MARGIN * relaxed.bit_prices[:, None]
    if best is None:
        return Proposal(fallback)
    return Proposal(round_randomly(problem, best.x, best.y, context.rng), max(best.bound, 0.0) * unit)


def _first_blocks(problem: SingleModulation, costs_per_bit: Floats) -> Bools:
    """[K, N]: each user's best subcarriers, and enough that are its alone for the blocks to be feasible."""
    cheapest = costs_per_bit.min(axis=2)
    included = cheapest.argsort(axis=1).argsort(axis=1) < 0.8 * problem.demands[:, None] + 3
    return included | (deal(cheapest, fewest_subcarriers(problem)) == np.arange(problem.n_users)[:, None])


def _solve(costs: Floats, demands: Ints, included: Bools, tolerance: float, context: Context) -> _Relaxed | None:
    n_users, size, n_levels = costs.shape
    blocks = [_Block(np.flatnonzero(row), n_levels) for row in included]
    bits, band = np.arange(1, n_levels + 1), sparse.eye_array(size, format="csc")
    objective = sum(cp.vdot(costs[k, block.subcarriers], block.products) for k, block in enumerate(blocks))  # eq. 14
    rates: Any = cp.hstack([cp.sum(block.products @ bits) for block in blocks]) == demands  # eq. 15
    holders: Any = sum(band[:, block.subcarriers] @ cp.sum(block.products, axis=1) for block in blocks) <= 1  # eq. 16
    model = cp.Problem(cp.Minimize(objective), [rates, holders, *(c for block in blocks for c in block.constraints)])
    conic.run(model, cp.SCS, context, eps_abs=tolerance, eps_rel=tolerance / 100, max_iters=_MAX_ITERATIONS)
    small = max(block.order for block in blocks) <= _LARGEST_FOR_INTERIOR_POINT
    if model.status != cp.OPTIMAL and small and not context.expired:
        conic.run(model, cp.CLARABEL, context)
    if model.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None

    bit_prices, subcarrier_prices = -rates.dual_value, np.maximum(holders.dual_value, 0)
    reduced = costs + subcarrier_prices[:, None] - bit_prices[:, None, None] * bits
    bound = bit_prices @ demands - subcarrier_prices.sum() + np.minimum(reduced[~included], 0).sum()
    bound += sum(block.least_cost(reduced[k, block.subcarriers]) for k, block in enumerate(blocks))
    bound -= 1e-12 * (np.abs(bit_prices) @ demands)  # the rounding errors of those sums
    x, y = np.zeros((n_users, size)), np.empty((n_users, n_levels))
    for k, block in enumerate(blocks):
        y[k], x[k, block.subcarriers] = np.split(block.z.value, [n_levels])
    return _Relaxed(x, y, bound, bit_prices, subcarrier_prices)


class _Block:
    """One user's part of Z, with rows and columns for 1, its y, and its x on ``subcarriers``."""

    def __init__(self, subcarriers: Ints, n_levels: int) -> None:
        self.subcarriers = subcarriers
        self.order = 1 + n_levels + len(subcarriers)
        self._xy = slice(1 + n_levels, None), slice(1, 1 + n_levels)
        self._above = np.triu_indices(self.order, 1)
        matrix = cp.Variable((self.order, self.order), PSD=True)  # eq. 19
        self.z: Any = matrix[0, 1:]
        self.products = matrix[self._xy]  # stand for x[n] * y[c]
        self._signs = matrix[self._above] >= 0  # eq. 17
        self._diagonal = cp.diag(matrix)[1:] == self.z  # eq. 18
        self.constraints = [self._signs, self._diagonal, matrix[0, 0] == 1]

    def least_cost(self, costs: Floats) -> float:
        """A lower bound on the sum of ``costs * products`` over the block's constraints, from inexact multipliers.

        With the multipliers of eqs. 17 and 18, the Lagrangian is a quadratic in z = (y, x). Adding one shift to all
        those of eq. 18 makes it convex, and then its minimum is a bound. The best of many such shifts is taken.
        """
        lagrangian = np.diag([0.0, *self._diagonal.dual_value])
        lagrangian[0, 1:] -= self._diagonal.dual_value
        lagrangian[self._xy] += costs
        lagrangian[self._above] -= np.maximum(self._signs.dual_value, 0)
        curvatures, axes = np.linalg.eigh((lagrangian + lagrangian.T)[1:, 1:] / 2)
        scale = np.abs(lagrangian).sum() or 1.0
        shifts = scale * np.geomspace(1e-13, 1, 1000)[:, None] - curvatures[0]
        slopes = (lagrangian[0, 1:] - shifts) @ axes
        return float(-(slopes**2 / (4 * (curvatures + shifts))).sum(axis=1).min() - 1e-15 * scale * self.order)
