"""Block errors on a Gaussian channel. A code block of k bits fails with probability

    Q((SINR in dB - m) / s),    m = m0 + m1 / sqrt(k),    s = s0 + s1 / sqrt(k),

and a transport block fails with any of its code blocks. scripts/fit_block_errors fitted the four numbers of each MCS
to simulations of the LDPC code, with 20 iterations of belief propagation and perfect knowledge of the channel.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ofdma_gym._arrays import Floats
from ofdma_gym.nr.blocks import code_blocks
from ofdma_gym.nr.tables import Scheme, mcs_scheme

CURVES = Path(__file__).with_name("block_errors.json")
"""Rows of modulation order, code rate x 1024, m0, m1, s0, s1."""


def block_error_rate(sinr_db: ArrayLike, mcs: int, bits: ArrayLike, table: int = 1) -> Any:
    """The probability that a transport block of ``bits`` fails at its first transmission, at an effective SINR.

    ``sinr_db`` and ``bits`` may be arrays that broadcast.
    """
    scheme, sinr, size = mcs_scheme(mcs, table), np.asarray(sinr_db), np.asarray(bits)
    if sinr.dtype.kind not in "iuf" or np.isnan(sinr).any():
        raise ValueError(f"sinr_db must hold real numbers, got {sinr_db!r:.60}")
    if size.dtype.kind not in "iuf" or not (np.isfinite(size) & (size >= 1)).all():
        raise ValueError(f"bits must be finite and at least 1, got {bits!r:.60}")
    count, mean_db, spread_db = waterfall(scheme, size)
    rate = 0.0 - np.expm1(count * special.log_ndtr((sinr - mean_db) / spread_db))
    return rate if rate.ndim else float(rate)


def waterfall(scheme: Scheme, bits: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The number of a transport block's code blocks, and the m and s of each."""
    count, size = code_blocks(scheme, bits)
    terms, numbers = size_terms(size), _curves()[scheme]
    return count, terms @ numbers[:2], terms @ numbers[2:]


def required_sinr_db(scheme: Scheme, bits: ArrayLike, error_rate: float) -> Floats:
    """The effective SINR at which a transport block fails with probability ``error_rate``."""
    count, mean_db, spread_db = waterfall(scheme, bits)
    return mean_db + spread_db * special.ndtri((1 - error_rate) ** (1 / count))


def size_terms(bits: Floats) -> Floats:
    """[..., 2] the terms in which m and s are linear."""
    return np.stack([np.ones(np.shape(bits)), bits**-0.5], axis=-1)


@cache
def _curves() -> dict[Scheme, Floats]:
    return {Scheme(*row[:2]): np.array(row[2:]) for row in json.loads(CURVES.read_text(encoding="utf-8"))}
