"""A user's code on its way to a worker, which has not run the user's script and may have none of the user's files."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_gym._user_code import Reference, code_files, is_reference, reference_of
from ofdma_gym._user_code.sources import digest_of


class Sources(NamedTuple):
    """A .py file with those that it imports, by their names relative to its folder."""

    digest: str
    files: dict[str, bytes]


def portable(part: Any) -> Any:
    """A reference to ``part`` with an absolute path; or, where it has none, ``part`` itself, to be pickled by value."""
    return str(reference) if (reference := reference_of(part)) else part


def map_references(value: Any, change: Callable[[Reference], Reference]) -> Any:
    """``value`` with ``change`` made to each reference in it, through mappings, sequences and dataclasses."""
    if is_reference(value):
        return str(change(Reference.parse(value)))
    if isinstance(value, Mapping):
        return {key: map_references(each, change) for key, each in value.items()}
    if isinstance(value, list | tuple) and not all(isinstance(each, int | float) for each in value):
        items = [map_references(each, change) for each in value]
        return type(value)(*items) if hasattr(value, "_fields") else type(value)(items)
    if is_dataclass(value) and type(value).__module__.startswith("ofdma_gym.experiments"):
        whole: Any = value
        return replace(
            whole, **{each.name: map_references(getattr(value, each.name), change) for each in fields(whole)}
        )
    return value


def references_in(value: Any) -> list[Reference]:
    found: list[Reference] = []

    def note(reference: Reference) -> Reference:
        found.append(reference)
        return reference

    map_references(value, note)
    return found


def file_digests(value: Any) -> dict[str, str]:
    """The digest of each .py file that ``value`` names, with what it imports."""
    return {each.source: digest_of(code_files(each)) for each in references_in(value) if each.is_file}


def pack(value: Any) -> dict[str, Sources]:
    found = {each.source: code_files(each) for each in references_in(value) if each.is_file}
    return {
        source: Sources(digest_of(files), {name: path.read_bytes() for name, path in files.items()})
        for source, files in found.items()
    }


def unpack(parcel: Mapping[str, Sources]) -> dict[str, str]:
    """Where each file is on this worker: at its own path if the same code lies there, else in a copy."""
    places = {}
    for source, (digest, files) in parcel.items():
        places[source] = source
        if not (Path(source).is_file() and digest_of(code_files(Reference(source, ""))) == digest):
            for name, content in files.items():
                (path := _copies() / digest / name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            places[source] = str(_copies() / digest / next(iter(files)))
    return places


@cache
def _copies() -> Path:
    """It lasts as long as the worker, which so loads each file once."""
    folder = tempfile.mkdtemp(prefix="ofdma-gym-code-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder).resolve()
