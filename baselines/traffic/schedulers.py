"""A scheduler is a rule for the users' weights, tuned parameters, and a way to turn weights into an assignment."""

import inspect
import json
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np

from ofdma_gym._arrays import Array, Floats, Ints, unknown
from ofdma_gym.baselines.traffic import dealers, weights
from ofdma_gym.baselines.traffic.forecasting import Forecasting, SteeringForecasting
from ofdma_gym.baselines.traffic.weights import Parameter
from ofdma_gym.channels.streams import uniforms
from ofdma_gym.envs.frames import Frames
from ofdma_gym.envs.tasks.traffic import LOADS, TrafficTask, link
from ofdma_gym.envs.tasks.traffic.task import PRIORITY_RANGE

TUNED = Path(__file__).with_name("tuned.json")
"""Load -> `entry` -> parameters, as scripts/tune_schedulers wrote them."""

FACTOR_LIMIT, EXPONENT_LIMIT = 1e6, 100.0


class Scheduler(ABC):
    """Decides on frames that hold only what `TrafficTask.read` takes from an observation."""

    def __init__(self, task: TrafficTask, rule: "Rule", parameters: Mapping[str, Parameter], seed: int = 0) -> None:
        self._task, self._rule, self._seed = task, rule, seed
        own = dict(parameters)
        self._by_class = weights.by_class(task, own.pop("voice_factor", 1.0), own.pop("video_factor", 1.0))
        self._link_exponent = own.pop("link_exponent", 0.0)
        self._parameters = own

    def __call__(self, frames: Frames, turns: Ints, deterministic: bool) -> tuple[Ints, Floats, Array]:
        return self._task.loaded(frames, self.assign(frames, turns, deterministic))

    @abstractmethod
    def assign(self, frames: Frames, turns: Ints, deterministic: bool) -> Ints:
        """The users [B, N], with -1 for idle. ``turns`` is each frame's place in its episode."""

    def _priorities(self, frames: Frames, log_factors: Parameter = 0.0) -> Floats:
        """The weights as a "priority" action. Where they span more than its range, the smallest are raised."""
        logs = self._rule.weights(self._task, frames, **self._parameters) + log_factors
        logs = (logs + self._by_class + weights.by_link(frames, self._link_exponent)) / PRIORITY_RANGE
        waiting = frames.extra["backlog"] > 0
        counted = waiting | ~waiting.any(axis=1, keepdims=True)
        top = np.where(counted, logs, -np.inf).max(axis=1, keepdims=True)
        bottom = np.where(counted, logs, np.inf).min(axis=1, keepdims=True)
        centred = np.clip(logs - top + np.minimum((top - bottom) / 2, 1), -1, 1)
        return np.where(waiting, centred, 0.0).astype(np.float32).astype(np.float64)


class Steering(Scheduler):
    """Hands its weights to the allocator of the "priority" mode, as an agent does."""

    def priorities(self, frames: Frames, log_factors: Parameter = 0.0) -> Floats:
        return self._priorities(frames, log_factors)

    def assign(self, frames: Frames, turns: Ints, deterministic: bool) -> Ints:
        return self._task.steer(frames, self.priorities(frames))


class RoundRobin(Scheduler):
    def assign(self, frames: Frames, turns: Ints, deterministic: bool) -> Ints:
        levels, backlog = frames.extra["levels"], frames.extra["backlog"]
        shares = np.exp(PRIORITY_RANGE * self._priorities(frames))
        return dealers.take_turns(frames.gains, levels, backlog, shares, turns, self._task.level_bits)


class Apd(Scheduler):
    def assign(self, frames: Frames, turns: Ints, deterministic: bool) -> Ints:
        levels, backlog = frames.extra["levels"], frames.extra["backlog"]
        gains = np.minimum(frames.gains * link.back_off(frames.extra["margins_db"])[..., None], 2.0**link.MAX_BITS - 1)
        per_bit = self._task.bit_weights(self._priorities(frames))
        return dealers.repeat_apd(gains, levels, backlog, per_bit, self._task.level_bits)


