"""Hexagonal cells that hear each other: path loss, shadowing and fading from every station to every user."""

import math

import numpy as np

from ofdma_gym._arrays import Array, Floats, Ints, Keys
from ofdma_gym.channels.geometry import CORNERS, hexagon_points
from ofdma_gym.channels.large_scale import user_offsets
from ofdma_gym.channels.options import ChannelOptions
from ofdma_gym.channels.sources import make_fading
from ofdma_gym.channels.streams import normals

MOST_CELLS = 19
_MOST_REDRAWS = 1000


def station_sites(n_cells: int) -> Array:
    """Sites x + iy in cell radii: the centre, then the rings around it, nearest first."""
    first_ring = CORNERS + np.roll(CORNERS, -1)
    steps = np.arange(-math.isqrt(n_cells), math.isqrt(n_cells) + 1)
    lattice = np.add.outer(steps * first_ring[0], steps * first_ring[1]).ravel()
    further = sorted(lattice[np.abs(lattice) > 4], key=lambda site: round(abs(site), 6))
    return np.concatenate([[0], first_ring, 3 * CORNERS, 2 * first_ring, further])[:n_cells]


class Hexagons:
    """User k is dropped anew in each episode, uniformly in the cell ``cells[k]``. Gains are [B, K, C, N].

    A user's shadowing is drawn again until its own station is its strongest on average, as a handover would ensure.
    """

    def __init__(self, options: ChannelOptions, cells: Ints, n_cells: int) -> None:
        self._options, self._cells = options, cells
        self._fading = make_fading(options, len(cells) * n_cells)
        self.stations_m = options.cell_radius_m * station_sites(n_cells)
        self.outlines_m = self.stations_m[:, None] + options.cell_radius_m * CORNERS
        self.typical_gain = options.median_snr

    def start(self, keys: Keys) -> None:
        options = self._options
        offsets = hexagon_points(keys, len(self._cells), options.min_distance_m / options.cell_radius_m)
        self.positions_m = self.stations_m[self._cells] + options.cell_radius_m * offsets
        snr_db = options.mean_snr_db(np.abs(self.positions_m[:, :, None] - self.stations_m))
        self.means = user_offsets(options)[:, None] * 10 ** (self._shadowed(keys, snr_db) / 10)
        self._fading.start(keys)

    def gains(self, frame: int) -> Floats:
        size = len(self.means)
        return self._fading.gains(frame, self.means.reshape(size, -1)).reshape(*self.means.shape, -1)

    def _shadowed(self, keys: Keys, snr_db: Floats) -> Floats:
        deviation = self._options.shadowing_db or 0.0
        shadowed, open_users = snr_db.copy(), np.full(snr_db.shape[:2], deviation > 0)
        for attempt in range(_MOST_REDRAWS):
            rows = np.flatnonzero(open_users.any(axis=1))
            if not len(rows):
                break
            shadows = deviation * normals(keys[rows], "shadowing", attempt, *snr_db.shape[1:])
            drawn = snr_db[rows] + shadows
            accepted = open_users[rows] & (drawn.argmax(axis=2) == self._cells)
            shadowed[rows] = np.where(accepted[:, :, None], drawn, shadowed[rows])
            open_users[rows] &= ~accepted
        return shadowed
