"""From what a user gives as a policy to one that plays a single environment, wrappers and all."""

from collections.abc import Callable
from typing import Any

import gymnasium

from ofdma_gym._user_code import is_reference, resolve
from ofdma_gym.baselines import make_policy
from ofdma_gym.envs.predicting import Policy


def as_player(policy: Any, env: gymnasium.Env) -> tuple[str, Policy]:
    """A name for ``policy``, and the policy with ``predict``."""
    if isinstance(policy, str) and not is_reference(policy):
        return policy, _Baseline(policy, env)
    found = resolve(policy) if is_reference(policy) else policy
    name = getattr(found, "__name__", type(found).__name__)
    if isinstance(found, type):
        raise TypeError(f"policy must be an instance, but {name} is a class")
    if any(kind.__module__.startswith("stable_baselines3.") for kind in type(found).__mro__):
        from ofdma_gym.agents.sb3_models import adapt_model

        return name, adapt_model(found, env)
    if hasattr(found, "predict"):
        return name, found
    if callable(found):
        return name, _Function(found)
    raise TypeError(f"policy must be a baseline's name, be a function, or have a predict method, got {policy!r:.60}")


class _Baseline:
    """A baseline reads the task's own observation, whatever the wrappers make of it."""

    def __init__(self, name: str, env: gymnasium.Env) -> None:
        self._policy = make_policy(name, env)
        self._base: Any = env.unwrapped
        if env.action_space != self._base.action_space:
            raise ValueError(
                f"{name} gives the task's own actions, but a wrapper has made them {env.action_space!r:.60}; "
                "give a function of the wrapped observation as the policy"
            )

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        return self._policy.predict(self._base._observation(), state, episode_start, deterministic)


class _Function:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        return self._function(observation), None
