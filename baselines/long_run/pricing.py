"""The largest weighted mean rate of an episode, bounded frame by frame by a price of power.

At the water level L, user k bids ``w_k ln(1 + p g) - p / L`` for a subcarrier, at its best power p. No allocation of a
frame has a weighted rate above ``budget / L`` plus the highest bid on each subcarrier, whatever L is. To get
derivatives, users share a subcarrier in proportion to ``exp(bid / heat)``, and L is set so that they spend the budget.
"""

import math
from dataclasses import dataclass

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.shannon import LOG2_E

_LINKS_PER_CALL = 2**20  # Python sees Ctrl-C only between the calls of a kernel
_MAX_LEVELS = 100
_BUDGET_ERROR = 1e-6
_NEGLIGIBLE = -20.0  # an exponent


@dataclass(frozen=True, eq=False)
class Response:
    """What the frames answer to the weights w [K], as means over the frames, in bits.

    ``bound`` is at least ``w @ r`` for the rates r of any schedule. ``smoothed`` is its smooth, convex stand-in, whose
    gradient is ``rates`` [K] and whose Hessian, times ``outer(w, w)``, is ``curvature`` [K, K]. Time sharing reaches
    ``rates`` within the budget.
    """

    bound: float
    smoothed: float
    rates: Floats
    curvature: Floats


class Episode:
    """The frames ``gains`` [T, K, N], with the budget as the unit of power. It remembers each frame's last level."""

    def __init__(self, gains: Floats) -> None:
        self._gains = gains
        self._logs = np.log(np.maximum(gains, np.finfo(float).tiny))
        self._peaks = gains.max(axis=2)
        self._levels = np.zeros(len(gains))

    def most_rates(self) -> Floats:
        """[K] rates that no user exceeds: all the power, on subcarriers that are all as good as its best."""
        size = self._gains.shape[2]
        return size * LOG2_E * np.log1p(self._peaks / size).mean(axis=0)

    def respond(self, weights: Floats, heat: float) -> Response:
        """``weights`` [K] must not all be zero. ``heat`` is in the units of a bid."""
        n_frames, n_users, size = self._gains.shape
        unit = weights.sum()
        weights, heat = weights / unit, heat / unit
        steepest = (self._peaks * weights).max(axis=1)
        values, rates, curvature = np.zeros(2), np.zeros(n_users), np.zeros((n_users, n_users))
        stride = max(_LINKS_PER_CALL // (n_users * size), 1)
        for start in range(0, n_frames, stride):
            part = slice(start, start + stride)
            frames = self._gains[part], self._logs[part], steepest[part], self._levels[part]
            _add_frames(*frames, weights, heat, values, rates, curvature)
        mean = LOG2_E / n_frames
        return Response(values[0] * unit * mean, values[1] * unit * mean, rates * mean, curvature * (unit * mean))


@kernel
def _add_frames(
    gains: Floats,
    logs: Floats,
    steepest: Floats,
    levels: Floats,
    weights: Floats,
    heat: float,
    values: Floats,
    rates: Floats,
    curvature: Floats,
) -> None:
    """Find each frame's level by Newton's method within a bracket, and add the frame's terms, in nats, to the sums."""
    n_frames, n_users, size = gains.shape
    work, own = np.empty((6, n_users)), np.empty((n_users, n_users))
    for t in range(n_frames):
        if steepest[t] < 1e-300:  # ln(1 + x) <= x
            values[0] += steepest[t]
            continue
        low, high = 1 / steepest[t], np.inf
        level, stride = max(levels[t], low * (1 + 1e-15)), np.inf
        for _ in range(_MAX_LEVELS):
            bound, smoothed, spent, slope = _bid(gains[t], logs[t], weights, heat, level, work, own)
            levels[t] = level
            if spent < 1:
                low = level
            else:
                high = level
            if abs(spent - 1) < _BUDGET_ERROR or high - low < 1e-14 * low:
                break
            after = level + (1 - spent) / slope
            if high == np.inf:
                after = after if low < after < high else 2 * level + 1 / size
            elif not low < after < high or abs(after - level) > stride / 2:
                after = math.sqrt(low) * math.sqrt(high)
            level, stride = after, abs(after - level)
        values[0] += bound
        values[1] += smoothed
        for k in range(n_users):
            rates[k] += work[0, k] / max(spent, 1.0)  # rates are concave in power
            for j in range(n_users):
                curvature[k, j] += own[k, j] - (work[1, k] * work[1, j] / slope if slope > 0 else 0.0)


@kernel
def _bid(
    gains: Floats, logs: Floats, weights: Floats, heat: float, level: float, work: Floats, curvature: Floats
) -> tuple[float, float, float, float]:
    """One frame at one level: the bound, its smoothed form, the power spent, and that power's slope in the level.

    ``work[0]`` receives the rates, ``work[1]`` their weighted slopes in ln(level), and ``curvature`` their weighted
    slopes in ln(weights) at this level.
    """
    n_users, size = gains.shape
    rates, cross, log_heights, nats, costs, shares = work[0], work[1], work[2], work[3], work[4], work[5]
    for k in range(n_users):
        rates[k], cross[k], log_heights[k] = 0.0, 0.0, math.log(max(weights[k] * level, 1e-308))
        for j in range(n_users):
            curvature[k, j] = 0.0
    bound, entropy, spent, slope = 1 / level, 0.0, 0.0, 0.0
    for n in range(size):
        highest = 0.0
        for k in range(n_users):
            snr = max(weights[k] * level * gains[k, n] - 1, 0.0)
            nats[k] = log_heights[k] + logs[k, n] if snr > 0.01 else math.log1p(snr) if snr > 0 else 0.0
            costs[k] = weights[k] * snr / (1 + snr)  # the power over the level
            shares[k] = weights[k] * nats[k] - costs[k]
            highest = max(highest, shares[k])
        total, cost = 0.0, 0.0
        for k in range(n_users):
            exponent = (shares[k] - highest) / heat
            shares[k] = 0.0 if exponent < _NEGLIGIBLE else math.exp(exponent) if exponent < 0 else 1.0
            total += shares[k]
            cost += shares[k] * costs[k]
        cost /= total
        bound += highest
        entropy += math.log(total) if total > 1 else 0.0
        spent += cost * level
        for k in range(n_users):
            if shares[k] > 0:
                share, worth = shares[k] / total, weights[k] * nats[k]
                slope += share * (costs[k] - cost) ** 2 / heat
                if worth > 0:
                    slope += share * weights[k]
                    rates[k] += share * nats[k]
                    cross[k] += share * (weights[k] + worth * (costs[k] - cost) / heat)
                    curvature[k, k] += share * weights[k]
                    if share < 1:
                        curvature[k, k] += share * worth**2 / heat
                        pull = share * worth / (heat * total)
                        for j in range(n_users):
                            curvature[k, j] -= pull * shares[j] * weights[j] * nats[j]
    return bound, bound + heat * entropy, spent, slope
