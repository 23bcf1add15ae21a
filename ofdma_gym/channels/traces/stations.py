"""Which base station serves each user of a multi-cell trace."""

import warnings
from typing import Any

import numpy as np

from ofdma_gym._arrays import Ints
from ofdma_gym.channels.traces.options import TraceOptions
from ofdma_gym.channels.traces.trace import Trace, load_trace, sorted_users

_WEAKER_DB = 3.0
_WEAKER_ON_AVERAGE_DB = 6.0


def serving_cells(source: Any, options: TraceOptions, in_order: Ints, *, sizes_given: bool) -> Ints:
    """Each user's cell [K], rising: what the file says, by which its users are sorted, or else ``in_order``.

    ``cell_sizes`` wins over the file. A warning says where the result goes against the file or against the gains.
    """
    trace = load_trace(source, options)
    stated = trace.reading.serving
    if stated is not None and not sizes_given:
        return np.array(stated)
    if stated is not None and not np.array_equal(stated, in_order):
        text = f"cell_sizes gives the users other cells than the trace names, {_listed(np.array(stated))}; leave it out"
        warnings.warn(text, stacklevel=1)
    if stated is None and (advice := misplaced(trace, options, in_order, sizes_given=sizes_given)):
        warnings.warn(advice, stacklevel=1)
    return in_order


def misplaced(trace: Trace, options: TraceOptions, cells: Ints, *, sizes_given: bool = False) -> str | None:
    """What to say if ``cells`` [K] are clearly not the strongest stations of their users.

    Shadowing makes a neighbour stronger for some users, so given sizes are doubted only if they are poor on average.
    """
    means = trace.user_means
    with np.errstate(divide="ignore", invalid="ignore"):
        deficit = np.nan_to_num(10 * np.log10(means.max(axis=1) / means[np.arange(len(cells)), cells]), posinf=300)
    if deficit.mean() <= _WEAKER_ON_AVERAGE_DB if sizes_given else deficit.max() <= _WEAKER_DB:
        return None
    strongest, n_cells = means.argmax(axis=1), means.shape[1]
    remedy = f"cell_sizes={_listed(np.bincount(strongest, minlength=n_cells))}"
    if np.any(np.diff(strongest) < 0):
        remedy += f" and sort the users with trace_users={sorted_users(trace, options, strongest)!r}"
    confirm = (
        ""
        if sizes_given
        else f", or confirm the order with cell_sizes={_listed(np.bincount(cells, minlength=n_cells))}"
    )
    return (
        f"the task takes a trace's users cell by cell, which gives {np.sum(deficit > _WEAKER_DB)} of {len(cells)} a "
        f"station up to {deficit.max():.0f} dB weaker than their strongest. To serve each from its strongest, set "
        f"{remedy}. Or save each user's cell in the file as serving_cell{confirm}"
    )


def _listed(numbers: Ints) -> str:
    return f"[{','.join(map(str, numbers))}]"
