"""One user's stream of bits: arrivals, feedback, deadlines, and what the base station knows of them.

``known``, ``streams``, ``processes`` and ``packets`` are those of one cell. ``missing`` [K, R] has the bits not yet
decoded of each video frame that awaits its deadline, frame j at j mod R. ``counts`` [count, K] go into ``info``.
"""

import math

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import inner_kernel
from ofdma_gym.envs.tasks.nr_downlink import state as s
from ofdma_gym.envs.tasks.nr_downlink.config import FTP, FULL_BUFFER, MARGINS_DB, XR
from ofdma_gym.envs.tasks.nr_downlink.traffic import ARRIVAL, END, START

COUNTS = (
    *("bits_arrived", "bits_delivered", "bits_dropped", "bits_queued"),
    *("blocks_sent", "blocks_failed", "blocks_resent", "packets_due", "packets_late"),
)
"""Of a file, to be due is to be delivered or to meet the episode's end, and the latter is late."""
IN, DELIVERED, DROPPED, HELD, SENT, FAILURES, RESENT, PACKETS_DUE, PACKETS_LATE = range(9)


@inner_kernel
def deliver_video(streams: Floats, packets: Floats, missing: Floats, k: int, first: float, last: float) -> None:
    """The bits of the stream from ``first`` up to ``last`` have been decoded."""
    for j in range(int(streams[k, s.JUDGED]), int(streams[k, s.ARRIVED])):
        overlap = min(last, packets[k, j, END]) - max(first, packets[k, j, START])
        if overlap > 0:
            missing[k, j % missing.shape[1]] -= overlap


@inner_kernel
def judge_video(
    cell: s.Cell, now: int, streams: Floats, packets: Floats, missing: Floats, k: int, counts: Ints, delays: Ints
) -> None:
    """At time ``now``, count the frames that have become whole, and drop those that no later slot can save."""
    for j in range(int(streams[k, s.JUDGED]), int(streams[k, s.ARRIVED])):
        place, deadline = j % missing.shape[1], packets[k, j, ARRIVAL] + cell.budget
        if missing[k, place] == 0:
            missing[k, place] = -1
            if deadline < cell.n_slots + 1:
                delays[1, _bin(cell.delays, now - packets[k, j, ARRIVAL])] += 1
        if deadline < now + 1:
            streams[k, s.JUDGED] += 1
            counts[PACKETS_DUE, k] += 1
            counts[PACKETS_LATE, k] += missing[k, place] > 0
            counts[DROPPED, k] += int(max(packets[k, j, END] - streams[k, s.SENT_BITS], 0.0))
            streams[k, s.SENT_BITS] = max(streams[k, s.SENT_BITS], packets[k, j, END])


@inner_kernel
def judge_files(cell: s.Cell, now: int, streams: Floats, packets: Floats, k: int, counts: Ints, delays: Ints) -> float:
    """Count the files that are whole at time ``now``, in their order. Returns the sum of their Mbit/s."""
    perceived = 0.0
    for j in range(int(streams[k, s.JUDGED]), int(streams[k, s.ARRIVED])):
        whole, delay = streams[k, s.DECODED_BITS] >= packets[k, j, END], now - packets[k, j, ARRIVAL]
        if not whole and now != cell.n_slots:
            break
        bits = min(streams[k, s.DECODED_BITS], packets[k, j, END]) - packets[k, j, START]
        perceived += max(bits, 0.0) / delay * cell.mbps_per_bit
        streams[k, s.JUDGED] += whole
        counts[PACKETS_DUE, k] += 1
        counts[PACKETS_LATE, k] += not whole
        delays[0, _bin(cell.delays, delay)] += whole
    return perceived


@inner_kernel
def _bin(ends: Floats, delay: float) -> int:
    index = 0
    while index < len(ends) - 1 and ends[index] < delay:
        index += 1
    return index


@inner_kernel
def admit(now: int, streams: Floats, packets: Floats, missing: Floats, k: int, counts: Ints) -> None:
    """Queue the packets that have arrived before time ``now``."""
    j = int(streams[k, s.ARRIVED])
    while packets[k, j, ARRIVAL] < now:
        missing[k, j % missing.shape[1]] = bits = packets[k, j, END] - packets[k, j, START]
        counts[IN, k] += int(bits)
        streams[k, s.ARRIVED_BITS], j = packets[k, j, END], j + 1
    streams[k, s.ARRIVED] = j


