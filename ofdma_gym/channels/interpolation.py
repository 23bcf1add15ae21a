"""A simulated channel whose frames are so short that most of them can be interpolated."""

import numpy as np

from ofdma_gym._arrays import Array, Floats, Keys
from ofdma_gym._jit import use_widest_vectors, vectorised_kernel
from ofdma_gym.channels.options import ChannelOptions
from ofdma_gym.channels.sources import Cell, Channel, make_channel

CYCLES = 0.04
"""The largest Doppler shift turns by at most this between two frames that are computed."""
_LONGEST_STRIDE = 16


def make_slow_channel(options: ChannelOptions) -> Channel:
    """`make_channel`, interpolated where the fading is slow enough."""
    stride = int(min(CYCLES / max(options.doppler_hz * options.frame_ms / 1000, 1e-9), _LONGEST_STRIDE))
    smooth = options.is_model and options.fading == "jakes"
    return Interpolated(options, stride) if smooth and stride > 1 else make_channel(options)


class Interpolated:
    """Every ``stride``-th frame is computed. A gain between those lies on the cubic through the nearest four.

    At `CYCLES`, the root-mean-square error is below 0.1% of the mean gain. Frames must be asked for in order.
    """

    def __init__(self, options: ChannelOptions, stride: int) -> None:
        self._cell, self._stride = Cell(options.model_copy(update={"frame_ms": options.frame_ms * stride})), stride
        self.typical_gain = self._cell.typical_gain

    def start(self, keys: Keys) -> None:
        self._cell.start(keys)
        self.means, self._made = self._cell.means, 0
        self._knots: tuple[Array, ...] = ()

    def gains(self, frame: int) -> Floats:
        first, part = divmod(frame, self._stride)
        while self._made < first + 4:
            self._knots = (*self._knots[-3:], self._cell.gains(self._made).astype(np.float32).reshape(-1))
            self.means, self._made = self._cell.means, self._made + 1
        gains = np.empty(len(self._knots[0]))
        _cubic(self._knots, part / self._stride, gains)
        return gains.reshape(*self.means.shape, -1)


@vectorised_kernel
def _cubic(knots: tuple[Array, ...], t: float, out: Floats) -> None:
    """Lagrange's polynomial through the ``knots`` at -1, 0, 1 and 2, but never below zero."""
    use_widest_vectors()
    before, left, right, after = knots
    a, b = np.float32(-t * (t - 1) * (t - 2) / 6), np.float32((t + 1) * (t - 1) * (t - 2) / 2)
    c, d = np.float32(-(t + 1) * t * (t - 2) / 2), np.float32((t + 1) * t * (t - 1) / 6)
    for i in range(len(out)):
        out[i] = max(a * before[i] + b * left[i] + c * right[i] + d * after[i], np.float32(0))
