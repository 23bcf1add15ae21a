"""A loaded trace: checked once, summarised, and shared by everything in the process that asks for it."""

import functools
import hashlib
import math
import os
import time
import warnings
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym.channels.traces import stored as limits
from ofdma_gym.channels.traces.doubts import Doubt, UnsettledError, merged, prefixed
from ofdma_gym.channels.traces.formats import open_stored
from ofdma_gym.channels.traces.options import TraceOptions, positions, selected, trace_options
from ofdma_gym.channels.traces.selection import Selection
from ofdma_gym.channels.traces.stored import Shape, Stored, check_numeric, sizes, spool

_SPLIT_TENTHS = {"all": (0, 10), "train": (0, 6), "validation": (6, 7), "test": (7, 10)}
_SETTLED_SECONDS = 2.0
_equal_gains: weakref.WeakValueDictionary[str, Floats] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Reading:
    """How a source was read: ``shape``, ``axes`` and ``dtype`` are those stored. A ``doubt`` is a guess made.

    ``settling`` are the options that state those guesses, and ``serving`` is each user's cell if the file names it.
    """

    format: str
    variable: str | None
    shape: Shape
    axes: tuple[str, ...]
    dtype: str
    units: str
    notes: tuple[str, ...]
    doubt: str | None
    settling: tuple[tuple[str, str], ...] = ()
    axes_stated: bool = True
    serving: tuple[int, ...] | None = None


class _MappedGains:
    """Converts frames of a mapped file as they are asked for."""

    def __init__(self, selection: Selection, frames: Ints) -> None:
        self._selection, self._frames = selection, frames

    def __getitem__(self, frames: Ints) -> Floats:
        return self._selection.read(self._frames[frames])


@dataclass(frozen=True, eq=False)
class _Content:
    """All selected frames. ``origin`` is set where they are too large to pickle, and can be loaded again."""

    gains: Floats | _MappedGains
    shape: Shape
    user_means: Floats
    digest: str
    reading: Reading
    origin: tuple[Path, TraceOptions, bool] | None


