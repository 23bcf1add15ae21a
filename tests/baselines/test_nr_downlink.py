import itertools
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils import seeding
from scipy import optimize

from ofdma_gym.baselines import make_policy
from ofdma_gym.baselines.nr_downlink.bound import clairvoyant_bound
from ofdma_gym.baselines.nr_downlink.credits import credits
from ofdma_gym.baselines.nr_downlink.parameters import RULES
from ofdma_gym.envs.lookup import make_task
from ofdma_gym.envs.loop import FrameLoop, episode_keys
from ofdma_gym.experiments import Contender, evaluate, load_evaluation

ID = "ofdma/NrDownlink-v0"
MIXED = {"traffic": ["full_buffer", "ftp3", "xr"], "n_users": 6, "xr_rate_mbps": 2}
MIXED |= {"ftp_file_bytes": 20_000, "ftp_files_per_second": 10}
TINY = {"n_users": 2, "n_subcarriers": 2, "tdd_pattern": "D", "ack_delay_slots": 0, "action_mode": "full"}
TINY |= {"scenario": None, "channel": "iid", "fading": "independent", "path_loss_exponent": 0, "shadowing_db": 0}
VIDEO = {"xr_frames_per_second": 240, "xr_delay_budget_ms": 2, "xr_rate_mbps": 0.06, "subcarrier_spacing_khz": 15}
FILES = {"ftp_files_per_second": 1000, "ftp_file_bytes": 60, "ftp_wait_penalty": 2}


def run(policies, options, episodes=8, **more):
    return evaluate("NrDownlink", policies, options=options, episodes=episodes, progress=False, **more)


def best_return(options, seed, schemes):
    """Of every sequence of assignments, with every MCS among ``schemes`` for each user who gets a group."""
    task = make_task("NrDownlink", options)
    actions = [
        (*users, *mcs)
        for users in itertools.product(range(2), repeat=task.n_subcarriers)
        for mcs in itertools.product(*(schemes if user in users else [0] for user in range(2)))
    ]
    loop, totals = FrameLoop(task, 1), np.zeros(1)
    loop.reset(episode_keys([seeding.np_random(seed)[0]]))
    frames = loop.frames
    for slot in range(task.config.n_frames):
        rows = np.repeat(np.arange(len(totals)), len(actions))
        outcome = task.act(frames.take(rows), np.tile(actions, (len(totals), 1)))
        totals = totals[rows] + outcome.reward
        frames = task.draw(slot + 1, None).take(np.zeros(len(totals), int))
        frames.extra.update(outcome.after._asdict())
    return totals.max()


@pytest.mark.parametrize(
    ("options", "schemes"),
    [
        ({"n_frames": 2, "snr_db": 8}, range(29)),
        ({"n_frames": 2, "snr_db": 10, "n_subcarriers": 3}, range(0, 29, 3)),
        ({"n_frames": 4, "snr_db": -5}, (0, 1, 3, 6)),  # only retransmissions get through
        ({"n_frames": 4, "snr_db": 8, "traffic": "ftp3", **FILES}, (3, 7, 13, 20)),
        ({"n_frames": 5, "snr_db": 2, "traffic": "xr", **VIDEO}, (3, 7, 13)),
        ({"n_frames": 4, "snr_db": 4, "traffic": ["xr", "full_buffer"], **VIDEO}, (3, 7, 13, 20)),
    ],
)
def test_no_sequence_of_actions_beats_the_bound(options, schemes):
    env = gym.make(ID, **TINY | options)
    pairs = np.array([(clairvoyant_bound(env, seed), best_return(TINY | options, seed, schemes)) for seed in range(8)])
    gaps = pairs[:, 0] - pairs[:, 1]
    assert gaps.min() >= 0 and gaps.min() < 0.35 and np.ptp(pairs[:, 0]) > 0.1


def test_the_search_for_prices_reaches_the_optimum_of_its_relaxation():
    options = {"n_users": 3, "n_subcarriers": 4, "n_frames": 8}
    carried = credits(make_task("NrDownlink", options), 0)[0].transpose(1, 0, 2).reshape(3, -1) / 4000

    def loss(shares):
        rates = (shares.reshape(3, -1) * carried).sum(axis=1) + 1e-12
        return -np.log(rates).mean(), -(carried / rates[:, None]).ravel() / 3

    whole = optimize.LinearConstraint(np.tile(np.eye(16), 3), ub=1)
    best = optimize.minimize(loss, np.full(48, 1 / 3), jac=True, bounds=[(0, 1)] * 48, constraints=whole, tol=1e-10)
    assert 0 <= clairvoyant_bound(gym.make(ID, **options), 0) + best.fun < 0.005


