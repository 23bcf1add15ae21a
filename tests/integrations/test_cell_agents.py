import copy

import gymnasium as gym
import numpy as np
import pytest

from ofdma_gym.envs.observations import positive_box
from ofdma_gym.envs.tasks import MultiCellTask
from ofdma_gym.integrations import parallel_env

pettingzoo_test = pytest.importorskip("pettingzoo.test")

MODES = ("assignment", "priority", "full")
UNEVEN = {"cell_sizes": (3, 0, 2), "n_subcarriers": 6, "n_frames": 4}


@pytest.mark.parametrize("options", [{"n_frames": 3}, *(UNEVEN | {"action_mode": mode} for mode in MODES)])
@pytest.mark.filterwarnings("error")
def test_it_passes_the_api_tests(options):
    with pytest.warns(UserWarning, match="reset ignores its options"):  # the test passes an option of its own
        pettingzoo_test.parallel_api_test(parallel_env(**options))
    pettingzoo_test.parallel_seed_test(lambda: parallel_env(**options))


@pytest.mark.parametrize("mode", MODES)
def test_the_agents_together_play_the_central_environment(mode):
    env, central = parallel_env(action_mode=mode, **UNEVEN), gym.make("ofdma/MultiCell-v0", action_mode=mode, **UNEVEN)
    env.reset(seed=4)
    central.reset(seed=4)
    central.action_space.seed(0)
    while env.agents:
        action = central.action_space.sample()
        parts = env.split(action)
        observations, rewards, _, truncations, infos = env.step(parts)
        observation, reward, _, truncated, info = central.step(action)
        for agent, users in zip(env.possible_agents, ([0, 1, 2], [], [3, 4]), strict=True):
            assert parts[agent] in env.action_space(agent)
            assert observations[agent] in env.observation_space(agent)
            assert (rewards[agent], truncations[agent]) == (reward, truncated)
            assert infos[agent]["rates"].tolist() == [*info["rates"][users], *[0] * (3 - len(users))]
        last = observations["cell_2"]
        np.testing.assert_array_equal(last["channel"][:2], observation["channel"][3:, [2, 0, 1]])
        assert (last["channel"][2] == -10).all()
        assert last["demands"].tolist() == [*observation["demands"][3:], 0]
        assert env.state() in env.state_space
        np.testing.assert_equal(gym.spaces.unflatten(central.observation_space, env.state()), observation)
    assert truncated


def test_an_agent_schedules_its_own_users():
    env = parallel_env(**UNEVEN)
    env.reset(seed=0)
    idle = np.full(6, 3)
    infos = copy.deepcopy(env).step({"cell_0": idle, "cell_1": idle, "cell_2": np.ones(6, int)})[4]
    assert [(infos[agent]["rates"] > 0).tolist() for agent in ("cell_0", "cell_2")] == [[0, 0, 0], [0, 1, 0]]


def test_mistakes_name_the_agent():
    env = parallel_env(**UNEVEN)
    actions = dict.fromkeys(env.possible_agents, np.zeros(6, int))
    with pytest.raises(RuntimeError, match="reset"):
        env.step(actions)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="keys cell_0 to cell_2"):
        env.step({"cell_0": actions["cell_0"]})
    with pytest.raises(ValueError, match="cell_1: action must be a whole number from 0 to 3"):
        env.step(actions | {"cell_1": np.full(6, 4)})


class PricedCellsTask(MultiCellTask):
    name = "PricedCells"

    def observation_boxes(self):
        return super().observation_boxes() | {"price": positive_box(1), "rank": positive_box(self.n_users)}

    def observe(self, frames):
        ranks = np.tile(np.arange(1, self.n_users + 1, dtype=np.float32), (len(frames), 1))
        return super().observe(frames) | {"price": np.full((len(frames), 1), 7, np.float32), "rank": ranks}


def test_any_task_with_cells_serves_and_brings_its_own_keys():
    env = parallel_env(task=PricedCellsTask, **UNEVEN)
    seen = env.reset(seed=0)[0]
    assert env.metadata["name"] == "ofdma_priced_cells_v0"
    assert all(seen[agent] in env.observation_space(agent) for agent in env.agents)
    assert [seen[agent]["rank"].tolist() for agent in env.agents] == [[1, 2, 3], [0, 0, 0], [4, 5, 0]]
    assert [seen[agent]["price"].tolist() for agent in env.agents] == [[7]] * 3
    with pytest.raises(ValueError, match="SumRate has one"):
        parallel_env(task="SumRate")
