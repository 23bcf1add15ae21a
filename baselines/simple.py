"""The three single-cell rules that ignore weights and demands. Each gets the best power for its assignment."""

from typing import Any

import numpy as np

from ofdma_gym.baselines.types import Context
from ofdma_gym.problems import Allocation, Problem, SingleModulation


def max_snr(problem: Any, context: Context) -> Allocation:
    """Each subcarrier goes to the user with the best channel on it."""
    if not hasattr(problem, "gains"):
        raise ValueError(
            f"max_snr needs the problem's gains [K, N], but {type(problem).__name__} has no such attribute"
        )
    return problem.allocate(problem.gains.argmax(axis=0))


def lowest_mean_cost(problem: SingleModulation, context: Context) -> Allocation:
    """`max_snr` for a problem that has costs and no gains."""
    return problem.allocate(problem.costs.mean(axis=2).argmin(axis=0))


def round_robin(problem: Problem, context: Context, *, turn: int = 0) -> Allocation:
    """Subcarriers go to the users in turn, beginning with user ``turn``.

    With more users than subcarriers, each turn begins where the one before ended, so that nobody waits longer than
    it must.
    """
    first = turn * problem.n_subcarriers if problem.n_users > problem.n_subcarriers else turn
    return problem.allocate((np.arange(problem.n_subcarriers) + first) % problem.n_users)


def random(problem: Problem, context: Context) -> Allocation:
    """Each subcarrier goes to a user drawn uniformly."""
    return problem.allocate(context.rng.integers(problem.n_users, size=problem.n_subcarriers))
