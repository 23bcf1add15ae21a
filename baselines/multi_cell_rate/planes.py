"""A plane above the objective in a box of powers. Its error falls with the square of the box's size.

The variables are y_c = ln(p_c + f_c). With the `floors` f, ln I is convex in y, and a user's rate is convex in y_c and
in ln I, each alone. So the rate lies below any plane in (y_c, ln I) that covers the four corners, and ln I lies above
its tangent: together, a plane in y for each user. A cell gets one plane above those of all its users.

A plane is held as its rise along each side of the box, and its value in the middle.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Bools, Floats
from ofdma_gym._jit import use_widest_vectors, vectorised_kernel
from ofdma_gym.allocators.interference import log1p
from ofdma_gym.baselines.multi_cell_rate.boxes import AIM, HIGH, LOW, MARGIN, Candidates
from ofdma_gym.baselines.multi_cell_rate.links import Links

# The rows of `Planes.sides`:
LENGTH = 0  # in y
POINT = 1  # the power at the tangent
SHARE = 2  # how far along the side that lies
STRETCH = 3  # dp / dy there, times the length
RISE = 4  # of the plane above the whole objective
SPREAD = 5  # the sum of the cells' absolute rises
_TOP, _BLEND = 6, 7  # a cell's value in the middle, and the rises of the cell at hand

_LOGS = 7  # of one user: the rates at the corners and at the point, and how far ln I can rise, and has at the point
_LOW_QUIET, _BEST, _WORST, _HIGH_LOUD, _AT_POINT, _NOISE_RANGE, _NOISE_AT_POINT = range(_LOGS)
_NEAREST, _FARTHEST, _AIMING = 0.2, 0.65, 2.0  # of the tangent: its range of shares, and its step in y. All are valid.


class Planes(NamedTuple):
    floors: Floats  # [C]
    sides: Floats  # [8, C]
    logs: Floats  # [A * _LOGS]
    of_users: Floats  # [A, C + 1]

    @classmethod
    def of(cls, links: Links) -> "Planes":
        n_cells, n_users = links.cross.shape
        return cls(floors(links), np.zeros((8, n_cells)), np.zeros(_LOGS * n_users), np.zeros((n_users, n_cells + 1)))


def floors(links: Links) -> Floats:
    """Powers f [C] so low that no user hears all stations together, its own included, above the noise."""
    gains = links.cross.copy()
    gains[links.cells, np.arange(len(links.cells))] = links.own
    loudest = np.maximum(gains.max(axis=1), 1.0)
    return 1 / (loudest * max((gains / loudest[:, None]).sum(axis=0).max(), 1.0))


@vectorised_kernel
def relax(
    links: Links, left: Candidates, planes: Planes, box: Floats, open_users: Bools, target: float
) -> tuple[float, float]:
    """A bound on the objective in the box, and the objective at the tangent's point.

    If the bound is above ``target``, the box loses the users and the powers with which that cannot be reached.
    """
    _take_logarithms(links, left, planes, box)
    monotone, reached = _cover_users(links, left, planes, open_users)
    bound, sides = _cover_cells(left, planes, open_users), planes.sides
    slack = bound - target
    if slack <= 0 or monotone <= target:
        return min(bound, monotone), reached
    for c in range(box.shape[1]):
        for a in range(left.firsts[c], left.firsts[c + 1]):
            if sides[_TOP, c] - planes.of_users[a, -1] > slack:
                open_users[left.users[a]] = False
        if abs(sides[RISE, c]) > slack:
            kept = slack / abs(sides[RISE, c])
            end, share = (LOW, 1 - kept) if sides[RISE, c] > 0 else (HIGH, kept)
            box[end, c] = power_along(planes, box, c, share)
        if sides[SPREAD, c] > 0:  # the bound is least with the tangent where the plane is level
            box[AIM, c] += _AIMING * sides[RISE, c] / sides[SPREAD, c]
    return min(bound, monotone), reached


@vectorised_kernel
def power_along(planes: Planes, box: Floats, c: int, share: float) -> float:
    """The power at ``share`` of side c, whose length is known."""
    step = (box[LOW, c] + planes.floors[c]) * math.expm1(share * planes.sides[LENGTH, c])
    return min(box[LOW, c] + step, box[HIGH, c])


@vectorised_kernel
def _take_logarithms(links: Links, left: Candidates, planes: Planes, box: Floats) -> None:
    """Place the tangent, and fill the logs. The candidates' second noise becomes 1 / I at the tangent."""
    use_widest_vectors()
    n_cells, sides, logs = box.shape[1], planes.sides, planes.logs
    for c in range(n_cells):
        base = box[LOW, c] + planes.floors[c]
        sides[LENGTH, c], sides[POINT, c], sides[SHARE, c] = 0.0, box[LOW, c], 0.0
        if box[HIGH, c] > box[LOW, c]:
            length, start = log1p((box[HIGH, c] - box[LOW, c]) / base), math.log(base)
            share = min(max((box[AIM, c] - start) / length, _NEAREST), _FARTHEST)
            sides[LENGTH, c], sides[SHARE, c], box[AIM, c] = length, share, start + share * length
            sides[POINT, c] = power_along(planes, box, c, share)
        sides[STRETCH, c] = (sides[POINT, c] + planes.floors[c]) * sides[LENGTH, c]
    for a in range(left.firsts[-1]):
        k, quiet, at, more = left.users[a], left.noise[a, 0], _LOGS * a, 0.0
        for d in range(n_cells):
            more += left.cross[k, d] * (sides[POINT, d] - box[LOW, d])
        c, own = links.cells[k], links.own[k]
        by_quiet, by_loud, by_point = 1 / quiet, 1 / (quiet + left.noise[a, 1]), 1 / (quiet + more)
        logs[at + _LOW_QUIET], logs[at + _BEST] = own * box[LOW, c] * by_quiet, own * box[HIGH, c] * by_quiet
        logs[at + _WORST], logs[at + _HIGH_LOUD] = own * box[LOW, c] * by_loud, own * box[HIGH, c] * by_loud
        logs[at + _AT_POINT] = own * sides[POINT, c] * by_point
        logs[at + _NOISE_RANGE], logs[at + _NOISE_AT_POINT] = left.noise[a, 1] * by_quiet, more * by_quiet
        left.noise[a, 1] = by_point
    for i in range(_LOGS * left.firsts[-1]):
        logs[i] = log1p(logs[i])


