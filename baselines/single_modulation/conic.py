"""Running a cvxpy model on SCS or Clarabel within a time limit, and so that Ctrl-C gets through."""

import contextlib
import math
import signal
import threading
import warnings
from typing import Any

import cvxpy as cp
import scs

from ofdma_gym.baselines.types import Context
from ofdma_gym.baselines.worker import Worker


def run(model: cp.Problem, solver: str, context: Context, **options: Any) -> None:
    """``model.solve``, in the time left once the model is compiled. A failure leaves the model as it was."""
    data, chain, inverse = model.get_problem_data(solver, solver_opts={})
    if (seconds := context.seconds_left) == 0:
        return
    if seconds < math.inf:
        options["time_limit_secs" if solver == cp.SCS else "time_limit"] = seconds
    with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        if solver == cp.SCS:
            answer = _run_scs(data, options)
        else:
            answer = Worker().run(lambda: chain.solve_via_data(model, data, solver_opts=options))
        model.unpack_results(answer, chain, inverse)


def _run_scs(data: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """SCS takes SIGINT for itself. While it sets up it drops the signal, and while it iterates it only stops."""
    cones = {"z": data["dims"].zero, "l": data["dims"].nonneg, "s": data["dims"].psd}
    solver = Worker().run(
        lambda: scs.SCS({name: data[name] for name in "Abc"}, cones, verbose=False, **options),
        meanwhile=_take_sigint_back,
        every_seconds=0.001,
    )
    answer = solver.solve()
    if answer["info"]["status_val"] == scs.SIGINT:
        signal.raise_signal(signal.SIGINT)
    return answer


def _take_sigint_back() -> None:
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)
