"""The forecast of each subcarrier's amplitude, the square root of its SNR, and the size of that forecast's error.

Three predictors run side by side. One holds the latest report. A short Wiener filter predicts the amplitude, and does
best on noisy reports. A long one predicts the power, which is band-limited to twice the Doppler shift, and so follows
almost exactly from exact reports. Every prediction is later checked against the report of its frame, and each user
gets the predictor that has lately erred least.
"""

from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym.baselines.traffic.wiener import Wiener, predict

AMPLITUDE = Wiener(lags=6, neighbour_lags=6, shared_ridge=30.0, own_ridge=1000.0)
POWER = Wiener(lags=20, neighbour_lags=0, shared_ridge=0.01, own_ridge=50.0)
FIRST_ERROR = 0.2
"""The error of a forecast, over the user's mean amplitude, until one has been checked."""
ERROR_FRAMES = 12.0
"""The time constant of the average of the checked errors. It is shorter while few have been checked."""


class Past(NamedTuple):
    """What a batch of forecasters remember. D is the reports' delay, and the latest entries come first."""

    history: Floats  # [B, K, D + lags, N], the reported amplitudes
    amplitude_sums: Floats  # [B, K, N], over the episode
    power_sums: Floats
    amplitude_moments: Floats  # [B, K, R + 1, R + 1], a filter's normal equations
    power_moments: Floats
    pending: Floats  # [B, D, 3, K, N], the predictions that are still to be checked
    errors: Floats  # [B, 3, K], the averages of their root-mean-square errors over the band

    @classmethod
    def empty(cls, size: int, n_users: int, n_subcarriers: int, delay: int) -> "Past":
        shapes = [
            (n_users, delay + max(AMPLITUDE.lags, POWER.lags), n_subcarriers),
            *[(n_users, n_subcarriers)] * 2,
            *[(n_users, *[3 + wiener.lags + wiener.neighbour_lags] * 2) for wiener in (AMPLITUDE, POWER)],
            (delay, 3, n_users, n_subcarriers),
            (3, n_users),
        ]
        return cls(*(np.zeros((size, *shape)) for shape in shapes))


def forecast(reports: Floats, turns: Ints, past: Past) -> tuple[Floats, Floats, Past]:
    """The amplitudes [B, K, N] expected now, their errors [B, K], and the new past. A row at turn 0 starts afresh."""
    latest, delay = np.sqrt(reports), past.pending.shape[1]
    if delay == 0:
        return latest, np.zeros(reports.shape[:2]), past
    if not turns.all():
        past = Past(*(np.where((turns > 0).reshape(-1, *[1] * (part.ndim - 1)), part, 0.0) for part in past))
    history = np.concatenate([latest[:, :, None], past.history[:, :, :-1]], axis=2)
    sums = past.amplitude_sums + latest, past.power_sums + reports
    moments = past.amplitude_moments.copy(), past.power_moments.copy()
    amplitudes = predict(AMPLITUDE, history, sums[0], turns, delay, moments[0])
    powers = predict(POWER, history**2, sums[1], turns, delay, moments[1])
    predictions = np.stack([latest, np.maximum(amplitudes, 0), np.sqrt(np.maximum(powers, 0))], axis=1)

    checked = (turns - delay)[:, None, None]
    errors = np.sqrt(np.square(past.pending[:, -1] - latest[:, None]).mean(axis=3))
    errors = past.errors + (errors - past.errors) / np.clip(2 + checked / 4, 1, ERROR_FRAMES)
    errors = np.where(checked < 0, FIRST_ERROR * latest.mean(axis=2)[:, None], errors)
    pending = np.concatenate([predictions[:, None], past.pending[:, :-1]], axis=1)
    best = np.take_along_axis(predictions, errors.argmin(axis=1)[:, None, :, None], axis=1)[:, 0]
    return best, errors.min(axis=1), Past(history, *sums, *moments, pending, errors)
