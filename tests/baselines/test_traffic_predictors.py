import math

import numpy as np
import pytest

from ofdma_gym.baselines.traffic.adaptation import block_levels
from ofdma_gym.baselines.traffic.predictors import Past, forecast
from ofdma_gym.baselines.traffic.wiener import Wiener, predict


def forecasts(gains, delay):
    """The amplitudes [T, K, N] and errors [T, K] forecast from the reports ``gains`` [T, K, N]."""
    past, rows = Past.empty(1, *gains.shape[1:], delay), []
    for turn, report in enumerate(gains):
        amplitudes, errors, past = forecast(report[None], np.array([turn]), past)
        rows.append((amplitudes[0], errors[0]))
    return [np.array(column) for column in zip(*rows, strict=True)]


def least_squares(x, wiener, delay):
    """The prediction after the reports ``x`` [T, K, N], from the equations written out and solved by an SVD."""
    now, lags = len(x) - 1, min(len(x) - delay, wiener.lags)

    def regressors(t, k):
        mean, padded = x[: t + 1, k].mean(axis=0), np.pad(x[:, k], ((0, 0), (1, 1)), "edge")
        own = [x[t - j, k] for j in range(lags)]
        beside = [padded[t - j, :-2] + padded[t - j, 2:] for j in range(min(lags, wiener.neighbour_lags))]
        return np.array([mean, np.full_like(mean, mean.mean()), *own, *beside]).T

    def fit(equations, prior, ridge):
        rows = np.vstack([equations[:, :-1], math.sqrt(ridge) * np.eye(len(prior))])
        return np.linalg.lstsq(rows, np.r_[equations[:, -1], math.sqrt(ridge) * prior])[0]

    def squared_residuals(equations, taps):
        return np.square(equations @ np.r_[taps, -1]).sum()

    times = np.arange(delay + lags - 1, now + 1)
    weights = wiener.forgetting ** (now - times)
    users = [
        np.vstack(
            [
                np.c_[regressors(t - delay, k), x[t, k]] * math.sqrt(weight) / x[: t + 1, k].mean()
                for t, weight in zip(times, weights, strict=True)
            ]
        )
        for k in range(x.shape[1])
    ]
    pooled, count = np.vstack(users), weights.sum() * x.shape[2]
    zero, n_taps = np.zeros(pooled.shape[1] - 1), 2 + wiener.lags + wiener.neighbour_lags
    residual = squared_residuals(pooled, fit(pooled, zero, 0)) / (len(users) * count - n_taps)
    shared = fit(pooled, zero, wiener.shared_ridge * residual)
    taps = [fit(own, shared, wiener.own_ridge * squared_residuals(own, shared) / count) for own in users]
    return np.array([regressors(now, k) @ own for k, own in enumerate(taps)])


@pytest.mark.parametrize("delay", [1, 3])
def test_the_filter_is_the_ridge_regression_that_it_describes(delay):
    wiener, rng = Wiener(4, 2, 3.0, 5.0, 0.9), np.random.default_rng(0)
    x = (1 + np.abs(rng.normal(size=(15, 3, 9)).cumsum(axis=0))) * np.array([[0.01], [1], [50]])
    history, moments = np.zeros((1, 3, delay + 4, 9)), np.zeros((1, 3, 9, 9))
    for turn in range(len(x)):
        history = np.concatenate([x[None, turn, :, None], history[:, :, :-1]], axis=2)
        found = predict(wiener, history, x[None, : turn + 1].sum(axis=1), np.array([turn]), delay, moments)[0]
        assert found == pytest.approx(x[turn] if turn < delay else least_squares(x[: turn + 1], wiener, delay), 1e-6)


@pytest.mark.parametrize("delay", [0, 1, 5])
def test_a_few_paths_are_forecast_exactly(delay):
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (3, 1, 4, 8))
    turning = np.array([-0.5, 0.1, 0.9])[:, None, None, None] * np.arange(80 + delay)[:, None, None]
    truth = np.abs(np.exp(1j * (turning + phases)).sum(axis=0))
    amplitudes, errors = forecasts(truth[:80] ** 2, delay)
    assert amplitudes[40:] == pytest.approx(truth[40 + delay :], abs=1e-4)
    assert errors[-1].max() < 0.01


def test_independent_fading_is_forecast_as_the_mean_with_the_deviation_of_a_rayleigh_amplitude():
    means = np.array([[0.1], [1], [1000]])
    amplitudes, errors = forecasts(np.random.default_rng(0).exponential(size=(150, 3, 32)) * means, 2)
    relative = amplitudes[100:] / np.sqrt(means)
    assert relative.mean(axis=(0, 2)) == pytest.approx([math.sqrt(math.pi) / 2] * 3, rel=0.03)
    assert relative.std() < 0.07
    assert errors[100:].mean(axis=0) == pytest.approx(np.sqrt(means[:, 0] * (1 - math.pi / 4)), rel=0.04)


def test_each_user_of_an_autoregressive_channel_gets_the_error_of_its_own_wiener_filter():
    rng, correlations = np.random.default_rng(0), np.array([[0.95], [0.6], [-0.8]])
    x = [rng.normal(size=(3, 32))]
    for _ in range(201):
        x.append(correlations * x[-1] + np.sqrt(1 - correlations**2) * rng.normal(size=(3, 32)))
    truth = 6 + np.array(x)
    errors = forecasts(truth[:-2] ** 2, 2)[0] - truth[2:]
    assert np.sqrt(np.mean(errors[100:] ** 2, axis=(0, 2))) == pytest.approx(np.sqrt(1 - correlations[:, 0] ** 4), 0.07)


def test_a_block_has_the_most_whole_levels_within_its_bits_or_else_holds_its_queue():
    rng = np.random.default_rng(0)
    bits = rng.integers(225, 32 * 225 + 1, (50, 3, 8), np.int32)
    users, backlog = rng.integers(-1, 3, (50, 8)), rng.integers(1, 15000, (50, 3))
    levels = block_levels(bits, users, backlog, 225)
    held = users[:, None] == np.arange(3)[:, None]
    room, sent = (bits * held).sum(axis=2), np.minimum((levels[:, None] * held).sum(axis=2) * 225, backlog)
    assert (sent == np.where(room >= backlog, backlog, room // 225 * 225)).all()
    assert ((levels > 0) == (users >= 0)).all()
    assert levels.max() <= 32
