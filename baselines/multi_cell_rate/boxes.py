"""A box of powers on one subcarrier, with the users that each cell may still choose, and where in it a maximum can lie.

User k of cell c has the weighted rate w ln(1 + g p_c / I), with I = 1 + sum_d g_d p_d over the other cells d.
"""

from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Bools, Floats, Ints
from ofdma_gym._jit import vectorised_kernel
from ofdma_gym.baselines.multi_cell_rate.links import Links

LOW, HIGH, AIM = range(3)
"""The rows of a box [3, C]: its least and greatest powers, and where `planes.relax` should lay its tangent, in y."""
MARGIN = 1e-9
"""Relative, against rounding."""


class Candidates(NamedTuple):
    """The A users that are left in a box. Arrays over them have room for all K."""

    cross: Floats  # [K, C], `Links.cross` by user
    users: Ints  # [A], in order
    firsts: Ints  # [C + 1], where each cell's begin among them
    noise: Floats  # [A, 2], the least I in the box, and how much more it can be
    prices: Floats  # [4, C], see `contract`

    @classmethod
    def of(cls, links: Links) -> "Candidates":
        n_cells, n_users = links.cross.shape
        places = np.zeros(n_users, np.int64), np.zeros(n_cells + 1, np.int64)
        return cls(np.ascontiguousarray(links.cross.T), *places, np.zeros((n_users, 2)), np.zeros((4, n_cells)))


@vectorised_kernel
def gather(links: Links, left: Candidates, box: Floats, open_users: Bools) -> None:
    """Fill ``left`` from ``open_users`` [K]. All users of a silent cell are alike, so it keeps one."""
    count, cell, n_cells = 0, -1, box.shape[1]
    for k in range(len(open_users)):
        if open_users[k]:
            c = links.cells[k]
            if c == cell and box[HIGH, c] == 0:
                open_users[k] = False
                continue
            while cell < c:
                cell += 1
                left.firsts[cell] = count
            least, more = 1.0, 0.0
            for d in range(n_cells):
                least += left.cross[k, d] * box[LOW, d]
                more += left.cross[k, d] * (box[HIGH, d] - box[LOW, d])
            left.users[count], left.noise[count, 0], left.noise[count, 1] = k, least, more
            count += 1
    for c in range(cell + 1, n_cells + 1):
        left.firsts[c] = count


@vectorised_kernel
def contract(links: Links, left: Candidates, box: Floats, open_users: Bools) -> bool:
    """Shrink the box around the points that can be a maximum. False if there is none.

    At a maximum p_c = w / price_c - I / g, clipped to [0, 1], where price_c is what a unit of p_c costs the users of
    the other cells: the sum of their w g_c SINR / (I + g p). Rows 0 and 1 of the prices are its range in the box.
    """
    n_cells, prices = box.shape[1], left.prices
    for d in range(n_cells):
        prices[0, d] = prices[1, d] = 0.0
    for c in range(n_cells):
        if box[HIGH, c] == 0:
            continue
        if left.firsts[c] == left.firsts[c + 1]:
            return False
        for d in range(n_cells):
            prices[2, d], prices[3, d] = np.inf, 0.0
        for a in range(left.firsts[c], left.firsts[c + 1]):
            k, quiet = left.users[a], left.noise[a, 0]
            loud, weak, strong = quiet + left.noise[a, 1], links.own[k] * box[LOW, c], links.own[k] * box[HIGH, c]
            cheap = links.weights[k] * weak / (loud * (loud + weak))
            dear = links.weights[k] * strong / (quiet * (quiet + strong))
            for d in range(n_cells):
                prices[2, d] = min(prices[2, d], cheap * left.cross[k, d])
                prices[3, d] = max(prices[3, d], dear * left.cross[k, d])
        for d in range(n_cells):
            prices[0, d] += prices[2, d]
            prices[1, d] += prices[3, d]
    for c in range(n_cells):
        if left.firsts[c] == left.firsts[c + 1]:  # it has no user who could gain anything
            continue
        least, most = np.inf, -np.inf
        lowest, highest = (1 - MARGIN) / prices[1, c], (1 + MARGIN) / prices[0, c]
        for a in range(left.firsts[c], left.firsts[c + 1]):
            k, quiet = left.users[a], left.noise[a, 0]
            weight, inverse = links.weights[k], 1 / links.own[k]
            lower = min(max(weight * lowest - (quiet + left.noise[a, 1]) * inverse, 0.0), 1.0)
            upper = min(max(weight * highest - quiet * inverse, 0.0), 1.0)
            if lower > box[HIGH, c] or upper < box[LOW, c]:
                open_users[k] = False
            else:
                least, most = min(least, lower), max(most, upper)
        if least > most:
            return False
        box[LOW, c], box[HIGH, c] = max(box[LOW, c], least), min(box[HIGH, c], most)
    return True
