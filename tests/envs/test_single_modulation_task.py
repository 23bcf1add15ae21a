import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from ofdma_gym.baselines import make_policy, solve
from ofdma_gym.envs.lookup import make_task
from ofdma_gym.problems import Allocation

ID = "ofdma/SingleModulation-v0"
FADING = np.random.default_rng(0).exponential(size=(1, 2, 4))
SMALL = {"n_users": 2, "n_subcarriers": 4, "n_levels": 2}
SMALL_FRAMES = {
    "fading": {**SMALL, "user_demands_bits": (4, 2)},
    "a deep fade": {**SMALL, "user_demands_bits": (2, 1), "channel": FADING * [[1], [1e-14]]},
    "one bad subcarrier that is needed": {**SMALL, "user_demands_bits": 4, "channel": FADING * [1, 1, 1, 1e-19]},
    "dead links": {**SMALL, "user_demands_bits": (2, 3), "channel": FADING * [[1, 1, 0, 0], [0, 1, 1, 1]]},
    "a silent user": {**SMALL, "user_demands_bits": (0, 4)},
    "no demand": {**SMALL, "user_demands_bits": 0},
    "random costs": {**SMALL, "preset": "paper"},
}


def first_frames(n_frames, **options):
    task = make_task("SingleModulation", options)
    task.start(np.arange(n_frames, dtype=np.uint64))
    return task, task.draw(0, None)


def play_every_action(**options):
    task, frame = first_frames(1, **options)
    actions = np.array(list(itertools.product(*map(range, task.action_space.nvec))))
    return task.problem(frame, 0), actions, task.act(frame.take(np.zeros(len(actions), int)), actions)


@pytest.mark.parametrize("mode", ["assignment", "full"])
@pytest.mark.parametrize("case", SMALL_FRAMES)
def test_no_action_earns_more_than_the_optimum_and_breaking_a_rule_never_pays(case, mode):
    problem, _, outcome = play_every_action(action_mode=mode, **SMALL_FRAMES[case])
    costs, rewards = outcome.objective[outcome.feasible], outcome.reward[outcome.feasible]
    assert costs.min() == pytest.approx(solve(problem).objective, rel=1e-6, abs=0)
    assert rewards[costs.argmin()] == outcome.reward.max()
    assert (np.diff(rewards[costs.argsort()]) <= 1e-15).all()
    assert rewards.min() > outcome.reward[~outcome.feasible].max(initial=-np.inf)
    assert outcome.reward.min() >= -8 and outcome.reward.max() <= 0


@pytest.mark.parametrize("mode", ["assignment", "full"])
@pytest.mark.parametrize("case", ["fading", "dead links", "random costs"])
def test_the_environment_scores_as_the_problem_does(case, mode):
    problem, actions, outcome = play_every_action(action_mode=mode, **SMALL_FRAMES[case])
    for row, action in enumerate(actions):
        sent = Allocation(action[:4], np.zeros(4), action[4:]) if mode == "full" else problem.allocate(action)
        score = problem.score(sent)
        assert outcome.objective[row] == pytest.approx(score.objective, rel=1e-12)
        assert outcome.feasible[row] == score.feasible
        assert (outcome.rates[row] == score.rates).all() and (outcome.shortfall[row] == score.shortfall).all()


def test_on_an_infeasible_frame_the_reward_follows_the_bits_delivered():
    problem, _, outcome = play_every_action(**SMALL, user_demands_bits=(6, 3))
    assert solve(problem).status == "infeasible" and not outcome.feasible.any()
    np.testing.assert_allclose(outcome.reward, -4 - 4 * outcome.shortfall.sum(axis=1) / 9)


def test_physical_costs_are_the_qam_power_over_the_gain():
    env = gym.make(ID, channel=FADING, trace_scale="none", n_levels=3, user_error_rates=(1e-4, 1e-2))
    env.reset(seed=0)
    powers = stats.norm.isf(np.array([[1e-4], [1e-2]]) / 4) ** 2 / 3 * [1, 3, 7]
    np.testing.assert_allclose(env.unwrapped.problem.costs, powers[:, None] / FADING[0, :, :, None], rtol=1e-6)


