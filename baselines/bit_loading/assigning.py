"""Assignments that the solvers share: one that decides feasibility, and the rounding of fractional shares."""

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym.allocators.dealing import SHARE_RANGE, apportion, deal
from ofdma_gym.allocators.load_dealing import deal_around_dead_links
from ofdma_gym.problems import Allocation, MinPower


def counts_in_proportion(problem: MinPower, claims: Floats | Ints) -> Ints:
    """All subcarriers, split in proportion to ``claims`` [K] once each user has enough for its demand."""
    priorities = np.log(np.maximum(claims, 1e-9)) / SHARE_RANGE
    most = np.where(problem.demands > 0, problem.n_subcarriers, 0)
    return apportion(priorities, problem.table.fewest_subcarriers(problem.demands), most, problem.n_subcarriers)


def round_shares(problem: MinPower, shares: Floats) -> Allocation:
    """The assignment nearest to ``shares`` [K, N] in which each user keeps about its number of subcarriers."""
    claims = shares.sum(axis=1)
    least = problem.table.fewest_subcarriers(problem.demands)
    total = min(max(round(claims.sum()), int(np.maximum(np.rint(claims), least).sum())), problem.n_subcarriers)
    counts = apportion(np.log(np.maximum(claims, 1e-9)) / SHARE_RANGE, least, np.full(len(least), total), total)
    return problem.allocate(deal_around_dead_links(np.where(problem.gains > 0, -shares, np.inf), counts))


def fitting_allocation(problem: MinPower) -> Allocation:
    """An allocation that meets the demands if any does: a matching of users to the fewest live links they need."""
    least = problem.table.fewest_subcarriers(problem.demands)
    counts = apportion(np.zeros(problem.n_users), least, least, problem.n_subcarriers)
    dead = np.isinf(problem.table.costs(problem.gains)).any(axis=2)
    return problem.allocate(deal(np.where(dead, 1.0, 0.0), counts))
