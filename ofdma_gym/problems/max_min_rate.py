"""The best smallest rate under a power budget: the rate adaptive problem of Kim et al., eqs. 20 to 22."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import SLACK, as_float
from ofdma_gym.allocators.loading import load_budget
from ofdma_gym.problems.base import Allocation, Score
from ofdma_gym.problems.loading_problem import LoadingProblem


class MaxMinRate(LoadingProblem):
    """Maximise the smallest user rate, with a total power of at most ``power_budget``.

    ``gains``, ``level_powers`` and ``level_bits`` are as in `MinPower`. `allocate` spends only what the smallest
    rate needs.
    """

    maximise = True

    def __init__(
        self, gains: ArrayLike, power_budget: float, level_powers: ArrayLike, level_bits: ArrayLike | None = None
    ) -> None:
        super().__init__(gains, level_powers, level_bits)
        self.power_budget = as_float("power_budget", power_budget)

    def allocate(self, users: ArrayLike) -> Allocation:
        checked = self._checked_users(users)
        return self._with_levels(
            checked, load_budget(self.table, self.gains[None], checked[None], self.power_budget)[0]
        )

    def score(self, allocation: Allocation) -> Score:
        rates, power = self._rates_and_power(allocation)
        feasible = power <= self.power_budget * (1 + SLACK)
        return Score(float(rates.min()), feasible, rates, power, np.zeros(self.n_users))
