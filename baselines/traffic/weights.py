"""Each scheduler's rule, as the logarithms [B, K] of the users' weights.

A default is the textbook value. A parameter may also be an array [B, 1], to try many values in one batch.
"""

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym.envs.frames import Frames
from ofdma_gym.envs.tasks.traffic import TrafficTask
from ofdma_gym.envs.tasks.traffic.config import VIDEO, VOICE
from ofdma_gym.metrics.utility import RATE_FLOOR

Parameter = float | Floats


def equal(task: TrafficTask, frames: Frames) -> Floats:
    """1."""
    return np.zeros(frames.weights.shape)


def proportional_fair(task: TrafficTask, frames: Frames, rate_exponent: Parameter = 1.0) -> Floats:
    """1 / (average rate)."""
    return -rate_exponent * np.log(np.maximum(frames.average_rates, RATE_FLOOR))


def max_weight(task: TrafficTask, frames: Frames, queue_exponent: Parameter = 1.0) -> Floats:
    """The length of the queue."""
    return queue_exponent * np.log(np.maximum(frames.extra["backlog"], 1) / task.packet_bits)


def m_lwdf(
    task: TrafficTask, frames: Frames, delay_exponent: Parameter = 1.0, rate_exponent: Parameter = 1.0
) -> Floats:
    """(The oldest packet's delay over its deadline) / (average rate)."""
    return delay_exponent * np.log(_lateness(task, frames)) + proportional_fair(task, frames, rate_exponent)


def exp_pf(
    task: TrafficTask,
    frames: Frames,
    delay_factor: Parameter = 5.0,
    offset_factor: Parameter = 1.0,
    rate_exponent: Parameter = 1.0,
) -> Floats:
    """exp((x - mean x) / (1 + sqrt(mean x))) / (average rate), where x grows with the delay over the deadline.

    The mean is over the users that have packets. ``offset_factor`` stands in place of the 1.
    """
    waiting = frames.extra["backlog"] > 0
    x = delay_factor * _lateness(task, frames) * waiting
    mean = x.sum(axis=1, keepdims=True) / np.maximum(waiting.sum(axis=1, keepdims=True), 1)
    return (x - mean) / (offset_factor + np.sqrt(mean)) + proportional_fair(task, frames, rate_exponent)


def earliest_deadline(task: TrafficTask, frames: Frames, deadline_exponent: Parameter = 1.0) -> Floats:
    """1 / (frames left to the oldest packet)."""
    return -deadline_exponent * np.log(np.maximum(frames.extra["frames_left"], 1))


def by_class(task: TrafficTask, voice_factor: Parameter = 1.0, video_factor: Parameter = 1.0) -> Floats:
    """A factor for each class; that of best effort is 1."""
    return np.log(voice_factor) * (task.classes == VOICE) + np.log(video_factor) * (task.classes == VIDEO)


def by_link(frames: Frames, link_exponent: Parameter = 0.0) -> Floats:
    """A power of the user's usual link rate. Above 0 it favours the users whose packets are cheap to send."""
    return link_exponent * np.log(np.maximum(frames.extra["usual_rates"], RATE_FLOOR))


def _lateness(task: TrafficTask, frames: Frames) -> Floats:
    """The delay that the oldest packet has if it is delivered now, over its deadline."""
    return (task.deadlines + 1 - frames.extra["frames_left"]) / task.deadlines
