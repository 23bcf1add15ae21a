"""The policies of an evaluation: what a user may name or hand over, and how each becomes something to play."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array, unknown
from ofdma_gym.agents.storage import read_card
from ofdma_gym.baselines.policy import make_policy, natural_mode, policy_names
from ofdma_gym.baselines.registry import solver_names
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.config import ActionMode
from ofdma_gym.envs.lookup import task_class, task_of
from ofdma_gym.envs.observations import Observation
from ofdma_gym.envs.predicting import Policy
from ofdma_gym.experiments.setting import FIRST_SEED, Setting

MAX_NAME_LENGTH = 200

Kind = Literal["baseline", "agent", "zip", "model", "callable"]

_SLOW = ("exhaustive", "ip", "sdp", "wsr_max")


@dataclass(frozen=True)
class Contender:
    """A policy to evaluate, with what cannot be told from the policy alone.

    ``source`` is a baseline's name, "pretrained", a saved agent's folder, a Stable-Baselines3 .zip, an object with
    ``predict``, or a function from one observation to an action. ``options`` go to a baseline. A .zip can run code
    when loaded, so it needs ``trust_pickle``; ``normalisation`` is the file of its VecNormalize statistics.
    """

    source: Any
    name: str | None = None
    _: KW_ONLY
    action_mode: ActionMode | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    trust_pickle: bool = False
    normalisation: str | os.PathLike[str] | None = None


@dataclass(frozen=True)
class Entrant:
    """A contender that has been checked against a task. ``digest`` is that of a saved agent's weights."""

    name: str
    kind: Kind
    source: Any
    action_mode: ActionMode
    options: Mapping[str, Any] = field(default_factory=dict)
    normalisation: str | os.PathLike[str] | None = None
    warm_start: str | None = None
    digest: str | None = None

    def policy(self, env: OfdmaVectorEnv) -> Policy:
        """The policy for ``env``, which has this entrant's action mode."""
        if self.kind == "baseline":
            return make_policy(self.source, env, **self.options)
        if self.kind == "callable":
            return _Calling(self.source)
        policy = self.source
        if self.kind != "model":
            from ofdma_gym.agents import load_agent

            policy = load_agent(self.source, env, trust_pickle=self.kind == "zip", normalisation=self.normalisation)
        masked = "action_masks" in inspect.signature(policy.predict).parameters
        return _Masking(policy, env) if masked and isinstance(env.single_action_space, spaces.MultiDiscrete) else policy

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"policy {self.name!r}: {error}") from error


def quick_baselines(task: str) -> list[str]:
    """The baselines of ``task``, less those that can take seconds for one frame."""
    return [name for name in policy_names(task) if name not in _SLOW]


def as_contenders(policies: Any) -> list[Contender]:
    """One policy, several, or a mapping from names to policies, as contenders with distinct names."""
    if isinstance(policies, Mapping):
        contenders = [replace(_wrapped(policy), name=name) for name, policy in policies.items()]
    elif isinstance(policies, Iterable) and not isinstance(policies, str):
        contenders = [_wrapped(policy) for policy in policies]
    else:
        contenders = [_wrapped(policies)]
    contenders = [c if c.name is not None else replace(c, name=_default_name(c.source)) for c in contenders]
    check_names([contender.name for contender in contenders])
    return contenders


def check_names(names: list[Any]) -> None:
    if not names:
        raise ValueError("policies must hold at least one policy")
    for name in names:
        if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
            raise ValueError(f"a policy's name must be 1 to {MAX_NAME_LENGTH} printable characters, got {name!r:.60}")
        if names.count(name) > 1:
            raise ValueError(f"two policies are named {name!r}; give each a name of its own")


