"""Finds the channel among the variables of a .npz, MATLAB, Octave or HDF5 file."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Array, unknown
from ofdma_gym.channels.traces import names
from ofdma_gym.channels.traces import stored as limits
from ofdma_gym.channels.traces.doubts import Doubt, UnsettledError
from ofdma_gym.channels.traces.options import TraceOptions, column_roles
from ofdma_gym.channels.traces.stored import Shape, Stored, check_size, joined, sizes
from ofdma_gym.channels.traces.text.tables import table_of_vectors

_MOST_ENTRIES_LISTED = 16


class Variable(NamedTuple):
    """A numeric array, which ``open`` reads or maps. ``held_in`` is a cell array or a link, if it lies in one."""

    shape: Shape
    open: Callable[[], Stored]
    held_in: str = ""

    @property
    def rank(self) -> int:
        """0 for a number, 1 for a vector, and 2 for a matrix or more."""
        return min(2, sum(length > 1 for length in self.shape))


@dataclass
class Contents:
    """What a file, or a part of it, holds by name: numbers, texts, and what is ``unread`` with the reason."""

    variables: dict[str, Variable] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)

    def add(self, prefix: str, part: "Contents", held_in: str = "") -> None:
        for name, variable in part.variables.items():
            self.variables[prefix + name] = variable._replace(held_in=held_in or variable.held_in)
        self.texts |= {prefix + name: text for name, text in part.texts.items()}
        self.unread |= {prefix + name: reason for name, reason in part.unread.items()}


def in_memory(kind: str, array: Array) -> Variable:
    return Variable(array.shape, lambda: Stored(kind, array.shape, array.dtype, array.__getitem__))


def entries(shape: Shape, parts: Sequence[Contents]) -> Contents:
    """A cell array or struct array of ``shape``, from its entries in C order. Entries of one size are stacked."""
    contents, outer = Contents(), tuple(length for length in shape if length > 1)
    if len(parts) == 1:
        contents.add("", parts[0], "a cell array")
        return contents
    fields = dict.fromkeys(name for part in parts for name in part.variables)
    said = {word for name in fields for word in names.words(name)}
    for name in fields:
        members = [part.variables[name] for part in parts if name in part.variables]
        if len(members) == len(parts) and len({member.shape for member in members}) == 1:
            first = "frames" if said & {"timestamp", "time"} else ""
            inner = ("antenna", "antenna", "subcarriers") if said & {"nrx", "ntx", "nr"} else ()
            contents.variables[name] = _stacked(outer, members, first, inner)
        elif len(parts) <= _MOST_ENTRIES_LISTED:
            for number, part in enumerate(parts, 1):
                if name in part.variables:
                    contents.variables[f"{{{number}}}{name}"] = part.variables[name]._replace(held_in="a cell array")
        else:
            found = " and ".join(list(dict.fromkeys(sizes(member.shape) for member in members))[:3])
            contents.unread[name] = f"a cell array whose entries are absent in places or differ in size ({found})"
    contents.unread |= {name: reason for part in parts for name, reason in part.unread.items()}
    return contents


def _stacked(outer: Shape, members: Sequence[Variable], first: str, inner: tuple[str, ...] = ()) -> Variable:
    """The entries' axes follow the ``outer`` ones. Rows and columns count as vectors."""
    each = members[0].shape
    each = tuple(length for length in each if length > 1) if len(each) <= 2 else each
    shape = outer + each

    def open_all() -> Stored:
        check_size("the stack of entries", shape, limits.MAX_WHOLE_VALUES, "save one array, which is read in pieces")
        opened = [member.open() for member in members]
        array, one = np.stack([member.whole() for member in opened]).reshape(shape), opened[0]
        within = next((given for given in (inner, one.axis_names) if len(given) == len(each)), ("",) * len(each))
        axis_names = (first, *[""] * (len(outer) - 1), *within)
        stack = Stored(one.format, shape, array.dtype, array.__getitem__, names=one.names, titles=one.titles)
        return replace(
            stack, axis_names=axis_names, guess=None if first else "the entries are stacked along a new axis"
        )

    return Variable(shape, open_all, "a cell array")


