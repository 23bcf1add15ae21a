import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.special import exp1
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import ofdma_gym
from ofdma_gym.baselines import solve
from ofdma_gym.envs import OfdmaEnv, Task
from ofdma_gym.problems import SumRate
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


def first_frame(env, choices, seed=0):
    """The observation before each choice, and each choice's reward."""
    observations, rewards = [env.reset(seed=seed)[0]], []
    for choice in choices:
        observation, reward, *_ = env.step(choice)
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations[:-1]), np.array(rewards)


def test_each_step_earns_its_weighted_rate_at_equal_power():
    gains = np.array([[[1.5, 0.5, 3.5], [0.0, 7.5, 1.5]]])
    options = {"n_users": 2, "n_subcarriers": 3, "power_budget": 6, "fairness": 0, "user_weights": [1, 2]}
    env = PerSubcarrier(make(channel=lambda rng, n_frames, *_: gains.repeat(n_frames, axis=0), **options))
    seen, rewards = first_frame(env, [0, 1, 1])
    np.testing.assert_allclose(rewards[:2], np.array([1 * 2, 2 * 4]) / 3)
    rates = np.array([[2, 0], [1, 2 * 4], [3, 2 * 2]])
    np.testing.assert_allclose(seen[:, env.fields["weighted_rates"]] * 4 * 16, rates, rtol=1e-5)
    emphasised = rates * (rates / rates.max(axis=1, keepdims=True)) ** 8
    np.testing.assert_allclose(seen[:, env.fields["emphasised_rates"]] * 4, emphasised, rtol=1e-4)
    np.testing.assert_allclose(seen[:, env.fields["bits_so_far"]] * 4 * 16 * 1.5, [[0, 0], [2, 0], [2, 4]], rtol=1e-5)
    assert seen[:, env.fields["last_step"]].ravel().tolist() == [0, 0, 1]


def test_fair_rate_pays_what_the_transmitter_expects_and_shows_no_more():
    env = PerSubcarrier(make("FairRate", csi="statistical"))
    seen, rewards = first_frame(env, [1] * 7)
    problem = env.unwrapped.problem
    snr = problem.gains[1, 0]
    expected = problem.weights[1] * np.exp(1 / snr) * exp1(1 / snr) / np.log(2)  # of Rayleigh fading
    np.testing.assert_allclose(rewards, expected / 8, rtol=1e-4)
    np.testing.assert_allclose(seen[:, env.fields["weighted_rates"]][:, 1] * 64, expected, rtol=1e-4)


@pytest.mark.parametrize("task", ["MinPower", "Traffic"])
def test_other_tasks_pay_at_the_frames_end_and_show_what_each_user_has_got(task):
    env, whole = PerSubcarrier(make(task, n_users=2, n_subcarriers=8)), make(task, n_users=2, n_subcarriers=8)
    seen, rewards = first_frame(env, [0, 1, 1, 1, 0, 0, 0, 0])
    assert not rewards[:-1].any()
    assert (seen[:5, env.fields["subcarriers_so_far"]] * 4).tolist() == [[0, 0], [1, 0], [1, 1], [1, 2], [1, 3]]
    for key, value in whole.reset(seed=0)[0].items():  # Traffic's deadlines are [K, 8], and have no axis of subcarriers
        np.testing.assert_array_equal(seen[3, env.fields[key]], value[:, 3] if key == "channel" else value.ravel())


def test_a_cell_sees_its_own_users_and_who_has_the_subcarrier_in_the_cells_before_it():
    options = {"cell_sizes": (2, 1), "n_subcarriers": 3}
    env, frame = PerSubcarrier(make("MultiCell", **options)), make("MultiCell", **options).reset(seed=0)[0]
    seen = first_frame(env, [1, 2, 0, 0, 0, 1])[0]
    assert seen[3:, env.fields["on_subcarrier"]].tolist() == [[0, 1, 0], [0, 0, 0], [1, 0, 0]]
    assert seen[:, env.fields["cell"]].argmax(axis=1).tolist() == [0, 0, 0, 1, 1, 1]
    assert (seen[2:5, env.fields["subcarriers_so_far"]] * 2).tolist() == [[0, 1, 0], [0, 0, 0], [1, 0, 0]]
    assert seen[4, env.fields["own_channel"]].tolist() == [frame["channel"][2, 1, 1], 0, 0]
    assert seen[4, env.fields["own_demands"]].tolist() == [frame["demands"][2], 0, 0]


