"""Each task's training defaults, chosen on validation seeds. A task without a recipe has its nearest parent's."""

from dataclasses import dataclass, replace

from ofdma_gym.agents.storage.card import lineage
from ofdma_gym.envs.config import ActionMode
from ofdma_gym.envs.task import Task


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


_RECIPES: dict[tuple[str, bool], Recipe] = {}  # by the task's name, and whether it is for the evolution strategy
_DEFAULT = Recipe(60_000, "assignment", validation_episodes=32)


def register_recipe(task: str, recipe: Recipe, *, evolution: bool = False) -> None:
    """A recipe for the algorithm "es", whose exploration is the deviation of the weights, makes that the default."""
    _RECIPES[task, evolution] = recipe


def evolving_tasks() -> list[str]:
    return [task for task, evolution in _RECIPES if evolution]


def evolves(task: type[Task]) -> bool:
    return any((name, True) in _RECIPES for name in lineage(task))


def recipe_of(task: type[Task], evolution: bool = False) -> Recipe:
    return next((_RECIPES[name, evolution] for name in lineage(task) if (name, evolution) in _RECIPES), _DEFAULT)


def with_critic(recipe: Recipe, gamma: float) -> Recipe:
    """A recipe of one-frame tries, changed to learn from the rewards of played steps alone."""
    if gamma == 0:
        return replace(recipe, tries=1, n_envs=64, n_steps=1)
    return replace(whole_episodes(recipe), tries=1, n_envs=64, n_steps=8, gamma=gamma)


def whole_episodes(recipe: Recipe) -> Recipe:
    return replace(recipe, episode_frames=None, validation_episodes=min(recipe.validation_episodes, 32))


register_recipe("SumRate", Recipe(120_000, "assignment", tries=16, validation_episodes=32))
register_recipe("FairRate", Recipe(180_000, exploration=(0.25, 0.08), validation_episodes=32))
register_recipe("MinPower", Recipe(90_000, exploration=(0.08, 0.02), episode_frames=5))
register_recipe("MaxMinRate", Recipe(90_000, exploration=(0.1, 0.03), episode_frames=5))
register_recipe("SingleModulation", Recipe(90_000, exploration=(0.08, 0.03), episode_frames=5))
register_recipe("MultiCell", Recipe(90_000, exploration=(0.25, 0.1), episode_frames=4))
register_recipe(
    "MultiCellRate",
    Recipe(200_000, tries=32, exploration=(0.3, 0.05), n_envs=256, validation_episodes=32, rounds=1),
)
register_recipe(
    "Traffic",
    Recipe(500_000, tries=1, learning_rate=5e-4, n_envs=128, n_steps=32, validation_episodes=32, gamma=0.98, rounds=1),
)
register_recipe(
    "Traffic",
    Recipe(9_000_000, tries=1, exploration=(0.03, 0.03), learning_rate=0.3, n_envs=256, gamma=1.0),
    evolution=True,
)
register_recipe(
    "NrDownlink",
    Recipe(500_000, tries=1, learning_rate=5e-4, n_envs=64, n_steps=64, validation_episodes=16, gamma=0.98, rounds=1),
)
