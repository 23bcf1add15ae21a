"""Weighted sum-rate maximisation under a power budget (Weeraddana et al., problem 2)."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import SLACK, as_float, as_floats
from ofdma_gym.allocators.shannon import shannon_rates
from ofdma_gym.allocators.water_filling import water_fill
from ofdma_gym.problems.base import Allocation, Problem, Score


class SumRate(Problem):
    """Maximise ``sum_k weights[k] * sum_n log2(1 + power[n] * gains[k, n])`` over the subcarriers that k holds.

    ``gains`` [K, N] is the SNR per unit of transmit power, and the powers sum to at most ``power_budget``.
    """

    maximise = True

    def __init__(self, gains: ArrayLike, weights: ArrayLike, power_budget: float) -> None:
        self.gains = as_floats("gains", gains, ("users", "subcarriers"))
        self.n_users, self.n_subcarriers = self.gains.shape
        self.weights = as_floats("weights", weights, (self.n_users,))
        self.power_budget = as_float("power_budget", power_budget)

    def allocate(self, users: ArrayLike) -> Allocation:
        checked, power = self._checked_users(users), np.empty(self.n_subcarriers)
        water_fill(self.gains, self.weights, self.power_budget, checked, power)
        return self.with_power(np.where(power > 0, checked, -1), power)

    def with_power(self, users: ArrayLike, power: ArrayLike) -> Allocation:
        """The allocation that sends ``power`` to ``users``, with the bits that it carries."""
        allocation = Allocation(self._checked_users(users), as_floats("power", power, self.shape), np.empty(self.shape))
        shannon_rates(self.gains, allocation.users, allocation.power, allocation.bits, np.empty(self.n_users))
        return allocation

    def score(self, allocation: Allocation) -> Score:
        checked, rates = self._checked(allocation), np.empty(self.n_users)
        shannon_rates(self.gains, checked.users, checked.power, checked.bits, rates)
        power = float(checked.power.sum())
        feasible = power <= self.power_budget * (1 + SLACK)
        return Score(float(self.weights @ rates), feasible, rates, power, np.zeros(self.n_users))
