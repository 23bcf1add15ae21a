"""A Wiener predictor of a fading channel, fitted by least squares to the reports seen so far.

The value x[t + D, n] of subcarrier n, D frames after the latest report, is predicted as a linear combination of

    the mean of all past x[., n], and the mean of that over the band,
    x[t - j, n]                          for j < lags,
    x[t - j, n - 1] + x[t - j, n + 1]    for j < neighbour_lags; at an edge, n stands in for its missing neighbour.

Each new report is the target of the regressors of D frames ago, which gives K N more equations. One filter is fitted to
all users, and then each user's own is fitted with the shared one as its prior. Nothing is assumed about the Doppler
spectrum, the delay profile or the noise of the reports.
"""

from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import kernel, vectorised_kernel

_ROUNDING = 1e-14  # a ridge of this part of the trace keeps the normal equations positive definite


class Wiener(NamedTuple):
    """A ridge is what a tap's squared distance from its prior costs, in mean squared residuals of one equation."""

    lags: int
    neighbour_lags: int
    shared_ridge: float
    own_ridge: float
    forgetting: float = 0.99  # an equation's weight is multiplied by this in each frame


@kernel
def predict(wiener: Wiener, history: Floats, sums: Floats, turns: Ints, delay: int, moments: Floats) -> Floats:
    """The predictions [B, K, N]. The latest reports' equations are added to ``moments``.

    ``history`` [B, K, delay + lags, N] holds the reports, latest first, and ``sums`` [B, K, N] adds up all of the
    episode's. ``moments`` [B, K, R + 1, R + 1] are the sums of the products of the R regressors and the target. While
    an episode is too young for all the lags, the filter is shorter, and is fitted to the latest reports alone.
    """
    size, n_users, n_subcarriers = sums.shape
    n_taps = moments.shape[2] - 1
    predicted, rows = np.empty(sums.shape), np.empty((n_taps + 1, n_subcarriers))
    for b in range(size):
        lags = min(turns[b] + 1 - delay, wiener.lags)
        frames = turns[b] + 2 - delay - lags
        if lags < 1:
            for k in range(n_users):
                for n in range(n_subcarriers):
                    predicted[b, k, n] = history[b, k, 0, n]
            continue
        kept, pooled = wiener.forgetting * (frames > 1), np.zeros((n_taps + 1, n_taps + 1))
        equations = n_subcarriers * (1 - kept**frames) / (1 - kept)
        for k in range(n_users):
            _regressors(wiener, history[b, k], sums[b, k], turns[b], delay, lags, rows)
            level = sums[b, k].mean() / (turns[b] + 1)  # dividing by it makes weak users count as much as strong ones
            _add(np.dot(rows, rows.T), 1 / level**2 if level > 0 else 0.0, kept, moments[b, k], pooled)
        prior = np.zeros(n_taps)
        residual = _squared_residuals(pooled, _fit(pooled, prior, 0.0)) / max(n_users * equations - n_taps, 1.0)
        prior = _fit(pooled, prior, wiener.shared_ridge * residual)
        for k in range(n_users):
            residual = _squared_residuals(moments[b, k], prior) / equations
            taps = _fit(moments[b, k], prior, wiener.own_ridge * residual)
            _regressors(wiener, history[b, k], sums[b, k], turns[b], 0, lags, rows)
            np.dot(taps, rows[:n_taps], predicted[b, k])
    return predicted


@vectorised_kernel
def _regressors(wiener: Wiener, history: Floats, sums: Floats, turn: int, age: int, lags: int, rows: Floats) -> None:
    """One user's regressors as they were ``age`` frames ago, with zeros beyond ``lags``, and then its latest report."""
    size = len(sums)
    for n in range(size):
        rows[0, n], rows[-1, n] = sums[n], history[0, n]
    for j in range(age):
        for n in range(size):
            rows[0, n] -= history[j, n]
    mean = rows[0].mean()
    for n in range(size):
        rows[0, n], rows[1, n] = rows[0, n] / (turn + 1 - age), mean / (turn + 1 - age)
    for j in range(wiener.lags):
        for n in range(size):
            rows[2 + j, n] = history[age + j, n] if j < lags else 0.0
    for j in range(wiener.neighbour_lags):
        for n in range(size):
            rows[2 + wiener.lags + j, n] = rows[2 + j, max(n - 1, 0)] + rows[2 + j, min(n + 1, size - 1)]


@vectorised_kernel
def _add(products: Floats, weight: float, kept: float, moments: Floats, pooled: Floats) -> None:
    for i in range(len(moments)):
        for j in range(len(moments)):
            moments[i, j] = kept * moments[i, j] + weight * products[i, j]
            pooled[i, j] += moments[i, j]


@vectorised_kernel
def _squared_residuals(moments: Floats, taps: Floats) -> float:
    size = len(taps)
    total = moments[size, size]
    for i in range(size):
        row = -2 * moments[size, i]
        for j in range(size):
            row += moments[i, j] * taps[j]
        total += taps[i] * row
    return max(total, 0.0)


@kernel
def _fit(moments: Floats, prior: Floats, ridge: float) -> Floats:
    """The taps with the least squared residuals plus ``ridge`` |taps - prior|^2, by Cholesky's method.

    LAPACK's takes several times as long at this size, and raises where rounding has made a pivot negative.
    """
    size = len(prior)
    ridge += _ROUNDING * np.trace(moments) + 1e-300
    lower, taps = np.empty((size + 1, size)), np.empty(size)
    for j in range(size):
        for i in range(j, size + 1):  # the last row is the right-hand side, and so gets its forward substitution
            entry = moments[i, j] + ridge * (prior[j] if i == size else i == j)
            for m in range(j):
                entry -= lower[i, m] * lower[j, m]
            lower[i, j] = np.sqrt(max(entry, ridge)) if i == j else entry / lower[j, j]
    for i in range(size - 1, -1, -1):
        entry = lower[size, i]
        for m in range(i + 1, size):
            entry -= lower[m, i] * taps[m]
        taps[i] = entry / lower[i, i]
    return taps
