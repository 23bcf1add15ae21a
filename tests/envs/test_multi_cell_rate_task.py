import gymnasium as gym
import numpy as np
import pytest

from ofdma_gym import check_task
from ofdma_gym.baselines import make_policy
from ofdma_gym.experiments import evaluate


def make(**options):
    return gym.make("ofdma/MultiCellRate-v0", **{"cell_sizes": (2, 1, 2), "n_subcarriers": 2} | options).unwrapped


def linear(observed):
    return 10 ** (2 * observed.astype(float))


def episode(env, frames=6):
    """The observation and the problem of each frame, under random actions."""
    env.action_space.seed(0)
    seen = [(env.reset(seed=3)[0], env.problem)]
    return seen + [(env.step(env.action_space.sample())[0], env.problem) for _ in range(frames)]


def test_each_mode_means_what_its_page_says():
    actions = {
        "assignment": [1, 2, 0, 0, 2, 0],
        "full": [[0, -1], [-0.5, -1], [1, 0], [-1, -1], [-1, -1]],
        "priority": [[0, -1], [1, 0], [-1, -1]],
    }
    for mode, action in actions.items():
        env = make(action_mode=mode)
        env.reset(seed=0)
        problem = env.problem
        power = [[0.25, 0], [1, 0.25], [0, 0]]
        expected = {
            "assignment": problem.allocate([[1, -1], [2, 2], [-1, 3]]),
            "full": problem.with_power([[0, -1], [2, 2], [-1, -1]], power),
            "priority": problem.schedule(power),
        }[mode]
        _, reward, *_, info = env.step(np.ravel(action).astype(env.action_space.dtype))
        np.testing.assert_allclose(info["rates"], problem.score(expected).rates)
        assert reward == pytest.approx(problem.score(expected).objective / 6)


def test_reports_are_late_and_the_true_channel_stays_as_it_was():
    now, late = episode(make()), episode(make(report_delay_frames=2))
    for frame, (observation, problem) in enumerate(late):
        np.testing.assert_array_equal(problem.gains, now[frame][1].gains)
        np.testing.assert_allclose(linear(observation["channel"]), now[max(frame - 2, 0)][1].gains, rtol=1e-4)
        np.testing.assert_array_equal(observation["last_interference"], now[max(frame - 1, 0)][0]["last_interference"])


def test_report_noise_has_its_deviation_and_is_new_in_each_frame():
    frames = episode(make(report_noise_db=3, n_subcarriers=64))
    errors = np.array([10 * np.log10(linear(seen["channel"]) / problem.gains).ravel() for seen, problem in frames])
    assert errors.std() == pytest.approx(3, rel=0.05) and abs(errors.mean()) < 0.15
    assert abs(np.corrcoef(errors[0], errors[1])[0, 1]) < 0.12


def test_last_interference_is_what_the_other_cells_sent():
    env = make(action_mode="priority")
    env.reset(seed=0)
    gains = env.problem.gains
    seen = env.step(np.array([1, 1, 0, 0, -1, -1], np.float32))[0]
    expected = 1 + gains[:, 0] * [[0], [0], [1], [1], [1]] + gains[:, 1] * [[0.25], [0.25], [0], [0.25], [0.25]]
    np.testing.assert_allclose(linear(seen["last_interference"]), expected, rtol=1e-4)


def test_baselines_and_the_choice_of_users_know_only_the_reports():
    """Two channels that differ in frame 1 alone must be answered alike in that frame."""
    gains = np.random.default_rng(0).exponential(30, size=(2, 3, 5, 3, 2))
    gains[1, 0] = gains[0, 0]
    outcomes = []
    for each in gains:
        env = make(channel=lambda *_, each=each: each, n_frames=3, report_delay_frames=1, action_mode="priority")
        policy, (observation, _) = make_policy("local_search_forecast", env), env.reset(seed=0)
        action, state = policy.predict(observation)
        action = policy.predict(env.step(action)[0], state)[0]
        outcomes.append((action, env.step(action)[4]["rates"]))
    np.testing.assert_array_equal(outcomes[0][0], outcomes[1][0])
    np.testing.assert_array_equal(outcomes[0][1] > 0, outcomes[1][1] > 0)
    assert (outcomes[0][1] != outcomes[1][1]).any()


def test_a_forecast_gains_on_late_reports_and_starving_users_loses():
    options = {"n_cells": 3, "n_subcarriers": 2, "report_delay_frames": 2, "doppler_hz": 20, "frame_ms": 5}
    result = evaluate("MultiCellRate", options=options | {"n_frames": 50}, episodes=6, optimum=False, progress=False)
    assert result.difference("local_search_forecast", "local_search", "utility").low > 0
    assert result.ranking[-1] == "max_snr"


def test_it_keeps_the_rules_of_a_task_with_late_and_noisy_reports():
    check_task("MultiCellRate", {"n_cells": 2, "n_subcarriers": 2, "report_delay_frames": 1, "report_noise_db": 2})


def test_the_presets_are_the_interference_channels_of_the_literature():
    env = gym.make_vec("ofdma/MultiCellRate-v0", 100, preset="gaussian")
    env.reset(seed=0)
    gains = np.array([problem.gains for problem in env.problems])
    assert gains.shape == (100, 10, 10, 1) and (env.problems[0].weights == 1).all()
    assert (gains.mean(), gains.std()) == pytest.approx((1, 1), abs=0.05)
    config = gym.make("ofdma/MultiCellRate-v0", preset="cellular").unwrapped.config
    assert (config.n_cells, config.n_users, config.doppler_hz) == (19, 19, 10)
    with pytest.raises(ValueError, match="'gaussian' or 'cellular'"):
        gym.make("ofdma/MultiCellRate-v0", preset="paper")
