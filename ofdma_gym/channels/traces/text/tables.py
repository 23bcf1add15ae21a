"""Reader of tables with named columns: long ones with a row per value, and wide ones with a column per subcarrier."""

import math
from array import array
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Array, Ints
from ofdma_gym.channels.traces import names, stored
from ofdma_gym.channels.traces.doubts import Doubt, UnsettledError
from ofdma_gym.channels.traces.options import AXES, TraceOptions
from ofdma_gym.channels.traces.stored import Stored, check_size, joined
from ofdma_gym.channels.traces.text.cells import Numbers, Row
from ofdma_gym.channels.traces.text.columns import NONE, ORDER, Columns, list_entries
from ofdma_gym.channels.traces.text.keys import Column, Index, Keys, Parse, groups
from ofdma_gym.channels.traces.units import power_gains, said_of, units_of

# Logs whose header has no unit: a column that marks the tool, its columns of values, and their unit.
_TOOL_UNITS = (
    ("componentcarrierid", ("sinr",), "linear"),  # ns-3's LTE module
    ("dlmcs", ("dlsnr", "ulsnr", "ulsinr", "rsrp", "pl"), "dB"),  # srsRAN, and ColO-RAN on top of it
)


class Sheet(NamedTuple):
    """A header on ``line``, and ``rows`` of text at its width, which can be gone through several times."""

    format: str
    header: list[str]
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ","
    line: int = 1
    titles: tuple[str, ...] = ()


def table_of_vectors(kind: str, vectors: Mapping[str, Array], options: TraceOptions) -> Stored:
    """A table whose columns are the variables or the fields of a binary file."""

    def rows() -> Iterator[Row]:
        return ((line, list(map(repr, row))) for line, row in enumerate(zip(*lists, strict=True), 2))

    lists = [vector.tolist() for vector in vectors.values()]
    return read_table(Sheet(f"{kind}, vectors as columns", list(vectors), rows), options)


def read_table(sheet: Sheet, options: TraceOptions) -> Stored:
    first = next(sheet.rows(), None)
    if first is None:
        raise ValueError(f"it has a header on line {sheet.line}, but no rows")
    return _Table(sheet, Columns(sheet.header, first[1], sheet.line, options), options).read()