class Trace:
    """Power gains by frame, read-only. Made by `load_trace`.

    ``shape`` is (frames, users, subcarriers) or (frames, users, cells, subcarriers), and counts the split's frames.
    ``mean_gain``, ``user_means`` and ``digest`` cover all selected frames, so they are the same for every split.
    """

    def __init__(self, content: _Content, split: str, uses_serving: bool = False) -> None:
        total = content.shape[0]
        start, stop = (total * tenths // 10 for tenths in _SPLIT_TENTHS[split])
        if start == stop:
            raise ValueError(
                f"trace_split={split!r} leaves none of the trace's {total} frames; use 'all', or at least 10 frames"
            )
        self._content, self._split, self._start = content, split, start
        self._gains = content.gains[start:stop] if isinstance(content.gains, np.ndarray) else None
        self.shape: Shape = (stop - start, *content.shape[1:])
        self.user_means: Floats = content.user_means
        self.user_means.flags.writeable = False
        self.mean_gain = float(content.user_means.mean())
        self.digest = content.digest
        self.reading = content.reading
        self._uses_serving = uses_serving
        serving = content.reading.serving
        if uses_serving and serving and serving != tuple(even_cells(*content.shape[1:3])):
            self.digest = hashlib.sha256(f"{content.digest} {serving}".encode()).hexdigest()

    def gains(self, frames: Ints) -> Floats:
        """A new array with the power gains of ``frames``, which count from the start of the split."""
        if self._gains is not None:
            return self._gains.take(frames, axis=0)
        frames, length = np.asarray(frames), self.shape[0]
        if not frames.size:
            return np.empty((*frames.shape, *self.shape[1:]))
        if frames.min() < -length or frames.max() >= length:
            raise IndexError(f"frames must be below {length}, got {frames}")
        return self._content.gains[self._start + frames.ravel() % length].reshape(*frames.shape, *self.shape[1:])

    def __repr__(self) -> str:
        return f"<Trace: {sizes(self.shape)}, {self.digest[:12]}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Trace":
        return self

    def __reduce__(self) -> tuple[Callable[..., "Trace"], tuple[Any, ...]]:
        if self._content.origin is None:
            return Trace, (self._content, self._split, self._uses_serving)
        path, options, one_cell = self._content.origin
        return _reload, (path, options, self._split, self._content.digest, one_cell, self._uses_serving)


def even_cells(n_users: int, n_cells: int) -> Ints:
    """Each user's cell, where the users are numbered cell by cell, as evenly as can be."""
    return np.sort(np.arange(n_users) % n_cells)


def load_trace(source: str | os.PathLike[str] | ArrayLike, options: TraceOptions | None = None, **more: Any) -> Trace:
    """Read a trace from a file or an array. Anything ambiguous is a ValueError that names the option to set.

    The ``trace_`` options come as keywords, or as ``options``: an environment's ``config`` serves as that.
    """
    return load_for_task(source, options, options.trace_sizes if options else (), **more)


def load_for_task(source: Any, options: TraceOptions | None, axes: tuple[str, ...], /, **more: Any) -> Trace:
    """`load_trace` for a task whose gains have ``axes`` after the frames. One without cells takes a trace of one."""
    given = {name: getattr(options, name) for name in TraceOptions.model_fields} if options else {}
    has_cells = "n_cells" in axes
    uses_serving = has_cells and getattr(options, "cell_sizes", ()) is None
    reading = trace_options(given | more)
    trace = read_trace(source, reading, bool(axes) and not has_cells, uses_serving)
    if uses_serving and (serving := trace.reading.serving) and list(serving) != sorted(serving):
        users = sorted_users(trace, reading, np.array(serving))
        trace = read_trace(source, trace_options(given | more | {"trace_users": users}), False, True)
        text = "the trace's users are sorted by their serving cells, and options for each user follow that order"
        warnings.warn(f"{text}; set trace_users={users!r} to confirm it", stacklevel=1)
    if axes and len(trace.shape) != 1 + len(axes):
        wanted = ", ".join(name.removeprefix("n_") for name in axes)
        remedy = "name an axis of cells with trace_axes, or a column of them with trace_columns"
        if not has_cells:
            one = ",".join(trace.reading.axes).replace("cells", "0")
            remedy = "take one cell with trace_cells='0:1'"
            remedy += "" if trace.reading.axes_stated else f", or one antenna with trace_axes={one!r}"
        raise ValueError(
            f"channel must have the axes [frames, {wanted}] for this task, got shape {list(trace.shape)}; {remedy}"
        )
    if trace.reading.doubt:
        warnings.warn(trace.reading.doubt, stacklevel=1)  # from one place, so that it is shown once
    return trace


def sorted_users(trace: Trace, options: TraceOptions, cells: Ints) -> str:
    """The ``trace_users`` that number the users of ``trace`` cell by cell, if theirs are ``cells``."""
    length = trace.reading.shape[trace.reading.axes.index("users")]
    users = positions("users", selected(options, "users", length))
    return ",".join(map(str, users[np.argsort(cells, kind="stable")]))


def read_trace(source: Any, options: TraceOptions, one_cell: bool = False, uses_serving: bool = False) -> Trace:
    """`load_trace` for callers that report the reading's doubt themselves."""
    reading = options.model_copy(update={"trace_split": "all", "trace_scale": "snr"})  # neither changes what is read
    if isinstance(source, str | os.PathLike):
        content = _file_content(Path(source), reading, one_cell)
    else:
        content = _array_content(source, reading, one_cell)
    return Trace(content, options.trace_split, uses_serving)


def _reload(
    path: Path, options: TraceOptions, split: str, digest: str, one_cell: bool = False, uses_serving: bool = False
) -> Trace:
    content = _file_content(path, options, one_cell)
    if content.digest != digest:
        raise ValueError(f"{path} has changed since this trace was pickled")
    return Trace(content, split, uses_serving)


def _file_content(path: Path, options: TraceOptions, one_cell: bool) -> _Content:
    path = path.expanduser()
    if not path.exists():
        raise ValueError(f"{path}: no such file")
    status = path.stat()
    version = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    # File times are coarse: a file that has only just been written can change again without changing them.
    settled = abs(time.time() - max(status.st_mtime, status.st_ctime)) >= _SETTLED_SECONDS
    read = _cached_content if settled else _cached_content.__wrapped__
    content = read(path, path.resolve(), version, options, False)
    return read(path, path.resolve(), version, options, True) if one_cell and content.shape[2:-1] == (1,) else content


@functools.lru_cache(maxsize=4)
def _cached_content(
    path: Path, resolved: Path, version: tuple[int, ...], options: TraceOptions, one_cell: bool
) -> _Content:
    with open_stored(path, options) as stored:
        return _scan(stored, options, resolved, one_cell)


def _array_content(source: ArrayLike, options: TraceOptions, one_cell: bool) -> _Content:
    try:
        if options.trace_columns:
            raise ValueError("trace_columns is set, but an array has no columns")
        array = np.ma.filled(source * 1.0, np.nan) if isinstance(source, np.ma.MaskedArray) else np.asarray(source)
        check_numeric(array.dtype)
        return _scan(Stored("array", array.shape, array.dtype, array.__getitem__), options, None, one_cell)
    except ValueError as error:
        raise prefixed(error, "the trace array") from None


def _scan(stored: Stored, options: TraceOptions, path: Path | None, one_cell: bool) -> _Content:
    """One pass in pieces, which checks, sums and hashes the gains, and puts them where they will be read from."""
    selection = Selection(stored, options, one_cell=one_cell)
    frame_shape = selection.shape[1:]
    digest, sums, kept = hashlib.sha256(sizes(frame_shape).encode()), np.zeros(frame_shape[:-1]), []

    def pieces() -> Iterator[Floats]:
        for frames, piece in selection.pieces():
            if len(frames):
                digest.update(piece.astype("<f8", copy=False).data)
                # Frame by frame, so that the rounding does not depend on where the pieces end.
                sums[...] = np.concatenate([sums[None], piece.sum(axis=-1)]).cumsum(axis=0)[-1]
                kept.append(frames)
                yield piece
        if not kept:
            message = "every frame has a missing value; try trace_missing='zero', or a band without them"
            raise UnsettledError(message, trace_missing="zero")

    gains: Floats | _MappedGains
    large = 8 * math.prod(selection.shape) > limits.MEMORY_BYTES
    if not large:
        gains = np.concatenate(list(pieces()))
    elif stored.mapped:
        for _ in pieces():
            pass
        gains = _MappedGains(selection, np.concatenate(kept))
    else:
        gains = spool(piece.data for piece in pieces()).view(np.float64).reshape(-1, *frame_shape)
    if not sums.any():
        raise ValueError("every selected gain is zero")
    if isinstance(gains, np.ndarray):
        gains = _equal_gains.setdefault(digest.hexdigest(), gains)

    n_frames = sum(map(len, kept))
    return _Content(
        gains,
        (n_frames, *frame_shape),
        sums / (n_frames * frame_shape[-1]),
        digest.hexdigest(),
        _describe(selection, options, dropped=selection.shape[0] - n_frames),
        (path, options, one_cell) if large and path else None,
    )


def _describe(selection: Selection, options: TraceOptions, dropped: int) -> Reading:
    stored, doubts = selection.stored, list(selection.doubts)
    if len(stored.shape) == 2 and not selection.axes_stated:
        text = (
            f"the trace's {sizes(stored.shape)} matrix is read as frames x subcarriers of one user; set trace_axes to "
            "'frames,subcarriers' to confirm that, or to 'users,subcarriers' for one frame of several users"
        )
        doubts.append(Doubt(text, {"trace_axes": "frames,subcarriers"}))
    return Reading(
        stored.format,
        stored.variable,
        stored.shape,
        tuple(selection.stored_axes),
        stored.dtype.name,
        selection.units,
        stored.notes + ((f"frames dropped for missing values: {dropped}",) if dropped else ()),
        ". Also, ".join(doubt.text for doubt in doubts) or None,
        tuple(merged(stored.pins, *(doubt.options for doubt in doubts)).items()),
        selection.axes_stated,
        selection.serving(),
    )
