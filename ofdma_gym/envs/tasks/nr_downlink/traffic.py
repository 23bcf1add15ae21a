"""An episode's files and video frames, drawn when it begins.

FTP model 3 (TR 36.872) has files of one size at Poisson times. XR video (TR 38.838) has frames at a fixed rate, with
truncated Gaussian sizes and jitter. A user's packets form one stream of bits.
"""

import numpy as np
from scipy import special

from ofdma_gym._arrays import Floats, Keys
from ofdma_gym.channels.streams import uniforms
from ofdma_gym.envs.tasks.nr_downlink.config import FTP, XR, NrDownlinkConfig

ARRIVAL, START, END = range(3)
"""A packet's columns: the time of its arrival in slots, and its place in the stream."""
JITTER_MS, JITTER_LIMIT_MS = 2.0, 4.0
SIZE_SPREAD, SIZE_LIMIT = 0.105, 0.5
NEVER = 1e15


def draw_packets(config: NrDownlinkConfig, keys: Keys) -> Floats:
    """[B, K, J, 3]. Packets that fall after the episode, as the last always does, arrive at `NEVER`."""
    count, classes = config.most_packets, config.classes[:, None]
    drawn = uniforms(keys, "packets", 0, count, 2, config.n_users).transpose(2, 0, 3, 1)
    file_ms = np.cumsum(-np.log(drawn[0]), axis=2) * (1000 / config.ftp_files_per_second)
    periods = uniforms(keys, "video phases", 0, config.n_users, 1) + np.arange(count)
    video_ms = periods * (1000 / config.xr_frames_per_second) + _truncated(drawn[0], JITTER_MS, JITTER_LIMIT_MS)
    times = np.where(classes == FTP, file_ms, np.sort(np.maximum(video_ms, 0), axis=2)) / config.frame_ms
    times[(times >= config.n_frames) | ((classes != FTP) & (classes != XR))] = NEVER
    times[..., -1] = NEVER
    mean_bytes = config.xr_rate_mbps * 1e6 / 8 / config.xr_frames_per_second
    video_bytes = np.rint(mean_bytes * (1 + _truncated(drawn[1], SIZE_SPREAD, SIZE_LIMIT)))
    bits = 8 * np.where(classes == FTP, config.ftp_file_bytes, video_bytes)
    ends = np.cumsum(bits, axis=2)
    return np.ascontiguousarray(np.stack([times, ends - bits, ends], axis=3))


def offered_mbps(config: NrDownlinkConfig) -> Floats:
    """[K] the mean rate at which each user's bits arrive; 0 for a full buffer."""
    return np.array([0.0, 8e-6 * config.ftp_file_bytes * config.ftp_files_per_second, config.xr_rate_mbps])[
        config.classes
    ]


def _truncated(uniform: Floats, deviation: float, limit: float) -> Floats:
    tail = special.ndtr(-limit / deviation)
    return deviation * special.ndtri(tail + uniform * (1 - 2 * tail))
