"""Telling an error in the user's own code, which deserves its traceback, from a mistake that one line explains."""

import traceback
from pathlib import Path
from types import FrameType

from ofdma_gym._user_code.sources import is_installed


def users_traceback(error: BaseException) -> str | None:
    """The traceback from where this package called the user's code, or None if the error came by no such call."""
    cause: BaseException | None = error
    while cause is not None:
        place, inside = cause.__traceback__, False
        while place is not None and not (inside and _is_users(place.tb_frame)):
            inside, place = inside or _is_ours(place.tb_frame), place.tb_next
        if place is not None or isinstance(cause, SyntaxError):
            return "".join(traceback.format_exception(type(cause), cause, place)).rstrip()
        cause = cause.__cause__
    return None


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] == "ofdma_gym"


def _is_users(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    if _is_ours(frame) or not file.endswith(".py"):  # frozen, generated or compiled
        return False
    return not is_installed(Path(file)) and "site-packages" not in Path(file).parts
