"""Which columns of a table index its axes and which hold its values, by their names and by ``trace_columns``."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ofdma_gym._arrays import unknown
from ofdma_gym.channels.traces import names
from ofdma_gym.channels.traces.doubts import Doubt, UnsettledError
from ofdma_gym.channels.traces.options import AXES, TraceOptions, column_roles

NONE, ORDER = "none", "order"
"""In ``trace_columns``: no column has this role; the frames are the order of each link's rows."""

_STANDARD_VALUES = {"gain": "gain", "gaindb": "gain_db", "re": "real", "real": "real"}
_STANDARD_VALUES |= dict.fromkeys(("im", "imag", "imaginary"), "imag")


class Values(NamedTuple):
    """The columns with the values, or with their real and imaginary parts.

    In a wide table, ``labels`` gives each of these columns' place on the axes that run along a row. One column may
    also hold a list, ``listed`` values long. A lower ``rank`` is more likely to be the channel.
    """

    name: str
    real: list[int]
    imaginary: list[int]
    labels: dict[str, list[float]]
    rank: float = 0
    listed: int = 0
    doubts: tuple[Doubt, ...] = ()


def is_standard(name: str) -> bool:
    """Whether this is one of frame, user, cell, subcarrier, gain, gain_db, real and imag."""
    return names.squashed(name) in _STANDARD_VALUES or (names.index_of(name) or ("", 1))[1] == 0


def list_entries(cell: str) -> list[str]:
    """The entries of a cell such as "[1, 2, 3]" or "[1 2 3]"."""
    inner = cell.strip("[] ")
    return [entry.strip() for entry in inner.split(",")] if "," in inner else inner.split()


