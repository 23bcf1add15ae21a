import itertools

import gymnasium
import numpy as np
import pytest

from ofdma_gym.baselines import make_policy, solve
from ofdma_gym.envs.lookup import make_task
from ofdma_gym.envs.loop import FrameLoop
from ofdma_gym.problems import MinPower

FLOOR = -4.0
RAYLEIGH = np.random.default_rng(0).exponential(size=(12, 2, 4))
CHANNELS = {
    "fading": RAYLEIGH,
    "one user in a deep fade": RAYLEIGH * [[1e-13], [1.0]],
    "one usable subcarrier": RAYLEIGH * [1e-15, 1e-12, 1e-9, 1.0],
    "dead links": RAYLEIGH * (np.random.default_rng(1).random(RAYLEIGH.shape) < 0.55),
}


def first_frames(name, count, **options):
    loop = FrameLoop(make_task(name, options), count)
    loop.reset(np.arange(count, dtype=np.uint64))
    return loop.task, loop.frames


def every_action(name, channel, **options):
    """For each frame of the channel: its problem, exact's solution and reward, and the outcome of every action."""
    for gains in CHANNELS[channel]:
        task, frames = first_frames(name, 1, channel=gains[None], trace_scale="none", **options)
        problem = task.problem(frames, 0)
        best = solve(problem)
        arrays = (best.allocation.users, best.allocation.power, best.allocation.bits)
        reward = task.act(frames, task.express(frames, *(array[None] for array in arrays))).reward[0]
        actions = np.array(list(itertools.product(*map(range, task.action_space.nvec))))
        yield problem, best, reward, task.act(frames.take(np.zeros(len(actions), int)), actions)


@pytest.mark.parametrize("mode", ["assignment", "full"])
@pytest.mark.parametrize("level_bits", [(1, 2, 3), (1, 4)])
@pytest.mark.parametrize("channel", CHANNELS)
def test_no_action_beats_exact_and_dropping_a_demand_never_pays(mode, level_bits, channel):
    options = {"action_mode": mode, "level_bits": level_bits, "user_demands_bits": (5, 2)}
    for _, best, reward, outcome in every_action("MinPower", channel, **options):
        met = outcome.feasible
        assert met.any() == (best.status == "optimal") == (best.status != "infeasible")
        assert (outcome.reward[met] >= FLOOR).all() and (outcome.reward[~met] < FLOOR).all()
        assert (np.diff(outcome.reward[np.lexsort((outcome.objective, outcome.shortfall.sum(axis=1)))]) <= 1e-12).all()
        if met.any():
            assert outcome.objective[met].min() == pytest.approx(best.objective, rel=1e-6)
            assert outcome.reward.max() <= reward * (1 - 1e-6)


@pytest.mark.parametrize("mode", ["assignment", "full"])
@pytest.mark.parametrize("level_bits", [(1, 2, 3), (1, 4)])
@pytest.mark.parametrize("channel", CHANNELS)
def test_no_action_beats_exact_and_overspending_never_pays(mode, level_bits, channel):
    options = {"action_mode": mode, "level_bits": level_bits, "power_budget": 90.0}
    for _, best, reward, outcome in every_action("MaxMinRate", channel, **options):
        assert outcome.reward.max() == reward == best.objective / 2
        assert ((outcome.reward >= 0) == (outcome.power.sum(axis=1) <= 90)).all()
        assert mode == "full" or outcome.feasible.all()


def test_the_reward_is_minus_one_on_flat_channels_at_the_mean_load():
    channel = np.ones((1, 2, 4)) * [[1.0], [1e-6]]
    env = gymnasium.make("ofdma/MinPower-v0", channel=channel, load_bits_per_subcarrier=3)
    env.reset(seed=0)
    assert env.step([0, 0, 1, 1])[1] == pytest.approx(-1)
    assert env.step([0, 0, 0, 0])[1] == FLOOR * 1.5


@pytest.mark.parametrize("name", ["MinPower", "MaxMinRate"])
@pytest.mark.parametrize("mode", ["assignment", "full"])
def test_the_environment_scores_as_the_problem_does(name, mode):
    options = {"n_users": 3, "n_subcarriers": 12, "user_error_rates": (1e-2, 1e-6), "level_bits": (1, 2, 4, 6)}
    env = gymnasium.make(f"ofdma/{name}-v0", action_mode=mode, **options).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(20):
        problem, action = env.problem, env.action_space.sample()
        if mode == "full":
            allocation = problem.with_bits(action[:12], np.array([0, 1, 2, 4, 6])[action[12:]])
        else:
            allocation = problem.allocate(action)
        score, info = problem.score(allocation), env.step(action)[4]
        for key in ("objective", "feasible", "rates", "power", "shortfall"):
            assert info[key] == pytest.approx(getattr(score, key))


