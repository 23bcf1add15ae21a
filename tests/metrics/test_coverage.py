"""Seeded simulations on distributions shaped like the tasks' own. scripts/coverage does the same on real episodes."""

import numpy as np
import pytest

from ofdma_gym.metrics.intervals import difference, estimate
from ofdma_gym.metrics.statistics import Histogram, Mean, MeanOfPresent, Quantile, Share

TRIALS = 300


def rare_losses(rng, rows):
    arrived, risk = rng.poisson(800, rows), rng.gamma(0.3, 0.02, rows)
    return [Share(rng.binomial(arrived, factor * risk), arrived) for factor in (1, 0.6)]


def nearly_optimal(rng, rows):
    best, gap = rng.lognormal(5, 0.2, rows), rng.lognormal(-7, 1.1, rows)
    return Share(best * (1 - gap), best), Share(best, best)


def power_when_feasible(rng, rows):
    drop = rng.normal(size=(rows, 1))
    power = 3 * drop + rng.normal(size=(2, rows, 10))
    return map(MeanOfPresent, np.where(rng.normal(size=power.shape) > drop, power, np.nan))


def weak_users(rng, rows):
    rates = rng.lognormal(0, 0.7, (rows, 8)) * rng.lognormal(0, 0.2, (rows, 1))
    return Quantile(rates, 0.05), Quantile(rates * rng.lognormal(0.1, 0.1, rates.shape), 0.05)


def power_with_failures(rng, rows):
    power = rng.normal(size=(rows, 1)) + rng.normal(size=(2, rows, 10))
    return [Quantile(np.where(rng.random(own.shape) < 0.2, np.inf, own), 0.5) for own in power]


def delays(rng, rows):
    scale, bins = rng.lognormal(0.6, 0.25, (rows, 1)), np.arange(12.0)
    return [Histogram(rng.poisson(200 * np.exp(-bins / own)), 5 * bins + 5, 0.95) for own in (scale, 0.9 * scale)]


def coverage(estimates, truth):
    """Among the cases that are given an end, which most must be."""
    _, low, high = np.transpose(estimates)
    given = ~(np.isnan(low) & np.isnan(high))
    assert given.mean() > 0.8
    return 1 - ((low > truth) | (high < truth))[given].mean()


@pytest.mark.parametrize(
    "model", [rare_losses, nearly_optimal, power_when_feasible, weak_users, power_with_failures, delays]
)
def test_twenty_episodes_cover_nine_times_in_ten(model):
    rng = np.random.default_rng(0)
    first, second = model(rng, 100_000)
    samples = [tuple(model(rng, 20)) for _ in range(TRIALS)]
    assert coverage([estimate(sample[0]) for sample in samples], first.value()) >= 0.9
    assert coverage([difference(*sample) for sample in samples], difference(first, second).value) >= 0.9


@pytest.mark.parametrize("runs", [2, 3])
@pytest.mark.parametrize("spread", [0.0, 0.3, 3.0])
def test_few_training_runs_cover_the_mean_over_all_runs(runs, spread):
    rng = np.random.default_rng(1)
    alone, paired = [], []
    for _ in range(TRIALS):
        table = spread * rng.normal(size=(2, runs, 1)) + rng.normal(size=20) + 0.5 * rng.normal(size=(2, runs, 20))
        alone.append(estimate(Mean(table[0].ravel()), runs))
        paired.append(difference(Mean(table[0].ravel()), Mean(table[1].ravel()), (runs, runs)))
    assert coverage(alone, 0) >= 0.93 and coverage(paired, 0) >= 0.93
