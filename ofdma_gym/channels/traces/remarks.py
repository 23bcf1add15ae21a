"""What deserves a look in a trace that loads: guard bands, padding, silent users, antennas and misplaced users."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ofdma_gym._arrays import Bools, Floats, Ints
from ofdma_gym.channels.traces.options import TraceOptions, positions, selected
from ofdma_gym.channels.traces.stations import misplaced
from ofdma_gym.channels.traces.trace import Trace, even_cells

_SAMPLE_FRAMES, _SAMPLE_VALUES = 1000, 2**22
_STRAY_DB = 20
_NARROWEST_SIGNAL = 4
"""Fewer strong subcarriers in a row may be a DC bin or header words."""


def sample(trace: Trace) -> tuple[Ints, Floats]:
    """Evenly spread frames and their gains [frames, users, subcarriers], to each user's strongest cell."""
    count = min(trace.shape[0], _SAMPLE_FRAMES, max(1, _SAMPLE_VALUES // int(np.prod(trace.shape[1:]))))
    frames = np.linspace(0, trace.shape[0] - 1, count).round().astype(np.int64)
    gains = trace.gains(frames)
    if gains.ndim == 4:
        gains = gains[:, np.arange(gains.shape[1]), trace.user_means.argmax(axis=1)]
    return frames, gains


def remarks_on(trace: Trace, options: TraceOptions) -> list[str]:
    """Captures often keep guard bands, a DC bin or header words among their subcarriers, and end in padding."""
    frames, gains = sample(trace)

    def select(axis: str, kept: Bools) -> str:
        """The option that keeps these of the positions read, which counts the positions stored."""
        length = dict(zip(trace.reading.axes, trace.reading.shape, strict=True)).get(axis, 1)
        stored = positions(axis, selected(options, axis, length))
        return f"trace_{axis}" + (f"={_ranges(stored[kept], exact=True)}" if len(stored) == len(kept) else "")

    found = []
    if gains.shape[0] * gains.shape[1] >= 10:  # in fewer, a fade looks the same
        weak, strong = _strays(gains)
        rest = _without_islands(~(weak | strong))
        for side, stray in (("below", weak), ("above", strong)):
            if stray.any():
                narrow = side == "above" and not weak.any()
                found.append(
                    f"subcarriers {_ranges(np.flatnonzero(stray))} of those read are over {_STRAY_DB} dB {side} the "
                    f"band's level; if they are not channel, set {select('subcarriers', rest)}"
                    + (f", and if they are the only signal, {select('subcarriers', stray)}" if narrow else "")
                )
    if (empty := gains.max(axis=(1, 2)) == 0).any() and not empty.all():
        some = "" if len(frames) == trace.shape[0] else ", in a sample,"
        found.append(
            f"frames {_ranges(frames[empty])} of those read{some} are all zero; set {select('frames', ~empty)}"
        )
    if (silent := trace.user_means.reshape(trace.shape[1], -1).max(axis=1) == 0).any():
        found.append(
            f"users {_ranges(np.flatnonzero(silent))} of those read have no gain at all; set {select('users', ~silent)}"
        )
    return found + (_on_cells(trace, options) if len(trace.shape) == 4 and trace.shape[2] > 1 else [])


def like_antennas(trace: Trace) -> bool:
    """Whether the axis of cells was only assumed, and its stations are too many or too alike to be cells."""
    if len(trace.shape) != 4 or trace.reading.axes_stated or trace.shape[2] == 1:
        return False
    means = trace.user_means
    return trace.shape[2] > trace.shape[1] or bool(np.all(means.max(axis=1) <= 4 * means.min(axis=1)))


def _on_cells(trace: Trace, options: TraceOptions) -> list[str]:
    found, (_, n_users, n_cells, _) = [], trace.shape
    if not trace.reading.axes_stated:
        axes = ",".join(trace.reading.axes).replace("cells", "0")
        if n_users == 1 or (n_users <= n_cells and like_antennas(trace) and trace.shape[0] >= 1000):
            axes += " (or users,0,0,subcarriers for DeepMIMO's users, receive and transmit antennas)"
        found.append(
            f"the third axis {'looks like antennas, but is' if like_antennas(trace) else 'is'} read as cells, which "
            f"only multi-cell tasks take; for the first antenna, set trace_axes={axes}"
        )
    if trace.reading.serving is not None:
        found.append(f"the file gives the users' cells: {','.join(map(str, trace.reading.serving))}")
    elif not like_antennas(trace) and (text := misplaced(trace, options, even_cells(n_users, n_cells))):
        found.append(text)
    return found


def _strays(gains: Floats) -> tuple[Bools, Bools]:
    """The subcarriers far below and far above the band: its upper quartile, or a narrow signal well above that."""
    band, ratio = gains.mean(axis=(0, 1)), 10 ** (_STRAY_DB / 10)
    level = np.quantile(band, 0.75)
    if len(band) > _NARROWEST_SIGNAL:
        sustained = sliding_window_view(band, _NARROWEST_SIGNAL).min(axis=1).max()
        level = sustained if sustained > level * ratio else level or band.max()
    weak = band < level / ratio
    for run in _runs(np.flatnonzero(weak)):  # a fade falls off gradually, and a null subcarrier does not
        if 0 < len(run) < _NARROWEST_SIGNAL and run[0] > 0 and run[-1] < len(band) - 1:
            sides = band[[run[0] - 1, run[-1] + 1]]
            weak[run] = sides.min() > 10 * band[run].min() or sides.max() > level * ratio
    return weak, band > level * ratio


def _without_islands(kept: Bools) -> Bools:
    """Beyond the band's ends, a few bins between strays are leakage from these, even at the band's level."""
    wide = [run for run in _runs(np.flatnonzero(kept)) if len(run) >= 2 * _NARROWEST_SIGNAL]
    place = np.arange(len(kept))
    if not wide or np.sum(~kept) < 2 * _NARROWEST_SIGNAL:
        return kept
    return kept & (place >= wide[0][0]) & (place <= wide[-1][-1])


def _runs(numbers: Ints) -> list[Ints]:
    return np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)


def _ranges(numbers: Ints, *, exact: bool = False) -> str:
    """As the options spell them. Unless ``exact``, a long list is cut short."""
    runs = _runs(numbers)
    shown = [f"{run[0]}:{run[-1] + 1}" if len(run) > 1 or (exact and len(runs) == 1) else str(run[0]) for run in runs]
    return ",".join(shown if exact or len(shown) <= 12 else [*shown[:12], "..."])
