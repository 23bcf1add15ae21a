"""What the users report of their channels: a wideband CQI, and for each subband a two-bit offset from it."""

import math

import numpy as np

from ofdma_gym._arrays import Array, Floats, Ints, Keys
from ofdma_gym._jit import use_widest_vectors, vectorised_kernel
from ofdma_gym.channels.streams import uniforms
from ofdma_gym.envs.tasks.nr_downlink.config import NrDownlinkConfig
from ofdma_gym.envs.tasks.nr_downlink.link import TYPICAL_BITS
from ofdma_gym.nr.eesm import beta_of
from ofdma_gym.nr.errors import required_sinr_db
from ofdma_gym.nr.tables import CQI_BLOCK_ERRORS, CQI_TABLES, SUBBAND_OFFSETS, group_edges, subband_edges

OUT_OF_RANGE_DB = 3.0
"""CQI 0 is taken to stand for an SINR this far below that of CQI 1."""
_LEVELS = 16
_F = np.float32


class Reports:
    """A CQI is the highest whose scheme would keep its block error rate at the measured effective SINR.

    ``levels_db`` [16] is the least SINR of each CQI, and so what the base station takes it for.
    """

    def __init__(self, config: NrDownlinkConfig) -> None:
        self._kind, self._noise_db = config.report, config.report_noise_db
        schemes, promise = CQI_TABLES[config.mcs_table], CQI_BLOCK_ERRORS[config.mcs_table]
        needed_db = np.array([required_sinr_db(scheme, TYPICAL_BITS, promise) for scheme in schemes])
        self.levels_db: Floats = np.append(needed_db[0] - OUT_OF_RANGE_DB, needed_db)
        slopes = 1 / np.array([math.inf, *map(beta_of, schemes)])
        self._tests = np.array([slopes, np.exp(-slopes * 10 ** (self.levels_db / 10))], _F)
        self._groups = group_edges(config.n_subcarriers)
        self._subbands = self._groups if self._kind == "exact" else subband_edges(config.n_subcarriers)
        self._subband_of_group = np.searchsorted(self._subbands, self._groups[:-1], side="right") - 1

    def of(self, gains: Floats, keys: Keys, slot: int) -> tuple[Ints, Floats]:
        """The wideband CQIs [B, K] of the SINRs [B, K, N], and the SINR in dB [B, K, G] reported of each group."""
        uniform = uniforms(keys, "report noise", slot, 2, gains.shape[1], len(self._subbands) - 1).astype(_F)
        noise = np.sqrt(-2 * np.log(uniform[:, 0])) * np.cos(2 * np.pi * uniform[:, 1])  # Box and Muller's Gaussians
        errors = np.exp(math.log(10) / 10 * self._noise_db * noise)
        wideband, subbands = _cqis(gains, errors, self._subbands, self._tests)
        if self._kind == "exact":  # the flat SINR that has each group's capacity
            measured = gains * np.repeat(errors, np.diff(self._groups), axis=2)
            capacity = np.add.reduceat(np.log1p(measured), self._groups[:-1], axis=2) / np.diff(self._groups)
            return wideband, 10 * np.log10(np.clip(np.expm1(capacity), 1e-5, 1e5))
        if self._kind == "wideband":
            subbands[...] = wideband[..., None]
        return wideband, self.levels_db.take(subbands.take(self._subband_of_group, axis=2))


@vectorised_kernel
def _cqis(gains: Floats, errors: Array, edges: Ints, tests: Array) -> tuple[Ints, Ints]:
    """CQI c holds where the mean of exp(-SINR x tests[0, c]) is at most tests[1, c]. Inner loops run over the users."""
    use_widest_vectors()
    wideband, subbands = np.zeros(errors.shape[:2], np.int64), np.zeros(errors.shape, np.int64)
    size, n_subbands = wideband.size, len(edges) - 1
    sinrs, factors = gains.reshape(size, -1), errors.reshape(size, n_subbands)
    whole, parts = wideband.reshape(size), subbands.reshape(size, n_subbands)
    measured, excess, totals = np.empty(size, _F), np.empty((_LEVELS, size), _F), np.zeros((_LEVELS, size), _F)
    highest = np.empty(size, np.int32)
    for s in range(n_subbands):
        excess.fill(0)
        highest.fill(0)
        for n in range(edges[s], edges[s + 1]):
            for i in range(size):
                measured[i] = min(sinrs[i, n] * factors[i, s], 1e9)
            for cqi in range(1, _LEVELS):
                slope, limit = tests[0, cqi], tests[1, cqi]
                for i in range(size):
                    excess[cqi, i] += _decay(measured[i] * slope) - limit
        for cqi in range(1, _LEVELS):
            for i in range(size):
                totals[cqi, i] += excess[cqi, i]
                highest[i] = max(highest[i], np.int32(cqi * (excess[cqi, i] <= 0)))
        for i in range(size):
            parts[i, s] = highest[i]
    for i in range(size):
        for cqi in range(1, _LEVELS):
            whole[i] = max(whole[i], cqi * (totals[cqi, i] <= 0))
        for s in range(n_subbands):
            parts[i, s] = whole[i] + min(max(parts[i, s] - whole[i], SUBBAND_OFFSETS[0]), SUBBAND_OFFSETS[1])
    return wideband, subbands


@vectorised_kernel
def _decay(x: np.float32) -> np.float32:
    """exp(-x) for x >= 0 to about 1e-6, in a form that loops can vectorise: a series for exp(-x / 16), squared."""
    y = min(x, _F(16)) * _F(1 / 16)
    value = _F(1) - y * (_F(1) - y * (_F(1 / 2) - y * (_F(1 / 6) - y * (_F(1 / 24) - y * _F(1 / 120)))))
    for _ in range(4):
        value *= value
    return value
