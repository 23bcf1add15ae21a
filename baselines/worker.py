"""A thread for long calls into other libraries, so that the caller's thread stays free to see Ctrl-C."""

import queue
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

_GRACE_SECONDS = 0.5  # for an interrupted call to end; after that it ends unwatched


class Worker:
    """Runs one call at a time. Its thread ends with it, and never keeps the program from ending."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
        weakref.finalize(self, self._calls.put, None)
        threading.Thread(target=_serve, args=(self._calls,), name="ofdma-gym solver", daemon=True).start()

    def run(
        self,
        call: Callable[[], Result],
        *,
        stop: Callable[[], object] = lambda: None,
        meanwhile: Callable[[], object] = lambda: None,
        every_seconds: float = 0.1,
    ) -> Result:
        """The result of ``call``. If the wait is interrupted, ``stop`` asks the call to end."""
        outcome: list[Any] = []
        busy = threading.Lock()
        busy.acquire()
        try:
            self._calls.put((call, outcome, busy))
            while not busy.acquire(timeout=every_seconds):
                meanwhile()
        except BaseException:
            stop()
            busy.acquire(timeout=_GRACE_SECONDS)
            raise
        result, error = outcome
        if error is not None:
            raise error
        return result


def _serve(calls: queue.SimpleQueue[Any]) -> None:
    for call, outcome, busy in iter(calls.get, None):
        try:
            outcome += call(), None
        except BaseException as error:
            outcome += None, error
        busy.release()
