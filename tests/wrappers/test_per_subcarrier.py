import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import ofdma_gym
from ofdma_gym.wrappers import ChannelHistory, PerSubcarrier


def make(task="SumRate", **options):
    return gymnasium.make(f"ofdma/{task}-v0", **{"n_frames": 3} | options)


@pytest.mark.parametrize("task", ofdma_gym.TASKS)
def test_a_frames_steps_sum_to_its_reward_and_end_with_its_info(task):
    whole, split = make(task), PerSubcarrier(ChannelHistory(make(task)))
    whole.reset(seed=3)
    whole.action_space.seed(0)
    keys = split.reset(seed=3)[1].keys()
    for _ in range(3):
        action, masks, total = whole.action_space.sample(), [], 0.0
        for choice in action:
            masks.append(split.action_masks())
            observation, reward, *ended, info = split.step(choice)
            total += reward
            assert observation in split.observation_space
            assert info.keys() == keys
            assert len(masks) == len(action) or not (any(ended) or info["rates"].any())
        np.testing.assert_array_equal(np.concatenate(masks), whole.unwrapped.action_masks())
        _, frame_reward, *frame_ended, frame_info = whole.step(action)
        assert total == pytest.approx(frame_reward, abs=1e-12)
        assert ended == frame_ended
        np.testing.assert_equal(info, frame_info)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("task", ofdma_gym.TASKS)
def test_both_checkers_pass(task):
    check_env(PerSubcarrier(make(task)), skip_render_check=True)
    check_for_sb3(PerSubcarrier(make(task)))
