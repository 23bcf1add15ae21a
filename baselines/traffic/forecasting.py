"""Any scheduler, deciding on a forecast of the channel in place of the stale report.

In the "full" mode it sets its own levels from the forecast. In the other two the environment sets them from the report,
and the forecast serves to avoid the subcarriers, or the users, whose channel has since fallen below those levels.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym.baselines.traffic import adaptation
from ofdma_gym.baselines.traffic.predictors import Past, forecast
from ofdma_gym.envs.frames import Frames
from ofdma_gym.envs.tasks.traffic import TrafficTask, link

CAUTION, SHORTFALL_WEIGHT = 0.7, 2.0
"""On the environment's levels, a subcarrier loses SHORTFALL_WEIGHT dB for each dB by which the forecast, less CAUTION
times its error, is below the SNR that its level assumes."""
PRIORITY_EXPONENT = 0.8
"""In the "priority" mode, a weight is multiplied by this power of the part of its best rates that a user then keeps."""

_TOP_SNR = 2.0**link.MAX_BITS - 1
_SINGLE_PRECISION = 1e-4  # no forecast from float32 observations is trusted to a smaller relative error


class Outlook(NamedTuple):
    """What the reports say of the present frame. No action changes it."""

    amplitudes: Floats  # [B, K, N]
    errors: Floats  # [B, K], of the amplitudes
    rates: Array  # [B, K, N], the bits per symbol to send, before the outer loop and the limit of the modulation
    deviations: Array  # [B, K, N], of the capacities
    mean_rates: Floats  # [B, K], the mean capacity over the band
    targets: Floats  # [B, K], the part of the blocks that should fail


class OuterLoop(NamedTuple):
    """What is remembered of the blocks sent, [B, K] each."""

    offsets: Floats  # deviations added to the back-off
    targets: Floats  # those of the last frame
    usual_rates: Floats  # the average of `Outlook.mean_rates`
    average_rates: Floats  # as last observed; this and the next move with each block that crosses or fails
    recent_failures: Floats


class Forecasting:
    """The `Decide` that shows the forecast to the scheduler that ``make(task)`` gives."""

    def __init__(self, task: TrafficTask, make: Callable[[TrafficTask], Any]) -> None:
        self._task, self._sets_levels = task, task.config.action_mode == "full"
        counted = copy.copy(task)
        if self._sets_levels:
            counted.level_bits = 1  # the scheduler counts single bits, and only whole blocks are rounded to levels
        self._scheduler = make(counted)

    def recall(self, frames: Frames, turns: Ints, memory: tuple[Array, ...]) -> tuple[Array, ...]:
        """Add the forecast to ``frames.extra``. The memory is an `OuterLoop` and then a `Past`."""
        split = len(OuterLoop._fields)
        outlook, past = self.look_ahead(frames.gains, turns, memory[split:])
        loop = self._outer_loop(frames, turns, outlook, memory[:split])
        if self._sets_levels:
            rates = np.maximum(outlook.rates - loop.offsets[..., None].astype(np.float32) * outlook.deviations, 0)
            bits = (np.minimum(rates, link.MAX_BITS) * self._task.symbols).astype(np.int32)
            bits = np.minimum(bits, link.MAX_BITS * self._task.symbols) * (bits >= self._task.level_bits)
            gains = np.exp2(np.minimum(rates, 100)).astype(np.float64) - 1
            frames.extra |= {"forecast_gains": gains, "forecast_levels": bits, "usual_rates": loop.usual_rates}
        else:
            assumed = np.minimum(frames.gains * link.back_off(frames.extra["margins_db"])[..., None], _TOP_SNR)
            likely = np.maximum(outlook.amplitudes - CAUTION * outlook.errors[..., None], 0.1 * outlook.amplitudes) ** 2
            gains = assumed * np.minimum(likely / np.maximum(assumed, 1e-30), 1) ** SHORTFALL_WEIGHT
            levels = link.adapt(gains * (1 + _SINGLE_PRECISION), np.ones(frames.weights.shape))
            frames.extra |= {"forecast_gains": gains, "forecast_levels": np.minimum(levels, frames.extra["levels"])}
        return (*loop, *past)

    def look_ahead(self, reports: Floats, turns: Ints, memory: tuple[Array, ...]) -> tuple[Outlook, tuple[Array, ...]]:
        config = self._task.config
        sizes = len(reports), config.n_users, config.n_subcarriers, config.report_delay_frames
        past = Past(*memory) if memory else Past.empty(*sizes)
        amplitudes, errors, past = forecast(reports, turns, past)
        # Reports that repeat one another can still all be wrong, by what the configuration adds to each.
        report_error = math.hypot(config.report_noise_db, config.report_step_db / math.sqrt(12)) * math.log(10) / 20
        errors = np.maximum(errors, max(report_error, _SINGLE_PRECISION) * amplitudes.mean(axis=2))
        capacities, deviations = adaptation.capacity_and_deviation(amplitudes, errors)
        back_offs = adaptation.back_off(capacities, deviations)
        mean_rates = np.minimum(capacities, link.MAX_BITS).mean(axis=2, dtype=np.float64)
        rates, targets = capacities - back_offs * deviations, adaptation.target_block_error(back_offs)
        return Outlook(amplitudes, errors, rates, deviations, mean_rates, targets), past

    def _outer_loop(self, frames: Frames, turns: Ints, outlook: Outlook, memory: tuple[Array, ...]) -> OuterLoop:
        """The fate of the last frame's blocks is read from the steps that they made in the observed averages."""
        averages, failures = frames.average_rates, frames.extra["recent_failures"]
        offsets, usual = np.zeros(averages.shape), outlook.mean_rates
        if memory:
            last, window, going = OuterLoop(*memory), self._task.config.average_window_frames, turns[:, None] > 0
            failed = last.recent_failures + window * (failures - last.recent_failures) > 0.5
            rates = last.average_rates + window * (averages - last.average_rates)
            crossed = rates > 2e-6 * window * last.average_rates  # more than the rounding of the observation
            moved = last.offsets + adaptation.OUTER_STEP * (failed - last.targets * (failed | crossed))
            offsets = np.where(going, np.clip(moved, *adaptation.OUTER_LIMITS), offsets)
            usual = np.where(going, last.usual_rates + (usual - last.usual_rates) / window, usual)
        return OuterLoop(offsets, outlook.targets, usual, averages, failures)

    def __call__(self, frames: Frames, turns: Ints, deterministic: bool) -> tuple[Ints, Floats, Array]:
        extra = frames.extra
        shown = {"levels": extra["forecast_levels"], "margins_db": np.zeros(frames.weights.shape)}
        users = self._scheduler.assign(
            replace(frames, gains=extra["forecast_gains"], extra=extra | shown), turns, deterministic
        )
        if not self._sets_levels:
            return self._task.loaded(frames, users)
        levels = adaptation.block_levels(extra["forecast_levels"], users, extra["backlog"], self._task.level_bits)
        return np.where(levels > 0, users, -1), (levels > 0).astype(np.float64), levels / link.LEVELS_PER_BIT


class SteeringForecasting(Forecasting):
    """For a scheduler that hands its weights to the allocator of the "priority" mode."""

    def priorities(self, frames: Frames) -> Floats:
        """That allocator gives a user its best reported subcarriers, so those count most in its rates."""
        counts = (frames.gains / np.maximum(frames.gains.max(axis=2, keepdims=True), 1e-30)) ** 6
        kept, reported = ((counts * frames.extra[name]).sum(axis=2) + 0.1 for name in ("forecast_levels", "levels"))
        return self._scheduler.priorities(frames, PRIORITY_EXPONENT * np.log(kept / reported))
