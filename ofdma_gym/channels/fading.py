"""Rayleigh and Rician fading of many links at once, over frequency (a tapped delay line) and time (Doppler)."""

import math

import numpy as np
from numba.extending import register_jitable

from ofdma_gym._arrays import Array, Floats, Keys
from ofdma_gym._jit import use_widest_vectors, vectorised_kernel
from ofdma_gym.channels.profiles import Profile
from ofdma_gym.channels.streams import complex_normals, uniforms

N_SINUSOIDS = 16
DIRECT_DOPPLER = 0.7
"""The Doppler shift of a line-of-sight wave over the largest (TR 38.901, clause 7.7.2)."""
_TILE = 32  # frequencies summed together; a constant length lets the compiler unroll them
_ANCHOR_FRAMES = 128  # phasors turn in single precision, and are set anew this often so that no error builds up
_BLOCK_FRAMES = 8  # taps are made for this many frames while their phasors are in the processor's cache


class Fading:
    """Unit-power fading on ``n_links`` independent links, at ``frequencies_hz``.

    Each tap is a sum of sinusoids with random phases, one arriving from each equal slice of the half circle, which
    has the Jakes autocorrelation J0(2 pi doppler lag) exactly. ``doppler_per_frame`` is the largest Doppler shift
    times the frame's length; with None, taps are Gaussian and independent from frame to frame. Without a
    ``profile``, every frequency fades on its own. A line-of-sight tap is one sinusoid with a random phase.
    """

    def __init__(
        self, n_links: int, frequencies_hz: Floats, profile: Profile | None, doppler_per_frame: float | None
    ) -> None:
        self._doppler = doppler_per_frame
        self._n_frequencies = len(frequencies_hz)
        self._n_paths = n_links * (self._n_frequencies if profile is None else len(profile.powers))
        self._steering: Array | None = None
        self._lower_half: Array | None = None
        # Which of the paths are line-of-sight waves
        self._direct = slice(0, None, len(profile.powers)) if profile and profile.line_of_sight else None
        if profile is not None:
            centred = frequencies_hz - frequencies_hz.mean()
            mirrored = profile.centred and np.allclose(centred, -centred[::-1], rtol=1e-9, atol=1e-6)
            turns = np.outer(profile.delays_s, centred if mirrored else frequencies_hz)
            self.steering = np.sqrt(profile.powers)[:, None] * np.exp(-2j * np.pi * turns)
            if mirrored:
                self._lower_half = _tiles(self.steering)

    @property
    def steering(self) -> Array:
        """The complex matrix [taps, outputs] that turns a profile's unit-power taps into responses."""
        assert self._steering is not None
        return self._steering[0].astype(np.float64) + 1j * self._steering[1]

    @steering.setter
    def steering(self, matrix: Array) -> None:
        self._steering, self._lower_half = _aligned(2 * matrix.size).reshape(2, *matrix.shape), None
        self._steering[:] = matrix.real, matrix.imag
        self._n_frequencies = matrix.shape[1]

    def start(self, keys: Keys) -> None:
        """Begin one episode for each key."""
        self._keys = keys
        self._made = range(0)

    def gains(self, frame: int, means: Floats) -> Floats:
        """Power gains [B, links, frequencies] whose expectations are ``means`` [B, links]. Fastest frame by frame."""
        taps = self._taps(frame)
        if self._steering is None:
            return means[:, :, None] * np.square(taps).sum(axis=1).reshape(*means.shape, -1)
        gains = np.empty((*means.shape, self._n_frequencies))
        if self._lower_half is None:
            _power_response(taps, self._steering, means, gains)
        else:
            _mirrored_power_response(taps, self._lower_half, means, gains)
        return gains

    def _taps(self, frame: int) -> Array:
        """Real and imaginary parts [B, 2, paths] of unit-power taps."""
        shape = (len(self._keys), 2, self._n_paths)
        if self._doppler is None:
            taps, drawn = np.empty(shape, np.float32), complex_normals(self._keys, "taps", frame, self._n_paths)
            if self._direct:
                drawn[:, self._direct] /= np.abs(drawn[:, self._direct])
            taps[:, 0], taps[:, 1] = drawn.real, drawn.imag
            return taps
        if frame not in self._made:
            if frame != self._made.stop or frame % _ANCHOR_FRAMES < _BLOCK_FRAMES:
                self._anchor(frame, self._doppler)
            self._block, self._made = np.empty((_BLOCK_FRAMES, *shape), np.float32), range(frame, frame + _BLOCK_FRAMES)
            _sum_and_turn(self._phasors, self._block)
        return self._block[frame - self._made.start]

    def _anchor(self, frame: int, doppler: float) -> None:
        """Set each sinusoid's value at ``frame`` and turn per frame: [B, (cos, sin, cos, sin), sinusoids, paths]."""
        shape = (len(self._keys), 4, N_SINUSOIDS, self._n_paths)
        self._phasors = _aligned(math.prod(shape)).reshape(shape)
        slices = np.arange(N_SINUSOIDS, dtype=np.float32)[:, None]
        for first in range(0, len(self._keys), 16):  # in pieces that stay in the processor's cache
            phasors = self._phasors[first : first + 16]
            drawn = uniforms(self._keys[first : first + 16], "sinusoids", 0, 2, N_SINUSOIDS, self._n_paths)
            arrival = (slices + drawn[:, 0].astype(np.float32)) * np.float32(np.pi / N_SINUSOIDS)
            cycles_per_frame = np.float32(doppler) * np.cos(arrival)
            if self._direct:
                cycles_per_frame[..., self._direct] = DIRECT_DOPPLER * doppler
            cycles = drawn[:, 1] + np.float64(frame) * cycles_per_frame
            for part, turns in ((0, cycles - np.rint(cycles)), (2, cycles_per_frame)):
                angle = np.float32(2 * np.pi) * turns.astype(np.float32)
                np.cos(angle, out=phasors[:, part])
                np.sin(angle, out=phasors[:, part + 1])
            if self._direct:  # all of its power is in the first sinusoid
                phasors[:, :2, 0, self._direct] *= N_SINUSOIDS**0.5
                phasors[:, :2, 1:, self._direct] = 0