def _paired(real: Variable, imaginary: Variable) -> Variable:
    def open_both() -> Stored:
        a, b = real.open(), imaginary.open()
        if "c" in (a.dtype.kind, b.dtype.kind):
            raise ValueError("what is named like real and imaginary parts is complex; pick one with trace_variable")
        dtype, mapped = np.dtype(np.complex128), a.mapped and b.mapped
        return replace(a, dtype=dtype, mapped=mapped, read=lambda index: joined(a.read(index), b.read(index)))

    return Variable(real.shape, open_both, real.held_in)


def choose(contents: Contents, options: TraceOptions, kind: str) -> Stored:
    """The variable asked for, or else the only matrix that may be a channel. Vectors may be a table's columns."""
    variables, wanted = contents.variables, options.trace_variable
    roles = column_roles(options.trace_columns)
    if roles.keys() == {"real", "imag"}:
        pairs = [(_find(contents, variables, roles["real"]), _find(contents, variables, roles["imag"]))]
        wanted = "+".join(pairs[0])
    else:
        pairs = names.complex_pairs(variables)
    if options.trace_axes is None and (roles or all(variable.rank < 2 for variable in variables.values())):
        vectors = {name: variable for name, variable in variables.items() if variable.rank == 1}
        length = max((math.prod(vector.shape) for vector in vectors.values()), default=0)
        columns = {_leaf(name): v for name, v in vectors.items() if math.prod(v.shape) == length}
        if len(columns) > 1 and (roles or any(map(names.index_of, columns))):
            return table_of_vectors(kind, {name: v.open().whole().ravel() for name, v in columns.items()}, options)
    if roles.keys() - {"real", "imag"} or len(roles) == 1:
        raise ValueError(
            "trace_columns is set, but it holds no table; for arrays it takes only real and imag, together"
        )
    pairs = [(real, imaginary) for real, imaginary in pairs if variables[real].shape == variables[imaginary].shape]
    whole = _combined(variables, pairs)
    name, doubts = (_find(contents, variables | whole, wanted), []) if wanted else _only_channel(contents, whole)
    for pair in pairs:
        if name in pair and options.trace_units != "power":
            text = f"{name} is one part of a complex response; set trace_variable={'+'.join(pair)!r} to read both"
            doubts.append(Doubt(text, {}))
    if not wanted and names.TAPS & set(names.words(_leaf(name))):
        text = f"{name} is named like taps in delay, but is read as subcarriers; save its Fourier transform"
        doubts.append(Doubt(f"{text}, or set trace_variable={name!r} to confirm it", {"trace_variable": name}))
    stored = _described((variables | whole)[name].open(), name, contents)
    return replace(stored, doubts=(*stored.doubts, *doubts))


def _combined(variables: Mapping[str, Variable], pairs: Sequence[tuple[str, str]]) -> dict[str, Variable]:
    """The variables, with real and imaginary parts joined, and with runs such as ue1, ue2, ue3 stacked."""
    whole = {name: variable for name, variable in variables.items() if not any(name in pair for pair in pairs)}
    whole |= {f"{real}+{imaginary}": _paired(variables[real], variables[imaginary]) for real, imaginary in pairs}
    listed = list(whole)
    for pattern, numbers in names.numbered(listed).items():
        axes = set(names.series_axes(pattern))
        run = [listed[position] for position in sorted(numbers, key=numbers.__getitem__)]
        single = all(len(set(number)) == 1 for number in numbers.values())
        if single and len(axes) == 1 and (axis := axes.pop()) and len({whole[name].shape for name in run}) == 1:
            members = [whole.pop(name) for name in run]
            whole[pattern] = _stacked((len(run),), members, axis)._replace(held_in="numbered variables")
    return whole


def _find(contents: Contents, variables: Mapping[str, Variable], wanted: str) -> str:
    def plain(name: str) -> str:
        return name.replace("/", ".").lstrip(".")

    for name in variables:
        if plain(name) == plain(wanted):
            return name
    for name, reason in contents.unread.items():
        if f"{plain(wanted)}.".startswith(f"{plain(name)}."):
            raise ValueError(f"trace_variable: {name} is {reason}")
    inside = [name for name, v in variables.items() if v.rank == 2 and re.match(rf"{re.escape(wanted)}[./_]", name)]
    inside = [name for name in inside if "+" in name or "#" in name] or inside
    if len(inside) == 1:
        return inside[0]
    raise ValueError(f"trace_variable: {unknown('numeric array', wanted, variables)}")


