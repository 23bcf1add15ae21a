"""From the index columns of a table to each row's place on the axes."""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Array, Ints
from ofdma_gym.channels.traces import names
from ofdma_gym.channels.traces.doubts import Doubt
from ofdma_gym.channels.traces.options import AXES, TraceOptions
from ofdma_gym.channels.traces.text.columns import NONE, ORDER, Columns

Parse = Callable[[str], float | complex | None]
_HEXADECIMAL = re.compile(r"(?i)(0x)?[\da-f]{1,8}")


class Column(NamedTuple):
    """A column as each row's code, and the spellings that the codes stand for."""

    codes: Ints
    spellings: list[str]


class Index(NamedTuple):
    """Each row's position on one axis, and the positions' labels. ``keys`` are their numbers, if they have any."""

    places: Ints
    labels: list[str]
    keys: Array | None = None


def groups(codes: Iterable[Ints], n_rows: int) -> Ints:
    """Numbers from 0 for the rows, equal where all ``codes`` are, and sorted as these are."""
    group = np.zeros(n_rows, np.int64)
    for code in codes:
        group = np.unique(group * (code.max() + 1) + code, return_inverse=True)[1]
    return group


class Keys:
    """Chooses the columns for each axis, where several could index it, and gives the ``indices`` of the rows.

    A column without a standard name is taken only if it tells rows apart that would otherwise repeat.
    """

    def __init__(
        self, columns: Columns, data: dict[int, Column], lines: Ints, options: TraceOptions, parse: dict[int, Parse]
    ) -> None:
        self._columns, self._data, self._lines, self._options, self._parse = columns, data, lines, options, parse
        self.doubts: list[Doubt] = []
        self.chosen = {axis: list(columns.fixed.get(axis, self._varying(axis)[:1])) for axis in AXES}
        self._clock = next((i for i in self._varying("frames") if self._rank(i) == names.CLOCK), None)
        # Under the standard names, a table means what it would mean without the other columns.
        self._standard = bool(columns.fixed.get("subcarriers"))
        merging = self._standard and options.trace_repeated != "error"
        if not (merging or "frames" in columns.given or "frames" in columns.values.labels):
            self._choose_frames()
        self._drop_needless(merging)
        self._pool_cells()
        self.indices = {axis: self._index(axis, chosen) for axis, chosen in self.chosen.items() if chosen}
        self._order_frames()

    def count(self, without: str = "", extra: Sequence[Ints] = ()) -> int:
        """The number of rows that the chosen columns tell apart, ``without`` one axis and with ``extra`` codes."""
        return int(self.streams(without, extra).max()) + 1

    def streams(self, without: str, extra: Sequence[Ints] = ()) -> Ints:
        codes = [self._data[i].codes for axis, chosen in self.chosen.items() if axis != without for i in chosen]
        return groups([*codes, *extra], len(self._lines))

    def spelled(self, axis: str, *more: int) -> str:
        return "+".join(self._columns.spelled(i) for i in sorted([*self.chosen[axis], *more]))

    def _varying(self, axis: str) -> list[int]:
        return [i for _, i in self._columns.candidates[axis] if len(self._data[i].spellings) > 1]

    def _rank(self, column: int) -> int:
        return (names.index_of(self._columns.header[column]) or ("", 0))[1]

    def _choose_frames(self) -> None:
        """The fewest counters (frame, subframe, slot, symbol) that tell the rows apart, or else the time."""
        fixed = self._columns.fixed.get("frames", [])
        counters = fixed + [i for i in self._varying("frames") if self._rank(i) < names.CLOCK and i not in fixed]
        tries = [counters[:n] for n in range(1, len(counters) + 1)]
        tries += [] if self._clock is None else [[self._clock]]
        if len(tries) > 1:
            self.chosen["frames"] = max(tries, key=lambda t: self.count("frames", [self._data[i].codes for i in t]))

    def _drop_needless(self, merging: bool) -> None:
        """When ``merging``, trace_repeated says what becomes of rows that the standard columns do not tell apart."""
        for axis in ("cells", "users", "frames") if self._standard else ("subcarriers",):
            if not self.chosen[axis] or axis in self._columns.fixed or (axis == "cells" and self._options.trace_cells):
                continue
            needed = self.count(axis) < self.count()
            if needed and not merging:
                continue
            if needed or axis == "users":
                name, role = self.spelled(axis), axis[:-1]
                text = f"all rows are taken for one {role}, though {name} differs; set trace_columns='{role}={name}'"
                self.doubts.append(Doubt(f"{text}, or '{role}={NONE}'", {"trace_columns": f"{role}={NONE}"}))
            self.chosen[axis] = []

    def _pool_cells(self) -> None:
        """A log names each row's serving cell, within which an RNTI is unique. That is no axis of interfering cells."""
        cells, users, options = self.chosen["cells"], self.chosen["users"], self._options
        if not cells or "cells" in self._columns.given or options.trace_cells or not self._varying("cells"):
            return
        needed = self.count("cells") < self.count()
        by_rnti = len(users) == 1 and "rnti" in self._columns.header[users[0]].lower()
        if (needed and not by_rnti) or (options.trace_missing == "zero" and self._standard):
            return
        name, first = self.spelled("cells"), self._data[cells[0]].spellings[0]
        confirm = f"cell={NONE}"
        if needed:
            self.chosen["users"] = [*cells, *users]
            confirm += f",user={name}+{self._columns.spelled(users[0])}"
        self.chosen["cells"] = []
        text = (
            f"{name} gives each row's own cell, and the users of all cells are read as those of one; set "
            f"trace_columns={confirm!r} to confirm that, or '{name}=={first}' for the users of one cell"
        )
        self.doubts.append(Doubt(text, {"trace_columns": confirm}))

    def _order_frames(self) -> None:
        """Counters that wrap around are sorted by time. Time stamps that differ between links give way to order."""
        frames, chosen, n_rows = self.indices.get("frames"), self.chosen["frames"], len(self._lines)
        timed = self._clock is not None and (self._columns.by_order or (chosen and not self._standard))
        clock = self._index("frames", [self._clock]).places if timed and self._clock is not None else np.arange(n_rows)
        bare = not any(self.chosen.values()) and "frames" not in (*self._columns.given, *self._columns.values.labels)
        streams = self.streams("frames") if timed or bare or self._columns.by_order else None
        if streams is None:
            return
        lengths = np.bincount(streams)
        if frames and chosen != [self._clock]:
            starts = np.full(len(frames.labels), n_rows)
            np.minimum.at(starts, frames.places, clock)
            if np.any(np.diff(order := np.argsort(starts, kind="stable")) < 0):
                self.indices["frames"] = Index(np.argsort(order)[frames.places], [frames.labels[i] for i in order])
            return
        if frames:
            filled = n_rows / (len(lengths) * len(frames.labels))
            if filled >= 1 or (filled > 0.6 and np.ptp(lengths)) or lengths.max() == len(frames.labels):
                return
            reason = f"the links' rows have different times in {self.spelled('frames')}"
        else:
            reason = "no column gives the frames"
        if not self._columns.by_order and n_rows > 1:
            text = f"{reason}, so each link's n-th row is frame n; set trace_columns='frame={ORDER}' to confirm that"
            self.doubts.append(Doubt(text, {"trace_columns": f"frame={ORDER}"}))
        places = np.empty(n_rows, np.int64)
        places[np.lexsort((clock, streams))] = np.arange(n_rows) - np.repeat(lengths.cumsum() - lengths, lengths)
        self.indices = {**self.indices, "frames": Index(places, list(map(str, range(lengths.max()))))}

    def _index(self, axis: str, chosen: list[int]) -> Index:
        if len(chosen) > 1:
            parts = [self._index(axis, [i]) for i in chosen]
            places = groups((part.places for part in parts), len(self._lines))
            rows = np.unique(places, return_index=True)[1]
            return Index(places, ["/".join(part.labels[part.places[row]] for part in parts) for row in rows])
        codes, spellings = self._data[chosen[0]]
        keys, first, rank = np.unique(self._keys(axis, chosen[0]), return_index=True, return_inverse=True)
        counted = (
            keys.dtype.kind == "f"
            and (axis in ("frames", "subcarriers") or self._standard)
            and not (axis in ("users", "cells") and self._rank(chosen[0]))
        )
        return Index(rank[codes], [spellings[i] for i in first], keys if counted else None)

    def _keys(self, axis: str, column: int) -> Array:
        """What the labels sort by: their numbers or times, or for named users and cells their text, UE2 before UE10."""
        codes, spellings = self._data[column]
        parsed = list(map(self._parse[column], spellings))
        if "rnti" in self._columns.header[column].lower() and all(map(_HEXADECIMAL.fullmatch, spellings)):
            return np.array([int(text, 16) for text in spellings])  # decimal ones sort the same
        if None in parsed and axis in ("frames", "subcarriers"):
            run = next(iter(names.numbered(spellings).values()), {})
            if any(times := list(map(_seconds, spellings))):
                parsed = list(times)
            elif len(run) == len(spellings) and len(run[0]) == 1:
                return np.array([run[i][0] for i in range(len(run))])
            elif len(spellings) == 1 and re.search(r"\d", spellings[0]):
                return np.zeros(1)
        elif None in parsed and "" not in spellings:
            return np.array([re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) for text in spellings])
        for code, (text, number) in enumerate(zip(spellings, parsed, strict=True)):
            if not (isinstance(number, float) and math.isfinite(number)) and not (text and "" in spellings):
                line = self._lines[np.argmax(codes == code)]
                raise ValueError(f"line {line}: {axis[:-1]} must be a number, got {text!r:.60}")
        return np.array(parsed)


def _seconds(text: str) -> float | None:
    """For an ISO date and time, or a time of day. The order of day and month in other dates is not guessed."""
    if clock := re.fullmatch(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    try:
        moment = datetime.datetime.fromisoformat(text.replace("/", "-"))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