def with_keys(env, **keys):
    boxes = {key: gymnasium.spaces.Box(-10, 99, value.shape) for key, value in keys.items()}
    arrays = {key: value.astype(np.float32) for key, value in keys.items()}
    space = gymnasium.spaces.Dict(env.observation_space.spaces | boxes)
    return gymnasium.wrappers.TransformObservation(env, lambda seen: seen | arrays, space)


def test_the_keys_of_wrappers_beneath_reach_the_observation():
    inner = with_keys(make(n_users=2, n_subcarriers=3), price=np.array([5, 6]), grid=np.arange(6).reshape(2, 3))
    env = PerSubcarrier(inner)
    seen = first_frame(env, [0, 0])[0][1]
    assert (seen[env.fields["price"]].tolist(), seen[env.fields["grid"]].tolist()) == ([5, 6], [1, 4])
    env = PerSubcarrier(inner, sliced_keys=["channel"])
    assert env.reset(seed=0)[0][env.fields["grid"]].tolist() == list(range(6))


def test_a_channel_that_a_wrapper_hides_stays_hidden():
    def blind(snr_db):
        inner = make(snr_db=snr_db)
        hidden = {key: np.ones(box.shape, np.float32) for key, box in inner.observation_space.items()}
        return PerSubcarrier(gymnasium.wrappers.TransformObservation(inner, lambda _: hidden, None))

    (seen, rewards), (seen_too, other_rewards) = (first_frame(blind(snr_db), range(8)) for snr_db in (0, 20))
    np.testing.assert_array_equal(seen, seen_too)
    assert (other_rewards > rewards).all()
    env = PerSubcarrier(gymnasium.wrappers.FilterObservation(make(), ["weights"]))
    assert list(env.fields) == ["subcarriers_so_far", "progress", "last_step", "weights"]
    assert env.reset(seed=0)[0] in env.observation_space


class PlainTask(Task):
    name = "PlainForWrappers"
    problem_class = SumRate

    def problem(self, frames, row):
        return SumRate(frames.gains[row], np.arange(1.0, self.n_users + 1), self.n_subcarriers)


def test_a_users_task_and_a_users_reward_are_paid_in_full():
    def efficiency(info):
        return info["rates"].sum(axis=1) / (1 + info["power"])

    for task in ("SumRate", PlainTask):
        whole, env = (OfdmaEnv(task, n_users=2, n_subcarriers=4, reward=efficiency) for _ in range(2))
        whole.reset(seed=0)
        problem, env = whole.problem, PerSubcarrier(env)
        seen, rewards = first_frame(env, [1, 0, 1, 1])
        assert rewards.sum() == pytest.approx(whole.step([1, 0, 1, 1])[1])
        assert rewards[0] == pytest.approx(problem.weights[1] * np.log2(1 + problem.gains[1, 0]) / 4)
        assert seen[0, env.fields["weighted_rates"]][1] == pytest.approx(rewards[0], rel=1e-5)


def test_the_largest_weighted_rate_is_nearly_optimal():
    env, totals = PerSubcarrier(make(n_frames=10)), np.zeros(2)
    seen = env.reset(seed=0)[0]
    for _ in range(10):
        best = solve(env.unwrapped.problem, "exact").objective
        for _ in range(env.steps_per_frame):
            seen, *_, info = env.step(seen[env.fields["emphasised_rates"]].argmax())
        totals += info["objective"], best
    assert 0.99 < totals[0] / totals[1] <= 1


def test_a_bad_action_is_named_and_loses_nothing():
    env = PerSubcarrier(make())
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    for action in (8, -1, 0.5, [1, 2], "1", None):
        with pytest.raises(ValueError, match="from 0 to 7"):
            env.step(action)
    assert env.step(np.int32(2))[1] == first_frame(env, [2])[1][0]
