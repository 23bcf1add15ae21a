"""The inspection of traces, which lives in `ofdma_gym.channels.traces`."""

from ofdma_gym.channels.traces.inspection import Inspection, inspect_trace

__all__ = ["Inspection", "inspect_trace"]
