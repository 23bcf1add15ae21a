"""The one way in which solvers call HiGHS: quiet, on one thread, and with gaps tight enough for a proof."""

import math
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ofdma_gym._arrays import Floats
from ofdma_gym.baselines.types import PROOF_GAP
from ofdma_gym.baselines.worker import Worker


@dataclass(frozen=True, eq=False)
class Outcome:
    """What HiGHS found, in the units of the model.

    ``x`` is the best point, or None. ``bound`` is a lower bound on the minimum, or None. ``infeasible`` is proven.
    ``row_prices``, of a solved LP only, are the duals: the reduced costs are ``costs - matrix.T @ row_prices``.
    """

    x: Floats | None
    bound: float | None
    infeasible: bool = False
    row_prices: Floats | None = None


def minimise(
    costs: ArrayLike,
    matrix: sparse.sparray,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    *,
    integer: ArrayLike = True,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    time_limit: float = math.inf,
    start: Floats | None = None,
    **options: bool | int | float | str,
) -> Outcome:
    """Minimise ``costs @ x`` subject to ``row_lower <= matrix @ x <= row_upper`` and ``lower <= x <= upper``.

    Limits and ``integer`` are one value or one per row or column. ``start`` is a feasible point to begin from, and
    ``options`` are those of HiGHS. Its tolerances are absolute: scale the model so that the minimum is between 1 and
    about 1e6 and each row's limit is of order one or more, and score the answer again in the problem's own units.
    """
    columns = sparse.csc_array(matrix, dtype=np.float64)
    n_rows, n_columns = columns.shape
    row_lower, row_upper = _spread(row_lower, n_rows), _spread(row_upper, n_rows)
    if n_columns == 0:
        satisfied = (row_lower <= 0).all() and (row_upper >= 0).all()
        return Outcome(np.zeros(0), 0.0, row_prices=np.zeros(n_rows)) if satisfied else Outcome(None, None, True)
    if time_limit <= 0:
        return Outcome(None, None)

    highs = highspy.Highs()
    settings = {"output_flag": False, "threads": 1, "mip_rel_gap": PROOF_GAP / 4, "mip_abs_gap": 0.0}
    for name, value in (settings | {"time_limit": float(time_limit)} | options).items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS does not accept the option {name}={value!r}")
    whole = _spread(integer, n_columns).astype(np.int32)
    loaded = highs.passModel(
        *(n_columns, n_rows, columns.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(_spread(costs, n_columns), _spread(lower, n_columns), _spread(upper, n_columns), row_lower, row_upper),
        *(columns.indptr.astype(np.int32), columns.indices.astype(np.int32), columns.data, whole),
    )
    if loaded == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused the model: a coefficient or limit is not finite, or is badly scaled")
    if start is not None:
        highs.setSolution(n_columns, np.arange(n_columns, dtype=np.int32), _spread(start, n_columns))
    run(highs, Worker())
    return _outcome(highs, whole.astype(bool))


def run(highs: highspy.Highs, worker: Worker) -> None:
    """``highs.run()``, in a thread of ours, where Ctrl-C can end it by taking away its time.

    HiGHS keeps a pool of threads for each thread that calls it, and refuses a model that asks for another size. So this
    also leaves the pool of the user's own models alone.
    """
    worker.run(highs.run, stop=lambda: highs.setOptionValue("time_limit", 0.0))


def _spread(values: ArrayLike, size: int) -> Floats:
    return np.array(np.broadcast_to(values, size), dtype=np.float64)


def _outcome(highs: highspy.Highs, whole: np.ndarray) -> Outcome:
    status, info, kinds = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status == kinds.kInfeasible:
        return Outcome(None, None, infeasible=True)
    x = None
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        x = np.array(highs.getSolution().col_value)
        x[whole] = np.rint(x[whole])
    if whole.any():
        stopped_in_order = status in (kinds.kOptimal, kinds.kTimeLimit, kinds.kSolutionLimit, kinds.kObjectiveTarget)
        return Outcome(x, info.mip_dual_bound if stopped_in_order and math.isfinite(info.mip_dual_bound) else None)
    if status != kinds.kOptimal:
        return Outcome(x, None)
    return Outcome(x, info.objective_function_value, row_prices=np.array(highs.getSolution().row_dual))
