"""What the best policy could have had: each frame's optimum, or a bound on a whole episode."""

import hashlib
import json
import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from ofdma_gym.baselines import solve
from ofdma_gym.baselines.registry import find, find_solver
from ofdma_gym.experiments.evaluation.setting import Setting
from ofdma_gym.experiments.evaluation.timing import without_compiling
from ofdma_gym.metrics.record import Proof, Record
from ofdma_gym.problems import Problem

_REMEMBERED = 2**19


class Optima:
    """Solves each distinct problem once, so policies that face the same frames share the work and the reference."""

    def __init__(self, time_limit: float | None) -> None:
        self._time_limit = time_limit
        self._known: OrderedDict[Any, Any] = OrderedDict()

    def of_frame(self, problem: Problem) -> tuple[float, Proof]:
        """The optimum, or else a bound on it, or else NaN."""
        return self._once(
            vars(problem), lambda: self._solve(problem), find_solver(type(problem), "exact"), type(problem)
        )

    def of_episodes(self, setting: Setting, seeds: Sequence[int]) -> Record:
        """Each of the setting's bounds, for the episode of each seed."""
        identity = json.dumps([setting.task, setting.described, setting.trace, setting.code])
        try:
            return {
                name: np.array(
                    [
                        self._once((identity, name, seed), partial(find(bound.function), setting.env, seed))
                        for seed in seeds
                    ]
                )
                for name, bound in setting.bounds.items()
            }
        except ValueError as error:
            raise ValueError(f"{error}; to go without it, switch the optimum off") from error

    def _solve(self, problem: Problem) -> tuple[float, Proof]:
        solution, _ = without_compiling(lambda: solve(problem, "exact", self._time_limit, seed=0), repeatable=True)
        if solution.status == "optimal":
            return solution.objective, Proof.OPTIMAL
        if solution.status == "infeasible":
            return math.nan, Proof.UNSERVABLE
        if solution.bound is None or solution.bound <= 0:
            return math.nan, Proof.NOTHING
        return solution.bound, Proof.BOUND

    def _once(self, subject: Any, compute: Callable[[], Any], *code: Any) -> Any:
        """``code`` counts by identity, so that a new version of a user's solver or problem starts anew."""
        key = hashlib.sha256(cloudpickle.dumps(subject)).digest(), *code
        if key not in self._known:
            self._known[key] = compute()
            if len(self._known) > _REMEMBERED:
                self._known.popitem(last=False)
        return self._known[key]
