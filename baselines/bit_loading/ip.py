"""The integer programmes of Kim et al., eqs. 18 to 22, on HiGHS: a binary gamma for each user, subcarrier and level."""

import numpy as np
from scipy import sparse

from ofdma_gym._arrays import SLACK, Bools, Floats
from ofdma_gym.baselines.bit_loading.assigning import fitting_allocation
from ofdma_gym.baselines.bit_loading.lp import max_min_rate_lp, min_power_lp
from ofdma_gym.baselines.highs import Outcome, minimise
from ofdma_gym.baselines.types import Context, Proposal
from ofdma_gym.problems import Allocation, MaxMinRate, MinPower

_SCALE = 1e5  # what a known allocation's power, or the budget, becomes in the model
_WELL_SCALED = 1e2  # below this, a minimum is too near HiGHS's absolute tolerances


class Model:
    """The variables that ``kept`` [K, N, M] selects, and the rows that both programmes have."""

    def __init__(self, problem: MinPower | MaxMinRate, kept: Bools) -> None:
        self._problem = problem
        self.users, self.subcarriers, levels = np.nonzero(kept)
        columns, self.size = np.arange(len(levels)), len(levels)
        steps = problem.table.sizes[levels + 1]
        self.rates = sparse.coo_array((steps, (self.users, columns)), (problem.n_users, self.size))  # eq. 19
        self.usage = sparse.coo_array((steps > 0, (self.subcarriers, columns)), (problem.n_subcarriers, self.size))

    def allocation(self, x: Floats) -> Allocation:
        users, chosen = np.full(self._problem.n_subcarriers, -1), x[: self.size] > 0.5
        users[self.subcarriers[chosen]] = self.users[chosen]
        return self._problem.allocate(users)


def known_allocation(problem: MinPower, context: Context) -> Allocation:
    """An allocation that is feasible if any is. It sets a model's scale, and stands if HiGHS finds none in time."""
    known = min_power_lp(problem, context)
    if problem.score(known).feasible:
        return known
    fitting = fitting_allocation(problem)
    return fitting if problem.score(fitting).feasible else known


def min_power_ip(problem: MinPower, context: Context) -> Proposal:
    """Eqs. 18 to 20."""
    known = known_allocation(problem, context)
    if not problem.score(known).feasible:
        return Proposal(known, infeasible=True)
    return improve(problem, context, problem.table.costs(problem.gains), known)


def improve(problem: MinPower, context: Context, costs: Floats, known: Allocation, ceiling: float = np.inf) -> Proposal:
    """Solve eqs. 18 to 20 over the finite ``costs``. Whatever those rule out must cost at least ``ceiling``."""
    while (power := float(known.power.sum())) > 0:
        upper = min(power, ceiling)
        model, outcome = minimise_power(problem, context, costs, upper, integer=True)
        if outcome.x is not None and (found := model.allocation(outcome.x)).power.sum() < power:
            known = found if problem.score(found).feasible else known
        if known.power.sum() >= upper * _WELL_SCALED / _SCALE:
            lowest = _SCALE if outcome.infeasible else outcome.bound
            return Proposal(known, None if lowest is None else upper * min(lowest / _SCALE, 1.0))
    return Proposal(known, 0.0)


def minimise_power(
    problem: MinPower, context: Context, costs: Floats, upper: float, *, integer: bool
) -> tuple[Model, Outcome]:
    """Eqs. 18 to 20, or their relaxation, without the levels that alone cost more than ``upper``."""
    kept = costs <= upper * (1 + SLACK)
    model, steps = Model(problem, kept), problem.table.steps_for(problem.demands)
    row_lower = np.concatenate([steps, np.zeros(problem.n_subcarriers)])
    row_upper = np.concatenate([np.full(problem.n_users, np.inf), np.ones(problem.n_subcarriers)])
    matrix, scaled = sparse.vstack([model.rates, model.usage]), costs[kept] / upper * _SCALE
    return model, minimise(scaled, matrix, row_lower, row_upper, integer=integer, time_limit=context.seconds_left)


def max_min_rate_ip(problem: MaxMinRate, context: Context) -> Proposal:
    """Eqs. 20 to 22, with one more variable for the smallest rate."""
    costs, known = problem.table.costs(problem.gains), max_min_rate_lp(problem, context)
    budget = problem.power_budget * (1 + SLACK)
    kept = costs <= budget
    model = Model(problem, kept)
    power = sparse.coo_array(costs[kept][None] / budget * _SCALE)
    matrix = sparse.block_array([[model.rates, -np.ones((problem.n_users, 1))], [model.usage, None], [power, None]])
    row_upper = np.concatenate([np.full(problem.n_users, np.inf), np.ones(problem.n_subcarriers), [_SCALE]])
    objective, upper = np.append(np.zeros(model.size), -1.0), np.append(np.ones(model.size), np.inf)
    outcome = minimise(
        *(objective, matrix, 0.0, row_upper),
        integer=np.append(np.full(model.size, True), problem.table.whole),
        upper=upper,
        time_limit=context.seconds_left,
        mip_feasibility_tolerance=1e-6 if problem.table.whole else 1e-8,  # a continuous rate gains this much
    )
    if outcome.x is not None:
        known = max(model.allocation(outcome.x), known, key=lambda allocation: problem.score(allocation).objective)
    if outcome.bound is None:
        return Proposal(known)
    steps = 1e-4 - outcome.bound if problem.table.whole else -outcome.bound * (1 + SLACK)
    return Proposal(known, problem.table.rate_at_most(problem.table.step * steps))