def admit(contender: Contender, setting: Setting, time_limit: float | None) -> Entrant:
    """Find what ``contender`` is, and its action mode. That of ``setting`` serves where the policy does not tell."""
    task, source, mode = setting.task, contender.source, contender.action_mode
    if isinstance(source, str | os.PathLike) and os.fspath(source).startswith("~"):
        source = Path(source).expanduser()
    kind = _kind(source, task)
    if mode not in (None, *get_args(ActionMode)):
        raise ValueError(unknown("action_mode", mode, get_args(ActionMode)))
    if contender.options and kind != "baseline":
        raise ValueError(f"options go to baselines only, and {contender.name!r} is none")
    if contender.normalisation is not None and kind != "zip":
        raise ValueError(f"normalisation goes with a Stable-Baselines3 .zip only, and {contender.name!r} is none")
    entrant = Entrant(str(contender.name), kind, source, mode or setting.config.action_mode)
    if kind == "baseline":
        limit = {} if task == "Traffic" else {"time_limit": time_limit}
        return replace(
            entrant,
            action_mode=mode or natural_mode(task_class(task), source, contender.options),
            options={**limit, **contender.options},
        )
    if kind == "agent":
        card = read_card(source, task)
        entrant = replace(entrant, source=source if source == "pretrained" else card.folder, digest=card.digest)
        return replace(entrant, action_mode=mode or card.action_mode, warm_start=card.warm_start)
    if kind == "zip":
        if not contender.trust_pickle:
            raise ValueError(f"{source} holds pickles, which can run any code; if you trust it, set trust_pickle")
        entrant = replace(entrant, normalisation=contender.normalisation)
        return entrant if mode else _in_fitting_mode(entrant, setting)
    own = getattr(source, "card", None)  # a loaded agent has one
    entrant = replace(entrant, warm_start=getattr(own, "warm_start", None), digest=getattr(own, "digest", None))
    if mode is None and (space := getattr(source, "action_space", None)) is not None:
        return replace(entrant, action_mode=_mode_with(space, setting.env, entrant.name))
    return entrant


def fitted(entrant: Entrant, setting: Setting) -> Entrant:
    """``entrant``, once it is known to load and to fit: its mistake should not wait for the others' long runs."""
    env = setting.make(1, entrant.action_mode)
    with entrant.named_in_errors():
        entrant.policy(env)
        if entrant.kind == "baseline" and setting.task != "Traffic":
            env.reset(seed=FIRST_SEED)
            if entrant.source not in solver_names(env.problems[0]):
                raise ValueError(f"it cannot finish on {env.problems[0]}; choose fewer users or subcarriers")
    return entrant


def _kind(source: Any, task: str) -> Kind:
    if not isinstance(source, str | os.PathLike):
        if hasattr(source, "predict") or callable(source):
            return "model" if hasattr(source, "predict") else "callable"
        raise TypeError(f"a policy must be a name, a path, an object with predict or a function, got {source!r:.60}")
    if source in policy_names(task):
        return "baseline"
    path = Path(source)
    if source != "pretrained" and not path.exists():
        if len(path.parts) > 1 or path.suffix or not isinstance(source, str):
            raise ValueError(f"{source}: no such agent's folder or .zip file")
        raise ValueError(unknown(f"{task} policy", source, [*policy_names(task), "pretrained"]))
    return "zip" if path.suffix == ".zip" else "agent"


def _in_fitting_mode(entrant: Entrant, setting: Setting) -> Entrant:
    """A .zip does not name its action mode, but loads in one alone."""
    errors = []
    for mode in dict.fromkeys((entrant.action_mode, *get_args(ActionMode))):
        try:
            with entrant.named_in_errors():
                entrant.policy(setting.make(1, mode))
            return replace(entrant, action_mode=mode)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _mode_with(space: spaces.Space, env: OfdmaVectorEnv, name: str) -> ActionMode:
    for mode in (env.config.action_mode, *get_args(ActionMode)):
        if task_of(env, mode).action_space == space:
            return mode
    raise ValueError(f"{name!r} acts in a space of shape {space.shape} that no action mode of this task and size has")


def _wrapped(policy: Any) -> Contender:
    return policy if isinstance(policy, Contender) else Contender(policy)


def _default_name(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return getattr(source, "__name__", type(source).__name__)


class _Calling:
    """A function of one observation. It plays a batch of one, so any state that it keeps follows one episode."""

    def __init__(self, function: Callable[[Observation], Any]) -> None:
        self._function = function

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        return np.asarray(self._function({key: value[0] for key, value in observation.items()}))[None], None


class _Masking:
    """Hands MaskablePPO the masks that it was trained with."""

    def __init__(self, policy: Any, env: OfdmaVectorEnv) -> None:
        self._policy, self._env = policy, env

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        masks = self._env.action_masks()
        return self._policy.predict(observation, state, episode_start, deterministic, action_masks=masks)
