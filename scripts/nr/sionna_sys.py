"""The default NrDownlink cell, built from the blocks of Sionna SYS. It needs the package sionna-no-rt.

It is Sionna's cheapest form of that cell: one SINR for each resource block, and one decision for each group and slot.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.sys import EESM, OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction
from torch import Tensor

from ofdma_gym.envs.tasks.nr_downlink import NrDownlinkConfig
from ofdma_gym.nr.tables import MCS_TABLES, SUBCARRIERS_PER_PRB, group_edges

_DOWNLINK = 1
SLOTS_AT_ONCE = 25  # of the fading; Sionna holds all sinusoids of all of them in memory


class SionnaCell:
    """``size`` cells with proportional fair and an outer loop, which know each slot's SINRs."""

    def __init__(self, config: NrDownlinkConfig, size: int, compiled: bool = False) -> None:
        self._config, self._shape, sizes = config, (size, config.n_users), np.diff(group_edges(config.n_subcarriers))
        self._groups = torch.tensor(np.repeat(np.arange(len(sizes)), sizes))
        self._means = torch.tensor(np.repeat(np.eye(len(sizes)) / sizes, sizes, axis=0), dtype=torch.float32)
        self._elements = int(config.data_elements[0])
        self._phy, self._eesm = PHYAbstraction(), EESM()
        self._outer_loop = OuterLoopLinkAdaptation(
            self._phy, config.n_users, config.outer_loop.target, config.outer_loop.step_db, size
        )
        memory = 1 - 1 / config.average_window_frames
        self._scheduler = PFSchedulerSUMIMO(config.n_users, len(sizes), 1, size, beta=memory)
        self._slot: Callable[..., Any] = torch.compile(self._play) if compiled else self._play
        self._efficiencies = torch.tensor([scheme.efficiency for scheme in MCS_TABLES[1]])
        self._last = (
            torch.zeros(self._shape),
            *(torch.full(self._shape, value, dtype=torch.int32) for value in (-1, 10)),
        )

    def step(self, sinr: Tensor) -> tuple[Tensor, Tensor]:
        """The decoded bits [B, K] of a slot with the SINRs [B, K, N], and the feedback: 1, 0, or -1 for no block."""
        with torch.no_grad():
            bits, self._last = self._slot(sinr, *self._last)
        return bits, self._last[1]

    def _play(self, sinr: Tensor, last_rates: Tensor, feedback: Tensor, mcs: Tensor) -> tuple[Tensor, Any]:
        """As in NrDownlink, the averages are of the bits sent. Of decoded bits, a user out of reach would get all."""
        rates = (torch.log2(1 + sinr) @ self._means).transpose(1, 2)[:, None]
        held = self._scheduler(last_rates, rates)[:, :, self._groups]
        sent = held * sinr.transpose(1, 2)[:, None, :, :, None]
        blocks = held.sum(dim=(1, 2, 4))
        elements = (blocks * self._elements).to(torch.int32)
        chosen = self._outer_loop(elements, feedback, self._eesm(sent, mcs), mcs_category=_DOWNLINK)
        bits, feedback, *_ = self._phy(
            chosen, sinr_eff=self._eesm(sent, chosen), num_allocated_re=elements, mcs_category=_DOWNLINK
        )
        # Sionna's averages begin at 1, so rates are given in bits for each element of an equal share.
        last_rates = self._efficiencies[chosen] * blocks * (self._shape[1] / len(self._groups))
        return bits, (last_rates, feedback, torch.where(blocks > 0, chosen, mcs).to(torch.int32))

    def fading(self, means: Tensor, compiled: bool = False) -> Callable[[], Tensor]:
        """A function that draws the SINRs [slots, B, K, N] of some slots around ``means`` [B, K], by Sionna's TDL-C."""
        config = self._config
        assert config.delay_spread_ns and config.carrier_ghz
        tdl = TDL("C", config.delay_spread_ns * 1e-9, config.carrier_ghz * 1e9, min_speed=config.speed_m_per_s)
        frequencies = torch.arange(config.n_subcarriers) * (1e3 * SUBCARRIERS_PER_PRB * config.subcarrier_spacing_khz)

        def draw() -> Tensor:
            response = cir_to_ofdm_channel(frequencies, *tdl(means.numel(), SLOTS_AT_ONCE, 1000 / config.frame_ms))
            power = (response.real**2 + response.imag**2).reshape(*self._shape, SLOTS_AT_ONCE, -1)
            return (power * means[..., None, None]).permute(2, 0, 1, 3).contiguous()

        return torch.compile(draw) if compiled else draw
