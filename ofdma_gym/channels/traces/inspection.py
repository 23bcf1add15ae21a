"""Says how a trace will be read, and plots it."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._files import write_atomically
from ofdma_gym.channels.traces.options import AXES, trace_options
from ofdma_gym.channels.traces.stored import sizes
from ofdma_gym.channels.traces.trace import Trace, read_trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Inspection", "inspect_trace"]

_SAMPLE_FRAMES, _SAMPLE_VALUES = 1000, 2**22
_STRAY_DB = 20
_MOST_USERS = 10
_UNITS = {
    "power": "linear power gains",
    "amplitude": "responses; the gain is the squared magnitude",
    "db": "power gains in dB",
}


@dataclass(frozen=True, eq=False)
class Inspection:
    """A trace with what was found about it: ``facts`` by heading, and ``remarks`` on what deserves a look."""

    trace: Trace
    facts: dict[str, str]
    remarks: tuple[str, ...]

    def __str__(self) -> str:
        rows = [*self.facts.items(), *(("note", remark) for remark in self.remarks)]
        return "\n".join(f"{heading:<11}{text}" for heading, text in rows)

    def figure(self) -> "Figure":
        """The first user's gains, and the first users' mean gains over the band and over time."""
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        frames, gains = _sample(self.trace)
        figure = Figure(figsize=(12, 3.6), layout="constrained")
        grid, band, time = figure.subplots(1, 3)
        extent = (-0.5, self.trace.shape[0] - 0.5, -0.5, gains.shape[-1] - 0.5)
        image = grid.imshow(
            _decibels(gains[:, 0].T), aspect="auto", origin="lower", extent=extent, interpolation="none"
        )
        figure.colorbar(image, label="gain (dB)")
        link = ", strongest cell" if len(self.trace.shape) == 4 else ""
        grid.set(title=f"User 0{link}", xlabel="frame", ylabel="subcarrier")
        for user in range(min(gains.shape[1], _MOST_USERS)):
            band.plot(_decibels(gains[:, user].mean(axis=0)), ".-", linewidth=1, markersize=2, label=f"user {user}")
            time.plot(frames, _decibels(gains[:, user].mean(axis=1)), ".-", linewidth=1, markersize=2)
        band.set(title="Mean over frames", xlabel="subcarrier", ylabel="gain (dB)")
        time.set(title="Mean over subcarriers", xlabel="frame", ylabel="gain (dB)")
        for axis in (grid.xaxis, grid.yaxis, band.xaxis, time.xaxis):
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        figure.legend(loc="outside right upper", frameon=False)
        return figure


def inspect_trace(
    source: str | os.PathLike[str] | ArrayLike,
    *,
    plot: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **reading_options: Any,
) -> Inspection:
    """Read ``source`` as an environment with these ``trace_`` options would. Print the result to see how.

    ``plot`` is a picture file to write. One that exists is replaced only with ``overwrite``.
    """
    options = trace_options(reading_options)
    picture = None if plot is None else Path(plot).expanduser()
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"the plot's name must end in .png, .pdf or .svg, got {str(picture)!r}")
    if picture and picture.exists() and not overwrite:
        raise FileExistsError(f"{picture} exists; choose another name, or ask to overwrite it")
    trace = read_trace(source, options)
    reading = trace.reading
    axes = [axis for axis in AXES if axis != "cells" or len(trace.shape) == 4]
    stored_axes = ", ".join(axis if axis in AXES else f"position {axis}" for axis in reading.axes)
    user_means = _decibels(trace.user_means.reshape(trace.shape[1], -1).max(axis=1))
    facts = {
        "format": reading.format,
        "variable": reading.variable,
        "stored": f"{sizes(reading.shape)} {reading.dtype} ({stored_axes})",
        "values": _UNITS[reading.units],
        "read as": " x ".join(f"{n} {axis[:-1] if n == 1 else axis}" for n, axis in zip(trace.shape, axes, strict=True))
        + ("" if options.trace_split == "all" else f" (the {options.trace_split} split)"),
        "mean gain": f"{trace.mean_gain:.6g} ({_decibels(trace.mean_gain):.1f} dB)"
        + (f"; users from {user_means.min():.1f} to {user_means.max():.1f} dB" if len(user_means) > 1 else ""),
        "scaling": "by one factor, to the configured mean SNR" if options.trace_scale == "snr" else "none",
        "sha256": trace.digest,
    }
    remarks = (reading.doubt, *reading.notes, *_oddities(trace))
    inspection = Inspection(trace, {k: v for k, v in facts.items() if v}, tuple(filter(None, remarks)))
    if picture:
        content = io.BytesIO()
        inspection.figure().savefig(content, format=picture.suffix[1:].lower(), dpi=110)
        picture.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(picture, content.getvalue())
    return inspection


def _sample(trace: Trace) -> tuple[Ints, Floats]:
    """Evenly spread frames and their gains [frames, users, subcarriers], to each user's strongest cell."""
    count = min(trace.shape[0], _SAMPLE_FRAMES, max(1, _SAMPLE_VALUES // int(np.prod(trace.shape[1:]))))
    frames = np.linspace(0, trace.shape[0] - 1, count).round().astype(np.int64)
    gains = trace.gains(frames)
    if gains.ndim == 4:
        gains = gains[:, np.arange(gains.shape[1]), trace.user_means.argmax(axis=1)]
    return frames, gains


def _oddities(trace: Trace) -> list[str]:
    """Captures often keep guard bands, a DC bin or header words among their subcarriers, and end in padding."""
    frames, gains = _sample(trace)
    found = []
    if len(frames) >= 10:  # in fewer, a fade looks the same
        band = gains.mean(axis=(0, 1))
        level, ratio = np.quantile(band, 0.75), 10 ** (_STRAY_DB / 10)
        for side, stray in (("below", band < level / ratio), ("above", band > level * ratio)):
            if stray.any():
                found.append(
                    f"subcarriers {_ranges(np.flatnonzero(stray))} of those read are over {_STRAY_DB} dB {side} the "
                    "band's level; if they are not channel, select the rest with trace_subcarriers"
                )
    if len(empty := frames[~gains.any(axis=(1, 2))]):
        some = "" if len(frames) == trace.shape[0] else ", in a sample,"
        found.append(f"frames {_ranges(empty)} of those read{some} are all zero; select the rest with trace_frames")
    if len(silent := np.flatnonzero(~trace.user_means.reshape(trace.shape[1], -1).any(axis=1))):
        found.append(f"users {_ranges(silent)} of those read have no gain at all; select the rest with trace_users")
    return found


def _ranges(positions: Ints) -> str:
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    shown = [f"{run[0]}:{run[-1] + 1}" if len(run) > 1 else str(run[0]) for run in runs[:12]]
    return ",".join(shown + ["..."] * (len(runs) > len(shown)))


def _decibels(gains: Floats | float) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(gains))
