"""The most that each resource block can add to any transport block, whatever it is sent with.

Take a block of e bits in a resource element that needs the effective SINR q, at EESM's beta. Credit a resource element
of SINR x with

    f(x) = e (1 - exp(-x / beta)) / (1 - exp(-q / beta)).

The mean of f over a transmission is f of its effective SINR y, and that is at least e min(1, y / q), because f is
concave with f(0) = 0 and f(q) = e. Those are the parts that soft combining adds up, so a decoded block has no more bits
than its transmissions have credits. The credit used is the largest f over all schemes and sizes, with the q that the
slot's decoding noise gives.
"""

from functools import lru_cache

import numpy as np

from ofdma_gym._arrays import Floats, Ints, Keys
from ofdma_gym._jit import kernel
from ofdma_gym.envs.loop import unplayed_frames
from ofdma_gym.envs.tasks.nr_downlink import NrDownlinkTask
from ofdma_gym.envs.tasks.nr_downlink.link import BETA, BITS, MEAN_DB, SPREAD_DB, decoding_noise, make_link

_LOWEST_DB, _STEPS_PER_DB, _STEPS = -40.0, 20, 1700
_LOWEST_NOISE, _STEPS_PER_DEVIATION, _NOISES = -9.0, 10, 130  # no draw is below -8.6


def credits(task: NrDownlinkTask, seed: int) -> tuple[Floats, Floats]:
    """An episode's credits [T, K, G] in bits, and its packets [K, J, 3]."""
    config, slots = task.config, task.cell.slots
    table = _table(config.n_subcarriers, config.mcs_table, tuple(config.data_elements[:2].tolist()))
    carried = np.zeros((config.n_frames, *task.gains_shape))
    for slot, frames in enumerate(unplayed_frames(task, seed)):
        if elements := slots[slot % len(slots), 1]:
            with np.errstate(divide="ignore"):
                sinr_db = 10 * np.log10(frames.extra["true_gains"][0])
            _look_up(table, task.link.edges, task.keys, slot, elements, sinr_db, carried[slot])
    return carried, frames.extra["packets"][0]


@lru_cache(maxsize=4)
def _table(n_prbs: int, mcs_table: int, data_elements: tuple[int, ...]) -> Floats:
    """[noise, SINR] the largest f. The last column is that of an infinite SINR."""
    link = make_link(n_prbs, mcs_table, data_elements)
    whole = link.edges[:-1]
    sizes = np.union1d(whole[1:], whole + n_prbs - whole[-1])  # any number of groups, without and with the last
    blocks = link.blocks[:, sizes].swapaxes(1, 2)
    efficiencies = blocks[..., BITS] / np.outer(data_elements, sizes)[:, None]
    noises = _LOWEST_NOISE + np.arange(_NOISES) / _STEPS_PER_DEVIATION
    needed = 10 ** ((blocks[..., MEAN_DB] + blocks[..., SPREAD_DB] * noises[:, None, None, None]) / 10)
    betas = link.schemes[:, BETA, None]
    heights = (efficiencies / -np.expm1(-needed / betas)).max(axis=(1, 3))
    sinrs = np.append(10 ** ((_LOWEST_DB + np.arange(_STEPS) / _STEPS_PER_DB) / 10), np.inf)
    shapes = -np.expm1(-sinrs / betas)
    return np.array([(row[:, None] * shapes).max(axis=0) for row in heights])


@kernel
def _look_up(table: Floats, edges: Ints, keys: Keys, slot: int, elements: int, sinr_db: Floats, out: Floats) -> None:
    """SINRs are rounded up and the noise down. A block has at least the noise of its first code block."""
    for k in range(len(sinr_db)):
        noise = min(int((decoding_noise(keys[0], slot, k, 1) - _LOWEST_NOISE) * _STEPS_PER_DEVIATION), _NOISES - 1)
        for g in range(len(edges) - 1):
            for n in range(edges[g], edges[g + 1]):
                step = min(max((sinr_db[k, n] - _LOWEST_DB) * _STEPS_PER_DB + 1, 0.0), _STEPS)
                out[k, g] += elements * table[noise, int(step)]