@inner_kernel
def hear_feedback(
    cell: s.Cell, now: int, known: Floats, streams: Floats, processes: Floats, packets: Floats, counts: Ints
) -> None:
    """Take the acknowledgements that have come by slot ``now``, and find each user's oldest block to retransmit.

    A block is given up after its last attempt, and then a file's bits rejoin the queue. It is also given up once all
    of its video frames are late. The outer loop learns from the first transmissions that had no padding.
    """
    for k in range(len(known)):
        known[k, s.ACKS] = known[k, s.NACKS] = known[k, s.UNACKNOWLEDGED] = 0.0
        known[k, s.RESEND_BITS] = known[k, s.RESEND_SIZE] = known[k, s.RESEND_ATTEMPTS] = 0.0
        known[k, s.FREE], streams[k, s.RESEND] = cell.n_processes, -1
    kept = 0
    for p in range(len(processes)):
        process = processes[p]
        due, k, bits = process[s.DUE], int(process[s.USER]), process[s.PAYLOAD]
        if due == s.IDLE:
            break
        decoded, kind, process[s.DUE] = process[s.GATHERED] >= 1, cell.classes[k], s.IDLE
        if 0 < due <= now:
            known[k, s.ACKS if decoded else s.NACKS] += process[s.FILLED] * (process[s.ATTEMPTS] == 1)
            if decoded:
                known[k, s.RECEIVED] += bits
                continue
            due = s.FAILED
        if due == s.FAILED:
            stale = kind == XR and process[s.FIRST_BIT] + bits <= packets[k, int(streams[k, s.JUDGED]), START]
            if stale or process[s.ATTEMPTS] >= cell.max_attempts:
                streams[k, s.SENT_BITS] -= bits * (kind == FTP)
                counts[DROPPED, k] += int(bits) * (kind != FTP)
                continue
            if streams[k, s.RESEND] < 0:
                streams[k, s.RESEND], known[k, s.RESEND_BITS] = kept, bits
                known[k, s.RESEND_SIZE] = process[s.PRBS] * cell.slots[int(process[s.PHASE]), 1]
                known[k, s.RESEND_ATTEMPTS] = process[s.ATTEMPTS]
        known[k, s.FREE] -= 1
        known[k, s.UNACKNOWLEDGED] += bits
        counts[HELD, k] += int(bits) * (not decoded)
        for column in range(s.PROCESS_COLUMNS):
            processes[kept, column] = process[column]
        processes[kept, s.DUE], kept = due, kept + 1
    for k in range(len(known)):
        change_db = known[k, s.NACKS] * cell.margin_up_db - known[k, s.ACKS] * cell.margin_down_db
        known[k, s.MARGIN] = min(max(known[k, s.MARGIN] + change_db, MARGINS_DB[0]), MARGINS_DB[1])
        counts[HELD, k] += int(streams[k, s.ARRIVED_BITS] - streams[k, s.SENT_BITS])


@inner_kernel
def show_queues(cell: s.Cell, now: int, known: Floats, streams: Floats, processes: Floats, packets: Floats) -> None:
    """Write the queues, the weights and the clock into ``known``. The head is the packet that would be served next."""
    classes, phase, total = cell.classes, now % len(cell.slots), 0.0
    left, age, elements = max(cell.n_slots - now, 0), now % cell.report_period, cell.slots[phase, 1]
    for k in range(len(known)):
        sent, resend = streams[k, s.SENT_BITS], int(streams[k, s.RESEND])
        known[k, s.QUEUED], known[k, s.HEAD_BITS] = streams[k, s.ARRIVED_BITS] - sent, 0.0
        known[k, s.HEAD_DELAY] = 0.0
        if classes[k] == FULL_BUFFER:
            known[k, s.QUEUED] = known[k, s.HEAD_BITS] = cell.full_queue
        elif resend >= 0 or known[k, s.QUEUED] > 0:
            next_bit, j = sent if resend < 0 else min(processes[resend, s.FIRST_BIT], sent), int(streams[k, s.HEAD])
            while j > 0 and packets[k, j, START] > next_bit:
                j -= 1
            while j + 1 < streams[k, s.ARRIVED] and (
                packets[k, j, END] <= next_bit or (classes[k] == XR and j < streams[k, s.JUDGED])
            ):
                j += 1
            streams[k, s.HEAD] = j
            known[k, s.HEAD_BITS] = max(packets[k, j, END] - sent, 0.0)
            known[k, s.HEAD_DELAY] = now - packets[k, j, ARRIVAL]
        known[k, s.WEIGHT] = 1 / max(known[k, s.AVERAGE], s.RATE_FLOOR_MBPS)
        total += known[k, s.WEIGHT]
        known[k, s.TIME_LEFT], known[k, s.REPORT_AGE] = left, age
        known[k, s.SLOT_PHASE], known[k, s.SLOT_SIZE] = phase, elements
    for k in range(len(known)):
        known[k, s.WEIGHT] *= len(known) / total


@inner_kernel
def projected_utility(cell: s.Cell, now: int, decoded: float, expected: float) -> float:
    """The logarithm of a user's Mbit/s over the episode, if each slot from ``now`` on brings ``expected`` bits."""
    bits = decoded + max(cell.n_slots - now, 0) * expected
    return math.log(max(bits * cell.mbps_per_bit / cell.n_slots, s.RATE_FLOOR_MBPS))
