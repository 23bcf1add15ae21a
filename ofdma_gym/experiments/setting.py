"""Where policies are evaluated: a task with its options, and seeds that training never uses."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ofdma_gym._arrays import as_float
from ofdma_gym.channels.traces import load_trace
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.lookup import task_class

FIRST_SEED = 1_000_000
SEED_LIMIT = 2**62
"""Training and validation take their seeds from here on."""
MAX_EPISODES = 100_000
MAX_FRAMES = 20_000_000
"""Of one policy: a few numbers of each are held in memory."""


class Setting:
    """A task with checked options. On a trace, they select the test split unless they say otherwise."""

    def __init__(self, task: str, options: Mapping[str, Any] | None = None) -> None:
        kind = task_class(task)
        self.task, self.options = kind.name, dict(options or {})
        if kind.config_class.from_options(self.options).is_trace:
            self.options.setdefault("trace_split", "test")
        self.env = self.make()
        self.config = self.env.config

    def make(self, size: int = 1, action_mode: str | None = None, render_mode: str | None = None) -> OfdmaVectorEnv:
        mode: dict[str, Any] = {"action_mode": action_mode} if action_mode else {}
        return OfdmaVectorEnv(self.task, size, render_mode, **(self.options | mode))

    @cached_property
    def described(self) -> dict[str, Any]:
        """Every option that shapes the frames and their scores, as JSON."""
        return {name: value for name, value in self.config.describe().items() if name != "action_mode"}

    @cached_property
    def trace(self) -> dict[str, Any] | None:
        """The digest of a trace's content, and the number of frames in the split."""
        if not self.config.is_trace:
            return None
        trace = load_trace(self.config.channel, self.config)
        return {"digest": trace.digest, "frames": trace.shape[0]}

    @property
    def trace_digest(self) -> str | None:
        return self.trace["digest"] if self.trace else None

    def seeds(self, seed: int, episodes: int) -> range:
        for name, value, least, most in (("episodes", episodes, 1, MAX_EPISODES), ("seed", seed, 0, SEED_LIMIT - 1)):
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
                why = " (training takes those from 2**62 on)" if name == "seed" else ""
                raise ValueError(f"{name} must be a whole number from {least} to {most:,}{why}, got {value!r}")
        seed, episodes = int(seed), int(episodes)
        if seed + episodes > SEED_LIMIT:
            raise ValueError(f"seed + episodes must be at most 2**62, where training begins, got {seed + episodes}")
        if episodes * self.config.n_frames > MAX_FRAMES:
            got = f"{episodes} x {self.config.n_frames}"
            raise ValueError(f"episodes x n_frames must be at most {MAX_FRAMES:,}, got {got}")
        return range(seed, seed + episodes)


def spells_none(option: str, value: Any) -> bool:
    """Whether ``value`` is the word for None, which a command line and TOML lack. Two options have it as a choice."""
    return (
        isinstance(value, str) and value.lower() in ("none", "null") and option not in ("trace_labels", "trace_scale")
    )


def checked_time_limit(time_limit: float | None) -> float | None:
    return None if time_limit is None or time_limit == math.inf else as_float("time_limit", time_limit)
