"""The clairvoyant bound: what an episode could return if all its arrivals and true channels were known.

It is a linear programme in which subcarriers can be shared, packets can be cut and served in any order, and no
block fails. Whatever a policy does, in any action mode, the packets that it delivers or still holds at the end
are a feasible point of it.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ofdma_gym._arrays import Floats, Ints
from ofdma_gym.baselines.traffic.packing import Packing, upper_bound
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.loop import unplayed_frames
from ofdma_gym.envs.tasks.traffic import TrafficTask, link

__all__ = ["clairvoyant_bound"]

MAX_VARIABLES = 2 * 10**7
_MAX_QUEUE_ENTRIES = 10**5
_QUEUE_ROW_SCALE = 0.3  # these rows are long, and at full size would shorten the search's steps


def clairvoyant_bound(env: Any, seed: int) -> float:
    """A return that no policy exceeds in the episode that ``env.reset(seed=seed)`` begins. ``env`` is left as it is."""
    task = task_of(env)
    if not isinstance(task, TrafficTask):
        raise ValueError(f"env must be a Traffic environment, got {task.name}")
    length, penalty = task.config.n_frames, task.config.loss_penalty
    size = length * int((task.n_subcarriers + np.minimum(task.deadlines, length)).sum())
    if size > MAX_VARIABLES:
        raise ValueError(
            f"n_frames is too large for the clairvoyant bound: it needs {size:,} variables, and takes {MAX_VARIABLES:,}"
        )
    arrivals, capacities = reveal(task, seed)
    saved = upper_bound(relaxation(task, arrivals, capacities)) if arrivals.any() else 0.0
    saved *= 1 + 1e-9  # rounding errors, here and in a sum of rewards
    if penalty % 1 == 0 and (task.values % 1 == 0).all():  # then every return is a whole number over N
        saved = math.floor(saved) * (1 + 1e-12)
    return float(saved - penalty * (arrivals * task.values).sum()) / task.n_subcarriers


def reveal(task: TrafficTask, seed: int) -> tuple[Ints, Floats]:
    """An episode's arrivals [T, K], and the packets [T, K, N] that each subcarrier could carry to each user."""
    arrivals = np.empty((task.config.n_frames, task.n_users), np.int64)
    gains = np.empty((*arrivals.shape, task.n_subcarriers))
    for index, frames in enumerate(unplayed_frames(task, seed)):
        hidden = frames.extra
        arrivals[index], gains[index] = hidden["arrivals"][0], hidden["true_gains"][0]
    return arrivals, link.capacity(gains) * (task.symbols / task.packet_bits[:, None])


def relaxation(task: TrafficTask, arrivals: Ints, capacities: Floats) -> Packing:
    """The LP for what can be saved, against losing every packet.

    The packets that reach a user in one frame are a batch. One kind of column is the part of a subcarrier that a
    user holds in a frame. The other is the packets of a batch that leave in a frame before their deadline, where
    leaving in frame T means being still queued at the end. Rows say that what leaves in a frame fits into the
    subcarriers held, and that what has yet to leave fits into the queue.
    """
    length, n_users, n_subcarriers = capacities.shape
    limit, penalty = task.config.queue_limit, task.config.loss_penalty
    admitted = np.minimum(arrivals, limit)

    owners, born = np.nonzero(admitted.T)
    batch, age = _spread(np.minimum(task.deadlines[owners], length - born))
    user, leaves = owners[batch], born[batch] + 1 + age
    alive = np.zeros((length + 1, n_users))  # the most packets that could be waiting as each frame begins
    np.add.at(alive, (leaves, user), admitted[born[batch], user])

    # A subcarrier is held whole, so it carries no more than is waiting.
    useful = np.minimum(capacities, np.minimum(alive[:length], limit)[..., None])
    frame, holder, subcarrier = np.nonzero(useful)
    carried = useful[frame, holder, subcarrier]
    # Packets are counted in what a good subcarrier carries of them, so that all entries are near 1.
    unit = np.maximum(useful.max(axis=2).sum(axis=0) / np.maximum((alive[:length] > 0).sum(axis=0), 1), 1e-3)

    # A queue can be full only just after a batch has joined it. Leaving some of these rows out keeps the bound valid.
    full = np.flatnonzero(alive[born + 1, owners] > limit)
    for stride in 2 ** np.arange(40):
        checks = full[::stride]
        times = owners[checks] * (length + 1) + born[checks]
        first = np.searchsorted(checks, batch)
        counts = np.searchsorted(times, user * (length + 1) + leaves) - first
        if counts.sum() <= _MAX_QUEUE_ENTRIES:
            break
    waits, nth = _spread(counts)

    sent = np.flatnonzero(leaves < length)
    rows = [leaves[sent] * n_users + user[sent], frame * n_users + holder, length * n_users + first[waits] + nth]
    columns = [sent, len(batch) + np.arange(len(carried)), waits]
    entries = [np.ones(len(sent)), -carried / unit[holder], np.full(len(waits), _QUEUE_ROW_SCALE)]
    limits = np.concatenate([np.zeros(length * n_users), _QUEUE_ROW_SCALE * limit / unit[owners[checks]]])
    shape = (len(limits), len(batch) + len(carried))
    return Packing(
        np.pad((task.values * unit)[user] * (penalty + (leaves < length)), (0, len(carried))),
        sparse.csc_array((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), shape),
        limits,
        np.concatenate([batch, len(born) + frame * n_subcarriers + subcarrier]),
        np.concatenate([admitted[born, owners] / unit[owners], np.ones(length * n_subcarriers)]),
    )


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """Every pair (i, j) with j below ``counts[i]``, as two arrays."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
