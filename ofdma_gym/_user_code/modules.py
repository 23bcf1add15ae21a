"""Running a user's file as a module: once, and again when it has changed."""

import contextlib
import hashlib
import importlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType

from ofdma_gym._user_code.sources import digest_of, local_files

_loaded: dict[Path, tuple[str, ModuleType]] = {}  # a file -> the digest of its code when it ran, and its module
_running: list[Path] = []
_copies: set[Path] = set()
_own_names: set[str] = set()  # the entries of sys.modules that users' files have brought


def load_module(source: str | os.PathLike[str]) -> ModuleType:
    """The module of a .py file or of a dotted name. The file may import those that lie beside it."""
    if not os.fspath(source).endswith(".py"):
        return _import(os.fspath(source))
    path = Path(source).expanduser().resolve()
    if not path.is_file():
        raise FileNotFoundError(f"{os.fspath(source)}: no such file")
    files = local_files(path, path.parent)
    digest = digest_of(files)
    if path not in _loaded and (imported := _imported(path)) is not None:
        _loaded[path] = digest, imported
    if path not in _loaded or (_loaded[path][0] != digest and _loaded[path][1].__name__ != "__main__"):
        _loaded[path] = digest, _run(path, files)
    return _loaded[path][1]


def refuse_while_loading(function: str) -> None:
    """Stop a script from starting its work again when it is run for the sake of a name in it."""
    if _running:
        raise ValueError(
            f"{_running[-1]} calls {function} as it is loaded; put that call under `if __name__ == '__main__':`"
        )


def note_copy(path: Path) -> None:
    """The file is a saved agent's copy of one of the user's, whose original may have been run in this process."""
    _copies.add(path.resolve())


def is_running_copy() -> bool:
    """Whether such a copy is being run. What it registers must then neither replace nor clash with what is there."""
    return not _copies.isdisjoint(_running)


def _import(name: str) -> ModuleType:
    if str(Path.cwd()) not in sys.path:  # as under `python -m`, which the ofdma-gym command does not get
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name and f"{name}.".startswith(f"{error.name}."):
            raise ValueError(f"there is no module {name!r}; the name of a file must end in .py") from None
        raise


def _imported(path: Path) -> ModuleType | None:
    """The module that the user's own program has made of this file."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if (
            name not in _own_names
            and isinstance(file, str)
            and file.endswith(path.name)
            and Path(file).resolve() == path
        ):
            return module
    return None


def _run(path: Path, files: dict[str, Path]) -> ModuleType:
    names = {name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): file for name, file in files.items()}
    for name, file in names.items():  # an earlier version, or another folder's file of that name, must not stand in
        current = file in _loaded and _loaded[file] == (
            digest_of(local_files(file, path.parent)),
            sys.modules.get(name),
        )
        if name in _own_names and not current:
            sys.modules.pop(name, None)
    fresh = names.keys() - sys.modules.keys()
    name = (
        path.stem if path.stem in fresh and _is_free(path) else f"_file_{hashlib.sha256(bytes(path)).hexdigest():.12}"
    )
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    _own_names.update({name, *fresh} - {path.stem} if name != path.stem else fresh)

    folder, wrote_bytecode = str(path.parent), sys.dont_write_bytecode
    sys.path.insert(0, folder)
    sys.dont_write_bytecode = True  # bytecode is matched to its source by size and second, which an edit can keep
    _running.append(path)
    importlib.invalidate_caches()
    try:
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        _running.pop()
        sys.dont_write_bytecode = wrote_bytecode
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
    if folder not in sys.path:  # for imports inside the file's functions
        sys.path.append(folder)
    for other in fresh - {path.stem}:
        if other in sys.modules:
            _loaded[names[other]] = digest_of(local_files(names[other], path.parent)), sys.modules[other]
    return module


def _is_free(path: Path) -> bool:
    """Whether the file's module can have the file's name without hiding a library."""
    if not path.stem.isidentifier():
        return False
    spec = None if path.stem in _own_names else importlib.util.find_spec(path.stem)
    return spec is None or spec.origin is None or Path(spec.origin).resolve() == path
