import copy
import math
from collections import deque
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofdma_gym.envs.lookup import make_task
from ofdma_gym.envs.loop import FrameLoop
from ofdma_gym.envs.tasks.traffic import LOADS, link
from ofdma_gym.envs.tasks.traffic.task import HORIZONS

MODES = ("assignment", "full", "priority")
TIGHT = {"n_users": 5, "n_subcarriers": 6, "load": 1.3, "queue_packets": 6, "best_effort_deadline_ms": 60}


def started(keys=(1,), **options):
    loop = FrameLoop(make_task("Traffic", options), len(keys))
    loop.reset(np.array(keys, np.uint64))
    return loop


def random_actions(loop, rng):
    space = loop.task.action_space
    if loop.task.config.action_mode == "priority":
        return rng.uniform(-1, 1, (loop.size, *space.shape))
    return rng.integers(space.nvec, size=(loop.size, *space.shape))


def warmed(frames=30, **options):
    loop, rng = started(range(8), **options), np.random.default_rng(0)
    for _ in range(frames):
        loop.step(random_actions(loop, rng))
    return loop, rng


class PlainUser:
    """One user's queue, packet by packet."""

    def __init__(self, size, deadline, limit):
        self.size, self.deadline, self.limit, self.packets = size, deadline, limit, deque()

    def due(self, before):
        return sum(bits for born, bits in self.packets if born + self.deadline < before)

    def play(self, frame, carried, arrivals):
        delays, expired = [], 0
        while carried:
            piece = min(carried, self.packets[0][1])
            carried -= piece
            self.packets[0][1] -= piece
            if self.packets[0][1] == 0:
                delays.append(frame - self.packets.popleft()[0])
        while self.packets and self.packets[0][0] + self.deadline == frame:
            self.packets.popleft()
            expired += 1
        admitted = min(arrivals, self.limit - len(self.packets))
        self.packets.extend([frame, self.size] for _ in range(admitted))
        return delays, expired, arrivals - admitted


@pytest.mark.parametrize("mode", MODES)
def test_frames_agree_with_a_simulation_packet_by_packet(mode):
    values = {"video_value": 2.0, "best_effort_value": 0.5, "voice_value": 3.0}
    loop, rng = started(action_mode=mode, loss_penalty=1.5, **values, **TIGHT), np.random.default_rng(0)
    kinds = [(8000, 10, 2.0, 1), (12000, 12, 0.5, 2), (640, 6, 3.0, 0)] * 2
    users = [PlainUser(size, deadline, 6) for size, deadline, _, _ in kinds[:5]]
    margins, seen = np.full(5, 2.0), np.zeros(4)
    for frame in range(300):
        frames, observation = loop.frames, loop.observe()
        outcome = loop.step(random_actions(loop, rng))
        info = {key: value[0] for key, value in loop.info().items()}
        earned, delay_counts, costs = 0.0, np.zeros((3, 12)), np.zeros(3)
        for k, (user, (_, deadline, value, kind)) in enumerate(zip(users, kinds, strict=False)):
            due = [user.due(frame + horizon) for horizon in HORIZONS]
            assert np.expm1(observation["deadlines"][0, k]) * 1.2 * 900 == pytest.approx(due, rel=1e-5)
            waited = frame - user.packets[0][0] if user.packets else 0
            assert observation["head_delay"][0, k] == pytest.approx(waited / deadline)
            assert observation["margin"][0, k] * 5 == pytest.approx(margins[k], abs=1e-5)

            held = outcome.users[0] == k
            block = min(round(outcome.bits[0, held].sum() * 900), user.due(math.inf))
            room = 900 * sum(min(math.log2(1 + gain), 8) for gain in frames.extra["true_gains"][0, k, held])
            delays, expired, overflowed = user.play(frame, block if block <= room else 0, info["packets_arrived"][k])
            assert info["rates"][k] == pytest.approx(block * (block <= room) / 900)
            assert (info["blocks_sent"][k], info["blocks_failed"][k]) == (block > 0, block > room)
            fates = [info[f"packets_{fate}"][k] for fate in ("delivered", "expired", "overflowed", "lost", "queued")]
            assert fates == [len(delays), expired, overflowed, expired + overflowed, len(user.packets)]
            margins[k] = np.clip(margins[k] + (0.5 if block > room else -0.5 / 9 * (block > 0)), 0, 20)
            earned += value * (len(delays) - 1.5 * (expired + overflowed))
            costs[kind] += expired + overflowed
            np.add.at(delay_counts[kind], np.array(delays, int) - 1, 1)
            seen += [len(delays), expired, overflowed, block > room]
        assert outcome.reward[0] == pytest.approx(earned / 6)
        assert (info["delay_counts"] == delay_counts).all()
        assert (info["costs"] == costs).all()
        assert info["cost"] == costs.sum()
    assert seen.min() >= 5


