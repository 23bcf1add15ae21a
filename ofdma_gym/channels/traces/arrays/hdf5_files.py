"""Reader of HDF5 files, among them those of MATLAB v7.3 and of Octave."""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ofdma_gym._arrays import Array
from ofdma_gym.channels.traces.arrays.variables import Contents, Variable, annotated, choose, entries
from ofdma_gym.channels.traces.doubts import Doubt
from ofdma_gym.channels.traces.options import TraceOptions
from ofdma_gym.channels.traces.stored import MATLAB_OBJECT, SPARSE, Index, Stored, complex_fields, joined

_OCTAVE = "OCTAVE_NEW_FORMAT"
_MAX_TEXT = 4096


@contextmanager
def open_hdf5(path: Path, options: TraceOptions, *, matlab: bool) -> Iterator[Stored]:
    """One dataset, which is read in pieces. MATLAB and Octave store axes in reverse; they come back as shown there.

    Octave keeps a variable H in the dataset H/value. Unless H is named, ``trace_axes`` describes that dataset.
    """
    try:
        file = h5py.File(path, "r", locking="best-effort")
    except OSError as error:
        raise ValueError(f"it is damaged, cut short or still being written ({error})") from error
    with file:
        wanted = options.trace_variable
        as_stored = options.trace_axes is not None and (wanted is None or bool(re.search("[./]value$", wanted)))
        walk = _Walk(matlab, octave=not as_stored)
        try:
            contents = walk.file(file, wanted)
        except (OSError, RuntimeError, KeyError) as error:
            raise ValueError(f"it is damaged ({error})") from error
        if wanted and walk.met_octave and not as_stored:
            options = options.model_copy(update={"trace_variable": re.sub(r"[./]value\b", "", wanted)})
        stored = choose(contents, options, walk.format)
        if walk.met_octave and not as_stored:
            stored = replace(stored, pins={"trace_variable": stored.variable or ""})
        elif walk.met_octave and wanted is None and (name := stored.variable):
            text = (
                "trace_axes is taken in h5py's order, the reverse of Octave's; set trace_variable to "
                f"{name!r} to confirm that, or to {name.replace('/value', '')!r} for the order that Octave shows"
            )
            stored = replace(stored, doubts=(*stored.doubts, Doubt(text, {"trace_variable": name})))
        yield stored


