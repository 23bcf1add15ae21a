"""The warm start: fit a policy to a baseline's actions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from ofdma_gym.baselines import make_policy
from ofdma_gym.envs.observations import Observation

_FRAMES, _UPDATES, _BATCH = 4096, 600, 64


def imitate(policy: Any, baseline: str, env: Any, stopped: Callable[[], bool]) -> None:
    """Let ``baseline`` play on ``env``, an SB3 VecEnv, then regress on its actions or maximise their likelihood."""
    observations, actions = _demonstrations(baseline, env, stopped)
    tensors = {key: torch.as_tensor(value, device=policy.device) for key, value in observations.items()}
    targets = torch.as_tensor(actions, device=policy.device)
    optimizer = torch.optim.Adam(policy.parameters(), lr=2e-3)
    for _ in range(_UPDATES):
        if stopped():
            break
        rows = torch.randint(len(targets), (_BATCH,))
        batch = {key: value[rows] for key, value in tensors.items()}
        if isinstance(env.action_space, spaces.Box):
            loss = (policy._predict(batch, deterministic=True) - targets[rows]).square().mean()
        else:
            loss = -policy.get_distribution(batch).log_prob(targets[rows]).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def _demonstrations(baseline: str, env: Any, stopped: Callable[[], bool]) -> tuple[Observation, Any]:
    teacher = make_policy(baseline, env)
    observation, state, starts = env.reset(), None, None
    seen: list[Observation] = []
    actions = []
    while not seen or (len(seen) * env.num_envs < _FRAMES and not stopped()):
        action, state = teacher.predict(observation, state, starts)
        seen.append(observation)
        actions.append(action)
        observation, _, starts, _ = env.step(action)
    return {key: np.concatenate([batch[key] for batch in seen]) for key in seen[0]}, np.concatenate(actions)
