"""The user's own code that an agent needs: how its card names it, and how it is found again, with consent."""

import re
import shutil
import uuid
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ofdma_gym._files import write_atomically
from ofdma_gym._user_code import (
    Reference,
    code_digest,
    code_files,
    is_reference,
    name_of,
    note_copy,
    reference_of,
    require_trust,
    resolve,
)
from ofdma_gym._user_code.sources import is_installed
from ofdma_gym.agents.storage.card import CARD, CODE, Card, Code

_ACTIVATION = re.compile(r"torch\.nn\.modules\.activation:[A-Z]\w*")
_in_this_process: dict[str, Any] = {}  # by digest: what the user has handed over here, and no file holds


def describe_code(part: Any) -> tuple[Code, dict[str, bytes]]:
    """The card's entry for a class, a function or a reference, and the source files to keep in the agent's folder."""
    reference = reference_of(part)
    if reference is not None and not reference.is_file:  # one object has one name, whichever module offers it
        reference = reference_of(resolve(part)) or reference
    if reference is None:
        try:
            digest = code_digest(part)
        except TypeError:  # it holds something that cannot be pickled, such as an open file
            digest = next((key for key, known in _in_this_process.items() if known is part), uuid.uuid4().hex)
        _in_this_process[digest] = part
        return Code(name=name_of(part), digest=digest), {}
    digest = code_digest(str(reference))
    own = {name: path for name, path in code_files(reference).items() if not is_installed(path)}
    files = {f"{CODE}/{digest:.12}/{name}": path.read_bytes() for name, path in own.items()}
    return Code(name=str(reference), digest=digest, files=list(files)), files


def write_code(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, content)


def remove_code(old: Card, new: Card) -> None:
    """Delete the copies that only a replaced agent needed."""
    was, now = ({Path(*Path(code.files[0]).parts[:2]) for code in c.code.values() if code.files} for c in (old, new))
    for copy in was - now:
        shutil.rmtree(old.folder / copy, ignore_errors=True)


def saved_wrappers(card: Card, given: Iterable[Any] = (), trust_code: bool = False) -> list[Any]:
    """The agent's wrappers, innermost first, each as an object or a reference.

    Where one of ``given``, the wrappers that the user typed, is the same code, that entry stands for it. Any other is
    read from the card, and needs ``trust_code``.
    """
    typed = [(describe_code(part)[0], part) for part in given] if card.wrappers else []
    found = []
    for index, name in enumerate(card.wrappers):
        code = card.code.get(f"wrappers.{index}") or Code(name=name, digest="")
        same = [part for own, part in typed if own.digest == code.digest]
        edited = [part for own, part in typed if own.name == code.name]
        if edited and not same:
            message = f"the wrapper {name} may have changed since the agent in {card.folder} was trained with it"
            warnings.warn(message, stacklevel=2)
        elif not same and not is_reference(name):
            raise ValueError(
                f"the agent in {card.folder} was trained with the wrapper {name}, which is not at the top level of a "
                "file and so could not be saved; pass it again in wrappers"
            )
        found.append((same or edited or [saved_reference(card, code, trust_code)])[0])
    return found


def saved_part(card: Card, place: str, trust_code: bool) -> Any:
    """The class or function at ``place`` in the card. An activation of torch needs no consent."""
    code = card.code[place]
    if is_reference(code.name):
        harmless = place.endswith(".activation_fn") and not code.files and _ACTIVATION.fullmatch(code.name)
        return resolve(saved_reference(card, code, trust_code or bool(harmless)))
    if code.digest not in _in_this_process:
        raise ValueError(
            f"the agent in {card.folder} needs {code.name}, which is not at the top level of a file, "
            "so it loads only in the process that trained it"
        )
    return _in_this_process[code.digest]


def saved_reference(card: Card, code: Code, trust_code: bool) -> str:
    """A reference to ``code`` as it was in training: the original if that is unchanged, or else the agent's copy."""
    require_trust(code.name, card.folder / CARD, trust_code)
    original = Reference.parse(code.name)
    if not code.files and not original.is_file:  # a library's
        return code.name
    places = [original]
    if code.files:
        note_copy(copy := card.folder / code.files[0])
        # The module of a package imports its neighbours by the package's name, which finds the original alone.
        places += [replace(original, source=str(copy.resolve()))] * (len(Path(code.files[0]).parts) == 3)
    for place in places:
        try:
            if code_digest(str(place)) == code.digest:
                return str(place)
        except (OSError, ValueError):
            continue
    kept = card.folder.joinpath(*Path(code.files[0]).parts[:2]) if code.files else card.folder
    cure = f"its copy in {kept} is too" if len(places) > 1 else f"put {kept}, which has its copy, first on PYTHONPATH"
    raise ValueError(f"the agent in {card.folder} needs {code.name}, which is missing or changed; {cure}")
