"""`solve`: run a solver, then judge its answer by the problem's own scoring."""

import math
import time
from typing import Any

from ofdma_gym._arrays import as_float
from ofdma_gym.baselines.registry import find_solver
from ofdma_gym.baselines.types import PROOF_GAP, Context, Proposal, Solution, Status
from ofdma_gym.problems import Allocation, Problem, Score


def solve(
    problem: Problem, name: str = "exact", time_limit: float | None = None, seed: int | None = None, **options: Any
) -> Solution:
    """Solve ``problem`` with the solver ``name``; `solver_names` lists them.

    At ``time_limit`` seconds a solver returns its best allocation and bound. ``seed`` fixes its random choices,
    and ``options`` are its own.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be one of the classes in ofdma_gym.problems, got {type(problem).__name__}")
    if time_limit is not None:
        time_limit = None if time_limit == math.inf else as_float("time_limit", time_limit)
    function = find_solver(type(problem), name).load(options)
    started = time.perf_counter()
    try:
        answer = function(problem, Context(time_limit, seed), **options)
    except SystemError as error:
        if (interruption := _interruption_behind(error)) is None:
            raise
        raise interruption from None
    proposal = Proposal(answer) if isinstance(answer, Allocation) else answer
    if not isinstance(proposal, Proposal):
        raise TypeError(f"solver {name!r} must return an Allocation or a Proposal, got {type(answer).__name__}")
    score = problem.score(proposal.allocation)
    status, bound = _verdict(name, problem, proposal, score)
    history = tuple(map(float, proposal.history))
    return Solution(status, score.objective, proposal.allocation, bound, time.perf_counter() - started, history)


def _interruption_behind(error: BaseException | None) -> BaseException | None:
    """A Ctrl-C that arrives as a kernel hands back its arrays comes out of numba wrapped in SystemErrors."""
    while isinstance(error, SystemError):
        error = error.__cause__ or error.__context__
    return None if isinstance(error, Exception) else error


def _verdict(name: str, problem: Problem, proposal: Proposal, score: Score) -> tuple[Status, float | None]:
    bound = float(proposal.bound) if proposal.bound is not None and math.isfinite(proposal.bound) else None
    if not score.feasible:
        return ("infeasible", None) if proposal.infeasible else ("unsolved", bound)
    if proposal.infeasible:
        raise RuntimeError(f"solver {name!r} called {problem} infeasible, yet its allocation is feasible")
    if bound is None:
        return "feasible", None
    room = bound - score.objective if problem.maximise else score.objective - bound
    tolerance = PROOF_GAP * abs(score.objective)
    if room < -tolerance:
        raise RuntimeError(f"solver {name!r} gave the bound {bound}, which its own objective {score.objective} beats")
    return "optimal" if room <= tolerance else "feasible", bound if room > 0 else score.objective
