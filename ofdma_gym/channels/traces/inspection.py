"""Says how a trace will be read, and plots it."""

import io
import os
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import Floats
from ofdma_gym._files import write_atomically
from ofdma_gym.channels.traces.doubts import UnsettledError, merged
from ofdma_gym.channels.traces.options import AXES, COMPLEX, TraceOptions, trace_options
from ofdma_gym.channels.traces.remarks import like_antennas, remarks_on, sample
from ofdma_gym.channels.traces.stored import sizes
from ofdma_gym.channels.traces.trace import Trace, read_trace
from ofdma_gym.channels.traces.units import MEANINGS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Inspection", "inspect_trace"]

_MOST_USERS = 10
_MOST_ATTEMPTS = 12


@dataclass(frozen=True, eq=False)
class Inspection:
    """A trace with what was found about it: ``facts`` by heading, and ``remarks`` on what deserves a look.

    ``options`` load it as it is shown here. They are those that were given, and those that state what was guessed.
    """

    trace: Trace
    facts: dict[str, str]
    remarks: tuple[str, ...]
    options: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        rows = [*self.facts.items(), *(("note", remark) for remark in self.remarks)]
        return "\n".join(f"{heading:<11}{text}" for heading, text in rows)

    def figure(self) -> "Figure":
        """The first user's gains, and the first users' mean gains over the band and over time."""
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        frames, gains = sample(self.trace)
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

    A file that needs further options is read with the likeliest, and the result names them and says why.
    ``plot`` is a picture file to write. One that exists is replaced only with ``overwrite``.
    """
    options = trace_options(reading_options)
    picture = None if plot is None else Path(plot).expanduser()
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"the plot's name must end in .png, .pdf or .svg, got {str(picture)!r}")
    if picture and picture.exists() and not overwrite:
        raise FileExistsError(f"{picture} exists; choose another name, or ask to overwrite it")
    trace, options, refusals = _read_somehow(source, options)
    reading, needed = trace.reading, _stated(source, trace, options)
    axes = [axis for axis in AXES if axis != "cells" or len(trace.shape) == 4]
    axes[2] += " or antennas" * like_antennas(trace)
    stored_axes = ", ".join(axis if axis in (*AXES, COMPLEX) else f"position {axis}" for axis in reading.axes)
    user_means = _decibels(trace.user_means.reshape(trace.shape[1], -1).max(axis=1))
    facts = {
        "format": reading.format,
        "variable": reading.variable,
        "stored": f"{sizes(reading.shape)} {reading.dtype} ({stored_axes})",
        "values": MEANINGS[reading.units],
        "read as": " x ".join(f"{n} {axis[:-1] if n == 1 else axis}" for n, axis in zip(trace.shape, axes, strict=True))
        + ("" if options.trace_split == "all" else f" (the {options.trace_split} split)"),
        "mean gain": f"{trace.mean_gain:.6g} ({_decibels(trace.mean_gain):.1f} dB)"
        + (f"; users from {user_means.min():.1f} to {user_means.max():.1f} dB" if len(user_means) > 1 else ""),
        "scaling": "by one factor, to the configured mean SNR" if options.trace_scale == "snr" else "none",
        "sha256": trace.digest,
        "options": _flags(needed) or "none needed",
        "in Python": ", ".join(f"{name}={value!r}" for name, value in needed.items()),
    }
    if like_antennas(trace):
        facts["antenna 0"] = _flags(needed | {"trace_axes": ",".join(reading.axes).replace("cells", "0")})
    remarks = (*refusals, reading.doubt, *reading.notes, *remarks_on(trace, options))
    inspection = Inspection(trace, {k: v for k, v in facts.items() if v}, tuple(filter(None, remarks)), needed)
    if picture:
        content = io.BytesIO()
        inspection.figure().savefig(content, format=picture.suffix[1:].lower(), dpi=110)
        picture.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(picture, content.getvalue())
    return inspection


def _flags(options: dict[str, str]) -> str:
    return " ".join(f"--set {shlex.quote(f'{name}={value}')}" for name, value in options.items())


def _read_somehow(source: Any, options: TraceOptions) -> tuple[Trace, TraceOptions, list[str]]:
    """Follow each refusal's advice, where that leaves the given options as they are. Returns the refusals too."""
    given = options.model_dump(exclude_defaults=True)
    advised: dict[str, str] = {}
    refusals: list[str] = []
    while True:
        try:
            return read_trace(source, options), options, refusals
        except UnsettledError as error:
            advised = merged(advised, error.options)
            further = trace_options(merged(advised, given))
            if further == options or len(refusals) == _MOST_ATTEMPTS:
                raise ValueError(_after(error, options, refusals)) from None
            cause = str(error).removeprefix(f"{source}: ") if isinstance(source, str | os.PathLike) else error
            refusals.append(f"it does not load without the options above, which are a guess to check: {cause}")
            options = further
        except ValueError as error:
            raise ValueError(_after(error, options, refusals)) from None


def _after(error: ValueError, options: TraceOptions, refusals: list[str]) -> str:
    tried = ", ".join(f"{name}={value!r}" for name, value in options.model_dump(exclude_defaults=True).items())
    return f"{error} (tried with {tried})" if refusals else str(error)


def _stated(source: Any, trace: Trace, options: TraceOptions) -> dict[str, str]:
    """``options`` and those that end the warnings, provided that the trace then reads the same."""
    given = options.model_dump(exclude_defaults=True)
    stated = merged(dict(trace.reading.settling), given)
    try:
        same = stated == given or read_trace(source, trace_options(stated)).digest == trace.digest
    except ValueError:
        same = False
    return stated if same else given


def _decibels(gains: Floats | float) -> Floats:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(gains))
