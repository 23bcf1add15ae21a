"""Bridges to other tools. An optional tool is imported when its bridge is first used."""

from typing import TYPE_CHECKING, Any

from ofdma_gym.envs.lookup import TaskLike
from ofdma_gym.integrations.gap import OptimalityGap, VectorOptimalityGap
from ofdma_gym.integrations.offline import export_minari

if TYPE_CHECKING:
    from ofdma_gym.integrations.cell_agents import CellAgentsEnv

__all__ = ["OptimalityGap", "VectorOptimalityGap", "export_minari", "parallel_env"]


def parallel_env(render_mode: str | None = None, *, task: TaskLike = "MultiCell", **options: Any) -> "CellAgentsEnv":
    """A task of several cells, with its ``options``, as a PettingZoo parallel environment with one agent a cell."""
    from ofdma_gym.integrations.cell_agents import CellAgentsEnv

    return CellAgentsEnv(render_mode, task=task, **options)
