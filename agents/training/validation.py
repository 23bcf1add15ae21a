"""The score by which training picks its best weights."""

from typing import Any

import numpy as np

from ofdma_gym.agents.vec_env import VALIDATION_SEEDS
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.observations import Observation, from_log_scale


def validation_score(policy: Any, env: OfdmaVectorEnv, masked: bool) -> float:
    """The mean reward of the deterministic policy over one episode of each environment, always on the same channels.

    Weighted rates do not rank policies where the weights follow the policy. They are then taken over what the same
    frames, with the same weights, would carry at equal power. Long-run utility would not do here: the weights make up
    for a policy's leanings, so it is as high at 95% of each frame's optimum as at 100%.
    """
    config: Any = env.config
    own_weights = getattr(config, "fairness", 0) > 0 and config.reward != "utility"
    observation, _ = env.reset(seed=VALIDATION_SEEDS)
    earned = offered = 0.0
    for _ in range(config.n_frames):
        offered += _at_equal_power(observation) if own_weights else 1.0
        masks = {"action_masks": env.action_masks()} if masked else {}
        observation, rewards, *_ = env.step(policy.predict(observation, deterministic=True, **masks)[0])
        earned += rewards.mean()
    return float(earned / (offered or 1.0))


def _at_equal_power(observation: Observation) -> float:
    """The mean over the subcarriers of the best weighted rate that a user has there."""
    rates = np.log2(1 + from_log_scale(observation["channel"], 1.0))
    return float((observation["weights"][:, :, None] * rates).max(axis=1).mean())