@pytest.mark.parametrize(
    ("task", "options", "seed", "message"),
    [
        ("SumRate", {}, 0, "must be an NrDownlink"),
        ("NrDownlink", {}, -1, "seed must be"),
        ("NrDownlink", {"n_frames": 10**6}, 0, "n_frames is too large"),
    ],
)
def test_the_bound_names_a_wrong_argument(task, options, seed, message):
    with pytest.raises(ValueError, match=message):
        clairvoyant_bound(gym.make(f"ofdma/{task}-v0", **options), seed)


def test_the_rules_rank_as_they_should_with_full_buffers():
    textbook = Contender("proportional_fair", options={"tuned": False})
    names = ["best_rule", "proportional_fair", "round_robin", "random", "max_snr"]
    result = run(dict(zip(names, names, strict=True)) | {"textbook": textbook}, {"n_frames": 500}, optimum=False)
    assert [name for name in result.ranking if name != "textbook"] == names
    assert result.separates("best_rule", "proportional_fair") and result.ranking.index("textbook") > 1
    assert max(names, key=lambda name: result[name]["throughput_mbps"].value) == "max_snr"
    best = result["best_rule"]
    assert best["return"].value == pytest.approx(np.log(best["geometric_mean_rate"].value))


def test_the_default_xr_cell_is_neither_easy_nor_hopeless():
    result = run(["best_rule", "m_lwdf"], {"traffic": "xr", "n_frames": 300}, 64, optimum=False)
    assert 0.02 < result["best_rule"]["late_frames"].value < min(0.1, result["m_lwdf"]["late_frames"].value)


def test_a_mixed_cell_has_every_metric_and_plot_and_stays_below_its_bound(tmp_path):
    result = run(list(RULES), MIXED | {"n_frames": 200}, 3)
    wanted = {"throughput_mbps", "geometric_mean_rate", "user_throughput_p5_mbps", "first_block_error_rate", "bound"}
    assert wanted | {"late_frames", "satisfied_users", "perceived_throughput_mbps"} <= result.metrics.keys()
    assert all(min(policy.episodes["bound_gap"]) > 0 for policy in result.policies.values())
    (tmp_path / "summary.json").write_text(result.model_dump_json())
    figures = load_evaluation(tmp_path).figures()
    assert {"user_rates", "frame_delays", "file_delays", "mcs", "block_errors"} <= figures.keys()
    on_time = figures["frame_delays"].axes[0].lines[-1].get_ydata()[-1]
    assert on_time == pytest.approx(100 - 100 * result["random"]["late_frames"].value)


@pytest.mark.parametrize("name", RULES)
def test_a_scheduler_wastes_no_group_and_plays_alike_in_a_batch(name):
    options = MIXED | {"action_mode": "full", "max_users_per_slot": 3, "n_frames": 45}
    env = gym.make_vec(ID, 2, **options)
    policy, state, alone = make_policy(name, env), None, None
    observation = env.reset(seed=0)[0]
    for slot in range(45):
        actions, state = policy.predict(observation, state)
        action, alone = policy.predict({key: value[1] for key, value in observation.items()}, alone)
        observation, *_, info = env.step(actions)
        assert action.tolist() == actions[1].tolist()
        assert info["power"].tolist() == [0 if slot % 5 == 4 else 51] * 2


def test_a_state_begins_afresh_with_an_episode():
    env = gym.make(ID, action_mode="full", n_frames=25)
    policy, state, episodes = make_policy("best_rule", env), None, []
    for _ in range(2):
        observation = env.reset(seed=0)[0]
        for slot in range(25):
            action, state = policy.predict(observation, state, np.array([slot == 0]))
            observation = env.step(action)[0]
            episodes.append(action.tolist())
    assert episodes[:25] == episodes[25:]


def test_a_target_that_is_set_replaces_the_tuned_one():
    result = run(["best_rule", "round_robin"], {"target_block_error": 0.1, "n_frames": 600}, optimum=False)
    assert [each["first_block_error_rate"].value for each in result.policies.values()] == pytest.approx([0.1] * 2, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window_slot": 5}, "did you mean 'window_slots'"),
        ({"delay_exponent": 1}, "unknown m_lwdf option 'delay_exponent'"),
        ({"target_block_error": 1}, "target_block_error must be a number from"),
        ({"tuned": "no"}, "tuned must be True or False"),
    ],
)
def test_a_wrong_parameter_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        make_policy("m_lwdf", gym.make(ID), **options)


def test_the_tuning_script_improves_on_a_poor_start(monkeypatch):
    scripts = Path(__file__).parents[2] / "scripts"
    monkeypatch.syspath_prepend(scripts)
    script = runpy.run_path(str(scripts / "tune_nr_schedulers"))
    script["START"]["target_block_error"], script["EPISODES"]["full_buffer"] = 0.6, 1
    assert script["tune"]("random", "full_buffer", {}, 1)["random"]["full_buffer"]["target_block_error"] < 0.45
