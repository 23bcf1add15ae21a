"""Shannon's formula: the bits per symbol that a subcarrier carries at an SNR."""

import math

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel

LOG2_E = 1 / math.log(2)


@kernel
def shannon_bits(snr: float) -> float:
    """log2(1 + snr), accurate at any SNR. The plain logarithm is the faster, and as exact once 1 + snr keeps digits."""
    return (math.log(1.0 + snr) if snr > 0.01 else math.log1p(snr)) * LOG2_E


@kernel
def shannon_rates(gains: Floats, users: Ints, power: Floats, bits: Floats, rates: Floats) -> None:
    """Fill ``bits`` [N] and ``rates`` [K] with what ``power`` [N] carries to ``users`` [N]."""
    rates[:] = 0.0
    for n in range(len(users)):
        k = users[n]
        bits[n] = 0.0
        if k >= 0 and power[n] > 0:
            bits[n] = shannon_bits(power[n] * gains[k, n])
            rates[k] += bits[n]