@given(
    mode=st.sampled_from(MODES),
    n_users=st.integers(1, 7),
    n_subcarriers=st.integers(1, 9),
    load=st.sampled_from([0, "light", "overload", 20]),
    queue_packets=st.sampled_from([1, 4, None]),
    frame_ms=st.sampled_from([1.0, 5.0, 30.0]),
    snr_db=st.sampled_from([-100, 0, None, 150]),
    report_delay_frames=st.integers(0, 3),
)
def test_every_packet_is_delivered_lost_or_queued(mode, **options):
    env = gymnasium.make("ofdma/Traffic-v0", action_mode=mode, disable_env_checker=True, **options)
    env.action_space.seed(0)
    _, info = env.reset(seed=3)
    unaccounted = info["packets_arrived"].copy()
    for _ in range(25):
        observation, _, _, _, info = env.step(env.action_space.sample())
        unaccounted += info["packets_arrived"] - info["packets_delivered"] - info["packets_lost"]
        assert (unaccounted == info["packets_queued"]).all()
        assert 0 <= unaccounted.min() <= unaccounted.max() <= env.unwrapped.config.queue_limit
        assert observation in env.observation_space


def plain_greedy(gains, levels, backlog, weights):
    users, left = np.full(gains.shape[1], -1), backlog.copy()
    while (users < 0).any():
        wanted = np.where(users < 0, gains, -1).argmax(axis=1)
        bits = levels[np.arange(len(gains)), wanted].astype(int) * 10
        bids = weights * np.minimum(bits, left)
        if bids.max() <= 0:
            break
        k = bids.argmax()
        users[wanted[k]] = k
        left[k] -= bits[k]
    return users


@given(n_users=st.integers(1, 6), n_subcarriers=st.integers(1, 12), ties=st.booleans(), seed=st.integers(0, 999))
def test_the_allocator_is_the_plain_greedy_rule_and_wastes_nothing(n_users, n_subcarriers, ties, seed):
    rng, shape = np.random.default_rng(seed), (6, n_users, n_subcarriers)
    gains = rng.choice([0.0, 0.1, 5.0, 1e4], shape) if ties else 10 ** rng.uniform(-1.5, 3, shape)
    weights = np.ones(shape[:2]) if ties else np.exp(rng.uniform(-4, 4, shape[:2]))
    backlog = rng.integers(0, 8, shape[:2]) ** 2 * 20
    levels = link.adapt(gains, np.full(shape[:2], 0.5))
    assert (levels == np.minimum(np.floor(4 * np.log2(1 + gains / 2)), 32)).all()
    users = link.allocate(gains, levels, backlog, weights, 10)
    assert users.tolist() == [plain_greedy(*row).tolist() for row in zip(gains, levels, backlog, weights, strict=True)]
    assert ((link.needed_levels(gains, levels, backlog, users, 10) > 0) == (users >= 0)).all()


def test_an_assignment_keeps_the_strongest_subcarriers_that_hold_the_queue():
    gains = np.array([[[3.1, 15.1, 0.1, 7.1, 1.1], [9.0] * 5]])
    levels, users = link.adapt(gains, np.ones((1, 2))), np.array([[0, 0, 0, 0, 1]])
    for backlog, expected in ((16, [0, 16, 0, 0, 0]), (17, [0, 16, 0, 12, 0]), (99, [8, 16, 0, 12, 0])):
        assert link.needed_levels(gains, levels, np.array([[backlog, 0]]), users, 1).tolist() == [expected]


