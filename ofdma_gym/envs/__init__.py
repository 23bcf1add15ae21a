"""The environments, which ``gymnasium.make`` and ``gymnasium.make_vec`` make by id, and the parts of a new task."""

from ofdma_gym.envs.config import Config, Unused
from ofdma_gym.envs.frames import Frames, Outcome
from ofdma_gym.envs.single import OfdmaEnv
from ofdma_gym.envs.task import Task
from ofdma_gym.envs.vector import OfdmaVectorEnv

__all__ = ["Config", "Frames", "OfdmaEnv", "OfdmaVectorEnv", "Outcome", "Task", "Unused"]
