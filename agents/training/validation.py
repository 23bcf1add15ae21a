"""The score by which training picks its best weights."""

from typing import Any

import numpy as np

from ofdma_gym.agents.training.environments import WrappedBatch
from ofdma_gym.agents.vec_env import VALIDATION_SEEDS
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.weighted import WeightedTask


def validation_score(policy: Any, env: Any, masked: bool, keeps_reward: bool = True) -> float:
    """The deterministic policy's mean reward a frame, over one episode of each environment, on the same channels.

    ``env`` is the native vector environment or a `WrappedBatch`, whose wrappers may or may not keep the task's reward.

    The task's own weighted rates do not rank policies where the weights follow the policy. They are then taken over
    what the same frames, with the same weights, would carry at equal power. Long-run utility would not do here: the
    weights make up for a policy's leanings, so it is as high at 95% of each frame's optimum as at 100%.
    """
    task: Any = task_of(env)
    config = task.config
    is_objective = config.reward == "objective" and keeps_reward and not task.own_reward
    own_weights = is_objective and isinstance(task, WeightedTask) and config.fairness > 0
    observation, _ = env.reset(seed=VALIDATION_SEEDS)
    state, ended = None, np.zeros(env.num_envs, bool)
    earned = offered = 0.0
    while not ended.all():
        if own_weights and not isinstance(env, WrappedBatch):
            offered += task.at_equal_power(observation)
        masks = {"action_masks": env.action_masks()} if masked else {}
        actions, state = policy.predict(observation, state, deterministic=True, **masks)
        observation, rewards, _, ended, _ = env.step(actions)
        earned += rewards.mean()
        if isinstance(env, WrappedBatch) and (played := env.frames_played()) and own_weights:
            offered += sum(map(task.at_equal_power, played)) / env.num_envs
    return float(earned / ((offered or 1.0) if own_weights else config.n_frames))
