import itertools

import numpy as np
import pytest

from ofdma_gym.allocators.fractional_loading import cheapest_levels
from ofdma_gym.allocators.qam import qam_level_powers
from ofdma_gym.baselines import solve, solver_names
from ofdma_gym.baselines.bit_loading import search
from ofdma_gym.baselines.bit_loading.pricing import lagrangian_bound, rule_out
from ofdma_gym.problems import MaxMinRate, MinPower

CQI = [0.1523, 0.2344, 0.377, 0.6016, 0.877, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152]
TABLES = [[0.377, 0.877, 1.4766], [1 / 3, 2 / 3, 1.5], [0.1, 0.7], [0.5], [0.5, 1, 1.5], [1, 2**0.5, np.pi]]


def tiny_frame(seed):
    """Gains and levels, with the power [A] and rates [A, K] of every allocation."""
    rng = np.random.default_rng(seed)
    bits, n_users = np.array(TABLES[seed % len(TABLES)]), rng.integers(1, 4)
    shape = n_users, rng.integers(n_users, 6 if n_users > 2 else 7)
    powers = rng.uniform(0.1, 9, (n_users, len(bits))) if seed % 5 == 0 else np.tile(2**bits - 1, (n_users, 1))
    kinds = [rng.exponential(size=shape), rng.integers(0, 3, shape), 10 ** rng.uniform(-6, 6, shape), np.ones(shape)]
    gains = kinds[rng.integers(4)] * rng.choice([1.0, 1e-100, 1e12])
    power, rates = np.zeros(1), np.zeros((1, n_users))
    for column in gains.T:
        links = list(itertools.product(np.flatnonzero(column), range(len(bits))))
        power = np.concatenate([power, *(power + powers[k, m] / column[k] for k, m in links)])
        rates = np.concatenate([rates, *(rates + bits[m] * np.eye(n_users)[k] for k, m in links)])
    return rng, (gains, powers, bits), power, rates


def min_power_case(seed):
    rng, (gains, *table), power, rates = tiny_frame(seed)
    demands = [np.rint, np.array][seed % 2](rates[rng.integers(len(rates))])
    return MinPower(gains, demands, *table), power.min(initial=np.inf, where=(rates >= demands - 1e-12).all(axis=1))


def max_min_rate_case(seed, margin):
    rng, (gains, *table), power, rates = tiny_frame(seed)
    smallest = rates.min(axis=1)
    budget = power[smallest >= rng.choice(np.unique(smallest))].min() * margin
    return MaxMinRate(gains, budget, *table), smallest[power <= budget * (1 + 1e-12)].max()


def assert_proven(solution, optimum):
    assert solution.status == ("infeasible" if optimum == np.inf else "optimal")
    assert optimum == np.inf or solution.objective == pytest.approx(optimum, rel=1e-6, abs=0)


def test_exact_proves_what_brute_force_finds():
    for seed in range(120):
        for problem, optimum in (min_power_case(seed), max_min_rate_case(seed, [1, 1 - 1e-5, 1.1][seed // 6 % 3])):
            assert_proven(solve(problem), optimum)


def test_ip_is_optimal_and_no_solver_or_bound_crosses_the_optimum():
    for seed in range(30):
        for problem, optimum in (min_power_case(seed), max_min_rate_case(seed, 1.0987)):
            assert_proven(solve(problem, "ip"), optimum)
            sign = 1 if problem.maximise else -1
            for solution in [solve(problem, time_limit=0), *(solve(problem, n, seed=0) for n in solver_names(problem))]:
                assert not solution.feasible or sign * (optimum - solution.objective) >= -1e-9 * optimum
                assert solution.bound is None or sign * (solution.bound - optimum) >= -1e-6 * optimum


def test_any_prices_give_a_valid_bound_and_never_rule_out_the_optimum():
    for seed in range(60):
        problem, optimum = min_power_case(seed)
        if optimum < np.inf:
            table, best = problem.table, solve(problem).allocation
            costs, prices = table.costs(problem.gains), optimum * np.random.default_rng(seed).random(problem.shape) / 3
            arguments = costs, prices, table.sizes, table.steps_for(problem.demands)
            bound = lagrangian_bound(*arguments, np.empty(problem.gains.shape, bool), np.empty(problem.n_users))
            assert bound <= optimum * (1 + 1e-12)
            rule_out(*arguments, best.power.sum() * (1 + 1e-12) - bound)
            used = np.flatnonzero(best.bits)
            assert np.isfinite(costs[best.users[used], used, table.levels_of(best.bits[used]) - 1]).all()


@pytest.mark.parametrize("kind", ["fading", "flat", "linear"])
def test_loading_many_subcarriers_equals_a_table_of_hundredths(kind):
    rng, hundredths = np.random.default_rng(0), np.rint(100 * np.array(CQI)).astype(int)
    gains = rng.exponential(size=40) if kind == "fading" else np.ones(40)
    costs = (hundredths if kind == "linear" else 2 ** (hundredths / 100) - 1) / gains[:, None]
    least = np.r_[0.0, np.full(9000, np.inf)]
    for row in costs:
        shifted = [least[np.maximum(np.arange(9001) - size, 0)] + c for size, c in zip(hundredths, row, strict=True)]
        least = np.minimum(least, np.min(shifted, axis=0))
    levels, bits = np.empty(40, np.int64), np.r_[0, hundredths / 100]
    for need in rng.integers(1, 9000, 3 if kind == "linear" else 20):
        assert cheapest_levels(costs, np.zeros(40), bits, need / 100 - 1e-9, levels) == pytest.approx(least[need])
        assert bits[levels].sum() >= need / 100 - 1e-9
        assert costs[levels > 0, levels[levels > 0] - 1].sum() == pytest.approx(least[need])


def test_ten_tenths_of_a_bit_meet_a_demand_of_one():
    solution = solve(MinPower(np.ones((1, 10)), [1], [1.0], [0.1]))
    assert (solution.status, solution.objective, solution.allocation.bits.tolist()) == ("optimal", 10, [0.1] * 10)


def test_exact_agrees_with_ip_on_a_cqi_table(monkeypatch):
    monkeypatch.delattr(search, "improve")
    rng, bits = np.random.default_rng(1), CQI[::3]
    for _ in range(2):
        gains, powers = rng.exponential(size=(3, 10)) * [[3], [10], [30]], qam_level_powers(bits, 1e-3)
        for problem in (MinPower(gains, [7, 7, 7], powers, bits), MaxMinRate(gains, 10.0, powers, bits)):
            assert_proven(solve(problem), solve(problem, "ip").objective)


def test_whole_bits_stay_integers_however_they_are_given():
    problem = MinPower([[4.0, 1.0]], [3], [1, 3], [1.0, 2.0])
    assert solve(problem).allocation.bits.dtype == problem.level_bits.dtype == problem.demands.dtype == np.int64