class Columns:
    """The roles of the columns under ``header``, whose ``first`` row shows which cells are lists.

    An axis has ``fixed`` columns, which were given or have the standard name, and ``candidates`` by their rank.
    """

    def __init__(self, header: Sequence[str], first: Sequence[str], line: int, options: TraceOptions) -> None:
        self.header, self._first, self._line = header, first, line
        roles = column_roles(options.trace_columns)
        self.filters = {self._find(key[:-1]): value for key, value in roles.items() if key.endswith("=")}
        self.by_order = roles.get("frame", "").lower() == ORDER
        given = {
            role: [] if name.lower() in (NONE, ORDER) else [self._find(part) for part in name.split("+")]
            for role, name in roles.items()
            if not role.endswith("=")
        }
        self.given = {axis for axis in AXES if axis[:-1] in given}
        self.fixed = {axis: given[axis[:-1]] for axis in self.given}
        free = [i for i in range(len(header)) if not any(i in columns for columns in given.values())]
        self.serving = next(iter(given.get("serving", [i for i in free if names.is_serving(header[i])])), None)
        self.candidates: dict[str, list[tuple[int, int]]] = {axis: [] for axis in AXES}
        for (axis, rank), i in sorted((found, i) for i in free if (found := names.index_of(header[i]))):
            self.candidates[axis].append((rank, i))
        for axis, ranked in self.candidates.items():
            standard = [i for rank, i in ranked if rank == 0 and axis not in self.given]
            if len(standard) > 1:
                raise ValueError(f"line {line} names the column {axis[:-1]} twice")
            if standard:
                self.fixed[axis] = standard
        self.values = self._values(given, options.trace_variable, free)
        for axis in (*self.values.labels, *["subcarriers"] * bool(self.values.listed)):
            if axis in self.given and self.fixed[axis]:
                raise ValueError(f"trace_columns names a {axis[:-1]} column, but {self.values.name} holds the {axis}")
            self.fixed[axis], self.candidates[axis] = [], []

    def spelled(self, column: int) -> str:
        """A column as ``trace_columns`` can name it."""
        name = re.sub(r"[^\w/]+", "_", self.header[column]).strip("_")
        spellings = list(map(names.squashed, self.header))
        return (
            name if name.lower() not in ("", NONE, ORDER) and spellings.count(spellings[column]) == 1 else str(column)
        )

    def _find(self, name: str) -> int:
        found = [i for i, cell in enumerate(self.header) if cell == name.strip()]
        found = found or [i for i, cell in enumerate(self.header) if names.squashed(cell) == names.squashed(name)]
        if len(found) > 1:
            raise ValueError(f"line {self._line} names the column {name} twice; give its position, from 0")
        if not found and not (name.isdecimal() and int(name) < len(self.header)):
            raise ValueError(f"trace_columns: {unknown('column', name, filter(None, self.header))}")
        return found[0] if found else int(name)

    def _values(self, given: dict[str, list[int]], wanted: str | None, free: list[int]) -> Values:
        if stated := {role: given[role] for role in ("gain", "gain_db", "real", "imag") if given.get(role)}:
            if wanted is not None or list(stated) not in (["gain"], ["gain_db"], ["real", "imag"]):
                raise ValueError("name the values once: by trace_variable, or as gain, gain_db, or real and imag")
            if any(len(columns) > 1 for columns in stated.values()):
                raise ValueError("trace_columns: + joins the columns of an index, not those of values")
            (role, real), *_ = stated.items()
            name = {"gain": self.header[real[0]], "gain_db": "gain_db", "real": "real and imag"}[role]
            return self._single(name, real[0])._replace(imaginary=stated.get("imag", []))
        indices = {i for found in self.candidates.values() for rank, i in found if rank == 0}
        others = [i for i in free if self.header[i] and i not in indices and i != self.serving]
        standard = [(_STANDARD_VALUES.get(names.squashed(self.header[i])), i) for i in others]
        if wanted is not None:
            return self._wanted(wanted, others, standard)
        kinds: list[str] = [kind for kind in ("gain", "gain_db", "real") if kind in dict(standard)]
        if len(kinds) == 1 and self.fixed.get("subcarriers"):
            return self._standard(kinds[0], standard)
        ranked = sorted(self._choices(others), key=lambda values: values.rank)
        best = [values for values in ranked if values.rank == ranked[0].rank < 9]
        if len(best) == 1 and len(kinds) < 2:
            return best[0]
        listed = [values.name for values in best or ranked if not names.index_of(values.name)]
        listed = kinds if len(kinds) > 1 else listed
        message = (
            f"line {self._line} must name one column of values, such as gain, gain_db, sinr_db, or real and imag, "
            f"but has: {', '.join(listed[:30]) or 'none'}; pick one with trace_variable"
        )
        raise UnsettledError(message, trace_variable=listed[0 if best else -1]) if listed else ValueError(message)

    def _standard(self, kind: str, standard: list[tuple[str | None, int]]) -> Values:
        parts = ("real", "imag") if kind == "real" else (kind,)
        columns = [[i for found, i in standard if found == part] for part in parts]
        for part, found in zip(parts, columns, strict=True):
            if len(found) != 1:
                raise ValueError(
                    f"line {self._line} "
                    + (f"names the column {part} twice" if found else "has the column real but not imag")
                )
        return Values(" and ".join(parts), columns[0], columns[1] if kind == "real" else [], {})

    def _wanted(self, wanted: str, others: list[int], standard: list[tuple[str | None, int]]) -> Values:
        if (kind := _STANDARD_VALUES.get(names.squashed(wanted))) in ("real", "gain_db") and kind in dict(standard):
            return self._standard(kind, standard)
        if "#" in wanted:  # a pattern may fix some of the numbers, as rx1_sc# does
            pattern = re.compile(r"-?[\d.,]+".join(map(re.escape, wanted.split("#"))), re.IGNORECASE)
            others = [i for i in others if pattern.fullmatch(self.header[i])] or others
        choices = [*self._choices(others), *(self._single(self.header[i], i) for i in others)]
        for spell in (str, names.squashed):
            if found := [values for values in choices if spell(values.name) == spell(wanted)]:
                if len({values.real[0] for values in found}) > 1:
                    raise ValueError(f"line {self._line} names the column {wanted} twice")
                return found[0]
        raise ValueError(f"trace_variable: {unknown('column', wanted, (values.name for values in choices))}")

    def _choices(self, others: list[int]) -> list[Values]:
        """Every column, run of numbered columns, and pair of these that could be the values."""
        runs = [run for run in self._runs(others) if run.labels]
        choices = [*runs, *(self._single(self.header[i], i) for i in others if not any(i in r.real for r in runs))]
        by_name = {values.name: values for values in choices}
        for real, imaginary in ((by_name[a], by_name[b]) for a, b in names.complex_pairs(by_name)):
            if real.labels == imaginary.labels and not real.listed:
                choices = [values for values in choices if values is not real and values is not imaginary]
                rank = -11 if real.labels else -1
                choices.append(real._replace(name=f"{real.name}+{imaginary.name}", imaginary=imaginary.real, rank=rank))
        return choices

    def _single(self, name: str, column: int) -> Values:
        rank = names.value_rank(name)
        if self._first[column].startswith("[") and not names.is_metadata(name):
            listed = len(list_entries(self._first[column]))
            return Values(name, [column], [], {}, -10 + (5 if rank is None else rank), listed)
        return Values(name, [column], [], {}, 9 if rank is None else rank)

    def _runs(self, others: list[int]) -> Iterator[Values]:
        for pattern, members in names.numbered([self.header[i] for i in others]).items():
            axes = names.series_axes(pattern)
            rank = names.value_rank(pattern)
            worded = any(axes) or not re.search(r"[^\W\d]", pattern)
            # A frequency beside users is the carrier more often than an index.
            present = {a for a, found in self.candidates.items() if any(a != "subcarriers" or r < 3 for r, _ in found)}
            present |= {axis for axis, columns in self.fixed.items() if columns}
            if not axes[-1] and not names.is_antenna(pattern.split("#")[-2]):
                axes[-1] = next((a for a in ("subcarriers", "users", "frames") if a not in (*present, *axes)), None)
            axes = [None if axis in axes[:place] else axis for place, axis in enumerate(axes)]
            least = [min(numbers) for numbers in zip(*members.values(), strict=True)]
            kept = {
                others[position]: numbers
                for position, numbers in members.items()
                if all(axis or number == first for axis, number, first in zip(axes, numbers, least, strict=True))
            }
            labels = {axis: [numbers[place] for numbers in kept.values()] for place, axis in enumerate(axes) if axis}
            doubts: tuple[Doubt, ...] = ()
            if labels and len(kept) < len(members):
                taken = next(iter(names.numbered([self.header[i] for i in kept])), pattern)
                text = f"of the columns {pattern}, only {taken} are read; set trace_variable to that or to another"
                doubts = (Doubt(text, {"trace_variable": taken}),)
            if names.is_metadata(pattern.replace("#", "")):
                order = 9.0
            else:
                order = -10 + rank if rank is not None else -9.5 if worded else 8
            yield Values(pattern, list(kept), [], labels, order, doubts=doubts)
