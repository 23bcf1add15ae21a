"""The options reward and channel as a user's functions, and reward="episode_utility"."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from ofdma_gym import TASKS

SMALL = {"n_users": 4, "n_subcarriers": 8, "n_frames": 4}


def make(task, **options):
    cells = {"n_cells": 2} if task.startswith("MultiCell") else {}
    return gymnasium.make(f"ofdma/{task}-v0", **SMALL | cells | options).unwrapped


def episode(env, seed=0, action_seed=0):
    env.reset(seed=seed)
    env.action_space.seed(action_seed)
    return [env.step(env.action_space.sample()) for _ in range(env.config.n_frames)]


def per_power(info):
    return info["rates"].sum(axis=1) / (1 + info["power"])


@pytest.mark.parametrize("task", TASKS)
def test_a_reward_function_changes_the_reward_and_nothing_else(task):
    for (seen, reward, *_, info), (plain, *_) in zip(
        episode(make(task, reward=per_power)), episode(make(task)), strict=True
    ):
        assert reward == pytest.approx(info["rates"].sum() / (1 + info["power"]))
        np.testing.assert_equal(seen, plain)


def test_a_reward_function_cannot_change_the_episode():
    def meddling(info):
        info["rates"][:] = 0
        return info["power"]

    np.testing.assert_equal(episode(make("SumRate", reward=meddling))[-1][0], episode(make("SumRate"))[-1][0])


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (lambda info: info["rates"].sum(), "one number for each"),
        (lambda info: info["rates"], r"got shape \[1, 4\]"),
        (lambda info: None, "got None"),
        (lambda info: info["power"] * np.nan, "must be finite"),
        ("episode_utilty", "did you mean 'episode_utility'"),
        ("math:pi", "must name a function"),
    ],
)
def test_a_wrong_reward_is_named(reward, message):
    with pytest.raises(ValueError, match=message):
        episode(make("SumRate", reward=reward))


def rayleigh(rng, n_frames, n_users, n_subcarriers):
    return 50 * rng.exponential(size=(n_frames, n_users, n_subcarriers))


def test_a_channel_functions_gains_are_used_as_they_are():
    gains = np.arange(1.0, 129).reshape(4, 4, 8)
    env = make("SumRate", channel=lambda rng, *sizes: gains)
    env.reset(seed=0)
    for frame in gains:
        np.testing.assert_array_equal(env.problem.gains, frame)
        env.step(np.zeros(8, int))


@pytest.mark.parametrize("task", TASKS)
def test_a_channel_function_depends_on_the_seed_alone(task):
    def two_cells(rng, *sizes):
        return np.stack([rayleigh(rng, *sizes)] * 2, axis=2)

    options = {"channel": two_cells, "n_cells": 2} if task.startswith("MultiCell") else {"channel": rayleigh}
    single, batch = make(task, **options), gymnasium.make_vec(f"ofdma/{task}-v0", 2, **SMALL | options)
    first = batch.reset(seed=5)[0]["channel"]
    np.testing.assert_array_equal(single.reset(seed=6)[0]["channel"], first[1])
    assert (first[0] != first[1]).any() and np.abs(first).max() < 4
    np.testing.assert_equal(
        episode(copy.deepcopy(single), 6, 1)[-1][0]["channel"], episode(single, 6, 2)[-1][0]["channel"]
    )


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        (np.ones((4, 8, 4)), r"shape \[4, 4, 8\]"),
        (np.ones((4, 4, 8), complex), "must be real"),
        (-np.ones((4, 4, 8)), "non-neg"),
    ],
)
def test_wrong_gains_are_named(gains, message):
    with pytest.raises(ValueError, match=message):
        make("SumRate", channel=lambda *_: gains)


@given(task=st.sampled_from(["SumRate", "FairRate"]), alpha=st.sampled_from([0, 0.5, 1, 2]), seed=st.integers(0, 99))
def test_the_episode_utility_rewards_sum_to_the_utility_of_the_feasible_frames(task, alpha, seed):
    factors = np.array([1, 2, 0.5, 0])
    steps = episode(make(task, reward="episode_utility", fairness=alpha, user_weights=factors), seed, seed)
    rates = np.mean([info["rates"] * info["feasible"] for *_, info in steps], axis=0)
    floored = np.maximum(rates, 0.01) if alpha else rates
    utility = np.mean(factors * (np.log(floored) if alpha == 1 else floored ** (1 - alpha) / (1 - alpha)))
    assert sum(step[1] for step in steps) == pytest.approx(4 * 2.0 ** (alpha - 1) * utility, abs=1e-9)
    np.testing.assert_allclose(np.expm1(steps[-1][0]["received"]) * 2, rates, rtol=1e-5)
    assert [step[0]["time_left"].tolist() for step in steps] == [[left] * 4 for left in (0.75, 0.5, 0.25, 0)]
    assert [step[2:4] for step in steps] == [(False, False)] * 3 + [(True, True)]


def test_an_environment_with_episode_utility_passes_the_checker_and_batches_alike():
    check_env(make("FairRate", reward="episode_utility"), skip_render_check=True)
    batch = gymnasium.make_vec("ofdma/SumRate-v0", 2, reward="episode_utility", **SMALL)
    single = make("SumRate", reward="episode_utility")
    batch.reset(seed=0), single.reset(seed=1)
    for _ in range(4):
        actions = np.arange(16).reshape(2, 8) % 3
        assert [each[1] for each in batch.step(actions)[1:4]] == pytest.approx(single.step(actions[1])[1:4])
