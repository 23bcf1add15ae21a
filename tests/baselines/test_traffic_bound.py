import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils import seeding
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from ofdma_gym.baselines import make_policy
from ofdma_gym.baselines.traffic import SCHEDULERS, bound, packing
from ofdma_gym.baselines.traffic.bound import clairvoyant_bound
from ofdma_gym.envs.lookup import make_task
from ofdma_gym.envs.loop import FrameLoop, episode_keys


def looped(options, seed, size=1):
    loop = FrameLoop(make_task("Traffic", {**options, "action_mode": "full"}), size)
    loop.reset(np.repeat(episode_keys([seeding.np_random(seed)[0]]), size))
    return loop


def true_levels(frames):
    return np.minimum(4 * np.log2(1 + frames.extra["true_gains"]), 32).astype(np.int64)


def best_return(options, seed):
    """Over every sequence of "full" actions, merging those that lead to the same queues."""
    loop = looped(options, seed)
    task, frames, returns = loop.task, loop.frames, np.zeros(1)
    actions = np.array(list(itertools.product(*map(range, task.action_space.nvec))))
    for index in range(task.config.n_frames):
        states = np.repeat(np.arange(len(frames)), len(actions))
        outcome = task.act(frames.take(states), np.tile(actions, (len(frames), 1)))
        totals = returns[states] + outcome.reward
        order = np.argsort(-totals)
        queues = np.hstack([outcome.after["queue"].reshape(len(states), -1), outcome.after["sent"]])
        kept = order[np.unique(queues[order].view(f"V{8 * queues.shape[1]}"), return_index=True)[1]]
        frames, returns = task.draw(index + 1, None).take(np.zeros(len(kept), int)), totals[kept]
        frames.extra |= {key: value[kept] for key, value in outcome.after.items()}
        frames.extra["backlog"] = frames.extra["queued"] * task.packet_bits - frames.extra["sent"]
    return returns.max()


def test_brute_force_never_beats_the_bound_and_often_meets_it():
    rng, gaps, losing = np.random.default_rng(0), [], 0
    for seed in range(30):
        options = {
            "n_users": 2 if seed % 10 == 0 else int(rng.integers(2, 4)),
            "n_subcarriers": 2 if seed % 10 == 0 else 1,
            "n_frames": 3 if seed % 10 == 0 else 5,
            "load": rng.choice([0.8, 2, 4]),
            "snr_db": 10,
            "queue_packets": int(rng.choice([2, 9])),
            "loss_penalty": rng.choice([0, 1, 1, 2.5]),
            "video_value": rng.choice([1, 1, 0.3]),
            **dict.fromkeys(["video_bytes", "best_effort_bytes"], 225),
            **dict.fromkeys(["voice_period_ms", "video_period_ms", "best_effort_period_ms"], 10),
            **{f"{name}_deadline_ms": 5 * int(rng.integers(1, 4)) for name in ("voice", "video", "best_effort")},
        }
        best, limit = best_return(options, seed), clairvoyant_bound(gymnasium.make("ofdma/Traffic-v0", **options), seed)
        gaps.append(limit - best)
        losing += gaps[-1] < 1e-6 and best < 0
    assert min(gaps) >= 0
    assert sum(gap < 1e-6 for gap in gaps) >= 5
    assert losing > 0


def clairvoyant_return(options, seed):
    """Of a player of "full" actions that sees the true channel of the frame at hand."""
    loop, total = looped(options, seed), 0.0
    task = loop.task
    for _ in range(task.config.n_frames):
        frames = loop.frames.take(slice(None))
        frames.gains, frames.extra["levels"] = frames.extra["true_gains"], true_levels(frames).astype(np.int8)
        users = task.steer(frames, 0.5 / np.maximum(frames.extra["frames_left"], 1))
        total += loop.step(task.express(frames, *task.loaded(frames, users))).reward[0]
    return total


