"""Picks the reader for a file. Binary formats are told by their first bytes, whatever the file's name."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path

from ofdma_gym.channels.traces.arrays.numpy_files import open_npy, open_npz
from ofdma_gym.channels.traces.arrays.octave_files import open_octave
from ofdma_gym.channels.traces.doubts import prefixed
from ofdma_gym.channels.traces.options import TraceOptions
from ofdma_gym.channels.traces.stored import Stored
from ofdma_gym.channels.traces.text.files import open_table

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".fad")
TRACE_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", *_TEXT_SUFFIXES)
_OTHER_FORMATS = {
    b"\x80[\x02-\x05]": "a pickle (of Python, pandas or torch), which is never loaded; save the array with np.save",
    b"PAR1|ARROW1": "a Parquet or Arrow table; save it as CSV",
    b"\x1f\x8b": "packed with gzip; unpack it",
    b"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a": "a packet capture; extract the CSI with its tool, and save that",
    b"Octave-1-": "in Octave's own binary format; save it with -v7",
}


@contextmanager
def open_stored(path: Path, options: TraceOptions) -> Iterator[Stored]:
    """The array in ``path``. A fault in the file, found now or while reading, is a ValueError that names it."""
    stored = None
    try:
        if not path.is_file():
            raise ValueError("not a file" if path.exists() else "no such file")
        with _reader(path, options) as stored:
            yield replace(stored, file_name=path.stem)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise ValueError(f"{path}: it is damaged or cut short ({error})") from error
    except ValueError as error:
        raise prefixed(error, path, stored.pins if stored else None) from None


def _reader(path: Path, options: TraceOptions) -> AbstractContextManager[Stored]:
    with path.open("rb") as file:
        start, suffix = file.read(1024), path.suffix.lower()
    if not start:
        raise ValueError("it is empty")
    if suffix in (".xlsx", ".xls", ".ods"):
        raise ValueError("spreadsheets are not read; save the sheet as CSV")
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path, options)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return open_npz(path, options)
    if (
        b"\x89HDF\r\n\x1a\n" in (start[:8], start[512:520])
        or start.startswith(b"MATLAB 7.3")
        or suffix in (".h5", ".hdf5")
    ):
        from ofdma_gym.channels.traces.arrays.hdf5_files import open_hdf5

        return open_hdf5(path, options, matlab=start.startswith(b"MATLAB"))
    for mark, what in _OTHER_FORMATS.items():
        if re.match(mark, start):
            raise ValueError(f"it is {what}")
    if re.match(rb"(# Created by Octave.*\n)?# name: .*\n# type: ", start):
        return open_octave(path, options)
    if suffix in _TEXT_SUFFIXES:
        return open_table(path, options)
    if start.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in start):
        from ofdma_gym.channels.traces.arrays.matlab_files import open_matlab

        return open_matlab(path, options)
    if suffix == ".mat":
        raise ValueError("it is not a binary MATLAB file; save it with -v7 or -v7.3")
    if suffix in (".npy", ".npz"):
        raise ValueError("it was not written by np.save or np.savez (a pickle is never loaded)")
    raise ValueError(f"it is in none of the trace formats: {', '.join(TRACE_SUFFIXES)}")
