"""A channel of the user's own: a function that draws one episode's gains."""

import numpy as np

from ofdma_gym._arrays import Floats, Keys, as_floats
from ofdma_gym._user_code import name_of, resolve
from ofdma_gym.channels.options import ChannelOptions

MAX_GAINS = 2**28
"""Whole episodes are held in memory: 2 GiB of them for one batch."""


class FunctionChannel:
    """``channel(rng, n_frames, n_users, n_subcarriers)`` gives gains [T, K, N], or [T, K, C, N] with ``n_cells``."""

    def __init__(self, options: ChannelOptions, n_cells: int | None = None) -> None:
        self._function = resolve(options.channel)
        if not callable(self._function):
            raise ValueError(f"channel must name a function, but {options.channel} is {self._function!r:.40}")
        self._shape = (options.n_frames, options.n_users, *([n_cells] if n_cells else []), options.n_subcarriers)
        self._check_room(1)
        means = self._episode(0).mean(axis=(0, -1)).reshape(options.n_users, -1).max(axis=1)
        self.typical_gain = float(np.median(means[means > 0])) if means.any() else 1.0

    def start(self, keys: Keys) -> None:
        self._check_room(len(keys))
        self._gains = np.stack([self._episode(key) for key in keys.tolist()], axis=1)
        self.means: Floats = self._gains.mean(axis=(0, -1))

    def gains(self, frame: int) -> Floats:
        """The observation that follows the last frame shows the first again."""
        return self._gains[frame % len(self._gains)].copy()

    def _episode(self, key: int) -> Floats:
        drawn = self._function(np.random.default_rng(key), *self._shape[:2], self._shape[-1])
        return as_floats(f"the gains of the channel {name_of(self._function)}", drawn, self._shape)

    def _check_room(self, size: int) -> None:
        if size * np.prod(self._shape, dtype=float) > MAX_GAINS:
            sizes = " x ".join(map(str, (size, *self._shape)))
            raise ValueError(f"a channel function's episodes must hold at most {MAX_GAINS:,} gains in all, got {sizes}")
