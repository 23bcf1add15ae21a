"""Every option that is changed either changes an episode, or is named as having no effect; and never both."""

import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest

from ofdma_gym import TASKS
from ofdma_gym.channels.options import ChannelOptions
from ofdma_gym.envs import OfdmaVectorEnv
from ofdma_gym.envs.lookup import task_class
from ofdma_gym.experiments import evaluate

SMALL = {"n_users": 3, "n_subcarriers": 6, "n_frames": 3}
SIZES = dict.fromkeys(TASKS, SMALL) | {
    "MultiCell": SMALL | {"n_cells": 3},
    "MultiCellRate": SMALL | {"n_cells": 3},
    "Traffic": SMALL | {"n_frames": 10, "video_deadline_ms": 10, "load": 2},
    "NrDownlink": {"n_users": 4, "n_subcarriers": 24, "n_frames": 45, "traffic": ("full_buffer", "ftp3", "xr")}
    | {"ftp_files_per_second": 100, "xr_frames_per_second": 200, "xr_delay_budget_ms": 6},
}
TRACE = np.random.default_rng(0).exponential(size=(40, 3, 3, 6))

# For each option, values of which the first that is not in force is tried.
OTHER = {
    "channel": ["pedestrian_a"],
    "n_taps": [5],
    "delay_spread_ns": [40.0],
    "subcarrier_spacing_khz": [120.0],
    "fading": ["independent", "jakes"],
    "doppler_hz": [70.0],
    "frame_ms": [2.0],
    "snr_db": [7.0],
    "user_offsets_db": [(-4.0, 2.0)],
    "cell_radius_m": [300.0],
    "min_distance_m": [200.0],
    "path_loss_exponent": [3.0],
    "path_loss_at_1km_db": [120.0],
    "shadowing_db": [9.0],
    "tx_power_dbm": [20.0],
    "noise_figure_db": [5.0],
    "bandwidth_mhz": [3.0],
    "speed_kmh": [50.0],
    "carrier_ghz": [2.0],
    "scenario": ["umi", "uma"],
    "interference_load": [0.3],
    "site_distance_m": [300.0],
    "indoor_share": [0.3],
    "high_loss_share": [0.9],
    "downtilt_deg": [3.0],
    "antenna_elements": [4],
    "average_window_frames": [3.0],
    "fairness": [2.0],
    "user_weights": [(1.0, 3.0)],
    "power_budget": [50.0],
    "permutation_base": [(5, 3, 1, 0, 2, 4)],
    "bit_error_rate": [1e-5],
    "user_demands": [(1, 2)],
    "demand_load": [0.3],
    "demand_relaxation": [0.5],
    "csi": ["partial", "statistical"],
    "error_variance": [3.0],
    "estimator": ["raw", "mmse"],
    "csi_window_frames": [2],
    "load_bits_per_subcarrier": [1.0],
    "user_demands_bits": [(2, 12)],
    "demand_spread": [0.9],
    "demand_step_bits": [4],
    "level_bits": [(2, 4)],
    "user_error_rates": [(1e-2,)],
    "n_levels": [2],
    "costs": ["random", "physical"],
    "demands": ["random", "configured"],
    "cell_sizes": [(2, 0, 1)],
    "spectral_efficiency": [(0.5,)],
    "load": [0.2],
    "user_classes": [("best_effort", "video")],
    **{f"{name}_bytes": [300] for name in ("voice", "video", "best_effort")},
    **{f"{name}_period_ms": [7.0] for name in ("voice", "video", "best_effort")},
    **{f"{name}_deadline_ms": [15.0] for name in ("voice", "video", "best_effort")},
    **{f"{name}_value": [3.0] for name in ("voice", "video", "best_effort")},
    "loss_penalty": [4.0],
    "queue_packets": [2],
    "report_delay_frames": [1],
    "report_noise_db": [2.0],
    "report_step_db": [2.0],
    "snr_gap_db": [6.0],
    "margin_db": [5.0],
    "margin_step_db": [2.0],
    "target_block_error": [0.3],
    "traffic": [("xr", "ftp3", "full_buffer")],
    "ftp_file_bytes": [500],
    "ftp_files_per_second": [50.0],
    "ftp_wait_penalty": [2.0],
    "xr_rate_mbps": [1.0],
    "xr_frames_per_second": [120.0],
    "xr_delay_budget_ms": [3.0],
    "xr_late_penalty": [2.0],
    "tdd_pattern": ["DSU"],
    "report": ["wideband"],
    "special_slot_symbols": [6],
    **{name: [1] for name in ("control_symbols", "max_users_per_slot", "harq_processes", "ack_delay_slots")},
    **{name: [2] for name in ("mcs_table", "report_period_slots", "report_delay_slots")},
    "max_retransmissions": [0],
}
# These choose the spaces, the sizes or the code that runs. Those of a trace are refused on any other channel.
NOT_VARIED = ("n_users", "n_subcarriers", "n_frames", "n_cells", "preset", "action_mode", "reward", "trace_")

