"""Two fast ways to assign subcarriers by what a link adds to the total power, with all powers free to adjust.

`admit_greedily` builds an assignment link by link. `take_turns` improves one, a whole cell at a time.
"""

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.dealing import deal
from ofdma_gym.allocators.interrupts import check_signals
from ofdma_gym.allocators.power_control import LEAST_PIVOT, MOST_POWER, solve_links, workspace


@kernel
def members_of(cells: Ints, cell: int) -> Ints:
    """The users of one cell."""
    members, size = np.empty(len(cells), np.int64), 0
    for k in range(len(cells)):
        members[size] = k
        size += cells[k] == cell
    return members[:size]


@kernel
def joining_costs(gains: Floats, target_sinr: Floats, users: Ints, cell: int, members: Ints) -> Floats:
    """What each of a cell's ``members`` would add to the total power on each subcarrier, [members, N].

    That is its own power, and the rise of everyone else's in answer. It is infinite where System 1 would fail.
    """
    n_cells, n_subcarriers = users.shape
    costs = np.empty((len(members), n_subcarriers))
    work, others = workspace(n_cells), np.empty((2, n_cells))
    for n in range(n_subcarriers):
        solve_links(gains, target_sinr, users, n, cell, work, others)
        growth = 1.0
        for c in range(n_cells):
            growth += others[1, c]
        for i in range(len(members)):
            k = members[i]
            noise, echo = 1.0, 0.0
            for c in range(n_cells):
                noise += gains[k, c, n] * others[0, c]
                echo += gains[k, c, n] * others[1, c]
            fixed = target_sinr[k] / gains[k, cell, n]
            pivot = 1.0 - fixed * echo
            reachable = pivot > LEAST_PIVOT and fixed * noise < MOST_POWER * pivot
            costs[i, n] = fixed * noise / pivot * growth if reachable else np.inf
    return costs


@kernel
def deal_cell(costs: Floats, demands: Ints, cell: int, members: Ints, users: Ints) -> None:
    """Set ``users[cell]`` to the cheapest assignment with the fewest infinite ``costs`` [members, N], left idle.

    Where the demands exceed the band, the largest are cut first.
    """
    n_members, n_subcarriers = costs.shape
    counts, left = np.zeros(n_members, np.int64), n_subcarriers
    for level in range(n_subcarriers):
        for i in range(n_members):
            if left > 0 and demands[members[i]] > level:
                counts[i] += 1
                left -= 1
    dearest = 0.0
    for i in range(n_members):
        for n in range(n_subcarriers):
            dearest = max(dearest, costs[i, n] if costs[i, n] < np.inf else 0.0)
    finite = np.empty((n_members, n_subcarriers))
    for i in range(n_members):
        for n in range(n_subcarriers):
            finite[i, n] = costs[i, n] / dearest if costs[i, n] < np.inf else n_subcarriers + 1.0
    owners = deal(finite, counts)
    for n in range(n_subcarriers):
        users[cell, n] = members[owners[n]] if owners[n] >= 0 and costs[owners[n], n] < np.inf else -1


@kernel
def take_turns(gains: Floats, target_sinr: Floats, cells: Ints, demands: Ints, bias: Floats, users: Ints) -> None:
    """Give each cell one turn at ``users`` [C, N], with its `joining_costs` multiplied by ``bias`` [K, N]."""
    for cell in range(len(users)):
        check_signals()
        members = members_of(cells, cell)
        costs = joining_costs(gains, target_sinr, users, cell, members)
        for i in range(len(members)):
            for n in range(users.shape[1]):
                costs[i, n] *= bias[members[i], n]
        deal_cell(costs, demands, cell, members, users)


@kernel
def admit_greedily(gains: Floats, target_sinr: Floats, cells: Ints, demands: Ints, prices: Floats, users: Ints) -> None:
    """Fill ``users`` [C, N], always with the link that adds the least power for its user's price in ``prices`` [K].

    It ends when no user that wants a subcarrier has one left on which System 1 would keep a solution.
    """
    n_users, n_cells, n_subcarriers = gains.shape
    systems = _open_systems(gains, target_sinr, cells)
    costs, cheapest = np.empty((n_subcarriers, n_users)), np.zeros(n_users, np.int64)
    wanted, bids = demands.copy(), np.empty(n_users)
    for n in range(n_subcarriers):
        for c in range(n_cells):
            users[c, n] = -1
        for k in range(n_users):
            costs[n, k] = systems[n, n_cells, k] if systems[n, n_cells, k] < MOST_POWER else np.inf
    n = 0
    while True:
        winner = 0
        for k in range(n_users):
            if cheapest[k] == n:  # costs only rise, and rose only here
                for m in range(n_subcarriers if wanted[k] else 0):
                    cheapest[k] = m if costs[m, k] < costs[cheapest[k], k] else cheapest[k]
                bids[k] = costs[cheapest[k], k] / prices[k] if wanted[k] else np.inf
            winner = k if bids[k] < bids[winner] else winner
        if bids[winner] == np.inf:
            return
        n = cheapest[winner]
        users[cells[winner], n] = winner
        wanted[winner] -= 1
        _substitute(systems, users, n, cells[winner])
        for k in range(n_users):
            pivot = 1.0 - systems[n, cells[k], k]
            cost = systems[n, cells[k], n_users] * systems[n, n_cells, k] / pivot
            costs[n, k] = cost if users[cells[k], n] < 0 and pivot > LEAST_PIVOT and cost < MOST_POWER else np.inf


@kernel
def _open_systems(gains: Floats, target_sinr: Floats, cells: Ints) -> Floats:
    """[N, C + 1, K + 1]: column k holds user k's B for each cell, then its A. The last column is the total power."""
    n_users, n_cells, n_subcarriers = gains.shape
    systems = np.zeros((n_subcarriers, n_cells + 1, n_users + 1))
    for n in range(n_subcarriers):
        for k in range(n_users):
            systems[n, n_cells, k] = fixed = target_sinr[k] / gains[k, cells[k], n]
            for c in range(n_cells):
                systems[n, c, k] = fixed * gains[k, c, n] if c != cells[k] else 0.0
        for c in range(n_cells):
            systems[n, c, n_users] = 1.0
    return systems


@kernel
def _substitute(systems: Floats, users: Ints, n: int, cell: int) -> None:
    """Eliminate the power of the link ``users[cell, n]`` from its subcarrier's columns."""
    k = users[cell, n]
    inverse_pivot = 1.0 / (1.0 - systems[n, cell, k])
    for row in range(len(users) + 1):
        if row == len(users) or users[row, n] < 0:
            coupling = systems[n, row, k] * inverse_pivot
            for column in range(systems.shape[2]):
                systems[n, row, column] += coupling * systems[n, cell, column]
