"""Power minimisation under rate demands: the margin adaptive problem of Kim et al., eqs. 18 to 20."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import SLACK, Array, as_floats, as_ints
from ofdma_gym.allocators.loading import load_demands
from ofdma_gym.problems.base import Allocation, Score
from ofdma_gym.problems.loading_problem import LoadingProblem


class MinPower(LoadingProblem):
    """Minimise the total power that gives each user k at least ``demands[k]`` bits.

    ``gains`` [K, N] is the SNR per unit of transmit power. Level m carries ``level_bits[m]`` bits (1..M by default)
    for the power ``level_powers[m] / gain``; ``level_powers`` is [M], or [K, M] for a row per user. Bits may be
    fractions, as in a CQI table, and then so may demands.
    """

    maximise = False

    def __init__(
        self, gains: ArrayLike, demands: ArrayLike, level_powers: ArrayLike, level_bits: ArrayLike | None = None
    ) -> None:
        super().__init__(gains, level_powers, level_bits)
        self.demands: Array = (as_ints if self.table.whole else as_floats)("demands", demands, (self.n_users,))

    def allocate(self, users: ArrayLike) -> Allocation:
        checked = self._checked_users(users)
        levels = load_demands(self.table, self.gains[None], checked[None], self.demands[None])
        return self._with_levels(checked, levels[0])

    def score(self, allocation: Allocation) -> Score:
        rates, power = self._rates_and_power(allocation)
        shortfall = np.where(rates < self.demands * (1 - SLACK), self.demands - rates, 0.0)
        return Score(power, not shortfall.any(), rates, power, shortfall)
