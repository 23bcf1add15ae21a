"""A user's own Stable-Baselines3 ``.zip``, with the statistics that its observations were normalised by."""

import os
import pickle
import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from ofdma_gym._arrays import Array
from ofdma_gym.agents.fitting import observation_shapes
from ofdma_gym.agents.storage import ActionMismatch
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.task import Task


class SB3Model:
    def __init__(self, policy: Any, statistics: VecNormalize | None) -> None:
        self.policy, self._statistics = policy, statistics
        self.observation_space, self.action_space = policy.observation_space, policy.action_space

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        if self._statistics is not None:
            observation = self._statistics.normalize_obs(observation)
        return self.policy.predict(observation, state, episode_start, deterministic)


def adapt_model(model: Any, env: Any) -> Any:
    """A live Stable-Baselines3 model or policy as a policy for ``env``."""
    _check_spaces(Path(type(model).__name__), model.observation_space, model.action_space, task_of(env))
    return model


def load_sb3_model(
    path: Path, task: Task, trust_pickle: bool, normalisation: str | os.PathLike[str] | None
) -> SB3Model:
    """The model's policy alone is built, so any algorithm of Stable-Baselines3 or SB3-Contrib will do."""
    if not path.is_file():
        raise FileNotFoundError(f"no model at {path}")
    if not trust_pickle:
        raise ValueError(f"{path} holds pickles, and loading it runs its author's code; allow that with trust_pickle")
    data, parameters, _ = load_from_zip_file(path, device="cpu") if zipfile.is_zipfile(path) else (None, {}, None)
    if not data or "policy" not in parameters or "policy_class" not in data:
        raise ValueError(f"{path} is no Stable-Baselines3 model")
    _check_spaces(path, data["observation_space"], data["action_space"], task)
    if normalisation is None and _was_normalised(data):
        raise ValueError(f"{path} was trained under VecNormalize; give the file of its statistics as normalisation")
    settings = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    policy = data["policy_class"](data["observation_space"], data["action_space"], lambda _: 0.0, **settings)
    policy.load_state_dict(parameters["policy"])
    return SB3Model(policy, None if normalisation is None else _statistics(Path(normalisation), task))


def _was_normalised(data: dict[str, Any]) -> bool:
    """The file keeps the last observation as the model saw it, and only a shift makes its rates or weights negative."""
    seen = data.get("_last_obs")
    return seen is not None and any((seen[key] < 0).any() for key in seen if key not in ("channel", "costs"))


def _check_spaces(path: Path, observations: Any, actions: Any, task: Task) -> None:
    if not hasattr(observations, "spaces"):
        raise ValueError(f"{path} observes {observations!r:.60}, but the environment's observation is a Dict")
    trained, shapes = observation_shapes(observations), observation_shapes(task.observation_space)
    for key in sorted(trained.keys() | shapes.keys()):
        if trained.get(key) != shapes.get(key):
            raise ValueError(f"{path} needs {key!r} of shape {trained.get(key)}, but it is {shapes.get(key)}")
    if actions != task.action_space:
        mode = task.config.action_mode
        raise ActionMismatch(
            f"{path} acts in {actions!r:.50}, but action_mode={mode!r} needs {task.action_space!r:.50}"
        )


def _statistics(path: Path, task: Task) -> VecNormalize:
    try:
        statistics = pickle.loads(path.read_bytes())
    except (pickle.UnpicklingError, EOFError):
        statistics = None
    if not isinstance(statistics, VecNormalize):
        raise ValueError(f"normalisation must be a file that VecNormalize.save wrote, but {path} is not")
    _check_spaces(path, statistics.observation_space, task.action_space, task)
    return statistics
