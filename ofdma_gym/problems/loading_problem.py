"""What `MinPower` and `MaxMinRate` share: gains, a table of levels, and allocations made of levels."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import Array, Floats, Ints, as_floats
from ofdma_gym.allocators.levels import LevelTable
from ofdma_gym.problems.base import Allocation, Problem


class LoadingProblem(Problem):
    """Level m carries ``level_bits[m]`` bits on link (k, n) for the power ``level_powers[k, m] / gains[k, n]``.

    A link of zero gain is dead: it carries nothing and is sent nothing.
    """

    def __init__(self, gains: ArrayLike, level_powers: ArrayLike, level_bits: ArrayLike | None) -> None:
        self.gains = np.abs(as_floats("gains", gains, ("users", "subcarriers")))  # a gain of -0.0 would cost -inf
        self.n_users, self.n_subcarriers = self.gains.shape
        self.table = LevelTable(self.n_users, level_powers, level_bits)

    @property
    def level_powers(self) -> Floats:
        """[K, M], even where one row was given for all users."""
        return self.table.powers[:, 1:]

    @property
    def level_bits(self) -> Array:
        return self.table.bits[1:]

    def with_bits(self, users: ArrayLike, bits: ArrayLike) -> Allocation:
        """The allocation that sends ``bits`` to ``users``, with the power that they need."""
        return self._with_levels(self._checked_users(users), self.table.levels_of(as_floats("bits", bits, self.shape)))

    def _with_levels(self, users: Ints, levels: Ints) -> Allocation:
        power, bits, _ = self.table.transmit(self.gains[None], users[None], levels[None])
        return Allocation(np.where(bits[0] > 0, users, -1), power[0], bits[0].astype(self.table.bits.dtype))

    def _rates_and_power(self, allocation: Allocation) -> tuple[Floats, float]:
        checked = self._checked(allocation)
        levels = self.table.levels_of(checked.bits)
        power, _, rates = self.table.transmit(self.gains[None], checked.users[None], levels[None])
        return rates[0], float(power.sum())
