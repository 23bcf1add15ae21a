"""One subcarrier of the problem, in the form that every solver works on. Subcarriers are independent of each other."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import vectorised_kernel
from ofdma_gym.allocators.interference import best_users, log1p
from ofdma_gym.envs.frames import Frames
from ofdma_gym.problems import Allocation, MultiCellRate


class Links(NamedTuple):
    """Gains are SNRs at full power, so powers lie in [0, 1]. Users are sorted by cell, and rates are in nats."""

    own: Floats  # [K], from each user's station
    cross: Floats  # [C, K], from the other stations, and 0 from its own
    weights: Floats  # [K]
    cells: Ints  # [K]


PowerControl = Callable[..., Floats]
"""A kernel (links, *settings) -> the powers [C] of one subcarrier."""


def subcarriers(gains: Floats, cells: Ints, weights: Floats) -> list[Links]:
    """The `Links` of each subcarrier of each frame, from ``gains`` [B, K, C, N] and ``weights`` [B, K]."""
    order = np.argsort(cells, kind="stable")
    cross = np.ascontiguousarray(gains[:, order].transpose(0, 3, 2, 1))
    serving = (..., cells[order], np.arange(len(cells)))
    own = np.ascontiguousarray(cross[serving])
    cross[serving] = 0
    cells, weights = cells[order], np.ascontiguousarray(weights[:, order])
    return [Links(own[b, n], cross[b, n], weights[b], cells) for b, n in np.ndindex(own.shape[:2])]


def links_of(problem: MultiCellRate) -> list[Links]:
    return subcarriers(problem.gains[None] * problem.max_power, problem.cells, problem.weights[None])


def controlled(problem: MultiCellRate, control: PowerControl, *settings: Any) -> Allocation:
    """The powers of ``control`` on every subcarrier, each sent to its cell's best user."""
    return problem.schedule(problem.max_power * np.transpose([control(each, *settings) for each in links_of(problem)]))


def controlled_batch(task: Any, frames: Frames, control: PowerControl, *settings: Any) -> tuple[Ints, Floats]:
    """The users and the powers of `controlled` for a whole batch of the task's frames."""
    found = [control(each, *settings) for each in subcarriers(frames.gains, task.cells, frames.weights)]
    power = np.ascontiguousarray(np.reshape(found, (len(frames), task.n_subcarriers, -1)).transpose(0, 2, 1))
    users = best_users(frames.gains, task.cells, frames.weights, power)
    return users, power * (users >= 0)


@vectorised_kernel
def hear(links: Links, power: Floats, noise: Floats) -> None:
    """Fill ``noise`` [K] with each user's noise plus interference."""
    noise[:] = 1.0
    for c in range(len(power)):
        for k in range(len(noise)):
            noise[k] += links.cross[c, k] * power[c]


@vectorised_kernel
def sum_of_best(links: Links, power: Floats, noise: Floats, values: Floats) -> float:
    """The objective when each cell serves its best user. ``values`` [K] is filled with the users' weighted rates."""
    own, _, weights, cells = links
    for k in range(len(own)):
        values[k] = power[cells[k]]
    for k in range(len(own)):
        values[k] = weights[k] * log1p(own[k] * values[k] / noise[k])
    total, best = 0.0, values[0]
    for k in range(1, len(own)):
        if cells[k] != cells[k - 1]:
            total, best = total + best, 0.0
        best = max(best, values[k])
    return total + best
