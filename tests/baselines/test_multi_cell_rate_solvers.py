"""MultiCellRate's solvers against a dense search, and against the conditions under which their papers stop."""

import itertools

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from ofdma_gym.allocators.interference import log1p
from ofdma_gym.baselines import make_policy, solve, solver_names
from ofdma_gym.baselines.multi_cell_rate.branching import Search
from ofdma_gym.baselines.multi_cell_rate.links import links_of
from ofdma_gym.problems import Allocation, MultiCellRate

seeds = st.integers(0, 2**32)


def drawn(seed, sizes=(2, 1, 2), n_subcarriers=1, snr_db=None):
    """Users in any order, whose own station is mostly the strongest."""
    rng = np.random.default_rng(seed)
    cells = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    levels = rng.normal(rng.uniform(-10, 40) if snr_db is None else snr_db, 7, (len(cells), len(sizes), n_subcarriers))
    levels[np.arange(len(cells)), cells] += 6
    return MultiCellRate(10 ** (levels / 10) / 2.5, cells, rng.uniform(0.2, 2, len(cells)), 2.5)


def weighted_rates(problem, power):
    """[..., K] of each user, were it served at the powers [..., C] on the first subcarrier."""
    received = power[..., None, :] * problem.gains[:, :, 0]
    signal = received[..., np.arange(problem.n_users), problem.cells]
    return problem.weights * np.log2(1 + signal / (1 + received.sum(axis=-1) - signal))


def value(problem, power):
    rates = weighted_rates(problem, power)
    return sum(rates[..., problem.cells == cell].max(axis=-1) for cell in np.unique(problem.cells))


def densely_searched(problem):
    levels = np.append(0, np.geomspace(1e-5, 1, 24)) * problem.max_power
    grid = np.array(list(itertools.product(levels, repeat=problem.n_cells)))
    starts, bounds = grid[np.argsort(value(problem, grid))[-3:]], [(0, problem.max_power)] * problem.n_cells
    return max(-minimize(lambda power: -value(problem, power), start, bounds=bounds).fun for start in starts)


@given(st.floats(0, 1e30) | st.floats(0, 3))
def test_the_quick_logarithm_is_numpys(x):
    assert log1p(x) == pytest.approx(np.log1p(x), rel=1e-12, abs=1e-300)


def test_the_score_is_the_weighted_sum_of_shannon_rates():
    problem = MultiCellRate([[[6.0], [1.0]], [[2.0], [14.0]]], [0, 1], [1, 3], 1.0)
    assert problem.score(problem.allocate([[0], [1]])).objective == pytest.approx(2 + 3 * np.log2(1 + 14 / 3))
    assert problem.score(problem.with_power([[0], [-1]], [[1.0], [1.0]])).objective == pytest.approx(2)
    assert not problem.score(problem.with_power([[0], [1]], [[1.01], [0.0]])).feasible
    claimed = Allocation(np.array([[0], [1]]), np.array([[0.5], [0.0]]), np.full((2, 1), 9.0))
    assert problem.score(claimed).objective == pytest.approx(2)
    with pytest.raises(ValueError, match="must be a user of cell 0"):
        problem.allocate([[1], [1]])


@given(seeds, st.sampled_from([(1, 1), (3, 2), (1, 1, 1), (2, 0, 2), (2, 3, 2)]))
def test_no_dense_search_and_no_solver_beats_exact(seed, sizes):
    problem = drawn(seed, sizes)
    best = solve(problem)
    assert best.status == "optimal"
    assert best.objective == pytest.approx(value(problem, best.allocation.power[:, 0]), rel=1e-9)
    assert densely_searched(problem) <= best.objective * (1 + 1e-6)
    for name in solver_names(problem):
        solution = solve(problem, name, seed=0)
        assert solution.feasible and solution.objective <= best.bound, name


