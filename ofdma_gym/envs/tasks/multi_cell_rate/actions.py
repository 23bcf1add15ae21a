"""MultiCellRate's continuous actions. An entry a in [-1, 1] is an amplitude, for the power ((1 + a) / 2)^2."""

import numpy as np

from ofdma_gym._arrays import Floats
from ofdma_gym.envs.cells.actions import CellMatrix


def power_of(entries: Floats) -> Floats:
    return np.square((1 + entries) / 2)


def entries_of(power: Floats) -> Floats:
    return 2 * np.sqrt(np.minimum(power, 1.0)) - 1


class AmplitudeMatrix(CellMatrix):
    idle = -1.0

    def setting_of(self, entries: Floats) -> Floats:
        return power_of(entries)

    def entries_of(self, setting: Floats) -> Floats:
        return entries_of(setting)
