"""`exact` against the papers' integer programmes and APD, draw by draw, and the other solvers' times."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from benchmarks.common import SEED, draws, figure, in_turn, peak_bytes, table

from ofdma_gym.baselines import Solution, make_policy, solve

CAP_SECONDS = 30.0
PAIRS: list[tuple[str, dict[str, Any], str]] = [
    ("SumRate", {"n_users": 64, "n_subcarriers": 256}, "apd"),
    ("MinPower", {"preset": "paper", "n_users": 8}, "ip"),
    ("MaxMinRate", {"preset": "paper", "n_users": 4}, "ip"),
    ("SingleModulation", {"preset": "paper", "n_users": 10, "n_subcarriers": 160}, "ip"),
    ("MultiCell", {"preset": "paper"}, "ip"),
]
OTHERS: list[tuple[str, dict[str, Any], tuple[str, ...]]] = [
    ("FairRate", {}, ("exact", "dual", "cdit")),
    ("MultiCell", {"preset": "paper"}, ("best_response", "network")),
    ("MultiCell", {"preset": "paper", "n_cells": 19, "n_users": 190, "n_subcarriers": 50}, ("best_response",)),
]


def run(quick: bool) -> None:
    count, cap = (1, 0.5) if quick else (30, CAP_SECONDS)
    header = ["`apd` as a policy, µs a frame", "a step, µs a frame", "ratio"]
    table("SumRate at 8 x 64, 256 environments", header, _apd_policy(1 if quick else 11))
    header = ["policy", "a batch, ms a frame", "frame by frame", "ratio"]
    table("MultiCellRate's policies, 64 environments", header, _batched(1 if quick else 5))
    header = ["problem", "solver", "ms", "95th percentile", "feasible"]
    table(f"Other solvers, medians of {count} draws", header, (row for case in OTHERS for row in _other(*case, count)))
    header = ["problem", "`exact`, ms", "95th percentile", "other", "ms", "95th percentile", "ratio"]
    rows = (_pair(*pair, count, cap) for pair in PAIRS)
    table(f"Medians of {count} draws, capped at {cap:g} s", [*header, "both proven", "`exact`'s peak MB"], rows)


def _other(task: str, options: dict[str, Any], names: tuple[str, ...], count: int) -> Iterator[list[Any]]:
    warm_up, *problems = draws(task, count + 1, **options)
    for name in names:
        solve(warm_up, name, seed=0)
    solutions = [[solve(problem, name, seed=0) for name in names] for problem in problems]
    for name, solved in zip(names, zip(*solutions, strict=True), strict=True):
        times = np.percentile([1000 * solution.seconds for solution in solved], [50, 95])
        feasible = f"{sum(solution.feasible for solution in solved)} of {count}"
        yield [f"{task}, {warm_up.n_users} x {warm_up.n_subcarriers}", f"`{name}`", *times, feasible]


def _pair(task: str, options: dict[str, Any], other: str, count: int, cap: float) -> list:
    warm_up, *problems = draws(task, count + 1, **options)
    for problem in (warm_up, *problems):  # a rare branch may still have a kernel to compile
        solve(problem)
    solve(warm_up, other, 0.5)
    pairs = [(solve(problem, "exact", cap), solve(problem, other, cap)) for problem in problems]
    proven = sum(_agree(*pair) for pair in pairs)
    ours, theirs = np.percentile([[1000 * min(s.seconds, cap) for s in pair] for pair in pairs], [50, 95], axis=0).T
    ratio = ours[0] / theirs[0] if other != "ip" else theirs[0] / ours[0]
    name = f"{task}, {warm_up.n_users} x {warm_up.n_subcarriers}"
    said = f"{figure(ratio)} times {'the time' if other != 'ip' else 'faster'}"
    both = f"{proven} of {count}" if other == "ip" else ""
    peak = peak_bytes(lambda: solve(problems[0])) / 1e6
    return [name, *ours, f"`{other}`", *theirs, said, both, peak]


def _agree(exact: Solution, other: Solution) -> bool:
    """Whether both settled the draw. Raises unless `exact` did, with an optimum between the other's bound and value."""
    if exact.status not in ("optimal", "infeasible") or (other.feasible and not exact.feasible):
        raise AssertionError(f"exact ended {exact.status}, and the other solver {other.status}")
    if other.status == "infeasible" and exact.feasible:
        raise AssertionError("the other solver calls a feasible draw infeasible")
    if other.feasible and other.bound is not None:
        low, high = sorted((other.objective, other.bound))
        if not low * (1 - 2e-6) <= exact.objective <= high * (1 + 2e-6):
            raise AssertionError(f"exact's optimum {exact.objective} lies outside [{low}, {high}]")
    return other.status == exact.status


def _batched(rounds: int) -> Iterator[list[Any]]:
    env = gymnasium.make_vec("ofdma/MultiCellRate-v0", 64, action_mode="full")
    batch = env.reset(seed=SEED)[0]
    singles = [{key: value[row] for key, value in batch.items()} for row in range(64)]
    for name in ("wmmse", "fp", "local_search"):
        predict = make_policy(name, env).predict
        together, alone = in_turn([partial(predict, batch), lambda f=predict: list(map(f, singles))], rounds)
        yield [f"`{name}`", 1000 * together / 64, 1000 * alone / 64, alone / together]


def _apd_policy(rounds: int) -> Iterator[list[Any]]:
    env = gymnasium.make_vec("ofdma/SumRate-v0", 256)
    policy, observation = make_policy("apd", env), env.reset(seed=SEED)[0]
    seen, actions = [], []
    for _ in range(100):
        seen.append(observation)
        actions.append(policy.predict(observation)[0])
        observation = env.step(actions[-1])[0]

    def decide() -> None:
        for observation in seen:
            policy.predict(observation)

    def step() -> None:
        env.reset(seed=SEED)
        for action in actions:
            env.step(action)

    deciding, stepping = in_turn([decide, step], rounds)
    yield [1e6 * deciding / 25600, 1e6 * stepping / 25600, deciding / stepping]
