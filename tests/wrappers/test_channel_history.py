import gymnasium
import numpy as np
import pytest

from ofdma_gym.wrappers import ChannelHistory


@pytest.mark.parametrize("task", ["SumRate", "MultiCell"])
@pytest.mark.parametrize("frames", [1, 3])
def test_it_holds_this_episodes_last_reports_with_the_newest_first(task, frames):
    env = ChannelHistory(gymnasium.make(f"ofdma/{task}-v0", n_frames=4), frames)
    for seed in (0, 1):
        seen = env.reset(seed=seed)[0]
        reports = [seen["channel"].copy()] * frames
        for _ in range(5):
            assert seen in env.observation_space
            np.testing.assert_array_equal(seen["channel_history"], np.stack(reports[:frames], axis=1))
            seen["channel_history"][...] = seen["channel"][...] = 7
            seen = env.step(env.action_space.sample())[0]
            reports.insert(0, seen["channel"].copy())
