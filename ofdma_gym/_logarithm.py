"""A logarithm and an exponential that loops can vectorise, which the C library's calls prevent."""

import numpy as np

from ofdma_gym._jit import vectorised_kernel

_ROOT_HALF = 0x3F3504F3  # the bits of float32(sqrt(1 / 2))
_F = np.float32


@vectorised_kernel
def log32(x: np.float32) -> np.float32:
    """ln(x) for a positive, normal, finite float32, to two units in the last place.

    With x = m * 2**e and m within a factor sqrt(2) of 1, ln(m) = 2 atanh((m - 1) / (m + 1)) is a short series.
    """
    shifted = np.int32(_F(x).view(np.int32) - _ROOT_HALF)
    exponent = _F(np.int32(shifted >> 23))
    mantissa = np.int32((shifted & 0x7FFFFF) + _ROOT_HALF).view(_F)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    z = s * s
    series = _F(2) + z * (_F(2 / 3) + z * (_F(2 / 5) + z * (_F(2 / 7) + z * _F(2 / 9))))
    return exponent * _F(0.6931471805599453) + s * series


@vectorised_kernel
def exp_of_small(x: float) -> float:
    """exp(x) to 1e-8 relative for x within 24 of zero: a series for exp(x / 256), squared eight times."""
    y = x * (1 / 256)
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(8):
        value *= value
    return value
