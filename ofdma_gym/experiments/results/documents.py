"""The files that results are kept in."""

import os
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from ofdma_gym import __version__
from ofdma_gym._text import read_json

FORMAT = 1
"""Of summary.json and sweep.json. A field that is added has a default, so the format stays."""

Document = TypeVar("Document", bound=BaseModel)


def read_document(path: str | os.PathLike[str], name: str, model: type[Document]) -> Document:
    file = Path(path).expanduser()
    file = file / name if file.is_dir() else file
    content = read_json(file)
    number = content.get("format") if isinstance(content, dict) else None
    if isinstance(number, int) and number > FORMAT:
        raise ValueError(f"{file} has format {number}, and this version reads up to {FORMAT}; upgrade ofdma-gym")
    try:
        return model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}"
        raise ValueError(f"{file} is not a {name} of ofdma-gym ({fault.removeprefix(': ')})") from None


def results_folder(out: str | os.PathLike[str], names: Iterable[str], overwrite: bool) -> Path:
    """The folder ``out``, made and writable, and without any file of these ``names`` unless they may be replaced."""
    folder = Path(out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; out must be a folder")
    if not overwrite and (present := [name for name in names if (folder / name).exists()]):
        raise FileExistsError(f"{folder} already holds {present[0]}; choose another folder, or set overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"{folder} is not writable")
    return folder


def versions() -> dict[str, str]:
    packages = ("gymnasium", "numpy", "scipy", "numba", "highspy", "cvxpy", "torch", "stable-baselines3")
    found = {name: each.version for name in packages for each in metadata.distributions(name=name)}
    return {"ofdma-gym": __version__, "python": platform.python_version(), **found}
