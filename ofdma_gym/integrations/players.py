"""From what a user gives as a policy to a function that plays a single environment, wrappers and all."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ofdma_gym._user_code import is_reference, resolve
from ofdma_gym.baselines import make_policy
from ofdma_gym.envs.predicting import Policy
from ofdma_gym.experiments.evaluation.entrants import is_sb3_model

Player = Callable[[Any, bool], Any]
"""(observation, whether it begins an episode) -> action."""


def as_player(policy: Any, env: gymnasium.Env) -> tuple[str, Player]:
    """A name for ``policy``, and its player."""
    if isinstance(policy, str) and not is_reference(policy):
        return policy, _baseline(policy, env)
    found = resolve(policy) if is_reference(policy) else policy
    name = getattr(found, "__name__", type(found).__name__)
    if isinstance(found, type):
        raise TypeError(f"policy must be an instance, but {name} is a class")
    if is_sb3_model(found):
        from ofdma_gym.agents.sb3_models import adapt_model

        found = adapt_model(found, env)
    if hasattr(found, "predict"):
        return name, _Predicting(found, env)
    if callable(found):
        return name, lambda observation, first: found(observation)
    raise TypeError(f"policy must be a baseline's name, be a function, or have a predict method, got {policy!r:.60}")


def _baseline(name: str, env: gymnasium.Env) -> Player:
    """A baseline reads the task's own observation, whatever the wrappers make of it."""
    base: Any = env.unwrapped
    player = _Predicting(make_policy(name, env), base)
    if env.action_space != base.action_space:
        raise ValueError(
            f"{name} gives the task's own actions, but a wrapper has made them {env.action_space!r:.60}; "
            "give a function of the wrapped observation as the policy"
        )
    return lambda observation, first: player(base._observation(), first)


class _Predicting:
    """Keeps a policy's state through an episode, and hands it the masks if its ``predict`` takes them."""

    def __init__(self, policy: Policy, env: gymnasium.Env) -> None:
        self._policy, self._env, self._state = policy, env, None
        discrete = isinstance(env.action_space, spaces.MultiDiscrete | spaces.Discrete)
        self._masked = discrete and "action_masks" in inspect.signature(policy.predict).parameters

    def __call__(self, observation: Any, first: bool) -> Any:
        masks = {"action_masks": self._env.get_wrapper_attr("action_masks")()} if self._masked else {}
        state = None if first else self._state
        action, self._state = self._policy.predict(observation, state, np.array([first]), deterministic=True, **masks)
        return action
