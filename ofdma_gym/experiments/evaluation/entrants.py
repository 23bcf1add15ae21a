"""A policy that has been checked against a task, and how it becomes something to play."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from ofdma_gym._user_code import resolve, users_traceback
from ofdma_gym.baselines.policy import make_policy
from ofdma_gym.envs.config import ActionMode
from ofdma_gym.envs.predicting import Policy
from ofdma_gym.experiments.evaluation.per_cell import PerCell, Together
from ofdma_gym.experiments.evaluation.setting import Setting
from ofdma_gym.experiments.evaluation.stages import Stage
from ofdma_gym.experiments.evaluation.wrapping import Stack

Kind = Literal["baseline", "agent", "zip", "model", "callable"]


@dataclass(frozen=True)
class Entrant:
    """``digest`` is that of a saved agent's weights."""

    name: str
    kind: Kind
    source: Any
    action_mode: ActionMode
    options: Mapping[str, Any] = field(default_factory=dict)
    normalisation: str | os.PathLike[str] | None = None
    warm_start: str | None = None
    digest: str | None = None
    stack: Stack = field(default_factory=Stack)
    trust_code: bool = False

    def stage(self, setting: Setting, size: int = 1) -> Stage:
        return Stage(setting, self.action_mode, self.stack, size)

    def policy(self, stage: Stage) -> Policy:
        if self.kind == "baseline":
            return make_policy(self.source, stage.env, **self.options)
        if self.kind in ("agent", "zip"):
            from ofdma_gym.agents import load_agent

            consent = {"trust_pickle": self.kind == "zip", "trust_code": self.trust_code}
            return load_agent(self.source, stage.env, normalisation=self.normalisation, **consent)
        source = resolve(self.source)
        if isinstance(source, PerCell):
            return Together(source, stage.env)
        if is_sb3_model(source):
            from ofdma_gym.agents.sb3_models import adapt_model

            return adapt_model(source, stage.env)
        return _Calling(source) if self.kind == "callable" else source

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            if users_traceback(error) is not None:
                error.add_note(f"It came while the policy {self.name!r} was played.")
                raise
            raise ValueError(f"policy {self.name!r}: {error}") from error


def is_sb3_model(source: Any) -> bool:
    """Whether ``source`` is an algorithm or a policy of Stable-Baselines3, told without loading torch."""
    if "stable_baselines3" not in sys.modules:
        return False
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    return isinstance(source, BaseAlgorithm | BasePolicy)


class _Calling:
    """A function of one observation. It plays a batch of one, so any state that it keeps follows one episode."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        return [self._function(_first(observation))], None


def _first(batch: Any) -> Any:
    if isinstance(batch, Mapping):
        return {key: _first(value) for key, value in batch.items()}
    return tuple(map(_first, batch)) if isinstance(batch, tuple) else batch[0]
