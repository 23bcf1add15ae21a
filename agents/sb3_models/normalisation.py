"""The statistics of ``VecNormalize``: where their file lies, and whether a model needs them at all."""

import pickle
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize

from ofdma_gym.agents.networks.axes import PER_USER, shapes_of
from ofdma_gym.agents.playing.fitting import View

_ZOO_FILE = "vecnormalize.pkl"


def find_normalisation(path: Path) -> Path | None:
    """The file that RL Zoo, or SB3's CheckpointCallback, saved with the model at ``path``."""
    places = [path.with_suffix("") / _ZOO_FILE]
    if step := re.fullmatch(r"(.*)_(\d+_steps)", path.stem):
        places.insert(0, path.with_name(f"{step[1]}_vecnormalize_{step[2]}.pkl"))
    if step or path.stem == "best_model":
        places += sorted(config.with_name(_ZOO_FILE) for config in path.parent.glob("*/config.yml"))
    return next((place for place in places if place.is_file()), None)


def read_statistics(path: Path) -> VecNormalize:
    try:
        statistics = pickle.loads(path.read_bytes())
    except (pickle.UnpicklingError, EOFError):
        statistics = None
    if not isinstance(statistics, VecNormalize):
        raise ValueError(f"normalisation must be a file that VecNormalize.save wrote, but {path} is not")
    return statistics


def check_statistics(name: str, statistics: VecNormalize, space: spaces.Space) -> None:
    """``space`` is what the policy is about to observe."""
    moments = statistics.obs_rms if isinstance(statistics.obs_rms, dict) else {"": statistics.obs_rms}
    shapes = shapes_of(space)
    for key, each in moments.items():
        if shapes.get(key) != list(each.mean.shape):
            raise ValueError(
                f"the VecNormalize statistics of {name} are for {key or 'an observation'!r} of shape "
                f"{list(each.mean.shape)}, but it is {shapes.get(key, 'missing')}"
            )


def check_unnormalised(name: str, state: Mapping[str, Any], view: View, cure: str) -> None:
    """Refuse a model without statistics whose attributes, ``state``, show that it needs them. In doubt, warn.

    A model keeps the last observation that it saw, and an original one. An on-policy model has that only under
    VecNormalize. An off-policy model has the same frame's under VecNormalize, and otherwise the frame's before.
    """
    seen, original = (_by_key(state.get(key), view) for key in ("_last_obs", "_last_original_obs"))
    shifted = any((value < 0).any() for key, value in seen.items() if key in PER_USER and _is_positive(view, key))
    if seen and original and "weights" in seen and _is_positive(view, "weights"):  # constant ones become zeros
        shifted |= np.abs(seen["weights"]).max() < 0.05 * original["weights"].max()
    off_policy = "buffer_size" in state
    if off_policy and "average_rates" in seen.keys() & original.keys() and original["average_rates"].any():
        same = {key for key in seen if np.array_equal(seen[key], original[key])}
        shifted |= "average_rates" in same and "channel" not in same and (seen["average_rates"] > 0).all()
    if shifted:
        raise ValueError(f"{name} was trained under VecNormalize; {cure}")
    if state.get("_last_original_obs") is not None and not off_policy:
        message = f"{name} was trained under VecNormalize; unless that left the observations alone, {cure}"
        warnings.warn(message, stacklevel=4)
    elif _is_below_zero_bound(state.get("_last_obs"), state["observation_space"]):
        message = f"{name} last saw negative values where its space has none, as under VecNormalize; if so, {cure}"
        warnings.warn(message, stacklevel=4)


def _by_key(batch: Any, view: View) -> dict[str, Any]:
    if batch is None or isinstance(batch, Mapping):
        return dict(batch or {})
    ends = np.cumsum([spaces.flatdim(part) for part in view.given.values()])
    return dict(zip(view.given, np.split(batch.reshape(len(batch), -1), ends[:-1], axis=1), strict=True))


def _is_below_zero_bound(batch: Any, space: spaces.Space) -> bool:
    if batch is not None and isinstance(space, spaces.Dict):
        return any(_is_below_zero_bound(batch.get(key), part) for key, part in space.items())
    return batch is not None and isinstance(space, spaces.Box) and bool(((batch < 0) & (space.low >= 0)).any())


def _is_positive(view: View, key: str) -> bool:
    box = view.given[key]
    return isinstance(box, spaces.Box) and bool((box.low >= 0).all())
