import json

import gymnasium
import numpy as np
import pytest

from ofdma_gym.baselines import make_policy
from ofdma_gym.envs.tasks.traffic.metrics import traffic_metrics


def pooled(config, totals):
    record = {f"total_{key}": value for key, value in totals.items()}
    metrics = traffic_metrics(json.loads(json.dumps(config.describe())), record)
    return {name: measure.statistic.value() for name, measure in metrics}


def test_metrics_of_counts_worked_out_on_paper():
    config = gymnasium.make_vec("ofdma/Traffic-v0", 1, n_users=3, user_classes=["voice", "video"], n_frames=400).config
    totals = {
        "packets_arrived": np.array([[50, 100, 50], [50, 300, 50]]),
        "packets_lost": np.array([[1, 10, 1], [0, 30, 2]]),
        "packets_delivered": np.array([[49, 90, 49], [50, 260, 48]]),
        "blocks_sent": np.full((2, 3), 50),
        "blocks_failed": np.array([[0, 20, 0], [0, 10, 0]]),
        "delay_counts": np.array([[[98, 0, 0], [0, 80, 10], [0, 0, 0]], [[95, 3, 0], [0, 260, 0], [0, 0, 0]]]),
    }
    values = pooled(config, totals)
    expected = {
        "loss_rate": 44 / 600,
        "voice_loss_rate": 0.02,
        "video_loss_rate": 0.1,
        "block_error_rate": 0.1,
        "video_goodput_mbps": 175 * 8000 / 2e6,
        "goodput_mbps": (175 * 8000 + 98 * 640) / 2e6,
        "delay_p50_ms": 10,
        "voice_delay_p95_ms": 5,
        "voice_delay_p99_ms": 10,
        "video_delay_p99_ms": 15,
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected)
    assert not any(name.startswith("best_effort") for name in values)


def test_goodput_is_most_of_what_the_link_carried_and_delays_keep_the_deadlines():
    env = gymnasium.make_vec("ofdma/Traffic-v0", 4, n_frames=100)
    policy, (observation, _), totals = make_policy("m_lwdf", env), env.reset(seed=0), {}
    for _ in range(100):
        observation, *_, info = env.step(policy.predict(observation)[0])
        totals = {key: totals.get(key, 0.0) + value for key, value in info.items()}
    values, carried_mbps = pooled(env.config, totals), totals["rates"].sum() / 400 * 0.18
    assert 0.9 * carried_mbps < values["goodput_mbps"] <= carried_mbps
    for name, deadline in (("voice", 30), ("video", 50), ("best_effort", 150)):
        assert 5 <= values[f"{name}_delay_p50_ms"] <= values[f"{name}_delay_p99_ms"] <= deadline
