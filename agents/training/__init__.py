"""Training: from a task and a recipe to a saved agent."""

from ofdma_gym.agents.training.api import check_training, train

__all__ = ["check_training", "train"]
