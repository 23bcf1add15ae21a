"""No baseline loses by how it is played, or by an accident of its rule."""

import gymnasium
import numpy as np
import pytest

from ofdma_gym.baselines import solve, solver_names
from ofdma_gym.baselines.registry import find_solver
from ofdma_gym.problems import MultiCell, SingleModulation, SumRate

SMALL = {"n_users": 3, "n_subcarriers": 8}
TASKS = {
    **dict.fromkeys(["SumRate", "MinPower", "MaxMinRate"], SMALL),
    "SingleModulation": {**SMALL, "n_levels": 4, "costs": "random", "user_demands_bits": 4},
    "FairRate": {**SMALL, "csi": "statistical"},
    **{task: {"n_cells": 3, "n_users": 6, "n_subcarriers": 4} for task in ("MultiCell", "MultiCellRate")},
}


@pytest.mark.parametrize("task", TASKS)
def test_own_power_marks_the_solvers_whose_result_the_best_power_would_change(task):
    env, problems = gymnasium.make(f"ofdma/{task}-v0", **TASKS[task]).unwrapped, []
    for seed in range(6):
        env.reset(seed=seed)
        problems.append(env.problem)
    for name in solver_names(problems[0]):
        solutions = [solve(problem, name, seed=0) for problem in problems]
        replayed = [p.score(p.allocate(s.allocation.users)).objective for p, s in zip(problems, solutions, strict=True)]
        same = replayed == pytest.approx([solution.objective for solution in solutions], rel=1e-7)
        assert find_solver(type(problems[0]), name).own_power != same, name


def test_round_robin_reaches_every_user_soon_when_they_outnumber_the_subcarriers():
    problem = SumRate(np.ones((7, 3)), np.ones(7), 3.0)
    turns = [solve(problem, "round_robin", turn=turn).allocation.users.tolist() for turn in range(3)]
    assert turns == [[0, 1, 2], [3, 4, 5], [6, 0, 1]]


@pytest.mark.parametrize("turn", [0, 3])
def test_round_robin_spreads_lightly_loaded_cells_over_the_band(turn):
    solution = solve(MultiCell(np.ones((3, 3, 6)), [0, 1, 2], [2, 2, 2], 3.0), "round_robin", turn=turn)
    assert (solution.status, solution.objective) == ("feasible", pytest.approx(18))


@pytest.mark.parametrize("name", ["exact", "ip", "lp"])
def test_equal_costs_on_a_full_band_are_not_called_infeasible(name):
    for size, cost in ((6, 0.3), (6, 0.6), (7, 1.1), (10, 0.7), (13, 1e-9 / 3), (13, 1e9 / 7)):
        solution = solve(SingleModulation(np.full((2, size, 1), cost), [2, size - 2]), name, seed=0)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(size * cost))
