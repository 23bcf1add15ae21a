"""Tables as terminal text, LaTeX and CSV. Users' names are plain text in each."""

import csv
import io
import json
import math
import re
import shutil
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ofdma_gym.experiments.results.summary import is_bounded
from ofdma_gym.metrics.groups import AGAINST_THE_OPTIMUM
from ofdma_gym.metrics.statistics import UNDEFINED, Estimate

BOUND_MARK = "†"

_HEADING_LINES = 8
_UNITS = {unit.lower(): unit for unit in ("dB", "dBm", "Hz", "kHz", "MHz", "GHz", "m", "ms", "ns")} | {"kmh": "km/h"}
_TEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"\dag{}",
    # After a row's end or a rule, LaTeX would take these for the start of an argument.
    "[": "{[}",
    "*": "{*}",
}


class Cell(NamedTuple):
    text: str
    interval: str = ""
    strong: bool = False


@dataclass(frozen=True)
class Table:
    """The first ``keys`` columns name a row, and the rest hold numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    keys: int = 1

    def text(self) -> str:
        """Columns that do not fit the terminal go on in further blocks."""
        room = shutil.get_terminal_size((160, 24)).columns
        columns = [self._lines(index) for index in range(len(self.header))]
        blocks = [columns[: self.keys]]
        for lines in columns[self.keys :]:
            if len(blocks[-1]) > self.keys and sum(len(each[0]) + 2 for each in blocks[-1]) + len(lines[0]) > room:
                blocks.append(columns[: self.keys])
            blocks[-1].append(lines)
        joined = (("  ".join(parts).rstrip() for parts in zip(*block, strict=True)) for block in blocks)
        return "\n\n".join("\n".join(filter(None, lines)) for lines in joined)

    def _lines(self, index: int) -> list[str]:
        """One column: its wrapped heading, a rule, and two lines for each cell."""
        body = [part for row in self.rows for part in row[index][:2]]
        width = max(len(self.header[index]) // 3, *map(len, [*body, *self.header[index].split()]))
        heading = textwrap.wrap(self.header[index], width)
        lines = [""] * (_HEADING_LINES - len(heading)) + heading[:_HEADING_LINES] + ["-" * width, *body]
        return [line.ljust(width) if index < self.keys else line.rjust(width) for line in lines]

    def latex(self, notes: Iterable[str] = ()) -> str:
        """A tabular for the booktabs package, after the ``notes`` as comments."""
        columns = "l" * self.keys + "r" * (len(self.header) - self.keys)
        rows = [" & ".join(_tex_cell(cell, i >= self.keys) for i, cell in enumerate(row)) for row in self.rows]
        return "\n".join(
            [
                *(f"% {' '.join(note.split())}" for note in notes),
                rf"\begin{{tabular}}{{{columns}}}",
                r"\toprule",
                " & ".join(map(_tex, self.header)) + r" \\",
                r"\midrule",
                *(row + r" \\" for row in rows),
                r"\bottomrule",
                "\\end{tabular}\n",
            ]
        )


def plain(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def pairs(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={plain(value)}" for name, value in values.items())


def option_label(name: str) -> str:
    """An option's name as an axis has it: "n_users" is "number of users", and "snr_db" is "SNR (dB)"."""
    *words, last = name.rpartition("hyperparameters.")[2].split("_")
    words = ["number of", *words[1:]] if words[:1] == ["n"] else words
    words.append(f"({_UNITS[last]})" if words and last in _UNITS else last)
    return " ".join(word.upper() if word in ("snr", "csi", "tx") else word for word in words)


def scale(label: str) -> float:
    """The factor that takes a stored value to the unit of its label."""
    return 100.0 if label.endswith("(%)") else 1.0


def column(label: str, estimates: Sequence[Estimate], *, differences: bool = False) -> list[Cell]:
    """Cells with the same decimals. A difference is signed, and strong where its interval is clear of zero."""
    if differences and len(estimates) > 1:  # they span many sizes, so each gets its own decimals
        return [column(label, [estimate], differences=True)[0] for estimate in estimates]
    factor = scale(label)
    largest = max((abs(e.value) * factor for e in estimates if math.isfinite(e.value)), default=0.0)
    if label.endswith(("(%)", "(dB)", "(dBm)")):
        form = ".2f"
    elif largest and not (0 if differences else 1e-3) <= largest < 1e7:
        form = ".2e"
    else:
        form = f".{min(4, max(0, 3 - differences - math.floor(math.log10(largest or 1))))}f"
    cells = []
    for estimate in estimates:
        sign = "+" if differences else ""
        value, low, high = ("n/a" if math.isnan(x) else format(x * factor, f"{sign}z{form}") for x in estimate)
        clear = differences and "n/a" not in (low, high) and float(low) * float(high) > 0
        cells.append(Cell(value, "" if low == high == "n/a" or value == "n/a" else f"[{low}, {high}]", clear))
    return cells


def bound_mark(metric: str, metrics: Mapping[str, Estimate]) -> str:
    """The mark of a figure for which a bound stood in for some frame's optimum."""
    return BOUND_MARK * (
        metric in AGAINST_THE_OPTIMUM and is_bounded(metrics) and not math.isnan(metrics[metric].value)
    )


def metric_column(metric: str, label: str, rows: Sequence[Mapping[str, Estimate]]) -> list[Cell]:
    """A metric's cell for each of ``rows``, which may lack it."""
    cells = column(label, [row.get(metric, UNDEFINED) for row in rows])
    marks = (bound_mark(metric, row) if metric in row else "" for row in rows)
    return [cell._replace(text=cell.text + mark) for cell, mark in zip(cells, marks, strict=True)]


def csv_text(rows: Sequence[Mapping[str, Any]], columns: Iterable[str] = ()) -> str:
    """Floats in full, and an empty field for a missing value. ``columns`` come first."""
    names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
    page = io.StringIO()
    writer = csv.writer(page, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([_field(row.get(name)) for name in names] for row in rows)
    return page.getvalue()


def _field(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    if isinstance(value, str) and re.match(r"\s*[=+\-@]", value):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value


def _tex(text: str) -> str:
    return "".join(_TEX.get(character, character) for character in text)


def _tex_cell(cell: Cell, number: bool) -> str:
    text, interval = _tex(cell.text), _tex(cell.interval)
    if number:
        text, interval = text.replace("-", "$-$"), interval.replace("-", "$-$")
    return text + (rf" {{\scriptsize {interval}}}" if interval else "")
