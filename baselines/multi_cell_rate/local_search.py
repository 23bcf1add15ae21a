"""A coordinate search over the cells' powers, from several starts. Each cell always serves its best user."""

import math
from typing import Any

import numpy as np

from ofdma_gym._arrays import Floats, Ints, as_count
from ofdma_gym._jit import kernel, vectorised_kernel
from ofdma_gym.allocators.interrupts import check_signals
from ofdma_gym.baselines.multi_cell_rate.links import Links, controlled, controlled_batch, hear, sum_of_best
from ofdma_gym.baselines.types import Context
from ofdma_gym.envs.frames import Frames
from ofdma_gym.problems import Allocation, MultiCellRate

STARTS = 4
LEVEL_RATIO = 5.0
"""Between the powers that the search tries."""
FINEST_STEP = 0.02
"""In nepers of power: the last step of the refinement."""

_GAIN = 1 + 1e-9  # a move must raise the objective by this factor


def local_search(problem: MultiCellRate, context: Context, *, starts: int = STARTS) -> Allocation:
    """The first start has every cell at full power. Each further one has only the cell of the next best lone link."""
    return controlled(problem, search_powers, as_count("starts", starts))


def local_search_batch(task: Any, frames: Frames) -> tuple[Ints, Floats]:
    return controlled_batch(task, frames, search_powers, STARTS)


@kernel
def search_powers(links: Links, starts: int) -> Floats:
    """The best of the coarse searches. Each of its active cells is then silenced in turn, for a search from there."""
    n_cells, scratch = len(links.cross), np.empty((3, len(links.own)))
    alone = np.zeros(n_cells)
    for k, c in enumerate(links.cells):
        alone[c] = max(alone[c], links.weights[k] * math.log1p(links.own[k]))
    best, most = np.ones(n_cells), -1.0
    for start in range(min(starts, n_cells + 1)):
        power = np.ones(n_cells) if start == 0 else np.zeros(n_cells)
        if start:
            first = alone.argmax()
            power[first], alone[first] = 1.0, -1.0
        value = _climb(links, power, -1, scratch)
        if value > most:
            best, most = power, value
    for silent in range(n_cells if starts > 1 else 0):
        if best[silent] > 0:
            power = best.copy()
            power[silent] = 0.0
            value = _climb(links, power, silent, scratch)
            if value > most * _GAIN:
                best, most = power, _climb(links, power, -1, scratch)
    refine(links, best, FINEST_STEP)
    return best


@kernel
def _climb(links: Links, power: Floats, held: int, scratch: Floats) -> float:
    """Move each cell but ``held`` to its best level, for as long as that pays. Returns the objective.

    A cell's levels are 0, and those from full power down to where it is heard by nobody above the noise.
    """
    hear(links, power, scratch[0])
    value, c, unmoved = sum_of_best(links, power, scratch[0], scratch[2]), 0, 0
    while unmoved < len(power):
        unmoved += 1
        if c != held:
            kept = chosen = power[c]
            _hear_without(links, power, c, scratch)
            loudest = 0.0
            for k in range(len(links.own)):
                loudest = max(loudest, links.cross[c, k] / scratch[0, k])
            level = 1.0
            while True:
                found = value if level == kept else _value_at(links, power, c, level, scratch)
                if found > value * _GAIN:
                    value, chosen, unmoved = found, level, 1
                if level == 0:
                    break
                level = level / LEVEL_RATIO if level * loudest > 1 else 0.0
            power[c] = chosen
        c = (c + 1) % len(power)
    check_signals()
    return value


@kernel
def refine(links: Links, power: Floats, finest_step: float) -> float:
    """Scale single powers up and down by ever smaller steps, in place. Returns the objective."""
    scratch, step = np.empty((3, len(links.own))), math.log(LEVEL_RATIO) / 2
    hear(links, power, scratch[0])
    value = sum_of_best(links, power, scratch[0], scratch[2])
    while step >= finest_step:
        before = value
        for c in range(len(power)):
            chosen = power[c]
            if chosen > 0:
                _hear_without(links, power, c, scratch)
                for level in (min(chosen * math.exp(step), 1.0), chosen * math.exp(-step), 0.0):
                    found = _value_at(links, power, c, level, scratch)
                    if found > value * _GAIN:
                        value, chosen = found, level
                power[c] = chosen
        if value == before:
            step /= 3
    return value


@kernel
def _hear_without(links: Links, power: Floats, c: int, scratch: Floats) -> None:
    power[c] = 0.0
    hear(links, power, scratch[0])


@vectorised_kernel
def _value_at(links: Links, power: Floats, c: int, level: float, scratch: Floats) -> float:
    """The objective with cell c at ``level``, where ``scratch[0]`` is what the users hear without it."""
    power[c] = level
    for k in range(scratch.shape[1]):
        scratch[1, k] = scratch[0, k] + links.cross[c, k] * level
    return sum_of_best(links, power, scratch[1], scratch[2])
