"""Wrappers that solve each frame exactly, and say in ``info`` how far the action was from the optimum."""

import math
from typing import Any, NamedTuple, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from ofdma_gym._arrays import Array, Bools, as_float
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.experiments.evaluation.optima import Optima
from ofdma_gym.metrics.record import Proof
from ofdma_gym.problems import Problem


class _Verdict(NamedTuple):
    """The entries added to ``info``. The defaults stand where no frame was played, or it has no optimum."""

    optimum: float = math.nan
    gap: float = math.nan
    optimum_proven: bool = False


def _judge(problem: Problem, objective: float, feasible: bool, time_limit: float | None) -> _Verdict:
    optimum, proof = Optima(time_limit).of_frame(problem)  # against a bound, a gap can only be overstated
    if math.isnan(optimum):
        return _Verdict()
    proven = proof is Proof.OPTIMAL
    loss = max(optimum - objective if problem.maximise else objective - optimum, 0.0)
    if not feasible or (loss and not optimum):
        return _Verdict(optimum, math.inf, proven)
    return _Verdict(optimum, float(loss / abs(optimum)) if loss else 0.0, proven)


def _checked_limit(env: Any, time_limit: float | None) -> float | None:
    if task_of(env).name == "Traffic":
        raise ValueError("Traffic has no optimum per frame, since an action changes the queues of later frames")
    return None if time_limit in (None, math.inf) else as_float("time_limit", time_limit)


class OptimalityGap(gymnasium.Wrapper, RecordConstructorArgs):
    """Adds ``optimum``, ``gap`` and ``optimum_proven`` to ``info``, for the frame just played.

    ``gap`` is the objective's distance from the optimum, relative to the optimum, and is infinite for an action that
    breaks a constraint. Where ``time_limit`` seconds give no proof, ``optimum`` is a bound. Both are NaN after a
    reset, and on a frame with no feasible allocation or no bound.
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
        problem = self.env.get_wrapper_attr("problem")
        observation, reward, terminated, truncated, info = self.env.step(action)
        verdict = _judge(problem, info["objective"], info["feasible"], self._time_limit)
        return observation, reward, terminated, truncated, info | verdict._asdict()


class VectorOptimalityGap(VectorWrapper):
    """`OptimalityGap` for a vector environment, native or Gymnasium's own, in any autoreset mode."""

    def __init__(self, env: VectorEnv, time_limit: float | None = 10.0) -> None:
        if not isinstance(env, VectorEnv):
            raise TypeError("env must be a Gymnasium vector environment; wrap a single one in OptimalityGap")
        super().__init__(env)
        self._time_limit = _checked_limit(env, time_limit)
        self._autoreset = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._ended = np.zeros(self.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        restarted = np.asarray((options or {}).get("reset_mask", True), dtype=bool)
        observation, info = self.env.reset(seed=seed, options=options)
        self._ended = self._ended & ~restarted
        return observation, self._annotated(info, [], np.zeros(self.num_envs, bool))

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        base: Any = self.env.unwrapped
        problems = base.problems if hasattr(type(base), "problems") else base.get_attr("problem")
        observation, reward, terminated, truncated, info = self.env.step(actions)
        ended = terminated | truncated
        if self._autoreset is AutoresetMode.SAME_STEP:  # the last frame's scores have moved to final_info
            if ended.any():
                info = info | {"final_info": self._annotated(info["final_info"], problems, ended)}
            played = ~ended
        else:  # the step after the last frame only resets
            played = ~self._ended | (self._autoreset is AutoresetMode.DISABLED)
        self._ended = ended
        return observation, reward, terminated, truncated, self._annotated(info, problems, played)

    def _annotated(self, info: dict[str, Any], problems: list[Problem], played: Bools) -> dict[str, Any]:
        verdicts = [_Verdict()] * self.num_envs
        for row in np.flatnonzero(played):
            verdicts[row] = _judge(problems[row], info["objective"][row], info["feasible"][row], self._time_limit)
        columns = dict(zip(_Verdict._fields, map(np.array, zip(*verdicts, strict=True)), strict=True))
        return info | columns | {f"_{key}": info["_objective"].copy() for key in columns}
