"""Throughput in Mbit/s and power in dBm, against figures worked by hand."""

import json
from pathlib import Path

import numpy as np
import pytest

from ofdma_gym import TASKS
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.lookup import make_task
from ofdma_gym.experiments.evaluation.recorder import Recorder

TRACE = np.random.default_rng(0).exponential(size=(40, 3, 8))
IN_MBPS = {"throughput_mbps", "user_throughput_p5_mbps", "cell_spectral_efficiency"}


def flat(rng, n_frames, n_users, n_subcarriers):
    return np.ones((n_frames, n_users, n_subcarriers))


def measured(name, described=None, **options):
    """The metrics of one frame at a total power of 100, in which user k gets k + 1 bits per symbol."""
    env, recorder = OfdmaVectorEnv(name, 1, **options), Recorder(1, None, None, {}, lambda frames: None)
    env.reset(seed=0)
    recorder.before(env._loop)
    recorder.after(env._loop, np.zeros(1))
    task, record = env._loop.task, recorder.record()
    rates = np.arange(1.0, task.n_users + 1)[None]
    record |= {"total_rates": rates, "total_feasible_rates": rates}
    record |= {"power": np.full((1, 1), 100.0), "feasible": np.ones((1, 1), bool)}
    metrics = task.metrics(described or task.config.describe(), record)
    return {metric: measure.statistic.value() for metric, measure in metrics}


@pytest.mark.parametrize(
    ("task", "options", "mbps_per_bit", "cell_mbps", "band_mhz", "dbm"),
    [
        ("SumRate", {}, 0.075, 36 * 0.075, 4.8, 31.938),  # 100 of 64 equal parts of 1 W
        ("MinPower", {"n_subcarriers": 100, "tx_power_dbm": 43}, 0.075, 36 * 0.075, 7.5, 43),
        ("SumRate", {"scenario": "uma"}, 0.3125, 36 * 0.3125, 20, 50.938),
        ("MultiCell", {"scenario": "inh"}, 1.25, 666 * 1.25 / 9, 20, 31.959),
        ("FairRate", {}, 0.525, 10 * 0.525, 5.6, 40.969),  # 48 of every 64 subcarriers carry data
        ("MultiCell", {}, 0.3125, 406 * 0.3125 / 7, 5.0, 37.959),
        ("Traffic", {"frame_ms": 0.5}, 0.176, 78 * 0.176, 4.5, 36.021),  # 88 of a frame's 90 symbols are used
    ],
)
def test_units_worked_by_hand(task, options, mbps_per_bit, cell_mbps, band_mhz, dbm):
    made, got = make_task(task, options), measured(task, **options)
    assert made.mbps_per_bit(made.config.describe()) == pytest.approx(mbps_per_bit)
    assert got["throughput_mbps"] == pytest.approx(cell_mbps)
    assert got["user_throughput_p5_mbps"] == pytest.approx(got["rate_p5"] * mbps_per_bit)
    assert got["cell_spectral_efficiency"] == pytest.approx(cell_mbps / band_mhz)
    assert got["power_dbm"] == pytest.approx(dbm, abs=1e-3)


@pytest.mark.parametrize(
    ("task", "options", "absent"),
    [
        ("SumRate", {"channel": TRACE}, set()),
        ("SumRate", {"snr_db": 10}, {"power_dbm"}),
        ("Traffic", {"snr_db": 10}, {"power_dbm"}),
        ("SumRate", {"channel": TRACE, "trace_scale": "none"}, {"power_dbm"}),
        ("SumRate", {"channel": flat}, {"power_dbm"}),
        ("SumRate", {"channel": lambda *given: flat(*given)}, {"power_dbm"}),
        ("FairRate", {"channel": TRACE}, IN_MBPS),
        ("SingleModulation", {"costs": "random"}, IN_MBPS | {"power_dbm"}),
    ],
)
def test_a_unit_that_means_nothing_is_left_out(task, options, absent):
    assert (IN_MBPS | {"power_dbm"}) - measured(task, **options).keys() == absent


def test_a_stored_configuration_that_lacks_newer_options_is_measured():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "agent" / "agent.json").read_text())
    sizes = {name: stored["config"][name] for name in ("n_users", "n_subcarriers")}
    assert measured(stored["task"], stored["config"], **sizes).keys() >= IN_MBPS


@pytest.mark.parametrize("task", TASKS)
def test_no_metric_is_named_as_an_option_is(task):
    assert not measured(task).keys() & type(make_task(task, {}).config).model_fields.keys()
