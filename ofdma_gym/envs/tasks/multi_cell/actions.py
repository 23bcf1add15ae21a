"""MultiCell's "full" action."""

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym.envs.cells.actions import CellMatrix

MOST_MARGIN_DB = 80.0
"""A "full" action of 1 sends this much more power than the link would need with no interference."""

_LEAST_ACTION = 1e-30


class MarginMatrix(CellMatrix):
    """A winner at or below 0 leaves the subcarrier idle.

    The setting, and the ``power`` to encode, is the margin: a link's power over its fixed cost.
    """

    idle = 0.0

    def setting_of(self, entries: Floats) -> Floats:
        return 10 ** (entries * MOST_MARGIN_DB / 10)

    def entries_of(self, setting: Floats) -> Floats:
        return np.clip(10 * np.log10(np.maximum(setting, 1.0)) / MOST_MARGIN_DB, _LEAST_ACTION, 1.0)
