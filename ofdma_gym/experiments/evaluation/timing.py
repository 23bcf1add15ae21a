"""Keeping the compilation of kernels out of timings and time limits."""

import time
from collections.abc import Callable
from typing import TypeVar

from numba.core import event

Result = TypeVar("Result")

_MOST_CALLS = 5


def without_compiling(call: Callable[[], Result], *, repeatable: bool) -> tuple[Result, float]:
    """The result of ``call``, and its seconds apart from compiling or loading kernels.

    A ``repeatable`` call that had to do that is made again, since it may have spent its time limit on it.
    """
    for _ in range(_MOST_CALLS if repeatable else 1):
        compiling: list[float] = []
        with event.install_timer("numba:compiler_lock", compiling.append):
            started = time.perf_counter()
            result = call()
            seconds = time.perf_counter() - started
        if not compiling:
            break
    return result, max(seconds - sum(compiling), 0.0)
