"""The exponential effective SINR mapping: -beta ln(mean(exp(-SINR / beta))), all linear.

The betas are those of Lagen et al., "New Radio Physical Layer Abstraction for System-Level Simulations of 5G Networks",
IEEE ICC 2020. It has none for the code rates below MCS 0 of table 1, which take that one's here.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import Floats
from ofdma_gym._jit import kernel
from ofdma_gym.nr.tables import MCS_TABLES, Scheme, mcs_scheme

# fmt: off
_BETAS = dict(zip(MCS_TABLES[1] + MCS_TABLES[2][20:], (
    1.6, 1.61, 1.63, 1.65, 1.67, 1.7, 1.73, 1.76, 1.79, 1.82,
    3.97, 4.27, 4.71, 5.16, 5.66, 6.16, 6.5,
    9.95, 10.97, 12.92, 14.96, 17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 32.05, 34.28,
    56.48, 65.0, 78.58, 92.48, 106.27, 118.74, 126.36, 132.54,
), strict=True))
# fmt: on


def beta_of(scheme: Scheme) -> float:
    return _BETAS[max(scheme, MCS_TABLES[1][0])]


def effective_sinr_db(sinr_db: ArrayLike, mcs: int, table: int = 1) -> Any:
    """The SINR of a flat channel on which ``mcs`` fails as often as it does across the last axis of ``sinr_db``."""
    beta, levels = beta_of(mcs_scheme(mcs, table)), np.atleast_1d(sinr_db)
    if levels.dtype.kind not in "iuf" or not levels.size or not (levels < 3000).all():
        raise ValueError(f"sinr_db must hold real numbers below 3000, got {sinr_db!r:.60}")
    rows = 10 ** (np.ascontiguousarray(levels, np.float64).reshape(-1, levels.shape[-1]) / 10)
    with np.errstate(divide="ignore"):
        result = 10 * np.log10([effective_sinr(row, beta) for row in rows]).reshape(levels.shape[:-1])
    return result if result.ndim else float(result)


@kernel
def effective_sinr(sinrs: Floats, beta: float) -> float:
    """Of linear SINRs. The least of them is taken out first, so that no sum underflows."""
    least, total = np.inf, 0.0
    for sinr in sinrs:
        least = min(least, sinr)
    for sinr in sinrs:
        total += math.exp((least - sinr) / beta)
    return least - beta * math.log(total / len(sinrs))
