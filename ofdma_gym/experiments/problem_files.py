"""Problems from users' files: a JSON document, a line of a .jsonl file, or a matrix of gains."""

import inspect
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_gym import problems
from ofdma_gym._arrays import Floats, as_floats, unknown
from ofdma_gym._text import parse_json, read_json, read_text
from ofdma_gym.channels.traces import TraceOptions
from ofdma_gym.channels.traces.axes import DEFAULT_AXES
from ofdma_gym.channels.traces.formats import open_stored
from ofdma_gym.channels.traces.options import trace_options
from ofdma_gym.channels.traces.selection import Selection
from ofdma_gym.problems import Problem, SingleModulation
from ofdma_gym.problems.cells_problem import CellsProblem

__all__ = ["load_problem"]

_FORM = '{"problem": "MinPower", "args": {...}}'


def load_problem(
    path: str | os.PathLike[str],
    problem: str | None = None,
    *,
    line: int | None = None,
    frame: int | None = None,
    **arguments: Any,
) -> Problem:
    """The problem in a file. ``arguments`` go to its class, and win over the file's own.

    A .json file holds ``{"problem": "MinPower", "args": {...}}``. A .jsonl file holds one such object a line, of
    which ``line`` (from 1) picks one. Any other file holds gains, users x subcarriers, in a trace format or as a
    bare CSV grid. Those are used as they are, unscaled. They need the name of the ``problem``; ``frame`` (from 0)
    picks one of several frames, and ``trace_`` options among the arguments say how to read the file.

    ``weights`` default to ones, and one number for ``weights`` or ``demands`` stands for every user.
    """
    file = Path(path).expanduser()
    reading = {name: arguments.pop(name) for name in list(arguments) if name.startswith("trace_")}
    suffix = file.suffix.lower()
    if line is not None and suffix != ".jsonl":
        raise ValueError(f"{file}: line applies to .jsonl files only")
    if suffix in (".json", ".jsonl"):
        if reading or frame is not None:
            raise ValueError(f"{file}: {next(iter(reading), 'frame')} applies to a matrix of gains, not to JSON")
        document = read_json(file) if suffix == ".json" else _read_line(file, line)
        try:
            kind, given = _unpack(document, problem)
            return _build(kind, given | arguments)
        except ValueError as error:
            raise ValueError(f"{file}{f', line {line}' if line else ''}: {error}") from None
    if problem is None:
        raise ValueError(f"{file}: a matrix of gains needs the problem's name, one of: {', '.join(_kinds())}")
    kind = _kind(problem)
    if repeated := arguments.keys() & {"gains", "costs"}:
        raise ValueError(f"{repeated.pop()} come from {file}, and cannot be given as well")
    if kind is SingleModulation:
        arguments["costs"] = _read_costs(file, _options(reading), frame, arguments.pop("level_powers", None))
    else:
        arguments["gains"], serving = _read_frame(file, _options(reading), frame, cells=issubclass(kind, CellsProblem))
        if serving is not None:
            arguments.setdefault("cells", serving)
    return _build(kind, arguments)


def _kinds() -> dict[str, type[Problem]]:
    public = {name: getattr(problems, name) for name in problems.__all__}
    return {name: kind for name, kind in public.items() if Problem in getattr(kind, "__mro__", ())[1:]}


def _kind(name: object) -> type[Problem]:
    for known, kind in _kinds().items():
        if str(name).strip().lower() in (known.lower(), f"ofdma/{known}-v0".lower()):
            return kind
    raise ValueError(unknown("problem", name, _kinds()))