def quality_through_priorities(name, **options):
    """Objective over the optimum, for exact's counts and for zero priorities."""
    task, frames = first_frames(name, 40, action_mode="priority", **options)
    solutions = [solve(task.problem(frames, row)) for row in range(40)]
    counts = task.priorities(frames, np.array([solution.allocation.users for solution in solutions]))
    outcomes = [task.act(frames, priorities) for priorities in (counts, np.zeros(counts.shape))]
    assert all(outcome.feasible.all() for outcome in outcomes)
    return [outcome.objective / [solution.objective for solution in solutions] for outcome in outcomes]


def test_the_right_priorities_come_near_the_optimum_and_equal_ones_do_not():
    steered, equal = (np.median(10 * np.log10(ratios)) for ratios in quality_through_priorities("MinPower"))
    assert steered < 0.05 and equal > 0.5
    steered, equal = (ratios.mean() for ratios in quality_through_priorities("MaxMinRate"))
    assert steered > 0.99 and equal < 0.95


def test_any_priorities_meet_all_demands_that_fit():
    task, frames = first_frames("MinPower", 200, action_mode="priority", load_bits_per_subcarrier=7, demand_spread=1)
    fits = np.ceil(frames.demands / 8).sum(axis=1) <= 64
    assert fits.any() and not fits.all()
    outcome = task.act(frames, np.random.default_rng(0).choice([-1.0, 0.0, 1.0], frames.demands.shape))
    assert (outcome.feasible == fits).all()


def test_demands_share_the_load_and_vary_evenly_about_it():
    _, frames = first_frames("MinPower", 1, n_users=3, n_subcarriers=8, load_bits_per_subcarrier=2.5)
    assert frames.demands.tolist() == [[7, 7, 6]]
    _, frames = first_frames("MinPower", 3000, n_users=2, n_subcarriers=4, user_demands_bits=(4, 0), demand_spread=0.5)
    values, counts = np.unique(frames.demands[:, 0], return_counts=True)
    assert values.tolist() == [2, 3, 4, 5, 6] and counts == pytest.approx(600, abs=80)
    assert not frames.demands[:, 1].any()


@pytest.mark.parametrize("mode", ["assignment", "full", "priority"])
@pytest.mark.parametrize("policy", ["exact", "ip", "lp", "wong", "max_snr"])
@pytest.mark.filterwarnings("ignore:under action_mode")
def test_an_infeasible_frame_never_stops_a_run(mode, policy):
    channel = CHANNELS["dead links"] * (np.arange(12) != 3)[:, None, None]
    env = gymnasium.make("ofdma/MinPower-v0", channel=channel, n_frames=12, action_mode=mode, user_demands_bits=9)
    player, (observation, _) = make_policy(policy, env), env.reset(seed=0)
    for _ in range(12):
        possible = solve(env.unwrapped.problem).feasible
        observation, reward, _, _, info = env.step(player.predict(observation)[0])
        assert 2 * FLOOR <= reward <= 0 and (possible or not info["feasible"])
        if policy == "exact":
            assert info["feasible"] == possible


@pytest.mark.parametrize("snr_db", [-60.0, 0.0, 60.0])
@pytest.mark.parametrize("margin", [1 - 1e-8, 1 + 1e-4])
def test_a_policy_that_sets_the_bits_never_overspends_by_rounding(snr_db, margin):
    for gains in RAYLEIGH * [[1.0], [10 ** (snr_db / 10)]]:
        options = {"channel": gains[None], "trace_scale": "none", "action_mode": "full"}
        powers = make_task("MaxMinRate", options).level_powers
        budget = solve(MinPower(gains, [5, 5], powers)).objective * margin
        env = gymnasium.make("ofdma/MaxMinRate-v0", power_budget=budget, **options)
        info = env.step(make_policy("exact", env).predict(env.reset(seed=0)[0])[0])[4]
        assert info["feasible"] and info["objective"] == (5 if margin > 1 else 4)


@pytest.mark.parametrize("mode", ["assignment", "full"])
def test_exact_as_a_policy_reads_the_demands_exactly(mode):
    options = {"n_users": 7, "n_subcarriers": 30, "demand_spread": 0.9, "action_mode": mode}
    env = gymnasium.make("ofdma/MinPower-v0", **options)
    player, (observation, _) = make_policy("exact", env), env.reset(seed=0)
    for _ in range(20):
        optimum = solve(env.unwrapped.problem).objective
        observation, _, _, _, info = env.step(player.predict(observation)[0])
        assert info["feasible"] and info["objective"] == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level_bits": (4, 2)}, "level_bits: must increase"),
        ({"user_error_rates": 0}, "user_error_rates"),
        ({"user_demands_bits": 1.5}, "user_demands_bits"),
        ({"demand_spread": 2}, "demand_spread"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        make_task("MinPower", options)
