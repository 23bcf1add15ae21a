"""From an array as it is stored to power gains with the axes frames, users, [cells,] subcarriers."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym.channels.traces import stored as limits
from ofdma_gym.channels.traces.axes import DEFAULT_AXES, axes_of, has_both_signs, with_parts_joined
from ofdma_gym.channels.traces.doubts import UnsettledError
from ofdma_gym.channels.traces.options import AXES, COMPLEX, TraceOptions, positions, selected
from ofdma_gym.channels.traces.stored import Stored, check_size
from ofdma_gym.channels.traces.units import power_gains, units_of

_PIECE_VALUES = 2**20


class Selection:
    """The part of a stored array that the options select. Nothing is read until it is asked for.

    ``default_axes`` gives the axes by their number, where neither the file nor the options name them.
    With ``one_cell``, an axis of cells on which one cell is selected is left out.
    """

    def __init__(
        self,
        stored: Stored,
        options: TraceOptions,
        default_axes: Mapping[int, str] = DEFAULT_AXES,
        *,
        one_cell: bool = False,
    ) -> None:
        self.stored, self._missing = stored, options.trace_missing
        self.stored_axes, self.axes_stated, doubts = axes_of(stored, options, default_axes)
        self._words = [word for word in self.stored_axes if word != COMPLEX]
        if COMPLEX in self.stored_axes:
            stored = with_parts_joined(stored, self.stored_axes.index(COMPLEX))
        self._source = stored
        self.units, unit_doubts = units_of(stored, options)
        self.doubts = [*stored.doubts, *unit_doubts, *doubts]
        if options.trace_cells and "cells" not in self._words:
            raise ValueError("trace_cells is set, but the trace has no axis of cells")
        lengths = dict(zip(self._words, stored.shape, strict=True))
        if one_cell and "cells" in lengths:
            cells = selected(options, "cells", lengths["cells"])
            if sum(map(len, cells)) == 1:
                self._words[self._words.index("cells")] = str(cells[0][0])
        named = [word for word in self._words if word in AXES]
        self.axes = [axis for axis in AXES if axis != "cells" or axis in named]
        ranges = {axis: selected(options, axis, lengths.get(axis, 1)) for axis in self.axes}
        self.shape = tuple(sum(map(len, parts)) for parts in ranges.values())
        self._spans = {axis: slice(min(r[0] for r in rs), max(r[-1] for r in rs) + 1) for axis, rs in ranges.items()}
        frame = tuple(self._spans[axis].stop - self._spans[axis].start for axis in self.axes[1:])
        check_size("a frame", frame, limits.MAX_FRAME_VALUES, "check trace_axes, or set trace_users")
        check_size("the trace", self.shape, limits.MAX_VALUES, "select a part with trace_frames")
        self.positions = {axis: positions(axis, parts) for axis, parts in ranges.items()}
        self._order = [named.index(axis) for axis in self.axes if axis in named]
        self._absent = tuple(i for i, axis in enumerate(self.axes) if axis not in named)
        self._subsets = [
            (i, at - at.min()) for i, at in enumerate(self.positions.values()) if i and np.any(np.diff(at) != 1)
        ]
        chunk = dict(zip(self._words, stored.chunks or (), strict=False)).get("frames", 1)
        whole_chunks = min(chunk, limits.MAX_FRAME_VALUES // math.prod(frame))  # or each would be unpacked many times
        self._piece_frames = max(whole_chunks, _PIECE_VALUES // math.prod(frame))

    def read(self, frames: Ints) -> Floats:
        """The gains of the stored ``frames``, unchecked."""
        return self._fill(power_gains(self._values(frames), self.units))

    def pieces(self) -> Iterator[tuple[Ints, Floats]]:
        """Every selected frame, a few megabytes at a time: the stored frames' numbers and their checked gains."""
        start = 0
        while start < self.shape[0]:
            frames = self.positions["frames"][start : start + self._piece_frames]
            near = np.abs(frames - frames[0]) < self._piece_frames
            frames = frames if near.all() else frames[: near.argmin()]
            start += len(frames)
            yield self.checked(frames)

    def checked(self, frames: Ints) -> tuple[Ints, Floats]:
        """Those of the stored ``frames`` that are not dropped, and their gains. A bad value is a ValueError."""
        values = self._values(frames)
        gains = self._fill(power_gains(values, self.units))
        if self._missing == "drop":
            whole = ~np.isnan(gains).reshape(len(frames), -1).any(axis=1)
            frames, values, gains = frames[whole], values[whole], gains[whole]
        self._check(frames, values, gains)
        return frames, gains

    def serving(self) -> tuple[int, ...] | None:
        """The position among the selected cells of each selected user's own, if the file names them all.

        The file counts its cells from 1 if it names the last cell so, or if MATLAB wrote it and it has no cell 0.
        """
        named, lengths = self.stored.serving, dict(zip(self._words, self._source.shape, strict=True))
        if named is None or "cells" not in lengths or len(named) != lengths.get("users"):
            return None
        from_one = named.max() == lengths["cells"] or (
            named.min() > 0 and self.stored.format.startswith(("MATLAB", "Octave"))
        )
        own, cells = (named - from_one)[self.positions["users"]].tolist(), self.positions["cells"].tolist()
        return tuple(map(cells.index, own)) if set(own) <= set(cells) else None

    def _values(self, frames: Ints) -> Array:
        first = int(frames.min())
        spans = self._spans | {"frames": slice(first, int(frames.max()) + 1)}
        block = np.asarray(self._source.read(tuple(spans[w] if w in AXES else int(w) for w in self._words)))
        block = np.expand_dims(block.transpose(self._order), self._absent)[frames - first]
        for axis, chosen in self._subsets:
            block = block.take(chosen, axis)
        return block

    def _fill(self, gains: Floats) -> Floats:
        if self._missing == "zero":
            gains[np.isnan(gains)] = 0.0
        return gains

    def _check(self, frames: Ints, values: Array, gains: Floats) -> None:
        wrong = ~((gains >= 0) & (gains < 1e290))
        if not wrong.any():
            return
        at = np.unravel_index(wrong.argmax(), wrong.shape)
        numbers = self.positions | {"frames": frames}
        place = {axis: numbers[axis][i] for axis, i in zip(self.axes, at, strict=True)}
        labelled = {axis: labels[place[axis]] for axis, labels in self.stored.labels.items() if axis in place}
        where = ", ".join(f"{axis[:-1]} {label}" for axis, label in (labelled or place).items())
        value = f"the value at {where}{'' if labelled else ' (counting from 0)'}"
        if np.isnan(gains[at]):
            remedy = "set trace_missing to 'zero', or to 'drop' to leave out such frames"
            raise UnsettledError(f"{value} is missing or NaN; {remedy}", trace_missing="drop")
        if not gains[at] < 0:
            remedy = "check trace_units, or leave it out (trace_frames)"
            raise ValueError(f"{value} is {values[at]:g}, which gives no finite gain; {remedy}")
        message = (
            f"{value} is {values[at]:g}, but a power gain cannot be negative; "
            "set trace_units to 'db' for decibels, or to 'amplitude' for real responses"
        )
        shape = self.stored.shape
        if len(shape) > 2 and 2 in shape and not self.axes_stated and has_both_signs(self.stored):
            words = DEFAULT_AXES[len(shape) - 1].split(",")
            words.insert(len(shape) - 1 - shape[::-1].index(2), COMPLEX)
            message += f"; if an axis holds real and imaginary parts, set trace_axes={','.join(words)!r}"
            if len(shape) > 3:
                raise UnsettledError(message, trace_axes=",".join(words))
        raise UnsettledError(message, trace_units="db")