@vectorised_kernel
def _cover_users(links: Links, left: Candidates, planes: Planes, open_users: Bools) -> tuple[float, float]:
    """Fill the users' planes. Returns the objective with every cell at its own best corner, and that at the point."""
    sides, logs, n_cells = planes.sides, planes.logs, len(planes.floors)
    monotone = reached = 0.0
    for c in range(n_cells):
        surely = most = here = 0.0
        for a in range(left.firsts[c], left.firsts[c + 1]):
            surely = max(surely, links.weights[left.users[a]] * logs[_LOGS * a + _WORST])
        for a in range(left.firsts[c], left.firsts[c + 1]):
            k, at = left.users[a], _LOGS * a
            weight = links.weights[k]
            best, worst = weight * logs[at + _BEST], weight * logs[at + _WORST]
            if best < surely * (1 - MARGIN):  # another user of the cell is better all over the box
                open_users[k] = False
                continue
            # The mean of the two planes that pass through the best corner, the worst, and one of the others.
            rise = 0.5 * (best - worst + weight * (logs[at + _HIGH_LOUD] - logs[at + _LOW_QUIET]))
            fall = max(best - worst - rise, 0.0) / logs[at + _NOISE_RANGE] if logs[at + _NOISE_RANGE] > 0 else 0.0
            middle, scale = best - 0.5 * rise - fall * logs[at + _NOISE_AT_POINT], -fall * left.noise[a, 1]
            for d in range(n_cells):
                planes.of_users[a, d] = scale * left.cross[k, d] * sides[STRETCH, d]
                middle += planes.of_users[a, d] * (0.5 - sides[SHARE, d])
            planes.of_users[a, c], planes.of_users[a, n_cells] = rise, middle
            most, here = max(most, best), max(here, weight * logs[at + _AT_POINT])
        monotone, reached = monotone + most, reached + here
    return monotone, reached


@vectorised_kernel
def _cover_cells(left: Candidates, planes: Planes, open_users: Bools) -> float:
    """The highest value of the sum of the cells' planes. Each user's middle becomes the cell's that would cover it.

    Any rises serve for a cell. These are its leading user's, blended with those of the users who can overtake it.
    """
    sides, own, n_cells = planes.sides, planes.of_users, len(planes.floors)
    for d in range(n_cells):
        sides[RISE, d] = sides[SPREAD, d] = 0.0
    bound = 0.0
    for c in range(n_cells):
        first, last, leader = left.firsts[c], left.firsts[c + 1], -1
        for a in range(first, last):
            if open_users[left.users[a]] and (leader < 0 or own[a, n_cells] > own[leader, n_cells]):
                leader = a
        if leader < 0:
            continue
        top, total = own[leader, n_cells], 1.0
        for d in range(n_cells):
            sides[_BLEND, d] = own[leader, d]
        for a in range(first, last):
            if a != leader and open_users[left.users[a]]:
                distance = 0.0
                for d in range(n_cells):
                    distance += 0.5 * abs(own[a, d] - own[leader, d])
                over = distance - (top - own[a, n_cells])
                if over > 0:
                    pull = over / (2 * distance - over)  # the best for two users
                    total += pull
                    for d in range(n_cells):
                        sides[_BLEND, d] += pull * own[a, d]
        total = 1 / total
        for d in range(n_cells):
            sides[_BLEND, d] *= total
            sides[RISE, d] += sides[_BLEND, d]
            sides[SPREAD, d] += abs(sides[_BLEND, d])
        for a in range(first, last):
            if last > first + 1 and open_users[left.users[a]]:
                distance = 0.0
                for d in range(n_cells):
                    distance += 0.5 * abs(own[a, d] - sides[_BLEND, d])
                own[a, n_cells] += distance
                top = max(top, own[a, n_cells])
        sides[_TOP, c] = top
        bound += top
    for d in range(n_cells):
        bound += 0.5 * abs(sides[RISE, d])
    return bound
