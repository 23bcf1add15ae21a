"""A Stable-Baselines3 policy as a policy of ours, played as it was trained."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from ofdma_gym._arrays import Array
from ofdma_gym.agents.playing.fitting import FLAT, View
from ofdma_gym.agents.playing.stage import Stage
from ofdma_gym.agents.policies import SHARED_POLICIES
from ofdma_gym.envs.predicting import as_batch
from ofdma_gym.envs.task import Task

_LINKS_AT_ONCE = 2**18


def build_policy(kind: Any, observations: spaces.Space, actions: spaces.Space, arguments: Mapping[str, Any]) -> Any:
    """A policy of the class ``kind`` for playing. Its first weights are random, and do not move a user's stream."""
    signatures = (inspect.signature(base.__init__).parameters for base in kind.__mro__)
    schedule = [lambda _: 0.0] if any({"lr_schedule", "_"} & set(names) for names in signatures) else []
    with torch.random.fork_rng(devices=[]):
        return kind(observations, actions, *schedule, **arguments)


def takes_masks(policy: Any) -> bool:
    return "action_masks" in inspect.signature(policy.predict).parameters


class Player:
    """``policy`` is the Stable-Baselines3 policy, and ``card`` says how a saved agent was made.

    ``own`` is the task in the policy's action mode. An agent trained on priorities also plays assignments: it runs the
    allocator that the environment would run. Where priorities are powers, it plays the "full" mode too. ``actor`` is a
    live model, whose own ``predict`` is then used.
    """

    def __init__(
        self, policy: Any, stage: Stage, view: View, *, own: Task | None = None, card: Any = None, actor: Any = None
    ) -> None:
        self.policy, self.stage, self.view, self.own, self.card = policy, stage, view, own or stage.task, card
        self.observation_space, self.action_space = stage.observation_space, stage.action_space
        self._actor = actor or policy

    @property
    def allocates(self) -> bool:
        return self.own.config.action_mode != self.stage.task.config.action_mode

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        return self._predict(observation, state, episode_start, deterministic, None)

    def _predict(self, observation: Any, state: Any, starts: Any, deterministic: bool, masks: Any) -> tuple[Array, Any]:
        keyed = observation if isinstance(self.observation_space, spaces.Dict) else {FLAT: observation}
        batch, single = as_batch(keyed, self.view.given)
        size = len(next(iter(batch.values())))
        masks = None if masks is None else np.reshape(masks, (size, -1))
        starts = None if starts is None else np.broadcast_to(starts, size).copy()
        at_once = size
        if isinstance(self.policy, SHARED_POLICIES) and state is None:
            at_once = max(_LINKS_AT_ONCE // batch["channel"][0].size, 1)
        pieces = []
        for rows in (slice(first, first + at_once) for first in range(0, size, at_once)):
            seen = self.view({key: value[rows] for key, value in batch.items()})
            extra = {} if masks is None else {"action_masks": masks[rows]}
            piece, state = self._actor.predict(seen, state, starts, deterministic=deterministic, **extra)
            pieces.append(piece)
        actions = np.concatenate(pieces)
        if self.allocates:
            frames = self._frames(observation)
            users, power = self.own.decode(frames, actions.astype(np.float64))
            actions = self.stage.task.express(frames, users, np.empty(0) if power is None else power, np.empty(0))
        return actions[0] if single else actions, state

    def _frames(self, observation: Any) -> Any:
        return self.own.read(as_batch(observation, self.own.observation_space)[0])


class MaskedPlayer(Player):
    """For MaskablePPO. Without ``action_masks``, they are worked out from the observation where that is possible."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, Any]:
        if action_masks is None:
            if not self.stage.shows_frames or (self.stage.layers and not (self.card and self.card.keeps_frames)):
                raise ValueError(
                    "this policy was trained with masks, which a wrapped environment's observation does not tell; "
                    "pass action_masks=env.get_wrapper_attr('action_masks')()"
                )
            action_masks = self.own.action_masks(self._frames(observation))
        return self._predict(observation, state, episode_start, deterministic, action_masks)


def make_player(policy: Any, stage: Stage, view: View, **more: Any) -> Player:
    return (MaskedPlayer if takes_masks(policy) else Player)(policy, stage, view, **more)
