"""Random numbers addressed by (episode key, purpose, frame).

A draw is a pure function of its address. So no draw can shift another, whatever the actions or options, an
environment in a batch equals a single one, and a whole batch is served by one call, where NumPy would need a
generator and a Python call for each environment. The generator is SplitMix64 (Steele, Lea and Flood, 2014).
"""

import zlib

import numpy as np

from ofdma_gym._arrays import Array, Floats, Keys
from ofdma_gym._jit import kernel

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)


def uniforms(keys: Keys, purpose: str, frame: int, *shape: int) -> Floats:
    """Independent draws [B, *shape] on the open interval (0, 1)."""
    out = np.empty((len(keys), *shape))
    _fill(keys, zlib.crc32(purpose.encode()), frame, out.reshape(len(keys), -1))
    return out


def subkeys(keys: Keys, purpose: str, frame: int) -> Keys:
    """New keys, for repeating a whole set of draws independently."""
    return (uniforms(keys, purpose, frame, 1)[:, 0] * 2.0**52).astype(np.uint64)


def complex_normals(keys: Keys, purpose: str, frame: int, *shape: int) -> Array:
    """Circular complex Gaussians [B, *shape] of unit power."""
    u = uniforms(keys, purpose, frame, 2, *shape)
    radius, angle = np.sqrt(-np.log(u[:, 0])), (2 * np.pi * u[:, 1]).astype(np.float32)
    return radius * (np.cos(angle) + 1j * np.sin(angle))


def normals(keys: Keys, purpose: str, frame: int, *shape: int) -> Floats:
    """Standard Gaussians [B, *shape]."""
    return np.sqrt(2) * complex_normals(keys, purpose, frame, *shape).real


@kernel
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
    return z ^ (z >> _U(31))


@kernel
def _fill(keys: Keys, purpose: int, frame: int, out: Floats) -> None:
    for b in range(len(keys)):
        state = _mix(_mix(keys[b] + _U(purpose) * _GOLDEN) + _U(frame) * _GOLDEN)
        for i in range(out.shape[1]):
            state += _GOLDEN
            out[b, i] = (np.int64(_mix(state) >> _U(12)) + 0.5) * 2.0**-52


@kernel
def normal_at(key: np.uint64, purpose: int, frame: int, index: int) -> float:
    """One standard Gaussian, for a kernel that needs few of a frame's. ``purpose`` is the CRC-32 of a name."""
    state = _mix(_mix(key + _U(purpose) * _GOLDEN) + _U(frame) * _GOLDEN) + _U(2 * index + 1) * _GOLDEN
    radius, angle = (np.int64(_mix(state) >> _U(12)) + 0.5) * 2.0**-52, np.int64(_mix(state + _GOLDEN) >> _U(12))
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * 2.0**-52 * angle)
