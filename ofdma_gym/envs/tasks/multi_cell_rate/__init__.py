"""MultiCellRate: scheduling and power control for the weighted sum-rate of cells that interfere."""

from ofdma_gym.envs.tasks.multi_cell_rate.config import MultiCellRateConfig
from ofdma_gym.envs.tasks.multi_cell_rate.task import MultiCellRateTask

__all__ = ["MultiCellRateConfig", "MultiCellRateTask"]
