"""Where policies are evaluated: a task with its options, and seeds that training never uses."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ofdma_gym._arrays import Bools, Keys, as_count, as_float
from ofdma_gym._user_code import code_digest, resolve
from ofdma_gym.baselines.registry import EpisodeBound, bounds_of, has_optimum
from ofdma_gym.channels.streams import uniforms
from ofdma_gym.channels.traces import load_trace
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.lookup import TaskLike, task_class
from ofdma_gym.experiments.evaluation.measuring import named_metrics
from ofdma_gym.experiments.evaluation.wrapping import checked_wrappers

FIRST_SEED = 1_000_000
SEED_LIMIT = 2**62
"""Training and validation take their seeds from here on."""
MAX_EPISODES = 100_000
MAX_FRAMES = 20_000_000
"""Of one policy: a few numbers of each are held in memory."""


class Setting:
    """A task with checked options, and the user's wrappers and metrics. On a trace, the default is the test split."""

    def __init__(
        self,
        task: TaskLike,
        options: Mapping[str, Any] | None = None,
        wrappers: Any = (),
        metrics: Any = None,
        optimum_frames: int | None = None,
    ) -> None:
        self.kind = task_class(task)
        self.task, self.options = self.kind.name, dict(options or {})
        self.wrappers, self.metrics = checked_wrappers(wrappers), named_metrics(metrics)
        for name, metric in self.metrics.items():
            if not callable(resolve(metric)):
                raise ValueError(f"the metric {name!r} must be a function, but {metric} is not")
        if self.kind.config_class.from_options(self.options).is_trace:
            self.options.setdefault("trace_split", "test")
        self.env = self.make()
        self.config = self.env.config
        self.own_reward = self.kind.own_reward or "reward" in self.config.code
        sample = self.kind.optimum_frames if optimum_frames is None else as_count("optimum_frames", optimum_frames)
        self.optimum_frames = sample if sample and sample < self.config.n_frames else None

    def make(self, size: int = 1, action_mode: str | None = None) -> OfdmaVectorEnv:
        mode: dict[str, Any] = {"action_mode": action_mode} if action_mode else {}
        return OfdmaVectorEnv(self.task, size, **(self.options | mode))

    @property
    def solves_frames(self) -> bool:
        """Under a reward of the user's, a frame's proof still tells whether its demands can be met."""
        return has_optimum(self.kind) and not (self.own_reward and self.kind.demand_unit is None)

    def solved_frames(self, keys: Keys) -> Bools:
        """[B, T] the frames whose optimum is sought, in the episodes of these keys."""
        if self.optimum_frames is None:
            return np.ones((len(keys), self.config.n_frames), bool)
        draws = uniforms(keys, "solved frames", 0, self.config.n_frames)
        return draws.argsort(axis=1).argsort(axis=1) < self.optimum_frames

    @cached_property
    def bounds(self) -> dict[str, EpisodeBound]:
        """The task's bounds on the metric that ranks."""
        ranked_by = None if self.own_reward else self.kind.ranked_by(self.described)
        return {name: bound for name, bound in bounds_of(self.env._loop.task).items() if bound.of == ranked_by}

    @cached_property
    def described(self) -> dict[str, Any]:
        """Every option that shapes the frames and their scores, as JSON."""
        return {name: value for name, value in self.config.describe().items() if name != "action_mode"}

    @cached_property
    def code(self) -> dict[str, str]:
        """The digests of the task's class, under "Task", and of each option that is a function."""
        return {name: code_digest(part) for name, part in {"Task": self.kind, **self.config.code}.items()}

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
