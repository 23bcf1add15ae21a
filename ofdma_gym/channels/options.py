"""The options that describe a channel. Every task's configuration includes them."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, field_validator

from ofdma_gym._arrays import unknown
from ofdma_gym._user_code import is_reference
from ofdma_gym.channels.geometry import noise_dbm, path_loss_db, ring_distances_m
from ofdma_gym.channels.profiles import PROFILES
from ofdma_gym.channels.traces import TraceOptions

MODELS = (*PROFILES, "iid")

Decibels = Annotated[float, Field(ge=-200, le=200)]
OneOrMore = BeforeValidator(lambda value: value if value is None or np.ndim(value) else (value,))
"""Lets one number stand for a list of one."""


class ChannelOptions(TraceOptions):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    n_users: int = Field(8, ge=1, le=4096, description="Users, K.")
    n_subcarriers: int = Field(64, ge=1, le=65536, description="Subcarriers, N.")
    n_frames: int = Field(100, ge=1, le=10**9, description="Frames in an episode.")
    channel: Any = Field("pedestrian_b", description=f"One of {', '.join(MODELS)}; a trace; or a function.")
    n_taps: int = Field(8, ge=1, le=4096, description="Taps of the uniform and exponential profiles, a sample apart.")
    delay_spread_ns: float | None = Field(None, ge=1e-3, description="Rms delay spread of the exponential profile.")
    subcarrier_spacing_khz: float = Field(75.0, gt=0, le=1e9, description="Distance between subcarriers.")
    fading: Literal["jakes", "independent"] = Field("jakes", description="How one frame's fading follows the last.")
    doppler_hz: float = Field(10.0, ge=0, le=1e6, description="Largest Doppler shift.")
    frame_ms: float = Field(5.0, gt=0, le=1e6, description="Length of a frame.")
    snr_db: Decibels | None = Field(
        None, description="Mean SNR per subcarrier of the median user, or of a trace. None: by the link budget."
    )
    user_offsets_db: Annotated[tuple[Decibels, ...], OneOrMore] = Field(
        (0.0,), min_length=1, description="Added to each user's mean SNR; a short list repeats."
    )
    cell_radius_m: float = Field(500.0, gt=0, le=1e7, description="Users are dropped uniformly within this distance.")
    min_distance_m: float = Field(50.0, gt=0, description="No user is nearer to its base station.")
    path_loss_exponent: float = Field(3.76, ge=0, le=10, description="0 puts all users at the same mean SNR.")
    path_loss_at_1km_db: Decibels = Field(128.1, description="Path loss at 1 km.")
    shadowing_db: float = Field(6.0, ge=0, le=30, description="Deviation of the log-normal shadowing of an episode.")
    tx_power_dbm: Decibels = Field(30.0, description="Transmit power over the whole band.")
    noise_figure_db: Decibels = Field(9.0, description="Receiver noise figure.")

    @field_validator("channel")
    @classmethod
    def _channel(cls, value: Any) -> Any:
        if callable(value) or is_reference(value):
            return value
        if isinstance(value, str | os.PathLike):
            text = os.fspath(value)
            if text not in MODELS and not Path(text).suffix and not Path(text).is_file():
                raise ValueError(unknown("channel", text, MODELS))
            return text
        if not isinstance(value, np.ndarray | list | tuple):
            raise ValueError(
                f"must be one of {', '.join(MODELS)}, a trace's path, an array or a function, got {value!r:.60}"
            )
        return value

    @property
    def is_model(self) -> bool:
        """Whether the channel is one of the package's own. Otherwise it is a user's function, or a trace."""
        return isinstance(self.channel, str) and self.channel in MODELS

    @property
    def is_function(self) -> bool:
        """In stored results, a function that has no reference is named as "<lambda>" is."""
        unnamed = isinstance(self.channel, str) and self.channel.startswith("<") and self.channel.endswith(">")
        return callable(self.channel) or is_reference(self.channel) or unnamed

    @property
    def is_trace(self) -> bool:
        return not (self.is_model or self.is_function)

    @property
    def bandwidth_hz(self) -> float:
        return self.n_subcarriers * self.subcarrier_spacing_khz * 1e3

    @property
    def symbols_per_second(self) -> float | None:
        """On one subcarrier, with no cyclic prefix. None where rates have no such unit."""
        return self.subcarrier_spacing_khz * 1e3

    @property
    def unit_power_dbm(self) -> float | None:
        """A power of 1 in dBm. None unless the gains follow from the link budget."""
        if self.snr_db is not None or self.is_function or (self.is_trace and self.trace_scale == "none"):
            return None
        return self.tx_power_dbm - 10 * math.log10(self.n_subcarriers)

    def mean_snr_db(self, distance_m: Any) -> Any:
        """Mean SNR at a distance, before shadowing, with the transmit power spread evenly over the band."""
        loss = path_loss_db(distance_m, self.path_loss_at_1km_db, self.path_loss_exponent)
        if self.snr_db is None:
            return self.tx_power_dbm - loss - noise_dbm(self.bandwidth_hz, self.noise_figure_db)
        median_loss = path_loss_db(self._median_distance_m, self.path_loss_at_1km_db, self.path_loss_exponent)
        return self.snr_db + median_loss - loss

    @property
    def median_snr(self) -> float:
        """The linear mean SNR of the median user."""
        return float(10 ** (self.mean_snr_db(self._median_distance_m) / 10))

    @property
    def _median_distance_m(self) -> float:
        return float(ring_distances_m(0.5, self.min_distance_m, self.cell_radius_m))
