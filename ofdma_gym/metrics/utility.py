"""The alpha-fair utility of the users' long-run rates, and its distance from the bound on an episode."""

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym.metrics.record import Measure, Measures, Record, per_frame
from ofdma_gym.metrics.statistics import GeometricMean, Mean

RATE_FLOOR = 0.01
"""Bits per symbol. A lower average rate counts as this, so that weights and utility stay finite."""


def utility(rates: Floats, alpha: float) -> Floats:
    """The alpha-fair utility of each rate: its logarithm at alpha = 1, else rate**(1 - alpha) / (1 - alpha)."""
    if alpha == 0:
        return rates
    floored = np.maximum(rates, RATE_FLOOR)
    return np.log(floored) if alpha == 1 else floored ** (1 - alpha) / (1 - alpha)


def mean_utility(rates: Floats, alpha: float, factors: Floats) -> Floats:
    """The mean over the users of ``factors`` [K] times the utility of ``rates`` [..., K]."""
    return (factors * utility(rates, alpha)).mean(axis=-1)


def equivalent_rate(value: Floats, alpha: float, factors: Floats) -> Floats:
    """The rate at which `mean_utility` is ``value`` when every user has it. At alpha = 1 it is a geometric mean."""
    each = value / factors.mean()
    return np.exp(each) if alpha == 1 else ((1 - alpha) * each) ** (1 / (1 - alpha))


def utility_metrics(record: Record, alpha: float, factors: Floats) -> Measures:
    """A frame that breaks a constraint carries no rate here, so that breaking one cannot raise the utility."""
    counted = "feasible_rates" if "total_feasible_rates" in record else "rates"  # format 1 of a store has the latter
    reached = mean_utility(per_frame(record, counted), alpha, factors)
    yield "utility", Measure("long-run utility", "higher", Mean(reached), "feasible")
    if "utility_bound" in record:
        bound = record["utility_bound"]
        yield "utility_bound", Measure("bound on the long-run utility", None, Mean(bound))
        if factors.any():
            shares = equivalent_rate(reached, alpha, factors) / equivalent_rate(bound, alpha, factors)
            label = "share of the long-run bound (%)"
            yield "share_of_utility_bound", Measure(label, "higher", GeometricMean(shares[:, None]), "feasible")
