"""One slot of a batch of cells, in one compiled call: transmit, decode, score, and move on to the next slot."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_gym._arrays import Floats, Ints, Keys
from ofdma_gym._jit import inner_kernel, kernel
from ofdma_gym.envs.tasks.nr_downlink import queues as q
from ofdma_gym.envs.tasks.nr_downlink import state as s
from ofdma_gym.envs.tasks.nr_downlink.config import FTP, FULL_BUFFER, XR
from ofdma_gym.envs.tasks.nr_downlink.dealing import adapt, is_waiting
from ofdma_gym.envs.tasks.nr_downlink.link import (
    BETA,
    BITS,
    CODE_BLOCKS,
    EFFICIENCY,
    MEAN_DB,
    SPREAD_DB,
    Link,
    decoding_noise,
    efficiency_at,
)
from ofdma_gym.envs.tasks.nr_downlink.queues import (
    admit,
    deliver_video,
    hear_feedback,
    judge_files,
    judge_video,
    projected_utility,
    show_queues,
)
from ofdma_gym.nr.eesm import effective_sinr

_NEPERS_PER_DB = math.log(10) / 10


USERS, MARKS = range(2)
RESENT, FAILED = 1, 2
"""A group's mark is the sum of those that hold for its block."""


class State(NamedTuple):
    """All that actions change. `state` and `queues` describe the tables."""

    known: Floats
    streams: Floats
    processes: Floats
    missing: Floats


@kernel
def begin(cell: s.Cell, link: Link, state: State, packets: Floats, sinr_db: Floats) -> None:
    """Make a blank state that of slot 0. Average rates begin at what an equal share would carry on the first report."""
    known, streams, n_users = state.known, state.streams, sinr_db.shape[1]
    share = cell.mean_elements / n_users / sinr_db.shape[2]
    for b in range(len(known)):
        for k in range(n_users):
            for level in sinr_db[b, k]:
                streams[b, k, s.EXPECTED] += share * min(efficiency_at(link.curve, level), link.schemes[-1, EFFICIENCY])
            streams[b, k, s.UTILITY] = projected_utility(cell, 0, 0.0, streams[b, k, s.EXPECTED])
            streams[b, k, s.FIRST_UTILITY], streams[b, k, s.RESEND] = streams[b, k, s.UTILITY], -1
            known[b, k, s.AVERAGE] = streams[b, k, s.EXPECTED] * cell.mbps_per_bit
            known[b, k, s.FREE] = cell.n_processes
        show_queues(cell, 0, known[b], streams[b], state.processes[b], packets[b])


class Played(NamedTuple):
    """What came of a slot, in one cell."""

    groups: Ints  # [2, G]: the USERS, or -1 for an idle group, and their blocks' MARKS
    sent: Floats  # [2, G]: each group's power and efficiency
    rates: Floats  # [3, K]: the Mbit/s delivered and dropped, and the perceived throughput
    counts: Ints  # [`queues.COUNTS`, K]
    delays: Ints  # [2, bins]: the files and the video frames that have become whole
    schemes: Ints  # [2, MCS]: first transmissions, and those of them that failed


@kernel
def play_slot(
    cell_parts: tuple,
    link_parts: tuple,
    states: tuple,
    packets: Floats,
    keys: Keys,
    slots: Ints,
    gains: Floats,
    sinr_db: Floats,
    chosen: Ints,
    results: tuple,
    rewards: Floats,
) -> int:
    """Send over the true ``gains`` with the ``chosen`` [B, K] MCS, or with link adaptation if that array is empty.

    The tuples are a `Cell`, a `Link`, and a batch of `State` and of `Played`. The states move on to the next slot. The
    results come with the assignment, and are filled in like the ``rewards``. Returns the rows that ``processes`` must
    gain to have room for the next slot.
    """
    cell, link, busy = s.Cell(*cell_parts), Link(*link_parts), 0
    held, heard = np.empty(sinr_db.shape[1], np.int64), np.empty(cell.n_prbs)
    for b in range(len(rewards)):
        state = State(states[0][b], states[1][b], states[2][b], states[3][b])
        played = Played(results[0][b], results[1][b], results[2][b], results[3][b], results[4][b], results[5][b])
        schemes = chosen[b] if len(chosen) else held[:0]
        _limit_users(state.known, link.edges, cell.max_users, played.groups[USERS], held)
        _send(cell, link, state, packets[b], keys[b], slots[b], gains[b], sinr_db[b], schemes, held, heard, played)
        rewards[b] = _end_slot(cell, slots[b] + 1, state, packets[b], played)
        busy = max(busy, _first_idle(state.processes))
    return busy + cell.max_users + 1 - states[2].shape[1]


