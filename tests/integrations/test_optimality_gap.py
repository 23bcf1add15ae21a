import copy
import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from ofdma_gym.baselines import Solution, make_policy
from ofdma_gym.experiments.evaluation import optima
from ofdma_gym.integrations import OptimalityGap, VectorOptimalityGap
from ofdma_gym.wrappers import PerSubcarrier

KEYS = ("optimum", "gap", "optimum_proven")
SMALL = {"n_users": 2, "n_subcarriers": 4, "n_frames": 3}


@pytest.mark.parametrize(("task", "best_of"), [("SumRate", max), ("MaxMinRate", max), ("MinPower", min)])
def test_the_optimum_is_the_best_of_all_actions_on_the_frame_just_played(task, best_of):
    env = OptimalityGap(gym.make(f"ofdma/{task}-v0", **SMALL))
    _, first = env.reset(seed=3)
    assert math.isnan(first["gap"])
    for action in ([0, 1, 0, 1], [1, 1, 0, 0]):
        tried = [copy.deepcopy(env.unwrapped).step(other)[4] for other in itertools.product(range(2), repeat=4)]
        best = best_of(info["objective"] for info in tried if info["feasible"])
        info = env.step(action)[4]
        assert info.keys() == first.keys()
        assert info["optimum_proven"]
        assert info["optimum"] == pytest.approx(best)
        assert info["gap"] == pytest.approx(abs(info["objective"] / best - 1), abs=1e-6)


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("FairRate", {"csi": "partial"}),
        ("SingleModulation", {"n_users": 2, "n_subcarriers": 8}),
        ("MultiCell", {"n_cells": 2, "n_users": 4, "n_subcarriers": 4, "demand_load": 0.5}),
    ],
)
def test_exact_has_no_gap(task, options):
    env = OptimalityGap(gym.make(f"ofdma/{task}-v0", **options))
    observation, _ = env.reset(seed=0)
    assert env.step(make_policy("exact", env).predict(observation)[0])[4]["gap"] < 1e-4


def test_dropping_a_demand_saves_power_but_has_an_infinite_gap():
    env = OptimalityGap(gym.make("ofdma/MinPower-v0", **SMALL))
    env.reset(seed=0)
    info = env.step([0, 0, 0, 0])[4]
    assert not info["feasible"]
    assert info["gap"] == math.inf


def test_a_frame_that_cannot_be_served_has_no_optimum():
    gains = np.ones((3, 2, 4))
    gains[:, 1] = 0
    env = OptimalityGap(gym.make("ofdma/MinPower-v0", channel=gains, user_demands_bits=2))
    env.reset(seed=0)
    info = env.step([0, 1, 0, 1])[4]
    np.testing.assert_equal([info[key] for key in KEYS], [math.nan, math.nan, False])


def test_without_a_proof_the_gap_is_taken_to_the_bound(monkeypatch):
    monkeypatch.setattr(optima, "solve", lambda *_, **__: Solution("feasible", 1.0, None, 1000.0, 0.0))
    env = OptimalityGap(gym.make("ofdma/SumRate-v0", **SMALL))
    env.reset(seed=0)
    info = env.step([0, 1, 0, 1])[4]
    assert [info[key] for key in KEYS] == [1000, pytest.approx(1 - info["objective"] / 1000), False]


