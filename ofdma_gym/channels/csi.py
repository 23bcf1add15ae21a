"""What a transmitter knows of the channel: the gains, an estimate of them, or only their means."""

from typing import Protocol

import numpy as np

from ofdma_gym._arrays import Floats, Keys
from ofdma_gym.channels.streams import complex_normals


class Knowledge(Protocol):
    def start(self, keys: Keys, means: Floats) -> None:
        """Begin one episode for each key. The users' long-run mean gains [B, K] are known."""

    def follow(self, means: Floats) -> None:
        """The users have moved, and these are their mean gains now."""

    def known(self, frame: int, gains: Floats) -> tuple[Floats, Floats]:
        """What is known of the true ``gains`` [B, K, N], and its error variance [B, K]. Frames come in order."""


class Perfect:
    def start(self, keys: Keys, means: Floats) -> None:
        pass

    def follow(self, means: Floats) -> None:
        pass

    def known(self, frame: int, gains: Floats) -> tuple[Floats, Floats]:
        return gains, np.zeros(gains.shape[:2])


class Estimated:
    """The response is measured in complex Gaussian noise of variance ``noise``, new in each frame.

    With ``shrink`` the measurement is scaled to the MMSE estimate. Under Rayleigh fading the true response is then the
    estimate plus an independent error, as Brah et al.'s eq. 32 assumes. Without, it is taken at face value.
    """

    def __init__(self, noise: float, shrink: bool) -> None:
        self._noise, self._shrink = noise, shrink

    def start(self, keys: Keys, means: Floats) -> None:
        self._keys = keys
        self.follow(means)

    def follow(self, means: Floats) -> None:
        self._trust = means / (means + self._noise) if self._shrink and self._noise > 0 else np.ones(means.shape)

    def known(self, frame: int, gains: Floats) -> tuple[Floats, Floats]:
        noise = self._noise**0.5 * complex_normals(self._keys, "estimation noise", frame, *gains.shape[1:])
        measured = (np.sqrt(gains) + noise.real) ** 2 + noise.imag**2  # the noise is circular, so no phase is needed
        return self._trust[..., None] ** 2 * measured, self._trust * self._noise


class Statistical:
    """The long-run means; or each subchannel's mean over the last full ``window`` of frames, once one has passed."""

    def __init__(self, window: int | None) -> None:
        self._window = window

    def start(self, keys: Keys, means: Floats) -> None:
        self._reported: Floats = means[..., None]
        self._sum: Floats | float = 0.0

    def follow(self, means: Floats) -> None:
        if self._window is None:
            self._reported = means[..., None]

    def known(self, frame: int, gains: Floats) -> tuple[Floats, Floats]:
        known = np.empty(gains.shape)
        known[:] = self._reported
        if self._window is not None:
            self._sum = self._sum + gains
            if (frame + 1) % self._window == 0:
                self._reported, self._sum = self._sum / self._window, 0.0
        return known, np.zeros(gains.shape[:2])
