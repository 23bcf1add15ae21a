"""What every solver starts from: the modulations that can meet each demand, and a first allocation."""

import numpy as np

from ofdma_gym._arrays import SLACK, Ints
from ofdma_gym.allocators.modulation_counts import deal_each, fit_modulations
from ofdma_gym.problems import Allocation, SingleModulation


def subcarrier_counts(problem: SingleModulation) -> Ints:
    """[K, M]: how many subcarriers carry a user's demand at each modulation, or -1 where none do exactly."""
    counts, rest = np.divmod(problem.demands[:, None], np.arange(1, problem.n_levels + 1))
    return np.where((rest == 0) & (counts <= problem.n_subcarriers), counts, -1)


def fewest_subcarriers(problem: SingleModulation) -> Ints:
    """[K]: the subcarriers that each user needs at its highest modulation; more than N where none will do."""
    counts = subcarrier_counts(problem)
    return counts.min(axis=1, where=counts >= 0, initial=problem.n_subcarriers + 1)


def counts_fit(problem: SingleModulation) -> bool:
    """Whether the demands fit in the band. Unless links are dead, this decides feasibility."""
    return bool(fewest_subcarriers(problem).sum() <= problem.n_subcarriers)


def best_effort(problem: SingleModulation) -> Allocation:
    """Every user at its highest modulation, on the cheapest subcarriers; in order, as far as they last."""
    lowest = np.full((1, problem.n_users), -np.inf)
    bits, counts = fit_modulations(lowest, problem.demands[None], problem.n_levels, problem.n_subcarriers)
    costs = problem.costs[np.arange(problem.n_users), :, bits[0] - 1]
    return problem.allocate(deal_each(np.ascontiguousarray(costs[None]), counts)[0])


def cost_ceiling(problem: SingleModulation) -> float:
    """A positive cost that no allocation on live links exceeds, however its sum is rounded."""
    dearest = float(problem.costs.max(initial=0, where=problem.costs < np.inf))
    return problem.n_subcarriers * dearest * (1 + SLACK) or 1.0


def cost_range(problem: SingleModulation) -> tuple[float, float]:
    """Two costs around the optimum, to scale a model by: each user alone in the band, and `best_effort`."""
    counts = subcarrier_counts(problem)
    sums = np.pad(np.sort(problem.costs, axis=1).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    alone = np.where(counts >= 0, np.take_along_axis(sums, counts[:, None, :], axis=1)[:, 0], np.inf)
    score = problem.score(best_effort(problem))
    upper = score.objective if score.feasible else cost_ceiling(problem)
    return min(float(alone.min(axis=1).sum()), upper), upper
