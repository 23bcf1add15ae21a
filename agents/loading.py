"""`load_agent`: a saved agent, or a user's own Stable-Baselines3 model, as a policy for an environment."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch

from ofdma_gym._arrays import Array
from ofdma_gym.agents.fitting import check_fit
from ofdma_gym.agents.sb3_models import load_sb3_model
from ofdma_gym.agents.storage import ActionMismatch, Card, read_card
from ofdma_gym.agents.training.models import policy_class
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.predicting import Policy, as_batch
from ofdma_gym.envs.task import Task

_LINKS_AT_ONCE = 2**18


def load_agent(
    path: str | os.PathLike[str],
    env: Any,
    *,
    trust_pickle: bool = False,
    normalisation: str | os.PathLike[str] | None = None,
    trust_code: bool = False,
) -> Policy:
    """The agent in the folder ``path``, or the one shipped for ``env``'s task if that is "pretrained".

    A Stable-Baselines3 ``.zip`` holds pickles, which run their author's code, so it needs ``trust_pickle=True``.
    ``normalisation`` is the file of the ``VecNormalize`` statistics that such a model was trained with.
    """
    played = task_of(env)
    if Path(path).suffix == ".zip":
        return load_sb3_model(Path(path), played, trust_pickle, normalisation)
    if normalisation is not None:
        raise ValueError("normalisation applies to a Stable-Baselines3 .zip only; a saved agent needs none")
    card = read_card(path, played.name)
    own = task_of(env, card.action_mode)
    check_fit(card, own)
    mode = played.config.action_mode
    if mode != card.action_mode and (card.action_mode, mode) != ("priority", "assignment"):
        raise ActionMismatch(f"the agent in {card.folder} acts in action_mode={card.action_mode!r}, but it is {mode!r}")
    return Agent(card, own, played)


class Agent:
    """``policy`` is the Stable-Baselines3 policy, and ``card`` says how it was made.

    An agent trained on priorities also plays assignments: it runs the allocator that the environment would run.
    """

    def __init__(self, card: Card, own: Task, played: Task) -> None:
        self.card, self._own, self._played = card, own, played
        self.observation_space, self.action_space = played.observation_space, played.action_space
        kind: Any
        kind, sizes = policy_class(card)
        with torch.random.fork_rng(devices=[]):  # the first weights are random, and should not move a user's stream
            self.policy = kind(own.observation_space, own.action_space, lambda _: 0.0, **sizes)
        try:
            self.policy.load_state_dict(safetensors.torch.load(card.weights()))
        except (RuntimeError, safetensors.SafetensorError) as error:
            reason = " ".join(str(error).split())
            raise ValueError(f"the weights in {card.folder} do not fit its card: {reason:.200}") from None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        batch, single = as_batch(observation, self.observation_space)
        if self.card.training.algorithm == "maskable_ppo":
            masks = self._own.action_masks(self._own.read(batch))
        pieces, size = [], max(_LINKS_AT_ONCE // batch["channel"][0].size, 1)
        for first in range(0, len(batch["channel"]), size):
            rows = slice(first, first + size)
            extra = {"action_masks": masks[rows]} if self.card.training.algorithm == "maskable_ppo" else {}
            piece = {key: value[rows] for key, value in batch.items()}
            pieces.append(self.policy.predict(piece, deterministic=deterministic, **extra)[0])
        actions = np.concatenate(pieces)
        if self._played.config.action_mode != self.card.action_mode:
            frames = self._own.read(batch)
            users = self._own.steer(frames, actions.astype(np.float64))
            actions = self._played.express(frames, users, np.empty(0), np.empty(0))
        return actions[0] if single else actions, state
