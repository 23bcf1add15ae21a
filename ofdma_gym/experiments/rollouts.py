"""Plays one policy on given seeds, and keeps what the metrics are made from."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ofdma_gym._arrays import Array
from ofdma_gym.baselines.policy import BaselinePolicy
from ofdma_gym.baselines.types import PROOF_GAP
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.lookup import task_class
from ofdma_gym.envs.predicting import Policy
from ofdma_gym.experiments.contenders import Entrant
from ofdma_gym.experiments.optima import Optima, Proof
from ofdma_gym.experiments.setting import FIRST_SEED, Setting
from ofdma_gym.experiments.timing import without_compiling

_BATCH, _BATCH_GAINS = 64, 2**22
_PER_FRAME = {"objective": float, "feasible": bool, "power": float, "missed": np.int32}
_OPTIMUM = {"optimum": float, "proof": np.int8}

Record = dict[str, Array]
"""What came of playing E episodes of T frames. Every array has the episodes on its first axis.

[E]: seed, return, seconds (of one decision), and for Traffic bound. [E, T]: objective, feasible, power, missed (the
number of users short of their demand), and where the optimum was sought optimum and proof. Under "total_" and its
name stands each entry of info, and the demands, summed over the frames.
"""


def play(
    setting: Setting,
    entrant: Entrant,
    seeds: Sequence[int],
    optima: Optima | None,
    advance: Callable[[int], None] = lambda frames: None,
) -> Record:
    """One episode for each seed. With ``optima``, every frame is also solved as the policy met it."""
    gains = math.prod(setting.env._loop.task.gains_shape)
    size = 1 if entrant.kind == "callable" else max(1, min(_BATCH, _BATCH_GAINS // gains))
    by_frame = None if setting.task == "Traffic" else optima
    records: list[Record] = []
    bounds = {}
    if optima is not None and by_frame is None:
        identity = setting.described, setting.trace
        bounds["bound"] = np.array([optima.of_episode(setting.env, identity, seed) for seed in seeds])
    for start in range(0, len(seeds), size):
        batch = list(seeds[start : start + size])
        if not records or len(batch) < size:
            env = setting.make(len(batch), entrant.action_mode)
            policy = entrant.policy(env)
        with entrant.named_in_errors():
            records.append(_play_batch(env, policy, batch, by_frame, advance))
    record = joined(records)
    if by_frame is not None:
        _check_optima(record, task_class(setting.task).problem_class.maximise, entrant.name)
    return record | bounds


def blank_record(setting: Setting, optimum: bool) -> Record:
    """The record of one frame in which nothing was played, with the keys that `play` would give."""
    info = setting.env.reset(seed=FIRST_SEED)[1]
    info |= dict.fromkeys(("demands", "demanding"), info["rates"])
    per_frame = _PER_FRAME | (_OPTIMUM if optimum and setting.task != "Traffic" else {})
    record: Record = {key: np.zeros((1, 1), kind) for key, kind in per_frame.items()}
    record |= {key: np.zeros(1) for key in ("return", "bound")[: 1 + optimum]}
    return record | {f"total_{key}": value for key, value in info.items()}


def joined(records: Sequence[Record]) -> Record:
    return {key: np.concatenate([record[key] for record in records]) for key in records[0]}


def _play_batch(
    env: OfdmaVectorEnv, policy: Policy, seeds: list[int], optima: Optima | None, advance: Callable[[int], None]
) -> Record:
    size, length = len(seeds), env.config.n_frames
    kinds = _PER_FRAME | ({} if optima is None else _OPTIMUM)
    record: Record = {key: np.empty((size, length), kind) for key, kind in kinds.items()}
    totals: dict[str, Any] = {}
    returns, seconds, state = np.zeros(size), np.empty(length), None
    observation, _ = env.reset(seed=seeds)
    for frame in range(length):
        demands = env._loop.frames.demands
        if optima is not None:
            known = [optima.of_frame(problem) for problem in env.problems]
            record["optimum"][:, frame], record["proof"][:, frame] = zip(*known, strict=True)
        starts = np.full(size, frame == 0)
        decide = partial(policy.predict, observation, state=state, episode_start=starts, deterministic=True)
        (actions, state), seconds[frame] = without_compiling(decide, repeatable=isinstance(policy, BaselinePolicy))
        observation, reward, _, _, info = env.step(actions)
        returns += reward
        for key in ("objective", "feasible", "power"):
            record[key][:, frame] = info[key]
        short = info["shortfall"] > 0
        record["missed"][:, frame] = short.sum(axis=1)
        # Rates bought by breaking a rule, such as the power budget, were never on offer.
        illegal = ~info["feasible"] & ~short.any(axis=1)
        info |= {"rates": info["rates"] * ~illegal[:, None], "demands": demands, "demanding": demands > 0}
        for key, value in info.items():
            if key not in kinds and not key.startswith("_"):
                totals[f"total_{key}"] = totals.get(f"total_{key}", 0.0) + value
        advance(size)
    decision = (seconds[1:] if length > 1 else seconds).mean() / size  # the first call pays for lazy imports
    return record | totals | {"seed": np.array(seeds), "return": returns, "seconds": np.full(size, decision)}


def _check_optima(record: Record, maximise: bool, name: str) -> None:
    """A feasible allocation that beats a proof shows a fault, and the gaps could not be trusted."""
    lead = (record["objective"] - record["optimum"]) * (1 if maximise else -1)
    beaten = record["feasible"] & ((lead > 2 * PROOF_GAP * record["optimum"]) | (record["proof"] == Proof.UNSERVABLE))
    if beaten.any():
        episode, frame = np.argwhere(beaten)[0]
        where = f"frame {frame} of seed {record['seed'][episode]}"
        warnings.warn(f"{name} beat what exact proved on {where}; please report this fault", stacklevel=2)
