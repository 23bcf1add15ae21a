"""An observation as the network's inputs: a row for each user, each link and each pair of a user and a cell.

The K users sit in S = C * U seats: C cells with room for U users each. With one cell, S = U = K. No row's width
depends on any of these sizes.
"""

import math
from dataclasses import dataclass

import torch
from gymnasium import spaces
from torch import Tensor

_NOT_PER_USER = ("channel", "costs", "cells")
_NEPERS = 2 * math.log(10)  # in one unit of the observed channel, which is 20 dB
_LIMIT = 4.0


@dataclass
class Cells:
    taken: Tensor  # [C, U], whether a user sits there
    seated: Tensor  # [S], each seat's user; any user for an empty seat
    crossings: Tensor  # [B, S, C], each cell's mean gain to the user, over that of its own


@dataclass
class Inputs:
    users: Tensor  # [B, S, features]
    links: Tensor  # [B, S, features, N], to the user's own cell
    cells: Cells | None = None
    waiting: Tensor | None = None  # [B, K], whether a user has packets, where there are queues


def read_inputs(observation: dict[str, Tensor]) -> Inputs:
    channel = observation["channel"].clamp(-_LIMIT, _LIMIT)
    if "cells" in observation:
        return _read_cells(observation, channel)
    links = channel[:, :, None]
    if "costs" in observation:
        links = torch.cat([links, observation["costs"].clamp(-_LIMIT, _LIMIT).transpose(2, 3)], dim=2)
    return _describe(observation, links)


def _describe(observation: dict[str, Tensor], links: Tensor) -> Inputs:
    """A user's row has its links' mean, spread and peak, and its state; each also less its mean over the users."""
    means = links.mean(dim=3, keepdim=True)
    fading = 3 * (links - means)
    rows = [
        value.reshape(*links.shape[:2], -1) for key, value in sorted(observation.items()) if key not in _NOT_PER_USER
    ]
    state = torch.cat(rows, dim=2).clamp(min=0)
    # The second scale is a logarithm down to small values, which weights and short queues need.
    scales = [(1 + state).log(), (1 + 50 * state).log() / 3]
    users = torch.cat([means[..., 0], fading.square().mean(dim=3).sqrt(), fading.amax(dim=3), *scales], dim=2)
    waiting = observation["queue_bits"] > 0 if "queue_bits" in observation else None
    return Inputs(torch.cat([users, 2 * (users - users.mean(dim=1, keepdim=True))], dim=2), fading, waiting=waiting)


def _read_cells(observation: dict[str, Tensor], channel: Tensor) -> Inputs:
    """A link has the user's own gain, and the sum of the other cells' gains to the user over that."""
    membership = observation["cells"][0]
    users, cells = torch.arange(len(membership), device=channel.device), membership.argmax(dim=1)
    own = channel[:, users, cells]
    relative = (channel - own[:, :, None]).mul_(_NEPERS).exp_()
    relative[:, users, cells] = 1e-4
    inputs = _describe(observation, torch.stack([own, relative.sum(dim=2).log() / _NEPERS], dim=2))

    sizes = cells.bincount(minlength=membership.shape[1])
    taken = torch.arange(int(sizes.max()), device=channel.device) < sizes[:, None]
    seated = (taken.flatten().cumsum(dim=0) - 1).clamp(min=0)  # users are numbered cell by cell
    means = channel.mean(dim=3)
    crossings = means - means[:, users, cells, None]
    return Inputs(inputs.users[:, seated], inputs.links[:, seated], Cells(taken, seated, crossings[:, seated]))


def blank_inputs(space: spaces.Space) -> Inputs:
    """The inputs for an observation of zeros, from which the network takes its widths."""
    if not isinstance(space, spaces.Dict) or "channel" not in space.spaces:
        raise ValueError(f"the shared network needs an ofdma-gym observation, a Dict with 'channel'; got {space!r:.80}")
    return read_inputs({key: torch.zeros(1, *box.shape or ()) for key, box in space.spaces.items()})
