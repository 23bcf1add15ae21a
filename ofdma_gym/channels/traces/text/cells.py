"""The rows and numbers of a CSV file, in the ways that people and spreadsheets write them."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ofdma_gym._text import open_text
from ofdma_gym.channels.traces.doubts import UnsettledError

DELIMITERS = ("\t", ";", ",", "|", " ")
Row = tuple[int, list[str]]
"""A line's number and its cells."""

_MAX_LINE = 2**24
_ABSENT = {"", "na", "n/a", "nan", "null", "none", "-"}
_SPREADSHEET_ERROR = re.compile(r"(?i)#(n/a|nv|[\w/]+[!?])")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\uff0d\uff0e", "---.")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def lines(path: Path) -> Iterator[str]:
    """The file's lines, without byte-order marks (joined files have several) or an end-of-file mark."""
    with open_text(path) as text:
        while line := text.readline(_MAX_LINE):
            if len(line) == _MAX_LINE or "\0" in line:
                raise ValueError("it is not a text table: it has zero bytes, or a line of over 16 million characters")
            yield line.strip("\ufeff\x1a")


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells; none if it is not valid CSV."""
    try:
        return _trimmed(next(csv.reader([line.strip() if delimiter == " " else line], **_dialect(delimiter)), []))
    except csv.Error:
        return []


def delimiter_of(head: list[str]) -> tuple[str, int]:
    """The delimiter of a file without a header, and its number of columns, by the last of its first lines."""
    last = next((line for line in reversed(head) if line.strip(" \t\n;,") and line[0] not in "#%"), "")
    delimiter = next((mark for mark in DELIMITERS if len(split(last, mark)) > 1), ",")
    return delimiter, len(split(last, delimiter))


def rows(path: Path, delimiter: str, after: int = 0) -> Iterator[Row]:
    """The rows below line ``after`` that are neither blank nor comments, without empty cells at their end."""
    texts = ("" if i < after or line.startswith(("# ", "% ")) else line for i, line in enumerate(lines(path)))
    reader = csv.reader(map(str.strip, texts) if delimiter == " " else texts, **_dialect(delimiter))
    try:
        for row in reader:
            if (cells := _trimmed(row)) and not _is_comment(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not valid CSV ({error}); look for an unclosed quote") from None


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet writes #DIV/0! for a failed formula and ##### for a narrow column: such rows are data."""
    if not cells[0].startswith("#") or _SPREADSHEET_ERROR.fullmatch(cells[0]):
        return False
    return len(cells) == 1 or not re.fullmatch("###+", cells[0]) or not re.match(r"[-+.\d]|###", cells[1])


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class Numbers:
    """Parses cells with one decimal mark for the whole file: the one set, or else the first that a cell proves.

    ``small`` numbers, such as decibels, cannot have a thousands separator.
    """

    def __init__(self, setting: str, delimiter: str, cells: Iterable[tuple[int, str]], *, small: bool = False) -> None:
        self._stated = setting != "auto"
        self.mark = {"point": ".", "comma": ","}.get(setting) or _decimal_mark(delimiter, cells, small)
        self._other = "," if self.mark == "." else "."
        self._grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{self._other}'\u2019\s]\d{{3}})+(?:[{self.mark}]\d*)?")

    def value(self, cell: str, line: int) -> float | complex:
        """The number in ``cell``, or NaN for an empty one."""
        number = self.parse(cell, trust_groups=self._stated)
        if number is None:
            mark = "point" if self.mark == "." else "comma"
            hint = f" with a decimal {mark} (see trace_decimal)" if self._other in cell else ""
            raise ValueError(f"line {line}: {cell!r:.60} is not a number{hint}")
        return number

    def parse(self, cell: str, *, trust_groups: bool = True) -> float | complex | None:
        """Like `value`, but None for text. Without ``trust_groups``, 1,234 among decimal points is text."""
        if "_" in cell:
            return None
        if self._other not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        text = _plain(cell)
        if text.lower() in _ABSENT or _SPREADSHEET_ERROR.fullmatch(text):
            return math.nan
        if self._grouped.fullmatch(text) and (trust_groups or not _MAYBE_THOUSANDS.fullmatch(text)):
            text = re.sub(rf"[^\d+{self.mark}-]", "", text)
        if self._other in text:
            return None
        text = re.sub(r"\s*([+-])\s*", r"\1", text.replace(",", ".").lower()).replace("+-", "-")
        text, imaginary = re.subn(r"\s*\*?[ij](?=\)?$)", "j", text)
        try:
            return complex(text) if imaginary else float(text)
        except ValueError:
            return None


def _plain(cell: str) -> str:
    """Without the typography, and the marks that make a spreadsheet keep a number as text."""
    return cell.translate(_TYPOGRAPHY).removeprefix("=").strip("'\"\u200b").strip()


def _decimal_mark(delimiter: str, cells: Iterable[tuple[int, str]], small: bool) -> str:
    undecided: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        text = _plain(cell)
        marks = re.findall("[.,]", text)
        if not marks or not re.fullmatch(r"[-+\d.,eEijIJ()*'\u2019\s]+", text):
            continue
        if _MAYBE_THOUSANDS.fullmatch(text) and not small:
            undecided.setdefault(marks[0], (line, cell))
        elif re.fullmatch(r"[+-]?\d{1,3}([.,])\d{3}(\1\d{3})+", text):
            return "," if marks[0] == "." else "."
        else:
            return marks[-1]
    # Only cells like 1.234 and 1,234 are left. Semicolons go with decimal commas, other delimiters with points.
    usual = "," if delimiter == ";" else "."
    for mark, (line, cell) in undecided.items():
        if mark != usual:
            raise UnsettledError(
                f"line {line}: {cell!r} may have a decimal mark or a thousands separator; "
                "set trace_decimal to 'point' or 'comma'",
                trace_decimal="point" if mark == "." else "comma",
            )
    return usual if undecided else "."
