import copy

import gymnasium as gym
import numpy as np
import pytest

from ofdma_gym.baselines import make_policy
from ofdma_gym.channels.interpolation import make_slow_channel
from ofdma_gym.channels.options import ChannelOptions
from ofdma_gym.channels.sources import make_channel
from ofdma_gym.envs.lookup import make_task
from ofdma_gym.envs.tasks.nr_downlink import traffic
from ofdma_gym.nr import block_error_rate, effective_sinr_db, tables, transport_block_size
from ofdma_gym.nr.eesm import beta_of
from ofdma_gym.nr.errors import required_sinr_db

ID = "ofdma/NrDownlink-v0"
MIXED = {"traffic": ["full_buffer", "ftp3", "xr"], "n_users": 6, "xr_rate_mbps": 2}
MIXED |= {"ftp_file_bytes": 5000, "ftp_files_per_second": 40}


def flat(*levels_db, blocks=4, **options):
    """Users who each have one SINR, on 4 resource blocks in 2 groups, and choose their MCS."""

    def channel(rng, n_frames, n_users, n_subcarriers):
        return np.broadcast_to(10 ** (np.array(levels_db)[:, None] / 10), (n_frames, n_users, n_subcarriers))

    return {"channel": channel, "n_users": len(levels_db), "n_subcarriers": blocks, "action_mode": "full", **options}


def play(options, action, slots, size=1, seed=0):
    """Observations after each slot, and infos with the rewards, as arrays [slots, size, ...].

    ``action`` is a fixed one, a baseline's name, or None for random ones.
    """
    env = gym.make_vec(ID, size, **{"n_frames": slots, **options})
    observation, state, steps = env.reset(seed=seed)[0], None, []
    policy = make_policy(action, env) if isinstance(action, str) else None
    env.action_space.seed(0)
    for _ in range(slots):
        if policy:
            actions, state = policy.predict(observation, state)
        else:
            actions = env.action_space.sample() if action is None else np.tile(action, (size, 1))
        observation, reward, *_, info = env.step(actions)
        steps.append(observation | info | {"reward": reward, "action": actions})
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


def test_the_default_cell():
    env = gym.make(ID, action_mode="full").unwrapped
    assert env.action_space.nvec.tolist() == [10] * 13 + [29] * 10
    assert (env.config.n_subcarriers, env.config.frame_ms, env.config.tx_power_dbm) == (51, 0.5, 49)
    xr = gym.make(ID, traffic="xr").unwrapped.config
    assert (xr.n_subcarriers, xr.n_users, xr.tx_power_dbm) == (273, 5, 56)
    assert gym.make(ID, traffic="xr", tx_power_dbm=49, bandwidth_mhz=40).unwrapped.config.tx_power_dbm == 49
    assert gym.make(ID, subcarrier_spacing_khz=15).unwrapped.config.frame_ms == 1


@pytest.mark.parametrize(("table", "mcs"), [(1, 0), (1, 28), (2, 27), (3, 5)])
def test_a_slot_carries_the_standards_transport_block(table, mcs):
    seen = play(flat(50, 50, blocks=51, mcs_table=table, control_symbols=1), [0] * 10 + [1] * 3 + [mcs, 7], 5)
    for user, (index, blocks) in enumerate([(mcs, 40), (7, 11)]):
        sizes = [transport_block_size(index, blocks, 12 * symbols, table) for symbols in (12, 12, 12, 8)]
        assert seen["bits_delivered"][:, 0, user].tolist() == [*sizes, 0]
        assert seen["rates"][0, 0, user] == pytest.approx(sizes[0] / 0.5e-3 / 1e6)


def test_only_the_users_with_the_most_blocks_are_addressed():
    seen = play(flat(50, 50, 50, blocks=12, max_users_per_slot=2), [0, 1, 1, 2, 2, 2, 5, 5, 5], 1)
    assert seen["blocks_sent"].ravel().tolist() == [0, 1, 1] and seen["power"].item() == 10


