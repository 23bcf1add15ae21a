"""The 3GPP scenarios in the environments."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy import special

from ofdma_gym import TASKS
from ofdma_gym.channels import coupling_gains_db
from ofdma_gym.channels.profiles import make_profile
from ofdma_gym.envs.lookup import make_task

SCENARIOS = ("uma", "umi", "rma", "inh")
KEYS = np.arange(100, dtype=np.uint64)


def make(task="SumRate", **options):
    return gym.make(f"ofdma/{task}-v0", **options).unwrapped


def started(task="SumRate", keys=KEYS, **options):
    made = make_task(task, options)
    made.start(keys)
    return made


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("task", TASKS)
def test_a_scenario_alone_gives_observations_of_order_one(task, scenario):
    env = gym.make_vec(f"ofdma/{task}-v0", 8, scenario=scenario)
    env.reset(seed=0)
    observation, reward, *_ = env.step(env.action_space.sample())
    assert env.observation_space.contains(observation) and np.isfinite(reward).all()
    assert 0.1 < np.median(abs(observation["channel"])) < 2
    assert np.median(observation.pop("weights")) < 3  # fairness gives a user at the edge a large one
    assert all(np.percentile(abs(values), 90) < 10 for values in observation.values())
    assert env.config.bandwidth_hz == pytest.approx(51 * 360e3 if task == "NrDownlink" else 20e6)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("task", TASKS)
def test_a_batch_a_single_environment_and_a_copy_see_the_same_frames(task, scenario):
    options = {"scenario": scenario, "speed_kmh": 100}  # the gains are computed anew every third frame
    batch, single = gym.make_vec(f"ofdma/{task}-v0", 3, **options), make(task, **options)
    batch.reset(seed=5)
    single.reset(seed=7)
    for frame in range(9):
        if frame == 4:
            single = copy.deepcopy(single)
        alone = single.step(single.action_space.sample())[0]["channel"]
        np.testing.assert_array_equal(batch.step(batch.action_space.sample())[0]["channel"][2], alone)


@pytest.mark.parametrize(
    ("scenario", "dbm", "noise_figure"), [("uma", 49, 9), ("umi", 44, 9), ("rma", 49, 7), ("inh", 24, 9)]
)
@pytest.mark.parametrize("load", [None, 0, 0.3])
def test_a_mean_gain_is_the_sinr_of_the_coupling_gains(scenario, dbm, noise_figure, load):
    env = make(scenario=scenario, interference_load=load, user_offsets_db=3)
    env.reset(seed=11)
    milliwatts = 10 ** ((dbm + coupling_gains_db(scenario, 8, 11)) / 10)
    own, noise = milliwatts.max(axis=1), 20e6 * 10 ** ((noise_figure - 174) / 10)
    sinr = own / (noise + (1 if load is None else load) * (milliwatts.sum(axis=1) - own))
    np.testing.assert_allclose(env._loop.task.channel.means[0], sinr * 10**0.3)


def test_multi_cell_users_hear_their_own_sector_best_at_the_link_budgets_snr():
    task = started("MultiCell", KEYS[:30], scenario="umi", n_cells=21, tx_power_dbm=30)
    snr_db = 10 * np.log10(task.channel.means)
    assert task.n_users == 84 and (snr_db.argmax(axis=2) == task.cells).all()
    coupling_db = np.median(coupling_gains_db("umi", 20_000, 0, n_cells=21).max(axis=1))
    assert np.median(snr_db.max(axis=2)) == pytest.approx(30 + coupling_db + 174 - 73.01 - 9, abs=1.5)
    assert started("MultiCell", KEYS[:1], scenario="inh", cell_sizes=(2, 0, 1)).channel.means.shape == (1, 3, 3)


def test_snr_db_sets_the_median_user():
    means = started(scenario="uma", snr_db=10, interference_load=0, n_users=100).channel.means
    assert np.median(10 * np.log10(means)) == pytest.approx(10, abs=0.8)


def test_mean_gains_drift_as_far_as_the_users_walk():
    """Indoor shadowing of 7 dB, with a correlation distance of 7 m, after 2 m: 14.4 km/h for 0.5 s."""
    setting = {"scenario": "uma", "indoor_share": 1, "interference_load": 0, "n_users": 20, "n_subcarriers": 1}
    for speed, deviation in (({"speed_kmh": 14.4}, 7 * (2 - 2 * np.exp(-2 / 7)) ** 0.5), ({"doppler_hz": 0}, 0)):
        channel = started(**setting, **speed).channel
        levels = []
        for frame in (0, 1, 100, 1):
            channel.gains(frame)
            levels.append(10 * np.log10(channel.means))
        assert np.std(levels[2] - levels[0]) == pytest.approx(deviation, rel=0.06)
        assert np.std(levels[1] - levels[0]) <= deviation / 20
        np.testing.assert_array_equal(levels[3], levels[1])


def test_speed_carrier_bandwidth_and_delay_spread_reach_the_fading():
    """36 km/h at 3 GHz shift by 100 Hz, and the 8 subcarriers of 4 MHz are 500 kHz apart."""
    radio = {"speed_kmh": 36, "carrier_ghz": 3, "frame_ms": 1, "bandwidth_mhz": 4, "delay_spread_ns": 250}
    channel = started(scenario="umi", n_users=50, n_subcarriers=8, **radio).channel
    now, later = (channel.gains(frame) / channel.means[..., None] for frame in (0, 2))
    profile = make_profile("tdl_c", 1, 1.0, 250e-9)
    over_time = special.j0(2 * np.pi * 100 * 0.002) ** 2
    over_frequency = abs(profile.powers @ np.exp(-2j * np.pi * 1e6 * profile.delays_s)) ** 2
    assert np.corrcoef(now.ravel(), later.ravel())[0, 1] == pytest.approx(over_time, abs=0.03)
    assert np.corrcoef(now[..., 2:].ravel(), now[..., :-2].ravel())[0, 1] == pytest.approx(over_frequency, abs=0.03)


def test_statistical_knowledge_follows_moving_users():
    task = started("FairRate", KEYS[:2], scenario="umi", csi="statistical", speed_kmh=200)
    first, *_, last = (task.draw(index, None).gains[..., 0] for index in range(5))
    np.testing.assert_allclose(last, task.channel.means / task.config.snr_gap)
    assert not np.allclose(first, last, rtol=0.05)


@pytest.mark.parametrize(
    ("task", "options", "expected"),
    [
        ("SumRate", {"speed_kmh": 108, "carrier_ghz": 2}, {"doppler_hz": 200.14}),
        ("SumRate", {"speed_kmh": 30, "doppler_hz": 97}, {"doppler_hz": 97.29, "carrier_ghz": 3.5}),
        ("SumRate", {"scenario": "rma"}, {"doppler_hz": 1.9458, "subcarrier_spacing_khz": 312.5}),
        ("SumRate", {"scenario": "uma", "doppler_hz": 350}, {"speed_m_per_s": 29.979}),
        ("SumRate", {"scenario": "uma", "subcarrier_spacing_khz": 30}, {"bandwidth_hz": 1.92e6}),
        ("SumRate", {"scenario": "uma", "channel": "exponential"}, {"n_taps": 8, "bandwidth_hz": 20e6}),
        ("SingleModulation", {"scenario": "uma", "demands": "random"}, {"load_bits_per_subcarrier": 3}),
        ("SumRate", {"scenario": "uma", "channel": "tdl_d"}, {"delay_spread_ns": 300}),
        ("MinPower", {"preset": "paper", "bandwidth_mhz": 6.4}, {"subcarrier_spacing_khz": 100}),
        ("FairRate", {"bandwidth_mhz": 5.6}, {"subcarrier_spacing_khz": 10.9375}),
        ("Traffic", {"bandwidth_mhz": 9, "subcarrier_spacing_khz": 360}, {"symbols_per_frame": 1800}),
        ("SumRate", {"bandwidth_mhz": 1, "channel": np.ones((9, 2, 5))}, {"subcarrier_spacing_khz": 200}),
    ],
)
def test_options_in_other_units(task, options, expected):
    config = make_task(task, options).config
    assert {name: getattr(config, name) for name in expected} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("SumRate", {"bandwidth_mhz": 10, "subcarrier_spacing_khz": 75}),
        ("SumRate", {"speed_kmh": 30, "doppler_hz": 10}),
        ("SumRate", {"scenario": "uma", "preset": "paper"}),
        ("SumRate", {"scenario": "uma", "channel": np.ones((9, 2, 5))}),
        ("SumRate", {"scenario": "uma", "path_loss_exponent": 3}),
        ("SumRate", {"scenario": "uma", "cell_radius_m": 200}),
        ("SumRate", {"scenario": "umi", "min_distance_m": 150}),
        ("SumRate", {"scenario": None, "shadowing_db": None}),
        ("MultiCell", {"scenario": "uma", "n_cells": 19}),
        ("SingleModulation", {"scenario": "uma", "costs": "random"}),
    ],
)
def test_a_contradiction_names_both_options(task, options):
    with pytest.raises(ValueError) as caught:
        make_task(task, options)
    assert all(name in str(caught.value) for name in options)


def test_the_picture_of_sectors():
    env = make("MultiCell", scenario="uma", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.reset(seed=1)
    assert before.shape == (544, 960, 3) and (env.render()[:, :450] != before[:, :450]).any()
