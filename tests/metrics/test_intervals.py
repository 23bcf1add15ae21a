import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from ofdma_gym.metrics.intervals import difference, estimate
from ofdma_gym.metrics.statistics import GeometricMean, Histogram, Mean, MeanOfPresent, Quantile, Share

pytestmark = pytest.mark.filterwarnings("error")

NAN = math.nan
KINDS = {
    "mean": lambda table: Mean(table[:, 0]),
    "ratio": lambda table: Mean(table[:, 0], table[:, 1]),
    "share": lambda table: Share(table[:, 0], table.sum(axis=1)),
    "present": lambda table: MeanOfPresent(np.where(table > 2, NAN, table)),
    "geometric": GeometricMean,
    "quantile": lambda table: Quantile(table, 0.4),
    "histogram": lambda table: Histogram(np.ceil(3 * table), np.arange(table.shape[1]) * 5.0, 0.4),
}
every_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


def tables(seed, episodes=20):
    rng = np.random.default_rng(seed)
    first = rng.exponential(size=(episodes, 12))
    return first, first * rng.lognormal(0.2, 0.3, first.shape)


def student(values):
    return (np.mean(values), *stats.ttest_1samp(values, 0).confidence_interval())


def hall(values, skewness):
    """The upper end, by solving Hall's cubic as it is printed."""
    a, t = skewness / 6, stats.t.ppf(0.975, len(values) - 1)
    root = optimize.brentq(lambda x: x + 2 * a * x**2 + 4 / 3 * a**2 * x**3 + a + t, -100, 0)
    return np.mean(values) - root * stats.sem(values)