CHANNELS = {
    "snr": {"snr_db": 12},
    "equal users": {"path_loss_exponent": 0},
    "independent": {"fading": "independent", "channel": "exponential"},
    "frozen": {"doppler_hz": 0, "channel": "uniform"},
    "iid": {"channel": "iid"},
    "walking": {"speed_kmh": 5, "channel": "tdl_d"},
    "scenario": {"scenario": "umi", "fading": "independent"},
    "still office": {"scenario": "inh", "speed_kmh": 0, "antenna_elements": 1, "snr_db": 20},
    "trace": {"channel": "trace"},
    "trace at an snr": {"channel": "trace", "snr_db": 12},
    "unscaled trace": {"channel": "trace", "trace_scale": "none"},
    "function": {"channel": "function"},
}
OWN = [
    ("FairRate", {"csi": "partial"}),
    ("FairRate", {"csi": "partial", "error_variance": 0}),
    ("FairRate", {"csi": "statistical", "n_frames": 1}),
    ("FairRate", {"demand_load": 0}),
    ("FairRate", {"demand_relaxation": 1}),
    ("MinPower", {"user_demands_bits": 4}),
    ("SingleModulation", {"user_demands_bits": 6}),
    ("MinPower", {}),
    ("SingleModulation", {"costs": "random"}),
    ("MultiCell", {"user_demands": 3}),
    ("MultiCellRate", {"doppler_hz": 0}),
    ("Traffic", {"user_classes": "voice", "voice_bytes": 5000, "doppler_hz": 0}),
    ("Traffic", {"user_classes": "video", "margin_step_db": 0}),
    ("NrDownlink", {"traffic": "full_buffer", "tdd_pattern": "D", "margin_step_db": 0, "speed_kmh": 0}),
]


def episode(task, options):
    """All that can be seen of four short episodes, and the warnings on the way."""
    cells = slice(None) if task.startswith("MultiCell") else 0
    own = {"trace": TRACE[:, :, cells], "function": lambda rng, n_frames, *_: 9 * TRACE[:n_frames, :, cells]}
    channel = {"channel": own[options["channel"]]} if options.get("channel") in own else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        env = OfdmaVectorEnv(task, 4, **options | channel)
    seen, rng = [*env.reset(seed=0)[0].values()], np.random.default_rng(0)
    for _ in range(env.config.n_frames):
        observation, reward, _, _, info = env.step(rng.integers(env.action_space.high + 1))
        seen += [*observation.values(), reward, *info.values()]
    seen += [env.config.symbols_per_second or 0, env.config.unit_power_dbm or 0]  # the units of the metrics
    return env.config, np.concatenate([np.ravel(part) for part in seen]), [str(each.message) for each in caught]


def check_options(task, base, names):
    base = SIZES[task] | base
    config, before, _ = episode(task, base)
    wrong = {}
    for name in names:
        if name.startswith(NOT_VARIED):
            continue
        value = next(value for value in OTHER[name] if not np.array_equal(value, getattr(config, name)))
        try:
            _, after, said = episode(task, base | {name: value})
        except ValueError as error:
            assert name in str(error)
            continue
        named = any(text.startswith(f"{name} has no effect") for text in said)
        same = after.shape == before.shape and np.allclose(after, before, rtol=1e-6, atol=1e-6)
        if named != same:
            wrong[name] = "ignored in silence" if same else "named, but it has an effect"
    assert not wrong, str(wrong)


@pytest.mark.parametrize("task", TASKS)
def test_every_option_has_an_effect_or_is_named(task):
    kind = task_class(task).config_class
    check_options(task, {"preset": "paper"} if task in ("FairRate", "MinPower") else {}, kind.model_fields)


@pytest.mark.parametrize(
    ("task", "base"),
    [
        *(("SumRate", base) for base in CHANNELS.values()),
        *(("FairRate", CHANNELS[name]) for name in ("iid", "trace", "unscaled trace")),
        *(("MultiCell", CHANNELS[name]) for name in ("snr", "scenario", "trace", "function")),
        ("SingleModulation", {"costs": "random"}),
        ("Traffic", CHANNELS["function"]),
    ],
    ids=str,
)
def test_on_other_channels(task, base):
    check_options(task, base, ChannelOptions.model_fields)


@pytest.mark.parametrize(("task", "base"), OWN, ids=str)
def test_in_the_tasks_own_cases(task, base):
    check_options(task, base, task_class(task).config_class.model_fields.keys() - ChannelOptions.model_fields.keys())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task", TASKS)
def test_defaults_and_preset_values_draw_no_warning(task):
    kind = task_class(task).config_class
    for options in [
        {},
        {"snr_db": 3, "fading": "independent"},
        {"scenario": "inh"},
        *[{"preset": "paper"}] * bool(kind.paper),
    ]:
        config = kind.from_options(options)
        assert kind.from_options(config.describe()) == config


def train_briefly(options, folder):
    pytest.importorskip("ofdma_gym.agents.training").train("SumRate", folder, options=options, steps=0, progress=False)


@pytest.mark.parametrize(
    "call",
    [
        lambda options, _: gym.make("ofdma/SumRate-v0", **options),
        lambda options, _: gym.make_vec("ofdma/SumRate-v0", 3, "sync", **options),
        lambda options, _: evaluate("SumRate", ["max_snr", "random"], options=options, episodes=2, progress=False),
        train_briefly,
    ],
)
def test_each_call_warns_once_and_at_the_users_line(call, tmp_path):
    for attempt in "ab":
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call(SMALL | {"channel": TRACE[:, :, 0], "doppler_hz": 300}, tmp_path / attempt)
        assert [each.filename for each in caught if "doppler_hz" in str(each.message)] == [__file__]


def test_code_that_has_no_file_is_the_users_too():
    code = "import gymnasium, ofdma_gym\ngymnasium.make('ofdma/SumRate-v0', n_taps=3)"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr
    assert "<string>:2: UserWarning: n_taps has no effect" in said
