"""Reader of a bare grid of numbers, which may have a title, a header, columns of labels, and totals."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ofdma_gym._arrays import Array
from ofdma_gym.channels.traces import names
from ofdma_gym.channels.traces.doubts import Doubt
from ofdma_gym.channels.traces.options import AXES, TraceOptions, selected
from ofdma_gym.channels.traces.stored import Stored
from ofdma_gym.channels.traces.text import grid_labels
from ofdma_gym.channels.traces.text.cells import DELIMITERS, Numbers, Row, delimiter_of, rows, split
from ofdma_gym.channels.traces.units import by_title


def read_grid(path: Path, options: TraceOptions, head: list[str]) -> Stored:
    """The matrix in ``path``, whose first lines are ``head``."""
    if options.trace_variable is not None:
        raise ValueError("trace_variable is set, but no header names the columns frame, user and subcarrier")
    stored = _Grid(path, options, head).read()
    if path.suffix.lower() == ".fad":  # ns-3's fading traces: a row of decibels for each resource block
        return replace(stored, names=("dB",), axis_names=("subcarriers", "frames"))
    return stored


class _Grid:
    def __init__(self, path: Path, options: TraceOptions, head: list[str]) -> None:
        self.path, self.options, self.head = path, options, head
        self.delimiter, _ = delimiter_of(head)
        cells = ((line, cell) for line, row in rows(path, self.delimiter) for cell in row)
        small = path.suffix.lower() == ".fad" or any(by_title(line[:200]).scale == "db" for line in head[:5])
        self.numbers = Numbers(options.trace_decimal, self.delimiter, cells, small=small)
        self.doubts: list[Doubt] = []
        self.pins: dict[str, str] = {}

        body = rows(path, self.delimiter)
        self.titles: list[Row] = []
        for line, row in body:
            if not (all(map(self.is_text, row[1:] or row)) or (self.titles and names.are_units(row))):
                break
            self.titles.append((line, row))
        else:
            raise ValueError(f"it holds no numbers; {grid_labels.EXPECTED}")
        self.first_line, self.width = line, len(row)
        self.start = [(line, row), *itertools.islice(body, len(head))]

    def is_text(self, cell: str) -> bool:
        return not cell or self.numbers.parse(cell) is None

    def read(self) -> Stored:
        self._find_labels()
        header, totals = self.header, self.totals
        kept = [i for i in range(self.width) if i not in self.others]
        matrix = []
        for line, row in self._body():
            if self._label(row) not in totals:
                if len(row) != self.width:
                    raise ValueError(f"line {line} has {len(row)} cells, but line {self.first_line} has {self.width}")
                matrix.append(np.array([self.numbers.value(row[i], line) for i in kept]))
        grid = np.array(matrix, ndmin=2)
        if self.options.trace_labels == "auto" and grid.size:
            self._doubt(grid, kept)
        above = [line.strip("#% \t\n") for line in self.head[: self.first_line - 1]]
        above = [line for line in above if names.squashed(line) != names.squashed("".join(header))]
        return Stored(
            f"CSV grid, delimiter {self.delimiter!r}, decimal mark {self.numbers.mark!r}",
            grid.shape,
            grid.dtype,
            grid.__getitem__,
            notes=tuple(self._notes()) if matrix else (),
            doubts=tuple(self.doubts),
            names=self._names({names.without_numbers(header[i]) for i in kept if header}),
            titles=(*above, *header[self.label_at :][: self.label_at in self.others]),
            axis_names=self._axis_names(),
            pins=self.pins,
        )

    def _find_labels(self) -> None:
        """Sets the ``header``, the labels of rows with ``totals``, and the ``others``: columns without gains."""
        labels = self.options.trace_labels
        has_header = bool(self.titles) and len(self.titles[-1][1]) == self.width
        if labels == "auto":
            self.label_row = grid_labels.has_label_row([row for _, row in self.start], self.is_text)
        else:
            self.label_row = labels in ("row", "both") and not (has_header and self.width > 1)
        self.header = self.start[0][1] if self.label_row else self._header()
        # The rows' labels are in the first column, unless another one has words.
        first = self.start[min(self.label_row, len(self.start) - 1)][1]
        worded = [i for i, cell in enumerate(first) if cell and self.is_text(cell) and i < len(self.header)]
        self.label_at = worded[0] if worded and grid_labels.longest_run(self.header)[1] else 0
        first_cells = [self._label(row) for _, row in self._body()]
        self.totals = names.summaries([cell if self.is_text(cell) else "0" for cell in first_cells])
        self.texts = texts = [
            row for _, row in self.start[self.label_row :] if self._label(row) not in self.totals
        ] or [[""]]
        others = grid_labels.other_columns(self.header, texts, self.is_text) if labels != "none" else set()
        if labels != "auto":
            self.others = others - {0} | ({0} if labels in ("column", "both") else set())
            return
        named_rows = all(row[0] and self.is_text(row[0]) for row in texts)
        if not self.label_row and 0 not in others:
            grid_labels.refuse_unclear(texts, named_rows, has_header, self.header)
        # Columns and rows of numbers can also be skipped by a selection. Where one does that, they keep their places.
        plain = {0} if self.label_row or named_rows or grid_labels.counts([row[0] for row in texts]) else set()
        plain &= others | ({0} if self.label_row or named_rows else set())
        numeric = not any(self.is_text(cell) for i, cell in enumerate(texts[0]) if i in others - plain)
        columns = [numeric and i in others for i in range(len(plain), self.width)]
        marked_rows = [cell in self.totals for cell in first_cells]
        self.others = plain if self._selects_around(1, columns) else others | plain
        self.totals = set() if self._selects_around(0, marked_rows) else self.totals
        if 0 in self.others and any(marks != sorted(marks) for marks in (columns, marked_rows)) and not self.doubts:
            self.pins = {"trace_labels": "both" if self.label_row else "column"}

    def _label(self, row: list[str]) -> str:
        """A short row, such as a total of only some columns, has its label first."""
        return row[self.label_at if len(row) == self.width and not names.is_summary(row[0]) else 0]

    def _notes(self) -> Iterator[str]:
        if self.titles or self.label_row:
            yield f"the numbers start on line {self.start[self.label_row][0]}"
        if 0 in self.others:
            yield "the first column holds labels"
        if self.others - {0}:
            yield f"ignored columns: {', '.join(self.header[i] for i in sorted(self.others - {0}))}"
        if self.totals:
            yield f"rows left out: {', '.join(sorted(self.totals))}"

    def _body(self) -> Iterator[Row]:
        return itertools.islice(rows(self.path, self.delimiter, after=self.first_line - 1), self.label_row, None)

    def _header(self) -> list[str]:
        """The line above the numbers that names their columns. It may be a comment, or lack the corner, as in R."""
        plain = None
        for text in reversed(self.head[: self.first_line - 1]):
            for delimiter in (self.delimiter, *DELIMITERS):
                cells = split(text.lstrip("#%"), delimiter)
                run = grid_labels.longest_run(cells)[1]
                if run and len(cells) == self.width:
                    return cells
                if len(run) == len(cells) == self.width - 1 > 1 and self._numbers_rows():
                    return ["", *cells]
                if len(cells) == self.width and delimiter == self.delimiter != " " and text[0] not in "#%":
                    plain = plain or cells
        return plain or []

    def _numbers_rows(self) -> bool:
        first = [row[0] for _, row in self.start]
        return all(map(self.is_text, first)) or grid_labels.counts(first)

    def _axis_names(self) -> tuple[str, str]:
        """What the rows and the columns are, by the corner and by labels such as UE1 and rb0."""
        header, others = self.header, self.others
        row_labels = [cell for cell in map(self._label, self.texts) if self.label_at in others and self.is_text(cell)]
        down, across = (
            (names.series_axes(pattern) or [None])[0] if pattern.count("#") == 1 and 2 * len(run) > len(cells) else None
            for cells in (row_labels, [name for i, name in enumerate(header) if i not in others])
            for pattern, run in [grid_labels.longest_run(cells)]
        )
        labels = [name for i, name in enumerate(header) if i in others]
        indices = [found[0] for found in map(names.index_of, labels) if found and found[0] != across]
        return down or (indices[0] if indices else ""), across or ""

    def _names(self, values: set[str]) -> tuple[str, ...]:
        """The name that the columns share, or else their unit if they share that."""
        if len(values) == 1:
            return (values.pop(),)
        return ("dB",) if values and all(names.DECIBELS & set(names.words(name)) for name in values) else ()

    def _selects_around(self, place: int, marked: list[bool]) -> bool:
        """Whether the options already select around the ``marked`` rows or columns, and so count them."""
        options = self.options
        words = (options.trace_axes or "").split(",")
        if not any(marked) or options.trace_labels != "auto":
            return False
        if len(words) == 2 and words[place].isdecimal():
            return int(words[place]) < len(marked) and not marked[int(words[place])]
        axes = [words[place]] if len(words) == 2 else [["frames", "users"], ["subcarriers"]][place]
        for axis in (axis for axis in axes if axis in AXES and getattr(options, f"trace_{axis}")):
            try:
                chosen = [i for part in selected(options, axis, len(marked)) for i in part]
            except ValueError:
                return False
            if not any(marked[i] for i in chosen) and any(marked[: max(chosen)]):
                text = f"trace_{axis} counts all {('rows', 'columns')[place]}, with their labels and totals"
                self.doubts.append(Doubt(f"{text}; set trace_labels='column' to count only the gains", {}))
                return True
        return False

    def _doubt(self, grid: Array, kept: list[int]) -> None:
        options, header, texts, found = self.options, self.header, self.texts, []
        if self.titles and self.delimiter != " " and len(self.titles[-1][1]) > self.width:
            line, cells = self.titles[-1]
            found.append(f"line {line} has {len(cells)} cells, but the numbers have {self.width} columns")
        if not (any(getattr(options, f"trace_{axis}") for axis in AXES) or re.search(r"\d", options.trace_axes or "")):
            _, run = grid_labels.longest_run(header)
            found += grid_labels.suspicions(grid, 0 not in kept, bool(header))
            strays = [header[i] for i in kept if i not in run] if 3 * len(run) >= len(kept) else []
            found += [f"the columns {', '.join(strays[:9])} are read as gains, like the others"] * bool(strays)
            in_db = {bool(names.DECIBELS & set(names.words(header[i]))) for i in kept if header}
            found += ["only some of its columns are named as in dB; see trace_units"] * (len(in_db) > 1)
            labelled = [self._label(row) for row in texts] if self.label_at in self.others else []
            labelled = labelled if any(map(self.is_text, labelled)) else []
            _, numbered = grid_labels.longest_run(labelled)
            odd = [label for i, label in enumerate(labelled) if i not in numbered and 2 * len(numbered) > len(labelled)]
            found += [f"the rows {', '.join(map(repr, odd[:9]))} are read as gains, like the others"] * bool(odd)
            indexed = bool(header) or all(row[1:2] and row[1].isdigit() and not row[-1].isdigit() for row in texts)
            if indexed and not run and (columns := grid_labels.as_long_table(texts, header)):
                found.append(f"it is read as a grid; if it has a row per value, set trace_columns={columns!r}")
            if 0 not in kept and len({row[0] for row in texts}) < len(texts):
                found.append(
                    "the rows' labels repeat; if each label's rows are its frames, set trace_columns='frame=order'"
                )
        labels = "column" if 0 not in kept else "none"
        labels = {"column": "both", "none": "row"}[labels] if self.label_row else labels
        self.doubts += [Doubt(f"{text} (trace_labels={labels!r} confirms this reading)", {}) for text in found]
