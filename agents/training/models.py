"""Which Stable-Baselines3 algorithm and policy class stand behind each choice of `train`, and their settings."""

from collections.abc import Callable
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecMonitor

from ofdma_gym.agents.networks.queues import QueuePolicy
from ofdma_gym.agents.policies import SharedMaskablePolicy, SharedPolicy, SharedSACPolicy
from ofdma_gym.agents.storage import Card
from ofdma_gym.agents.training.evolution import Evolution
from ofdma_gym.agents.training.group_ppo import GroupPPO
from ofdma_gym.agents.training.recipes import Recipe
from ofdma_gym.agents.vec_env import SB3VecEnv

_ALGORITHMS: dict[str, tuple[type[BaseAlgorithm], type[BasePolicy]]] = {
    "ppo": (PPO, SharedPolicy),
    "maskable_ppo": (MaskablePPO, SharedMaskablePolicy),
    "sac": (SAC, SharedSACPolicy),
    "es": (Evolution, QueuePolicy),
}
_MOST_GAINS = 2**19  # in one step of all environments: larger frames get fewer of them


def policy_class(card: Card) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The policy's class, and its keyword arguments."""
    algorithm, own = _ALGORITHMS[card.training.algorithm]
    if card.network == "mlp":
        return algorithm.policy_aliases["MultiInputPolicy"], {}
    return own, card.sizes.model_dump() if card.sizes else {}


def batch_of(wanted: int, gains_per_frame: int) -> int:
    """``wanted``, a power of two, halved until that many frames fit in the processor's memory with room to spare."""
    while wanted > 2 and wanted * gains_per_frame > _MOST_GAINS:
        wanted //= 2
    return wanted


def make_model(
    card: Card, recipe: Recipe, make_env: Callable[[int], SB3VecEnv], done: Callable[[], float], **common: Any
) -> BaseAlgorithm:
    """``make_env`` takes the number of environments wanted, and ``done`` tells the part of the run that is over."""
    name = card.training.algorithm
    algorithm: Any = _ALGORITHMS[name][0]
    policy, sizes = policy_class(card)
    peak = recipe.learning_rate
    if name == "es":
        env, deviation = make_env(recipe.n_envs), recipe.exploration[0]
        return Evolution(env, lambda _: peak * (1.05 - done()), deviation, **common)
    common |= {"policy_kwargs": sizes, "gamma": recipe.gamma}

    def learning_rate(_: float) -> float:
        return peak * min(0.1 + 30 * done(), 1.01 - done())

    if name == "sac":
        env = make_env(16)
        settings = {"buffer_size": 64 * _MOST_GAINS // env.gains_per_frame, "ent_coef": "auto_0.01"}
        return algorithm(policy, VecMonitor(env), 1e-3, batch_size=128, learning_starts=1000, **settings, **common)
    if card.network == "mlp":  # SB3's defaults, with their 2048 steps a rollout spread over the environments
        return algorithm(policy, VecMonitor(make_env(64)), n_steps=32, **common)
    sizes["optimizer_kwargs"] = {"betas": (0.9, 0.99), "fused": True}
    plain = name == "maskable_ppo" or recipe.tries == 1
    # An action with a part for each subcarrier is far less likely after one update, so its tries serve one only.
    env = make_env(recipe.n_envs if plain or card.action_mode == "priority" else recipe.batch_size)
    common |= {"learning_rate": learning_rate, "n_steps": recipe.n_steps, "n_epochs": 1, "gae_lambda": 0.8}
    if plain:
        return algorithm(policy, VecMonitor(env), batch_size=min(256, env.num_envs * recipe.n_steps), **common)
    start, end = recipe.exploration
    return GroupPPO(
        policy,
        VecMonitor(env),
        batch_size=min(recipe.batch_size, env.num_envs),
        tries=recipe.tries,
        exploration=lambda: start * (end / start) ** done(),
        **common,
    )
