"""What a task's `metrics` are made of: a policy's record, and statistics that pool its episodes."""

from ofdma_gym.metrics.record import Measure, Record
from ofdma_gym.metrics.statistics import Mean, Quantile, Share

__all__ = ["Mean", "Measure", "Quantile", "Record", "Share"]
