"""A first guess at the subcarriers' prices, from the LP relaxation of `MinPower`.

Each user has two rows: its rate, and the mixed-integer rounding of that row, which says that it needs a whole number
of subcarriers. With a multiplier on each row (the rate's is a water level) the LP falls apart: each subcarrier goes to
the user and level with the largest profit, and that profit is its price. Smoothing the maximum leaves a concave
function of 2 K numbers, which Newton's method climbs while the smoothing cools. No proof rests on its accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Array, Floats
from ofdma_gym._jit import kernel
from ofdma_gym.baselines.types import Context

_COOLING = 4.0
_FINAL_HEAT = 2e-3  # relative to the mean cost of a subcarrier
_ROW_TOLERANCE = 0.1  # in steps, or in subcarriers
_NEGLIGIBLE = -12.0  # an exponent


class Relaxed(NamedTuple):
    prices: Floats  # [N]
    shares: Floats  # [K, N]
    worths: Floats  # [K], of a step of each user's rate


def relax(costs: Floats, sizes: Array, steps: Array, upper: float, context: Context, rounded: bool = True) -> Relaxed:
    """A nearly optimal point of the LP, which has the second kind of row only if ``rounded``.

    It stops early if its value exceeds ``upper``.
    """
    n_users, size, _ = costs.shape
    fewest = -(-steps // sizes[-1])
    remainder = (steps - (fewest - 1) * sizes[-1])[:, None]
    covers = rounded * sizes[1:] / np.maximum(remainder, sizes[1:])
    rows = costs, sizes[1:].astype(np.float64), covers, np.concatenate([steps, rounded * fewest], dtype=np.float64)
    multipliers, heat = np.zeros(2 * n_users), upper / size
    prices, shares = np.empty(size), np.empty((n_users, size))
    missing, curvature = np.empty(2 * n_users), np.empty((2 * n_users, 2 * n_users))
    for _ in range(60):
        value = _smoothed_dual(*rows, multipliers, heat, prices, shares, missing, curvature)
        for _ in range(12):
            if np.abs(missing).max() < _ROW_TOLERANCE or context.expired:
                break
            damping = np.abs(missing) * heat / (2 * heat + np.abs(multipliers)) + 1e-6
            move = heat * np.linalg.solve(curvature + np.diag(damping), missing)
            before = value
            for _ in range(12):
                value = _smoothed_dual(*rows, multipliers + move, heat, prices, shares, missing, curvature)
                if value >= before:
                    multipliers += move
                    break
                move /= 3
            else:
                value = _smoothed_dual(*rows, multipliers, heat, prices, shares, missing, curvature)
                break
        if heat * size < _FINAL_HEAT * value or value > upper or context.expired:
            break
        heat /= _COOLING
        multipliers[n_users:] = np.maximum(multipliers[n_users:], multipliers[n_users:] / _COOLING)
    return Relaxed(prices, shares, multipliers[:n_users])


@kernel
def _smoothed_dual(
    costs: Floats,
    sizes: Floats,
    covers: Floats,
    needs: Floats,
    multipliers: Floats,
    heat: float,
    prices: Floats,
    shares: Floats,
    missing: Floats,
    curvature: Floats,
) -> float:
    """The dual function, with its gradient in ``missing`` and ``-heat`` times its Hessian in ``curvature``.

    Level m adds ``sizes[m]`` to row k and ``covers[k, m]`` to row K + k. An exponential term for the surplus of the
    second kind of row keeps its multiplier from falling far below zero.
    """
    n_users, size, n_levels = costs.shape
    income, best = np.empty((n_users, n_levels)), np.empty(n_users)
    active, means = np.empty(2 * n_users, np.int64), np.empty(2 * n_users)
    value = 0.0
    for i in range(2 * n_users):
        surplus = math.exp(-multipliers[i] / heat) if i >= n_users else 0.0
        value += multipliers[i] * needs[i] - heat * surplus
        missing[i] = needs[i] + surplus
        for j in range(2 * n_users):
            curvature[i, j] = surplus if i == j else 0.0
    for k in range(n_users):
        for m in range(n_levels):
            income[k, m] = multipliers[k] * sizes[m] + multipliers[n_users + k] * covers[k, m]
    weights = np.empty((n_users, n_levels))
    for n in range(size):
        price = 0.0
        for k in range(n_users):
            profit = -np.inf
            for m in range(n_levels):
                profit = max(profit, income[k, m] - costs[k, n, m])
            best[k], price = profit, max(price, profit)
        total, n_active = math.exp(-price / heat), 0
        for k in range(n_users):
            shares[k, n] = 0.0
            if best[k] - price > _NEGLIGIBLE * heat:
                active[n_active], active[n_active + 1] = k, n_users + k
                n_active += 2
                for m in range(n_levels):
                    loss = income[k, m] - costs[k, n, m] - price
                    weights[k, m] = math.exp(loss / heat) if loss > _NEGLIGIBLE * heat else 0.0
                    total += weights[k, m]
        for a in range(0, n_active, 2):
            k, cut = active[a], active[a + 1]
            means[k] = means[cut] = 0.0
            for m in range(n_levels):
                if weights[k, m] > 0:
                    share = weights[k, m] / total
                    shares[k, n] += share
                    means[k] += share * sizes[m]
                    means[cut] += share * covers[k, m]
                    curvature[k, k] += share * sizes[m] ** 2
                    curvature[cut, cut] += share * covers[k, m] ** 2
                    curvature[k, cut] += share * sizes[m] * covers[k, m]
                    curvature[cut, k] += share * sizes[m] * covers[k, m]
        for a in range(n_active):
            missing[active[a]] -= means[active[a]]
            for b in range(n_active):
                curvature[active[a], active[b]] -= means[active[a]] * means[active[b]]
        prices[n] = price
        value -= price + heat * math.log(total)
    return value