class _Walk:
    """Visits each group and dataset once, under its own name rather than a link's."""

    def __init__(self, matlab: bool, octave: bool) -> None:
        self.format, self._matlab, self._octave = "MATLAB v7.3" if matlab else "HDF5", matlab, octave
        self.met_octave = False
        self._seen: set[Any] = set()
        self._inside: list[Any] = []

    def file(self, file: h5py.File, wanted: str | None) -> Contents:
        contents = Contents()
        for spelling in dict.fromkeys([wanted, wanted.replace(".", "/")] if wanted else []):
            with suppress(KeyError, RuntimeError, ValueError):
                if isinstance(node := file[spelling], h5py.Dataset) and _OCTAVE not in node.parent.attrs:
                    contents.add(spelling.strip("/"), self._node(node, False))
        self._seen.clear()
        found = self._node(file, False)
        contents.variables |= {name[1:]: variable for name, variable in found.variables.items()}
        contents.texts = {name[1:]: text for name, text in found.texts.items()}
        contents.unread = {name[1:]: reason for name, reason in found.unread.items()}
        return contents

    def _node(self, node: Any, reverse: bool, *, again: bool = False) -> Contents:
        if node.id in self._inside or (node.id in self._seen and not again) or len(self._inside) > 50:
            return Contents()
        self._seen.add(node.id)
        self._inside.append(node.id)
        try:
            if isinstance(node, h5py.Dataset):
                return self._dataset(node, reverse or self._matlab or "MATLAB_class" in node.attrs)
            return self._group(node, reverse) if isinstance(node, h5py.Group) else Contents()
        finally:
            self._inside.pop()

    def _group(self, group: h5py.Group, reverse: bool) -> Contents:
        contents = Contents()
        if "MATLAB_sparse" in group.attrs:
            return Contents(unread={"": SPARSE})
        if _OCTAVE in group.attrs and "type" in group and "value" in group:
            self.met_octave = True
            if self._octave:
                return self._octave_variable(group)
        for name in group:
            link = group.get(name, getlink=True)
            if name.startswith("#"):
                continue
            if isinstance(link, h5py.HardLink):
                contents.add(f"/{name}", self._node(group[name], reverse))
                continue
            try:
                target = group[name]
            except (KeyError, RuntimeError, OSError):
                where = f"{link.filename}:{link.path}" if isinstance(link, h5py.ExternalLink) else link.path
                contents.unread[f"/{name}"] = f"a link to {where}, which cannot be opened"
                continue
            if target.file != group.file:
                contents.add(f"/{name}", self._node(target, reverse), "a link")
        return contents

    def _octave_variable(self, group: h5py.Group) -> Contents:
        kind, value = _text(group["type"][()]), group["value"]
        if kind == "cell":
            shape = tuple(map(int, value["dims"][()][::-1]))
            cells = sorted((name for name in value if name != "dims"), key=lambda name: (len(name), name))
            order = np.arange(len(cells)).reshape(shape, order="F").ravel()
            return entries(shape, [self._node(value[cells[i]], True) for i in order])
        if kind.startswith("sparse"):
            return Contents(unread={"": SPARSE})
        if kind.endswith("string") and value.size <= _MAX_TEXT:
            return Contents(texts={"": np.asarray(value[()]).tobytes().decode(errors="replace")})
        skipped = kind.startswith("bool") or kind.endswith("string") or "OCTAVE_EMPTY_MATRIX" in value.attrs
        return Contents() if skipped else self._node(value, True)

    def _dataset(self, data: h5py.Dataset, reverse: bool) -> Contents:
        # MATLAB stores text, logicals, objects and the shapes of empty arrays as integers.
        kind = _text(data.attrs.get("MATLAB_class", "double"))
        if data.shape is None or "MATLAB_empty" in data.attrs or kind in ("logical", "canonical empty"):
            return Contents()
        if h5py.check_ref_dtype(data.dtype) is h5py.Reference and reverse:
            cells = np.asarray(data[()]).T
            parts = [self._node(data.file[cell], True, again=True) if cell else Contents() for cell in cells.ravel()]
            return entries(cells.shape, parts)
        if kind == "char" or h5py.check_string_dtype(data.dtype):
            if data.size > _MAX_TEXT:
                return Contents()
            return Contents(texts={"": "".join(map(chr, data[()].ravel())) if kind == "char" else _text(data[()])})
        if not kind.startswith(("double", "single", "int", "uint")):
            return Contents(unread={"": MATLAB_OBJECT})
        shape = data.shape[::-1] if reverse else data.shape
        if data.dtype.kind in "iufc" or complex_fields(data.dtype):
            return Contents({"": Variable(shape, functools.partial(self._open, data, reverse, None))})
        fields = [name for name in data.dtype.names or () if data.dtype[name].kind in "iufc"]
        opens = {f"/{name}": functools.partial(self._open, data, reverse, name) for name in fields}
        return Contents({name: Variable(shape, open_field, "a record") for name, open_field in opens.items()})

    def _open(self, data: h5py.Dataset, reverse: bool, field: str | None) -> Stored:
        step, parts = -1 if reverse else 1, complex_fields(data.dtype)

        def read(index: Index) -> Array:
            try:
                block = np.asarray(data[index[::step]])
            except OSError as error:
                cause = f"{data.name} is damaged, or needs an HDF5 filter that is missing ({error})"
                raise ValueError(cause) from error
            block = joined(block[parts[0]], block[parts[1]]) if parts else block[field] if field else block
            return block.T if reverse else block

        dtype = np.result_type(data.dtype[0], np.complex64) if parts else data.dtype[field] if field else data.dtype
        tool = "Octave" if self.met_octave else "MATLAB"
        stored = Stored(
            self.format,
            data.shape[::step],
            dtype,
            read,
            chunks=data.chunks and data.chunks[::step],
            notes=(f"axes are in the order that {tool} shows, the reverse of h5py's",) if reverse else (),
            axis_names=_dimensions(data)[::step],
        )
        if "pandas_type" in data.parent.attrs:
            text = f"{data.name} is a block of a pandas table, read without its column names; save the table as CSV"
            stored = replace(stored, doubts=(Doubt(text, {}),))
        for node in (data, data.parent, data.file):
            stored = annotated(stored, _attributes(node))
        return stored


def _dimensions(data: h5py.Dataset) -> tuple[str, ...]:
    """The labels of the axes, or the names of their scales, which is how netCDF and xarray name them."""
    with suppress(OSError, RuntimeError, KeyError, TypeError):
        return tuple(axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in data.dims)
    return ()


def _attributes(node: Any) -> dict[str, str]:
    texts = {}
    for key in node.attrs:
        with suppress(OSError, TypeError):
            texts[key] = _text(node.attrs[key])
    return texts


def _text(value: Any) -> str:
    """A string, or a list of strings joined by commas. Anything else is empty."""
    if isinstance(value, np.ndarray):
        return ",".join(map(_text, value.ravel())) if value.dtype.kind in "OSU" else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""
