import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ofdma_gym.allocators.levels import LevelTable
from ofdma_gym.allocators.load_dealing import deal_around_dead_links
from ofdma_gym.allocators.loading import load_budget, load_demands
from ofdma_gym.allocators.qam import qam_level_powers
from ofdma_gym.problems import Allocation, MaxMinRate, MinPower

TABLES = [
    ([1, 2, 3], [1.0, 3.0, 7.0]),
    ([2, 4, 6], [3.0, 15.0, 63.0]),
    ([1, 2, 4], [1.0, 3.0, 15.0]),
    ([3, 5], [7.0, 31.0]),
    ([1, 2, 3], [4.0, 5.0, 9.0]),
    ([1, 2, 3], [2.0, 1.0, 2.5]),
    ([1, 2, 3], [1.0, 2.0, 3.0]),
]


@st.composite
def assigned_frames(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_users, size = draw(st.integers(1, 3)), draw(st.integers(1, 6))
    bits, powers = draw(st.sampled_from(TABLES))
    gains = rng.integers(0, 3, (n_users, size)) if draw(st.booleans()) else rng.exponential(size=(n_users, size))
    gains = gains * draw(st.sampled_from([1.0, 1e-12, 1e12]))
    return rng, gains, np.outer(rng.uniform(1, 2, n_users), powers), bits, rng.integers(-1, n_users, size)


def least_power_by_rate(gains, powers, bits):
    """Entry r: the least power of at least r bits on these subcarriers, over every choice of levels."""
    live = gains[gains > 0]
    levels = np.array(list(itertools.product(range(len(bits) + 1), repeat=len(live))), dtype=int)
    rates, costs = np.array([0, *bits])[levels].sum(axis=1), (np.array([0, *powers])[levels] / live).sum(axis=1)
    return [costs[rates >= rate].min() for rate in range(rates.max() + 1)]


@settings(max_examples=200)
@given(assigned_frames())
def test_demands_are_loaded_at_the_least_power_or_as_far_as_they_fit(frame):
    rng, gains, powers, bits, users = frame
    demands = rng.integers(0, 9, len(gains))
    problem = MinPower(gains, demands, powers, bits)
    allocation = problem.allocate(users)
    score = problem.score(allocation)
    curves = [least_power_by_rate(gains[k, users == k], powers[k], bits) for k in range(len(gains))]
    carried = np.minimum(demands, [len(curve) - 1 for curve in curves])
    least = sum(curve[rate] for curve, rate in zip(curves, carried, strict=True))
    assert score.objective == pytest.approx(least, rel=1e-12, abs=0)
    assert score.objective == pytest.approx(allocation.power.sum(), rel=1e-12, abs=0)
    assert score.shortfall.tolist() == (demands - carried).tolist()
    assert score.feasible == (carried == demands).all()


@settings(max_examples=200)
@given(assigned_frames(), st.sampled_from([1.0, 1 - 1e-7, 1.3]))
def test_a_budget_buys_the_highest_common_rate_and_no_more(frame, margin):
    rng, gains, powers, bits, users = frame
    curves = [least_power_by_rate(gains[k, users == k], powers[k], bits) for k in range(len(gains))]
    totals = np.array([sum(column) for column in zip(*curves, strict=False)])
    budget = rng.choice(totals) * margin
    problem = MaxMinRate(gains, budget, powers, bits)
    score = problem.score(problem.allocate(users))
    best = np.flatnonzero(totals <= budget * (1 + 1e-12))[-1]
    assert score.feasible and score.objective == best
    assert score.power == pytest.approx(totals[best], rel=1e-12, abs=0)


@given(st.integers(0, 2**32), st.integers(1, 9), st.sampled_from([1, 2, 17, 64, 65, 130]))
def test_greedy_loading_of_a_batch_equals_the_dynamic_programme(seed, n_users, size):
    rng = np.random.default_rng(seed)
    gains = rng.exponential(size=(5, n_users, size)) * (rng.random((5, n_users, size)) < 0.9)
    users, demands = rng.integers(-1, n_users, (5, size)), rng.integers(0, 7 * size // n_users + 1, (5, n_users))
    greedy, plain = (LevelTable(n_users, 2.0 ** np.arange(1, 7) - 1) for _ in range(2))
    assert greedy.convex
    plain.convex = False
    for load, limit in ((load_demands, demands), (load_budget, 20.0 * size)):
        assert (load(greedy, gains, users, limit) == load(plain, gains, users, limit)).all()


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(1, 9), st.sampled_from([1, 2, 17, 64, 300]), st.sampled_from([1, 2, 12, 32]))
def test_loading_by_threshold_equals_greedy_loading(seed, n_users, size, top):
    rng, shape = np.random.default_rng(seed), (4, n_users, size)
    ties = rng.choice([-0.0, 0.0, 0.5, 1.0, 2.0, 3.0], shape)
    demands = rng.integers(0, rng.choice([3, top * size // n_users + 3]), shape[:2])
    users = rng.integers(-1, n_users, (4, size))
    quick, plain = (LevelTable(n_users, qam_level_powers(np.arange(1, top + 1), 1e-4)) for _ in range(2))
    assert quick.doubling
    plain.doubling = False
    for gains in (ties, ties * 1e-200, rng.exponential(size=shape) * 1e200, 10 ** rng.uniform(-100, 100, shape)):
        (power, _, rates), (least, _, carried) = (
            table.transmit(gains, users, load_demands(table, gains, users, demands)) for table in (quick, plain)
        )
        assert (rates == carried).all()
        for held in users == np.arange(n_users)[:, None, None]:
            assert (power * held).sum(axis=1) == pytest.approx((least * held).sum(axis=1), rel=1e-12, abs=0)


def test_a_gap_in_the_table_is_loaded_better_than_by_cheapest_steps():
    problem = MinPower([[1.0, 0.4]], [4], [1.0, 3.0, 7.0], [1, 2, 4])
    assert problem.allocate([0, 0]).bits.tolist() == [4, 0]  # cheapest steps end at (4, 1), which costs 9.5


def test_qam_powers_meet_the_error_rate():
    bits, rates = np.array([2, 4, 6]), np.array([1e-4, 1e-9])
    powers = qam_level_powers(bits, rates)
    assert 4 * stats.norm.sf(np.sqrt(3 * powers / (2.0**bits - 1))) / rates[:, None] == pytest.approx(1)
    assert qam_level_powers(bits, 1e-4) == pytest.approx(powers[0])


def test_scoring_trusts_the_bits_and_not_the_stated_power():
    claimed = Allocation(np.array([0, 1, 1]), np.zeros(3), np.array([2, 1, 2]))
    gains, powers = [[2.0, 1.0, 1.0], [1.0, 4.0, -0.0]], [1.0, 3.0]
    score = MinPower(gains, [2, 3], powers).score(claimed)
    assert (score.objective, score.feasible, score.shortfall.tolist()) == (1.75, False, [0, 2])
    assert [MaxMinRate(gains, budget, powers).score(claimed).feasible for budget in (1.75, 1.7499)] == [True, False]


def test_dealing_avoids_dead_links_whatever_the_live_ones_cost():
    costs = np.array([[1e-30, 1e30, np.inf], [1e-30, np.inf, np.inf], [1e-30, 1e-30, 1e30]])
    assert deal_around_dead_links(costs, np.array([1, 1, 1])).tolist() == [1, 0, 2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MinPower([[1.0]], [1.5], [1.0]), "demands must be whole"),
        (lambda: MinPower([[1.0]], [1, 1], [1.0]), "demands must have shape"),
        (lambda: MinPower([[1.0]], [1], [0.0]), "level_powers must be positive"),
        (lambda: MinPower([[1.0]], [1], [[1.0], [2.0]]), "level_powers must have shape"),
        (lambda: MinPower([[1.0], [1.0]], [1, 1], [[1.0], [2.0, 3.0]]), "level_powers must be a rectangular"),
        (lambda: MinPower([[1.0]], [1], [1.0, 2.0], [2, 2]), "level_bits must increase"),
        (lambda: MinPower([[1.0]], [1], [1.0, 2.0], [2]), "level_bits must have shape"),
        (lambda: MaxMinRate([[1.0]], -1.0, [1.0]), "power_budget must be non-negative"),
        (lambda: MaxMinRate([[np.nan]], 1.0, [1.0]), "gains must be finite"),
        (lambda: MaxMinRate([[1.0]], 1.0, [1.0, 2.0], [2, 4]).with_bits([0], [3]), "bits must be among"),
        (lambda: qam_level_powers([1], 1.0), "error_rate must lie between"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
