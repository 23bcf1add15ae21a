"""Approximated primal decomposition (Weeraddana et al., Algorithm 1)."""

from typing import Any

import numpy as np

from ofdma_gym._arrays import Floats, Ints, as_ints
from ofdma_gym._jit import kernel
from ofdma_gym.allocators.water_filling import water_fill
from ofdma_gym.baselines.sum_rate.subproblems import best_users, weighted_sum_rate
from ofdma_gym.baselines.types import Context, Proposal
from ofdma_gym.problems import SumRate

MAX_ITERATIONS = 100
"""The exit test is met within a few iterations. This only guards against a cycle made by rounding errors."""


def apd(problem: SumRate, context: Context, *, max_iterations: int = MAX_ITERATIONS) -> Proposal:
    """Alternate between the best users for the powers and the best powers for the users, up to a local optimum."""
    history = np.empty(min(int(as_ints("max_iterations", max_iterations, (), positive=True)), MAX_ITERATIONS))
    users, power = np.empty(problem.shape, np.int64), np.empty(problem.shape)
    iterations = ascend(problem.gains, problem.weights, problem.power_budget, users, power, history)
    return Proposal(problem.allocate(users), history=history[:iterations].tolist())


def apd_batch(task: Any, frames: Any) -> Ints:
    """The assignments [B, N] that `apd` gives a batch of frames, with -1 where a subcarrier gets no power."""
    return _ascend_each(np.ascontiguousarray(frames.gains), np.ascontiguousarray(frames.weights), task.power_budget)


@kernel
def ascend(gains: Floats, weights: Floats, budget: float, users: Ints, power: Floats, history: Floats) -> int:
    """Run Algorithm 1 on one frame: fill ``users`` [N] and ``power`` [N], and return the number of iterations.

    ``history`` receives the objective after each iteration, and its length limits their number. Pass an empty one
    to run to the exit test without that cost. A subcarrier left without power still names a user.
    """
    for n in range(len(users)):
        users[n], power[n] = -1, budget / len(users)  # step 1
    limit = len(history) if len(history) else MAX_ITERATIONS
    for iteration in range(limit):
        if not best_users(gains, weights, power, users):  # step 2, and the exit test of Theorem 2
            return iteration
        water_fill(gains, weights, budget, users, power)  # step 3
        if len(history):
            history[iteration] = weighted_sum_rate(gains, weights, users, power)
    return limit


@kernel
def _ascend_each(gains: Floats, weights: Floats, budget: float) -> Ints:
    n_frames, _, size = gains.shape
    users, power, no_history = np.empty((n_frames, size), np.int64), np.empty(size), np.empty(0)
    for b in range(n_frames):
        ascend(gains[b], weights[b], budget, users[b], power, no_history)
        for n in range(size):
            users[b, n] = users[b, n] if power[n] > 0 else -1
    return users
