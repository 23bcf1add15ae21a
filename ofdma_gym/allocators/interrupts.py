"""Ctrl-C inside a kernel. Python handles signals between its own instructions, so a long kernel has to ask."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload


def check_signals() -> None:
    """Call this now and then in a kernel that can run for long: a pending Ctrl-C raises its KeyboardInterrupt."""


@overload(check_signals, inline="always")
def _check_signals_in_a_kernel() -> Callable[[], None]:
    return lambda: _run_handlers()  # type: ignore[call-arg]


@intrinsic
def _run_handlers(_typing: Any) -> tuple[Any, Any]:
    def run(context: Any, builder: Any, *_: Any) -> Any:
        python = context.get_python_api(builder)
        check = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(ir.IntType(32), []), "PyErr_CheckSignals"
        )
        held = python.gil_ensure()
        raised = cgutils.is_not_null(builder, builder.call(check, []))
        python.gil_release(held)
        with builder.if_then(raised, likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.none(), run
