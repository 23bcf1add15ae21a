"""The 95% interval of a statistic, and of the difference of two that were measured on the same episodes.

Episodes are the independent draws, and so are training runs where there are several. An end is NaN where the sample
cannot give one. docs/intervals.md has the methods and their measured coverage.
"""

import math

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym.metrics._margins import TAIL, Errors
from ofdma_gym.metrics._percentiles import percentile_difference_ends, percentile_ends
from ofdma_gym.metrics.statistics import (
    Estimate,
    GeometricMean,
    Histogram,
    Mean,
    MeanOfPresent,
    Quantile,
    Share,
    Statistic,
)

_FEWEST_EPISODES = 2.5  # in Kish's count: three of about equal weight, the fewest that have a skewness
_ROUNDING = 1e-12
_OVERSHOOT = 2e-6  # by which a share of an optimum can pass 1, since an optimum is proven to 1e-6


@np.errstate(divide="ignore", invalid="ignore")
def estimate(statistic: Statistic, runs: int = 1) -> Estimate:
    """The value of ``statistic`` with its interval.

    With several training ``runs``, its rows are all episodes of one run after another, the same episodes in each.
    """
    _episodes(statistic, runs)
    if isinstance(statistic, Quantile | Histogram):
        return _finite(statistic.value(), *percentile_ends(statistic, runs))
    if isinstance(statistic, GeometricMean):
        return _finite(*np.exp(estimate(statistic.logarithm, runs)))
    value, errors = statistic.value(), _errors(statistic, runs)
    if _is_plain(statistic):
        return _student(value, errors)
    if isinstance(statistic, Share) and -_OVERSHOOT <= value <= 1 + _OVERSHOOT:
        return _share(statistic, errors)
    return _ratio(value, errors)


@np.errstate(divide="ignore", invalid="ignore")
def difference(first: Statistic, second: Statistic, runs: tuple[int, int] = (1, 1)) -> Estimate:
    """``first`` less ``second`` with its interval, paired by episode. ``runs`` is that of `estimate`, for each."""
    if type(first) is not type(second):
        raise ValueError(f"a {type(first).__name__} cannot be compared with a {type(second).__name__}")
    if (episodes := _episodes(first, runs[0])) != (others := _episodes(second, runs[1])):
        raise ValueError(f"a paired difference needs the same episodes on both sides, got {episodes} and {others}")
    if isinstance(first, Quantile | Histogram) or isinstance(second, Quantile | Histogram):
        return _finite(first.value() - second.value(), *percentile_difference_ends(first, second, runs))  # type: ignore[arg-type]
    if isinstance(first, MeanOfPresent) and isinstance(second, MeanOfPresent):
        return _on_common_entries(first.values, second.values, runs)
    if isinstance(first, Share) and isinstance(second, Share):
        return _share_difference(first, second, runs)
    value, errors = first.value() - second.value(), _errors(first, runs[0]) - _errors(second, runs[1])
    if _is_plain(first) and _is_plain(second):
        return _student(value, errors)
    return _ratio(value, errors)


def _student(value: float, errors: Errors) -> Estimate:
    margin = errors.margin()
    return _finite(value, value - margin, value + margin)


def _ratio(value: float, errors: Errors, least_skewness: float = 0.0) -> Estimate:
    """Student's interval, longer on the side to which the episodes are skewed, or ``least_skewness`` points."""
    if not errors.episodes >= _FEWEST_EPISODES or errors.margin() <= _ROUNDING * abs(value):
        return _finite(value, math.nan, math.nan)
    left, right = sorted([errors.skewness, least_skewness])
    return _finite(value, value - errors.margin(-left), value + errors.margin(right))


