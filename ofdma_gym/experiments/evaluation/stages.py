"""Where a policy plays: on a native batch, or on single environments that each have the user's wrappers."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, SupportsFloat, TypeVar

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding

from ofdma_gym._arrays import Floats
from ofdma_gym.baselines.policy import BaselinePolicy
from ofdma_gym.envs import OfdmaEnv
from ofdma_gym.envs.loop import FrameLoop, episode_keys
from ofdma_gym.envs.predicting import Policy
from ofdma_gym.experiments.evaluation.setting import Setting
from ofdma_gym.experiments.evaluation.timing import without_compiling
from ofdma_gym.experiments.evaluation.wrapping import Stack, build

_MOST_STEPS_A_FRAME = 2**20


class Watcher(Protocol):
    """Follows the frames of one loop, beneath all wrappers."""

    def before(self, loop: FrameLoop) -> None: ...

    def after(self, loop: FrameLoop, rewards: Floats) -> None: ...

    def add_info(self, info: Mapping[str, Any]) -> None:
        """The info of the step that ended a frame, as the wrappers have left it."""


WatcherT = TypeVar("WatcherT", bound=Watcher)


class Played(NamedTuple, Generic[WatcherT]):
    watchers: list[WatcherT]  # one for the batch, or one for each episode
    returns: Floats  # [B], in the reward that all policies share
    own_returns: Floats  # [B], after the policy's own wrappers
    seconds: float  # of the decisions of one frame of one episode


class Stage:
    """``env`` is what a policy is made for, and ``action_space`` that of one episode in it."""

    def __init__(self, setting: Setting, action_mode: str, stack: Stack, size: int = 1) -> None:
        self._setting, self._mode, self._stack = setting, action_mode, stack
        self._wrapped = bool(stack.bypassed or stack.applied)
        self.env: Any = build(self._single(), stack)[0] if self._wrapped else setting.make(size, action_mode)
        self.action_space: spaces.Space = getattr(self.env, "action_space" if self._wrapped else "single_action_space")

    def play(self, policy: Policy, seeds: list[int], watch: Callable[[], WatcherT], length: int) -> Played[WatcherT]:
        """The first ``length`` frames of each seed's episode. There are as many seeds as the stage's size."""
        if self._wrapped:
            return self._play_wrapped(_Decider(policy, self.action_space, len(seeds)), seeds, watch, length)
        env, watcher, returns = self.env, watch(), np.zeros(len(seeds))
        decider = _Decider(policy, self.action_space, len(seeds))
        observation, _ = env.reset(seed=seeds)
        for _ in range(length):
            watcher.before(env._loop)
            observation, rewards, *_ = env.step(decider.decide(observation, env.action_masks))
            watcher.after(env._loop, rewards)
            returns += rewards
        return Played([watcher], returns, returns, decider.seconds(length))

    def _single(self) -> OfdmaEnv:
        return OfdmaEnv(self._setting.task, **(self._setting.options | {"action_mode": self._mode}))

    def _play_wrapped(
        self, decider: "_Decider", seeds: list[int], watch: Callable[[], WatcherT], length: int
    ) -> Played[WatcherT]:
        """Each episode gets new wrappers, so that what they remember cannot depend on how episodes are batched."""
        inner = [_Watched(self._single(), watch, seed, length) for seed in seeds]
        envs, taps = zip(*(build(each, self._stack) for each in inner), strict=True)
        observations = [env.reset(seed=seed)[0] for env, seed in zip(envs, seeds, strict=True)]
        own_returns = np.zeros(len(seeds))

        def masks() -> Any:
            return np.stack([env.get_wrapper_attr("action_masks")() for env in envs])

        while rows := [row for row, each in enumerate(inner) if each.played < length]:
            actions = decider.decide(_stacked(observations), masks)
            for row in rows:
                observations[row], reward, terminated, truncated, info = envs[row].step(actions[row])
                own_returns[row] += float(reward)
                inner[row].end_step(terminated or truncated, info)
        returns = np.array([tap.total for tap in taps])
        return Played([each.watcher for each in inner], returns, own_returns, decider.seconds(length))


class _Decider:
    """Calls a policy's ``predict`` through one batch of episodes, and times it."""

    def __init__(self, policy: Policy, space: spaces.Space, size: int) -> None:
        self._policy, self._size, self._state = policy, size, None
        discrete = isinstance(space, spaces.MultiDiscrete | spaces.Discrete)
        self._masked = discrete and "action_masks" in inspect.signature(policy.predict).parameters
        self._calls, self._first, self._total = 0, 0.0, 0.0

    def decide(self, observation: Any, masks: Callable[[], Any]) -> Any:
        more = {"action_masks": masks()} if self._masked else {}
        starts = np.full(self._size, self._calls == 0)
        call = partial(self._policy.predict, observation, state=self._state, episode_start=starts, deterministic=True)
        answer, seconds = without_compiling(partial(call, **more), repeatable=isinstance(self._policy, BaselinePolicy))
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise ValueError(f"predict must return (actions, state), as in Stable-Baselines3, got {answer!r:.60}")
        actions, self._state = answer
        self._calls, self._total, self._first = self._calls + 1, self._total + seconds, self._first or seconds
        return actions

    def seconds(self, frames: int) -> float:
        """For one frame of one episode. The first call pays for lazy imports, and is left out."""
        each = (self._total - self._first) / (self._calls - 1) if self._calls > 1 else self._total
        return each * self._calls / frames / self._size


class _Watched(gymnasium.Wrapper, Generic[WatcherT]):
    """The innermost wrapper. It shows each frame to a watcher, and holds the wrappers above it to whole episodes."""

    def __init__(self, env: OfdmaEnv, watch: Callable[[], WatcherT], seed: int, length: int) -> None:
        super().__init__(env)
        self._loop, self._watch, self._length = env._loop, watch, length
        self._keys = episode_keys([seeding.np_random(seed)[0]])
        self.played = self._reported = self._idle_steps = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        answer = self.env.reset(seed=seed, options=options)
        if (self._loop.task.keys != self._keys).any():
            raise ValueError("a wrapper's reset must pass its seed on, or the policies would not see the same frames")
        self.watcher, self.played, self._reported = self._watch(), 0, 0
        return answer

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self.played == self._length:  # a wrapper that plays several frames a step has run over the end
            return self.env.step(action)
        self.watcher.before(self._loop)
        answer = self.env.step(action)
        self.watcher.after(self._loop, np.array([answer[1]]))
        self.played += 1
        return answer

    def end_step(self, ended: bool, info: Mapping[str, Any]) -> None:
        """Called after each step of the outermost wrapper."""
        self._idle_steps = 0 if self.played > self._reported else self._idle_steps + 1
        if self.played > self._reported:
            self.watcher.add_info(info)
            self._reported = self.played
        if ended and self.played < self._length:
            raise ValueError(
                f"a wrapper ended an episode after {self.played} of its {self._length} frames; policies are compared "
                "on whole episodes, whose length is the option n_frames"
            )
        if self._idle_steps > _MOST_STEPS_A_FRAME:
            raise ValueError(f"a wrapper took {_MOST_STEPS_A_FRAME:,} steps without playing a frame")


def _stacked(observations: list[Any]) -> Any:
    first = observations[0]
    if isinstance(first, Mapping):
        return {key: _stacked([each[key] for each in observations]) for key in first}
    if isinstance(first, tuple):
        return tuple(_stacked(list(parts)) for parts in zip(*observations, strict=True))
    return np.stack(observations)
