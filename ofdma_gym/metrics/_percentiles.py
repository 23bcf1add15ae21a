"""Woodruff's interval of a percentile, and its extension to the difference of two.

What is uncertain is the share of all values that lies below the sample's percentile. That share is a ratio of sums
over the episodes, with an ordinary margin. The sample's percentiles at q less and plus that margin are the ends.
"""

import math

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym.metrics._margins import TAIL, Errors
from ofdma_gym.metrics.statistics import Histogram, Quantile

Percentile = Quantile | Histogram

_ANGLES = np.linspace(0, 2 * np.pi, 256, endpoint=False)
_FEWEST_EPISODES = 3.5  # in Kish's count: four of about equal weight


def percentile_ends(statistic: Percentile, runs: int) -> Floats:
    """[2] the ends of the interval; infinite or NaN where the sample does not bound the percentile."""
    margin = _margin(Errors.of_ratio(*statistic.sums, runs))
    return _shifted(statistic, np.array([-margin, margin]))


def percentile_difference_ends(first: Percentile, second: Percentile, runs: tuple[int, int]) -> Floats:
    """[2] the least and greatest difference on the ellipse that the two shares' margins and correlation span.

    For smooth distributions that is the normal interval of the difference. It also follows the steps of discrete ones.
    """
    one, other = Errors.of_ratio(*first.sums, runs[0]), Errors.of_ratio(*second.sums, runs[1])
    margins, phase = (_margin(one), _margin(other)), math.pi / 2
    if margins[0] > 0 and margins[1] > 0:
        apart = (one * (1 / margins[0]) - other * (1 / margins[1])).margin()
        if first.value() != second.value():  # a continuity correction, for two that rank their episodes alike
            apart = max(apart, 0.5 / (margins[0] * first.sums[1].sum()), 0.5 / (margins[1] * second.sums[1].sum()))
        phase = 2 * math.asin(min(apart / 2, 1))  # its cosine is the correlation
    angles = np.concatenate([_ANGLES, np.add.outer([0, np.pi], [-phase / 2, phase / 2]).ravel()])  # with its extremes
    shifts = margins[0] * np.cos(angles + phase / 2), margins[1] * np.cos(angles - phase / 2)
    differences = _shifted(first, shifts[0]) - _shifted(second, shifts[1])
    return np.array([differences.min(), differences.max()])


def _margin(errors: Errors) -> float:
    return errors.margin() if errors.episodes >= _FEWEST_EPISODES else math.nan


def _shifted(statistic: Percentile, shifts: Floats) -> Floats:
    """The sample's quantiles at q + ``shifts``: infinite beyond the sample."""
    if np.isnan(shifts).any():
        return np.full(len(shifts), np.nan)
    q, size = statistic.q, statistic.sums[1].sum()
    # Where values are this few, even independent ones too often fall all on one side of the percentile.
    under = (q + shifts <= 0) | ((shifts <= 0) & ((1 - q) ** size > TAIL))
    over = (q + shifts >= 1) | ((shifts >= 0) & (q**size > TAIL))
    return np.select([under & over, under, over], [np.nan, -np.inf, np.inf], statistic.at(np.clip(q + shifts, 0, 1)))
