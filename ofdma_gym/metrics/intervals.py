"""The 95% interval of a statistic, and of the difference of two that were measured on the same episodes."""

import math

import numpy as np
from scipy import special

from ofdma_gym._arrays import Floats
from ofdma_gym.metrics.statistics import (
    Estimate,
    GeometricMean,
    Histogram,
    MeanOfPresent,
    Quantile,
    Share,
    Statistic,
)


def estimate(statistic: Statistic, runs: int = 1) -> Estimate:
    """With several training ``runs``, the statistic's rows are all episodes of one run after another."""
    value, margin = statistic.value(), _margin(_errors(statistic, runs))
    if isinstance(statistic, Share):
        margin = margin or math.nan
        return _finite(value, *np.clip([value - margin, value + margin], 0, max(value, 1)))
    return _finite(value, value - margin, value + margin)


def difference(first: Statistic, second: Statistic, runs: tuple[int, int] = (1, 1)) -> Estimate:
    """``first`` less ``second``, paired by episode."""
    if isinstance(first, MeanOfPresent) and isinstance(second, MeanOfPresent) and runs == (1, 1):
        return estimate(MeanOfPresent(first.values - second.values))
    value, margin = first.value() - second.value(), _margin(_errors(first, runs[0]), -_errors(second, runs[1]))
    return _finite(value, value - margin, value + margin)


def _errors(statistic: Statistic, runs: int) -> Floats:
    """[runs, episodes] terms whose mean is, to first order, the error of the statistic."""
    if isinstance(statistic, GeometricMean):
        return statistic.value() * _errors(statistic.logarithm, runs)
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(statistic, Quantile | Histogram):
            return (statistic.by_episode() - statistic.value()).reshape(runs, -1)
        totals, counts = statistic.sums
        usable = counts.mean() if np.count_nonzero(counts) > 1 else math.nan
        return ((totals - statistic.value() * counts) / usable).reshape(runs, -1)


def _margin(*errors: Floats) -> float:
    if errors[0].shape[1] < 2 or not all(np.isfinite(own).all() for own in errors):
        return math.nan
    means = [
        np.sum([own.mean(axis=0) for own in errors], axis=0),
        *(own.mean(axis=1) for own in errors if len(own) > 1),
    ]
    return math.sqrt(sum(special.stdtrit(len(x) - 1, 0.975) ** 2 * x.var(ddof=1) / len(x) for x in means))


def _finite(*numbers: float) -> Estimate:
    return Estimate(*(float(number) + 0.0 if math.isfinite(number) else math.nan for number in numbers))
