import json

import gymnasium
import numpy as np
import pytest

from ofdma_gym.baselines import make_policy, solve
from ofdma_gym.envs.lookup import make_task

OPTIONS = {"n_users": 3, "n_subcarriers": 9, "level_bits": [0.377, 1.4766, 2.7305, 5.5547]}


@pytest.mark.parametrize("task", ["MinPower", "MaxMinRate"])
@pytest.mark.parametrize("mode", ["assignment", "full", "priority"])
def test_the_environment_pays_what_the_problem_scores(task, mode):
    env = gymnasium.make(f"ofdma/{task}-v0", action_mode=mode, **OPTIONS)
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        problem = env.unwrapped.problem
        optimum = solve(problem).objective
        action = np.zeros(3, np.float32) if mode == "priority" else make_policy("exact", env).predict(observation)[0]
        observation, _, _, _, info = env.step(action)
        assert info["feasible"]
        if mode == "priority":
            assert 0 <= (optimum - info["objective"]) * (1 if problem.maximise else -1) / optimum + 1e-6 < 1.5
        else:
            assert info["objective"] == pytest.approx(optimum, rel=1e-5)


def test_tenths_that_sum_to_the_demand_meet_it():
    env = gymnasium.make("ofdma/MinPower-v0", n_users=1, n_subcarriers=10, level_bits=0.1, user_demands_bits=1)
    env.reset(seed=0)
    info = env.step(np.zeros(10, int))[4]
    assert info["feasible"] and not info["shortfall"].any()


@pytest.mark.parametrize(("given", "text"), [([2.0, 4], "[2, 4]"), ([0.5, 1.0], "[0.5, 1]"), (3, "[3]")])
def test_whole_numbers_are_described_as_integers(given, text):
    assert json.dumps(make_task("MinPower", {"level_bits": given}).config.describe()["level_bits"]) == text


@pytest.mark.parametrize("given", [[0.0, 1], [1.5, 1.5], [np.nan], ["many"]])
def test_wrong_bits_are_named(given):
    with pytest.raises(ValueError, match="level_bits"):
        make_task("MaxMinRate", {"level_bits": given})
