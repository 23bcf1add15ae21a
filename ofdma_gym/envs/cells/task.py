"""The channel, the observation, the assignment and the picture of a task with several cells."""

from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array
from ofdma_gym.channels.function import FunctionChannel
from ofdma_gym.channels.hexagons import Hexagons
from ofdma_gym.channels.sources import Channel, Replay, Sectors
from ofdma_gym.envs.actions import Layout
from ofdma_gym.envs.cells.actions import CellChoices, cell_rosters
from ofdma_gym.envs.cells.config import CellsConfig
from ofdma_gym.envs.frames import Frames, Outcome
from ofdma_gym.envs.observations import Observation, positive_box
from ofdma_gym.envs.task import Task

CellsConfigT = TypeVar("CellsConfigT", bound=CellsConfig)


class CellsTask(Task[CellsConfigT]):
    """Gains are [B, K, C, N], and allocations [B, C, N]. Users are numbered cell by cell."""

    def __init__(self, config: CellsConfigT, *more: Any) -> None:
        self.n_cells, self.cells = config.n_cells, config.cells
        super().__init__(config, *more)
        self.share *= self.n_cells
        self.rosters = cell_rosters(self.cells, self.n_cells)
        self._own = (slice(None), np.arange(self.n_users), self.cells)  # picks [B, K, N] from gains

    def make_channel(self) -> Channel:
        if self.config.is_function:
            return FunctionChannel(self.config, self.n_cells)
        if self.config.is_trace:
            return Replay(self.config)
        return (Sectors if self.config.scenario else Hexagons)(self.config, self.cells, self.n_cells)

    def positions(self) -> dict[str, Array]:
        """The entries of `Frames.extra` from which the picture draws its map, where there is one."""
        return {"positions_m": self.channel.positions_m} if isinstance(self.channel, Hexagons | Sectors) else {}

    @property
    def gains_shape(self) -> tuple[int, ...]:
        return (self.n_users, self.n_cells, self.n_subcarriers)

    def observation_boxes(self) -> dict[str, spaces.Box]:
        return super().observation_boxes() | {"cells": positive_box(self.n_users, self.n_cells)}

    def observe(self, frames: Frames) -> Observation:
        membership = np.zeros((len(frames), self.n_users, self.n_cells), np.float32)
        membership[self._own] = 1
        return dict(sorted((super().observe(frames) | {"cells": membership}).items()))

    def assignment_layout(self) -> Layout:
        return CellChoices(self.rosters, self.n_subcarriers)

    def caption(self, frames: Frames, outcome: Outcome, row: int) -> str:
        return f"objective {outcome.objective[row]:.4g}"

    def picture(self, frames: Frames, outcome: Outcome | None, row: int, title: str) -> Array:
        from ofdma_gym.envs.cells.viewer import draw_cells

        network = self.channel if isinstance(self.channel, Hexagons | Sectors) else None
        title += "" if outcome is None else f": {self.caption(frames, outcome, row)}"
        return draw_cells(self.rosters, network, frames, outcome, row, title)
