"""E ln(1 + snr * X) for a Gamma variable X of mean 1, with its derivatives (Brah et al., eqs. 13, 17, 35 and 37).

A law is given by its *spread*, the variance of X: 0 for a known gain, 1 for the exponential law of eq. 2, and the
inverse of the shape for eq. 32. The expectation is written as ``ln(1 + snr) - (snr / (1 + snr))**2 * loss``. The
loss is smooth and bounded, and levels off at both ends of the SNR axis, so a small table of polynomials holds it to
about 1e-10 at every SNR. Nothing overflows, as the closed form ``exp(x) E1(x)`` does below -28 dB.
"""

import math

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym._jit import kernel, vectorised_kernel
from ofdma_gym.allocators.shannon import LOG2_E, shannon_bits

_LOWEST, _PIECES = -12, 40  # the table has one piece for each unit of ln(snr), from -52 to 122 dB
_SNR_TERMS, _SPREAD_TERMS = 10, 16


def _integrate_loss(log_snr: Floats, spread: float) -> Floats:
    """The loss by the trapezoid rule in ln(X), on nodes that thin out along the density's long left tail."""
    steps = np.arange(-3.5, 7.0, 0.14)
    log_x = math.sqrt(spread) * (steps + 1 - np.exp(-steps))
    density = np.exp((log_x - np.expm1(log_x)) / spread) * (1 + np.exp(-steps))
    share = 1 / (1 + np.exp(-log_snr))
    excess = share[..., None] * np.expm1(log_x)
    return (excess - np.log1p(excess)) @ density / (density.sum() * share**2)


def _tabulate_loss() -> Floats:
    """Coefficients [piece, power of the place within the piece, power of the spread], highest powers first."""
    places = np.polynomial.chebyshev.chebpts1(_SNR_TERMS) / 2
    spreads = np.polynomial.chebyshev.chebpts1(_SPREAD_TERMS) / 2
    log_snr = _LOWEST + 0.5 + np.arange(_PIECES)[:, None] + places
    losses = np.stack([_integrate_loss(log_snr, spread + 0.5) for spread in spreads], axis=1)
    in_spread = np.linalg.solve(np.vander(spreads), losses).transpose(0, 2, 1)
    return np.ascontiguousarray(np.linalg.solve(np.vander(places), in_spread))


_LOSS = _tabulate_loss()
_EXPONENTIAL_LOSS = _LOSS @ np.vander([0.5], _SPREAD_TERMS)[0]  # at a spread of 1


@vectorised_kernel
def _loss(snr: float, spread: float) -> tuple[float, float, float]:
    """The loss and its first two derivatives in ln(snr)."""
    place = min(max(math.log(snr) - _LOWEST, 0.0), _PIECES - 1e-9) if snr > 0 else 0.0
    piece = int(place)
    place -= piece + 0.5
    loss = first = second = 0.0
    for i in range(_SNR_TERMS):
        if spread == 1:
            coefficient = _EXPONENTIAL_LOSS[piece, i]
        else:
            coefficient = 0.0
            for j in range(_SPREAD_TERMS):
                coefficient = coefficient * (spread - 0.5) + _LOSS[piece, i, j]
        second = second * place + 2 * first
        first = first * place + loss
        loss = loss * place + coefficient
    return loss, first, second


@kernel
def expected_nats(snr: float, spread: float) -> tuple[float, float, float]:
    """The expected rate in nats, the water level at which ``snr`` is best, and that level's slope in ``snr``.

    The level is the inverse of the rate's derivative: 1 + snr for a known gain, and nearly straight for any law.
    """
    nats = shannon_bits(snr) / LOG2_E
    if spread == 0:
        return nats, 1 + snr, 1.0
    loss, first, second = _loss(snr, spread)
    rest = 1 / (1 + snr)
    share = snr * rest
    damping = 1 - share * (2 * rest * loss + first)
    bend = 1 + rest * (6 * rest - 4) * loss + (4 * rest - 1) * first + second
    return nats - share**2 * loss, (1 + snr) / damping, bend / damping**2


@kernel
def best_snr(level: float, spread: float) -> tuple[float, float, float]:
    """The SNR that maximises ``level * rate - snr`` (the root of eq. 14 or 35), that rate, and the level's slope."""
    if level <= 1:
        return 0.0, 0.0, 1 + spread
    snr = (level - 1) / (1 + spread / math.sqrt(level))
    for _ in range(20):
        nats, reached, slope = expected_nats(snr, spread)
        step = (level - reached) / slope
        snr += step
        if abs(step) <= 1e-4 * snr:
            break
    return snr, nats + 2 * step / (level + reached), slope
