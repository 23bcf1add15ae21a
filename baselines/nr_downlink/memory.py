"""What a scheduler keeps of each user between slots, as a table [K, column], and its own outer loop."""

from ofdma_gym._arrays import Floats
from ofdma_gym._jit import inner_kernel
from ofdma_gym.baselines.nr_downlink import parameters as p
from ofdma_gym.envs.tasks.nr_downlink import state as s
from ofdma_gym.envs.tasks.nr_downlink.config import MARGINS_DB

MARGIN, AVERAGE, SENT, USUAL, SEEN, SERVED = range(6)
"""The outer loop's margin; the average Mbit/s; the bits sent and not given up; the episode's mean efficiency across the
band, and the slots in that mean; and the last slot with a grant."""
SURPRISE, LOG_WEIGHT, SLOT_MARGIN, NEED, ROOM, PLACED = range(6, 12)
"""Of this slot: the failures beyond the target; the logarithm of the weight; the margin; the resource elements that a
video frame needs, and that the cell has before its deadline; and whether admission has come to that frame."""
COLUMNS = 12
"""`best_rule` has two more for each group: a margin of the group's own, and how much it was granted of late."""

_MARGIN_DECAY, _GRANT_DECAY = 0.955, 0.8  # in each slot
_WEAK_CQI = 3  # a margin does little for a user near the lowest MCS but take its grants away


@inner_kernel
def remember(rule: int, cell: s.Cell, known: Floats, memory: Floats, given: Floats, turn: int, sets_mcs: bool) -> None:
    """Move the averages and the outer loop on. At turn 0 they begin from those of the task.

    The odds of a failure that `best_rule` aims at fall as a user's efficiency grows, since a dB then buys fewer bits.
    """
    for k in range(len(known)):
        sent = known[k, s.RECEIVED] + known[k, s.UNACKNOWLEDGED]
        if turn == 0:
            for column in range(memory.shape[1]):
                memory[k, column] = 0.0
            memory[k, MARGIN] = known[k, s.MARGIN] + given[k, p.EXTRA_MARGIN]
            memory[k, AVERAGE], memory[k, SERVED] = known[k, s.AVERAGE], -1
        else:
            latest = max(sent - memory[k, SENT], 0.0) * cell.mbps_per_bit
            memory[k, AVERAGE] += (latest - memory[k, AVERAGE]) / given[k, p.WINDOW]
            odds = given[k, p.TARGET] / (1 - given[k, p.TARGET])
            if rule == p.BEST_RULE and known[k, s.ACKS] > 0:
                odds *= ((memory[k, USUAL] + 0.5) / 2.5) ** -given[k, p.TARGET_EXPONENT]
            memory[k, SURPRISE] = (known[k, s.NACKS] - known[k, s.ACKS] * odds) * sets_mcs
            margin_db = memory[k, MARGIN] + given[k, p.STEP] * memory[k, SURPRISE]
            highest_db = min(given[k, p.MAX_MARGIN] + max(known[k, s.CQI] - _WEAK_CQI, 0.0), MARGINS_DB[1])
            memory[k, MARGIN] = min(max(margin_db, MARGINS_DB[0]), highest_db)
        memory[k, SENT] = sent
        memory[k, SLOT_MARGIN] = memory[k, MARGIN] if sets_mcs else known[k, s.MARGIN]


@inner_kernel
def correct_groups(memory: Floats, given: Floats, sinr_db: Floats) -> None:
    """A fast outer loop: feedback moves a margin for each group of the last grants, which comes off ``sinr_db``."""
    n_users, n_groups = sinr_db.shape
    for k in range(n_users):
        margins_db, grants, most = memory[k, COLUMNS:], memory[k, COLUMNS + n_groups :], 0.5
        for g in range(n_groups):
            most = max(most, grants[g])
        for g in range(n_groups):
            change_db = given[k, p.GROUP_STEP] * memory[k, SURPRISE] * grants[g] / most
            margins_db[g] = _MARGIN_DECAY * margins_db[g] + change_db
            grants[g] *= _GRANT_DECAY
            sinr_db[k, g] -= margins_db[g]
