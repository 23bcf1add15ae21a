"""Each rule's weights for one cell. A group goes to the largest weight times its rate.

``known`` [K, column] is the observation, ``memory`` [K, column] what the scheduler keeps, and ``given`` [K, column]
each user's parameters.
"""

import math

from ofdma_gym._arrays import Floats
from ofdma_gym._jit import inner_kernel
from ofdma_gym.baselines.nr_downlink import memory as m
from ofdma_gym.baselines.nr_downlink import parameters as p
from ofdma_gym.envs.tasks.nr_downlink import state as s
from ofdma_gym.envs.tasks.nr_downlink.config import FTP, FULL_BUFFER, XR
from ofdma_gym.envs.tasks.nr_downlink.link import EFFICIENCY, Link, efficiency_at

_FILE_SECONDS = 1.0  # a file has no deadline: its delay is measured against this
_GIVEN_UP = 80.0
_SLACK = 0.75  # a frame that needs more of its time than this cannot afford a larger margin


@inner_kernel
def classic_weights(rule: int, cell: s.Cell, known: Floats, memory: Floats, given: Floats) -> None:
    """Proportional fair is 1 / average rate. M-LWDF multiplies it by x, the head's delay over its budget, and EXP/PF by
    exp((a x - mean a x) / (1 + sqrt(mean a x))), with the mean over the users who have packets."""
    total, count = 0.0, 0
    for k in range(len(known)):
        exponent = given[k, p.RATE_EXPONENT] * (rule != p.MAX_SNR)
        memory[k, m.LOG_WEIGHT] = -exponent * math.log(max(memory[k, m.AVERAGE], s.RATE_FLOOR_MBPS))
        if known[k, s.HEAD_DELAY] > 0:
            if rule == p.M_LWDF:
                memory[k, m.LOG_WEIGHT] += given[k, p.DELAY_EXPONENT] * math.log(_lateness(cell, known, k))
            total, count = total + given[k, p.DELAY_FACTOR] * _lateness(cell, known, k), count + 1
    for k in range(len(known) if rule == p.EXP_PF else 0):
        if known[k, s.HEAD_DELAY] > 0:
            urgency = given[k, p.DELAY_FACTOR] * _lateness(cell, known, k)
            memory[k, m.LOG_WEIGHT] += (urgency - total / count) / (1 + math.sqrt(total / count))


@inner_kernel
def _lateness(cell: s.Cell, known: Floats, k: int) -> float:
    budget = cell.budget if cell.classes[k] == XR else _FILE_SECONDS * 1e6 * cell.mbps_per_bit
    return (known[k, s.HEAD_DELAY] + 1) / budget


@inner_kernel
def best_weights(cell: s.Cell, link: Link, known: Floats, sinr_db: Floats, memory: Floats, given: Floats) -> None:
    """A full buffer weighs 1 / its projected throughput, which is the gradient of the episode's utility.

    A packet weighs more the fewer resource elements it still needs, and a video frame the fewer are left before its
    deadline. Frames that `_admit` gives up get only what nobody else wants. The margins of the others grow as the
    chances of a retransmission run out, and with the room to spare.
    """
    slots, (n_users, n_groups), phase = cell.slots, sinr_db.shape, int(known[0, s.SLOT_PHASE])
    share = cell.mean_elements / n_users
    for k in range(n_users):
        kind, rate = cell.classes[k], 0.0
        for g in range(n_groups):
            efficiency = efficiency_at(link.curve, sinr_db[k, g] - memory[k, m.SLOT_MARGIN])
            rate += min(efficiency, link.schemes[-1, EFFICIENCY]) / n_groups
        memory[k, m.SEEN] += 1
        memory[k, m.USUAL] += (rate - memory[k, m.USUAL]) / memory[k, m.SEEN]
        memory[k, m.LOG_WEIGHT] = memory[k, m.NEED] = memory[k, m.ROOM] = memory[k, m.PLACED] = 0.0
        if kind == FULL_BUFFER:
            to_come = given[k, p.HORIZON] * known[k, s.TIME_LEFT] * memory[k, m.USUAL]
            projected = (memory[k, m.SENT] / share + to_come) / cell.n_slots
            memory[k, m.LOG_WEIGHT] = -given[k, p.RATE_EXPONENT] * math.log(projected + 1e-3)
        elif known[k, s.HEAD_DELAY] > 0:
            rate = (memory[k, m.USUAL] if kind == FTP else rate) + 1e-3
            need = known[k, s.HEAD_BITS] / rate + known[k, s.RESEND_SIZE] * given[k, p.RESEND_SHARE] + 1
            memory[k, m.LOG_WEIGHT] -= given[k, p.SIZE_EXPONENT] * math.log(need / share)
            memory[k, m.LOG_WEIGHT] -= given[k, p.LINK_EXPONENT] * math.log(rate)
            if kind == FTP:  # a file that is whole stops counting for the rest of the episode
                memory[k, m.LOG_WEIGHT] += math.log((known[k, s.TIME_LEFT] + 1) * cell.wait_cost * cell.n_slots)
            else:
                left, room, longest_wait = max(int(cell.budget - known[k, s.HEAD_DELAY]), 1), 0.0, 0
                for ahead in range(len(slots)):
                    times = (left - ahead - 1) // len(slots) + 1
                    room += times * slots[(phase + ahead) % len(slots), 1] * cell.n_prbs
                    longest_wait = max(longest_wait, slots[ahead, 2])
                memory[k, m.NEED], memory[k, m.ROOM] = need / given[k, p.OPTIMISM], room
                memory[k, m.LOG_WEIGHT] -= given[k, p.TIME_EXPONENT] * math.log((room + 1) / share)
                if need < _SLACK * room and left <= slots[phase, 2] + longest_wait:
                    memory[k, m.SLOT_MARGIN] += given[k, p.LAST_MARGIN if left <= slots[phase, 2] else p.LATE_MARGIN]
    load = _admit(memory)
    for k in range(n_users):
        memory[k, m.SLOT_MARGIN] += given[k, p.SPARE_MARGIN] * (1 - load) * (memory[k, m.NEED] > 0)


@inner_kernel
def _admit(memory: Floats) -> float:
    """Moore and Hodgson's rule for the most jobs on time: go by deadline, and give up the largest when one would miss.

    Returns the largest part of the room before any deadline that the frames kept would fill.
    """
    needs, room, placed, total, load = memory[:, m.NEED], memory[:, m.ROOM], memory[:, m.PLACED], 0.0, 0.0
    while True:
        first = largest = -1
        for k in range(len(needs)):
            if needs[k] > 0 and not placed[k] and (first < 0 or room[k] < room[first]):
                first = k
        if first < 0:
            return load
        placed[first], total = 1, total + needs[first]
        if total > room[first]:
            for k in range(len(needs)):
                if placed[k] and (largest < 0 or needs[k] > needs[largest]):
                    largest = k
            total, needs[largest] = total - needs[largest], 0.0
            memory[largest, m.LOG_WEIGHT] -= _GIVEN_UP
        load = max(load, total / (room[first] + 1))
