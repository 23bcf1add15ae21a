"""What `best_rule` makes of the CQI reports: it corrects their cut offsets, and filters and extrapolates them.

A Wiener filter, fitted to the episode's reports, predicts the next one. That prediction has less noise than the latest
report and lies further ahead, so the estimate moves from the report towards it, and more so as the report ages.
"""

from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Bools, Floats, Ints
from ofdma_gym.baselines.nr_downlink import parameters as p
from ofdma_gym.baselines.traffic.wiener import Wiener, predict
from ofdma_gym.envs.tasks.nr_downlink import NrDownlinkTask
from ofdma_gym.envs.tasks.nr_downlink import state as s
from ofdma_gym.nr.tables import SUBBAND_OFFSETS, subband_edges

FILTER = Wiener(lags=5, neighbour_lags=3, shared_ridge=30.0, own_ridge=1000.0, forgetting=0.995)


class Past(NamedTuple):
    """What a batch of forecasters remember. No array is changed once it is here."""

    heard: Ints  # [B], the reports so far
    history: Floats  # [B, K, 1 + lags, G], their amplitudes, latest first
    sums: Floats
    moments: Floats
    fresh_db: Floats  # [B, K, G], the estimate when the latest report arrives
    slope_db: Floats  # its change in each slot

    @classmethod
    def empty(cls, size: int, n_users: int, n_groups: int) -> "Past":
        taps = 3 + FILTER.lags + FILTER.neighbour_lags
        shapes = (1 + FILTER.lags, n_groups), (n_groups,), (taps, taps), (n_groups,), (n_groups,)
        return cls(np.zeros(size, np.int64), *(np.zeros((size, n_users, *shape)) for shape in shapes))


def forecast(
    task: NrDownlinkTask, parameters: Floats, known: Floats, sinr_db: Floats, turns: Ints, past: Past
) -> tuple[Floats, Past]:
    """The SINRs in dB [B, K, G] that are expected now, and the new past. A row at turn 0 starts afresh."""
    ages = known[:, :1, s.REPORT_AGE, None]
    old = ages[:, 0, 0] * turns > 0
    if not old.all():
        kept = past if turns.all() else _either(turns > 0, past, Past.empty(*sinr_db.shape))
        updated = _hear(task, parameters, known, sinr_db, kept)
        past = _either(old, past, updated) if old.any() else updated
    return past.fresh_db + ages * past.slope_db, past


def _hear(task: NrDownlinkTask, parameters: Floats, known: Floats, sinr_db: Floats, past: Past) -> Past:
    fade_db, peak_db, smoothing, trend = (parameters[..., i, None] for i in (p.FADE, p.PEAK, p.SMOOTHING, p.TREND))
    if task.config.report == "subband" and len(subband_edges(task.config.n_subcarriers)) > 2:
        offsets = np.searchsorted(task.reports.levels_db, sinr_db - 1e-3) - known[..., s.CQI, None]
        sinr_db = sinr_db - fade_db * (offsets == SUBBAND_OFFSETS[0]) + peak_db * (offsets == SUBBAND_OFFSETS[1])
    latest = 10 ** (sinr_db / 20)
    history = np.concatenate([latest[:, :, None], past.history[:, :, :-1]], axis=2)
    sums, moments = past.sums + latest, past.moments.copy()
    predicted = predict(FILTER, history, sums, past.heard, 1, moments)
    change_db = 20 * np.log10(np.clip(predicted / latest, 0.3, 10))
    config, period = task.config, task.cell.report_period
    inexact = config.report != "exact" or config.report_noise_db > 0
    early = smoothing * inexact + trend * min(config.report_delay_slots / period, 1.0)
    return Past(past.heard + 1, history, sums, moments, sinr_db + early * change_db, trend / period * change_db)


def _either(rows: Bools, chosen: Past, other: Past) -> Past:
    return Past(*(np.where(rows.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in zip(chosen, other, strict=True)))
