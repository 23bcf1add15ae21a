"""What the scripts that tune schedulers share: their seeds, a batch of repeated episodes, and the search."""

import argparse
from collections.abc import Callable, Iterable

import numpy as np
from gymnasium.utils import seeding

from ofdma_gym._arrays import Floats, Keys
from ofdma_gym.channels.sources import Channel
from ofdma_gym.envs.loop import episode_keys

SCORING_SEED = 2**62
TUNING_SEED = SCORING_SEED + 10**6
CANDIDATES, PARENTS = 16, 6  # of one generation


class Repeated:
    """A channel for a batch in which the same episodes come ``times`` over: it is computed once."""

    def __init__(self, channel: Channel, times: int) -> None:
        self._channel, self._times, self.typical_gain = channel, times, channel.typical_gain

    def start(self, keys: Keys) -> None:
        self._channel.start(keys[: len(keys) // self._times])
        self.means = np.tile(self._channel.means, (self._times, 1))

    def gains(self, frame: int) -> Floats:
        return np.tile(self._channel.gains(frame), (self._times, 1, 1))


def keys_of(seeds: Iterable[int]) -> Keys:
    return episode_keys([seeding.np_random(seed)[0] for seed in seeds])


def search(score: Callable[[Floats, int], Floats], centre: Floats, steps: Floats, generations: int) -> Floats:
    """An evolution strategy for the largest ``score(points, generation)``, which plays new episodes each time.

    The result is the mean of the last third of the generations' centres, so that it fits no one set of episodes.
    """
    rng, covariance, centres = np.random.default_rng(0), np.diag(steps**2), []
    for generation in range(generations):
        moves = rng.multivariate_normal(np.zeros(len(centre)), covariance, CANDIDATES // 2, method="cholesky")
        moves = np.concatenate([moves, -moves])
        best = moves[np.argsort(-score(centre + moves, generation))[:PARENTS]]
        centre = centre + best.mean(axis=0)
        covariance = 0.8 * covariance + 0.2 * best.T @ best / PARENTS
        centres.append(centre)
    return np.mean(centres[2 * generations // 3 :], axis=0)


def count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 10**4:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 10000, got {text!r}")
    return int(text)
