import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofdma_gym.allocators.modulation import modulate, modulate_on_gains
from ofdma_gym.allocators.modulation_counts import fit_modulations, priorities_of_holdings
from ofdma_gym.problems import Allocation, SingleModulation

SEEDS = st.integers(0, 2**32)
COSTS = [[[1, 10], [2, 20], [3, 30], [4, 40]], [[5, 6], [5, 7], [5, 8], [5, np.inf]]]


@pytest.mark.parametrize(
    ("users", "bits", "objective", "feasible", "shortfall"),
    [
        ([0, 0, 1, -1], [2, 2, 2, 0], 38, True, [0, 0]),
        ([0, 0, 0, 1], [2, 1, 1, 1], 20, False, [0, 1]),
        ([1, 0, 0, 0], [2, 2, 1, 1], 33, False, [0, 0]),  # two modulations
        ([0, 0, 1, 1], [2, 2, 2, 1], 43, False, [0, 0]),  # more than the demand
        ([0, 0, -1, 1], [2, 2, 2, 2], 30, False, [0, 2]),  # an idle subcarrier and a dead link carry nothing
    ],
)
def test_scores_worked_by_hand(users, bits, objective, feasible, shortfall):
    score = SingleModulation(COSTS, [4, 2]).score(Allocation(np.array(users), np.zeros(4), np.array(bits)))
    assert (score.objective, score.feasible, score.shortfall.tolist()) == (objective, feasible, shortfall)


@given(SEEDS, st.integers(1, 3), st.integers(1, 8), st.integers(1, 4))
def test_allocate_sends_the_most_bits_within_the_demand_at_the_least_cost(seed, n_users, size, n_levels):
    rng = np.random.default_rng(seed)
    costs = rng.choice([0, 1, 2, 3, 5, 8, np.inf], (n_users, size, n_levels))
    problem, users = SingleModulation(costs, rng.integers(0, 9, n_users)), rng.integers(-1, n_users, size)
    allocation = problem.allocate(users)
    for k, demand in enumerate(problem.demands):
        options = [
            (-c * count, costs[k, list(subset), c - 1].sum())
            for c in range(1, n_levels + 1)
            for count in range(demand // c + 1)
            for subset in itertools.combinations(np.flatnonzero(users == k), count)
        ]
        own = allocation.users == k
        assert (users[own] == k).all()
        assert len(set(allocation.bits[own])) <= 1
        assert (-allocation.bits[own].sum(), allocation.power[own].sum()) == min(o for o in options if o[1] < np.inf)


@given(SEEDS, st.integers(1, 5), st.sampled_from([1, 7, 40, 300]), st.booleans(), st.sampled_from([1e-15, 1, 1e15]))
def test_the_shortcut_for_physical_costs_equals_the_general_rule(seed, n_users, size, ties, scale):
    rng = np.random.default_rng(seed)
    gains = scale * (rng.integers(0, 4, (3, n_users, size)) if ties else rng.exponential(size=(3, n_users, size))) / 1.0
    powers = rng.uniform(1, 3, (n_users, 6)).cumsum(axis=1)
    users, demands = rng.integers(-1, n_users, (3, size)), rng.integers(0, 4 * size // n_users + 2, (3, n_users))
    with np.errstate(divide="ignore"):
        held_costs = powers[users] / gains[np.arange(3)[:, None], users, np.arange(size), None]
    fast, plain = modulate_on_gains(powers, gains, users, demands), modulate(held_costs, users, demands)
    np.testing.assert_allclose(np.sort(fast[0]), np.sort(plain[0]), rtol=1e-12)
    np.testing.assert_array_equal(np.sort(fast[1]), np.sort(plain[1]))
    np.testing.assert_array_equal(fast[2], plain[2])


@given(SEEDS, st.integers(1, 30), st.integers(1, 16), st.sampled_from([0, 3, 5000]))
def test_priorities_can_name_every_choice_of_modulations_that_fits(seed, n_users, n_levels, spare):
    rng = np.random.default_rng(seed)
    bits, counts = rng.integers(1, n_levels + 1, (1, n_users)), rng.integers(0, 30, (1, n_users))
    size = max(counts.sum() + spare, 1)
    priorities = priorities_of_holdings(counts, bits * counts * 1.0, n_levels, size)
    assert np.abs(priorities).max() <= 1
    fitted = fit_modulations(priorities.astype(np.float32).astype(float), bits * counts, n_levels, size)
    np.testing.assert_array_equal(fitted[1], counts)


@given(SEEDS, st.integers(1, 6), st.integers(1, 40), st.integers(1, 8))
def test_any_priorities_meet_the_demands_whenever_they_can_be_met(seed, n_users, size, n_levels):
    rng = np.random.default_rng(seed)
    demands = rng.integers(0, 13, (20, n_users))
    bits, counts = fit_modulations(rng.uniform(-1, 1, demands.shape), demands, n_levels, size)
    fewest = np.min([np.where(demands % c == 0, demands // c, 99) for c in range(1, n_levels + 1)], axis=0)
    assert (counts.sum(axis=1) <= size).all()
    np.testing.assert_array_equal((bits * counts == demands).all(axis=1), fewest.sum(axis=1) <= size)


@pytest.mark.parametrize(
    ("priorities", "size", "counts"),
    [([0, 0], 12, [4, 8]), ([0.3, -0.2], 12, [6, 6]), ([-1, -1], 12, [3, 6]), ([0, 1], 7, [1, 6])],
)
def test_priorities_worked_by_hand(priorities, size, counts):
    assert fit_modulations(np.array([priorities], float), np.array([[12, 24]]), 4, size)[1].tolist() == [counts]


@pytest.mark.parametrize(
    ("costs", "demands", "message"),
    [
        ([[1, 2]], [1], r"costs must have shape \[users, subcarriers, levels\]"),
        ([[[1, np.nan]]], [1], "costs must be finite"),
        ([[[1, -1]]], [1], "costs must be non-negative"),
        ([[[1, 2], [1]]], [1], "costs must be a rectangular array"),
        ("cheap", [1], "costs must hold numbers"),
        ([[[1, 2]]], [1.5], "demands must be whole"),
        ([[[1, 2]]], [1, 1], r"demands must have shape \[1\]"),
    ],
)
def test_bad_arguments_are_named(costs, demands, message):
    with pytest.raises(ValueError, match=message):
        SingleModulation(costs, demands)


def test_bits_beyond_the_highest_modulation_are_refused():
    with pytest.raises(ValueError, match="bits must be at most 2"):
        SingleModulation(COSTS, [4, 2]).with_bits([0, 0, 1, 1], [3, 1, 1, 1])
