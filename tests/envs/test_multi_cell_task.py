import itertools

import numpy as np
import pytest

from ofdma_gym.baselines import make_policy, solve
from ofdma_gym.envs import OfdmaEnv
from ofdma_gym.envs.lookup import make_task


def first_frames(size, seed=0, **options):
    task = make_task("MultiCell", options)
    task.start(np.random.default_rng(seed).integers(2**63, size=size).astype(np.uint64))
    return task, task.draw(0, None)


def trace(own, cross):
    """One frame of two cells with two users each: [1, 4, 2, N]."""
    gains = np.array(cross, float)[:, None].repeat(2, axis=1)
    gains[np.arange(4), [0, 0, 1, 1]] = own
    return gains[None]


@pytest.mark.parametrize(
    ("options", "cells", "demands"),
    [
        ({"preset": "paper"}, np.arange(7).repeat(4), [4] * 28),
        ({"n_cells": 1, "demand_load": 0.4}, [0] * 4, [2, 2, 1, 1]),
        ({"n_cells": 2, "n_users": 5}, [0, 0, 0, 1, 1], [6, 5, 5, 8, 8]),
        ({"cell_sizes": [1, 0, 2], "user_demands": [3, 0]}, [0, 2, 2], [3, 0, 3]),
        ({"n_cells": 3, "n_users": 2}, [0, 1], [16, 16]),
        ({"channel": np.ones((2, 3, 2, 4)), "cell_sizes": [1, 2]}, [0, 1, 1], [4, 2, 2]),
    ],
)
def test_the_options_set_cells_and_demands(options, cells, demands):
    env = OfdmaEnv("MultiCell", **options)
    observation, _ = env.reset(seed=0)
    assert (env.problem.cells.tolist(), env.problem.demands.tolist()) == (list(cells), demands)
    assert observation in env.observation_space
    assert OfdmaEnv("MultiCell", **{**env.config.describe(), "channel": env.config.channel}).config.n_users == len(
        cells
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_cells": 20}, "n_cells must be at most 19"),
        ({"n_cells": 0}, "n_cells: "),
        ({"n_cells": "many"}, "n_cells: "),
        ({"cell_sizes": [2, 2], "n_users": 5}, "cell_sizes must be"),
        ({"cell_sizes": [2, -2]}, "cell_sizes: "),
        ({"cell_sizes": []}, "cell_sizes must be"),
        ({"user_demands": 5}, "user_demands must sum to at most 16"),
        ({"user_demands": 2, "demand_load": 0.5}, "not both"),
        ({"spectral_efficiency": [2] * 29}, "spectral_efficiency must have at most"),
        ({"min_distance_m": 450}, "min_distance_m must lie inside"),
        ({"channel": np.ones((3, 4, 5))}, r"\[frames, users, cells, subcarriers\]"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        OfdmaEnv("MultiCell", **options)


def test_a_frame_worked_by_hand():
    gains = trace(own=[[1, 1], [2, 2], [1, 1], [2, 2]], cross=[[2, 2], [0, 0], [2, 2], [0, 0]])
    env = OfdmaEnv("MultiCell", channel=gains, trace_scale="none", spectral_efficiency=1)
    env.reset(seed=0)
    _, reward, _, _, info = env.step([0, 1, 1, 0])  # a user that hears the other cell, beside one that does not
    assert (info["power"], info["rate_loss"], reward) == pytest.approx((5, 0, -5 / (5 + 3)))
    _, reward, _, _, info = env.step([0, 1, 0, 1])  # the two that hear each other
    assert (info["power"], info["rate_loss"], reward) == pytest.approx((2, 0.25, -1 - 2 / (2 + 3)))
    assert (info["shortfall"].tolist(), info["rates"].tolist()) == ([0, 0, 1, 0], [1, 1, 0, 1])
    assert env.step([2, 2, 2, 2])[1] == -4


@pytest.mark.parametrize("fade", [1, 1e-9])
@pytest.mark.parametrize("seed", range(6))
def test_no_assignment_earns_more_than_the_optimum_and_losing_a_link_never_pays(seed, fade):
    task, frames = first_frames(1, seed, n_cells=2, n_users=4, n_subcarriers=3, spectral_efficiency=2 + seed)
    frames.gains[0, 0] *= fade
    actions = np.array(list(itertools.product(range(3), repeat=6)))
    outcome = task.act(frames.take(np.zeros(len(actions), int)), actions)
    assert np.isfinite(outcome.power).all() and (outcome.power >= 0).all()
    lost = outcome.shortfall.sum(axis=1)
    assert (np.diff(lost[np.argsort(-outcome.reward)]) >= 0).all()
    best, solution = outcome.reward.argmax(), solve(task.problem(frames, 0))
    assert outcome.feasible[best] == solution.feasible
    assert not solution.feasible or outcome.objective[best] == pytest.approx(solution.objective, rel=1e-6)


def test_no_choice_of_powers_earns_more_than_the_optimum():
    task, frames = first_frames(1, n_cells=2, n_users=4, n_subcarriers=3, action_mode="full")
    best = solve(task.problem(frames, 0)).allocation
    action = task.express(frames, best.users[None], best.power[None], best.bits[None])
    rng = np.random.default_rng(0)
    near = action * (1 + rng.normal(size=(4000, 12)) * 10 ** rng.uniform(-6, 0, (4000, 1)))
    actions = np.vstack([near.clip(-1, 1), rng.uniform(-0.1, 0.2, (4000, 12))])
    outcome = task.act(frames.take(np.zeros(len(actions), int)), actions)
    assert 0 < outcome.feasible.mean() < 1
    assert outcome.reward.max() <= task.play(frames, best.users[None]).reward[0] + 1e-9


@pytest.mark.parametrize("mode", ["assignment", "full", "priority"])
def test_the_environment_scores_as_the_problem_does(mode):
    task, frames = first_frames(5, cell_sizes=[3, 0, 2, 1], spectral_efficiency=[2, 4], action_mode=mode)
    frames.gains[0, 0] = frames.gains[1, :, :, 0] = 0
    task.action_space.seed(0)
    outcome = task.act(frames, np.array([task.action_space.sample() for _ in range(5)]))
    for row in range(5):
        problem = task.problem(frames, row)
        allocation = problem.allocate(outcome.users[row])
        if mode == "full":
            allocation = type(allocation)(outcome.users[row], outcome.power[row], outcome.bits[row])
        score = problem.score(allocation)
        assert (outcome.objective[row], outcome.feasible[row]) == (pytest.approx(score.objective), score.feasible)
        np.testing.assert_allclose(outcome.rates[row], score.rates)
        np.testing.assert_array_equal(outcome.shortfall[row], score.shortfall)


@pytest.mark.parametrize("mode", ["assignment", "full"])
@pytest.mark.parametrize("options", [{}, {"spectral_efficiency": 3}, {"n_cells": 1, "demand_load": 0.5, "snr_db": -90}])
def test_exact_stays_optimal_when_it_reads_single_precision(mode, options):
    env = OfdmaEnv("MultiCell", action_mode=mode, **options)
    policy = make_policy("exact", env, time_limit=None)
    for seed in range(6):
        observation, _ = env.reset(seed=seed)
        solution = solve(env.problem)
        info = env.step(policy.predict(observation)[0])[4]
        assert info["feasible"] == solution.feasible
        assert not solution.feasible or info["objective"] == pytest.approx(solution.objective, rel=1e-3)


def test_masks_allow_the_users_that_can_be_served_and_idle_where_there_is_room():
    gains = trace(own=[[1, 0], [1, 0], [1, 0], [1, 1]], cross=np.full((4, 2), 0.1))
    env = OfdmaEnv("MultiCell", channel=gains, user_demands=[1, 1, 1, 0])
    env.reset(seed=0)
    assert env.action_masks().reshape(4, 3).tolist() == [[1, 1, 0], [0, 0, 1], [1, 0, 1], [0, 0, 1]]


def test_priorities_have_leverage():
    task, frames = first_frames(60, action_mode="priority")
    own = task.observe(frames)["channel"][:, np.arange(28), task.cells].mean(axis=2)
    good = np.array([solve(task.problem(frames, row), "best_response", seed=0).allocation.users for row in range(60)])
    zero = task.act(frames, np.zeros(own.shape))
    for priorities in ((own.mean(axis=1, keepdims=True) - own).clip(-1, 1), task.priorities(frames, good)):
        outcome = task.act(frames, priorities)
        assert np.median(outcome.objective / zero.objective) < 0.93
        assert outcome.extra["rate_loss"].mean() < 0.01


@pytest.mark.parametrize("options", [{"n_cells": 19}, {"channel": np.ones((2, 3, 2, 4))}])
def test_the_picture_shows_the_allocation(options):
    env = OfdmaEnv("MultiCell", render_mode="rgb_array", **options)
    env.reset(seed=0)
    before = env.render()
    env.step(np.zeros(env.action_space.shape, int))
    blue = [(picture == (31, 119, 180)).all(axis=2).sum() for picture in (before, env.render())]
    assert before.shape == (544, 960, 3)
    assert blue[1] > blue[0] + 1000
