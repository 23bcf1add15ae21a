"""Frames a second, against a peer and against Gymnasium's SyncVectorEnv."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from benchmarks.common import Work, episode, in_turn, peak_bytes, stepping, table

from ofdma_gym import TASKS
from ofdma_gym._extras import import_extra
from ofdma_gym.channels.fading import N_SINUSOIDS
from ofdma_gym.channels.streams import uniforms
from ofdma_gym.envs.observations import to_log_scale

BATCH = 256
PEER = "mobile-small-central-v0"


def run(quick: bool) -> None:
    rounds = 1 if quick else 11
    header = ["environment", "frames a second", "µs a frame", "times the peer", "peak MB"]
    table("Against the peer, whose model differs from ours (8 users x 64 subcarriers)", header, _peer(rounds))
    header = ["task", "native, µs a frame", "SyncVectorEnv", "ratio"]
    table(f"{BATCH} environments at each task's defaults", header, _native(1 if quick else 3, quick))


def _peer(rounds: int) -> Iterator[list[Any]]:
    import_extra("mobile_env", "benchmark")
    cases: dict[str, tuple[Work, int]] = {PEER: (stepping(gymnasium.make(PEER), 200), 200)}
    for task in ("SumRate", "MinPower"):
        cases[f"{task}, `make`"] = (stepping(gymnasium.make(f"ofdma/{task}-v0"), 2000), 2000)
        cases[f"{task}, `make_vec({BATCH})`"] = episode(task, BATCH)
    cases["random numbers and observation alone"] = (_bare_minimum(), 100 * BATCH)
    times = in_turn([work for work, _ in cases.values()], rounds)
    each = {name: time / frames for time, (name, (_, frames)) in zip(times, cases.items(), strict=True)}
    for name, (work, _) in cases.items():
        yield [name, 1 / each[name], 1e6 * each[name], each[PEER] / each[name], peak_bytes(work) / 1e6]


def _bare_minimum() -> Work:
    """An episode's draws (two for each sinusoid of 8 users' 6 taps), and the logarithms of 100 frames' gains."""
    keys, gains = np.arange(BATCH, dtype=np.uint64), np.ones((BATCH, 8, 64))

    def work() -> None:
        uniforms(keys, "sinusoids", 0, 2, N_SINUSOIDS, 8 * 6)
        for _ in range(100):
            to_log_scale(gains, 1.0)

    return work


def _native(rounds: int, quick: bool) -> Iterator[list[Any]]:
    for task in TASKS:
        options = {"n_frames": 2} if quick else {}
        (native, frames), (sync, _) = episode(task, BATCH, **options), episode(task, BATCH, "sync", **options)
        fast, slow = in_turn([native, sync], rounds)
        yield [task, 1e6 * fast / frames, 1e6 * slow / frames, slow / fast]
