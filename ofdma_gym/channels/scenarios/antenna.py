"""A site's three sector antennas: each a vertical column of the element of TR 38.901, Table 7.3-1."""

import math

import numpy as np

from ofdma_gym._arrays import Floats

BORESIGHTS_DEG = (30.0, 150.0, -90.0)
"""Anticlockwise from the x axis."""
SECTORS = len(BORESIGHTS_DEG)

_PEAK_DBI, _BEAMWIDTH_DEG, _MOST_ATTENUATION_DB = 8.0, 65.0, 30.0
_SPACING_WAVELENGTHS = 0.5
_DEEPEST_NULL = 1e-12


def sector_gains_db(azimuth_deg: Floats, depression_deg: Floats, elements: int, downtilt_deg: float) -> Floats:
    """[..., 3] gains in dBi towards an azimuth in [-180, 180] and an angle below the horizon.

    The column's elements have equal power, and phases that steer it ``downtilt_deg`` below the horizon. Single
    precision is ample for a pattern, and its sines are several times faster.
    """
    azimuth_deg, depression_deg = azimuth_deg.astype(np.float32), depression_deg.astype(np.float32)
    step = _SPACING_WAVELENGTHS * (np.sin(np.radians(depression_deg)) - math.sin(math.radians(downtilt_deg)))
    column = elements * (np.sinc(elements * step) / np.sinc(step)) ** 2
    peak = _PEAK_DBI + 10 * np.log10(np.maximum(column, _DEEPEST_NULL))
    vertical = 12 / _BEAMWIDTH_DEG**2 * depression_deg**2
    gains = np.empty((*peak.shape, SECTORS))
    for sector, boresight in enumerate(BORESIGHTS_DEG):
        aside = np.abs(azimuth_deg - boresight)
        horizontal = 12 / _BEAMWIDTH_DEG**2 * np.minimum(aside, 360 - aside) ** 2
        gains[..., sector] = peak - np.minimum(vertical + horizontal, _MOST_ATTENUATION_DB)
    return gains
