"""Reader of text files: finds the header, which tells a table with named columns from a bare grid."""

import functools
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from ofdma_gym.channels.traces import names, stored
from ofdma_gym.channels.traces.options import TraceOptions, column_roles
from ofdma_gym.channels.traces.stored import Stored
from ofdma_gym.channels.traces.text.cells import DELIMITERS, Row, delimiter_of, lines, rows, split
from ofdma_gym.channels.traces.text.columns import NONE, ORDER, is_standard
from ofdma_gym.channels.traces.text.grids import read_grid
from ofdma_gym.channels.traces.text.tables import Sheet, read_table

_HEAD_LINES = 200
_PROSE = {"per", "of", "in", "for", "and", "by", "vs", "at", "the", "over", "each", "x", "="}


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]


@contextmanager
def open_table(path: Path, options: TraceOptions) -> Iterator[Stored]:
    """The table under the line that names its columns. Without such a line the file is a bare grid."""
    if (size := path.stat().st_size) > stored.MAX_TABLE_BYTES:
        raise ValueError(f"it has {size:,} bytes, above the limit of {stored.MAX_TABLE_BYTES:,} for CSV; use .npy")
    head = list(itertools.islice(lines(path), _HEAD_LINES))
    header = _pivot_header(head)
    header = header or (_given_header(head, options) if options.trace_columns else _find_header(head, options))
    if header is None:
        yield read_grid(path, options, head)
        return
    line, delimiter, cells = header
    titles = tuple(text.strip("#% \t\n") for text in head[: max(line - 1, 0)] if not text.startswith(delimiter))
    first = next(rows(path, delimiter, after=line), None)
    if first and (names.are_units(first[1]) or not names.squashed("".join(first[1]))):
        cells = [f"{cell} {unit}" if "db" in unit.lower() or "lin" in unit.lower() else cell
                 for cell, unit in itertools.zip_longest(cells, first[1], fillvalue="")]  # fmt: skip
        line = first[0]
    body = functools.partial(_rows, path, header._replace(line=line))
    yield read_table(Sheet(f"CSV table, delimiter {delimiter!r}", cells, body, delimiter, header.line, titles), options)


def _rows(path: Path, header: _Header) -> Iterator[Row]:
    """The rows at the header's width. Files that were joined repeat their header."""
    width, spelled = len(header.cells), names.squashed("".join(header.cells))
    for number, row in rows(path, header.delimiter, after=header.line):
        if header.line and not row[0][:1].isdigit() and names.squashed("".join(row)) == spelled:
            continue
        if len(row) > width or (header.delimiter == " " and len(row) < width and not names.is_summary(row[0])):
            hint = "; decimal commas need semicolons between cells" if header.delimiter == "," else ""
            raise ValueError(f"line {number} has {len(row)} cells, but the header has {width}{hint}")
        yield number, row + [""] * (width - len(row))


def _candidates(head: list[str]) -> Iterator[tuple[_Header, int | None]]:
    """Each way to split a line into several names, with the number of cells in the next line of data."""
    for number, line in enumerate(head, 1):
        if not re.search(r"(?i)[^\W\d_eij]", line):
            continue
        after = (text for text in head[number:] if re.search(r"\d", text) and not text.startswith(("#", "%")))
        below = next(after, None)
        for delimiter in reversed(DELIMITERS):
            text = line.lstrip("#%")
            cells = split(re.sub(r" +(?=[(\[])", "", text) if delimiter == " " else text, delimiter)
            if (
                delimiter == " "
                and below
                and re.match(r'"?[01]"? ', below)
                and len(split(below, " ")) == len(cells) + 1
            ):
                cells.insert(0, "")  # pandas and R print no name above the rows' numbers
            if sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in cells) > 1:
                yield _Header(number, delimiter, cells), len(split(below, delimiter)) if below else None


