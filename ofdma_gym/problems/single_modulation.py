"""Power minimisation with one modulation per user (Adasme et al., eqs. 3 to 6)."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import Floats, as_floats, as_ints
from ofdma_gym.allocators.modulation import modulate
from ofdma_gym.problems.base import Allocation, Problem, Score

_DEAREST = 1e290  # sums of costs above this could overflow, so they count as infinite


class SingleModulation(Problem):
    """Minimise the total cost of giving each user k exactly ``demands[k]`` bits, all at one modulation.

    ``costs[k, n, c - 1]`` is the power that carries c bits to user k on subcarrier n. Infinity marks a dead link.
    """

    maximise = False

    def __init__(self, costs: ArrayLike, demands: ArrayLike) -> None:
        self.costs = _as_costs(costs)
        self.n_users, self.n_subcarriers, self.n_levels = self.costs.shape
        self.demands = as_ints("demands", demands, (self.n_users,))

    def allocate(self, users: ArrayLike) -> Allocation:
        checked = self._checked_users(users)
        held_costs = self.costs[checked, np.arange(self.n_subcarriers)]
        power, bits, _ = modulate(held_costs[None], checked[None], self.demands[None])
        return Allocation(np.where(bits[0] > 0, checked, -1), power[0], bits[0])

    def with_bits(self, users: ArrayLike, bits: ArrayLike) -> Allocation:
        """The allocation that sends ``bits`` to ``users``, with the power that they need. A dead link stays silent."""
        checked, levels = self._checked_users(users), as_ints("bits", bits, self.shape)
        if levels.max() > self.n_levels:
            raise ValueError(f"bits must be at most {self.n_levels}, got {levels.max()}")
        power = self.costs[checked, np.arange(self.n_subcarriers), levels - 1]
        sent = (checked >= 0) & (levels > 0) & (power < np.inf)
        return Allocation(np.where(sent, checked, -1), np.where(sent, power, 0.0), np.where(sent, levels, 0))

    def score(self, allocation: Allocation) -> Score:
        sent = self.with_bits(allocation.users, allocation.bits)
        users, bits = sent.users[sent.users >= 0], sent.bits[sent.users >= 0]
        rates = np.bincount(users, bits, self.n_users).astype(np.float64)
        modulations = np.zeros(self.n_users, np.int64)
        modulations[users] = bits
        feasible = bool((rates == self.demands).all() and (modulations[users] == bits).all())
        power = float(sent.power.sum())
        return Score(power, feasible, rates, power, np.maximum(self.demands - rates, 0.0))


def _as_costs(costs: ArrayLike) -> Floats:
    axes = ("users", "subcarriers", "levels")
    try:
        dead = np.isposinf(np.asarray(costs))
    except (TypeError, ValueError):
        return as_floats("costs", costs, axes)
    checked = as_floats("costs", np.where(dead, 0, costs) if dead.any() else costs, axes)
    checked[dead | (checked > _DEAREST)] = np.inf
    return checked
