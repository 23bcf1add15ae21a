"""Expected weighted sum-rate under minimum rates and a power budget (Brah et al., problems 5, 33 and 38)."""

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import SLACK, Floats, Ints, as_float, as_floats, unknown
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.demand_filling import fill_demands
from ofdma_gym.allocators.expected_rate import expected_nats
from ofdma_gym.allocators.shannon import LOG2_E
from ofdma_gym.problems.base import Allocation, Problem, Score

CSI_KINDS = ("perfect", "partial", "statistical")


class FairRate(Problem):
    """Maximise ``sum_k weights[k] * rate[k]`` with every ``rate[k]`` at least ``demands[k]``, within ``power_budget``.

    A user's rate is the expectation of ``log2(1 + power * gain)``, summed over its subchannels. ``gains`` [K, N] is
    what the transmitter knows of the SNR per unit of power, and ``csi`` says what that is:

    - "perfect": the true gain;
    - "partial": an estimate with ``error_variance`` (one number, or one per user), under the Gamma law of eq. 32;
    - "statistical": the mean of an exponential law.

    ``means`` and ``spreads`` [K, N] are the true gain's mean, and its variance over the squared mean, given that.
    """

    maximise = True

    def __init__(
        self,
        gains: ArrayLike,
        weights: ArrayLike,
        power_budget: float,
        demands: ArrayLike,
        csi: str = "perfect",
        error_variance: ArrayLike = 0,
    ) -> None:
        self.gains = as_floats("gains", gains, ("users", "subcarriers"))
        self.n_users, self.n_subcarriers = self.gains.shape
        self.weights = as_floats("weights", weights, (self.n_users,))
        self.power_budget = as_float("power_budget", power_budget)
        self.demands = as_floats("demands", demands, (self.n_users,))
        if not isinstance(csi, str) or csi not in CSI_KINDS:
            raise ValueError(unknown("csi", csi, CSI_KINDS))
        self.csi = csi
        per_user = isinstance(error_variance, list | tuple) or np.ndim(error_variance) > 0
        self.error_variance = as_floats("error_variance", error_variance, (self.n_users,) if per_user else ())
        if csi != "partial" and self.error_variance.any():
            raise ValueError(f"error_variance must be 0 unless csi is 'partial', got {error_variance!r} with {csi!r}")
        self.means, self.spreads = gain_law(self.gains, csi, self.error_variance)

    def allocate(self, users: ArrayLike) -> Allocation:
        checked, power = self._checked_users(users), np.empty(self.n_subcarriers)
        fill_demands(self.means, self.spreads, self.weights, self.demands, self.power_budget, checked, False, power)
        return self.with_power(np.where(power > 0, checked, -1), power)

    def with_power(self, users: ArrayLike, power: ArrayLike) -> Allocation:
        """The allocation that sends ``power`` to ``users``, with the bits that it is expected to carry."""
        allocation = Allocation(self._checked_users(users), as_floats("power", power, self.shape), np.empty(self.shape))
        rates = np.empty(self.n_users)
        expected_rates(self.means, self.spreads, allocation.users, allocation.power, allocation.bits, rates)
        return allocation

    def score(self, allocation: Allocation) -> Score:
        checked, rates = self._checked(allocation), np.empty(self.n_users)
        expected_rates(self.means, self.spreads, checked.users, checked.power, checked.bits, rates)
        power, missing = float(checked.power.sum()), shortfall(rates, self.demands)
        feasible = power <= self.power_budget * (1 + SLACK) and not missing.any()
        return Score(float(self.weights @ rates), feasible, rates, power, missing)


def gain_law(gains: Floats, csi: str, error_variance: Floats) -> tuple[Floats, Floats]:
    """The means and spreads [..., K, N] of the true gains, given what is known (eqs. 2 and 32)."""
    if csi != "partial":
        return gains, np.full(gains.shape, float(csi == "statistical"))
    error = error_variance[..., None]
    means = gains + error
    unknown_part = error / np.where(means > 0, means, 1.0)
    return means, unknown_part * (2 - unknown_part)


def shortfall(rates: Floats, demands: Floats) -> Floats:
    """The demand that ``rates`` leave unmet, beyond rounding."""
    return np.where(rates < demands * (1 - SLACK), demands - rates, 0.0)


@kernel
def expected_rates(means: Floats, spreads: Floats, users: Ints, power: Floats, bits: Floats, rates: Floats) -> None:
    """Fill ``bits`` [N] and ``rates`` [K] with what ``power`` [N] is expected to carry to ``users`` [N]."""
    rates[:] = 0.0
    for n in range(len(users)):
        k = users[n]
        bits[n] = 0.0
        if k >= 0 and power[n] > 0:
            bits[n] = expected_nats(power[n] * means[k, n], spreads[k, n])[0] * LOG2_E
            rates[k] += bits[n]


@kernel
def equal_power_rates(means: Floats, spreads: Floats, budget: float) -> Floats:
    """The bits [K, N] that each user expects from each subchannel when the budget is split equally."""
    n_users, n_subchannels = means.shape
    rates = np.empty(means.shape)
    for k in range(n_users):
        for n in range(n_subchannels):
            rates[k, n] = expected_nats(means[k, n] * budget / n_subchannels, spreads[k, n])[0] * LOG2_E
    return rates
