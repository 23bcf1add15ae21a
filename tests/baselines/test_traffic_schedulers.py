import json
import math
import runpy
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from ofdma_gym.baselines import make_policy, solve
from ofdma_gym.baselines.traffic import SCHEDULERS
from ofdma_gym.baselines.traffic.schedulers import RULES, TUNED
from ofdma_gym.envs.tasks.traffic import LOADS
from ofdma_gym.problems import SumRate

STEERING = ("proportional_fair", "max_weight", "m_lwdf", "exp_pf", "earliest_deadline", "max_snr")
SCRIPT = Path(__file__).parents[2] / "scripts" / "tune_schedulers"


def make(size, **options):
    return gymnasium.make_vec("ofdma/Traffic-v0", size, **options)


def rollout(env, policy, seed=0):
    """Rewards [T, B], and the share of packets lost."""
    observation, _ = env.reset(seed=seed)
    rewards, state, lost, arrived = [], None, 0, 0
    for _ in range(env.config.n_frames):
        actions, state = policy.predict(observation, state)
        assert actions in env.action_space
        observation, reward, _, _, info = env.step(actions)
        rewards.append(reward)
        lost, arrived = lost + info["packets_lost"].sum(), arrived + info["packets_arrived"].sum()
    return np.array(rewards), lost / arrived


def busy(size=16, **options):
    """A task, and frames with queues of many lengths and ages."""
    env = make(size, action_mode="priority", n_frames=40, **options)
    rollout(env, make_policy("max_snr", env, tuned=False))
    return env._loop.task, env._loop.frames


@pytest.mark.parametrize("name", SCHEDULERS)
def test_a_scheduler_earns_the_same_in_every_mode_that_expresses_it(name):
    rewards = []
    for mode in ("assignment", "full", "priority") if name in STEERING else ("assignment", "full"):
        env = make(3, action_mode=mode, n_frames=50)
        with warnings.catch_warnings(action="error"):
            rewards.append(rollout(env, make_policy(name, env))[0])
    if name in ("apd", "random"):  # "assignment" cannot leave a subcarrier idle, so a user may be offered a better one
        assert rewards[0].sum() == pytest.approx(rewards[1].sum(), rel=0.1)
    else:
        assert all((other == rewards[0]).all() for other in rewards[1:])
    assert rewards[0].sum() > 0


@pytest.mark.parametrize("name", ["apd", "round_robin", "random"])
def test_the_others_warn_that_priorities_only_come_near_them(name):
    env = make(2, action_mode="priority", n_frames=20)
    with pytest.warns(UserWarning, match="priorities nearest"):
        assert rollout(env, make_policy(name, env))[0].sum() > 0


@pytest.mark.parametrize("name", SCHEDULERS)
@pytest.mark.parametrize("load", ["light", "overload"])
def test_no_subcarrier_goes_to_an_emptied_queue_or_idles_while_one_waits(name, load):
    task, frames = busy(load=load, snr_db=25)
    seen = task.read(task.observe(frames))
    users, _, bits = SCHEDULERS[name](task)(seen, np.arange(len(frames)), True)
    for row, backlog in enumerate(frames.extra["backlog"]):
        for k in range(task.n_users):
            carried = bits[row, users[row] == k] * 900
            if len(carried):
                assert carried.sum() - carried.min() < backlog[k]
            if carried.sum() < backlog[k] and name not in ("apd", "random"):
                assert not frames.extra["levels"][row, k, users[row] < 0].any()


def exp_rule(queue, delay, left, deadline, average):
    x = 5 * delay / deadline
    return np.exp((x - x.mean()) / (1 + math.sqrt(x.mean()))) / average


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("proportional_fair", lambda queue, delay, left, deadline, average: 1 / average),
        ("max_weight", lambda queue, delay, left, deadline, average: queue),
        ("m_lwdf", lambda queue, delay, left, deadline, average: delay / deadline / average),
        ("exp_pf", exp_rule),
        ("earliest_deadline", lambda queue, delay, left, deadline, average: 1 / left),
        ("max_snr", lambda queue, delay, left, deadline, average: np.ones(len(queue))),
    ],
)
def test_untuned_weights_are_the_textbook_formulas(name, formula):
    task, frames = busy(user_classes=["video", "best_effort"], load=2)
    priorities = SCHEDULERS[name](task, tuned=False, video_factor=2).priorities(task.read(task.observe(frames)))
    for row, queue in enumerate(frames.extra["queue"]):
        waiting = queue.any(axis=1)
        left, deadline = (queue > 0).argmax(axis=1) + 1, np.resize([10, 30], 12)
        packets = queue.sum(axis=1) - frames.extra["sent"][row] / np.resize([8000, 12000], 12)
        state = packets, deadline + 1 - left, left, deadline, frames.average_rates[row]
        expected = formula(*(part[waiting] for part in state)) * np.resize([2, 1], 12)[waiting]
        weights = np.exp(4 * priorities[row, waiting])
        assert weights / weights.max() == pytest.approx(np.maximum(expected / expected.max(), math.exp(-8)), rel=1e-4)


