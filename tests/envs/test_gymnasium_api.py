"""Gymnasium's side of the contract. scripts/check_release also runs this file alone, on the oldest Gymnasium."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from ofdma_gym import TASKS

MODES = ("assignment", "full", "priority")
every_task = pytest.mark.parametrize("task", TASKS)
every_mode = pytest.mark.parametrize("mode", MODES)


@every_task
@every_mode
def test_the_checker_has_no_complaint(task, mode):
    env = gym.make(f"ofdma/{task}-v0", action_mode=mode).unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)


@every_task
def test_the_picture_shows_the_frame_that_was_played(task):
    env = gym.make(f"ofdma/{task}-v0", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.action_space.seed(0)
    for _ in range(10):  # Traffic starts with empty queues
        env.step(env.action_space.sample())
    after = env.render()
    assert before.dtype == np.uint8 and before.shape == after.shape and before.shape[2] == 3
    assert (before != after).mean() > 0.01


@every_task
@every_mode
@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_vector_form_equals_single_environments(task, mode, autoreset):
    options = {"action_mode": mode, "n_frames": 4}
    native = gym.make_vec(f"ofdma/{task}-v0", 3, autoreset_mode=autoreset, **options)
    singles = gym.make_vec(f"ofdma/{task}-v0", 3, "sync", vector_kwargs={"autoreset_mode": autoreset}, **options)
    assert data_equivalence(native.reset(seed=5)[0], singles.reset(seed=5)[0], exact=True)
    native.action_space.seed(0)
    for _ in range(11):
        actions = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(actions), singles.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        assert native.observation_space.contains(ours[0])
        assert our_info.keys() == their_info.keys()
        for key in their_info.keys() - {"final_obs", "final_info"}:
            np.testing.assert_allclose(our_info[key], their_info[key], rtol=1e-12, err_msg=key)
        for our_last, their_last in zip(our_info.get("final_obs", ()), their_info.get("final_obs", ()), strict=True):
            assert data_equivalence(our_last, their_last, exact=True)


@every_task
def test_an_episode_is_truncated_and_info_keeps_its_keys(task):
    env = gym.make(f"ofdma/{task}-v0", n_frames=3)
    _, first = env.reset(seed=0)
    assert {"objective", "feasible", "rates", "power", "shortfall"} <= first.keys()
    steps = [env.step(env.action_space.sample()) for _ in range(3)]
    ends = task == "NrDownlink"  # its return is the utility of the whole episode
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (ends, True)]
    assert all(step[4].keys() == first.keys() for step in steps)


@every_task
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically_and_on_its_own(task, clone):
    env = gym.make(f"ofdma/{task}-v0").unwrapped
    env.reset(seed=1)
    actions = [env.action_space.sample() for _ in range(5)]
    env.step(actions[0])
    twin = clone(env)
    ours, theirs = ([*map(e.step, actions), e.reset()] for e in (env, twin))
    assert data_equivalence(ours, theirs, exact=True)


@every_task
@every_mode
def test_a_caller_may_scribble_on_what_it_was_given(task, mode):
    clean, scribbled = (gym.make(f"ofdma/{task}-v0", action_mode=mode).unwrapped for _ in range(2))
    clean.reset(seed=2)
    observation, info = scribbled.reset(seed=2)
    for _ in range(4):
        for value in (*observation.values(), *info.values()):
            if isinstance(value, np.ndarray):
                value[...] = 7
        action = clean.action_space.sample()
        expected, got = clean.step(action), scribbled.step(action)
        assert data_equivalence(expected, got, exact=True)
        observation, info, action[...] = got[0], got[4], 0


SMALL = {"n_users": 3, "n_subcarriers": 4, "n_frames": 3}


def native_and_sync(autoreset=AutoresetMode.NEXT_STEP, **options):
    native = gym.make_vec("ofdma/SumRate-v0", 2, autoreset_mode=autoreset, **SMALL | options)
    return native, gym.make_vec("ofdma/SumRate-v0", 2, "sync", {"autoreset_mode": autoreset}, **SMALL | options)


def run(envs, seed=5, steps=8):
    """All that a few episodes return, with a reset where there is no autoreset."""
    returned = [envs.reset(seed=seed)]
    for _ in range(steps):
        returned.append(envs.step(np.array([[0, 1, 2, 0], [2, 2, 1, 0]])))
        ended = returned[-1][2] | returned[-1][3]
        if ended.any() and envs.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            returned.append(envs.reset(options={"reset_mask": ended}))
    return returned


def assert_same(ours, theirs):
    """Equal in structure, dtype and value, but for the times that RecordEpisodeStatistics measures."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs.keys() - {"t"}:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, list | tuple) or np.asarray(theirs).dtype == object:
        for our_part, their_part in zip(ours, theirs, strict=True):
            assert_same(our_part, their_part)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("autoreset", list(AutoresetMode))
