"""Reader of the text that Octave's ``save`` writes by default."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ofdma_gym._arrays import Array
from ofdma_gym._text import read_text
from ofdma_gym.channels.traces.arrays.variables import Contents, choose, in_memory
from ofdma_gym.channels.traces.options import TraceOptions
from ofdma_gym.channels.traces.stored import Stored, sizes

_FORMAT = "Octave text"


@contextmanager
def open_octave(path: Path, options: TraceOptions) -> Iterator[Stored]:
    """One matrix. Each variable is a few comment lines with its name, type and size, and then its values."""
    contents = Contents()
    for block in re.split(r"(?m)^# name: *", read_text(path))[1:]:
        name, _, rest = block.partition("\n")
        keys = dict(re.findall(r"(?m)^# (\w+): *(.*?) *$", rest))
        kind, body = keys.get("type", ""), re.sub(r"(?m)^#.*", "", rest)
        if name == "<cell-element>":
            continue
        if kind == "cell" or kind.startswith("sparse") or kind == "struct":
            raise ValueError(f"its variable {name} is a {kind}, which is not read from text; save it with -v7")
        if kind.endswith("string"):
            contents.texts[name] = body.strip()
        elif re.fullmatch(r"(global )?(float |u?int\d+ )?(complex )?matrix", kind):
            contents.variables[name] = in_memory(_FORMAT, _matrix(name, keys, body, "complex" in kind))
    yield choose(contents, options, _FORMAT)


def _matrix(name: str, keys: dict[str, str], body: str, is_complex: bool) -> Array:
    """A real or complex matrix is written row by row, and any other array as its size and then column by column."""
    cells = re.sub(r"[(),]", " ", re.sub(r"\bNA\b", "NaN", body)).split()
    rank = int(keys.get("ndims", 0))
    shape = tuple(map(int, cells[:rank] if rank else (keys.get("rows", 0), keys.get("columns", 0))))
    values = np.array(cells[rank:], np.float64)
    if len(values) != math.prod(shape) * (1 + is_complex):
        raise ValueError(f"it is damaged or cut short: {name} should have {sizes(shape)} values")
    return (values.view(np.complex128) if is_complex else values).reshape(shape, order="F" if rank else "C")