def _read_line(file: Path, line: int | None) -> Any:
    texts = {number: text for number, text in enumerate(read_text(file).split("\n"), 1) if text.strip()}
    if not texts:
        raise ValueError(f"{file}: it is empty")
    if line is None and len(texts) > 1:
        raise ValueError(f"{file}: it holds {len(texts)} problems; pick one with line, from 1 to {max(texts)}")
    if line is not None and line not in texts:
        raise ValueError(f"{file}: line {line!r} holds no problem; lines run from 1 to {max(texts)}")
    number = line or min(texts)
    try:
        return parse_json("\n" * (number - 1) + texts[number].lstrip("\ufeff"))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _unpack(document: Any, problem: str | None) -> tuple[type[Problem], dict[str, Any]]:
    document = _lower_keys(document)
    if not isinstance(document, dict) or not isinstance(document.get("args"), dict):
        raise ValueError(f"expected one object of the form {_FORM}")
    if "problem" not in document and problem is None:
        raise ValueError(f"it does not name its problem, as in {_FORM}")
    kind = _kind(document.get("problem", problem))
    if problem is not None and _kind(problem) is not kind:
        raise ValueError(f"it holds a {kind.__name__} problem, not {problem}")
    # Other keys are the user's notes, but an argument among them would be ignored without a word.
    if misplaced := document.keys() & inspect.signature(kind).parameters:
        raise ValueError(f'{min(misplaced)} belongs inside "args"')
    return kind, _lower_keys(document["args"])


def _lower_keys(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    keys = [key.strip().lower() for key in value]
    if len(set(keys)) < len(keys):
        raise ValueError(f"the key {next(key for key in keys if keys.count(key) > 1)!r} is given twice")
    return dict(zip(keys, value.values(), strict=True))


def _build(kind: type[Problem], arguments: dict[str, Any]) -> Problem:
    parameters = inspect.signature(kind).parameters
    for name in arguments:
        if name not in parameters:
            raise ValueError(unknown(f"argument of {kind.__name__}", name, parameters))
    if "weights" in parameters:
        arguments.setdefault("weights", 1.0)
    if missing := [name for name, p in parameters.items() if p.default is p.empty and name not in arguments]:
        raise ValueError(f"{kind.__name__} also needs {' and '.join(missing)}")
    matrix = arguments.get("gains", arguments.get("costs"))
    for name in ("weights", "demands"):
        if np.isscalar(arguments.get(name)) and isinstance(matrix, list | np.ndarray):
            arguments[name] = [arguments[name]] * len(matrix)
    return kind(**arguments)


def _options(reading: dict[str, Any]) -> TraceOptions:
    for name, value in reading.items():
        if name in ("trace_scale", "trace_split") and value not in ("none", "all"):
            raise ValueError(f"{name} applies to environments; a problem takes one frame as it is")
    return trace_options(reading)


def _read_frame(
    file: Path, options: TraceOptions, frame: int | None, *, cells: bool
) -> tuple[Floats, tuple[int, ...] | None]:
    """One frame's gains, and the users' cells if named. An array that has only a frame's axes is that frame."""
    one_frame = "users,cells,subcarriers" if cells else "users,subcarriers"
    rank = one_frame.count(",") + 1
    with open_stored(file, options) as stored:
        selection = Selection(stored, options, DEFAULT_AXES | {rank: one_frame}, one_cell=not cells)
        if len(selection.shape) != rank + 1:
            raise ValueError(f"this problem needs the axes {one_frame}, but got {','.join(selection.axes)}")
        frames = selection.positions["frames"]
        if frame is None and len(frames) > 1:
            raise ValueError(f"it holds {len(frames)} frames; pick one with frame, from 0 to {len(frames) - 1}")
        if frame is not None and (not isinstance(frame, int | np.integer) or not 0 <= frame < len(frames)):
            raise ValueError(f"frame must be a whole number from 0 to {len(frames) - 1}, got {frame!r}")
        kept, gains = selection.checked(frames[[int(frame or 0)]])
        if not len(kept):
            raise ValueError("the frame has a missing value; pick another, or set trace_missing='zero'")
    for doubt in selection.doubts:
        warnings.warn(doubt.text, stacklevel=3)
    return gains[0], selection.serving()


def _read_costs(file: Path, options: TraceOptions, frame: int | None, level_powers: Any) -> Floats:
    """The cost of m bits is ``level_powers[m - 1] / gain``."""
    if level_powers is None:
        raise ValueError("SingleModulation needs level_powers to turn gains into costs; costs themselves go in JSON")
    gains, _ = _read_frame(file, options, frame, cells=False)
    shape = (len(gains), "levels") if np.ndim(level_powers) > 1 else ("levels",)
    powers = as_floats("level_powers", level_powers, shape, positive=True)
    with np.errstate(divide="ignore", over="ignore"):
        return powers[..., None, :] / gains[..., None]