@given(seeds)
def test_the_branching_finds_the_optimum_without_a_first_guess(seed):
    """`exact` mostly starts at the optimum, which would hide a rule that prunes too much."""
    problem = drawn(seed, (2, 2, 1, 2))
    search, best = Search(links_of(problem)[0]), 0.0
    while not search.finished:
        if (power := search.run(best * (1 + 1e-5), best * (1 + 1e-6), 10_000)) is not None:
            best = value(problem, power * problem.max_power) * np.log(2)
    assert best / np.log(2) == pytest.approx(solve(problem).objective, rel=2e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_wherever_the_search_is_stopped(seed):
    problem = drawn(seed, (3,) * 6, 2, snr_db=10)
    optimum = solve(problem).objective
    for time_limit in (0, 0.002, 0.02):
        stopped = solve(problem, time_limit=time_limit)
        assert stopped.feasible and stopped.bound >= optimum
    for links in links_of(problem):
        search, alone = Search(links), MultiCellRate(*one_subcarrier(links))
        best = solve(alone).objective * np.log(2)
        while search.run(0.9 * best, np.inf, 20) is None and search.nodes < 400:
            assert search.bound >= best * (1 - 1e-9)


def one_subcarrier(links):
    gains = links.cross.T.copy()
    gains[np.arange(len(gains)), links.cells] = links.own
    return gains[:, :, None], links.cells, links.weights, 1.0


@pytest.mark.parametrize("name", ["wmmse", "fp"])
@given(seed=seeds)
def test_the_iterations_end_where_the_karush_kuhn_tucker_conditions_hold(name, seed):
    """`fp` ends on each cell's best user. `wmmse` can settle on another, whose power then goes to the best."""
    problem = drawn(seed, (2, 1, 3, 2), snr_db=5)
    power = solve(problem, name).allocation.power[:, 0]
    steps, rates = 1e-4 * np.diag(power), weighted_rates(problem, power)
    slopes = (weighted_rates(problem, power + steps) - weighted_rates(problem, power - steps)) / 2e-4  # in ln(power)
    members = [np.flatnonzero(problem.cells == cell) for cell in range(problem.n_cells)]
    choices = itertools.product(*members) if name == "wmmse" else [[own[rates[own].argmax()] for own in members]]
    totals = np.array([slopes[:, list(users)].sum(axis=1) for users in choices])
    assert ((totals > -1e-3) & ((totals < 1e-3) | np.isclose(power, problem.max_power))).all(axis=1).any()


@given(seeds, st.integers(1, 6))
def test_both_follow_their_papers_updates_on_an_interference_channel(seed, iterations):
    problem = drawn(seed, (1,) * 4)
    order = np.argsort(problem.cells)
    gains, weights = problem.gains[order, :, 0], problem.weights[order]
    own, amplitude, power = np.diag(gains), np.full(4, problem.max_power**0.5), np.full(4, problem.max_power)
    for _ in range(iterations):
        receiver = own**0.5 * amplitude / (1 + gains @ amplitude**2)
        weight = weights / (1 - receiver * own**0.5 * amplitude)
        amplitude = np.minimum(weight * receiver * own**0.5 / (weight * receiver**2 @ gains), problem.max_power**0.5)
        total = 1 + gains @ power
        lifted = weights * (1 + own * power / (total - own * power)) * own
        y = np.sqrt(lifted * power) / total
        power = np.minimum(y**2 * lifted / (y**2 @ gains) ** 2, problem.max_power)
    for name, expected in ("wmmse", amplitude**2), ("fp", power):
        found = solve(problem, name, iterations=iterations).allocation.power[:, 0]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-14)


@given(seeds)
def test_an_iteration_of_fp_never_loses_and_local_search_never_trails_full_power(seed):
    problem = drawn(seed, (2, 3, 2, 1), 2)
    values = [solve(problem, "fp", iterations=count).objective for count in (1, 2, 5, 50, None)]
    full = solve(problem, "full_power").objective
    assert (np.diff([full, *values]) >= -1e-9).all() and solve(problem, "local_search").objective >= full - 1e-9


@given(seeds)
def test_itlinq_admits_exactly_the_links_that_meet_its_condition(seed):
    problem = drawn(seed, (1,) * 6, snr_db=20)
    snrs = problem.gains[:, :, 0][:, problem.cells] * problem.max_power  # [receiver, sender]
    on = np.isin(np.arange(6), solve(problem, "itlinq", margin=3.0).allocation.users)
    worth = problem.weights * np.log1p(np.diag(snrs))
    for link in range(6):
        earlier = on & (worth > worth[link])
        loudest = max(snrs[link, earlier].max(initial=0), snrs[earlier, link].max(initial=0))
        assert on[link] == (loudest <= 3 * snrs[link, link] ** 0.7)


def test_wmmse_has_its_published_mean_on_the_gaussian_channel():
    env = gymnasium.make_vec("ofdma/MultiCellRate-v0", 4000, preset="gaussian", action_mode="priority")
    action = make_policy("wmmse", env).predict(env.reset(seed=0)[0])[0]
    assert env.step(action)[4]["rates"].sum(axis=1).mean() == pytest.approx(2.83, abs=0.04)


@pytest.mark.parametrize("name", ["wmmse", "fp", "local_search"])
@pytest.mark.parametrize("mode", ["full", "priority"])
def test_a_batched_policy_earns_what_its_solver_finds(name, mode):
    env = gymnasium.make_vec("ofdma/MultiCellRate-v0", 3, cell_sizes=(2, 0, 3, 1), action_mode=mode)
    observation = env.reset(seed=0)[0]
    expected = [solve(problem, name).objective for problem in env.problems]
    np.testing.assert_allclose(env.step(make_policy(name, env).predict(observation)[0])[4]["objective"], expected, 1e-4)


@pytest.mark.parametrize(
    ("name", "option"), [("fp", "iterations"), ("wmmse", "iterations"), ("local_search", "starts")]
)
def test_a_wrong_count_is_named(name, option):
    with pytest.raises(ValueError, match=option):
        solve(drawn(0), name, **{option: 0})
