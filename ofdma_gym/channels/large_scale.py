"""Users' mean gains before fading: in the plain cell, or in a 3GPP scenario with its link budget and movement."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Protocol

import numpy as np

from ofdma_gym._arrays import Array, Floats, Ints, Keys
from ofdma_gym.channels.geometry import ring_distances_m
from ofdma_gym.channels.options import ChannelOptions
from ofdma_gym.channels.scenarios.antenna import SECTORS
from ofdma_gym.channels.scenarios.deployments import Deployment
from ofdma_gym.channels.scenarios.drops import Users, drop_into_cells, drop_users, gains_db, walk
from ofdma_gym.channels.streams import normals, uniforms

UPDATE_M = 0.5
"""Moving users' gains are computed at least this often, or else in every frame. Between, they are linear in dB."""

_SAMPLE_USERS = 10_000
_NEPERS_PER_DB = np.log(10) / 10


class LargeScale(Protocol):
    typical_gain: float  # the median user's mean gain

    def start(self, keys: Keys) -> None:
        """Drop the users of one episode for each key."""

    def means(self, frame: int) -> Floats:
        """Mean gains [B, K], or [B, K, C] from several cells. Fastest frame by frame."""


def user_offsets(options: ChannelOptions) -> Floats:
    """``user_offsets_db`` as K linear factors."""
    return 10 ** (np.resize(options.user_offsets_db, options.n_users) / 10)


class Ring:
    """Users who stand in a ring around one station, with path loss and shadowing."""

    def __init__(self, options: ChannelOptions) -> None:
        self._options, self._offsets = options, user_offsets(options)
        self.typical_gain = options.median_snr

    def start(self, keys: Keys) -> None:
        options = self._options
        quantiles = uniforms(keys, "positions", 0, options.n_users)
        snr_db = options.mean_snr_db(ring_distances_m(quantiles, options.min_distance_m, options.cell_radius_m))
        snr_db += (options.shadowing_db or 0.0) * normals(keys, "shadowing", 0, options.n_users)
        self._means = self._offsets * 10 ** (snr_db / 10)

    def means(self, frame: int) -> Floats:
        return self._means


class _InScenario(ABC):
    """Users who walk through a scenario and keep the cell that was their strongest at the start."""

    def __init__(self, options: ChannelOptions, n_cells: int | None = None) -> None:
        self.deployment, self._offsets = options.deployment(n_cells), user_offsets(options)
        median_db = float(np.median(_sample(self.deployment)[0]))
        self._budget_db = options.power_over_noise_db if options.snr_db is None else options.snr_db - median_db
        self.typical_gain = 10 ** ((self._budget_db + median_db) / 10)
        self._frame_m = options.speed_m_per_s * options.frame_ms / 1000
        self._stride = int(max(UPDATE_M / max(self._frame_m, 1e-12), 1))

    @abstractmethod
    def _means_of(self, gains_db: Floats) -> Floats:
        """The means that the coupling gains [B, K, C] lead to."""

    def _begin(self, keys: Keys, users: Users, gains_db: Floats) -> None:
        self._keys, self._first = keys, (users, self._means_of(gains_db))
        self._step, self._here = 0, self._first
        self._next: tuple[Users, Floats] | None = None

    def means(self, frame: int) -> Floats:
        step, part = divmod(frame if self._frame_m else 0, self._stride)
        if step < self._step:
            self._step, self._here, self._next = 0, self._first, None
        while self._step < step:
            self._step, self._here, self._next = self._step + 1, self._ahead(), None
        means = self._here[1]
        return means * (self._ahead()[1] / means) ** (part / self._stride) if part else means

    def _ahead(self) -> tuple[Users, Floats]:
        if self._next is None:
            users = walk(self.deployment, self._here[0], self._keys, self._step, self._stride * self._frame_m)
            self._next = users, self._means_of(gains_db(self.deployment, users))
        return self._next


class OneCell(_InScenario):
    """A mean gain is the SINR S / (1 + load x I), where I sums the mean SNRs from all other cells at full power.

    Each user is dropped over the whole layout and served by its strongest cell. All cells of a grid that wraps around
    are alike, so such users are distributed as those of any one cell.
    """

    def __init__(self, options: ChannelOptions) -> None:
        super().__init__(options)
        self._n_users = options.n_users
        self._load = 1.0 if options.interference_load is None else options.interference_load
        self.typical_gain = float(np.median(self._sinr(*_sample(self.deployment))))

    def start(self, keys: Keys) -> None:
        users = drop_users(self.deployment, keys, self._n_users)
        gains = gains_db(self.deployment, users)
        self._serving = gains.argmax(axis=2)
        self._begin(keys, users, gains)

    def _means_of(self, gains_db: Floats) -> Floats:
        return self._offsets * self._sinr(*_own_and_others(gains_db, self._serving))

    def _sinr(self, own_db: Floats, others: Floats) -> Floats:
        return 10 ** (own_db / 10) / (10 ** (-self._budget_db / 10) + self._load * others)


class AllCells(_InScenario):
    """Mean SNRs [B, K, C] from every sector, for users of whom the k-th attaches to ``cells[k]``."""

    def __init__(self, options: ChannelOptions, cells: Ints, n_cells: int) -> None:
        super().__init__(options, n_cells)
        self._cells = cells

    def start(self, keys: Keys) -> None:
        self._begin(keys, *drop_into_cells(self.deployment, keys, self._cells))

    def _means_of(self, gains_db: Floats) -> Floats:
        return self._offsets[:, None] * np.exp(_NEPERS_PER_DB * (gains_db + self._budget_db))

    @property
    def positions_m(self) -> Array:
        """[B, K] each user's place at the last update. Of its copies, that which is nearest to its own site."""
        sites = self._cells // SECTORS
        return self.deployment.layout.sites_m[sites] + self._here[0].offsets_m[:, np.arange(len(sites)), sites]


def _own_and_others(gains_db: Floats, serving: Ints) -> tuple[Floats, Floats]:
    """[B, K] the gain from the serving cell in dB, and the linear sum of those from the others."""
    others = np.exp(_NEPERS_PER_DB * gains_db)
    np.put_along_axis(others, serving[..., None], 0.0, axis=2)
    return np.take_along_axis(gains_db, serving[..., None], axis=2)[..., 0], others.sum(axis=2)


@lru_cache(maxsize=16)
def _sample(deployment: Deployment) -> tuple[Floats, Floats]:
    """`_own_and_others` of one large drop that is always the same. The median user is that of this drop."""
    gains = gains_db(deployment, drop_users(deployment, np.zeros(1, np.uint64), _SAMPLE_USERS))
    return _own_and_others(gains, gains.argmax(axis=2))
