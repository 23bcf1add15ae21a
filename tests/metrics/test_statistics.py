import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofdma_gym.metrics.intervals import estimate
from ofdma_gym.metrics.statistics import (
    GeometricMean,
    Histogram,
    Mean,
    MeanOfPresent,
    Quantile,
    Share,
    as_arrays,
    from_arrays,
    joined,
)

SIZES = dict(seed=st.integers(0, 999), episodes=st.integers(1, 7), width=st.integers(1, 30))  # noqa: C408
TABLE = np.random.default_rng(0).integers(1, 9, (12, 5)).astype(float)
KINDS = {
    "plain mean": lambda table: Mean(table[:, 0], 4.0),
    "ratio": lambda table: Mean(table[:, 0], table[:, 1]),
    "share of one whole": lambda table: Share(table[:, 0], 10),
    "share": lambda table: Share(table[:, 0], table.sum(axis=1)),
    "present": lambda table: MeanOfPresent(np.where(table > 6, np.nan, table)),
    "geometric": GeometricMean,
    "quantile": lambda table: Quantile(table, 0.3),
    "histogram": lambda table: Histogram(table, np.arange(5.0), 0.6),
}


def plain_quantile(values, q):
    present = values[~np.isnan(values)]
    return np.quantile(present, q, method="inverted_cdf") if present.size else math.nan


@given(**SIZES, q=st.sampled_from([0.05, 0.5, 0.95, 1.0]), absent=st.sampled_from([0.0, 0.5, 1.0]))
def test_a_quantile_is_numpys_of_the_values_present(seed, episodes, width, q, absent):
    rng = np.random.default_rng(seed)
    values = rng.choice([*rng.normal(size=12), np.inf, -np.inf], (episodes, width))
    values[rng.random(values.shape) < absent] = np.nan
    np.testing.assert_array_equal(Quantile(values, q).value(), plain_quantile(values, q))
    np.testing.assert_array_equal(Quantile(values, q).by_episode(), [plain_quantile(row, q) for row in values])


@given(**SIZES, q=st.sampled_from([0.5, 0.95]))
def test_a_histogram_gives_the_quantile_of_what_it_counts(seed, episodes, width, q):
    counts, values = np.random.default_rng(seed).integers(0, 3, (episodes, width)), np.arange(width) * 2.5
    expected = [plain_quantile(np.repeat(values, row), q) for row in [counts.sum(axis=0), *counts]]
    statistic = Histogram(counts, values, q)
    np.testing.assert_array_equal([statistic.value(), *statistic.by_episode()], expected)


def test_means_pool_their_episodes():
    assert Mean([1, 9], [1, 99]).value() == Share([1, 9], [1, 99]).value() == 0.1
    assert Mean([1, 9], 2).value() == 2.5
    assert MeanOfPresent(np.array([[1, np.nan], [2, 6]])).value() == 3
    geometric = GeometricMean(np.array([[1, 4], [2, 32]]))
    assert [geometric.value(), *geometric.by_episode()] == pytest.approx([4, 2, 8])
    np.testing.assert_array_equal(Mean([0, 1], [0, 2]).by_episode(), [np.nan, 0.5])
    assert math.isnan(Share([0, 0], [0, 0]).value())


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_parts_that_were_stored_and_joined_give_the_whole(make):
    parts = []
    for table in np.split(TABLE, [1, 5]):
        np.savez(file := io.BytesIO(), **as_arrays(make(table)))
        parts.append(from_arrays(np.load(io.BytesIO(file.getvalue()), allow_pickle=False)))
    np.testing.assert_array_equal(joined(parts).by_episode(), make(TABLE).by_episode())
    np.testing.assert_array_equal(estimate(joined(parts)), estimate(make(TABLE)))


def test_means_with_different_counts_join_as_a_ratio():
    assert joined([Mean([2, 4], 2), Mean([9], 6)]).value() == 1.5
    assert joined([Mean([2], np.array([1])), Mean([4], np.array([1]))]).counts.tolist() == [1, 1]


def test_unlike_statistics_are_refused():
    with pytest.raises(ValueError, match="one kind"):
        joined([Mean([1]), Share([1], 2)])
    with pytest.raises(ValueError, match="differ in 'q'"):
        joined([Quantile(TABLE, 0.5), Quantile(TABLE, 0.9)])
    with pytest.raises(ValueError, match="no known statistic"):
        from_arrays({"kind": np.array("Mode")})
