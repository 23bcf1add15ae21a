"""A warning that points at the user's own line, however deep in this package or in a library it arises."""

import sys
import warnings
from pathlib import Path
from types import FrameType

from ofdma_gym._user_code.sources import is_installed

_SAID = "__ofdma_gym_warnings__"


def warn_user(message: str) -> None:
    """Warn at the user's call that led here, and only once during that call, which may make many environments."""
    called, level = sys._getframe(), 2
    while called.f_back is not None and _is_library(called.f_back):
        called, level = called.f_back, level + 1
    said = called.f_locals.setdefault(_SAID, set())  # kept with the frame, so it ends with the call
    if message not in said:
        said.add(message)
        warnings.warn(message, stacklevel=level if called.f_back else level - 1)


def _is_library(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    if str(frame.f_globals.get("__name__")).partition(".")[0] in ("ofdma_gym", "gymnasium"):
        return True
    return file.startswith("<frozen") or (not file.startswith("<") and is_installed(Path(file)))
