"""The groups of `best_rule`'s retransmissions, and the MCS of its new blocks."""

import math

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym._jit import inner_kernel
from ofdma_gym.baselines.nr_downlink import memory as m
from ofdma_gym.baselines.nr_downlink import parameters as p
from ofdma_gym.envs.tasks.nr_downlink import state as s
from ofdma_gym.envs.tasks.nr_downlink.dealing import Bids, adapt, carried, find_leaders
from ofdma_gym.envs.tasks.nr_downlink.link import EFFICIENCY, Link


@inner_kernel
def resend_cheaply(link: Link, known: Floats, given: Floats, bids: Bids, limit: int, users: Ints) -> None:
    """Each retransmission takes the groups that cost the least for each bit that it needs, and not its best ones.

    A group costs the highest bid of new data for it, to the power ``thrift``. A block that was given up is left out.
    """
    rates, weights, needs, joined, prices, _ = bids
    for k in range(len(needs)):
        needs[k] *= -1 if known[k, s.RESEND_BITS] > 0 else 1  # so that it makes no bid
    find_leaders(bids, link.schemes[-1, EFFICIENCY], users)
    for k in range(len(needs)):
        resends, needs[k] = needs[k] < 0 and weights[k] > 1 and limit > 0, abs(needs[k])
        while resends and needs[k] > 0:
            group, least = -1, math.inf
            for g in range(len(users)):
                bits = min(carried(link.edges, link.schemes, known, rates, k, g), needs[k])
                price = max(prices[g], 1e-100) * (link.edges[g + 1] - link.edges[g])
                cost = price ** given[k, p.THRIFT] / bits / rates[k, g] ** 0.01  # the rate breaks ties
                if users[g] < 0 and cost < least:
                    group, least = g, cost
            if group < 0:
                break
            users[group], joined[k] = k, 1
            needs[k] -= carried(link.edges, link.schemes, known, rates, k, group)
        limit -= joined[k] > 0


@inner_kernel
def best_mcs(
    link: Link, kind: int, known: Floats, sinr_db: Floats, memory: Floats, given: Floats, k: int, users: Ints
) -> int:
    """A block of few groups gets a larger margin: its reports average out less, and its retransmission costs as much.

    The grant is noted for `memory.correct_groups`.
    """
    count = 0
    for g in range(len(users)):
        count += users[g] == k
        memory[k, m.COLUMNS + len(users) + g] += users[g] == k
    margin_db = memory[k, m.SLOT_MARGIN] + given[k, p.NARROW_MARGIN] * (1 / count - 0.5)
    return adapt(link, kind, sinr_db, k, margin_db, known[k, s.QUEUED], users)
