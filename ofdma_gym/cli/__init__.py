"""The ``ofdma-gym`` command. Results go to stdout or files; progress, warnings and errors to stderr."""

import errno
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import typer

from ofdma_gym._extras import MissingExtraError
from ofdma_gym._user_code import users_traceback
from ofdma_gym.cli.commands import app

__all__ = ["main"]

_MISTAKE, _FAILURE, _INTERRUPTED = 2, 1, 130
_NOT_THE_USERS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit. A user's mistake gets one line and status 2."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with warnings.catch_warnings():
        warnings.showwarning = _warning_printer()
        try:
            status = app(arguments or ["--help"], prog_name="ofdma-gym", standalone_mode=False)
        except (KeyboardInterrupt, typer.Abort):
            status = _INTERRUPTED
        except Exception as error:
            if os.environ.get("OFDMA_GYM_TRACEBACK"):
                raise
            status = _report(error)
    sys.exit(status or 0)


def _report(error: Exception) -> int:
    """Say what went wrong, and give the exit status."""
    if (own := users_traceback(error)) is not None:
        print(f"{own}\nofdma-gym: error: your code raised the error above", file=sys.stderr)
        return _FAILURE
    if (status := _status(error)) is None:
        raise error
    _say("error", _message(error))
    return status


def _status(error: Exception) -> int | None:
    """None for a fault of the program, which deserves its traceback."""
    if isinstance(error, ConnectionError | MemoryError) or getattr(error, "errno", None) in _NOT_THE_USERS:
        return _FAILURE
    if isinstance(error, ValueError | OSError | MissingExtraError) or hasattr(error, "format_message"):
        return _MISTAKE
    return None


def _message(error: Exception) -> str:
    if hasattr(error, "format_message"):  # of Typer's parser
        return error.format_message()
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    flags = r"\b(?:set|pass) (overwrite|resume|trust_pickle|trust_code)(?:=True)?\b"
    return re.sub(flags, lambda found: f"pass --{found[1].replace('_', '-')}", str(error) or type(error).__name__)


def _warning_printer() -> Any:
    said: set[str] = set()

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("warning", str(message))

    return show


def _say(kind: str, message: str) -> None:
    print(f"ofdma-gym: {kind}: {' '.join(message.split())}", file=sys.stderr)