@pytest.mark.parametrize("autoreset", list(AutoresetMode))
@pytest.mark.parametrize("native", [True, False])
def test_a_batch_gives_what_single_environments_give(native, autoreset):
    if native:
        batch = gym.make_vec("ofdma/SumRate-v0", 2, autoreset_mode=autoreset, **SMALL)
    else:
        batch = gym.make_vec("ofdma/SumRate-v0", 2, "sync", {"autoreset_mode": autoreset}, **SMALL)
    batch = VectorOptimalityGap(batch)
    singles = [OptimalityGap(gym.make("ofdma/SumRate-v0", **SMALL)) for _ in range(2)]
    actions = np.array([[0, 1, 0, 1], [1, 1, 1, 0]])

    def check(info, expected):
        for key in KEYS:
            np.testing.assert_array_equal(info[key], [single[key] for single in expected])
            assert info[f"_{key}"].all()

    check(batch.reset(seed=5)[1], [env.reset(seed=5 + row)[1] for row, env in enumerate(singles)])
    for frame in range(6):
        info = batch.step(actions)[4]
        expected = [env.step(action)[4] for env, action in zip(singles, actions, strict=True)]
        check(info.get("final_info", info), expected)
        if frame % 3 == 2:
            if autoreset is not AutoresetMode.SAME_STEP:
                info = batch.step(actions)[4] if autoreset is AutoresetMode.NEXT_STEP else batch.reset()[1]
            check(info, [env.reset()[1] for env in singles])


def gaps_of_six_frames(seed, action):
    env, gaps = OptimalityGap(gym.make("ofdma/SumRate-v0", **SMALL)), []
    for own in (seed, None):
        env.reset(seed=own)
        gaps += [env.step(action)[4]["gap"] for _ in range(3)]
    assert min(gaps) > 0
    return gaps


def test_a_step_that_only_resets_has_no_gap():
    env, expected = (
        OptimalityGap(gym.wrappers.Autoreset(gym.make("ofdma/SumRate-v0", **SMALL))),
        gaps_of_six_frames(0, [1] * 4),
    )
    env.reset(seed=0)
    np.testing.assert_equal([env.step([1] * 4)[4]["gap"] for _ in range(7)], [*expected[:3], math.nan, *expected[3:]])


def test_over_per_subcarrier_a_frames_last_step_has_its_gap():
    env = OptimalityGap(PerSubcarrier(gym.make("ofdma/SumRate-v0", **SMALL)))
    env.reset(seed=0)
    expected = np.full((3, 4), math.nan)
    expected[:, -1] = gaps_of_six_frames(0, [1] * 4)[:3]
    np.testing.assert_equal([env.step(1)[4]["gap"] for _ in range(12)], expected.ravel())


@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_batch_over_per_subcarrier_has_each_frames_gap_once(autoreset):
    made = gym.make_vec("ofdma/SumRate-v0", 2, "sync", {"autoreset_mode": autoreset}, [PerSubcarrier], **SMALL)
    batch = VectorOptimalityGap(made)
    batch.reset(seed=0)
    infos = [batch.step(np.ones(2, int))[4] for _ in range(25)]
    gaps = np.array([part["gap"] for info in infos for part in (info.get("final_info"), info) if part])
    for row in range(2):
        assert gaps[~np.isnan(gaps[:, row]), row].tolist() == gaps_of_six_frames(row, [1] * 4)


def test_what_cannot_be_wrapped_is_refused():
    with pytest.raises(ValueError, match="reward of your own"):
        OptimalityGap(gym.make("ofdma/SumRate-v0", reward=lambda info: -info["power"]))
    with pytest.raises(TypeError, match="DictInfoToList around it"):
        VectorOptimalityGap(gym.wrappers.vector.DictInfoToList(gym.make_vec("ofdma/SumRate-v0", 2))).reset()
    with pytest.raises(ValueError, match="Traffic has no optimum per frame"):
        OptimalityGap(gym.make("ofdma/Traffic-v0"))
    with pytest.raises(TypeError, match="ofdma-gym environment"):
        OptimalityGap(gym.make("CartPole-v1"))
    with pytest.raises(TypeError, match="VectorOptimalityGap"):
        OptimalityGap(gym.make_vec("ofdma/SumRate-v0", 2))
    with pytest.raises(TypeError, match="wrap a single one"):
        VectorOptimalityGap(gym.make("ofdma/SumRate-v0"))
    with pytest.raises(ValueError, match="time_limit"):
        OptimalityGap(gym.make("ofdma/SumRate-v0"), time_limit=-1)