def test_the_preset_draws_the_papers_instances():
    task, frames = first_frames(400, preset="paper")
    draws = np.array([task.problem(frames, row).costs for row in range(400)]) * 4 / [1, 2, 3, 4]
    assert draws.shape == (400, 5, 30, 4)
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(draws.reshape(-1, 4).T) - np.eye(4)).max() < 0.02
    assert set(frames.demands.ravel()) == {count * bits for count in range(1, 7) for bits in range(1, 5)}
    assert frames.demands.mean() == pytest.approx(3.5 * 2.5, rel=0.05)
    assert not np.array_equal(frames.demands, task.draw(1, frames.average_rates).demands)


def test_only_random_costs_are_observed():
    assert "costs" not in gym.make(ID).reset(seed=0)[0]
    env = gym.make(ID, costs="random", n_levels=4)
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    np.testing.assert_allclose(5 / 16 * 100.0 ** observation["costs"], env.unwrapped.problem.costs, rtol=1e-5)


def test_demands_are_shared_and_drawn_in_steps_that_leave_a_choice_of_modulations():
    assert first_frames(1, n_users=5)[1].demands.tolist() == [[42, 42, 36, 36, 36]]
    assert set(first_frames(50, demand_spread=0.5)[1].demands.ravel()) == {12, 18, 24, 30, 36}
    assert set(first_frames(50, demand_spread=0.1, demand_step_bits=1)[1].demands.ravel()) == {22, 23, 24, 25, 26}


@pytest.mark.filterwarnings("ignore:under action_mode")
@pytest.mark.parametrize("mode", ["assignment", "full", "priority"])
@pytest.mark.parametrize("options", [{}, {"preset": "paper"}, {"demand_spread": 1, "load_bits_per_subcarrier": 1}])
def test_every_action_mode_can_express_the_optimum(mode, options):
    env = gym.make_vec(ID, 20, action_mode=mode, **options)
    observation, _ = env.reset(seed=0)
    optima = [solve(problem).objective for problem in env.unwrapped.problems]
    info = env.step(make_policy("exact", env).predict(observation)[0])[4]
    assert info["feasible"].all()
    np.testing.assert_allclose(info["objective"], optima, rtol=1e-5)


def test_zero_priorities_give_everyone_the_same_modulation_and_leave_much_to_learn():
    task, frames = first_frames(50, action_mode="priority")
    outcome = task.act(frames, np.zeros((50, 8)))
    optima = [solve(task.problem(frames, row)).objective for row in range(50)]
    assert outcome.feasible.all() and (outcome.bits == 3).all()
    assert np.median(10 * np.log10(outcome.objective / optima)) > 0.5


@pytest.mark.parametrize("mode", ["assignment", "full", "priority"])
def test_a_user_in_outage_never_stops_a_run(mode):
    env = gym.make(ID, channel=FADING * [[1], [0]], user_demands_bits=2, action_mode=mode, n_frames=5)
    env.reset(seed=0)
    for _ in range(5):
        _, reward, _, _, info = env.step(env.action_space.sample())
        assert -8 <= reward < -4 and not info["feasible"] and np.isfinite(info["power"])


def test_masks_hide_dead_links_and_users_without_demand():
    env = gym.make(ID, channel=[[[1, 0], [1, 1], [1, 1]]], user_demands_bits=(1, 1, 0))
    env.reset(seed=0)
    assert env.unwrapped.action_masks().tolist() == [True, True, False, False, True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": "random", "channel": FADING}, "costs must be 'physical' to use a trace"),
        ({"preset": "paper", "user_demands_bits": 4}, "demands must be 'configured' to use user_demands_bits"),
        ({"n_levels": 17}, "n_levels: input should be less than or equal to 16"),
        ({"costs": "paper"}, "costs: input should be 'physical' or 'random'"),
    ],
)
def test_options_that_would_be_ignored_or_wrong_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **options)