class Random(Scheduler):
    def assign(self, frames: Frames, turns: Ints, deterministic: bool) -> Ints:
        if deterministic:  # seeded by the frame, so that it is the same in any batch and any process
            starts = [zlib.crc32(f"{self._seed} {turn}".encode()) for turn in turns.tolist()]
            keys = np.array([zlib.crc32(g.tobytes(), s) for g, s in zip(frames.gains, starts, strict=True)], np.uint64)
        else:
            keys = np.random.default_rng().integers(2**64, size=len(frames), dtype=np.uint64)
        drawn = uniforms(keys, "lots", 0, self._task.n_subcarriers)
        return dealers.draw_lots(frames.extra["levels"], frames.extra["backlog"], drawn, self._task.level_bits)


@dataclass(frozen=True)
class Rule:
    weights: Callable[..., Floats]
    kind: type[Scheduler] = Steering
    shared: tuple[str, ...] = ("voice_factor", "video_factor", "link_exponent")  # parameters beside those of weights

    @property
    def textbook(self) -> dict[str, float]:
        """Every parameter, untuned."""
        own = list(inspect.signature(self.weights).parameters.values())[2:]
        return {name: float(name.endswith("factor")) for name in self.shared} | {p.name: p.default for p in own}


_CLASS_FACTORS = ("voice_factor", "video_factor")

RULES = {
    "proportional_fair": Rule(weights.proportional_fair),
    "max_weight": Rule(weights.max_weight),
    "m_lwdf": Rule(weights.m_lwdf),
    "exp_pf": Rule(weights.exp_pf),
    "earliest_deadline": Rule(weights.earliest_deadline),
    "round_robin": Rule(weights.equal, RoundRobin, _CLASS_FACTORS),
    "max_snr": Rule(weights.equal, Steering, _CLASS_FACTORS),
    "apd": Rule(weights.max_weight, Apd),
    "random": Rule(weights.equal, Random, ()),
}


def make_scheduler(
    name: str,
    task: TrafficTask,
    *,
    forecast: bool = False,
    tuned: bool = True,
    seed: int = 0,
    time_limit: float | None = None,
    **given: float,
) -> Scheduler | Forecasting:
    """The scheduler with the parameters tuned for the nearest named load, or its textbook ones; ``given`` ones win.

    No scheduler searches, so none needs ``time_limit``.
    """
    rule = RULES[name]
    parameters = rule.textbook
    for option, flag in (("forecast", forecast), ("tuned", tuned)):
        if not isinstance(flag, bool):
            raise ValueError(f"{option} must be True or False, got {flag!r:.60}")
    for option, value in given.items():
        if option not in parameters:
            raise ValueError(unknown(f"{name} option", option, [*parameters, "forecast", "tuned", "seed"]))
        low, high = limits(option)
        if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
            raise ValueError(f"{option} must be a number from {low:g} to {high:g}, got {value!r:.60}")
    if tuned and parameters:
        load = min(LOADS, key=lambda named: abs(LOADS[named] - task.config.utilisation))
        sets_levels = (
            forecast and task.config.action_mode == "full"
        )  # on the task's levels, the usual weights do better
        parameters |= json.loads(TUNED.read_text(encoding="utf-8"))[load][entry(name, sets_levels)]
    make = partial(rule.kind, rule=rule, parameters=parameters | given, seed=seed)
    if not forecast:
        return make(task)
    return (SteeringForecasting if rule.kind is Steering else Forecasting)(task, make)


def entry(name: str, forecast: bool) -> str:
    """A scheduler's key in `TUNED`."""
    return f"{name}_forecast" if forecast else name


def limits(parameter: str) -> tuple[float, float]:
    return (1 / FACTOR_LIMIT, FACTOR_LIMIT) if parameter.endswith("factor") else (-EXPONENT_LIMIT, EXPONENT_LIMIT)