@inner_kernel
def _send(
    cell: s.Cell,
    link: Link,
    state: State,
    packets: Floats,
    key: np.uint64,
    slot: int,
    gains: Floats,
    sinr_db: Floats,
    chosen: Ints,
    held: Ints,
    heard: Floats,
    played: Played,
) -> None:
    """One block for each user who holds resource blocks: its oldest that has failed, or else a new one."""
    (known, streams, processes, missing), users = state, played.groups[USERS]
    phase, edges, counts, idle = slot % len(cell.slots), link.edges, played.counts, _first_idle(processes)
    for k in range(len(known)):
        known[k, s.AVERAGE] *= 1 - 1 / cell.window
        if held[k] == 0:
            continue
        fresh = streams[k, s.RESEND] < 0
        process = processes[idle if fresh else int(streams[k, s.RESEND])]
        if fresh:
            kind, idle = cell.slots[phase, 0], idle + 1
            if len(chosen):
                mcs = chosen[k]
            else:
                mcs = adapt(link, kind, sinr_db, k, known[k, s.MARGIN], known[k, s.QUEUED], users)
            room = link.blocks[kind, held[k], mcs, BITS]
            bits = min(room, known[k, s.QUEUED])
            process[s.USER], process[s.FIRST_BIT], process[s.PAYLOAD] = k, streams[k, s.SENT_BITS], bits
            process[s.MCS], process[s.PHASE], process[s.PRBS], process[s.FILLED] = mcs, phase, held[k], bits == room
            process[s.ATTEMPTS] = process[s.GATHERED] = 0.0
            streams[k, s.SENT_BITS] += bits
            known[k, s.AVERAGE] += bits * cell.mbps_per_bit / cell.window
            if cell.classes[k] == FULL_BUFFER:
                counts[q.IN, k], streams[k, s.ARRIVED_BITS] = bits, streams[k, s.SENT_BITS]
        mcs, count = int(process[s.MCS]), 0
        for g in range(len(users)):
            if users[g] == k:
                played.sent[0, g], played.sent[1, g] = edges[g + 1] - edges[g], link.schemes[mcs, EFFICIENCY]
                for n in range(edges[g], edges[g + 1]):
                    heard[count], count = gains[k, n], count + 1
        decoded = _transmit(cell, link, key, slot, k, heard[:count], process)
        counts[q.SENT, k], counts[q.FAILURES, k], counts[q.RESENT, k] = 1, not decoded, not fresh
        played.schemes[0, mcs] += fresh
        played.schemes[1, mcs] += fresh and not decoded
        if decoded:
            first, bits = process[s.FIRST_BIT], process[s.PAYLOAD]
            counts[q.DELIVERED, k] = bits
            streams[k, s.DECODED_BITS] += bits
            if cell.classes[k] == XR:
                deliver_video(streams, packets, missing, k, first, first + bits)
    for g in range(len(users)):
        if users[g] >= 0:
            played.groups[MARKS, g] = RESENT * counts[q.RESENT, users[g]] + FAILED * counts[q.FAILURES, users[g]]


@inner_kernel
def _first_idle(processes: Floats) -> int:
    row = 0
    while processes[row, s.DUE] != s.IDLE:
        row += 1
    return row


@inner_kernel
def _limit_users(known: Floats, edges: Ints, limit: int, users: Ints, held: Ints) -> None:
    """Idle the groups of users with nothing to send, and of those beyond the ``limit`` who hold the fewest blocks."""
    count = 0
    for k in range(len(held)):
        held[k] = 0
    for g in range(len(users)):
        if users[g] >= 0 and is_waiting(known, users[g]):
            count += held[users[g]] == 0
            held[users[g]] += edges[g + 1] - edges[g]
    for _ in range(count - limit):
        fewest = -1
        for k in users:  # of equals, the one that is highest in the band
            if k >= 0 and held[k] > 0 and (fewest < 0 or held[k] <= held[fewest]):
                fewest = k
        held[fewest] = 0
    for g in range(len(users)):
        if users[g] >= 0 and held[users[g]] == 0:
            users[g] = -1


@inner_kernel
def _transmit(cell: s.Cell, link: Link, key: np.uint64, slot: int, k: int, sinrs: Floats, process: Floats) -> bool:
    """Whether the block is decoded. The SINR that it needs is drawn from its block error curve.

    A transmission brings the part min(1, effective SINR / needed SINR) of the block, times its size over the first
    one's, and the parts add up. At equal sizes that is chase combining.
    """
    first, now, mcs, n_prbs = int(process[s.PHASE]), slot % len(cell.slots), int(process[s.MCS]), int(process[s.PRBS])
    block = link.blocks[cell.slots[first, 0], n_prbs, mcs]
    needed_db = block[MEAN_DB] + block[SPREAD_DB] * decoding_noise(key, slot, k, int(block[CODE_BLOCKS]))
    part = min(effective_sinr(sinrs, link.schemes[mcs, BETA]) * math.exp(-_NEPERS_PER_DB * needed_db), 1.0)
    process[s.GATHERED] += part * (len(sinrs) * cell.slots[now, 1] / (n_prbs * cell.slots[first, 1]))
    process[s.ATTEMPTS] += 1
    process[s.DUE] = slot + cell.slots[now, 2]
    return process[s.GATHERED] >= 1


@inner_kernel
def _end_slot(cell: s.Cell, now: int, state: State, packets: Floats, played: Played) -> float:
    """Move each stream on to time ``now``, and return the mean of the users' rewards."""
    known, streams, processes, missing = state
    total, classes, counts, delays = 0.0, cell.classes, played.counts, played.delays
    for k in range(len(streams)):
        if classes[k] == FULL_BUFFER:  # the first projection is paid evenly, and then each change of it
            utility = projected_utility(cell, now, streams[k, s.DECODED_BITS], streams[k, s.EXPECTED])
            total += streams[k, s.FIRST_UTILITY] / cell.n_slots + utility - streams[k, s.UTILITY]
            streams[k, s.UTILITY] = utility
            continue
        if classes[k] == FTP:
            total -= (streams[k, s.ARRIVED] - streams[k, s.JUDGED]) * cell.wait_cost
        admit(now, streams, packets, missing, k, counts)
        if classes[k] == FTP:
            played.rates[2, k] = judge_files(cell, now, streams, packets, k, counts, delays)
        else:
            judge_video(cell, now, streams, packets, missing, k, counts, delays)
            total -= cell.late_cost * counts[q.PACKETS_LATE, k]
    hear_feedback(cell, now, known, streams, processes, packets, counts)
    show_queues(cell, now, known, streams, processes, packets)
    for k in range(len(streams)):
        played.rates[0, k] = counts[q.DELIVERED, k] * cell.mbps_per_bit
        played.rates[1, k] = counts[q.DROPPED, k] * cell.mbps_per_bit
    return total / len(streams)