def test_the_observation_and_the_allocator_use_nothing_hidden():
    loop, rng = warmed(action_mode="priority")
    task, frames, priorities = loop.task, loop.frames, random_actions(loop, rng)
    blind = replace(frames, extra={k: v for k, v in frames.extra.items() if k not in ("true_gains", "arrivals")})
    observation = task.observe(blind)
    assert (task.steer(task.read(observation), priorities) == task.act(frames, priorities).users).all()
    assert all(value.shape[1] == 12 for value in observation.values())


def test_the_observation_does_not_change_with_channels_not_yet_reported():
    trace = np.random.default_rng(0).exponential(30, (12, 3, 4))
    other = np.concatenate([trace[:7], trace[7:][::-1]])
    loops = [started(channel=t, trace_scale="none", n_frames=10, action_mode="priority") for t in (trace, other)]
    for frame in range(6):  # frame 5 is played on the trace's frame 7
        first, second = (loop.observe() for loop in loops)
        assert all(np.allclose(first[key], second[key]) for key in first)
        assert loops[0].frames.gains[0] == pytest.approx(trace[frame] / 10**0.3, rel=1e-6)
        assert loops[0].frames.extra["true_gains"][0] == pytest.approx(trace[frame + 2] / 10**0.3, rel=1e-6)
        for loop in loops:
            loop.step(np.zeros((1, 3)))


@pytest.mark.parametrize("mode", MODES)
def test_acting_changes_nothing_and_frames_hold_all_that_actions_change(mode):
    loop, rng = warmed(action_mode=mode)
    frames, actions = loop.frames, random_actions(loop, rng)
    before, given_actions, rows = copy.deepcopy(frames), actions.copy(), np.array([5, 5, 0])
    whole = loop.task.act(frames, actions)
    part = make_task("Traffic", {"action_mode": mode}).act(frames.take(rows), actions[rows])
    assert all((frames.extra[key] == before.extra[key]).all() for key in before.extra)
    assert (actions == given_actions).all()
    assert all((part.after[key] == whole.after[key][rows]).all() for key in whole.after)
    assert (part.reward == whole.reward[rows]).all()


def test_equal_keys_see_equal_channels_and_arrivals_under_any_actions():
    loop, rng = started((7, 7, 8), action_mode="priority"), np.random.default_rng(0)
    arrived, delivered = [], []
    for _ in range(40):
        info = loop.step(random_actions(loop, rng)).extra
        assert (loop.frames.gains[0] == loop.frames.gains[1]).all()
        arrived.append(info["packets_arrived"])
        delivered.append(info["packets_delivered"])
    arrived, delivered = np.array(arrived), np.array(delivered)
    assert (arrived[:, 0] == arrived[:, 1]).all()
    assert (arrived[:, 0] != arrived[:, 2]).any()
    assert (delivered[:, 0] != delivered[:, 1]).any()


@pytest.mark.parametrize(("load", "frame_ms"), [("light", 5.0), ("overload", 1.0), (0.3, 30.0)])
def test_the_sources_offer_the_load(load, frame_ms):
    equal = {"path_loss_exponent": 0.0, "shadowing_db": 0.0, "snr_db": 10 * math.log10(15) + 3}  # 4 bits a symbol
    task = started(range(64), load=load, frame_ms=frame_ms, **equal).task
    arrivals = np.array([task._sources.arrivals(frame) for frame in range(round(3000 / frame_ms))])
    per_second = arrivals.mean(axis=(0, 1)).reshape(4, 3).mean(axis=0) * 1000 / frame_ms
    each = LOADS.get(load, load) * 25 * 180e3 * 4 / 8
    assert per_second == pytest.approx([each / 8000, each / 12000, 50], rel=0.03)
    voice = np.flatnonzero(arrivals[:, 0, 2])
    assert np.ptp(np.diff(voice)) == 0


def steady(**options):
    loop = started(range(16), action_mode="priority", **options)
    infos = [loop.step(np.zeros((16, 12))).extra for _ in range(400)][200:]
    return [
        sum(info[key][:, loop.task.classes > 0].sum() for info in infos) for key in ("blocks_failed", "blocks_sent")
    ]


def test_blocks_fail_at_the_target_rate_and_never_on_fresh_reports():
    for target in (0.03, 0.1):
        failed, sent = steady(target_block_error=target, snr_db=10, path_loss_exponent=0, shadowing_db=0)
        assert failed / sent == pytest.approx(target, rel=0.2)
    failed, sent = steady(report_delay_frames=0, margin_db=0)
    assert failed == 0 < sent


