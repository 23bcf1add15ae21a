"""Where gains come from: tap profiles, fading, cell geometry, 3GPP scenarios, imperfect knowledge and trace files."""

from ofdma_gym.channels.coupling import coupling_gains_db
from ofdma_gym.channels.traces import Trace, TraceOptions, load_trace

__all__ = ["Trace", "TraceOptions", "coupling_gains_db", "load_trace"]
