"""Rewards that no built-in task brings: a user's own function of info, and the default of a user's own task."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ofdma_gym._arrays import Array, Floats
from ofdma_gym._user_code import name_of
from ofdma_gym.problems import Score


def users_rewards(function: Callable[[Any], Any], info: Mapping[str, Array]) -> Floats:
    """``function(info)``, once it is known to be one finite number for each frame of the batch."""
    given, size = function({key: value.copy() for key, value in info.items()}), len(info["objective"])
    rewards = np.asarray(given)
    if rewards.shape != (size,) or rewards.dtype.kind not in "biuf":
        got = f"shape {list(rewards.shape)}" if rewards.dtype.kind in "biuf" else f"{given!r:.40}"
        raise ValueError(
            f"the reward {name_of(function)} must return one number for each of the batch's {size} frames, got {got}; "
            "every entry of info has the batch on its first axis"
        )
    if not np.isfinite(rewards).all():
        row = int(np.flatnonzero(~np.isfinite(rewards))[0])
        raise ValueError(
            f"the reward {name_of(function)} must be finite, got {rewards[row]} for a frame with the power "
            f"{info['power'][row]:g} and the sum rate {info['rates'][row].sum():g}"
        )
    return rewards.astype(np.float64)


def default_reward(score: Score, maximise: bool, n_subcarriers: int) -> float:
    """For an objective that is not negative. A frame that breaks a constraint earns less than any that does not.

    With x the objective per subcarrier, it is x where that is maximised and -x / (1 + x) where it is minimised. With a
    broken constraint it is -1, less s / (1 + s) for the shortfall s per subcarrier.
    """
    if not score.feasible:
        shortfall = float(np.sum(score.shortfall)) / n_subcarriers
        return -1 - shortfall / (1 + shortfall)
    x = score.objective / n_subcarriers
    return x if maximise else -x / (1 + x)
