"""A policy's episodes as a Minari dataset, for offline RL."""

import inspect
import warnings
from contextlib import closing
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from ofdma_gym import __version__
from ofdma_gym._arrays import as_ints, unknown
from ofdma_gym._extras import import_extra
from ofdma_gym.baselines import make_policy
from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.predicting import Policy

if TYPE_CHECKING:
    from minari import MinariDataset


def export_minari(
    env: gymnasium.Env, policy: str | Policy, dataset_id: str, *, episodes: int = 100, seed: int = 0, **metadata: Any
) -> "MinariDataset":
    """Play ``policy`` on ``env``, and store the episodes with their infos under Minari's ``dataset_id``.

    ``policy`` is a baseline's name, or anything with Stable-Baselines3's ``predict``. Episode i has the seed
    ``seed + i``. ``metadata``, such as ``author``, goes to Minari's ``create_dataset``. No dataset is overwritten.
    """
    minari = import_extra("minari", "minari")
    import_extra("jax", "minari")  # Minari's collector would miss it only at the first step
    count = int(as_ints("episodes", episodes, (), positive=True))
    if not isinstance(seed, int | np.integer) or not 0 <= int(seed) <= 2**63 - count:
        raise ValueError(f"seed must be a whole number from 0 to 2**63 - episodes, got {seed!r}")
    _check_env(env)
    _check_destination(minari, dataset_id, metadata)
    name = policy if isinstance(policy, str) else type(policy).__name__
    player = make_policy(policy, env) if isinstance(policy, str) else policy
    if not hasattr(player, "predict"):
        raise TypeError(f"policy must be a baseline's name or have a predict method, got {policy!r:.60}")
    described = {
        "algorithm_name": name,
        "description": f"{count} episodes of {name} on {task_of(env).name}, by ofdma-gym {__version__}.",
        "eval_env": env.spec,
        "requirements": ["ofdma-gym"],
    }
    with closing(minari.DataCollector(env, record_infos=True)) as collector:
        for episode in range(count):
            _play(collector, player, int(seed) + episode)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"`\w+` is set to None")  # the author and the like are optional here
            return collector.create_dataset(dataset_id, **(described | metadata))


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


def _check_destination(minari: Any, dataset_id: str, metadata: dict[str, Any]) -> None:
    """Refuse now what Minari would refuse after all episodes were played."""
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


def _play(env: gymnasium.Env, policy: Policy, seed: int) -> None:
    observation, _ = env.reset(seed=seed)
    state, ended = None, False
    while not ended:
        action, state = policy.predict(observation, state, np.array([state is None]), deterministic=True)
        observation, _, terminated, truncated, _ = env.step(action)
        ended = terminated or truncated
