"""MultiCell: the least power that meets every user's demand, in cells that interfere with each other."""

from ofdma_gym.envs.tasks.multi_cell.config import MultiCellConfig
from ofdma_gym.envs.tasks.multi_cell.task import MultiCellTask

__all__ = ["MultiCellConfig", "MultiCellTask"]
