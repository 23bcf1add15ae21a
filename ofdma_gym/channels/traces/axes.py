"""What each axis of a stored array is: by the options, by the file's own names, or by default."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Array
from ofdma_gym.channels.traces import names
from ofdma_gym.channels.traces import stored as limits
from ofdma_gym.channels.traces.doubts import Doubt, UnsettledError
from ofdma_gym.channels.traces.options import AXES, COMPLEX, TraceOptions
from ofdma_gym.channels.traces.stored import Index, Stored, joined, sizes
from ofdma_gym.channels.traces.units import said_of

DEFAULT_AXES = {2: "frames,subcarriers", 3: "frames,users,subcarriers", 4: "frames,users,cells,subcarriers"}
_PARTS = ("complex", "iq", "ri", "reim", "realimag", "part", "parts")


class Axes(NamedTuple):
    """A word for each stored axis, as in ``trace_axes``. They are not ``stated`` if only the default gave them."""

    words: list[str]
    stated: bool
    doubts: tuple[Doubt, ...] = ()


def axes_of(stored: Stored, options: TraceOptions, default_axes: Mapping[int, str]) -> Axes:
    shape = stored.shape
    if not shape or min(shape) <= 0:
        raise ValueError(f"a trace needs frames, users and subcarriers, but this is {sizes(shape)}")
    if max(shape) > limits.MAX_FRAMES:
        raise ValueError(f"it has {sizes(shape)} values, above the limit of {limits.MAX_FRAMES:,} along one axis")
    if stored.axes and options.trace_axes not in (None, stored.axes):
        raise ValueError(f"its columns name the axes ({stored.axes}), so trace_axes does not apply")
    if given := stored.axes or options.trace_axes:
        return Axes(_checked(stored, given), True)

    default = default_axes.get(len(shape), "")
    known, reason = _named(stored), stored.guess
    if any(known):
        words = _filled(known, stored, default.split(","))
        open_axes = [i for i, word in enumerate(known) if not word and shape[i] > 1]
        if any(word == "0" and length > 1 for word, length in zip(words, shape, strict=True)):
            reason = "only the first antenna, or position, of some axes is taken"
        elif ",".join(words) != default and open_axes not in ([], [len(shape) - 1]):
            reason = "the file names only some of its axes"
    elif _ends_in_parts(stored, options) and len(shape) - 1 in default_axes:
        words = [*default_axes[len(shape) - 1].split(","), COMPLEX]
        reason = "the last axis has length 2 and values of both signs, like real and imaginary parts (I/Q)"
    else:
        words = _checked(stored, default or None)
    if reason is None:
        return Axes(words, bool(known[0]) or ",".join(words) != default)
    axes = ",".join(words)
    text = f"{reason}: the {sizes(shape)} values are read as trace_axes={axes!r}; set that to confirm it, or another"
    return Axes(words, True, (Doubt(text, {"trace_axes": axes}),))


def with_parts_joined(stored: Stored, axis: int) -> Stored:
    """The complex array whose real and imaginary parts lie along ``axis``."""

    def read(index: Index) -> Array:
        return joined(*(stored.read((*index[:axis], part, *index[axis:])) for part in (0, 1)))

    shape, chunks = (entry and entry[:axis] + entry[axis + 1 :] for entry in (stored.shape, stored.chunks))
    return replace(stored, shape=shape or (), chunks=chunks, dtype=np.dtype(np.complex128), read=read)


def has_both_signs(stored: Stored) -> bool:
    """Whether the values spread around zero, as the parts of a response do."""
    values = stored.sample()
    return bool(len(values) and values.min() < 0 and abs(values.mean()) < 0.5 * values.std())


def _ends_in_parts(stored: Stored, options: TraceOptions) -> bool:
    """A small matrix of two subcarriers in dB looks the same, so the array has to be larger than that."""
    shape = stored.shape
    fits = shape[-1] == 2 and stored.dtype.kind != "c" and (len(shape) > 3 or (len(shape) == 3 and shape[1] >= 12))
    return fits and options.trace_units == "auto" and said_of(stored).scale != "db" and has_both_signs(stored)


def _named(stored: Stored) -> list[str | None]:
    if len(stored.axis_names) != len(stored.shape):
        return [None] * len(stored.shape)
    known: list[str | None] = []
    for name, length in zip(stored.axis_names, stored.shape, strict=True):
        word = names.axis_of(name)
        if names.squashed(name) in _PARTS and length == 2 and stored.dtype.kind != "c":
            word = COMPLEX
        elif not word and names.is_antenna(name) and names.words(name)[-1] not in ("rx", "tx"):
            word = "0"
        known.append(word if word == "0" or word not in known else None)
    return known


def _filled(known: list[str | None], stored: Stored, default: list[str]) -> list[str]:
    """The default, if the known axes agree with it. Otherwise the open axes take what is missing, in order."""
    if len(default) == len(known) and all(word in (None, usual) for word, usual in zip(known, default, strict=True)):
        return default
    words = [word or ("0" if length == 1 else "") for word, length in zip(known, stored.shape, strict=True)]
    if "subcarriers" not in words and "" in words:
        words[len(words) - 1 - words[::-1].index("")] = "subcarriers"
    order = ("users", "frames") if default[0] == "users" else ("frames", "users")
    missing = iter([axis for axis in order if axis not in words])
    return [word or next(missing, "0") for word in words]


def _checked(stored: Stored, axes: str | None) -> list[str]:
    shape, words = stored.shape, axes.split(",") if axes else []
    while len(words) > len(shape) and words[-1] == "0":  # MATLAB drops trailing axes of length 1
        words.pop()
    if len(words) != len(shape):
        raise UnsettledError(
            f"its shape is {sizes(shape)}, so trace_axes must have {len(shape)} entries, each one of "
            f"{', '.join(AXES)}, {COMPLEX} (real and imaginary parts) or a position to take (such as 0, for the first "
            f"antenna), as in {(likely := _likely(stored))!r}; got {axes!r}",
            trace_axes=likely,
        )
    for word, length in zip(words, shape, strict=True):
        if word == COMPLEX and (length != 2 or stored.dtype.kind == "c"):
            raise ValueError(f"trace_axes: {COMPLEX} needs two real parts, but that axis has {length} {stored.dtype}")
        if word.isdecimal() and int(word) >= length:
            raise ValueError(f"trace_axes takes position {word} of an axis of length {length}; positions count from 0")
    return words


def _likely(stored: Stored) -> str:
    """The order of the tool that writes arrays of this rank, with the first antenna at each end."""
    shape, tail = stored.shape, ""
    if len(shape) > 2 and shape[-1] == 2 and stored.dtype.kind != "c" and has_both_signs(stored):
        shape, tail = shape[:-1], f",{COMPLEX}"
    if len(shape) == 7:  # Sionna PHY: the users are the receivers, or in an uplink the transmitters
        ends = "0,0,users,0" if shape[1] == 1 < shape[3] else "users,0,0,0"
        axes = f"frames,{ends},0,subcarriers" if shape[0] > shape[5] else f"0,{ends},frames,subcarriers"
    elif len(shape) == 6:  # Sionna RT
        axes = "users,0,0,0,frames,subcarriers"
    elif len(shape) == 5 and stored.format.startswith("MATLAB") and shape[0] % 12 == 0 and shape[1] % 14 == 0:
        axes = "subcarriers,frames,0,0,users"
    elif len(shape) > 3:
        axes = f"frames,users,{'0,' * (len(shape) - 3)}subcarriers"
    else:
        axes = DEFAULT_AXES.get(len(shape), "subcarriers")
    return axes + tail
