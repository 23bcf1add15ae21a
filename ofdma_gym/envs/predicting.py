"""What every policy shares: Stable-Baselines3's ``predict``, for one observation or a batch."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from ofdma_gym._arrays import Array
from ofdma_gym.envs.observations import Observation


class Policy(Protocol):
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]: ...


def as_batch(observation: Any, space: spaces.Dict) -> tuple[Observation, bool]:
    """``observation`` with a batch axis, and whether it came without one."""
    parts = space.spaces
    if not isinstance(observation, Mapping) or not parts.keys() <= observation.keys():
        got = f"the keys {list(observation)}" if isinstance(observation, Mapping) else type(observation).__name__
        raise ValueError(f"observation must be a dict with the keys {list(space)}, got {got}")
    arrays: dict[str, Any] = {key: np.asarray(observation[key], np.float32, "C") for key in parts}
    first = "channel" if "channel" in arrays else next(iter(arrays))
    single = arrays[first].shape == parts[first].shape
    batch = () if single else arrays[first].shape[:1]
    for key, array in arrays.items():
        shape = parts[key].shape or ()
        if array.shape != batch + shape:
            raise ValueError(f"observation[{key!r}] must have shape {shape}, or be a batch of that, got {array.shape}")
    if not np.isfinite(np.frombuffer(b"".join(arrays.values()), np.float32)).all():
        key = next(key for key, array in arrays.items() if not np.isfinite(array).all())
        raise ValueError(f"observation[{key!r}] must be finite")
    return {key: array[None] for key, array in arrays.items()} if single else arrays, single
