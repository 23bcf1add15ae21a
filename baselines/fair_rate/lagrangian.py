"""The Lagrangian of Brah et al.'s eq. 6, which splits into one small problem for each user and subchannel."""

from typing import NamedTuple

from ofdma_gym._arrays import SLACK, Floats
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.expected_rate import best_snr, expected_nats
from ofdma_gym.allocators.shannon import LOG2_E
from ofdma_gym.problems import FairRate


class Cell(NamedTuple):
    """A problem's data in the form that kernels take."""

    means: Floats
    spreads: Floats
    weights: Floats
    demands: Floats
    budget: float


def cell_of(problem: FairRate) -> Cell:
    return Cell(problem.means, problem.spreads, problem.weights, problem.demands, problem.power_budget)


@kernel
def best_use(level: float, mean: float, spread: float, on_means: bool) -> tuple[float, float, float]:
    """A subchannel's power and expected bits at the water level ``A / (mu ln 2)``, and the power's slope in the level.

    The power is the root of eq. 14 or 35, or with ``on_means`` the closed form of eq. 19. Both give eq. 40 for a
    known gain.
    """
    if level * mean <= 1:
        return 0.0, 0.0, 0.0
    if on_means or spread == 0:
        snr, slope = level * mean - 1, 1.0
        nats = expected_nats(snr, spread)[0]
    else:
        snr, nats, slope = best_snr(level * mean, spread)
    return snr / mean, nats * LOG2_E, 1 / slope


@kernel
def least_objective(cell: Cell) -> float:
    """What the demands alone earn. A dual value below this proves that they cannot be met."""
    earned = 0.0
    for k in range(len(cell.weights)):
        earned += cell.weights[k] * cell.demands[k]
    return earned * (1 - 2 * SLACK)


@kernel
def constant_term(cell: Cell, prices: Floats) -> float:
    """``mu P - sum_k lambda_k R_k``, widened by the rounding that scoring forgives. ``prices`` is lambda, then mu."""
    n_users = len(cell.weights)
    total = prices[n_users] * cell.budget * (1 + SLACK)
    for k in range(n_users):
        total -= prices[k] * cell.demands[k] * (1 - SLACK)
    return total
