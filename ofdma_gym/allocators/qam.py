"""The received power that each M-QAM constellation needs (Kim et al., eq. 9)."""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import Floats, as_floats


def qam_level_powers(level_bits: ArrayLike, error_rate: ArrayLike) -> Floats:
    """``Q^-1(error_rate / 4)^2 * (2^bits - 1) / 3`` for each of ``level_bits`` [M], with noise of power 1.

    The result is [M] for one ``error_rate``, and [K, M] for one per user.
    """
    bits = as_floats("level_bits", level_bits, ("levels",), positive=True)
    rates = as_floats("error_rate", error_rate, ("users",) if np.ndim(error_rate) else (), positive=True)
    if rates.max() >= 1:
        raise ValueError(f"error_rate must lie between 0 and 1, got {rates.max()}")
    snr_gap = np.vectorize(NormalDist().inv_cdf)(rates / 4) ** 2 / 3
    return np.multiply.outer(snr_gap, 2**bits - 1)
