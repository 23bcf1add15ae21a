import itertools

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment, linprog

from ofdma_gym.baselines import solve, solver_names
from ofdma_gym.baselines.bit_loading import search
from ofdma_gym.baselines.bit_loading.pricing import lagrangian_bound, rule_out
from ofdma_gym.problems import MaxMinRate, MinPower

CAP = 10  # the highest rate that the reference knows


@st.composite
def frames(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = n_users, _ = draw(st.integers(1, 4)), draw(st.integers(1, 9))
    bits = np.array(draw(st.sampled_from([[1], [1, 2, 3], [2, 4, 6], [1, 2, 4], [3, 5]])))
    powers = rng.uniform(0.1, 9, (n_users, len(bits))) if draw(st.booleans()) else np.tile(2.0**bits - 1, (n_users, 1))
    kinds = [
        rng.exponential(size=shape),
        rng.integers(0, 3, shape),
        10 ** rng.uniform(-12, 12, shape),
        rng.exponential(size=shape) * 10 ** rng.uniform(-9, 9, (n_users, 1)),
        np.tile(rng.exponential(size=shape[1]), (n_users, 1)),
    ]
    gains = kinds[draw(st.integers(0, len(kinds) - 1))] * draw(st.sampled_from([1.0, 1e-100, 1e-12, 1e12, 1e100]))
    return rng, gains, powers, bits


def least_powers(gains, powers, bits):
    """The optimum of every vector of demands up to CAP, by trying each user and level on each subcarrier in turn."""
    least = np.full((CAP + 1,) * len(gains), np.inf)
    least.flat[0] = 0.0
    for column in gains.T:
        before = least
        for k, m in itertools.product(np.flatnonzero(column), range(len(bits))):
            rest = np.take(before, np.maximum(np.arange(CAP + 1) - bits[m], 0), axis=k)
            least = np.minimum(least, rest + powers[k, m] / column[k])
    return least


def min_power_case(frame):
    rng, gains, powers, bits = frame
    demands = rng.integers(0, min(gains.shape[1] * bits[-1] // len(gains) + 1, CAP) + 1, len(gains))
    return MinPower(gains, demands, powers, bits), least_powers(gains, powers, bits)[tuple(demands)]


def max_min_rate_case(frame, margin):
    rng, gains, powers, bits = frame
    least = least_powers(gains, powers, bits)
    totals = np.array([least[(rate,) * len(gains)] for rate in range(CAP + 1)])
    budget = rng.choice(totals[totals * 1.2 < totals[-1]]) * margin
    return MaxMinRate(gains, budget, powers, bits), np.flatnonzero(totals <= budget * (1 + 1e-12))[-1]


def drawn(task, count, **options):
    env = gymnasium.make(f"ofdma/{task}-v0", **options).unwrapped
    for seed in range(count):
        env.reset(seed=seed)
        yield env.problem


def assert_proven(solution, optimum):
    assert solution.status == ("infeasible" if optimum == np.inf else "optimal")
    assert optimum == np.inf or solution.objective == pytest.approx(optimum, rel=1e-6, abs=0)


@settings(max_examples=250)
@given(frames())
def test_exact_proves_the_least_power_or_infeasibility(frame):
    problem, optimum = min_power_case(frame)
    assert_proven(solve(problem), optimum)


@settings(max_examples=250)
@given(frames(), st.sampled_from([1.0, 1 - 1e-7, 1.1]))
def test_exact_proves_the_best_smallest_rate_even_at_the_edge_of_the_budget(frame, margin):
    problem, optimum = max_min_rate_case(frame, margin)
    assert_proven(solve(problem), optimum)


@settings(max_examples=60)
@given(frames())
def test_ip_is_optimal_and_no_other_solver_beats_the_optimum(frame):
    for problem, optimum in (min_power_case(frame), max_min_rate_case(frame, 1.0987)):
        assert_proven(solve(problem, "ip"), optimum)
        for name in set(solver_names(problem)) - {"exact", "ip"}:
            solution = solve(problem, name, seed=0)
            if problem.maximise:
                assert solution.feasible and solution.objective <= optimum
            else:
                assert not solution.feasible or solution.objective >= optimum * (1 - 1e-12)


@pytest.mark.parametrize("limit", ["MOST_ROUNDS", "MOST_ROWS", "MOST_CELLS"])
def test_highs_finishes_a_search_that_gives_up(monkeypatch, limit):
    options = {"n_users": 4, "n_subcarriers": 16}
    problems = [*drawn("MinPower", 6, **options), *drawn("MaxMinRate", 6, **options)]
    optima = [solve(problem).objective for problem in problems]
    calls, improve = [], search.improve
    monkeypatch.setattr(search, limit, 0)
    monkeypatch.setattr(search, "improve", lambda *arguments: calls.append(1) or improve(*arguments))
    for problem, optimum in zip(problems, optima, strict=True):
        assert_proven(solve(problem), optimum)
    assert calls


def test_frames_that_need_branching_agree_with_ip(monkeypatch):
    branched, branch = [], search._branch
    monkeypatch.setattr(search, "_branch", lambda *arguments: branched.append(1) or branch(*arguments))
    checked = 0
    for problem in drawn("MinPower", 100, preset="paper", n_users=6, n_subcarriers=24, level_bits=tuple(range(1, 8))):
        branched.clear()
        solution = solve(problem)
        if branched and checked < 5:
            assert_proven(solution, solve(problem, "ip").objective)
            checked += 1
    assert checked


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("MinPower", {}),
        ("MinPower", {"load_bits_per_subcarrier": 7.4}),
        ("MinPower", {"level_bits": (1, 2, 4, 6), "demand_spread": 0.8}),
        ("MinPower", {"channel": "uniform", "n_taps": 1}),
        ("MaxMinRate", {}),
        ("MaxMinRate", {"snr_db": 35.0}),
    ],
)
def test_full_size_frames_are_proven_without_highs(monkeypatch, task, options):
    monkeypatch.delattr(search, "improve")
    assert {solve(problem).status for problem in drawn(task, 15, **options)} <= {"optimal", "infeasible"}


@pytest.mark.parametrize("task", ["MinPower", "MaxMinRate"])
def test_exact_equals_ip_on_a_measured_channel(measured_traces, task):
    for problem in drawn(task, 2, channel=measured_traces / "campus_wifi.npz"):
        assert_proven(solve(problem), solve(problem, "ip").objective)


@settings(max_examples=100)
@given(frames(), st.sampled_from([0.0, 0.3, 1e18]))
def test_any_prices_give_a_valid_bound_and_never_rule_out_the_optimum(frame, scale):
    problem, optimum = min_power_case(frame)
    if optimum < np.inf:
        table, size = problem.table, problem.n_subcarriers
        costs, prices = table.costs(problem.gains), optimum * scale * (1 + frame[0].random(size) * (scale < 1))
        arguments = costs, prices, table.sizes, table.steps_for(problem.demands)
        bound = lagrangian_bound(*arguments, np.empty(problem.gains.shape, bool), np.empty(problem.n_users))
        assert bound <= optimum * (1 + 1e-12)
        best = solve(problem).allocation
        rule_out(*arguments, best.power.sum() * (1 + 1e-12) - bound)
        used = np.flatnonzero(best.bits)
        assert np.isfinite(costs[best.users[used], used, table.levels_of(best.bits[used]) - 1]).all()


@pytest.mark.parametrize("task", ["MinPower", "MaxMinRate"])
@pytest.mark.parametrize("checks", [0, 1, 5, 20, 30, 45])
def test_an_interrupted_search_returns_an_allocation_and_a_valid_bound(monkeypatch, task, checks):
    (problem,) = drawn(task, 1)
    optimum, clock = solve(problem).objective, itertools.count()
    monkeypatch.setattr(search.Context, "seconds_left", property(lambda _: float(next(clock) < checks)))
    solution = solve(problem)
    low, high = (solution.objective, solution.bound) if problem.maximise else (solution.bound, solution.objective)
    assert solution.feasible and low <= optimum * (1 + 1e-9) and optimum <= high * (1 + 1e-6)


@pytest.mark.parametrize("options", [{}, {"level_bits": (2, 4, 6), "snr_db": 15}, {"channel": "uniform", "n_taps": 1}])
def test_without_time_the_bound_on_the_smallest_rate_is_the_relaxations(options):
    for problem in drawn("MaxMinRate", 4, n_users=4, n_subcarriers=24, **options):
        costs, step = problem.table.costs(problem.gains).ravel(), problem.table.step
        rates = np.kron(np.eye(4), np.tile(problem.level_bits, 24))
        usage = np.tile(np.repeat(np.eye(24), len(problem.level_bits), axis=1), 4)
        rows = np.block([[-rates, np.ones((4, 1))], [usage, np.zeros((24, 1))], [costs, 0]])
        limits = [(0, cost <= problem.power_budget) for cost in costs] + [(0, None)]
        relaxed = -linprog(
            np.r_[0 * costs, -1], rows, np.r_[[0] * 4, [1] * 24, problem.power_budget], bounds=limits
        ).fun
        assert (relaxed - 1e-6) // step <= solve(problem, time_limit=0).bound / step <= 1.005 * relaxed // step


@settings(max_examples=100)
@given(frames())
def test_that_bound_holds_on_any_frame(frame):
    problem, optimum = max_min_rate_case(frame, 1.0)
    assert solve(problem, time_limit=0).bound >= optimum


def test_infeasibility_by_dead_links_alone_is_proven():
    problem = MinPower([[1.0, 0, 0], [1.0, 0, 0], [1.0, 1.0, 1.0]], [1, 1, 1], [1.0, 3.0])
    assert [solve(problem, name).status for name in ("exact", "ip", "lp", "wong")] == [
        "infeasible",
        "infeasible",
        "unsolved",
        "unsolved",
    ]


@pytest.mark.parametrize("task", ["MinPower", "MaxMinRate"])
def test_lp_solves_the_papers_assignment_problem(task):
    for problem in drawn(task, 5, preset="paper"):
        rows, subcarriers = linear_sum_assignment(np.repeat(1 / problem.gains, 16, axis=0))
        expected = problem.allocate((rows // 16)[np.argsort(subcarriers)])
        assert solve(problem, "lp").allocation.users.tolist() == expected.users.tolist()


def test_lp_shares_the_subcarriers_in_proportion_to_unequal_demands():
    problem = MinPower(np.ones((3, 7)), [16, 8, 4], 2.0 ** np.arange(1, 9) - 1)
    assert np.bincount(solve(problem, "lp").allocation.users).tolist() == [4, 2, 1]


def test_wong_gives_the_weak_user_more_subcarriers_where_lp_cannot():
    problem = MinPower(np.outer([1.0, 500.0], np.linspace(1, 1.1, 8)), [8, 8], 2.0 ** np.arange(1, 9) - 1)
    wong, lp = solve(problem, "wong"), solve(problem, "lp")
    assert np.bincount(wong.allocation.users).tolist() == [7, 1]
    assert wong.objective < lp.objective


def test_rhee_by_hand():
    # Each subcarrier may spend 1. User 0 takes 7.0 (3 bits), user 1 takes 3.5 (2.17) and, being poorer, 1.2 (1.14).
    # User 0 is now the poorer, and takes what is left: 3.0 (2 bits).
    problem = MaxMinRate([[7.0, 6.0, 1.0, 3.0], [9.0, 3.5, 1.2, 0.5]], 4.0, [1.0, 3.0, 7.0])
    allocation = solve(problem, "rhee").allocation
    assert (allocation.users.tolist(), allocation.bits.tolist()) == ([0, 1, 1, 0], [3, 2, 1, 2])


def test_rhee_assigns_by_continuous_rates_and_rhee_loaded_then_moves_the_power():
    # At equal power user 0 has 0.85 bits on each subcarrier, and user 1 has 1.58. So user 1 gets its second at 1.70.
    problem = MaxMinRate([[0.8] * 5, [2.0] * 5], 5.0, [1.0, 3.0, 7.0])
    allocation = solve(problem, "rhee_loaded").allocation
    assert problem.score(allocation).objective == 2
    assert allocation.bits.max() == 1 and np.flatnonzero(allocation.users == 1).tolist() == [1, 3]
    assert solve(problem, "rhee").objective == 0


def test_rhee_counts_no_rate_above_the_top_level():
    problem = MaxMinRate([[1e6] * 4, [3.0] * 4], 4.0, [1.0, 3.0])
    assert solve(problem, "rhee").objective == 4