def _tiles(steering: Array) -> Array:
    """The lower half of the band in pieces of a fixed size: [tiles, fours of taps, 4 x (real, imaginary) x _TILE]."""
    half = steering[:, : (steering.shape[1] + 1) // 2]
    half = np.pad(half, ((0, -len(half) % 4), (0, -half.shape[1] % _TILE))).reshape(
        -1, -(-half.shape[1] // _TILE), _TILE
    )
    parts = np.concatenate([half.real, half.imag], axis=2).transpose(1, 0, 2)
    tiles = _aligned(parts.size)
    tiles[:] = parts.ravel()
    return tiles.reshape(len(parts), -1, 8 * _TILE)


@register_jitable  # plain Python outside kernels, so that making an environment compiles nothing
def _aligned(size: int) -> Array:
    """Empty float32s that start on a cache line, so that no vector of them straddles two."""
    room = np.empty(size + 15, np.float32)
    first = -np.int64(room.ctypes.data) % 64 // 4
    return room[first : first + size]


@vectorised_kernel
def _sum_and_turn(phasors: Array, taps: Array) -> None:
    """For each frame of ``taps`` [frames, B, 2, paths], sum each path's sinusoids and move them on by one frame."""
    use_widest_vectors()
    amplitude = np.float32(N_SINUSOIDS**-0.5)
    for b in range(len(phasors)):
        flat = phasors[b].reshape(4, -1)
        for frame in range(len(taps)):
            for part in range(2):
                for p in range(taps.shape[3]):
                    total = np.float32(0)
                    for m in range(N_SINUSOIDS):
                        total += phasors[b, part, m, p]
                    taps[frame, b, part, p] = amplitude * total
            for i in range(flat.shape[1]):
                re, im = flat[0, i], flat[1, i]
                flat[0, i] = re * flat[2, i] - im * flat[3, i]
                flat[1, i] = re * flat[3, i] + im * flat[2, i]


@vectorised_kernel
def _power_response(taps: Array, steering: Array, means: Floats, gains: Floats) -> None:
    """gains[b, link, n] = means[b, link] * |sum over t of tap t of the link * steering[t, n]| ** 2."""
    use_widest_vectors()
    _, n_taps, size = steering.shape
    re, im = _aligned(size), _aligned(size)
    for b in range(gains.shape[0]):
        for link in range(gains.shape[1]):
            for n in range(size):
                re[n] = 0
                im[n] = 0
            for t in range(n_taps):
                x, y = taps[b, 0, link * n_taps + t], taps[b, 1, link * n_taps + t]
                for n in range(size):
                    re[n] += x * steering[0, t, n] - y * steering[1, t, n]
                    im[n] += x * steering[1, t, n] + y * steering[0, t, n]
            mean = means[b, link]
            for n in range(size):
                gains[b, link, n] = mean * (re[n] * re[n] + im[n] * im[n])


@vectorised_kernel
def _mirrored_power_response(taps: Array, tiles: Array, means: Floats, gains: Floats) -> None:
    """`_power_response` in half the products, where the band's upper half is steered by the lower's conjugates."""
    use_widest_vectors()
    n_links, size = gains.shape[1:]
    n_taps = taps.shape[2] // n_links
    x, y, sums = np.zeros(4 * tiles.shape[1], np.float32), np.zeros(4 * tiles.shape[1], np.float32), _aligned(4 * _TILE)
    for b in range(len(gains)):
        for link in range(n_links):
            for t in range(n_taps):
                x[t], y[t] = taps[b, 0, link * n_taps + t], taps[b, 1, link * n_taps + t]
            mean, out = means[b, link], gains[b, link]
            for tile in range(len(tiles)):
                for n in range(4 * _TILE):
                    sums[n] = 0
                for four in range(tiles.shape[1]):
                    t, steering = 4 * four, tiles[tile, four]
                    x4, y4 = (x[t], x[t + 1], x[t + 2], x[t + 3]), (y[t], y[t + 1], y[t + 2], y[t + 3])
                    for n in range(2 * _TILE):
                        by_x, by_y = sums[n], sums[2 * _TILE + n]
                        for i in range(4):
                            by_x += x4[i] * steering[2 * _TILE * i + n]
                            by_y += y4[i] * steering[2 * _TILE * i + n]
                        sums[n], sums[2 * _TILE + n] = by_x, by_y
                for n in range(_TILE):
                    x_cos, x_sin, y_cos, y_sin = sums[n], sums[_TILE + n], sums[2 * _TILE + n], sums[3 * _TILE + n]
                    sums[n] = (x_cos - y_sin) ** 2 + (y_cos + x_sin) ** 2
                    sums[_TILE + n] = (x_cos + y_sin) ** 2 + (y_cos - x_sin) ** 2
                first = tile * _TILE
                count = min(_TILE, (size + 1) // 2 - first)
                for n in range(count):
                    out[np.uint64(size - 1 - first - n)] = mean * sums[_TILE + n]
                for n in range(count):
                    out[np.uint64(first + n)] = mean * sums[n]
