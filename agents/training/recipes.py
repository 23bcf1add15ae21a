"""Each task's training defaults, chosen on validation seeds."""

from dataclasses import dataclass

from ofdma_gym.envs.config import ActionMode


@dataclass(frozen=True)
class Recipe:
    steps: int  # frames that the network sees
    action_mode: ActionMode = "priority"
    tries: int = 8  # actions scored on each of them
    exploration: tuple[float, float] = (0.15, 0.04)  # a continuous action's deviation, at the start and at the end
    learning_rate: float = 2e-3
    batch_size: int = 64
    n_envs: int = 512
    n_steps: int = 1
    episode_frames: int | None = None  # where frames carry no state, short episodes bring more drops of users
    validation_episodes: int = 256
    gamma: float = 0.0
    rounds: int = 2


RECIPES = {
    "SumRate": Recipe(120_000, "assignment", tries=16, validation_episodes=32),
    "FairRate": Recipe(180_000, exploration=(0.25, 0.08), validation_episodes=32),
    "MinPower": Recipe(90_000, exploration=(0.08, 0.02), episode_frames=5),
    "MaxMinRate": Recipe(90_000, exploration=(0.1, 0.03), episode_frames=5),
    "SingleModulation": Recipe(90_000, exploration=(0.08, 0.03), episode_frames=5),
    "MultiCell": Recipe(90_000, exploration=(0.25, 0.1), episode_frames=4),
    "Traffic": Recipe(
        500_000, tries=1, learning_rate=5e-4, n_envs=128, n_steps=32, validation_episodes=32, gamma=0.98, rounds=1
    ),
}
EVOLUTION = Recipe(9_000_000, tries=1, exploration=(0.03, 0.03), learning_rate=0.3, n_envs=256, gamma=1.0)
"""For the algorithm "es", whose exploration is the deviation of the weights."""
