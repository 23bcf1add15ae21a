"""The "full" action: a user for each group, and then an MCS for each user."""

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array, Floats, Ints
from ofdma_gym._jit import kernel


class McsChoices:
    """The `Layout` whose setting [B, K] is each user's MCS. An allocation's bits are its schemes' ``efficiencies``."""

    def __init__(self, n_users: int, n_groups: int, efficiencies: Floats) -> None:
        self.space = spaces.MultiDiscrete([n_users] * n_groups + [len(efficiencies)] * n_users)
        self._n_users, self._n_groups, self._efficiencies = n_users, n_groups, np.ascontiguousarray(efficiencies)

    def decode(self, actions: Array) -> tuple[Ints, Ints]:
        return actions[:, : self._n_groups].copy(), actions[:, self._n_groups :].copy()

    def encode(self, users: Ints, power: Floats, bits: Array) -> Array:
        return _encode(users, bits, self._efficiencies, self._n_users)


@kernel
def _encode(users: Ints, bits: Floats, efficiencies: Floats, n_users: int) -> Ints:
    size, n_groups = users.shape
    actions = np.zeros((size, n_groups + n_users), np.int64)
    for b in range(size):
        for g in range(n_groups):
            k = users[b, g]
            if k >= 0:
                actions[b, g], nearest = k, actions[b, n_groups + k]
                if efficiencies[nearest] != bits[b, g]:
                    for mcs in range(len(efficiencies)):
                        if abs(efficiencies[mcs] - bits[b, g]) < abs(efficiencies[nearest] - bits[b, g]):
                            nearest = mcs
                    actions[b, n_groups + k] = nearest
    return actions
