import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from ofdma_gym.allocators.dealing import SHARE_RANGE, apportion, deal, priorities_of_counts

cases = given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 25))


@settings(max_examples=300)
@cases
def test_deal_is_as_cheap_as_scipys_assignment(seed, n_users, size):
    rng = np.random.default_rng(seed)
    costs = rng.normal(size=(n_users, size)).round(seed % 3) * 10.0 ** rng.integers(-12, 12)
    counts = rng.multinomial(rng.choice([size, rng.integers(size + 1)]), rng.dirichlet(np.ones(n_users)))
    users, rows = deal(costs, counts), costs.repeat(counts, axis=0)
    held = np.flatnonzero(users >= 0)
    np.testing.assert_array_equal(np.bincount(users[held], minlength=n_users), counts)
    cheapest = rows[linear_sum_assignment(rows)].sum()
    assert costs[users[held], held].sum() == pytest.approx(cheapest, abs=1e-9 * abs(costs).max())


@cases
def test_apportion_gives_the_largest_quotients_within_the_limits(seed, n_users, total):
    rng = np.random.default_rng(seed)
    priorities, least = rng.uniform(-1, 1, n_users), rng.multinomial(total // 2, np.ones(n_users) / n_users)
    most = least + rng.integers(0, total, n_users)
    seats = [
        (np.exp(SHARE_RANGE * priorities[k]) / (n + 0.5), k) for k in range(n_users) for n in range(least[k], most[k])
    ]
    won = [k for _, k in sorted(seats, reverse=True)[: total - least.sum()]]
    expected = least + np.bincount(np.array(won, int), minlength=n_users)
    np.testing.assert_array_equal(apportion(priorities, least, most, total), expected)


@cases
def test_any_counts_have_priorities_that_give_them(seed, n_users, total):
    counts = np.random.default_rng(seed).multinomial(total, np.ones(n_users) / n_users)
    found = apportion(priorities_of_counts(counts), 0 * counts, 0 * counts + total, total)
    np.testing.assert_array_equal(found, counts)
