"""References to code: from text to the object and back, and what the object's results depend on."""

import ast
import contextlib
import functools
import hashlib
import inspect
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cloudpickle

from ofdma_gym._arrays import unknown
from ofdma_gym._user_code.modules import load_module
from ofdma_gym._user_code.sources import digest_of, is_installed, local_files

_DOTTED = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_FORM = re.compile(rf"(?P<source>.+?\.py|{_DOTTED}):(?P<name>{_DOTTED})(?P<arguments>\(.*\))?")
_HARMLESS = re.compile(r"ofdma_gym\.wrappers:[A-Z]\w*|gymnasium\.wrappers[\w.]*:FlattenObservation")


@dataclass(frozen=True)
class Reference:
    """``source:name``. Keyword arguments may follow, as in "my.py:History(frames=4)", and are bound to the object."""

    source: str  # a .py file, or a module's dotted name
    name: str
    arguments: str = ""

    @classmethod
    def parse(cls, text: str) -> "Reference":
        if not (found := _FORM.fullmatch(text)):
            raise ValueError(f"expected a reference such as 'my.py:name' or 'package.module:name', got {text!r:.80}")
        return cls(found["source"], found["name"], found["arguments"] or "")

    def __str__(self) -> str:
        return f"{self.source}:{self.name}{self.arguments}"

    @property
    def is_file(self) -> bool:
        return self.source.endswith(".py")

    def within(self, folder: Path) -> "Reference":
        """The same reference with an absolute path, where its own is relative to ``folder``."""
        return replace(self, source=str((folder / Path(self.source).expanduser()).resolve())) if self.is_file else self

    def load(self) -> Any:
        target: Any = load_module(self.source)
        for part in self.name.split("."):
            if not hasattr(target, part):
                known = (name for name in dir(target) if not name.startswith("_"))
                raise ValueError(f"{self.source}: {unknown('name', part, known)}")
            target = getattr(target, part)
        return functools.partial(target, **self._keywords()) if self.arguments else target

    def _keywords(self) -> dict[str, Any]:
        with contextlib.suppress(SyntaxError, ValueError):
            call = ast.parse(f"f{self.arguments}", mode="eval").body
            if isinstance(call, ast.Call) and not call.args and all(keyword.arg for keyword in call.keywords):
                return {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
        raise ValueError(f"{self}: the arguments must be keywords with plain values, such as (frames=4)")


def is_reference(value: Any) -> bool:
    """Whether ``value`` is text in the form of a reference, and not the name of a file that exists."""
    return isinstance(value, str) and bool(_FORM.fullmatch(value)) and not os.path.exists(value)  # noqa: PTH110


def resolve(part: Any) -> Any:
    """The object that a reference names, which runs its module. Any other object is returned as it is."""
    return Reference.parse(part).load() if isinstance(part, str) else part


def require_trust(reference: str, origin: str | os.PathLike[str], trusted: bool) -> None:
    """Refuse a reference that was read from the file ``origin``, unless it is trusted or a wrapper of ours."""
    if not trusted and not _HARMLESS.fullmatch(str(replace(Reference.parse(reference), arguments=""))):
        raise ValueError(f"{os.fspath(origin)} names code to run, {reference}; if you trust it, set trust_code")


def reference_of(part: Any) -> Reference | None:
    """A reference by which another process finds ``part``; None for a lambda, a nested function or an instance."""
    if isinstance(part, str):
        return Reference.parse(part).within(Path())
    if isinstance(part, functools.partial):
        inner = None if part.args else reference_of(part.func)
        arguments = f"({', '.join(f'{name}={value!r}' for name, value in part.keywords.items())})"
        with contextlib.suppress(ValueError):
            if inner is not None and replace(inner, arguments=arguments)._keywords() == part.keywords:
                return replace(inner, arguments=arguments)
        return None
    module, name = getattr(part, "__module__", None) or "", getattr(part, "__qualname__", "")
    if module.startswith("ofdma_gym.wrappers."):  # by the public name, which stays
        return Reference("ofdma_gym.wrappers", name)
    namespace = getattr(part, "__globals__", None) or vars(sys.modules.get(module, object))
    first, *rest = name.split(".")
    found = functools.reduce(lambda owner, each: getattr(owner, each, None), rest, namespace.get(first))
    if found is not part or not (file := namespace.get("__file__")):
        return None
    path = Path(file).resolve()
    in_package = module != "__main__" and (path.parent / "__init__.py").exists()
    return Reference(module if in_package or is_installed(path) or path.suffix != ".py" else str(path), name)


def name_of(part: Any) -> str:
    """``part`` as results and cards name it: by a reference where it has one."""
    if isinstance(part, str):
        return part
    named = part.func if isinstance(part, functools.partial) else part
    return str(reference_of(part) or f"<{getattr(named, '__qualname__', type(named).__qualname__)}>")


def is_built_in(part: Any) -> bool:
    """Whether a function, a class or a reference is one of this package's own."""
    module = Reference.parse(part).source if isinstance(part, str) else getattr(part, "__module__", None) or ""
    return module.partition(".")[0] == "ofdma_gym" and not module.endswith(".py")


def is_new_version(part: Any, known: Any) -> bool:
    """Whether ``part`` is the user's ``known`` defined again, as when an edited file or a notebook's cell runs anew."""
    new, old = ((getattr(each, "__module__", None), getattr(each, "__qualname__", "<")) for each in (part, known))
    return part is not known and new == old and not new[1].endswith(("<", ">")) and not is_built_in(known)


def code_files(reference: Reference) -> dict[str, Path]:
    """The user's files behind a reference: its own, and those that it imports from its folder or its package."""
    if reference.is_file:
        path = Path(reference.source).expanduser().resolve()
        if not path.is_file():
            raise FileNotFoundError(f"{reference.source}: no such file")
        return local_files(path, path.parent)
    file = None if is_built_in(str(reference)) else getattr(load_module(reference.source), "__file__", None)
    if file is None:
        return {}
    path = Path(file).resolve()
    depth = reference.source.count(".") + (path.name == "__init__.py")
    return {path.name: path} if is_installed(path) else local_files(path, path.parents[depth])


def code_digest(part: Any) -> str:
    """A digest that changes with the code of ``part``, and not with the folder that its file lies in."""
    if (reference := reference_of(part)) is not None:
        content = f"{reference.name}{reference.arguments} {digest_of(code_files(reference))}".encode()
    else:
        content = _fingerprint(part)
    return hashlib.sha256(content).hexdigest()


def _fingerprint(part: Any) -> bytes:
    """Of an object without a reference: its class's source and its state, or a function's code and what it uses."""
    if isinstance(part, type):  # cloudpickle gives such a class a random id
        methods = {name: value for name, value in sorted(vars(part).items()) if not name.startswith("_abc_")}
        return b"".join(name.encode() + _member(value) for name, value in methods.items())
    if inspect.isroutine(part) or isinstance(part, functools.partial):
        return cloudpickle.dumps(part)
    return code_digest(type(part)).encode() + cloudpickle.dumps(getattr(part, "__dict__", None))


def _member(value: Any) -> bytes:
    code = getattr(value, "__code__", None)
    if code is not None:
        plain = [each for each in code.co_consts if not inspect.iscode(each)]
        return code.co_code + repr((plain, code.co_names, value.__defaults__)).encode()
    return repr(value).encode() if isinstance(value, int | float | str | tuple) else b""
