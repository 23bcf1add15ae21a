"""A policy's episodes as a Minari dataset, for offline RL."""

import copy
import inspect
import shutil
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from ofdma_gym import __version__
from ofdma_gym._arrays import Array, as_ints, unknown
from ofdma_gym._extras import import_extra
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.predicting import Policy
from ofdma_gym.integrations.players import Player, as_player

if TYPE_CHECKING:
    from minari import MinariDataset


def export_minari(
    env: gymnasium.Env,
    policy: str | Policy | Callable[[Any], Any],
    dataset_id: str,
    *,
    episodes: int = 100,
    seed: int = 0,
    **metadata: Any,
) -> "MinariDataset":
    """Play ``policy`` on ``env``, and store the episodes with their infos under Minari's ``dataset_id``.

    ``policy`` is a baseline's name, a function of one observation, anything with Stable-Baselines3's ``predict``, or a
    reference to either of the last two. Episode i has the seed ``seed + i``. ``metadata``, such as ``author``, goes to
    Minari. No dataset is overwritten, and a failed export leaves none.
    """
    minari = import_extra("minari", "minari")
    count = int(as_ints("episodes", episodes, (), positive=True))
    if not isinstance(seed, int | np.integer) or not 0 <= int(seed) <= 2**63 - count:
        raise ValueError(f"seed must be a whole number from 0 to 2**63 - episodes, got {seed!r}")
    _check_env(env)
    name, player = as_player(policy, env)
    folder = _free_folder(minari, dataset_id, metadata)
    described = {
        "algorithm_name": name,
        "description": f"{count} episodes of {name} on {task_of(env).name}, by ofdma-gym {__version__}.",
        "eval_env": env.spec,
        "requirements": ["ofdma-gym"],
    }
    buffers = (
        minari.data_collector.EpisodeBuffer(**_episode(env, player, int(seed) + number)) for number in range(count)
    )
    with closing(env), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`\w+` is set to None")  # the author and the like are optional here
        try:
            return minari.create_dataset_from_buffers(dataset_id, buffers, env, **(described | metadata))
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise


def _check_env(env: gymnasium.Env) -> None:
    if not isinstance(env, gymnasium.Env) or env.spec is None:
        raise TypeError(f"env must be a single environment from gymnasium.make, got {env!r:.60}")
    try:
        env.spec.to_json()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Minari stores the environment's options as JSON, and cannot store these ({error}); "
            "give a trace as a str path, and other options as plain numbers and lists"
        ) from None


def _free_folder(minari: Any, dataset_id: str, metadata: dict[str, Any]) -> Path:
    """Where the dataset will be, once it is known that Minari takes the id and the metadata."""
    try:
        minari.dataset.minari_dataset.parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise ValueError(f"dataset_id must look like 'ofdma/sum-rate/exact-v0', got {dataset_id!r}") from None
    if (folder := minari.storage.get_dataset_path(dataset_id)).exists():
        raise FileExistsError(f"{folder} exists; choose another dataset_id, or remove it with minari.delete_dataset")
    known = list(inspect.signature(minari.DataCollector.create_dataset).parameters)[2:]
    for key in metadata:
        if key not in known:
            raise ValueError(unknown("argument", key, ["episodes", "seed", *known]))
    return folder


def _episode(env: gymnasium.Env, player: Player, seed: int) -> dict[str, Any]:
    """The fields of Minari's ``EpisodeBuffer``. Each step is copied, since a wrapper may write to its arrays again."""
    observation, info = env.reset(seed=seed)
    first = copy.deepcopy((observation, info))
    steps: list[tuple[Any, ...]] = []
    ended = False
    while not ended:
        action = player(observation, not steps)
        observation, reward, terminated, truncated, info = env.step(action)
        steps.append(copy.deepcopy((observation, action, float(reward), terminated, truncated, info)))
        ended = terminated or truncated
    observations, actions, rewards, terminations, truncations, infos = map(list, zip(*steps, strict=True))
    return {
        "seed": seed,
        "observations": _stacked(env.observation_space, [first[0], *observations]),
        "actions": _stacked(env.action_space, actions),
        "rewards": rewards,
        "terminations": terminations,
        "truncations": truncations,
        "infos": _columns([first[1], *infos]),
    }


def _stacked(space: gymnasium.Space, items: list[Any]) -> Any:
    if isinstance(space, gymnasium.spaces.Box | gymnasium.spaces.Discrete | gymnasium.spaces.MultiDiscrete):
        return np.array(items, dtype=space.dtype)
    empty: Any = create_empty_array(space, len(items))
    return concatenate(space, items, empty)


def _columns(infos: list[Mapping[str, Any]]) -> dict[str, Any]:
    """One array for each key. As in Gymnasium's vector infos, ``_key`` marks the steps that had a key that some lack.

    The other steps hold NaN, or zero where the values are no floats, or empty text.
    """
    columns: dict[str, Any] = {}
    for key in dict.fromkeys(key for info in infos for key in info):
        present = np.array([info.get(key) is not None for info in infos])
        values = [info[key] for info in infos if info.get(key) is not None]
        if all(isinstance(value, Mapping) for value in values):
            columns[key] = _columns([info.get(key) or {} for info in infos])
        elif all(isinstance(value, str) for value in values):
            columns[key] = [info.get(key) or "" for info in infos]
        elif (numbers := _numbers(values)) is not None:
            blank = np.nan if numbers.dtype.kind == "f" else 0
            columns[key] = np.full((len(infos), *numbers.shape[1:]), blank, numbers.dtype)
            columns[key][present] = numbers
        else:
            warnings.warn(f"info[{key!r}] is left out: Minari stores text, and numbers of one shape", stacklevel=1)
            continue
        if not present.all():
            columns[f"_{key}"] = present
    return columns


def _numbers(values: list[Any]) -> Array | None:
    try:
        array = np.array(values)
    except ValueError:
        return None
    return array if array.dtype.kind in "biufc" and array.size else None