@pytest.mark.parametrize("reward", ["objective", "episode_utility"])
@pytest.mark.parametrize("limit", [-1, None, 2, 3, 50])
def test_time_limits_and_autoreset_modes_act_as_in_gymnasiums_own_batch(autoreset, reward, limit):
    assert_same(*map(run, native_and_sync(autoreset, reward=reward, max_episode_steps=limit, disable_env_checker=True)))


@pytest.mark.parametrize(
    "name",
    ["RecordEpisodeStatistics", "FlattenObservation", "NormalizeObservation", "NormalizeReward", "DictInfoToList"],
)
def test_vector_wrappers_act_as_on_gymnasiums_own_batch(name):
    pair = native_and_sync()
    if name == "NormalizeObservation":
        pair = map(gym.wrappers.vector.FlattenObservation, pair)
    assert_same(*(run(getattr(gym.wrappers.vector, name)(envs)) for envs in pair))


def test_a_list_of_seeds_seeds_each_environment_and_none_keeps_its_generator():
    native, sync = native_and_sync()
    for seed in ([7, 3], [None, 9], None, (4, 4)):
        assert_same(run(native, seed, 2), run(sync, seed, 2))
        for name in ("np_random_seed", "action_masks", "task_name", "frames_played"):
            assert_same(native.call(name), sync.call(name))
        assert_same(*([problem.gains for problem in envs.get_attr("problem")] for envs in (native, sync)))
    with pytest.raises(ValueError, match="a list of 2"):
        native.reset(seed=[1, 2, 3])


def test_a_batchs_generator_and_its_seed_decide_its_episodes():
    first, second = native_and_sync()[0], native_and_sync()[0]
    assert_same(run(first, None), run(second, first.np_random_seed))
    first.np_random, second.np_random = np.random.default_rng(1), np.random.default_rng(1)
    assert first.np_random_seed == -1
    assert_same(run(first, None), run(second, None))
    first.np_random, second.np_random = np.random.default_rng(1), np.random.default_rng(2)
    assert (first.reset()[0]["channel"] != second.reset()[0]["channel"]).all()


def test_a_batch_is_made_again_from_its_spec_or_a_single_environments():
    native = native_and_sync(max_episode_steps=2)[0]
    single = gym.make("ofdma/SumRate-v0", max_episode_steps=2, **SMALL)
    for envs in (gym.make_vec(native.spec), gym.make_vec(single.spec, 2)):
        assert_same(run(envs), run(native))
        envs.close()
        assert envs.closed


def test_what_a_batch_cannot_do_is_named():
    native = native_and_sync(AutoresetMode.DISABLED, n_frames=1)[0]
    native.reset(seed=0)
    with pytest.raises(ValueError, match="vectorization_mode='sync'"):
        native.reset(options={"reset_mask": np.array([True, False])})
    with pytest.warns(UserWarning, match="snr_db"):
        native.reset(options={"snr_db": 3})
    native.step(native.action_space.sample())
    with pytest.warns(UserWarning, match="call reset"):
        native.step(native.action_space.sample())
    with pytest.raises(ValueError, match="max_episode_steps must be positive"):
        native_and_sync(max_episode_steps=-2)


def test_has_wrapper_attr_answers_before_the_first_reset():
    env = gym.make("ofdma/SumRate-v0")
    assert env.has_wrapper_attr("problem") and not env.has_wrapper_attr("problems")