def _only_channel(contents: Contents, variables: Mapping[str, Variable]) -> tuple[str, list[Doubt]]:
    unread = "; ".join(f"{name} is {reason}" for name, reason in list(contents.unread.items())[:5])
    if not variables:
        raise ValueError(f"it holds no numeric array that can be read{unread and ': '}{unread}")
    likely = {name: variable for name, variable in variables.items() if not names.is_metadata(name)}
    rank = max(variable.rank for variable in variables.values())
    found = [name for name, variable in likely.items() if variable.rank == rank]
    found = found or [name for name, variable in likely.items() if variable.rank and names.is_channel(name)]
    if not found:
        found = [name for name, variable in variables.items() if variable.rank == rank]
        if unread:
            raise ValueError(f"{unread}. The rest ({', '.join(found[:5])}) is not named like a channel")
    plain = [name for name in found if not variables[name].held_in]
    if len(found) > 1 and len(plain) != 1:
        listed = ", ".join(f"{name} ({sizes(variables[name].shape)})" for name in found[:20])
        best = max(found, key=lambda name: (names.is_channel(name), math.prod(variables[name].shape)))
        raise UnsettledError(
            f"it holds {len(found)} variables: {listed}; pick one with trace_variable", trace_variable=best
        )
    name = (plain or found)[0]
    rivals = {other: f"in {variables[other].held_in}" for other in found if other != name} | contents.unread
    rivals = {other: what for other, what in rivals.items() if names.is_channel(other) or not names.is_channel(name)}
    if names.is_metadata(name):
        reason = "it is not named like one"
    elif rivals:
        reason = "there is also " + ", ".join(f"{other} ({what})" for other, what in list(rivals.items())[:5])
    else:
        return name, []
    text = f"{name} is read as the channel, but {reason}; set trace_variable to say which it is"
    return name, [Doubt(text, {"trace_variable": name})]


def _described(stored: Stored, name: str, contents: Contents) -> Stored:
    """With what its name, and the texts and vectors beside it, say about it."""
    stored = replace(stored, variable=name)
    if stored.guess and (axis := next(filter(None, map(names.axis_of, re.split(r"[./{]", name))), None)):
        stored = replace(stored, guess=None, axis_names=(axis, *stored.axis_names[1:]))
    own = names.squashed(_leaf(name))
    beside = {key: text for key, text in contents.texts.items() if name.startswith(key.removesuffix(_leaf(key)))}
    stored = annotated(stored, {names.squashed(_leaf(key)).removeprefix(own): text for key, text in beside.items()})
    for key, variable in contents.variables.items():
        if variable.rank == 1 and (names.is_serving(_leaf(key)) or _leaf(key) == "cells"):
            return replace(stored, serving=variable.open().whole().ravel())
    return stored


def annotated(stored: Stored, texts: Mapping[str, str]) -> Stored:
    """With the unit, description and names of axes that attributes or text variables give."""
    for key, text in texts.items():
        key = names.squashed(key)
        if key in ("unit", "units", "scale", "quantity"):
            stored = replace(stored, names=(*stored.names, text))
        elif key in ("title", "description", "longname", "comment", "readme", "info", "note", "notes"):
            stored = replace(stored, titles=(*stored.titles, *text.splitlines()))
        elif re.fullmatch("(array)?(axes|axis|dims?|dimensions?)(names|labels|order)?|layout|shape", key):
            parts = re.split(r"\s*[,;:\u00d7]\s*|\s+x\s+", text.strip("[]() "))
            parts = parts if len(parts) > 1 else text.split()
            if len(parts) == len(stored.shape) and not any(stored.axis_names):
                stored = replace(stored, axis_names=tuple(parts), guess=None)
    return stored


def _leaf(name: str) -> str:
    return re.split(r"[./]", name)[-1]
