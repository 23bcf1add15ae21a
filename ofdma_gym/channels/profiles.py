"""Power delay profiles of tapped delay lines."""

from dataclasses import dataclass

import numpy as np

from ofdma_gym._arrays import Floats

_ITU = {  # ITU-R M.1225: delays in ns, and powers in dB
    "pedestrian_a": ([0, 110, 190, 410], [0, -9.7, -19.2, -22.8]),
    "pedestrian_b": ([0, 200, 800, 1200, 2300, 3700], [0, -0.9, -4.9, -8.0, -7.8, -23.9]),
    "vehicular_a": ([0, 310, 710, 1090, 1730, 2510], [0, -1, -9, -10, -15, -20]),
}
# 3GPP TR 38.901, Tables 7.7.2-1 to 7.7.2-5: delays over the rms delay spread, and powers in dB
_TDL = {
    "tdl_a": (
        [0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978, 2.2242, 2.1718,
         2.4942, 2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586],
        [-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2, -10.8, -11.3,
         -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7],
    ),
    "tdl_b": (
        [0, 0.1072, 0.2155, 0.2095, 0.287, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.57, 0.5283, 1.1021,
         1.2756, 1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.279, 4.7834],
        [0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9, -4.8, -5.7, -7.5, -1.9, -7.6, -12.2,
         -9.8, -11.4, -14.9, -9.2, -11.3],
    ),
    "tdl_c": (
        [0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.656, 0.6584, 0.7935, 0.8213, 0.9336, 1.2285,
         1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523],
        [-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1, -6.8, -8.7, -13.2, -13.9,
         -13.9, -15.8, -17.1, -16, -15.7, -21.6, -22.8],
    ),
    "tdl_d": (
        [0, 0, 0.035, 0.612, 1.363, 1.405, 1.804, 2.596, 1.775, 4.042, 7.937, 9.424, 9.708, 12.525],
        [-0.2, -13.5, -18.8, -21, -22.8, -17.9, -20.1, -21.9, -22.9, -27.8, -23.6, -24.8, -30, -27.7],
    ),
    "tdl_e": (
        [0, 0, 0.5133, 0.544, 0.563, 0.544, 0.7112, 1.9092, 1.9293, 1.9589, 2.6426, 3.7136, 5.4524, 12.0034,
         20.6519],
        [-0.03, -22.03, -15.8, -18.1, -19.8, -22.9, -22.4, -18.6, -20.8, -22.6, -22.3, -25.6, -20.2, -29.8,
         -29.2],
    ),
}  # fmt: skip
_LINE_OF_SIGHT = ("tdl_d", "tdl_e")
TDL_PROFILES = tuple(_TDL)
PROFILES = ("uniform", "exponential", *_ITU, *_TDL)
NOMINAL_SPREAD_S = 100e-9


@dataclass(frozen=True, eq=False)
class Profile:
    """Tap delays, and tap powers that sum to 1.

    With ``line_of_sight`` the first tap is a single wave. With the second, at the same delay, it makes a Rician tap.
    The phases of ``centred`` taps are those in the middle of the band, not at its edge. That is the same channel in
    law, at half the work, but each seed draws other gains.
    """

    delays_s: Floats
    powers: Floats
    line_of_sight: bool = False
    centred: bool = False

    @property
    def rms_delay_s(self) -> float:
        mean = self.powers @ self.delays_s
        return float(np.sqrt(self.powers @ (self.delays_s - mean) ** 2))


def make_profile(name: str, n_taps: int, sample_period_s: float, delay_spread_s: float | None) -> Profile:
    """A tabulated profile, or ``n_taps`` taps a sample apart whose powers are equal or decay exponentially.

    The decay is the one that gives the rms spread ``delay_spread_s``; without one, a factor e every two taps. A TDL
    profile's delays are multiplied by that spread, or else by 100 ns.
    """
    if name in _ITU or name in _TDL:
        delays, powers_db = _ITU.get(name) or _TDL[name]
        unit_s = 1e-9 if name in _ITU else delay_spread_s or NOMINAL_SPREAD_S
        powers = 10 ** (np.array(powers_db) / 10)
        return Profile(np.array(delays) * unit_s, powers / powers.sum(), name in _LINE_OF_SIGHT, name in _TDL)

    def decaying(rate: float) -> Profile:
        powers = np.exp(-rate * np.arange(n_taps))
        return Profile(np.arange(n_taps, dtype=np.float64) * sample_period_s, powers / powers.sum())

    if name == "uniform":
        return decaying(0.0)
    if delay_spread_s is None:
        return decaying(0.5)
    widest = decaying(0.0).rms_delay_s
    if delay_spread_s >= widest:
        raise ValueError(
            f"delay_spread_ns must be below {widest * 1e9:.1f}, the spread of {n_taps} equal taps "
            f"{sample_period_s * 1e9:.1f} ns apart, got {delay_spread_s * 1e9:g}; raise n_taps"
        )
    from scipy.optimize import brentq

    return decaying(brentq(lambda rate: decaying(rate).rms_delay_s / delay_spread_s - 1, 0.0, 700.0))
