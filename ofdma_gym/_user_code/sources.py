"""Which source files a user's code consists of."""

import ast
import hashlib
import site
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path


def is_installed(path: Path) -> bool:
    """Whether a file belongs to Python itself or to an installed library."""
    return any(path.resolve().is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> tuple[Path, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(Path(folder).resolve() for folder in folders)


def local_files(path: Path, root: Path) -> dict[str, Path]:
    """``path`` and the files under ``root`` that it imports, directly or not, by their names relative to ``root``."""
    found: dict[str, Path] = {}
    waiting = [path]
    while waiting:
        file = waiting.pop()
        name = file.relative_to(root).as_posix()
        if name not in found and file.is_file():
            found[name] = file
            for module in _imports(file, name.split("/")[:-1]):
                for depth in range(1, len(module) + 1):
                    place = root.joinpath(*module[:depth])
                    waiting += [place.with_suffix(".py"), place / "__init__.py"]
    return found


def digest_of(files: Mapping[str, Path]) -> str:
    """The SHA-256 of the files' contents. It does not depend on where they lie."""
    parts = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files.values())
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _imports(file: Path, package: list[str]) -> Iterator[list[str]]:
    """The parts of each dotted name that ``file`` may import as a module. This package is not the user's code."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):  # running the file reports that
        return
    for node in ast.walk(tree):
        names: list[list[str]] = []
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            names = [[*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names]
        yield from (name for name in names if name[0] != "ofdma_gym")
