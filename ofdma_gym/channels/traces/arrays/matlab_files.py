"""Reader of MATLAB files up to v7, which share the format called v5. These can only be read whole."""

import functools
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ofdma_gym.channels.traces import stored
from ofdma_gym.channels.traces.arrays.variables import Contents, Variable, choose, entries, in_memory
from ofdma_gym.channels.traces.options import TraceOptions
from ofdma_gym.channels.traces.stored import MATLAB_OBJECT, SPARSE, Shape, Stored, check_size

_FORMAT = "MATLAB v5"
_Source = Path | io.BytesIO


@contextmanager
def open_matlab(path: Path, options: TraceOptions) -> Iterator[Stored]:
    """One numeric variable, cell array, or field of a struct under the name ``struct.field``."""
    listing, contents = [entry for entry in _listing(path) if not entry[1].startswith("__")], Contents()
    for source, name, shape, kind in listing:
        if kind.startswith(("double", "single", "int", "uint")):
            contents.variables[name] = Variable(shape, functools.partial(_open, source, name, shape))
    picked = options.trace_variable in contents.variables
    for source, name, shape, kind in listing:
        if kind in ("object", "opaque", "sparse"):
            contents.unread[name] = SPARSE if kind == "sparse" else MATLAB_OBJECT
        elif kind == "char" or (kind in ("struct", "cell") and not picked):
            try:
                contents.add(name, _contents(_load(source, name)))
            except ValueError as error:
                if kind == "struct" and shape == (1, 1):
                    raise
                contents.unread[name] = f"unreadable: {error}"
    yield choose(contents, options, _FORMAT)


def _listing(path: Path) -> list[tuple[_Source, str, Shape, str]]:
    """SciPy cannot list a file with a string, datetime or table in it, so then each variable is listed alone."""
    with _damage_reported():
        try:
            return [(path, name, shape, kind) for name, shape, kind in scipy.io.whosmat(path, appendmat=False)]
        except TypeError:
            with path.open("rb") as file:
                parts = scipy.io.matlab.varmats_from_mat(file)
        listing: list[tuple[_Source, str, Shape, str]] = []
        for name, part in parts:
            try:
                listing += [(part, *entry) for entry in scipy.io.whosmat(part)]
            except TypeError:
                listing.append((part, "one variable" if name == "None" else name, (), "opaque"))
        return listing


def _open(source: _Source, name: str, shape: Shape) -> Stored:
    check_size(name, shape, stored.MAX_WHOLE_VALUES, "save it with -v7.3, which is read in pieces")
    return in_memory(_FORMAT, _load(source, name)).open()


def _load(source: _Source, name: str) -> Any:
    with _damage_reported():
        return scipy.io.loadmat(source, appendmat=False, variable_names=[name])[name]


def _contents(value: Any) -> Contents:
    """What a loaded value holds, by the names that follow its own."""
    contents = Contents()
    if scipy.sparse.issparse(value):
        contents.unread[""] = SPARSE
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        contents.unread[""] = MATLAB_OBJECT
    elif not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabFunction) or not value.size:
        pass
    elif value.dtype.kind in "iufc":
        contents.variables[""] = in_memory(_FORMAT, value)
    elif value.dtype.kind == "U":
        contents.texts[""] = ",".join(value.ravel())
    elif value.dtype.names:
        records = [Contents() for _ in range(value.size)]
        for record, entry in zip(records, np.asarray(value).ravel(), strict=True):
            for field in value.dtype.names:
                record.add(f".{field}", _contents(entry[field]))
        return records[0] if value.size == 1 else entries(value.shape, records)
    elif value.dtype.hasobject:
        parts = [_contents(entry) for entry in value.ravel()]
        if all("" in part.texts for part in parts):
            return Contents(texts={"": ",".join(part.texts[""] for part in parts)})
        return entries(value.shape, parts)
    return contents


@contextmanager
def _damage_reported() -> Iterator[None]:
    """SciPy reports a damaged file by whichever exception its parser runs into."""
    try:
        yield
    except (scipy.io.matlab.MatReadError, OSError, ValueError, TypeError, LookupError, UnboundLocalError) as error:
        raise ValueError(f"it is damaged or cut short ({error})") from error
