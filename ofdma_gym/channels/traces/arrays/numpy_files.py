"""Readers of .npy and .npz files. Headers are read first, so nothing is unpickled or allocated unchecked."""

import functools
import math
import struct
import tokenize
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np

from ofdma_gym._arrays import Array
from ofdma_gym.channels.traces import stored
from ofdma_gym.channels.traces.arrays.variables import Contents, Variable, choose
from ofdma_gym.channels.traces.options import TraceOptions
from ofdma_gym.channels.traces.stored import (
    Shape,
    Stored,
    check_numeric,
    check_size,
    complex_fields,
    joined,
    sizes,
    spool,
)

_MAX_TEXT_BYTES = 2**14


class _Header(NamedTuple):
    shape: Shape
    order: Literal["C", "F"]
    dtype: np.dtype[Any]
    offset: int


@contextmanager
def open_npy(path: Path, options: TraceOptions) -> Iterator[Stored]:
    """Map a .npy file."""
    with path.open("rb") as file:
        header = _read_header(file)
    contents = _contents("NumPy .npy", header, lambda: np.memmap(path, mode="r"))
    if not contents.variables:
        check_numeric(header.dtype)
    if "" in contents.variables and options.trace_columns is None:
        yield contents.variables[""].open()
    else:
        yield choose(Contents({name[1:]: v for name, v in contents.variables.items()}), options, "NumPy .npy")


@contextmanager
def open_npz(path: Path, options: TraceOptions) -> Iterator[Stored]:
    """Map one array of a .npz file, unpacking it first if it is compressed."""
    with _archive(path) as archive:
        contents = Contents()
        for member in archive.infolist():
            if member.filename.endswith("/data.pkl"):
                raise ValueError(
                    "it was written by torch.save, as a pickle, which is never loaded; "
                    'save the tensor with np.save("h.npy", tensor.numpy(force=True))'
                )
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    header = _read_header(file)
                content = functools.partial(_unpacked, path, archive, member, header)
                contents.add(member.filename.removesuffix(".npy"), _contents("NumPy .npz", header, content))
        chosen = choose(contents, options, "NumPy .npz")
    yield chosen


def _contents(kind: str, header: _Header, content: Callable[[], Array]) -> Contents:
    """What one array holds: numbers, a text, or records whose fields are variables of their own."""
    dtype = header.dtype

    def open_field(field: str | None) -> Stored:
        array = _array(content(), header)
        if parts := complex_fields(dtype):
            real, imaginary = array[parts[0]], array[parts[1]]
            return Stored(kind, array.shape, np.dtype(complex), lambda at: joined(real[at], imaginary[at]), mapped=True)
        array = array[field] if field else array
        return Stored(kind, array.shape, array.dtype, array.__getitem__, mapped=True)

    if dtype.hasobject:
        return Contents(unread={"": "an array of Python objects, which are never unpickled (save it with np.stack)"})
    if dtype.kind in "iufc" or complex_fields(dtype):
        return Contents({"": Variable(header.shape, functools.partial(open_field, None))})
    if dtype.kind in "US" and 0 < math.prod(header.shape) * dtype.itemsize <= _MAX_TEXT_BYTES:
        texts = _array(content(), header).ravel().tolist()
        return Contents(texts={"": ",".join(t if isinstance(t, str) else t.decode(errors="replace") for t in texts)})
    fields = [name for name in dtype.names or () if dtype[name].kind in "iufc"]
    return Contents(
        {f".{name}": Variable(header.shape, functools.partial(open_field, name), "a record") for name in fields}
    )


def _unpacked(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, header: _Header) -> Array:
    name = member.filename.removesuffix(".npy")
    size = header.offset + math.prod(header.shape) * header.dtype.itemsize
    if member.file_size != size:
        raise ValueError(f"it is damaged: {name} should take {size:,} bytes, but takes {member.file_size:,}")
    if size <= stored.MEMORY_BYTES:
        return np.frombuffer(archive.read(member), np.uint8)
    if member.compress_type == zipfile.ZIP_STORED:
        return _map_member(path, member)
    check_size(name, header.shape, stored.MAX_VALUES, "save a part of it, or save it without compression")
    with archive.open(member) as file:
        return spool(iter(lambda: file.read(2**24), b""))


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.header_offset < 0 for member in archive.infolist()):
                raise zipfile.BadZipFile("a member starts before the file does")
            yield archive
    except RuntimeError as error:
        raise ValueError(f"it is damaged, encrypted or packed by an unknown method ({error})") from None


def _read_header(file: IO[bytes]) -> _Header:
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    try:
        shape, fortran, dtype = read(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise ValueError(f"its header is damaged or cut short ({error!s:.60})".replace("\n", " ")) from None
    return _Header(shape, "F" if fortran else "C", dtype, file.tell())


def _map_member(path: Path, member: zipfile.ZipInfo) -> Array:
    """A member's data follows its local header: 30 bytes that end with the lengths of two more fields."""
    content = np.memmap(path, mode="r", offset=member.header_offset)
    start = 30 + sum(struct.unpack("<HH", content[26:30].tobytes()))
    return content[start : start + member.file_size]


def _array(content: Array, header: _Header) -> Array:
    size, found = math.prod(header.shape) * header.dtype.itemsize, len(content) - header.offset
    if found != size:
        cause = "it is cut short" if found < size else "more follows its first array (was np.save called repeatedly?)"
        raise ValueError(f"{cause}: {sizes(header.shape)} values take {size:,} bytes, but there are {found:,}")
    return np.ndarray(header.shape, header.dtype, content.data, header.offset, order=header.order)