@given(
    seed=st.integers(0, 999),
    n_users=st.integers(1, 6),
    n_subcarriers=st.integers(1, 8),
    n_frames=st.sampled_from([1, 2, 15, 40]),
    load=st.sampled_from([0, 0.5, 1.5, 10]),
    snr_db=st.sampled_from([-100, 0, None, 150]),
    queue_packets=st.sampled_from([1, 5, None]),
    loss_penalty=st.sampled_from([0, 0.5, 1]),
    voice_value=st.sampled_from([1, 7.3]),
)
def test_a_player_that_sees_the_true_channel_stays_below_the_bound(seed, **options):
    assert clairvoyant_return(options, seed) <= clairvoyant_bound(gymnasium.make("ofdma/Traffic-v0", **options), seed)


def test_such_a_player_comes_near_the_bound():
    options = {"load": "heavy", "n_frames": 100}
    limit = clairvoyant_bound(gymnasium.make("ofdma/Traffic-v0", **options), 0)
    assert 0.93 * limit < clairvoyant_return(options, 0) <= limit


@pytest.mark.parametrize("options", [{"load": "light"}, {"load": 2, "report_delay_frames": 0, "margin_db": 0}])
def test_no_scheduler_beats_the_bound(options):
    env = gymnasium.make_vec("ofdma/Traffic-v0", 3, n_users=6, n_subcarriers=10, n_frames=50, **options)
    bounds = [clairvoyant_bound(env, seed) for seed in range(3)]
    for name in SCHEDULERS:
        policy, (observation, _), returns = make_policy(name, env), env.reset(seed=0), np.zeros(3)
        for _ in range(50):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            returns += reward
        assert (returns <= bounds).all()


@pytest.mark.parametrize(("load", "queue_packets"), [(0.8, None), (2, None), (2, 4), (6, 10)])
def test_the_search_ends_just_above_the_optimum_of_the_relaxation(load, queue_packets):
    options = {"n_users": 6, "n_subcarriers": 8, "n_frames": 50, "load": load, "queue_packets": queue_packets}
    task = make_task("Traffic", options)
    lp = bound.relaxation(task, *bound.reveal(task, 1))
    groups = sparse.csr_array(
        (np.ones(len(lp.groups)), (lp.groups, np.arange(len(lp.groups)))), (len(lp.supplies), len(lp.groups))
    )
    optimum = -optimize.linprog(-lp.values, sparse.vstack([lp.matrix, groups]), np.r_[lp.limits, lp.supplies]).fun
    assert optimum * (1 - 1e-7) <= packing.upper_bound(lp) <= optimum * 1.002


def test_fewer_queue_rows_only_loosen_the_bound(monkeypatch):
    env = gymnasium.make(
        "ofdma/Traffic-v0", n_users=3, n_subcarriers=4, n_frames=60, load=4, queue_packets=8, user_classes="best_effort"
    )
    bounds = []
    for entries in (10**5, 300, 0):
        monkeypatch.setattr(bound, "_MAX_QUEUE_ENTRIES", entries)
        bounds.append(clairvoyant_bound(env, 0))
    assert bounds[0] < bounds[1] < bounds[2]


def test_the_bound_leaves_the_environment_alone():
    envs = [gymnasium.make("ofdma/Traffic-v0", n_frames=10) for _ in range(2)]
    for env in envs:
        env.reset(seed=1)
    clairvoyant_bound(envs[0], 2)
    first, second = (env.step(np.zeros(25, int))[0] for env in envs)
    assert all((first[key] == second[key]).all() for key in first)


@pytest.mark.parametrize(
    ("task", "options", "seed", "message"),
    [
        ("SumRate", {}, 0, "env must be a Traffic environment"),
        ("Traffic", {}, None, "seed must be a whole number"),
        ("Traffic", {}, -1, "seed must be a whole number"),
        ("Traffic", {"n_frames": 10**7}, 0, "n_frames is too large"),
    ],
)
def test_mistakes_are_named(task, options, seed, message):
    with pytest.raises(ValueError, match=message):
        clairvoyant_bound(gymnasium.make(f"ofdma/{task}-v0", **options), seed)
