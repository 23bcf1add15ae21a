"""5G NR's tables and link: MCS, CQI, transport block sizes, effective SINR and block errors."""

from ofdma_gym.nr.blocks import transport_block_size
from ofdma_gym.nr.eesm import effective_sinr_db
from ofdma_gym.nr.errors import block_error_rate

__all__ = ["block_error_rate", "effective_sinr_db", "transport_block_size"]
