"""`SB3VecEnv` beside Stable-Baselines3's own VecEnv over single environments."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

from ofdma_gym.agents import SB3VecEnv

SMALL = {"n_users": 2, "n_subcarriers": 3, "n_frames": 4}


def both(**options):
    ours = SB3VecEnv("SumRate", 3, **SMALL | options)
    theirs = DummyVecEnv([lambda: gym.make("ofdma/SumRate-v0", **SMALL | options).unwrapped] * 3)
    theirs._seeds = list(ours.seed(0))
    return ours, theirs


@pytest.mark.parametrize("reward", ["objective", "episode_utility"])
def test_steps_resets_and_their_infos_are_the_same(reward):
    ours, theirs = both(reward=reward)
    np.testing.assert_equal(ours.reset(), dict(theirs.reset()))
    for step in range(1, 10):
        np.testing.assert_equal(ours.reset_infos, list(theirs.reset_infos))
        actions = np.random.default_rng(step).integers(2, size=(3, 3))
        got, (observation, *expected) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, (dict(observation), *expected))
        assert got[3][0]["TimeLimit.truncated"] == (step % 4 == 0 and reward == "objective")


def test_attributes_and_methods_answer_for_each_environment():
    ours, theirs = both(user_weights=[1, 0])
    assert ours.has_attr("problem") and ours.has_attr("action_masks") and not ours.has_attr("nothing")
    for envs in (ours, theirs):
        envs.reset()
        envs.set_attr("note", 5, indices=[0, 2])
    for name in ("note", "render_mode", "action_space", "observation_space"):
        assert ours.get_attr(name, [2, 0]) == theirs.get_attr(name, [2, 0])
    np.testing.assert_equal(*([each.gains for each in envs.get_attr("problem", 1)] for envs in (ours, theirs)))
    np.testing.assert_equal(*(envs.env_method("action_masks", indices=[1]) for envs in (ours, theirs)))
    np.testing.assert_equal(*(envs.env_method("reset", seed=3) for envs in (ours, theirs)))
    assert ours.env_is_wrapped(gym.wrappers.TimeLimit, [0]) == theirs.env_is_wrapped(gym.wrappers.TimeLimit, [0])
    with pytest.raises(AttributeError):
        ours.get_attr("note", 1)


def test_what_a_batch_cannot_do_is_named():
    ours, _ = both()
    with pytest.raises(AttributeError, match="configured once"):
        ours.set_attr("snr_db", 30)
    with pytest.raises(ValueError, match="reset and step together"):
        ours.env_method("reset", indices=[0])
    ours.set_options({"snr_db": 30})
    with pytest.warns(UserWarning, match="snr_db"):
        ours.reset()
