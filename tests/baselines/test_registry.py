"""`solve` takes no solver's word, and users' solvers work wherever ours do."""

import numpy as np
import pytest

from ofdma_gym.baselines import Proposal, register_solver, registry, solve, solver_names
from ofdma_gym.experiments import evaluate
from ofdma_gym.problems import Allocation, SumRate

PROBLEM = SumRate([[1.0, 1.0], [3.0, 3.0]], [1.0, 1.0], 2.0)  # user 0 alone gets 2 bits, and user 1 gets 4


@pytest.fixture(autouse=True)
def own_table(monkeypatch):
    monkeypatch.setitem(registry.SOLVERS, SumRate, dict(registry.SOLVERS[SumRate]))


def one_user(problem, context, user=0, **claims):
    return Proposal(problem.allocate(np.full(problem.n_subcarriers, user)), **claims)


def test_a_registered_solver_is_listed_solved_and_evaluated():
    register_solver(SumRate, "one_user", one_user)
    assert "one_user" in solver_names(PROBLEM)
    assert solve(PROBLEM, "one_user", user=1).objective == pytest.approx(4)
    result = evaluate("SumRate", ["one_user"], options={"n_users": 4, "n_frames": 2}, episodes=2, progress=False)
    assert result["one_user"]["jain"].value == pytest.approx(1 / 4)


@pytest.mark.parametrize(("bound", "status"), [(None, "feasible"), (4.0, "feasible"), (2.0, "optimal")])
def test_the_status_follows_from_the_score_and_the_bound(bound, status):
    register_solver(SumRate, "one_user", one_user)
    assert solve(PROBLEM, "one_user", bound=bound).status == status


@pytest.mark.parametrize(("claims", "message"), [({"bound": 1.0}, "own objective"), ({"infeasible": True}, "yet")])
def test_a_solver_that_contradicts_itself_is_caught(claims, message):
    register_solver(SumRate, "one_user", one_user)
    with pytest.raises(RuntimeError, match=message):
        solve(PROBLEM, "one_user", **claims)


def test_overspending_is_not_feasible():
    register_solver(SumRate, "greedy", lambda *_: Allocation(np.ones(2, int), np.full(2, 5.0), np.full(2, 4.0)))
    assert solve(PROBLEM, "greedy").status == "unsolved"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(PROBLEM, "adp"), "did you mean 'apd'"),
        (lambda: solve(PROBLEM, "apd", speed=1), "unknown solver option 'speed'"),
        (lambda: solve(PROBLEM, time_limit=-1), "time_limit"),
        (lambda: register_solver(SumRate, "exact", one_user), "already has a solver named 'exact'"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