def _share(statistic: Share, errors: Errors) -> Estimate:
    """A share p is taken to be at least as skewed as a beta variable of its spread: 2 se (1 - 2p) / (p (1 - p))."""
    share, shares = min(max(statistic.value(), 0.0), 1.0), statistic.by_episode()
    if not (_ROUNDING < share < 1 - _ROUNDING and errors.episodes > 1):
        return _finite(share, math.nan, math.nan)
    _, low, high = _ratio(share, errors, 2 * errors.standard_error * (1 - 2 * share) / (share * (1 - share)))
    # One episode with a loss says nothing of how large the loss of another can be.
    low = low if np.count_nonzero(shares < 1 - _ROUNDING) > 1 else math.nan
    high = high if np.count_nonzero(shares > _ROUNDING) > 1 else math.nan
    return _finite(share, *np.clip([low, high], 0, 1))


def _share_difference(first: Share, second: Share, runs: tuple[int, int]) -> Estimate:
    one, other = _errors(first, runs[0]), _errors(second, runs[1])
    value, errors = first.value() - second.value(), one - other
    if not errors.episodes >= _FEWEST_EPISODES:
        return _finite(value, math.nan, math.nan)
    if errors.margin() <= _ROUNDING:
        # As of 100% against 0%. Clopper and Pearson bound the share of episodes that are unlike these.
        unseen = 1 - TAIL ** (1 / errors.episodes) if abs(value) > _ROUNDING else math.nan
        return _finite(value, (1 - unseen) * value - unseen, (1 - unseen) * value + unseen)
    # The lead of a side that is never behind, such as an optimum, is skewed as a small share is.
    leads = (_by_episode(first, runs[0]) - _by_episode(second, runs[1])) * np.sign(value)
    never_behind = abs(value) > _ROUNDING and not (leads < -_ROUNDING).any()
    _, low, high = _ratio(value, errors, 2 * errors.standard_error / value if never_behind else 0.0)
    # Nearly identical policies part in rare episodes. Allow for one that moves by two standard deviations.
    least = 2 * min(one.standard_error, other.standard_error) / math.sqrt(errors.episodes)
    ends = np.minimum(low, value - least), np.maximum(high, value + least)
    return _finite(value, *np.clip(ends, min(value, -1), max(value, 1)))


def _on_common_entries(first: Floats, second: Floats, runs: tuple[int, int]) -> Estimate:
    """The mean difference over the entries that both have, of every run of ``first`` with every run of ``second``."""
    if first.shape[1] != second.shape[1]:
        raise ValueError(f"episodes of {first.shape[1]} and of {second.shape[1]} entries cannot be paired")
    sums = [[MeanOfPresent(a - b).sums for b in np.split(second, runs[1])] for a in np.split(first, runs[0])]
    totals, counts = np.moveaxis(np.array(sums), 2, 0)
    pairs = Errors.of_ratio(totals.ravel(), counts.ravel(), runs[0] * runs[1])
    table = pairs.tables[0].reshape(totals.shape)
    errors = Errors((table.mean(axis=1), table.mean(axis=0) - table.mean(axis=(0, 1))), pairs.episodes)
    return _ratio(totals.sum() / counts.sum(), errors)


def _errors(statistic: Mean | Share | MeanOfPresent | GeometricMean, runs: int) -> Errors:
    if isinstance(statistic, GeometricMean):
        return _errors(statistic.logarithm, runs) * statistic.value()
    return Errors.of_ratio(*statistic.sums, runs)


def _by_episode(statistic: Share, runs: int) -> Floats:
    return Share(*(column.reshape(runs, -1).sum(axis=0) for column in statistic.sums)).by_episode()


def _is_plain(statistic: Statistic) -> bool:
    return isinstance(statistic, GeometricMean) or (isinstance(statistic, Mean) and np.ndim(statistic.counts) == 0)


def _episodes(statistic: Statistic, runs: int) -> int:
    rows = len(statistic.values if isinstance(statistic, GeometricMean | MeanOfPresent) else statistic.sums[0])
    if runs < 1 or rows % runs:
        raise ValueError(f"{rows} rows are not the same episodes played by each of {runs} training runs")
    return rows // runs


def _finite(*numbers: float) -> Estimate:
    return Estimate(*(float(number) + 0.0 if math.isfinite(number) else math.nan for number in numbers))
