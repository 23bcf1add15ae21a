"""What every format's reader returns, and the limits on size that all of them keep."""

import math
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ofdma_gym._arrays import Array, Floats
from ofdma_gym.channels.traces.doubts import Doubt
from ofdma_gym.channels.traces.names import complex_pairs

MAX_VALUES = 2**32
"""Values selected from one trace."""
MAX_FRAMES = 2**26
"""Length of any one axis."""
MAX_FRAME_VALUES = 2**24
"""Values in one frame."""
MAX_WHOLE_VALUES = 2**28
"""Values in a format that can only be read whole: MATLAB v5 and CSV."""
MAX_TABLE_BYTES = 2**30
"""Size of a CSV file."""
MEMORY_BYTES = 2**28
"""Larger data is memory-mapped."""

MATLAB_OBJECT = "a MATLAB object such as a table, which is not read (use writetable, or save its numbers)"
SPARSE = "a sparse matrix, which is not read (save it with full)"
_SAMPLE_VALUES = 2**16

StoredUnits = Literal["auto", "db", "converted"]
"""Left to the options, decibels, or power gains that the reader has already computed."""
Shape = tuple[int, ...]
Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Stored:
    """An array as its file holds it. ``read`` returns a part of it.

    A ``mapped`` array can be read at any place cheaply, even after its reader has closed the file; one in ``chunks``
    is unpacked a whole chunk at a time.

    The rest is what the file says about itself. A table's columns fix its ``axes``, ``units`` and ``labels``.
    ``names`` (of a column or a unit), ``titles`` and ``axis_names`` are its own words, over which options win.
    ``guess`` is why the order of the axes is uncertain, and ``serving`` is each user's cell. ``pins`` are options that
    keep this reading as it is when further options are set.
    """

    format: str
    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[Index], Array]
    variable: str | None = None
    axes: str | None = None
    units: StoredUnits = "auto"
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    mapped: bool = False
    chunks: Shape | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    names: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    file_name: str = ""
    axis_names: tuple[str, ...] = ()
    guess: str | None = None
    serving: Array | None = None
    pins: Mapping[str, str] = field(default_factory=dict)

    def whole(self) -> Array:
        return np.asarray(self.read((slice(None),) * len(self.shape)))

    def sample(self) -> Floats:
        """The finite values in the first corner of a real array, as a vector."""
        index: Index = ()
        room = _SAMPLE_VALUES
        for length in reversed(self.shape):
            index = (slice(0, min(length, room)), *index)
            room = max(1, room // max(length, 1))
        values = np.asarray(self.read(index), np.float64).ravel()
        return values[np.isfinite(values)]


def sizes(shape: Iterable[int]) -> str:
    """A shape as people write it."""
    return " x ".join(map(str, shape)) or "one number"


def check_size(what: str, shape: Shape, limit: int, remedy: str) -> None:
    """Refuse a ``shape`` with more than ``limit`` values."""
    if math.prod(shape) > limit:
        raise ValueError(f"{what} has {sizes(shape)} values, above the limit of {limit:,}; {remedy}")


def check_numeric(dtype: np.dtype[Any]) -> None:
    """Refuse an array of anything but numbers."""
    if dtype.hasobject:
        raise ValueError("it holds Python objects, which are never unpickled; give one rectangular array of numbers")
    if dtype.kind not in "iufc":
        raise ValueError(f"it must hold real or complex numbers, but holds {dtype}")


def complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields with the real and imaginary parts, if ``dtype`` is a compound complex type."""
    fields = dtype.names or ()
    pairs = complex_pairs(fields) if len(fields) == 2 and all(dtype[name].kind in "iuf" for name in fields) else []
    return pairs[0] if pairs else None


def joined(real: Array, imaginary: Array) -> Array:
    """Complex numbers from their parts, exactly: multiplying by 1j would turn an infinite part into NaN."""
    values = np.empty(np.shape(real), np.complex128)
    values.real, values.imag = real, imaginary
    return values


def spool(pieces: Iterable[bytes | memoryview]) -> Array:
    """The pieces end to end, as bytes mapped from a temporary file that vanishes with the last reference."""
    with tempfile.TemporaryFile() as file:
        try:
            file.writelines(pieces)
            file.flush()
        except OSError as error:
            raise OSError(f"cannot unpack a large trace into {tempfile.gettempdir()} (set TMPDIR): {error}") from error
        return np.asarray(np.memmap(file, mode="r")) if file.tell() else np.empty(0, np.uint8)
