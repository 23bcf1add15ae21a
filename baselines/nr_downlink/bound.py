"""The clairvoyant bound: what an episode could return if its channels, arrivals and decoding noise were all known.

`credits` gives each user, slot and group a number of bits, such that no decoded block has more bits than the credits of
the groups that it was sent on. What is left is to share the groups among jobs: a full buffer, a file or a video frame.
At any prices on the jobs' bits, the return is at most what the groups can be sold for plus what each job gains by
buying its bits. That is Lagrangian duality, so the search for good prices need not converge for the bound to hold.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.baselines.nr_downlink.credits import credits
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.tasks.nr_downlink import NrDownlinkTask
from ofdma_gym.envs.tasks.nr_downlink.config import FTP, FULL_BUFFER, XR
from ofdma_gym.envs.tasks.nr_downlink.state import RATE_FLOOR_MBPS

__all__ = ["clairvoyant_bound"]

MAX_CREDITS = 10**8
_SOFTNESS, _ITERATIONS = (0.1, 0.02, 0.004), 40


class Jobs(NamedTuple):
    """Job j can be sent from slot ``first[j]`` up to ``last[j]``. Its ``bits`` are worth ``values[j]`` if sent at once.

    Each slot of delay takes ``decays[j]`` from that. The bits of a full buffer are those of its even share.
    """

    kinds: Ints
    users: Ints
    first: Ints
    last: Ints
    bits: Floats
    values: Floats
    decays: Floats


def clairvoyant_bound(env: Any, seed: int) -> float:
    """A return that no policy exceeds in the episode that ``env.reset(seed=seed)`` begins. ``env`` is left as it is."""
    task = task_of(env)
    if not isinstance(task, NrDownlinkTask):
        raise ValueError(f"env must be an NrDownlink environment, got {task.name}")
    if (size := task.config.n_frames * task.n_users * task.n_subcarriers) > MAX_CREDITS:
        raise ValueError(
            f"n_frames is too large for the clairvoyant bound: it needs {size:,} numbers, and takes {MAX_CREDITS:,}"
        )
    carried, packets = credits(task, seed)
    jobs = _jobs(task, carried, packets)
    if not len(jobs.kinds):
        return 0.0
    floor = RATE_FLOOR_MBPS * task.cell.n_slots / task.cell.mbps_per_bit / jobs.bits
    full = jobs.kinds == FULL_BUFFER
    unserved = jobs.values + jobs.decays * (jobs.first < jobs.last)  # what a packet costs that is never sent
    offset = np.log(RATE_FLOOR_MBPS / floor[full]).sum() - unserved[~full].sum()

    def dual(x: Floats, softness: float) -> tuple[float, Floats]:
        """x is a full buffer's price, and what a packet keeps of its value; both over ``jobs.values``."""
        prices = jobs.values * np.where(full, x, 1 - x)
        sales, bought = _sell(carried, jobs, prices, softness * typical)
        gains = np.where(full, -np.log(np.maximum(x, 1e-300)) - 1, x * jobs.values)
        slopes = np.where(full, bought - 1 / np.maximum(x, 1e-300), jobs.values * (1 - bought))
        return sales + gains.sum(), slopes

    def exact(x: Floats) -> float:
        prices = jobs.values * np.where(full, x, 1 - x)
        gains = np.where(full, np.maximum(-np.log(np.maximum(x, 1e-300)) - 1, np.log(floor)), x * jobs.values)
        for j in np.flatnonzero(jobs.kinds == FTP).tolist():
            gains[j] = _file_gain(carried[:, jobs.users[j]].sum(axis=1), jobs, j, prices[j])
        return _sell(carried, jobs, prices, 0.0)[0] + gains.sum()

    x = np.where(full, 1.0, 0.5)
    limits = [(1e-6, None) if is_full else (0.0, 1.0) for is_full in full]
    best = exact(np.ones(len(x)))
    typical = _sell(carried, jobs, jobs.values * x, 0.0)[0] / max(carried.any(axis=1).sum(), 1) + 1e-300
    for softness in _SOFTNESS:
        options = {"maxiter": _ITERATIONS, "maxfun": _ITERATIONS, "ftol": 1e-7}
        x = optimize.minimize(dual, x, (softness,), "L-BFGS-B", True, bounds=limits, options=options).x
        best = min(best, exact(x))
    bound = (best + offset) / task.n_users
    return float(bound + 1e-9 * (1 + abs(bound)))  # rounding errors, here and in a sum of rewards