def _pivot_header(head: list[str]) -> _Header | None:
    """pandas heads a pivot with three lines: the values' names, the columns' name and labels, and the rows' names."""
    if len(head) < 4 or (delimiter := head[0][:1]) not in DELIMITERS[:-1]:
        return None
    values, labels, indices = (split(line, delimiter) for line in head[:3])
    count = len(indices)
    if (
        not 0 < count < len(values) == len(labels)
        or any(values[:count] + labels[1:count])
        or not names.index_of(labels[0])
    ):
        return None
    across = [f"{value}_{labels[0]}{label}" for value, label in zip(values[count:], labels[count:], strict=True)]
    return _Header(3, delimiter, indices + across)


def _find_header(head: list[str], options: TraceOptions) -> _Header | None:
    """The line and delimiter that give the most known names; the last of equals, as a title may repeat them."""
    best, most = None, 1
    for header, width in _candidates(head):
        if best and most > 3 and best.delimiter != " " and header.line > best.line:
            break
        score = _score(header, width, options)
        if score >= most and not (best and header.cells == best.cells):
            best, most = header, score
    return best


def _score(header: _Header, width: int | None, options: TraceOptions) -> int:
    """How many of a table's parts the header names. 0 if it is prose, or if it belongs to a grid."""
    cells, spaced = header.cells, header.delimiter == " "
    texts = [cell for cell in cells if re.match(r"\W*[^\W\d]", cell)]
    axes = {found[0] for found in map(names.index_of, texts) if found}
    runs = names.numbered(cells)
    alone = [cell for i, cell in enumerate(cells) if not any(i in run for run in runs.values())]
    ranks = sorted(rank for rank in map(names.value_rank, alone) if rank is not None)
    pairs = names.complex_pairs(texts)
    score = len(axes) + bool(ranks or runs or pairs)
    standard = {names.squashed(cell) for cell in texts if is_standard(cell)}
    prose = spaced and (width != len(cells) or bool(_PROSE & {cell.lower() for cell in cells}))
    if len(standard) > 1 and not (prose and (len(cells) > len(standard) + 1 or len(standard) < 3)):
        return max(score, 1)
    long = "subcarriers" in axes and len(axes) > 1 and bool(ranks or pairs)
    letters = len(cells) > 5 and all(len(cell) == 1 for cell in cells[1:])
    if prose or letters or (width is not None and (width < 2 or (width > len(cells) and not long))):
        return 0
    if options.trace_variable is not None:
        return score if axes or runs else 0
    as_grid = options.trace_labels != "auto" or (options.trace_axes or "").count(",") == 1
    if (spaced or not long) and (
        as_grid or (options.trace_subcarriers and not (runs or "subcarriers" in axes or "data" in cells))
    ):
        return 0
    if len(axes) > 1:
        return score if len(cells) > len(axes) or width == len(cells) else 0
    if runs:
        ranked = sorted(rank for rank in map(names.value_rank, runs) if rank is not None)
        meant = ranked.count(ranked[0]) == 1 if ranked else any(map(names.is_metadata, runs))
        several = any(run.count("#") > 1 and any(names.series_axes(run)) for run in runs)
        return score if several or names.complex_pairs(runs) or (len(runs) > 1 and meant) else 0
    return score if axes and (pairs or (ranks and ranks.count(ranks[0]) == 1)) else 0


def _given_header(head: list[str], options: TraceOptions) -> _Header:
    """The line with the most of the names in ``trace_columns``. Without a header, columns go by their positions."""
    roles = column_roles(options.trace_columns)
    given = [part for key, name in roles.items() for part in (key if key.endswith("=") else name).split("+")]
    wanted = {names.squashed(name) for name in given if not name.isdecimal()} - {NONE, ORDER}
    best, most = None, (0, False)
    for header, width in _candidates(head):
        spelled = set(map(names.squashed, header.cells))
        known = sum(bool(names.index_of(cell)) or names.value_rank(cell) is not None for cell in set(header.cells))
        all_text = all(re.match(r"\W*[^\W\d]|$", cell) for cell in header.cells) and width == len(header.cells)
        score = (2 * len(wanted & spelled) + known + all_text, width == len(header.cells))
        if score[0] and (width is None or width > 1) and score >= most and not (best and header.cells == best.cells):
            best, most = header, score
    if best:
        return best
    delimiter, width = delimiter_of(head)
    return _Header(0, delimiter, [str(position) for position in range(width)])