def saturated():
    task, frames = busy(
        user_classes="video", load=50, snr_db=8, path_loss_exponent=0, shadowing_db=2, queue_packets=999
    )
    assert frames.extra["backlog"].min() > 25 * 8 * 900
    return task, frames


def test_apd_is_the_sum_rate_solver_while_no_queue_empties():
    task, frames = saturated()
    users = SCHEDULERS["apd"](task, tuned=False).assign(frames, np.zeros(16, int), True)
    for row in range(16):
        problem = task.problem(frames, row)
        assert isinstance(problem, SumRate)
        expected = solve(problem, "apd").allocation.users
        assert (users[row] == expected)[expected >= 0].all()


def test_round_robin_shares_evenly_and_takes_turns():
    task, frames = saturated()
    frames.extra["levels"] = np.maximum(frames.extra["levels"], 1)
    users = SCHEDULERS["round_robin"](task, tuned=False).assign(frames, np.arange(16), True)
    for turn, row in enumerate(users):
        assert np.bincount(row).tolist() == [2 + (k == turn % 12) for k in range(12)]


def test_random_is_uniform_and_repeats_only_when_deterministic():
    task, frames = saturated()
    turns = np.zeros(16, int)
    first, second = (SCHEDULERS["random"](task, seed=seed) for seed in (0, 1))
    users = first.assign(frames, turns, True)
    assert np.bincount(users.ravel()) == pytest.approx([400 / 12] * 12, abs=18)
    assert (first.assign(frames.take(slice(3, 5)), turns[:2], True) == users[3:5]).all()
    assert (second.assign(frames, turns, True) != users).any()
    assert (first.assign(frames, turns, False) != users).any()


def test_tuning_pays_and_the_default_load_loses_a_few_percent():
    env = make(32)
    (tuned, lost), (textbook, _) = (rollout(env, make_policy("m_lwdf", env, tuned=t), 2**62) for t in (True, False))
    assert tuned.sum() > textbook.sum()
    assert 0.02 < lost < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"voice_facter": 2}, "did you mean 'voice_factor'"),
        ({"voice_factor": 0}, "voice_factor must be a number from 1e-06"),
        ({"delay_exponent": math.nan}, "delay_exponent must be a number"),
        ({"delay_exponent": "2"}, "delay_exponent must be a number"),
        ({"forecast": 1}, "forecast must be True or False"),
        ({"forcast": True}, "did you mean 'forecast'"),
        ({"tuned": "no"}, "tuned must be True or False"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        make_policy("m_lwdf", make(1), **options)


def test_the_script_writes_what_the_package_ships(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    script = runpy.run_path(str(SCRIPT))["main"]
    short = script.__globals__["TrafficConfig"].from_options
    task = script.__globals__["TrafficTask"]

    def new_task(load, forecast=False, **options):
        mode = "full" if forecast else "assignment"
        return task(short({"load": load, "n_frames": 4, "action_mode": mode, **options}))

    monkeypatch.setitem(script.__globals__, "new_task", new_task)
    out = tmp_path / "tuned.json"
    monkeypatch.setattr(sys, "argv", ["tune_schedulers", "--generations", "1", "--episodes", "1", "--out", str(out)])
    script()
    plain = {name: list(rule.textbook) for name, rule in RULES.items() if rule.textbook}
    layout = dict.fromkeys(LOADS, plain | {f"{name}_forecast": own for name, own in plain.items()})
    for file in (out, TUNED):
        written = json.loads(file.read_text())
        assert {load: {name: list(own) for name, own in rows.items()} for load, rows in written.items()} == layout
    assert len(capsys.readouterr().out.splitlines()) == 2 + 2 * len(RULES) + 1
    first = json.loads(out.read_text())
    monkeypatch.setattr(sys, "argv", [*sys.argv, "--forecast-only"])
    monkeypatch.setitem(script.__globals__, "tune", lambda name, forecast, load, start, *_: start)
    monkeypatch.setitem(script.__globals__, "temper", lambda name, load, start, found: dict.fromkeys(start, 1.0))
    monkeypatch.setitem(script.__globals__, "print_table", lambda *_: None)
    script()
    second = json.loads(out.read_text())["heavy"]
    assert second["exp_pf"] == first["heavy"]["exp_pf"]
    assert set(second["exp_pf_forecast"].values()) == {1.0}


def test_every_rule_is_registered_and_none_is_imported_before_it_is_needed():
    assert list(SCHEDULERS) == list(RULES)
    code = "import sys, ofdma_gym.baselines; sys.exit(any('traffic.' in name for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
