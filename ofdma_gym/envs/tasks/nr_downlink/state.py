"""The state of a batch of cells as a few tables, whose columns are named here.

Bits and slots are whole numbers held in doubles, so that all sums of them are exact.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym.envs.tasks.nr_downlink.config import NrDownlinkConfig
from ofdma_gym.envs.tasks.nr_downlink.link import BITS, Link
from ofdma_gym.envs.tasks.nr_downlink.traffic import JITTER_LIMIT_MS

# `known` [B, K, column] is all that the base station knows, beside the reports: the average and the offered Mbit/s, the
# proportional-fair weight and the head packet's delay; the bits acknowledged, awaiting that, and queued in all and at
# the head; the bits, first size and attempts of the block to retransmit; the free processes, the wideband CQI and this
# slot's feedback; the slots left, this one's data elements and place in the pattern, and the report's age; the margin.
AVERAGE, DEMAND, WEIGHT, HEAD_DELAY = range(4)
RECEIVED, UNACKNOWLEDGED, QUEUED, HEAD_BITS, RESEND_BITS, RESEND_SIZE = range(4, 10)
RESEND_ATTEMPTS, FREE, CQI, ACKS, NACKS = range(10, 15)
TIME_LEFT, SLOT_SIZE, SLOT_PHASE, REPORT_AGE = range(15, 19)
MARGIN, KNOWN_COLUMNS = 19, 20

# `streams` [B, K, column]: the packets that have arrived and that have been judged; the bits of the stream that have
# arrived, been sent or skipped, and been decoded; the packet at the head; the row to retransmit, or -1; and for a
# full buffer the bits a slot that are expected of the rest of the episode, and the utility that this projects, now and
# at first.
ARRIVED, JUDGED, ARRIVED_BITS, SENT_BITS, DECODED_BITS, HEAD, RESEND, EXPECTED, UTILITY, FIRST_UTILITY = range(10)
STREAM_COLUMNS = 10

# `processes` [B, row, column] lists a cell's busy HARQ processes, oldest first, up to the first row that is IDLE. A row
# has the slot in which its block's feedback is known, or one of the two values below; the block's user, place in the
# stream, payload and MCS; the slot of the pattern and the resource blocks of its first transmission; its transmissions
# so far; the part of what decoding takes that those have brought; and whether the payload filled it.
DUE, USER, FIRST_BIT, PAYLOAD, MCS, PHASE, PRBS, ATTEMPTS, GATHERED, FILLED = range(10)
PROCESS_COLUMNS = 10
IDLE, FAILED = 0, -1

RATE_FLOOR_MBPS = 1e-3
"""A lower throughput counts as this, so that weights and utility stay finite."""


class Cell(NamedTuple):
    """The configuration, as kernels read it. Times are in slots."""

    classes: Ints  # [K]
    slots: Ints  # [period, 3]: each slot's kind, data elements in a resource block, and slots until its feedback
    delays: Floats  # the upper ends of the bins that delays are counted in
    n_slots: int
    n_prbs: int
    max_users: int
    n_processes: int
    max_attempts: int
    report_period: int
    mean_elements: float  # for data, in the whole band and the mean slot
    mbps_per_bit: float  # of one bit in each slot
    window: float
    margin_up_db: float
    margin_down_db: float
    full_queue: float  # what a full buffer shows as queued
    budget: float
    wait_cost: float  # of one file in one slot
    late_cost: float  # of one video frame


def make_cell(config: NrDownlinkConfig, link: Link) -> Cell:
    kinds, pattern, least = config.slot_kinds, config.tdd_pattern, config.ack_delay_slots
    uplink = pattern * (least + 2) if "U" in pattern else "U" * (len(pattern) + least)
    waits = [uplink.index("U", slot + least) + 1 - slot for slot in range(len(pattern))]
    target, step_db = config.outer_loop
    return Cell(
        config.classes,
        np.column_stack([kinds, config.data_elements[kinds], waits]),
        delay_bins(config),
        config.n_frames,
        config.n_subcarriers,
        min(config.max_users_per_slot, config.n_users),
        config.harq_processes,
        config.max_retransmissions + 1,
        config.report_period_slots,
        float(config.data_elements[kinds].mean() * config.n_subcarriers),
        1e-3 / config.frame_ms,
        float(config.average_window_frames),
        float(step_db),
        step_db * target / (1 - target),
        2 * float(link.blocks[..., BITS].max()),
        config.xr_delay_budget_ms / config.frame_ms,
        config.ftp_wait_penalty / config.n_frames,
        config.xr_late_penalty / (config.xr_frames_per_second * config.seconds),
    )


def delay_bins(config: NrDownlinkConfig) -> Floats:
    """Whole slots, and then steps of 5%, up to the longest delay that can be counted."""
    longest = {"ftp3": config.n_frames, "xr": config.xr_delay_budget_ms / config.frame_ms}
    top = max(longest.get(name, 1) for name in config.traffic)
    return np.unique(np.minimum(np.ceil(1.05 ** np.arange(math.log(top, 1.05) + 1)), top))


def open_video_frames(config: NrDownlinkConfig) -> int:
    """More than one user can have between their arrival and their deadline."""
    span_ms = config.xr_delay_budget_ms + 2 * JITTER_LIMIT_MS
    return math.ceil(span_ms * config.xr_frames_per_second / 1000) + 2 if "xr" in config.traffic else 1
