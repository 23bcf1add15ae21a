"""What ten times the size costs, the largest size, and memory over a long run."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

from benchmarks.common import draws, episode, in_turn, peak_bytes, table

from ofdma_gym import TASKS
from ofdma_gym.baselines import solve
from ofdma_gym.envs.lookup import make_task

ANY_SIZE = tuple(task for task in TASKS if task != "NrDownlink")  # which has a part of its own
AXES = ("n_users", "n_subcarriers")
LINEAR = {
    "SumRate": (16, 256, ("apd", "wsr_max", "uniform_power", "max_snr")),
    "FairRate": (4, 40, ("cdit", "dual")),
}


def run(quick: bool) -> None:
    rounds, tasks = (1, TASKS[:1]) if quick else (5, ANY_SIZE)
    title = "Time / memory at ten times the size"
    table(title, ["an episode of 32 environments", "users", "subcarriers", "environments"], _steps(tasks, rounds))
    table(title, ["solver", "users", "subcarriers"], _solvers(rounds))
    header = ["100 users x 3,300 subcarriers", "ms a step", "peak MB"]
    table("The largest cell", header, (_largest(task) for task in tasks))
    table("Memory over a long run of SumRate", ["frames", "MB held"], _long_run(2 if quick else 10))


def _cell(time: float, memory: float) -> str:
    return f"{time:.1f} / {memory:.1f}"


def _steps(tasks: tuple[str, ...], rounds: int) -> Iterator[list[str]]:
    for task in tasks:
        config = make_task(task, {}).config
        base = {"n_envs": 32, "n_users": config.n_users, "n_subcarriers": config.n_subcarriers}
        if task == "FairRate":  # room for ten times the users, each with its demand
            base["n_subcarriers"] = 40
        sizes = [base, *(base | {axis: 10 * base[axis]} for axis in (*AXES, "n_envs"))]
        times = in_turn([episode(task, **size)[0] for size in sizes], rounds)
        peaks = [peak_bytes(lambda t=task, s=size: episode(t, **s, n_frames=3)[0]()) for size in sizes]  # type: ignore[misc]
        yield [task, *(_cell(times[i] / times[0], peaks[i] / peaks[0]) for i in (1, 2, 3))]


def _solvers(rounds: int) -> Iterator[list[str]]:
    for task, (n_users, n_subcarriers, names) in LINEAR.items():
        base = {"n_users": n_users, "n_subcarriers": n_subcarriers}
        sizes = [draws(task, 3, **size) for size in (base, *(base | {axis: 10 * base[axis]} for axis in AXES))]
        for name in names:
            works = [lambda n=name, problems=problems: [solve(p, n) for p in problems] for problems in sizes]
            times, peaks = in_turn(works, rounds), [peak_bytes(work) for work in works]
            if task == "FairRate":
                times = [time / sum(len(s.history) for s in work()) for time, work in zip(times, works, strict=True)]
            label = f"`{name}` from {n_users} x {n_subcarriers}" + (", per iteration" if task == "FairRate" else "")
            yield [label, *(_cell(times[i] / times[0], peaks[i] / peaks[0]) for i in (1, 2))]


def _largest(task: str) -> list[Any]:
    options = {"n_users": 100, "n_subcarriers": 3300, "n_frames": 10}
    work, frames = episode(task, 1, **options)
    return [task, 1000 * in_turn([work], 1)[0] / frames, peak_bytes(lambda: episode(task, 1, **options)[0]()) / 1e6]


def _long_run(parts: int) -> Iterator[list[Any]]:
    work, frames = episode("SumRate", 250)
    work()
    tracemalloc.start()
    for part in range(1, parts + 1):
        for _ in range(4):
            work()
        if part in (1, parts):
            yield [f"{4 * part * frames:,}", f"{tracemalloc.get_traced_memory()[0] / 1e6:.3f}"]
    tracemalloc.stop()
