"""The observation: the table ``known`` and the reported SINRs as float32 arrays of order one, and back."""

import math
from operator import itemgetter

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym._jit import vectorised_kernel
from ofdma_gym._logarithm import exp_of_small, log32
from ofdma_gym.envs.observations import Observation, log_box, positive_box
from ofdma_gym.envs.tasks.nr_downlink import state as s
from ofdma_gym.envs.tasks.nr_downlink.config import MARGINS_DB, TRAFFIC, NrDownlinkConfig

KEYS = {
    "average_rates": (s.AVERAGE,),
    "slot_clock": (s.TIME_LEFT, s.SLOT_SIZE, s.SLOT_PHASE, s.REPORT_AGE),
    "demands": (s.DEMAND,),
    "harq_state": (s.UNACKNOWLEDGED, s.RESEND_BITS, s.RESEND_SIZE, s.RESEND_ATTEMPTS, s.FREE),
    "head_packet": (s.HEAD_BITS, s.HEAD_DELAY),
    "link_state": (s.CQI, s.MARGIN, s.ACKS, s.NACKS),
    "queue_bits": (s.QUEUED,),
    "received": (s.RECEIVED,),
    "weights": (s.WEIGHT,),
}
"""The columns in each key. A key of one column is [K], and any other [K, columns]."""

_PARTS = itemgetter(*KEYS)
_LOWEST_MARGIN_DB, _DB_UNIT, _NEPERS_PER_DB = MARGINS_DB[0], 20.0, math.log(10) / 10
_ONE, _HALF, _THIRD, _SMALL = (np.float32(value) for value in (1, 1 / 2, 1 / 3, 0.01))


class Observer:
    """Each column is divided by a unit. Those before RESEND_ATTEMPTS are then observed as log(1 + x)."""

    def __init__(self, config: NrDownlinkConfig, cell: s.Cell, n_groups: int) -> None:
        n_users, elements = config.n_users, config.data_elements[0]
        self._units, share = np.empty(s.KNOWN_COLUMNS), elements * config.n_subcarriers / n_users
        self._units[: s.RECEIVED] = share * cell.mbps_per_bit, share * cell.mbps_per_bit, 1, cell.budget
        self._units[s.RECEIVED], self._units[s.UNACKNOWLEDGED : s.RESEND_ATTEMPTS] = share * config.n_frames, share
        self._units[s.RESEND_ATTEMPTS : s.TIME_LEFT] = cell.max_attempts, cell.n_processes, 15, 4, 4
        self._units[s.TIME_LEFT :] = config.n_frames, elements, len(cell.slots), cell.report_period, -_LOWEST_MARGIN_DB
        self._classes = np.eye(len(TRAFFIC), dtype=np.float32)[None, config.classes]

        # All keys lie in one buffer, one after another. A column's place is its key's start, width, and its own index.
        self._places, self._cuts, start = np.empty((s.KNOWN_COLUMNS, 3), np.int64), [], 0
        self.boxes: dict[str, spaces.Box] = {"channel": log_box(n_users, n_groups)}
        self.boxes["traffic_class"] = positive_box(n_users, len(TRAFFIC))
        for key, columns in KEYS.items():
            shape = (n_users, len(columns))[: 1 + (len(columns) > 1)]
            self._places[list(columns)] = [(start, len(columns), index) for index in range(len(columns))]
            self._cuts.append((key, slice(start, start + len(columns)), (-1, *shape)))
            self.boxes[key], start = positive_box(*shape), start + len(columns)
        self._order = dict.fromkeys(sorted(self.boxes), self._classes)

    def observe(self, known: Floats, sinr_db: Floats) -> Observation:
        observation = self._order.copy()
        buffer, observation["channel"] = _observe(known, sinr_db, self._units, self._places)
        observation["traffic_class"] = self._classes.repeat(len(known), 0)
        for key, rows, shape in self._cuts:
            observation[key] = buffer[rows].reshape(shape)
        return observation

    def read(self, observation: Observation) -> tuple[Floats, Floats, Floats]:
        """``known`` with its counts rounded, and the reported SINRs in dB and linear."""
        buffer = np.concatenate(_PARTS(observation), axis=None, dtype=np.float32)
        channel = np.array(observation["channel"], np.float32, order="C")
        if buffer.size != s.KNOWN_COLUMNS * channel.shape[0] * channel.shape[1]:
            raise ValueError("observation must have the shapes of the task's own, with the batch first")
        return _read(buffer, channel, self._units, self._places)


@vectorised_kernel
def _observe(known: Floats, sinr_db: Floats, units: Floats, places: Ints) -> tuple[Array, Array]:
    table, size = known.ravel(), known.shape[0] * known.shape[1]
    buffer, channel = np.empty((s.KNOWN_COLUMNS, size), np.float32), np.empty(sinr_db.shape, np.float32)
    flat, values = buffer.ravel(), np.empty(size, np.float32)
    for column in range(s.KNOWN_COLUMNS):
        factor, offset = 1 / units[column], _LOWEST_MARGIN_DB * (column == s.MARGIN)
        for i in range(size):
            values[i] = (table[np.uint64(i * s.KNOWN_COLUMNS + column)] - offset) * factor
        for i in range(size if column < s.RESEND_ATTEMPTS else 0):
            x = values[i]  # where 1 + x would lose digits, a series has them
            series, logarithm = x * (_ONE - x * (_HALF - x * _THIRD)), log32(_ONE + x)
            values[i] = logarithm if x > _SMALL else series
        first, width = places[column, 0] * size + places[column, 2], places[column, 1]
        for i in range(size):
            flat[np.uint64(first + i * width)] = values[i]
    levels, observed = sinr_db.ravel(), channel.ravel()
    for i in range(len(levels)):
        observed[i] = levels[i] * (1 / _DB_UNIT)
    return buffer, channel


@vectorised_kernel
def _read(flat: Array, channel: Array, units: Floats, places: Ints) -> tuple[Floats, Floats, Floats]:
    known, size = np.empty((*channel.shape[:2], s.KNOWN_COLUMNS)), channel.shape[0] * channel.shape[1]
    table, values, sinr_db, sinr = known.ravel(), np.empty(size), np.empty(channel.shape), np.empty(channel.shape)
    for column in range(s.KNOWN_COLUMNS):
        first, width = places[column, 0] * size + places[column, 2], places[column, 1]
        unit, offset = units[column], _LOWEST_MARGIN_DB * (column == s.MARGIN)
        for i in range(size):
            values[i] = flat[np.uint64(first + i * width)]
        for i in range(size if column < s.RESEND_ATTEMPTS else 0):
            values[i] = exp_of_small(values[i]) - 1
        for i in range(size):
            value = values[i] * unit + offset
            values[i] = np.rint(value) if s.RECEIVED <= column < s.MARGIN else value
        for i in range(size):
            table[np.uint64(i * s.KNOWN_COLUMNS + column)] = values[i]
    observed, levels, linear = channel.ravel(), sinr_db.ravel(), sinr.ravel()
    for i in range(len(observed)):
        levels[i] = observed[i] * _DB_UNIT
        linear[i] = exp_of_small(levels[i] * _NEPERS_PER_DB)
    return known, sinr_db, sinr
