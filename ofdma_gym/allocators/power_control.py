"""System 1 of Abrardo et al.: the least powers at which the links that share a subcarrier all reach their targets.

It reads p = A + B p. A link's fixed cost A is its target over its own gain, and B[i, j] is A[i] times the gain from
j's station to user i. It has a positive solution exactly when the spectral radius of B is below 1, that is, when
Gaussian elimination of I - B meets only positive pivots.
"""

from typing import cast

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel

LEAST_PIVOT = 1e-12
"""A smaller pivot cannot be told from zero, so its link counts as unreachable."""

MOST_POWER = 1e200
"""So does a link that needs more than this by itself, which keeps every sum of powers finite."""

NO_CELL = cast(int, np.int64(-1))
"""A NumPy integer, since numba compiles a kernel once more for each plain constant that it is passed."""


@kernel
def workspace(n_cells: int) -> tuple[Ints, Floats]:
    """The scratch arrays of `solve_links`."""
    return np.empty(n_cells, np.int64), np.empty((n_cells, n_cells + 2))


@kernel
def solve_links(
    gains: Floats, target_sinr: Floats, users: Ints, n: int, outsider: int, work: tuple[Ints, Floats], solution: Floats
) -> int:
    """Solve System 1 for the links ``users[:, n]``, and return how many of them had to be dropped.

    Links are admitted in order of rising fixed cost; one that would leave no solution is dropped. ``solution`` [2, C]
    gets each cell's power, zero if it is silent, and then how much that grows for each unit of power sent by the
    cell ``outsider``, whose own link is left out. `NO_CELL` leaves out none.
    """
    order, system = work
    size = dropped = 0
    for c in range(len(users)):
        solution[0, c] = solution[1, c] = 0.0
        k = users[c, n]
        if k < 0 or c == outsider:
            continue
        fixed = target_sinr[k] / gains[k, c, n]
        if fixed > MOST_POWER:
            dropped += 1
            continue
        solution[0, c] = fixed
        i = size
        while i > 0 and solution[0, order[i - 1]] > fixed:
            order[i] = order[i - 1]
            i -= 1
        order[i] = c
        size += 1

    for i in range(size):  # the rows [B, A, B's column for the outsider]
        k, fixed = users[order[i], n], solution[0, order[i]]
        for j in range(size):
            system[i, j] = fixed * gains[k, order[j], n]
        system[i, i] = 0.0
        system[i, size] = fixed
        system[i, size + 1] = fixed * gains[k, outsider, n] if outsider >= 0 else 0.0

    for i in range(size):
        pivot = 1.0 - system[i, i]
        admitted = pivot > LEAST_PIVOT and system[i, size] < MOST_POWER * pivot
        dropped += not admitted
        for j in range(i + 1, size + 2):
            system[i, j] = system[i, j] * (1.0 / pivot) if admitted else 0.0
        for row in range(i + 1, size if admitted else 0):
            coupling = system[row, i]
            for j in range(i + 1, size + 2):
                system[row, j] += coupling * system[i, j]

    for i in range(size - 1, -1, -1):
        power, growth = system[i, size], system[i, size + 1]
        for j in range(i + 1, size):
            power += system[i, j] * system[j, size]
            growth += system[i, j] * system[j, size + 1]
        system[i, size] = solution[0, order[i]] = power
        system[i, size + 1] = solution[1, order[i]] = growth
    return dropped


@kernel
def control_power(gains: Floats, target_sinr: Floats, users: Ints, power: Floats) -> None:
    """Fill ``power`` [C, N] from System 1 on every subcarrier. Dropped links become idle in ``users`` [C, N]."""
    n_cells, n_subcarriers = users.shape
    work, solution = workspace(n_cells), np.empty((2, n_cells))
    for n in range(n_subcarriers):
        solve_links(gains, target_sinr, users, n, NO_CELL, work, solution)
        for c in range(n_cells):
            power[c, n] = solution[0, c]
            if power[c, n] == 0:
                users[c, n] = -1


@kernel
def release_surplus(gains: Floats, demands: Ints, users: Ints) -> None:
    """A user that holds more of ``users`` [C, N] than its demand gives up its weakest subcarriers."""
    n_cells, n_subcarriers = users.shape
    held = np.zeros(len(demands), np.int64)
    for c in range(n_cells):
        for n in range(n_subcarriers):
            k = users[c, n]
            if k < 0:
                continue
            if held[k] < demands[k]:
                held[k] += 1
                continue
            weakest = n
            for m in range(n):
                if users[c, m] == k and gains[k, c, m] < gains[k, c, weakest]:
                    weakest = m
            users[c, weakest] = -1