def same(got, expected):
    np.testing.assert_allclose(got, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("episodes", [2, 3, 5, 20])
def test_plain_means_and_their_differences_get_students_interval(episodes):
    first, second = (table[:, 0] for table in tables(0, episodes))
    same(estimate(Mean(first, 4)), student(first / 4))
    same(difference(Mean(first), Mean(second, 2)), student(first - second / 2))


def test_a_geometric_mean_is_students_on_the_logarithms():
    values = tables(1)[0]
    logarithms = np.array(student(np.log(values).mean(axis=1)))
    same(estimate(GeometricMean(values)), np.exp(logarithms))
    linearised = 2 * stats.gmean(values, axis=None) * (1 + logarithms - logarithms[0])
    same(difference(GeometricMean(3 * values), GeometricMean(values)), linearised)


def test_a_skewed_ratio_has_halls_end_on_its_long_side_and_students_on_the_other():
    values = np.random.default_rng(2).gamma(6, size=20)
    skewness, ones = stats.skew(values, bias=False) / math.sqrt(20), np.ones(20)
    assert skewness > 0.05
    value, low, _ = student(values)
    same(estimate(Mean(values, ones)), [value, low, hall(values, skewness)])
    same(difference(Mean(0 * values, ones), Mean(values, ones)), [-value, -hall(values, skewness), -low])
    same(np.multiply(1e20, estimate(Mean(1e-20 * values, ones))), estimate(Mean(values, ones)))


def test_more_skewness_never_shortens_an_interval():
    reaches = []
    for outlier in np.linspace(1, 30, 30):
        values = np.r_[np.linspace(-1, 1, 19), outlier]
        value, _, high = estimate(Mean(values, np.ones(20)))
        reaches.append((high - value) / (student(values)[2] - value))
    assert np.all(np.diff(reaches) > -1e-9) and 4 < reaches[-1] < 4.5


def test_a_share_is_taken_to_be_as_skewed_as_a_beta_variable():
    lost, p = np.linspace(0.01, 0.07, 20), 0.04
    high = hall(lost, 2 * stats.sem(lost) * (1 - 2 * p) / (p * (1 - p)))
    same(estimate(Share(lost, 1)), [p, student(lost)[1], high])
    same(estimate(Share(1 - lost, 1)), [1 - p, 1 - high, 1 - student(lost)[1]])
    lead = [p, student(lost)[1], hall(lost, 2 * stats.sem(lost) / p)]
    same(difference(Share(np.ones(20), 1), Share(1 - lost, 1)), lead)


def test_nearly_identical_shares_are_not_separated_by_a_sliver():
    shares = np.linspace(0.2, 0.8, 20)
    value, low, high = difference(Share(shares + 1e-6 * shares, 1), Share(shares, 1))
    same([value - low, high - value], 2 * shares.std(ddof=1) / 20)


def test_always_against_never_is_bounded_as_a_binomial_share():
    least = stats.binomtest(20, 20).proportion_ci().low
    same(difference(Share(np.full(20, 5), 5), Share(np.zeros(20), 5)), [1, 2 * least - 1, 1])
    same(difference(Share(1e-15 * np.arange(20), 5), Share(np.zeros(20), 5)), [0, NAN, NAN])


@given(st.lists(st.sampled_from([0, 0, 1, 30, 100]), min_size=1, max_size=8), st.booleans())
def test_shares_stay_between_nothing_and_all(parts, flip):
    parts = 100 - np.array(parts) if flip else np.array(parts)
    for numbers, least in (
        (estimate(Share(parts, 100)), 0),
        (difference(Share(parts, 100), Share(parts[::-1] // 3, 100)), -1),
    ):
        value, low, high = numbers
        given_numbers = [x for x in (least, low, value, high, 1) if not math.isnan(x)]
        assert given_numbers == sorted(given_numbers)


def test_a_share_passes_one_only_by_more_than_rounding():
    same(estimate(Share(1 + 1e-9 * np.arange(9), 1)), [1, NAN, NAN])
    value, low, high = estimate(Share(np.linspace(1.1, 1.3, 9), 1))
    assert 1 < low < value < high


def test_a_median_of_single_values_has_the_ends_of_the_sign_test():
    values = np.random.default_rng(3).normal(size=400)
    exact = stats.quantile_test(values, p=0.5).confidence_interval()
    ranks = np.searchsorted(np.sort(values), [*estimate(Quantile(values[:, None], 0.5))[1:], *exact])
    assert np.abs(ranks[:2] - ranks[2:]).max() <= 1


def test_copies_of_a_value_within_an_episode_add_no_precision():
    values = tables(4, 60)[0][:, :1]
    same(estimate(Quantile(np.repeat(values, 50, axis=1), 0.3)), estimate(Quantile(values, 0.3)))


def test_a_histogram_has_the_intervals_of_the_values_that_it_counts():
    first, second = (np.minimum(np.ceil(4 * table), 15) for table in tables(5))
    bins = np.arange(16.0)
    counted = [Histogram((table[:, :, None] == bins).sum(axis=1), bins, 0.8) for table in (first, second)]
    same(estimate(counted[0]), estimate(Quantile(first, 0.8)))
    same(difference(*counted), difference(Quantile(first, 0.8), Quantile(second, 0.8)))
    assert estimate(counted[0]).low < estimate(counted[0]).high


def test_pairing_narrows_a_difference_of_percentiles_as_theory_has_it():
    x, noise = np.random.default_rng(6).normal(size=(2, 40_000, 1))
    for correlation in (0.9, 0.0, -0.9):
        y = correlation * x + math.sqrt(1 - correlation**2) * noise
        variance = math.pi * (1 - 2 / math.pi * math.asin(correlation)) / len(x)  # of two normal medians' difference
        _, low, high = difference(Quantile(x, 0.5), Quantile(y, 0.5))
        assert high - low == pytest.approx(2 * 1.96 * math.sqrt(variance), rel=0.2)


def test_percentiles_that_rank_episodes_alike_are_not_separated_by_a_sliver():
    values = tables(7)[0]
    _, low, high = difference(Quantile(values + 1e-9, 0.5), Quantile(values, 0.5))
    assert low < 0 < high
    same(difference(Quantile(values, 0.5), Quantile(values, 0.5)), [0, 0, 0])


def test_two_means_of_present_differ_on_the_entries_that_both_have():
    first, second = (np.where(table > 2, NAN, table) for table in tables(8))
    same(difference(MeanOfPresent(first), MeanOfPresent(second)), estimate(MeanOfPresent(first - second)))
    runs = np.concatenate([first, tables(9)[0]])
    expected = estimate(MeanOfPresent(runs - np.tile(second, (2, 1))), runs=2)
    same(difference(MeanOfPresent(runs), MeanOfPresent(second), runs=(2, 1)), expected)


def test_episodes_with_nothing_usable_add_no_precision():
    values = tables(10, 5)[0]
    same(estimate(MeanOfPresent(np.vstack([values, np.full((15, 12), NAN)]))), estimate(MeanOfPresent(values)))


@every_kind
def test_swapping_the_sides_mirrors_a_difference(make):
    first, second = make(np.concatenate(tables(11))), make(tables(12)[0])
    value, low, high = difference(first, second, runs=(2, 1))
    assert low < high
    same(difference(second, first, runs=(1, 2)), [-value, -high, -low])


@every_kind
def test_identical_runs_add_no_precision(make):
    first, second = tables(13)
    same(estimate(make(np.tile(first, (3, 1))), runs=3), estimate(make(first)))
    repeated = difference(make(np.tile(first, (3, 1))), make(np.tile(second, (2, 1))), runs=(3, 2))
    same(repeated, difference(make(first), make(second)))


def test_runs_that_differ_by_an_offset_get_students_interval_over_the_runs():
    offsets = np.array([1.0, 2.0, 6.0])
    same(estimate(Mean(np.repeat(offsets, 20)), runs=3), student(offsets))
    episodes = tables(14)[0][:, 0]
    same(difference(Mean(np.add.outer(offsets, episodes).ravel()), Mean(episodes), runs=(3, 1)), student(offsets))


def test_runs_and_episodes_add_as_their_mean_squares_do():
    rng = np.random.default_rng(15)
    table = rng.normal(size=(3, 1)) + 2 * rng.normal(size=8) + rng.normal(size=(3, 8))
    of_runs, of_episodes = 8 * table.mean(axis=1).var(ddof=1), 3 * table.mean(axis=0).var(ddof=1)
    residual = (24 * table.var() - 2 * of_runs - 7 * of_episodes) / 14
    squared = (stats.t.ppf(0.975, 2) ** 2 * of_runs + stats.t.ppf(0.975, 7) ** 2 * (of_episodes - residual)) / 24
    same(estimate(Mean(table.ravel()), runs=3).high, table.mean() + math.sqrt(squared))


@every_kind
def test_one_episode_has_no_interval(make):
    first, second = tables(16, 1)
    for value, *ends in (
        estimate(make(first)),
        estimate(make(np.concatenate([first, second])), runs=2),
        difference(make(first), make(second)),
    ):
        assert math.isfinite(value) and np.isnan(ends).all()


ONE_FRAME = np.where(np.arange(60).reshape(20, 3) == 7, 2.0, NAN)
RISING = np.arange(20.0)[:, None]


@pytest.mark.parametrize(
    ("statistic", "given_numbers"),
    [
        (MeanOfPresent(ONE_FRAME), "value"),
        (Quantile(ONE_FRAME, 0.5), "value"),
        (MeanOfPresent(np.full((5, 2), NAN)), ""),
        (Quantile(np.full((5, 2), NAN), 0.5), ""),
        (Histogram(np.zeros((5, 2)), np.arange(2), 0.5), ""),
        (Share(np.zeros(5), np.zeros(5)), ""),
        (Mean(np.array([1, NAN, 2])), ""),
        (Mean(np.array([1, np.inf, 2])), ""),
        (Share(np.zeros(20), 100), "value"),
        (Share(np.full(20, 100), 100), "value"),
        (Share(0.1 * np.arange(1, 21), 0.3 * np.arange(1, 21)), "value"),
        (Share(1e-15 * np.arange(20), 1), "value"),
        (Share(np.eye(20)[0], 100), "value low"),
        (Share(100 - np.eye(20)[0], 100), "value high"),
        (Share(np.eye(20)[0] + np.eye(20)[1], 100), "value low high"),
        (Share(np.array([10, 20]), 100), "value"),
        (Share(np.array([10, 20, 25]), np.array([99, 100, 104])), "value low high"),
        (Quantile(RISING, 0.05), "value high"),
        (Quantile(RISING, 0.95), "value low"),
        (Quantile(np.ones((20, 1)), 0.05), "value high"),
        (Quantile(np.ones((20, 1)), 0.95), "value low"),
        (Quantile(np.repeat(RISING, 100, axis=1), 0.05), "value high"),
        (Quantile(np.repeat(RISING, 100, axis=1), 0.95), "value low"),
        (Quantile(np.tile(np.arange(100.0), (3, 1)), 0.5), "value"),
        (Quantile(np.tile(np.arange(100.0), (4, 1)), 0.5), "value low high"),
        (Quantile(np.where(RISING > 11, np.inf, RISING), 0.5), "value low"),
        (Quantile(np.where(RISING > 7, np.inf, RISING), 0.5), "low"),
        (Quantile(np.full((20, 3), np.inf), 0.5), ""),
    ],
)
def test_only_what_the_sample_supports_is_given(statistic, given_numbers):
    numbers = estimate(statistic)._asdict()
    assert [name for name, number in numbers.items() if not math.isnan(number)] == given_numbers.split()
    assert not np.isinf(difference(statistic, statistic)).any()


def test_an_unbounded_percentile_leaves_one_end_of_a_difference():
    failing = Quantile(np.where(RISING > 11, np.inf, RISING + 100), 0.5)
    value, low, high = difference(failing, Quantile(RISING, 0.5))
    assert 90 < low <= value == 100 and math.isnan(high)


def test_what_cannot_be_paired_is_refused():
    with pytest.raises(ValueError, match="7 rows are not the same episodes played by each of 2"):
        estimate(Mean(np.ones(7)), runs=2)
    with pytest.raises(ValueError, match="got 6 and 1"):
        difference(Mean(np.ones(6)), Mean(np.ones(1)))
    with pytest.raises(ValueError, match="a Mean cannot be compared with a Share"):
        difference(Mean(np.ones(6)), Share(np.ones(6), 2))
    with pytest.raises(ValueError, match="of 1 and of 3 entries"):
        difference(MeanOfPresent(RISING), MeanOfPresent(ONE_FRAME))