def _jobs(task: NrDownlinkTask, carried: Floats, packets: Floats) -> Jobs:
    """A video frame whose deadline is after the episode is never judged, and is left out.

    One that all groups of all its slots could not carry gets no slot.
    """
    cell, rows = task.cell, []
    for k, kind in enumerate(cell.classes.tolist()):
        if kind == FULL_BUFFER:
            rows.append((kind, k, 0, cell.n_slots, max(carried[:, k].sum() / task.n_users, 1.0), 1.0, 0.0))
        for arrival, start, end in packets[k, packets[k, :, 0] < cell.n_slots].tolist():
            first, last = int(arrival) + 1, int(arrival + cell.budget)
            if kind == FTP:  # sent in its first slot, a file still counts as unfinished in that one
                value = max(cell.n_slots - first - 1, 0) * cell.wait_cost
                rows.append((kind, k, first, cell.n_slots, end - start, value, cell.wait_cost))
            elif kind == XR and last <= cell.n_slots:
                hopeless = carried[first:last, k].sum() < (end - start) * (1 - 1e-9)
                rows.append((kind, k, first, first if hopeless else last, end - start, cell.late_cost, 0.0))
    columns: Any = (np.array([row[i] for row in rows], np.int64 if i < 4 else np.float64) for i in range(7))
    return Jobs(*columns)


def _file_gain(capacities: Floats, jobs: Jobs, j: int, price: float) -> float:
    """The most that a file gains by being finished in any slot, if it can buy up to ``capacities`` [T] bits in each.

    Prices fall with time, so it buys as late as it can. It gains nothing before it is whole.
    """
    room = capacities[jobs.first[j] :] / jobs.bits[j]
    waits = jobs.decays[j] * np.arange(len(room))
    bought, paid = (np.append(0, np.cumsum(each)) for each in (room, room * np.maximum(price - waits, 0)))
    costs = paid[1:] - np.interp(bought[1:] - 1, bought, paid)
    return float(np.max(jobs.values[j] - waits - costs, where=bought[1:] >= 1 - 1e-9, initial=0.0))


@kernel
def _sell(carried: Floats, jobs: Jobs, prices: Floats, softness: float) -> tuple[float, Floats]:
    """What all groups fetch from their highest bidders, and the part of each job's bits that this buys.

    With ``softness``, the highest bid is smoothed: a group is shared by the bids within about that of it.
    """
    n_slots, _, n_groups = carried.shape
    users, first, last, decays, sizes = jobs.users, jobs.first, jobs.last, jobs.decays, jobs.bits
    total, bought = 0.0, np.zeros(len(prices))
    bidders, offers, shares = np.empty(len(prices), np.int64), np.empty(len(prices)), np.empty(len(prices))
    for t in range(n_slots):
        count = 0
        for j in range(len(prices)):
            if first[j] <= t < last[j] and carried[t, users[j], 0] > 0:
                bidders[count], offers[count] = j, (prices[j] - decays[j] * (t - first[j])) / sizes[j]
                count += 1
        for g in range(n_groups if count else 0):
            top = 0.0
            for i in range(count):
                shares[i] = offers[i] * carried[t, users[bidders[i]], g]
                top = max(top, shares[i])
            total += top
            if softness > 0:
                weight = np.exp(-top / softness) if top < 12 * softness else 0.0  # of leaving the group unsold
                for i in range(count):
                    shares[i] = np.exp((shares[i] - top) / softness) if top - shares[i] < 12 * softness else 0.0
                    weight += shares[i]
                total += softness * np.log(weight)
                for i in range(count):
                    bought[bidders[i]] += shares[i] / weight * carried[t, users[bidders[i]], g] / sizes[bidders[i]]
    return total, bought