@pytest.mark.parametrize(("blocks", "mcs", "offset_db"), [(2, 4, 0.0), (51, 22, 0.1)])
def test_blocks_fail_as_their_curve_says_at_the_effective_sinr(blocks, mcs, offset_db):
    bits, shape_db = transport_block_size(mcs, blocks, 132), np.resize([-3.0, 4.0], blocks)
    wanted_db = required_sinr_db(tables.mcs_scheme(mcs, 1), bits, 0.3) + offset_db
    shifts = np.linspace(-10, 25, 3501)
    levels_db = shape_db + shifts[np.searchsorted(effective_sinr_db(shape_db + shifts[:, None], mcs), wanted_db)]
    options = flat(0, blocks=blocks, tdd_pattern="D", max_retransmissions=0)
    options["channel"] = lambda rng, *shape: np.broadcast_to(10 ** (levels_db / 10), shape)
    failed = play(options, [0] * (len(tables.group_edges(blocks)) - 1) + [mcs], 100, size=100)["blocks_failed"]
    assert failed.mean() == pytest.approx(block_error_rate(effective_sinr_db(levels_db, mcs), mcs, bits), abs=0.015)


@pytest.mark.parametrize(("part", "attempts"), [(0.7, 2), (0.41, 3), (0.29, 4), (0.15, None)])
def test_retransmissions_combine_and_are_given_up_after_the_last(part, attempts):
    bits = transport_block_size(15, 30, 132)
    level_db = required_sinr_db(tables.mcs_scheme(15, 1), bits, 0.5) + 10 * np.log10(part)
    seen = play(flat(level_db, blocks=30, tdd_pattern="D", harq_processes=1), [0] * 15 + [15], 12)
    sent, resent, delivered, dropped = (
        seen[key].ravel() for key in ("blocks_sent", "blocks_resent", "bits_delivered", "bits_dropped")
    )
    assert sent.tolist() == [1, 0, 0] * 4  # the one process waits for its feedback
    assert resent[::3].tolist() == [turn % (attempts or 4) > 0 for turn in range(4)]
    assert delivered[::3].tolist() == [bits * (bool(attempts) and (turn + 1) % attempts == 0) for turn in range(4)]
    assert dropped.tolist() == [0] * 11 + [0 if attempts else bits]


def test_feedback_waits_for_an_uplink_slot_and_moves_the_margin():
    seen = play(flat(50, -30, margin_step_db=0.9), [0, 1, 9, 9], 10)
    _, margin, acks, nacks = seen["link_state"][:, 0].transpose(2, 0, 1)
    assert (4 * acks[:, 0]).tolist() == [0, 0, 0, 0, 3, 0, 0, 0, 0, 4]  # that of slot 3 misses slot 4
    assert (4 * nacks[:, 1]).tolist() == [0, 0, 0, 0, 3, 0, 0, 0, 0, 1]  # only first transmissions count
    assert 10 * margin[4] - 10 == pytest.approx([-0.3, 2.7], abs=1e-5)
    assert seen["blocks_resent"][:, 0, 1].tolist() == [0] * 5 + [1, 1, 1, 0, 0]


def test_the_true_channel_shows_only_in_reports_and_feedback():
    def observed(faded):
        options = flat(20, report_period_slots=10, report_delay_slots=4, tdd_pattern="D", ack_delay_slots=5)
        options["channel"] = lambda rng, *shape: (
            np.where(np.arange(shape[0]) - 4 == faded, 1e-3, 100)[:, None, None] * np.ones(shape)
        )
        seen = play(options, [0, 0, 10], 25)
        return {key: seen[key] for key in gym.make(ID).observation_space}, seen["blocks_failed"].ravel()

    def first_slot_that_differs(one, two, keys):
        return 1 + min(
            np.flatnonzero((one[key] != two[key]).reshape(25, -1).any(axis=1)).min(initial=99) for key in keys
        )

    (clear, _), (unmeasured, failed), (measured, _) = observed(-9), observed(8), observed(6)
    assert np.flatnonzero(failed).tolist() == [8]
    assert first_slot_that_differs(clear, unmeasured, clear) == 14
    assert first_slot_that_differs(clear, unmeasured, ["channel"]) == 100
    assert first_slot_that_differs(clear, measured, clear) == 10


