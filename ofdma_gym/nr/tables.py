"""The tables of TS 38.214 and TS 38.101-1: modulation and coding schemes, CQIs, and resource blocks."""

from typing import Any, NamedTuple

import numpy as np

from ofdma_gym._arrays import Ints

SUBCARRIERS_PER_PRB, SYMBOLS_PER_SLOT, MAX_PRBS = 12, 14, 275


class Scheme(NamedTuple):
    """A modulation order and a code rate times 1024."""

    order: int
    rate_x1024: float

    @property
    def rate(self) -> float:
        return self.rate_x1024 / 1024

    @property
    def efficiency(self) -> float:
        """Information bits in a resource element."""
        return self.order * self.rate


def _listed(tables: dict[int, dict[int, tuple[float, ...]]]) -> dict[int, tuple[Scheme, ...]]:
    return {
        number: tuple(Scheme(order, rate) for order, rates in table.items() for rate in rates)
        for number, table in tables.items()
    }


# fmt: off
MCS_TABLES = _listed({
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
})
"""TS 38.214, Tables 5.1.3.1-1 to -3, from MCS 0."""

CQI_TABLES = _listed({
    1: {
        2: (78, 120, 193, 308, 449, 602),
        4: (378, 490, 616),
        6: (466, 567, 666, 772, 873, 948),
    },
    2: {
        2: (78, 193, 449),
        4: (378, 490, 616),
        6: (466, 567, 666, 772, 873),
        8: (711, 797, 885, 948),
    },
    3: {
        2: (30, 50, 78, 120, 193, 308, 449, 602),
        4: (378, 490, 616),
        6: (466, 567, 666, 772),
    },
})
"""Tables 5.2.2.1-2 to -4, from CQI 1. CQI 0 means out of range."""

PRBS = {
    15: {
        3: 15, 5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270,
    },
    30: {
        5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133, 60: 162, 70: 189, 80: 217,
        90: 245, 100: 273,
    },
    60: {
        10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93, 80: 107, 90: 121,
        100: 135,
    },
}
"""TS 38.101-1, Table 5.3.2-1: subcarrier spacing in kHz -> bandwidth in MHz -> resource blocks."""

SMALL_BLOCK_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208, 224, 240,
    256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640, 672, 704, 736, 768,
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672,
    1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104,
    3240, 3368, 3496, 3624, 3752, 3824,
)
"""TS 38.214, Table 5.1.3.2-1."""
# fmt: on

CQI_BLOCK_ERRORS = {1: 0.1, 2: 0.1, 3: 1e-5}
"""The block error rate that a CQI of each table promises not to exceed."""
SUBBAND_OFFSETS = (-1, 2)
"""A subband's CQI is reported as its offset from the wideband CQI, cut to this range (Table 5.2.2.1-1)."""


def mcs_scheme(mcs: Any, table: Any) -> Scheme:
    """The row ``mcs`` of an MCS table."""
    schemes = MCS_TABLES[whole_number("table", table, 1, len(MCS_TABLES))]
    return schemes[whole_number(f"mcs of table {table}", mcs, 0, len(schemes) - 1)]


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not (number and low <= value <= high and value % 1 == 0):
        raise ValueError(f"{name} must be a whole number from {low} to {high}, got {value!r:.40}")
    return int(value)


def group_edges(n_prbs: int) -> Ints:
    """The first block of each resource block group, and then ``n_prbs`` (Table 5.1.2.2.1-1, configuration 1)."""
    return _edges(n_prbs, 2 if n_prbs <= 36 else 4 if n_prbs <= 72 else 8 if n_prbs <= 144 else 16)


def subband_edges(n_prbs: int) -> Ints:
    """The same for CQI subbands of the smaller size in Table 5.2.1.4-2. Below 24 blocks the band is not divided."""
    return _edges(n_prbs, n_prbs if n_prbs < 24 else 4 if n_prbs <= 72 else 8 if n_prbs <= 144 else 16)


def _edges(n_prbs: int, size: int) -> Ints:
    return np.append(np.arange(0, n_prbs, size), n_prbs)