def test_masks_allow_just_the_users_that_can_be_sent_to():
    loop, _ = warmed(snr_db=0, load="light")
    masks = loop.task.action_masks(loop.frames).reshape(8, 25, 12)
    sends = np.zeros(masks.shape, bool)
    for k in range(12):
        for n in range(25):
            users = np.full((8, 25), -1)
            users[:, n] = k
            sends[:, n, k] = loop.task.play(loop.frames, users).power[:, n] > 0
    assert (masks == (sends | ~sends.any(axis=2, keepdims=True))).all()
    assert 0.05 < sends.mean() < 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load": "hevy"}, "did you mean 'heavy'"),
        ({"load": -1}, "load: must be one of light, heavy, overload, or a number"),
        ({"load": math.nan}, "load: must be"),
        ({"load": True}, "load: must be"),
        ({"user_classes": ["video", "voise"]}, "did you mean 'voice'"),
        ({"voice_deadline_ms": 2}, "voice_deadline_ms must be 1 to 4096 frames"),
        ({"subcarrier_spacing_khz": 0.1}, "the symbols in a frame"),
        ({"queue_packets": 0}, "queue_packets"),
        ({"queue_packets": True}, "queue_packets"),
        ({"preset": "paper"}, "no paper"),
    ],
)
def test_bad_options_get_one_clear_line(options, message):
    with pytest.raises(ValueError, match=message) as error:
        make_task("Traffic", options)
    assert "\n" not in str(error.value)


def test_the_picture_follows_the_frame():
    env = gymnasium.make("ofdma/Traffic-v0", render_mode="rgb_array", user_classes="video", n_users=30)
    env.reset(seed=0)
    first = env.render()
    for _ in range(3):
        env.step(np.arange(25))
    assert first.shape == (544, 960, 3)
    assert (env.render() != first).any()


def test_a_measured_trace_carries_traffic(measured_traces):
    loop = started(range(4), channel=measured_traces / "campus_wifi.npz", action_mode="priority", load="light")
    infos = [loop.step(np.zeros((4, 8))).extra for _ in range(100)]
    delivered, arrived = (sum(info[key].sum() for info in infos) for key in ("packets_delivered", "packets_arrived"))
    assert delivered > 0.7 * arrived > 0


def reports_and_truths(keys, frames=20, seed=0, **options):
    """The reported SNRs in dB, the true gains and the arrivals [T, B, ...], under random actions."""
    loop, rng, rows = started(keys, **options), np.random.default_rng(seed), []
    for _ in range(frames):
        rows.append((10 * np.log10(loop.frames.gains), loop.frames.extra["true_gains"], loop.frames.extra["arrivals"]))
        loop.step(random_actions(loop, rng))
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("delay", [0, 2])
def test_report_noise_is_white_and_leaves_the_channel_and_the_arrivals(delay):
    exact, *hidden = reports_and_truths([1, 2], report_delay_frames=delay)
    noisy, *same = reports_and_truths([1, 2], report_delay_frames=delay, report_noise_db=1.5)
    assert all((one == other).all() for one, other in zip(hidden, same, strict=True))
    errors = (noisy - exact) / 1.5
    assert (errors.mean(), errors.std(), np.mean(errors**4) / 3) == pytest.approx((0, 1, 1), abs=0.06)
    for axis in range(4):
        assert np.mean(errors * np.roll(errors, 1, axis)) == pytest.approx(0, abs=0.04)


def test_reports_are_rounded_after_a_noise_that_depends_on_the_seed_alone():
    noisy = reports_and_truths([1, 2], report_noise_db=1)[0][:, 1:]
    rounded = reports_and_truths([2], seed=1, report_noise_db=1, report_step_db=2, action_mode="full")[0]
    assert rounded / 2 == pytest.approx(np.rint(rounded / 2), abs=1e-9)
    assert 0.99 < np.abs(rounded - noisy).max() <= 1 + 1e-9


@pytest.mark.filterwarnings("error")
def test_a_dead_subcarrier_is_reported_as_dead():
    trace = np.ones((30, 2, 3))
    trace[:, 0, 1] = 0
    gains = started(channel=trace, n_frames=20, report_noise_db=3, report_step_db=2).frames.gains[0]
    assert ((gains > 0) == (trace[0] > 0)).all()
