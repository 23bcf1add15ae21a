"""Policies for single cells, and the optimum of a sample of the frames."""

import numpy as np
import pytest

from ofdma_gym.experiments import PerCell, evaluate, load_evaluation, sweep
from ofdma_gym.integrations import parallel_env

OPTIONS = {"cell_sizes": (2, 1, 2), "n_subcarriers": 2, "n_frames": 6}


def run(policies, options=OPTIONS, **arguments):
    return evaluate("MultiCellRate", policies, options=options, progress=False, **{"episodes": 3} | arguments)


def louder_when_strong(observation):
    return np.tanh(observation["channel"][:, 0].max(axis=0) - observation["last_interference"].max(axis=0))


def silent(observation):
    return -np.ones(2)


class Counting:
    """Sends in every other frame, by its own state."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((1, 2), 1.0 if state else -1.0), not state


def test_a_shared_policy_earns_in_evaluate_what_it_earns_in_pettingzoo():
    options = OPTIONS | {"report_delay_frames": 1, "report_noise_db": 1}
    result = run({"mine": PerCell(louder_when_strong, "priority")}, options, optimum=False)
    env, total = parallel_env(task="MultiCellRate", action_mode="priority", **options), 0
    seen, _ = env.reset(seed=result.seeds[1])
    while env.agents:
        seen, rewards, *_ = env.step({agent: louder_when_strong(seen[agent]) for agent in env.agents})
        total += rewards["cell_0"]
    assert result["mine"].episodes["return"][1] == pytest.approx(total) and total > 0


def test_each_cell_has_its_own_policy_and_its_own_state():
    policies = {
        "listed": PerCell([silent, Counting(), silent], "priority"),
        "shared": PerCell(Counting(), "priority"),
        "named": PerCell({"cell_1": Counting(), "cell_2": silent, "cell_0": silent}, "priority"),
    }
    result = run(policies, optimum=False)
    assert (np.array(result["listed"].user_rates) > 0).tolist() == [[False, False, True, False, False]] * 3
    assert result["named"].user_rates == result["listed"].user_rates
    assert result["shared"]["power_db"].value == pytest.approx(10 * np.log10(6))


def test_a_cell_sees_nothing_of_the_users_of_other_cells():
    gains, views = np.random.default_rng(0).exponential(9, size=(6, 5, 3, 2)), []
    for factor in (1, 7):
        changed = gains * np.array([1, 1, factor, factor, 1 / factor])[:, None, None]
        env = parallel_env(task="MultiCellRate", channel=lambda *_, changed=changed: changed, **OPTIONS)
        env.reset(seed=0)
        views.append(env.step({agent: np.zeros(2, int) for agent in env.agents})[0])
    for key, value in views[0]["cell_0"].items():
        np.testing.assert_allclose(views[1]["cell_0"][key], value, rtol=1e-5, err_msg=key)
    assert (views[0]["cell_1"]["channel"] != views[1]["cell_1"]["channel"]).any()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (PerCell([silent] * 2, "priority"), "one for each of 3 cells, got 2"),
        (PerCell({"cell_0": silent}, "priority"), "keys cell_0 to cell_2"),
        (PerCell(3, "priority"), "must be a function or an object with predict"),
        (PerCell(silent, "full"), "cell_0: action must"),
    ],
)
def test_wrong_policies_are_named(policy, message):
    with pytest.raises(ValueError, match=message):
        run({"mine": policy}, optimum=False)


def test_a_task_of_one_cell_takes_no_policies_for_cells():
    with pytest.raises(ValueError, match="must have several cells"):
        evaluate("SumRate", {"mine": PerCell(silent)}, episodes=1, optimum=False, progress=False)


def test_the_sample_is_the_same_for_every_policy_and_the_results_say_so(tmp_path):
    """Without fairness all policies face the same problems, so their shares are as their objectives on the sample."""
    options, policies = OPTIONS | {"fairness": 0}, {"a": "full_power", "b": "full_power", "exact": "exact"}
    result, whole = run(policies, options, optimum_frames=3, out=tmp_path), run(policies, options, optimum_frames=6)
    assert result["a"].episodes["share_of_optimum"] == result["b"].episodes["share_of_optimum"]
    assert result["a"]["share_of_optimum"].value != whole["a"]["share_of_optimum"].value
    assert result["a"]["sum_rate"] == whole["a"]["sum_rate"]
    assert result["exact"]["share_of_optimum"].value == pytest.approx(1, abs=1e-5)
    assert (result["a"]["sampled"].value, result["a"]["proven"].value) == (0.5, 1) and "sampled" not in whole.metrics
    assert any("a random 3 of each episode's 6 frames" in note for note in load_evaluation(tmp_path).notes)
    with pytest.raises(ValueError, match="optimum_frames"):
        run(policies, optimum_frames=0)


def test_the_interval_of_a_sampled_share_grows_by_the_error_of_the_sample():
    """On a channel that is new in each frame, one frame in 9 leaves three times the standard error."""
    options = {"preset": "gaussian", "n_cells": 2, "n_frames": 9}
    results = [run(["full_power"], options, episodes=150, optimum_frames=frames) for frames in (1, 9)]
    sampled, whole = (result["full_power"]["share_of_optimum"] for result in results)
    assert sampled.low < whole.value < sampled.high
    assert (sampled.high - sampled.low) / (whole.high - whole.low) == pytest.approx(3, rel=0.25)


def test_a_sweep_samples_the_frames_that_evaluate_does(tmp_path):
    spec = {"task": "MultiCellRate", "policies": ["fp"], "options": OPTIONS, "episodes": 3, "episodes_per_cell": 2}
    swept = sweep(spec | {"optimum_frames": 2}, tmp_path, workers=0, progress=False)
    assert swept.estimate("fp", "share_of_optimum") == run(["fp"], optimum_frames=2)["fp"]["share_of_optimum"]
