"""The proven optimum of `MaxMinRate`, by a search over `MinPower` with equal demands."""

import numpy as np

from ofdma_gym._arrays import SLACK
from ofdma_gym.baselines.bit_loading.ip import known_allocation
from ofdma_gym.baselines.bit_loading.lp import max_min_rate_lp
from ofdma_gym.baselines.bit_loading.search import Search
from ofdma_gym.baselines.types import Context, Proposal
from ofdma_gym.problems import MaxMinRate, MinPower


def exact(problem: MaxMinRate, context: Context) -> Proposal:
    """Ask whether the budget pays for a higher rate than the best so far, until it provably does not.

    An assignment found for one rate is loaded up to the budget, which skips most rates. The rate asked for runs ahead
    by doubling strides while the answers are yes.
    """
    step, budget = problem.table.step, problem.power_budget * (1 + SLACK)
    best = max_min_rate_lp(problem, context)
    rate = int(problem.score(best).objective)
    if problem.n_users == 1 or budget == 0:  # no assignment does better, and loading is optimal
        return Proposal(best, rate)
    bound = problem.n_subcarriers // problem.n_users * int(problem.level_bits[-1])
    stride = step
    while rate < bound and not context.expired:
        wanted = min(rate + stride, bound)
        demands = np.full(problem.n_users, wanted)
        question = MinPower(problem.gains, demands, problem.level_powers, problem.level_bits)
        known = known_allocation(question, context)
        if not question.score(known).feasible:
            bound, stride = wanted - step, step
            continue
        answer = Search(question, context, known, budget).run()
        for candidate in (problem.allocate(answer.allocation.users), answer.allocation):
            score = problem.score(candidate)
            if score.feasible and score.objective > rate:
                best, rate = candidate, int(score.objective)
        if rate >= wanted:
            stride *= 2 if rate == wanted else 1
        elif answer.bound is not None and answer.bound > budget:
            bound, stride = wanted - step, step
        elif stride > step:
            stride = step
        else:  # out of time, or too close to the budget to tell
            break
    return Proposal(best, bound)