class _Table:
    def __init__(self, sheet: Sheet, columns: Columns, options: TraceOptions) -> None:
        self.sheet, self.columns, self.options, self.values = sheet, columns, options, columns.values
        indexing = [i for found in columns.candidates.values() for _, i in found]
        indexing += [i for fixed in columns.fixed.values() for i in fixed]
        self.links = [i for i, name in enumerate(sheet.header) if names.is_link(name) and i not in indexing]
        indexing += self.links
        self.indexing = sorted({*indexing, *([] if columns.serving is None else [columns.serving])})
        self.left_out: dict[int, set[str]] = {}
        # Rows such as Total and Mean are labelled in an index column, or in an unnamed first one.
        self.lines, self.data = self._coded(self.indexing + [0] * (not sheet.header[0] and 0 not in self.indexing))
        for column, (_, spellings) in self.data.items():
            labels = [label if label[:1].isalpha() else "0" for label in spellings]
            self.left_out |= {column: found} if column not in self.links and (found := names.summaries(labels)) else {}
        if self.left_out:
            self.lines, self.data = self._coded(self.indexing)
        marks, name = set(map(names.squashed, sheet.header)), names.squashed(self.values.name)
        units = tuple(unit for mark, known, unit in _TOOL_UNITS if mark in marks and name in known)
        self.described = Stored(
            sheet.format,
            (),
            np.dtype(float),
            np.empty(0).__getitem__,
            self.values.name,
            units="db" if name == "gaindb" else "auto",
            names=units,
            titles=sheet.titles,
        )
        cells = ((line, cell) for line, row in self._rows() for cell in self._cells(row, line))
        small = said_of(self.described).scale == "db"
        self.numbers = Numbers(options.trace_decimal, sheet.delimiter, cells, small=small)

    def read(self) -> Stored:
        data = self.data
        self.keys = keys = Keys(self.columns, data, self.lines, self.options, self._label_parsers(data))
        values = self._parse()
        across = {axis: _index_of(labels) for axis, labels in self.values.labels.items()}
        if self.values.listed or "subcarriers" not in (*across, *keys.indices):
            across["subcarriers"] = _index_of(list(range(values.shape[1])))
        indices = {axis: (keys.indices | across)[axis] for axis in AXES if axis in keys.indices or axis in across}
        shape = tuple(len(index.labels) for index in indices.values())
        # A small file whose labels never repeat would otherwise ask for gigabytes of missing cells.
        limit = min(stored.MAX_WHOLE_VALUES, max(2**22, 100 * values.size))
        check_size(
            f"the grid of {' x '.join(indices)} in its {len(values):,} rows", shape, limit, "check those columns"
        )
        spread = [index.places[None] if axis in across else index.places[:, None] for axis, index in indices.items()]
        places = np.broadcast_to(np.ravel_multi_index(np.broadcast_arrays(*spread), shape), values.shape)
        grid, described = self._fill(places.ravel(), math.prod(shape), values.ravel())
        serving = self._serving(data, indices)
        return replace(
            described,
            format=f"{self.sheet.format}, decimal mark {self.numbers.mark!r}",
            shape=shape,
            dtype=grid.dtype,
            read=grid.reshape(shape).__getitem__,
            axes=",".join(indices),
            labels={axis: index.labels for axis, index in indices.items()},
            notes=tuple(self._notes(indices)),
            doubts=(*described.doubts, *self.values.doubts, *keys.doubts, *self._doubts(indices)),
            serving=serving,
        )

    def _rows(self) -> Iterator[Row]:
        filters = self.columns.filters
        if not (filters or self.left_out):
            return self.sheet.rows()
        return (
            (line, row)
            for line, row in self.sheet.rows()
            if all(_same(row[column], value) for column, value in filters.items())
            and not any(row[column] in labels for column, labels in self.left_out.items())
        )

    def _cells(self, row: list[str], line: int) -> list[str]:
        """The cells with a row's values, and then those with their imaginary parts."""
        if not self.values.listed:
            return [row[i] for i in self.values.real + self.values.imaginary]
        cells = list_entries(row[self.values.real[0]])
        if len(cells) != self.values.listed:
            raise ValueError(
                f"line {line} lists {len(cells)} values, but the first row {self.values.listed}; "
                "keep the rows of one kind with trace_columns, as in 'len==128'"
            )
        return cells

    def _coded(self, columns: list[int]) -> tuple[Ints, dict[int, Column]]:
        """Each row's line, and the given columns."""
        lines = array("q")
        coded: list[tuple[int, array[int], dict[str, int]]] = [(column, array("q"), {}) for column in columns]
        for line, row in self._rows():
            lines.append(line)
            for column, codes, spellings in coded:
                codes.append(spellings.setdefault(row[column], len(spellings)))
        if not lines:
            raise ValueError(f"no row is left by trace_columns={self.options.trace_columns!r}")
        return np.asarray(lines), {i: Column(np.asarray(codes), list(spellings)) for i, codes, spellings in coded}

    def _label_parsers(self, data: dict[int, Column]) -> dict[int, Parse]:
        """Times and frequencies show their own decimal mark, which whole-numbered values do not."""
        parsers: dict[int, Parse] = {}
        for i, column in data.items():
            own = (names.index_of(self.sheet.header[i]) or ("", 1))[1] and self.options.trace_decimal == "auto"
            cells = ((0, cell) for cell in column.spellings)
            parsers[i] = (Numbers("auto", self.sheet.delimiter, cells, small=True) if own else self.numbers).parse
        return parsers

    def _parse(self) -> Array:
        """The values [rows, values in a row]."""
        real, imaginary, is_complex = array("d"), array("d"), False
        for line, row in self._rows():
            for cell in self._cells(row, line):
                value = self.numbers.value(cell, line)
                if isinstance(value, complex):
                    if self.values.imaginary and value.imag:
                        raise ValueError(f"line {line}: the columns real and imag must hold real numbers")
                    is_complex = True
                real.append(value.real)
                imaginary.append(value.imag)
        values = np.asarray(real).reshape(len(self.lines), -1)
        if self.values.imaginary:
            return joined(*np.hsplit(values, 2))
        # The ESP32's CSI tools list each subcarrier's imaginary part and then its real part.
        if self.values.listed % 2 == 0 < self.values.listed and {"mac", "rssi", "len"} <= set(self.sheet.header):
            return joined(values[:, 1::2], values[:, ::2])
        return joined(values, np.asarray(imaginary).reshape(values.shape)) if is_complex else values

    def _fill(self, places: Ints, size: int, values: Array) -> tuple[Array, Stored]:
        """The values in their places, NaN where none is given, and what is then known of their units."""
        rule, described = self.options.trace_repeated, self.described
        if rule == "last":
            places, values = places[::-1], values[::-1]
        taken, first, group = np.unique(places, return_index=True, return_inverse=True)
        kept = values[first]
        if len(taken) < len(places) and rule == "error":
            again = int(np.argmax(first[group] != np.arange(len(places))))
            raise self._repeated(*self.lines[np.array([again, first[group[again]]]) * len(self.lines) // len(places)])
        if len(taken) < len(places) and rule == "mean":
            column = replace(described, shape=values.shape, dtype=values.dtype, read=values.__getitem__)
            units, doubts = units_of(column, self.options)
            gains = power_gains(values, units)
            # A negative gain must reach the check that asks about decibels, not vanish in a mean.
            kept = np.bincount(group, gains) / np.bincount(group)
            kept[group[gains < 0]] = gains[gains < 0]
            described = replace(described, units="converted", doubts=tuple(doubts))
        grid = np.full(size, np.nan, kept.dtype)
        grid[taken] = kept
        return grid, described

    def _repeated(self, line: int, earlier: int) -> UnsettledError:
        """The refusal of repeated rows. It names a column that tells them apart, or a counter that wraps around."""
        keys, header, n_rows = self.keys, self.sheet.header, len(self.lines)
        axes = [axis[:-1] for axis in AXES if keys.chosen[axis]]
        message = f"line {line} repeats the {', '.join(axes) or 'place'} of line {earlier}"
        rules = "set trace_repeated to 'first', 'last' or 'mean'"
        count, (_, ignored) = keys.count(), self._coded(self._ignored())
        telling = {i: keys.count(extra=[c.codes]) for i, c in ignored.items() if 1 < len(c.spellings) <= n_rows / 2}
        column = max(telling, key=lambda i: (telling[i], -len(ignored[i].spellings)), default=None)
        if column is not None and telling[column] >= 1.5 * count:
            name, axis = self.columns.spelled(column), (names.index_of(header[column]) or ("",))[0]
            absent = [
                a for a in ("subcarriers", "users", "frames") if not keys.chosen[a] and a not in self.columns.fixed
            ]
            if axis and axis not in self.columns.given:
                setting = f"{axis[:-1]}={keys.spelled(axis, column)}"
            elif absent and not names.is_antenna(name) and len(ignored[column].spellings) > 2:
                setting = f"{absent[0][:-1]}={name}"
            else:
                setting = f"{name}=={ignored[column].spellings[0]}"
            message += f", but they differ in {header[column]}; say what that is, as in trace_columns={setting!r}"
            return UnsettledError(f"{message}, or {rules}", trace_columns=setting)
        streams = keys.streams("frames")
        order = np.argsort(streams, kind="stable")
        frames = keys.indices["frames"].places[order] if "frames" in keys.indices else order
        if n_rows >= 1.25 * count and not np.any((np.diff(frames) == 0) & (np.diff(streams[order]) == 0)):
            message += f"; if each link's rows are its frames, in order, set trace_columns='frame={ORDER}', or else"
            return UnsettledError(f"{message} {rules}", trace_columns=f"frame={ORDER}")
        others = f" (ignored columns: {', '.join(header[i] for i in ignored)})" if ignored else ""
        error = UnsettledError(f"{message}{others}; {rules}", trace_repeated="mean")
        found = [axis for axis, chosen in keys.chosen.items() if chosen and chosen != self.columns.fixed.get(axis)]
        if found and self.columns.fixed.get("subcarriers"):  # or trace_repeated would merge these axes too
            error.options["trace_columns"] = ",".join(f"{axis[:-1]}={keys.spelled(axis)}" for axis in found)
        return error

    def _ignored(self) -> list[int]:
        used = {*self.values.real, *self.values.imaginary, *self.columns.filters, self.columns.serving}
        used |= {i for chosen in self.keys.chosen.values() for i in chosen}
        return [i for i, name in enumerate(self.sheet.header) if name and i not in used]

    def _serving(self, data: dict[int, Column], indices: dict[str, Index]) -> Ints | None:
        """Each user's cell by position, from a column that names it or that marks its rows."""
        if self.columns.serving is None or not {"users", "cells"} <= self.keys.indices.keys():
            return None
        (codes, spellings), users, cells = data[self.columns.serving], indices["users"], indices["cells"]
        named = [next((c for c, label in enumerate(cells.labels) if _same(label, text)), -1) for text in spellings]
        marked = np.array([_same(text, "1") or text.lower() in ("true", "yes") for text in spellings])[codes]
        for who, where in ((users.places, np.array(named)[codes]), (users.places[marked], cells.places[marked])):
            if len(set(who)) == len(users.labels) == groups([who, where + 1], len(who)).max() + 1 and where.min() >= 0:
                return where[np.unique(who, return_index=True)[1]]
        text = f"{self.sheet.header[self.columns.serving]} does not give each user one of the cells, and is not used"
        self.keys.doubts.append(
            Doubt(f"{text}; set trace_columns='serving={NONE}'", {"trace_columns": f"serving={NONE}"})
        )
        return None

    def _notes(self, indices: dict[str, Index]) -> Iterator[str]:
        header = self.sheet.header
        for axis, index in indices.items():
            if (chosen := self.keys.chosen[axis]) and [header[i].lower() for i in chosen] != [axis[:-1]]:
                yield f"{axis} are given by {' and '.join(header[i] for i in chosen)}"
            if index.labels != list(map(str, range(len(index.labels)))):
                first, last = index.labels[0], index.labels[-1]
                yield f"{axis} {first} to {last} are positions 0 to {len(index.labels) - 1} in the options"
        if self.left_out:
            yield f"rows left out: {', '.join(sorted(set().union(*self.left_out.values())))}"
        if ignored := [header[i] for i in self._ignored()]:
            yield f"ignored columns: {', '.join(ignored[:30])}{', ...' * (len(ignored) > 30)}"

    def _doubts(self, indices: dict[str, Index]) -> Iterator[Doubt]:
        gaps = []
        for axis, (_, labels, keys) in indices.items():
            if keys is not None and len(steps := np.diff(keys)) and steps.max() > 1.5 * steps.min():
                gaps.append(f"{axis[:-1]} {labels[steps.argmax() + 1]} follows {axis[:-1]} {labels[steps.argmax()]}")
        if gaps and self.options.trace_missing != "drop":
            text = f"{', '.join(gaps)}; gaps are closed up (set trace_missing='drop' to confirm that)"
            yield Doubt(text, {"trace_missing": "drop"})
        for i in self.links if self.options.trace_repeated == "error" and "frames" not in self.columns.given else ():
            if len(kinds := self.data[i].spellings) > 1:
                name = self.columns.spelled(i)
                text = (
                    f"rows that differ in {name} are mixed; keep one kind, as with trace_columns='{name}=={kinds[0]}'"
                )
                yield Doubt(text, {})
        if "subcarriers" not in (*self.keys.indices, *self.columns.fixed):
            text = (
                f"no column gives a subcarrier or resource block, so {self.values.name} is read as wideband, one "
                f"subcarrier; set trace_columns='subcarrier={NONE}' to confirm that, or name the column there"
            )
            yield Doubt(text, {"trace_columns": f"subcarrier={NONE}"})


def _index_of(numbers: list[float] | list[int]) -> Index:
    keys, places = np.unique(numbers, return_inverse=True)
    return Index(places, [f"{key:.15g}" for key in keys])


def _same(cell: str, value: str) -> bool:
    """Equal as words in any case, or as numbers."""
    try:
        return cell.lower() == value.lower() or float(cell.replace(",", ".")) == float(value.replace(",", "."))
    except ValueError:
        return False
