"""A live model, or a ``.zip``, as a policy for an environment. With the shared network, that may have any size."""

import os
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecCheckNan, VecEnvWrapper, VecMonitor, VecNormalize, VecVideoRecorder

from ofdma_gym.agents.networks.axes import shapes_of
from ofdma_gym.agents.networks.heads import head_of
from ofdma_gym.agents.playing.fitting import FLAT, Needs, View, fitted_view
from ofdma_gym.agents.playing.player import Player, build_policy, make_player
from ofdma_gym.agents.playing.stage import Stage, layers_of
from ofdma_gym.agents.policies import SHARED_POLICIES
from ofdma_gym.agents.sb3_models.normalisation import (
    check_statistics,
    check_unnormalised,
    find_normalisation,
    read_statistics,
)
from ofdma_gym.agents.storage import ActionMismatch

_LIVE_CURE = "load it with that environment, or give its .zip and normalisation"


def adapt_model(model: Any, env: Any) -> Player:
    """A model or a policy of Stable-Baselines3 or SB3-Contrib, with the statistics of its own ``VecNormalize``."""
    if not isinstance(model, BaseAlgorithm | BasePolicy):
        raise TypeError(f"model must be a Stable-Baselines3 model or policy, got {model!r:.60}")
    name, stage = f"the {type(model).__name__}", Stage.of(env)
    policy = model.policy if isinstance(model, BaseAlgorithm) else model
    view = _fitted(name, policy, stage, _training_layers(getattr(model, "env", None)))
    statistics = getattr(model, "_vec_normalize_env", None)
    view = _normalised(name, view, statistics)
    arguments = model.policy_kwargs if isinstance(model, BaseAlgorithm) else None
    resized = _resized(name, policy, arguments, stage, view)
    if statistics is None:
        check_unnormalised(name, vars(model), view, _LIVE_CURE)
    return make_player(resized, stage, view, actor=model if resized is policy else None)


def own_view(model: Any) -> View:
    """How a live model sees the observation that it was trained on, where there is no environment to fit it to."""
    space, name = model.observation_space, f"the {type(model).__name__}"
    view = View(space if isinstance(space, spaces.Dict) else spaces.Dict({FLAT: space}), space)
    if (statistics := getattr(model, "_vec_normalize_env", None)) is None:
        check_unnormalised(name, vars(model), view, _LIVE_CURE)
    return _normalised(name, view, statistics)


def load_sb3_model(
    path: Path, stage: Stage, trust_pickle: bool, normalisation: str | os.PathLike[str] | None
) -> Player:
    """The model's policy alone is built, so any algorithm of Stable-Baselines3 or SB3-Contrib will do."""
    if not path.is_file():
        raise FileNotFoundError(f"no model at {path}")
    if not trust_pickle:
        raise ValueError(f"{path} holds pickles, and loading it runs its author's code; allow that with trust_pickle")
    data, parameters, _ = load_from_zip_file(path, device="cpu") if zipfile.is_zipfile(path) else (None, {}, None)
    if not data or "policy" not in parameters or "policy_class" not in data:
        raise ValueError(f"{path} is no Stable-Baselines3 model")
    arguments = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    policy = build_policy(data["policy_class"], data["observation_space"], data["action_space"], arguments)
    policy.load_state_dict(parameters["policy"])
    name = str(path)
    view = _fitted(name, policy, stage, [])
    file = find_normalisation(path) if normalisation is None else Path(normalisation)
    view = _normalised(name, view, None if file is None else read_statistics(file))
    policy = _resized(name, policy, arguments, stage, view)
    if file is None:
        check_unnormalised(name, data, view, "give the file of its statistics as normalisation")
    return make_player(policy, stage, view)


def _training_layers(env: Any) -> list[str]:
    outer = []
    while isinstance(env, VecEnvWrapper):
        if not isinstance(env, VecNormalize | VecMonitor | VecCheckNan | VecVideoRecorder):
            outer.append(type(env).__name__)
        env = env.venv
    return layers_of(env) + outer[::-1]


def _fitted(name: str, policy: Any, stage: Stage, layers: list[str]) -> View:
    space = policy.observation_space
    axes = policy.reader.axes if isinstance(policy, SHARED_POLICIES) else None
    return fitted_view(Needs(name, shapes_of(space), axes, layers, flat_space=space), stage)


def _normalised(name: str, view: View, statistics: VecNormalize | None) -> View:
    if statistics is None or not statistics.norm_obs:
        return view
    check_statistics(name, statistics, view.space)
    return replace(view, statistics=statistics)


def _resized(name: str, policy: Any, arguments: dict[str, Any] | None, stage: Stage, view: View) -> Any:
    """``policy``, or the same shared network for the environment's size."""
    actions, trained = stage.action_space, shapes_of(policy.observation_space)
    if shapes_of(view.space) == trained and actions == policy.action_space:
        return policy
    if (
        not isinstance(policy, SHARED_POLICIES)
        or shapes_of(view.space) == trained
        or (head_of(trained, policy.action_space) != head_of(shapes_of(view.space), actions))
    ):
        mode = stage.task.config.action_mode
        own = policy.action_space
        raise ActionMismatch(f"{name} acts in {own!r:.50}, but action_mode={mode!r} needs {actions!r:.50}")
    if arguments is None:
        critic: Any = getattr(policy, "critic", None)
        arguments = policy.sizes | ({"n_critics": len(critic.values)} if critic else {})
    resized = build_policy(type(policy), view.space, actions, arguments | {"axes": policy.reader.axes})
    try:
        resized.load_state_dict(policy.state_dict())
    except RuntimeError as error:
        raise ValueError(f"{name} does not run at this size: {' '.join(str(error).split()):.200}") from None
    return resized
