"""Tells a bare grid's labels from its gains, by its header where it has one and else by the look of its numbers."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ofdma_gym._arrays import Array
from ofdma_gym.channels.traces import names
from ofdma_gym.channels.traces.doubts import UnsettledError

EXPECTED = "expected a header such as frame,user,subcarrier,gain, or a grid of numbers"
_ID = re.compile(r"|id|idx|index|no|nr|n|k|number|name|label|row|unnamed[\d]*|[xyz]m?|.+(id|idx|index)")


def longest_run(cells: Sequence[str]) -> tuple[str, set[int]]:
    """The pattern and the positions of the most cells that differ only in their numbers, as sc0, sc1, sc2 do."""
    pattern, run = max(names.numbered(cells).items(), key=lambda item: len(item[1]), default=("", {}))
    # pandas tells repeated names apart as gain, gain.1, gain.2.
    return pattern, set(run) | {i for i, cell in enumerate(cells) if run and f"{cell.lower()}.#" == pattern}


def other_columns(header: Sequence[str], texts: list[list[str]], is_text: Callable[[str], bool]) -> set[int]:
    """The columns that the header marks as something other than gains: ids, times, totals and the like."""
    _, run = longest_run(header)
    totals, labels = names.summaries(header), []
    for i, name in enumerate(header):
        cells = [row[i] for row in texts if i < len(row)]
        label = bool(names.index_of(name) or _ID.fullmatch(names.squashed(name)) or names.is_metadata(name))
        label &= len(name) != 1 or bool(run) or name in "#tT" or all(map(str.isdigit, cells))  # or columns a, b, c
        if run:
            label |= names.value_rank(name) is not None and not re.search(r"\d", name)
            label |= all(cell and is_text(cell) for cell in cells)
            label |= i == 0 and len(run) == len(header) - 1 and all(map(str.isdigit, cells))
        labels.append(label and i not in run and header.count(name) == 1)
    at_an_end = [all(labels[: i + 1]) or (all(labels[i:]) and len(name) > 1) for i, name in enumerate(header)]
    others = {i for i, name in enumerate(header) if name in totals or (labels[i] and (at_an_end[i] or run))}
    return others if len(others) < len(header) else set()


def has_label_row(texts: list[list[str]], is_text: Callable[[str], bool]) -> bool:
    """Whether the first row numbers the columns, from a corner that is empty or names the rows."""
    corner, *rest = texts[0]
    totals = names.summaries(texts[0][1:])
    rest = list(itertools.dropwhile(lambda cell: cell and is_text(cell), (cell for cell in rest if cell not in totals)))
    if len(texts) < 2 or not is_text(corner):
        return False
    named = not corner or corner.lower().startswith(("user", "frame")) or bool(names.axis_of(corner))
    named = (named and not corner[-1:].isdigit()) or (bool(corner) and bool(_ID.fullmatch(names.squashed(corner))))
    if counts(rest):
        return named or not is_text(texts[1][0])
    labelled = all(row[0] and (is_text(row[0]) or row[0].isdigit()) for row in texts[1:])
    return named and (bool(corner) or labelled) and len(rest) > 1 and _rises(rest)


def refuse_unclear(texts: list[list[str]], named_rows: bool, has_header: bool, header: Sequence[str]) -> None:
    """Where the first row or columns only might be labels, the user has to say."""
    first_row, first_column = texts[0], [row[0] for row in texts]
    # Whole numbers that count up prove nothing among other whole numbers: a typed example is often 1,2,3.
    fractions = not all(cell.isdigit() for row in texts for cell in row[named_rows:])
    otherwise = ", or set trace_labels='none' if all its numbers are gains"
    if len(texts) > 1 and fractions and not has_header and counts(first_row[named_rows:]):
        message = "its first row counts up, like a header; set trace_labels to 'row' or 'both' if it is one"
        raise UnsettledError(message + otherwise, trace_labels="both" if named_rows else "row")
    if len(first_row) > 1 and (fractions or has_header) and counts(first_column):
        message = "its first column counts up, like labels; set trace_labels to 'column' if it holds them"
        raise UnsettledError(message + otherwise, trace_labels="column")
    keys = [cell for row in texts for cell in row[: min(3, len(first_row) - 1)]]
    from_first = set(keys[: min(3, len(first_row) - 1)]) <= {"0", "1"} and all(map(str.isdigit, keys))
    worded = any(re.match(r"[^\W\d]{2}", cell) for row in texts for cell in row[1:-1][:2]) and bool(header)
    if (from_first or worded) and (columns := as_long_table(texts, header)):
        message = f"its first columns look like indices; {EXPECTED}. Say what they are, as in trace_columns={columns!r}"
        raise UnsettledError(message + otherwise, trace_columns=columns)


def as_long_table(texts: list[list[str]], header: Sequence[str]) -> str | None:
    """The likely ``trace_columns``, if this looks like a row per value: distinct keys, of which parts repeat."""
    width = len(texts[0])
    count = min(3, width - 1)
    keys = [tuple(row[:count]) for row in texts]
    if width < 3 or len(texts) < 4 or len(set(keys)) < len(keys) or 2 * len({key[0] for key in keys}) > len(keys):
        return None
    spelled = [re.sub(r"\W+", "_", name).strip("_") for name in header]
    spelled = spelled if len(set(spelled) - {""}) == width else list(map(str, range(width)))
    known = [(names.index_of(name) or ("",))[0] for name in spelled[:count]]
    missing = (axis for axis in ("frames", "users", "subcarriers")[-count:] if axis not in known)
    roles = [f"{(axis or next(missing))[:-1]}={name}" for axis, name in zip(known, spelled, strict=False)]
    return ",".join(roles + [f"gain={spelled[-1]}"] * (width == count + 1))


def suspicions(grid: Array, has_labels: bool, has_header: bool) -> Iterator[str]:
    """What looks like labels or totals, though nothing in the file says so."""
    if grid.dtype.kind == "c" or not np.isfinite(grid).all():
        return
    if not has_labels and _like_labels(grid):
        yield "its first column looks like labels, but is read as gains; set trace_labels to 'column' if it holds them"
    if not has_header and _like_labels(grid.T):
        yield "its first row looks like labels, but is read as gains; set trace_labels to 'row' if it holds them"
    for what, matrix in (("row", grid), ("column", grid.T)):
        if len(matrix) > 2 and matrix.shape[1] > 2 and np.ptp(matrix[:-1], axis=0).all():
            for kind, total in (("sum", matrix[:-1].sum(axis=0)), ("mean", matrix[:-1].mean(axis=0))):
                if np.all(np.abs(matrix[-1] - total) <= 2e-3 * np.minimum(np.abs(total), 5 * np.ptp(matrix, axis=0))):
                    yield f"its last {what} is the {kind} of the others, but is read as gains; delete it if a total"


def _like_labels(grid: Array) -> bool:
    """Whether the first column alone is whole numbers, or rises in even steps as times and frequencies do."""
    if len(grid) < 3 or grid.shape[1] < 2:
        return False
    first, steps = grid[:, 0], np.diff(grid[:, 0])
    whole = np.ptp(first) > 0 and not np.any(first % 1) and np.mean(grid[:, -1] % 1 > 0) > 0.6
    even = len(grid) > 3 and np.ptp(steps) < 1e-3 * steps[0] and not np.all(np.diff(grid[:, 1]) > 0)
    return bool(whole or even)


def counts(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and any(list(cells) == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _rises(cells: Sequence[str]) -> bool:
    try:
        return bool(np.all(np.diff([float(cell.replace(",", ".")) for cell in cells]) > 0))
    except ValueError:
        return False
