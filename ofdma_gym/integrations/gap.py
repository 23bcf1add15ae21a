"""Wrappers that solve each frame exactly, and say in ``info`` how far the action was from the optimum."""

import math
from typing import Any, NamedTuple, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from ofdma_gym._arrays import Array, Bools, as_float
from ofdma_gym.baselines.registry import has_optimum
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.single import PlayedFrame
from ofdma_gym.experiments.evaluation.optima import Optima
from ofdma_gym.metrics.record import Proof


class _Verdict(NamedTuple):
    """The entries added to ``info``. The defaults stand where no frame was played, or it has no optimum."""

    optimum: float = math.nan
    gap: float = math.nan
    optimum_proven: bool = False


def _judge(frame: PlayedFrame, time_limit: float | None) -> _Verdict:
    problem, objective, feasible = frame
    optimum, proof = Optima(time_limit).of_frame(problem)  # against a bound, a gap can only be overstated
    if math.isnan(optimum):
        return _Verdict()
    proven = proof is Proof.OPTIMAL
    loss = max(optimum - objective if problem.maximise else objective - optimum, 0.0)
    if not feasible or (loss and not optimum):
        return _Verdict(optimum, math.inf, proven)
    return _Verdict(optimum, float(loss / abs(optimum)) if loss else 0.0, proven)


def _checked_limit(env: Any, time_limit: float | None) -> float | None:
    task = task_of(env)
    if not has_optimum(type(task)):
        cause = "an action changes later frames" if task.sequential else "its problem has no solver named 'exact'"
        raise ValueError(f"{task.name} has no optimum per frame, since {cause}")
    if task.own_reward or task.reward_function is not None:
        raise ValueError(
            f"a gap is measured on the objective of {task.name}'s problem, and says nothing about a reward of your own"
        )
    return None if time_limit in (None, math.inf) else as_float("time_limit", time_limit)


class OptimalityGap(gymnasium.Wrapper, RecordConstructorArgs):
    """Adds ``optimum``, ``gap`` and ``optimum_proven`` to ``info``, for the frame just played.

    ``gap`` is the objective's distance from the optimum, relative to the optimum, and is infinite for an action that
    breaks a constraint. Where ``time_limit`` seconds give no proof, ``optimum`` is a bound. Both are NaN after a
    reset or a step that plays no frame, and on a frame with no feasible allocation or no bound.
    """

    def __init__(self, env: gymnasium.Env, time_limit: float | None = 10.0) -> None:
        if isinstance(env, VectorEnv):
            raise TypeError("env is a vector environment; wrap it in VectorOptimalityGap")
        RecordConstructorArgs.__init__(self, time_limit=time_limit)
        super().__init__(env)
        self._time_limit = _checked_limit(env, time_limit)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | _Verdict()._asdict()

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        base: Any = self.env.unwrapped
        before = base.frames_played
        observation, reward, terminated, truncated, info = self.env.step(action)
        verdict = _judge(base.last_frame, self._time_limit) if base.frames_played > before else _Verdict()
        return observation, reward, terminated, truncated, info | verdict._asdict()


class VectorOptimalityGap(VectorWrapper):
    """`OptimalityGap` for a vector environment, native or Gymnasium's own, in any autoreset mode."""

    def __init__(self, env: VectorEnv, time_limit: float | None = 10.0) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError("env must be a Gymnasium vector environment; wrap a single one in OptimalityGap")
        super().__init__(env)
        self._time_limit = _checked_limit(env, time_limit)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        restarted = np.full(self.num_envs, (options or {}).get("reset_mask", True), dtype=bool)
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._annotated(info, ~self._everyone(), restarted)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        before = self._of_each("frames_played")
        observation, reward, terminated, truncated, info = self.env.step(actions)
        played = np.greater(self._of_each("frames_played"), before)
        if "final_info" in info:  # under same-step autoreset, the last frame's scores have moved there
            ended = info["_final_info"]
            info = info | {"final_info": self._annotated(info["final_info"], played & ended, ended)}
            played &= ~ended
        return observation, reward, terminated, truncated, self._annotated(info, played, self._everyone())

    def _everyone(self) -> Bools:
        return np.ones(self.num_envs, bool)

    def _of_each(self, name: str) -> Any:
        base: Any = self.env.unwrapped
        return base.get_attr(name)

    def _annotated(self, info: dict[str, Any], played: Bools, present: Bools) -> dict[str, Any]:
        if not isinstance(info, dict):
            raise TypeError("VectorOptimalityGap needs info as a dict; put DictInfoToList around it, not inside it")
        frames = self._of_each("last_frame") if played.any() else ()
        verdicts = [_judge(frames[row], self._time_limit) if played[row] else _Verdict() for row in range(len(played))]
        columns = dict(zip(_Verdict._fields, map(np.array, zip(*verdicts, strict=True)), strict=True))
        return info | columns | {f"_{key}": present.copy() for key in columns}
