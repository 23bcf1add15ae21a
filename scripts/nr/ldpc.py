"""One code block of TS 38.212 on a Gaussian channel: LDPC code, rate matching, interleaver, QAM, exact demapper.

The parity checks are Sionna's. The decoder is flooding sum-product, as Sionna's is, but compiled and for many blocks at
once. Scrambling makes the bits on the air uniform whatever the codeword, and the decoder is symmetric, so the zero
codeword stands for all.
"""

import math

import numpy as np
from numba import njit
from sionna.phy.fec.ldpc import LDPC5GEncoder

from ofdma_gym._arrays import Bools, Floats, Ints
from ofdma_gym.nr.tables import Scheme

ITERATIONS, LANES = 20, 32
_SURE = 1e-9  # no message's odds are more extreme than this, so that a product of 31 of them is a double


class Code:
    """``bits`` information bits, CRC included, at the rate of ``scheme``. Below the mother code's rate, bits repeat."""

    def __init__(self, scheme: Scheme, bits: int) -> None:
        self.bits, self.order = bits, scheme.order
        small = bits <= 292 or (bits <= 3840 and scheme.rate <= 0.67) or scheme.rate <= 0.25
        mother = LDPC5GEncoder(bits, 3 * bits, bg="bg2" if small else "bg1")
        buffer = np.r_[2 * mother.z : bits, mother.k_ldpc : mother.n_ldpc]
        sent = np.resize(buffer, scheme.order * math.ceil(bits / scheme.efficiency))
        self._symbols = np.ascontiguousarray(sent.reshape(scheme.order, -1).T)
        # A check whose own parity bit is never sent says nothing, and filler bits are known.
        checks = mother.pcm[: max(sent.max() + 1 - mother.k_ldpc, 4 * mother.z)].tocsr()
        checks.data[(checks.indices >= bits) & (checks.indices < mother.k_ldpc)] = 0
        checks.eliminate_zeros()
        self._starts, self._columns = checks.indptr.astype(np.int64), checks.indices.astype(np.int64)

    def fails(self, snr_db: Floats, rng: np.random.Generator) -> Bools:
        """Send one block at each of the `LANES` SNRs."""
        shape = (len(self._symbols), 2, LANES)
        points, noise = rng.integers(2 ** (self.order // 2), size=shape), rng.standard_normal(shape)
        odds = np.ones((self._columns.max() + 1, LANES))
        _demap(_amplitudes(self.order), self._symbols, points, noise, 10 ** (-snr_db / 10), odds)
        return (_decode(self._starts, self._columns, odds)[: self.bits] >= 1).any(axis=0)


def _amplitudes(order: int) -> Floats:
    """One axis of the QAM of TS 38.211, clause 5.1. Bit i of the index is the axis' i-th bit."""
    size = order // 2
    signs = 1 - 2 * (np.arange(2**size)[:, None] >> np.arange(size) & 1)
    levels = signs[:, -1].astype(float)
    for i in range(size - 2, -1, -1):
        levels = signs[:, i] * (2 ** (size - 1 - i) - levels)
    return levels / math.sqrt(2 * np.mean(levels**2))


@njit(fastmath=True)
def _demap(levels: Floats, symbols: Ints, points: Ints, noise: Floats, variances: Floats, odds: Floats) -> None:
    """Multiply each code bit's odds of being wrong by what its symbols say."""
    likely = np.empty(len(levels))
    for s in range(len(symbols)):
        for axis in range(2):
            for lane in range(LANES):
                point = points[s, axis, lane]
                heard = levels[point] + noise[s, axis, lane] * math.sqrt(variances[lane] / 2)
                for p in range(len(levels)):
                    likely[p] = math.exp(-min((heard - levels[p]) ** 2 / variances[lane], 60.0))
                for i in range(symbols.shape[1] // 2):
                    wrong = right = 0.0
                    for p in range(len(levels)):
                        differs = (p ^ point) >> i & 1
                        wrong, right = wrong + differs * likely[p], right + (1 - differs) * likely[p]
                    bit = symbols[s, 2 * i + axis]
                    odds[bit, lane] = min(max(odds[bit, lane] * wrong / right, _SURE), 1 / _SURE)


@njit(fastmath=True, error_model="numpy")
def _decode(starts: Ints, columns: Ints, channel: Floats) -> Floats:
    """Each bit's odds of being wrong after belief propagation. A check multiplies the (1 - odds) / (1 + odds)."""
    messages, beliefs = np.ones((len(columns), LANES)), channel.copy()
    leanings, before, after = np.empty((20, LANES)), np.ones((21, LANES)), np.empty(LANES)
    for _ in range(ITERATIONS):
        updated = channel.copy()
        for check in range(len(starts) - 1):
            first, degree = starts[check], starts[check + 1] - starts[check]
            for e in range(degree):
                bit = columns[first + e]
                for lane in range(LANES):
                    own, belief = messages[first + e, lane], beliefs[bit, lane]
                    leanings[e, lane] = (own - belief) / (own + belief)
                for lane in range(LANES):
                    before[e + 1, lane] = before[e, lane] * leanings[e, lane]
            for lane in range(LANES):
                after[lane] = 1 - 2 * _SURE
            for e in range(degree - 1, -1, -1):
                bit = columns[first + e]
                for lane in range(LANES):
                    others = before[e, lane] * after[lane]
                    messages[first + e, lane] = (1 - others) / (1 + others)
                for lane in range(LANES):
                    after[lane] *= leanings[e, lane]
                    updated[bit, lane] *= messages[first + e, lane]
        beliefs = updated
    return beliefs
