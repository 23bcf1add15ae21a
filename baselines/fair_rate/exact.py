"""Branch and bound for `FairRate`.

A user's subchannels are nearly alike, or with statistical knowledge exactly alike, so forbidding one only moves the
relaxation to the next. The search therefore settles first how many subchannels each user holds, and only then which.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Bools, Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.dealing import deal
from ofdma_gym.allocators.shannon import LOG2_E
from ofdma_gym.baselines.fair_rate.lagrangian import Cell, cell_of, least_objective
from ofdma_gym.baselines.fair_rate.plain_cases import plain_answer
from ofdma_gym.baselines.fair_rate.recovery import improve, merit
from ofdma_gym.baselines.fair_rate.relaxation import relax
from ofdma_gym.baselines.fair_rate.uniform_power import pick_at_equal_power
from ofdma_gym.baselines.types import PROOF_GAP, Context, Proposal
from ofdma_gym.problems import FairRate


class _Node(NamedTuple):
    allowed: Bools  # [K, N]: who may hold each subchannel
    limits: Ints  # [2, K]: the fewest and the most subchannels of each user
    prices: Floats  # where the relaxation starts


def exact(problem: FairRate, context: Context) -> Proposal:
    """The proven optimum, or a proof that the demands cannot be met; ``history`` is the bound after each node."""
    if answer := plain_answer(problem):
        return answer
    cell = cell_of(problem)
    worth = cell.weights[:, None] * np.log1p(cell.means * cell.budget) * LOG2_E  # each with the whole budget
    best, value, floor = worth.argmax(axis=0), -math.inf, np.nextafter(least_objective(cell), -1)
    order = itertools.count()
    history: list[float] = []
    queue = [(-float(worth.max(axis=0).sum()), next(order), _root(cell))]
    cutoff = floor
    while not history or (queue and -queue[0][0] > cutoff and not context.expired):
        inherited, _, node = heapq.heappop(queue)
        margin = (0.05 if history else 0.3) * node.prices[problem.n_users] * cell.budget / problem.n_subcarriers
        bound, shares, bits, regrets = relax(cell, *node, cutoff, margin)
        if bound > cutoff or not history:
            users = _round(shares) if node.allowed.sum() > problem.n_subcarriers else node.allowed.argmax(axis=0)
            if merit(cell, users, False) > value:
                best, value = improve(cell, -regrets, users, context)
                cutoff = value * (1 + PROOF_GAP / 2) if value >= 0 else floor
        if bound > cutoff and node.allowed.sum() > problem.n_subcarriers:
            node.allowed[regrets >= bound - cutoff] = False
            for child in _branch(cell, node, shares, bits):
                if _tighten(child.allowed, child.limits):
                    ceiling = (worth * child.allowed).max(axis=0).sum()
                    heapq.heappush(queue, (-min(bound, -inherited, ceiling), next(order), child))
        history.append(max(-queue[0][0], cutoff) if queue else cutoff)
    if value < 0 and merit(cell, picked := pick_at_equal_power(cell), False) >= 0:  # time ran out too soon
        return Proposal(problem.allocate(picked), history[-1], history=history)
    return Proposal(problem.allocate(best), history[-1], value < 0 and history[-1] <= floor, history)


def _root(cell: Cell) -> _Node:
    """No choice made, and prices at which each user with a demand would put equal power on its best subchannel."""
    n_users, n_subchannels = cell.means.shape
    allowed = np.ones(cell.means.shape, np.bool_)
    limits = np.array([cell.demands > 0, np.full(n_users, n_subchannels)], np.int64)
    _tighten(allowed, limits)
    strongest = cell.means.max(axis=1)
    returns = LOG2_E * strongest / (1 + strongest * cell.budget / n_subchannels)  # bits for one more unit of power
    prices = np.zeros(2 * n_users + 1)
    prices[n_users] = (cell.weights * returns).max() or returns.max()
    for k in np.flatnonzero(cell.demands):
        prices[k] = prices[n_users] / returns[k] - 0.7 * cell.weights[k]
    return _Node(allowed, limits, prices)


def _branch(cell: Cell, node: _Node, shares: Floats, bits: Floats) -> Iterator[_Node]:
    """Split on the most fractional count, or else on the most shared subchannel."""
    undecided = node.allowed & (node.allowed.sum(axis=0) > 1)
    if not undecided.any():
        yield node
        return
    prices = node.prices.copy()
    n_users = len(shares)
    prices[:n_users] = np.maximum(prices[:n_users], 0.02 * cell.weights * (cell.demands > 0))
    low, high = (_Node(node.allowed.copy(), node.limits.copy(), prices.copy()) for _ in range(2))
    counts = np.clip(shares.sum(axis=1), *node.limits)
    fractions = np.abs(counts - np.rint(counts))
    if fractions.max() > 1e-3 and shares[bits == 0].sum() < 0.5:  # a count means little while subchannels lie dry
        k = np.argmax((fractions > 1e-3) * fractions / (counts + 1))
        low.limits[1, k], high.limits[0, k] = math.floor(counts[k]), math.ceil(counts[k])
    else:
        k, n = np.unravel_index(np.where(undecided, shares * (1 - shares) * bits, -np.inf).argmax(), shares.shape)
        alike = (cell.means == cell.means[:, [n]]) & (cell.spreads == cell.spreads[:, [n]])
        low.allowed[k, (alike & (node.allowed == node.allowed[:, [n]])).all(axis=0)] = False
        high.allowed[:, n] = np.arange(n_users) == k
    yield low
    yield high


@kernel
def _tighten(allowed: Bools, limits: Ints) -> bool:
    """Narrow the limits to what ``allowed`` and the other users' limits leave. False if nothing is left."""
    n_users, n_subchannels = allowed.shape
    sure, possible = np.zeros(n_users, np.int64), np.zeros(n_users, np.int64)
    for n in range(n_subchannels):
        rivals = last = 0
        for k in range(n_users):
            if allowed[k, n]:
                rivals, last = rivals + 1, k
                possible[k] += 1
        if rivals == 0:
            return False
        sure[last] += rivals == 1
    fewest = most = 0
    for k in range(n_users):
        limits[0, k], limits[1, k] = max(limits[0, k], sure[k]), min(limits[1, k], possible[k])
        fewest, most = fewest + limits[0, k], most + limits[1, k]
    for k in range(n_users):
        low, high = limits[0, k], limits[1, k]
        limits[0, k], limits[1, k] = max(low, n_subchannels - most + high), min(high, n_subchannels - fewest + low)
        if limits[0, k] > limits[1, k]:
            return False
        for n in range(n_subchannels * (limits[1, k] == 0)):
            allowed[k, n] = False
    return True


@kernel
def _round(shares: Floats) -> Ints:
    """The assignment closest to the time shares, among those whose counts are theirs rounded by largest remainder."""
    n_users, n_subchannels = shares.shape
    owed, counts, costs = np.zeros(n_users), np.zeros(n_users, np.int64), np.empty(shares.shape)
    for k in range(n_users):
        for n in range(n_subchannels):
            owed[k] += shares[k, n]
            costs[k, n] = -shares[k, n]
    for _ in range(n_subchannels):
        first = 0
        for k in range(n_users):
            first = k if owed[k] > owed[first] else first
        owed[first] -= 1
        counts[first] += 1
    return deal(costs, counts)
