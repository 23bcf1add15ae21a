"""The cell's link as tables for kernels: transport blocks, what decoding them takes, and the choice of an MCS."""

import math
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import inner_kernel
from ofdma_gym.channels.streams import normal_at
from ofdma_gym.nr.blocks import block_sizes
from ofdma_gym.nr.eesm import beta_of
from ofdma_gym.nr.errors import required_sinr_db, waterfall
from ofdma_gym.nr.tables import MCS_TABLES, group_edges

TYPICAL_BITS = 3000
"""The transport block for which link adaptation and the CQI are worked out."""
BITS, CODE_BLOCKS, MEAN_DB, SPREAD_DB = range(4)
EFFICIENCY, BETA, THRESHOLD = range(3)

_LOWEST_DB, _STEPS_PER_DB, _STEPS = -50.0, 8, 800
_DECODING = zlib.crc32(b"decoding")
_MOST_CODE_BLOCKS = 256


class Link(NamedTuple):
    edges: Ints  # [G + 1], the first resource block of each group
    blocks: Floats  # [kind of slot, resource blocks, MCS, (BITS, CODE_BLOCKS, MEAN_DB, SPREAD_DB)]
    schemes: Floats  # [MCS, (EFFICIENCY, BETA, THRESHOLD)], the last being the largest efficiency up to it
    curve: Floats  # the efficiency that fails one time in ten, on a grid of SINRs


@lru_cache(maxsize=16)
def make_link(n_prbs: int, table: int, data_elements: tuple[int, ...]) -> Link:
    """``data_elements`` are those of one resource block, in each kind of slot that carries data."""
    schemes, elements = MCS_TABLES[table], np.outer(data_elements, np.maximum(np.arange(n_prbs + 1), 1))
    sizes = [block_sizes(scheme, elements) for scheme in schemes]
    blocks = [np.stack([bits, *waterfall(scheme, bits)], axis=2) for scheme, bits in zip(schemes, sizes, strict=True)]
    efficiencies = np.array([scheme.efficiency for scheme in schemes])
    thresholds = np.maximum.accumulate(efficiencies)
    worthwhile = efficiencies == thresholds  # table 1 has one MCS that carries less than the one below
    needed_db = np.array([required_sinr_db(scheme, TYPICAL_BITS, 0.1) for scheme in schemes])
    # Between the schemes and beyond them, the curve keeps their distance from Shannon's.
    grid_db = _LOWEST_DB + np.arange(_STEPS + 1) / _STEPS_PER_DB
    gaps_db = np.interp(grid_db, needed_db[worthwhile], (needed_db - 10 * np.log10(2**efficiencies - 1))[worthwhile])
    rows = np.column_stack([efficiencies, [beta_of(scheme) for scheme in schemes], thresholds])
    return Link(group_edges(n_prbs), np.stack(blocks, axis=2), rows, np.log2(1 + 10 ** ((grid_db - gaps_db) / 10)))


@inner_kernel
def efficiency_at(curve: Floats, sinr_db: float) -> float:
    """The bits in a resource element that link adaptation expects of an SINR, as if there were no highest MCS."""
    place = min(max((sinr_db - _LOWEST_DB) * _STEPS_PER_DB, 0.0), _STEPS - 1.0)
    step = int(place)
    return curve[step] + (place - step) * (curve[step + 1] - curve[step])


@inner_kernel
def choose_mcs(schemes: Floats, blocks: Floats, kind: int, n_prbs: int, efficiency: float, queued: float) -> int:
    """The highest MCS within ``efficiency``; or a lower one, which fails less, if its block holds all ``queued``."""
    chosen = 0
    for mcs in range(1, schemes.shape[0]):
        chosen += schemes[mcs, THRESHOLD] <= efficiency
    while chosen > 0 and (
        schemes[chosen, EFFICIENCY] < schemes[chosen, THRESHOLD] or blocks[kind, n_prbs, chosen - 1, BITS] >= queued
    ):
        chosen -= 1
    return chosen


@inner_kernel
def decoding_noise(key: np.uint64, slot: int, user: int, code_blocks: int) -> float:
    """The largest of one standard Gaussian for each code block. The block needs MEAN_DB + this times SPREAD_DB."""
    worst = -math.inf
    for index in range(code_blocks):
        worst = max(worst, normal_at(key, _DECODING, slot, user * _MOST_CODE_BLOCKS + index))
    return worst
