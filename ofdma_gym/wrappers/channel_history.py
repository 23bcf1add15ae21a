"""The last channel reports, as one more key of the observation."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from ofdma_gym._arrays import Array, as_ints
from ofdma_gym.envs.observations import Observation
from ofdma_gym.wrappers._checks import check_sees_resets, check_single, observation_boxes


class ChannelHistory(gymnasium.Wrapper, RecordConstructorArgs):
    """Adds ``channel_history`` [K, frames, N], or [K, frames, C, N] with several cells, to the observation.

    ``channel_history[:, i]`` is the ``channel`` of i frames ago, so the newest comes first. The first report of an
    episode stands in for those before it.
    """

    def __init__(self, env: gymnasium.Env, frames: int = 4) -> None:
        check_single("ChannelHistory", env)
        self._frames = int(as_ints("frames", frames, (), positive=True))
        RecordConstructorArgs.__init__(self, frames=self._frames)
        super().__init__(env)
        check_sees_resets("ChannelHistory", env)
        boxes = observation_boxes("ChannelHistory", env)
        if not isinstance(channel := boxes.get("channel"), spaces.Box):
            raise ValueError(f"ChannelHistory needs the key 'channel', but the observation has {', '.join(boxes)}")
        if "channel_history" in boxes:
            raise ValueError("the observation has a 'channel_history' already; apply ChannelHistory once")
        history = spaces.Box(self._repeated(channel.low), self._repeated(channel.high), dtype=channel.low.dtype.type)
        self.observation_space = spaces.Dict(sorted((boxes | {"channel_history": history}).items()))
        self._history = np.zeros(history.shape, history.dtype)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, dict]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._history = self._repeated(observation["channel"])
        return self._extended(observation), info

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._history = np.concatenate([observation["channel"][:, None], self._history[:, :-1]], axis=1)
        return self._extended(observation), reward, terminated, truncated, info

    def _repeated(self, report: Array) -> Array:
        return np.repeat(report[:, None], self._frames, axis=1)

    def _extended(self, observation: Observation) -> Observation:
        return dict(sorted({**observation, "channel_history": self._history.copy()}.items()))
