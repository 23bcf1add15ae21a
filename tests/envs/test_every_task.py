"""Promises that all tasks make."""

import json
import tracemalloc
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ofdma_gym import TASKS
from ofdma_gym.baselines import make_policy, policy_names, solve
from ofdma_gym.baselines.policy import natural_mode
from ofdma_gym.envs.lookup import task_class

MODES = ("assignment", "full", "priority")
WITH_OPTIMUM = [task for task in TASKS if not task_class(task).sequential]
SMALL = {task: {"n_users": 3, "n_subcarriers": 6} for task in TASKS} | {
    task: {"n_cells": 3, "n_users": 6, "n_subcarriers": 4} for task in ("MultiCell", "MultiCellRate")
}
every_task = pytest.mark.parametrize("task", TASKS)
every_mode = pytest.mark.parametrize("mode", MODES)


def make(task, **options):
    return gym.make(f"ofdma/{task}-v0", **options).unwrapped


def channels(env, seed, action_seed):
    env.action_space.seed(action_seed)
    seen = [env.reset(seed=seed)[0]] + [env.step(env.action_space.sample())[0] for _ in range(5)] + [env.reset()[0]]
    return np.array([np.append(o["channel"], o["demands"]) for o in seen])


@every_task
def test_frames_depend_on_the_seed_alone(task):
    expected = channels(make(task), 3, 0)
    for action_seed, mode in enumerate(MODES, 1):
        np.testing.assert_array_equal(channels(make(task, action_mode=mode), 3, action_seed), expected)
    assert (channels(make(task), 4, 0) != expected).mean() > 0.8
    assert (expected[0] != expected[-1]).mean() > 0.8


def pinned_episode(task, mode):
    """Frames 0 and 140 of one seed, and the rewards of a fixed pattern of actions."""
    env = make(task, action_mode=mode, n_frames=200)
    observations, rewards = [env.reset(seed=2026)[0]], []
    for frame in range(140):
        pattern = (np.arange(env.action_space.shape[0]) * 7 + frame * 3) % 101
        action = (
            pattern / 51 - 0.99 if isinstance(env.action_space, gym.spaces.Box) else pattern % env.action_space.nvec
        )
        observation, reward, *_ = env.step(action)
        observations.append(observation)
        rewards.append(reward)
    gains = [observations[frame]["channel"].ravel()[::7][:4] for frame in (0, 140)]
    return [*np.concatenate(gains).tolist(), *rewards[:3], sum(rewards[:10])]


@every_task
@every_mode
def test_released_ids_draw_and_pay_what_they_did(task, mode):
    """A change that fails this takes a new version of the id, unless it corrects a wrong result."""
    pinned = json.loads((Path(__file__).parents[1] / "stored" / "episodes.json").read_text())
    np.testing.assert_allclose(pinned_episode(task, mode), pinned[f"ofdma/{task}-v0"][mode], rtol=1e-3, atol=1e-4)


@every_task
@every_mode
def test_every_policy_acts_in_the_space_and_alike_in_a_batch(task, mode):
    env = gym.make_vec(f"ofdma/{task}-v0", 2, action_mode=mode, **SMALL[task])
    env.reset(seed=0)
    observations = env.step(env.action_space.sample())[0]
    for name in policy_names(task):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "under action_mode")
            policy = make_policy(name, env)
        actions = policy.predict(observations)[0]
        assert env.action_space.contains(actions), name
        alone = policy.predict({key: value[1] for key, value in observations.items()})[0]
        np.testing.assert_allclose(alone, actions[1], atol=1e-6, err_msg=name)


@pytest.mark.parametrize("task", WITH_OPTIMUM)
@every_mode
def test_info_is_the_problems_score_and_no_action_beats_exact(task, mode):
    own_mode = natural_mode(task_class(task), "exact", {})
    env, best = make(task, action_mode=mode, **SMALL[task]), make(task, action_mode=own_mode, **SMALL[task])
    exact = make_policy("exact", best)
    env.action_space.seed(0)
    for seed in range(12):
        _, reward_of_exact, _, _, info = best.step(exact.predict(best.reset(seed=seed)[0])[0])
        env.reset(seed=seed)
        optimum = solve(env.problem)
        if not optimum.feasible:
            assert not info["feasible"]
            continue
        assert info["feasible"] and info["objective"] == pytest.approx(optimum.objective, rel=1e-5)
        for _ in range(10):
            env.reset(seed=seed)
            assert env.step(env.action_space.sample())[1] <= reward_of_exact + 1e-5 * abs(reward_of_exact)


@every_task
def test_every_preset_and_a_trace_play(task):
    shape = (30, 4, 2, 5) if task.startswith("MultiCell") else (30, 4, 12)
    trace = np.random.default_rng(0).exponential(size=shape)
    trace[3] = 0
    for options in [{"channel": trace}] + [{"preset": name} for name in task_class(task).config_class.presets()]:
        env = make(task, n_frames=30, **options)
        env.reset(seed=0)
        for _ in range(30):
            observation, reward, *_ = env.step(env.action_space.sample())
            assert env.observation_space.contains(observation) and np.isfinite(reward)


@every_task
def test_masks_leave_every_head_a_choice(task):
    env = make(task)
    env.reset(seed=0)
    heads = np.split(env.action_masks(), np.cumsum(env.action_space.nvec)[:-1])
    assert [len(head) for head in heads] == env.action_space.nvec.tolist()
    assert all(head.any() for head in heads)


@every_task
def test_memory_does_not_grow_with_the_frames(task):
    env = gym.make_vec(f"ofdma/{task}-v0", 2, n_frames=50, **SMALL[task])
    env.reset(seed=0)
    actions, held = env.action_space.sample(), []
    env.step(actions)
    tracemalloc.start()
    for _ in range(2):
        for _ in range(306):
            env.step(actions)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 20_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_user": 4}, "unknown option 'n_user'; did you mean 'n_users'"),
        ({"n_users": 0}, "n_users: .*greater than or equal to 1"),
        ({"n_frames": 2.5}, "n_frames: .*integer"),
        ({"n_frames": True}, "n_frames must be a number"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"channel": "pedestrain_a"}, "did you mean 'pedestrian_a'"),
        ({"action_mode": "weights"}, "action_mode: .*'assignment', 'full' or 'priority'"),
        ({"channel": np.full((5, 2, 3), np.nan)}, "(?i)nan"),
        ({"channel": -np.ones((5, 2, 3))}, "negative"),
    ],
)
@every_task
def test_a_wrong_option_is_named(task, options, message):
    with pytest.raises(ValueError, match=message):
        make(task, **options)


@every_task
@every_mode
def test_a_wrong_action_is_named_and_costs_no_frame(task, mode):
    env, untouched = make(task, action_mode=mode), make(task, action_mode=mode)
    env.reset(seed=0)
    untouched.reset(seed=0)
    good = env.action_space.sample()
    for bad in (good[:-1], good[None], good + 1000, good - 1000, good * np.nan, "left", None):
        with pytest.raises(ValueError, match="action must"):
            env.step(bad)
    assert env.step(good)[1] == untouched.step(good)[1]