def test_a_policy_needs_nothing_but_the_observation():
    env = gym.make(ID, **MIXED).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(60):
        observation = env.step(env.action_space.sample())[0]
    read = make_task("NrDownlink", MIXED).read({key: value[None] for key, value in observation.items()})
    assert read.extra.keys() == {"known", "sinr_db"}
    for key, value in read.extra.items():
        np.testing.assert_allclose(value, env._loop.frames.extra[key], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("table", [1, 2, 3])
def test_a_cqi_is_the_highest_that_keeps_its_error_rate(table):
    task = make_task("NrDownlink", {"mcs_table": table, "report_noise_db": 0})
    gains = np.random.default_rng(0).exponential(size=(1, 60, 51)) * np.logspace(-2, 3.5, 60)[:, None]
    wideband, sinr_db = task.reports.of(gains, np.zeros(1, np.uint64), 0)
    needed_db = [required_sinr_db(each, 3000, tables.CQI_BLOCK_ERRORS[table]) for each in tables.CQI_TABLES[table]]

    def cqi(sinrs):
        betas = np.array([beta_of(each) for each in tables.CQI_TABLES[table]])
        effective = sinrs.min() - betas * np.log(np.exp((sinrs.min() - sinrs[:, None]) / betas).mean(axis=0))
        return np.flatnonzero(np.append(True, 10 * np.log10(effective) >= needed_db)).max()

    assert wideband[0].tolist() == [cqi(user) for user in gains[0]] and np.ptp(wideband) == 15
    subbands = np.array([[cqi(user[first : first + 4]) for first in range(0, 51, 4)] for user in gains[0]])
    expected = np.clip(subbands, wideband.T - 1, wideband.T + 2)
    np.testing.assert_allclose(sinr_db[0], np.append(needed_db[0] - 3, needed_db)[expected])


def test_the_noise_of_a_report_has_its_deviation():
    options = flat(10, blocks=51, report="exact", report_noise_db=2, report_period_slots=1)
    levels_db = 20 * play(options, None, 20, size=20)["channel"]
    assert (levels_db.mean(), levels_db.std()) == pytest.approx((10, 2), abs=0.1)


@pytest.mark.parametrize("mode", ["assignment", "full", "priority"])
def test_every_bit_is_accounted_for_and_a_batch_equals_single_cells(mode):
    options = MIXED | {"action_mode": mode, "max_retransmissions": 1, "margin_db": -6, "n_frames": 300}
    seen = play(options, None, 300, size=3)
    arrived, delivered, dropped = (seen[f"bits_{key}"].cumsum(axis=0) for key in ("arrived", "delivered", "dropped"))
    np.testing.assert_array_equal(arrived, delivered + dropped + seen["bits_queued"])
    assert seen["bits_queued"].min() == 0 and delivered[-1].sum(axis=0).all()
    assert dropped[-1, :, ::3].any() and dropped[-1, :, 2::3].any() and not dropped[-1, :, 1::3].any()

    env = gym.make(ID, **options)
    env.reset(seed=2)
    for slot, action in enumerate(seen["action"][:, 2]):
        env = copy.deepcopy(env) if slot == 151 else env
        observation, reward, *_, info = env.step(action)
        assert reward == seen["reward"][slot, 2]
        assert all((seen[key][slot, 2] == value).all() for key, value in (observation | info).items())


def test_the_return_is_the_mean_of_the_users_utilities():
    seen = {key: value[:, 0] for key, value in play(MIXED | {"n_users": 3}, "round_robin", 400, seed=5).items()}
    sizes, seconds = 8 * MIXED["ftp_file_bytes"], 0.2
    files = (seen["bits_arrived"][:, 1].cumsum() // sizes - seen["bits_delivered"][:, 1].cumsum() // sizes)[:-1]
    utility = np.log(seen["bits_delivered"][:, 0].sum() / seconds / 1e6)
    late = seen["packets_late"][:, 2].sum() / (60 * seconds)
    assert files.sum() > 0 and late > 0
    assert seen["reward"].sum() == pytest.approx((utility - 10 * files.sum() / 400 - 10 * late) / 3)


def test_packets_have_the_standards_statistics():
    config = make_task("NrDownlink", {"traffic": ["xr", "ftp3"], "n_frames": 20_000, "ftp_files_per_second": 5}).config
    packets = traffic.draw_packets(config, np.arange(20, dtype=np.uint64))
    times_ms, bits = packets[..., traffic.ARRIVAL] / 2, packets[..., traffic.END] - packets[..., traffic.START]
    sizes, offsets = bits[:, ::2, :590] / (8e6 / 60), times_ms[:, ::2, 1:590] - np.arange(1, 590) * 1000 / 60
    assert (sizes.mean(), sizes.std()) == pytest.approx((1, 0.105), abs=0.002) and np.abs(sizes - 1).max() < 0.501
    assert offsets.std(axis=2).mean() == pytest.approx(1.759, abs=0.02)  # a deviation of 2, cut at 4
    assert 7 < np.ptp(offsets, axis=2).min() < np.ptp(offsets, axis=2).max() <= 8
    counts = (times_ms[:, 1::2] < 10_000).sum(axis=2)
    assert counts.mean() == pytest.approx(50, abs=2) and counts.var() == pytest.approx(50, abs=20)
    assert (bits[:, 1::2] == 4e6).all()


@pytest.mark.parametrize(("slots_needed", "late"), [(20, False), (31, True)])
def test_a_video_frame_is_late_unless_it_is_whole_within_its_budget(slots_needed, late):
    rate_mbps = slots_needed * transport_block_size(9, 4, 132) * 10 / 1e6 * (1.5 if late else 1)
    options = flat(50, traffic="xr", xr_rate_mbps=rate_mbps, xr_frames_per_second=10, tdd_pattern="D")
    seen = play(options, [0, 0, 9], 700, size=4)
    assert seen["packets_late"].sum() == late * seen["packets_due"].sum() and seen["packets_due"].sum() >= 12
    assert seen["bits_dropped"].any() == late
    assert seen["delay_counts"].sum() == seen["packets_due"].sum() - seen["packets_late"].sum()


def test_a_file_that_is_never_served_counts_with_no_throughput():
    options = flat(50, 50, traffic="ftp3", ftp_file_bytes=2000, ftp_files_per_second=10, tdd_pattern="D")
    seen = play(options, [0, 0, 28, 28], 600, size=8)
    due, late, perceived = (seen[key].sum(axis=(0, 1)) for key in ("packets_due", "packets_late", "perceived_mbps"))
    slots = np.ceil(16_000 / transport_block_size(28, 4, 132)) + 0.5  # it arrives within the slot before
    assert perceived[0] / due[0] == pytest.approx(16_000 / slots / 500, rel=0.06)
    assert due[1] == late[1] == seen["bits_arrived"][..., 1].sum() / 16_000 > 0 and perceived[1] == 0


@pytest.mark.parametrize("target", [0.05, 0.1, 0.2])
def test_the_outer_loop_holds_its_target(target):
    sent, failed = play({"target_block_error": target}, "proportional_fair", 1000, size=16)["mcs_counts"].sum((0, 1, 3))
    assert failed / sent == pytest.approx(target, abs=0.01)


def test_interpolated_gains_are_those_computed_slot_by_slot():
    options = ChannelOptions(
        channel="tdl_c", delay_spread_ns=300, doppler_hz=10, frame_ms=0.5, subcarrier_spacing_khz=360
    )
    slow, plain = make_slow_channel(options), make_channel(options)
    for channel in (slow, plain):
        channel.start(np.arange(4, dtype=np.uint64))
    errors = [(slow.gains(slot) - plain.gains(slot + 8)) / plain.means[..., None] for slot in range(100)]
    assert 1e-5 < np.std(errors) < 1e-3


def test_a_trace_brings_its_sizes():
    trace = np.random.default_rng(0).exponential(size=(50, 3, 30))
    assert gym.make(ID, channel=trace, traffic="xr").action_space.nvec.tolist() == [3] * 15
    assert play({"channel": trace, "snr_db": 15}, "best_rule", 30)["bits_delivered"].sum(axis=0).all()


def test_the_picture_marks_retransmissions():
    def picture(level_db):
        env = gym.make(ID, render_mode="rgb_array", **flat(level_db))
        env.reset(seed=0)
        for _ in range(12):
            env.step([0, 0, 9])
        return env.render()

    clear, failing = picture(50), picture(1)
    grid = slice(0, len(clear) // 2)
    assert (failing[grid].sum(axis=2) < 100).sum() > (clear[grid].sum(axis=2) < 100).sum() + 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"traffic": "ftp"}, "did you mean 'ftp3'"),
        ({"traffic": ["xr"] * 3, "n_users": 2}, "at most n_users = 2"),
        ({"traffic": []}, "traffic"),
        ({"bandwidth_mhz": 18}, "bandwidth_mhz must be one of 5, 10"),
        ({"bandwidth_mhz": 100, "subcarrier_spacing_khz": 15}, "at subcarrier_spacing_khz=15"),
        ({"bandwidth_mhz": 20, "n_subcarriers": 50}, "has 51 resource blocks"),
        ({"subcarrier_spacing_khz": 75}, "one of 15, 30, 60"),
        ({"frame_ms": 5}, "frame_ms=5 contradicts"),
        ({"tdd_pattern": "UU"}, "with a D or an S"),
        ({"tdd_pattern": "DDF"}, "string of D, S and U"),
        ({"mcs_table": 4}, "mcs_table"),
        ({"channel": np.ones((5, 2, 600))}, "trace_subcarriers='::12'"),
        ({"traffic": "ftp3", "ftp_files_per_second": 1e4, "n_frames": 10**6}, "at most 1,000,000 files"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **options)
