"""NrDownlink: a 5G base station schedules one slot at a time, on CQI reports and acknowledgements."""

from ofdma_gym.envs.tasks.nr_downlink.config import TRAFFIC, NrDownlinkConfig
from ofdma_gym.envs.tasks.nr_downlink.task import NrDownlinkTask

__all__ = ["TRAFFIC", "NrDownlinkConfig", "NrDownlinkTask"]
