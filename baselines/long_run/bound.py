"""`utility_bound`: the long-run utility that an episode would allow if all its channels were known in advance."""

from typing import Any

import numpy as np

from ofdma_gym.envs.lookup import task_of
from ofdma_gym.envs.loop import unplayed_frames
from ofdma_gym.envs.weighted import WeightedTask

MAX_GAINS = 2**26
"""In one episode, all of which are held in memory."""


def utility_bound(env: Any, seed: int) -> float:
    """A value that the metric ``utility`` cannot exceed, for any policy, in the episode of ``env.reset(seed=seed)``.

    It is the Lagrangian dual of the whole episode on the true channel, without FairRate's demands. ``env`` is left as
    it is.
    """
    from ofdma_gym.baselines.long_run.relaxation import bound_on_utility

    task = task_of(env)
    if not isinstance(task, WeightedTask):
        raise ValueError(f"env must be of a task with fairness, such as SumRate or FairRate, got {task.name}")
    if (size := task.config.n_frames * task.n_users * task.n_subcarriers) > MAX_GAINS:
        raise ValueError(
            f"n_frames x n_users x n_subcarriers must be at most {MAX_GAINS:,} for the bound, got {size:,}"
        )
    gains = np.array([frames.extra.get("true_gains", frames.gains)[0] for frames in unplayed_frames(task, seed)])
    return bound_on_utility(gains, task.power_budget, task.config.fairness, task.factors)
