import itertools

import gymnasium
import numpy as np
import pytest

import ofdma_gym  # noqa: F401
from ofdma_gym.baselines import make_policy, solve, solver_names
from ofdma_gym.channels.streams import complex_normals
from ofdma_gym.envs.lookup import make_task
from ofdma_gym.envs.loop import FrameLoop
from ofdma_gym.problems import FairRate

ID = "ofdma/FairRate-v0"
KINDS = ("perfect", "partial", "statistical")


def started(size, **options):
    loop = FrameLoop(make_task("FairRate", options), size)
    loop.reset(np.arange(size, dtype=np.uint64))
    return loop


def test_gains_carry_the_snr_gap_and_demands_the_relaxation():
    frames = started(1, preset="paper", demand_relaxation=0.2).frames
    assert frames.gains[0, :, 0] == pytest.approx(10 ** (np.array([10, 15, 12]) / 10) / 3.532, rel=1e-3)
    assert frames.demands[0] == pytest.approx(0.8 * np.array([4.5, 6.75, 13.5]))
    assert started(1, preset="paper", bit_error_rate=None).frames.gains[0, 1, 0] == pytest.approx(10**1.5)


@pytest.mark.parametrize("csi", KINDS)
def test_demands_are_judged_in_expectation_and_rates_paid_on_the_true_channel(csi):
    options = {"preset": "paper", "fairness": 0.5, "demand_relaxation": 0.1}
    env, truth = gymnasium.make(ID, **options | {"csi": csi}), gymnasium.make(ID, **options | {"csi": "perfect"})
    env.reset(seed=0), truth.reset(seed=0)
    users, missed = np.array([0, 0, 1, 1, 2, 2, 2, 2]), 0
    for _ in range(20):
        known, gains = env.unwrapped.problem, truth.unwrapped.problem.gains
        allocation = known.allocate(users)
        score = known.score(allocation)
        rates = np.bincount(users, np.log2(1 + allocation.power * gains[users, np.arange(8)]))
        _, reward, _, _, info = env.step(users)
        truth.step(users)
        assert (info["objective"], info["feasible"]) == (pytest.approx(score.objective), score.feasible)
        assert info["rates"] == pytest.approx(rates)
        assert info["shortfall"] == pytest.approx(score.shortfall)
        assert info["realised_shortfall"] == pytest.approx(np.maximum(known.demands - rates, 0), abs=1e-7)
        penalty = (score.shortfall / known.demands).mean()
        assert reward == pytest.approx(known.weights @ rates / 8 if score.feasible else -penalty)
        missed += info["realised_shortfall"].any()
    assert missed > 0


def test_weights_follow_the_average_rates_of_equation_4():
    loop = started(2, fairness=2, average_window_frames=5)
    before = loop.frames.average_rates
    rates = loop.step(np.tile(np.arange(8) % 4, (2, 1))).rates
    averages = loop.frames.average_rates
    assert averages == pytest.approx(0.8 * before + 0.2 * rates)
    products = loop.frames.weights * averages**2
    assert products / products[:, :1] == pytest.approx(np.ones((2, 4)))


@pytest.mark.parametrize("csi", ["partial", "statistical"])
def test_expected_rates_are_earned_on_average_under_the_exponential_model(csi):
    loop = started(4000, preset="paper", channel="iid", csi=csi, estimator="mmse", user_demands=0)
    outcome = loop.step(loop.frames.gains.argmax(axis=1))
    assert outcome.rates.sum(axis=1).mean() == pytest.approx(outcome.objective.mean(), rel=0.005)


@pytest.mark.parametrize(
    "options", [{"csi": "statistical"}, {"csi": "statistical", "csi_window_frames": 2}, {"csi": "partial"}]
)
def test_neither_observation_nor_baseline_depends_on_what_the_transmitter_cannot_know(options, monkeypatch):
    """Two worlds share their past and their measurements, but not the true gains of the frame to be decided."""
    options = {"action_mode": "full", **options}
    worlds = started(2, **options), started(2, **options)
    action = np.random.default_rng(0).uniform(-1, 1, (2, 32))
    for _ in range(2):
        for world in worlds:
            world.step(action)
    first, second = worlds
    first.step(action)
    true = first.frames.extra["true_gains"]
    other = true[:, ::-1] * 3
    shift = np.sqrt(true) - np.sqrt(other)  # added to the noise, it leaves the measurement as it was
    monkeypatch.setattr("ofdma_gym.channels.csi.complex_normals", lambda *address: complex_normals(*address) + shift)
    monkeypatch.setattr(second.task.channel, "gains", lambda _: other * second.task.config.snr_gap)
    second.step(action)

    seen = [world.observe() for world in worlds]
    for key in seen[0]:
        np.testing.assert_array_equal(seen[0][key], seen[1][key])
    assert second.frames.extra["true_gains"] == pytest.approx(other)
    np.testing.assert_array_equal(*(world.task.useful_choices(world.frames) for world in worlds))
    np.testing.assert_array_equal(*(world.task.steer(world.frames, action[:, :4]) for world in worlds))
    env = gymnasium.make(ID, **options)
    for name in solver_names(FairRate):
        np.testing.assert_array_equal(*(make_policy(name, env).predict(observation)[0] for observation in seen))
        one, two = (solve(world.task.problem(world.frames, 0), name, seed=0).allocation for world in worlds)
        assert (one.users.tolist(), one.power) == (two.users.tolist(), pytest.approx(two.power))
    one, two = (world.task.play(world.frames, np.tile(np.arange(8) % 4, (2, 1))) for world in worlds)
    assert one.power == pytest.approx(two.power)
    assert one.rates != pytest.approx(two.rates, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"snr_db": -10, "channel": "iid"}, {"demand_load": 0.9, "fairness": 3}])
def test_no_action_earns_more_than_exact_on_a_feasible_frame(options):
    options = {"n_users": 3, "n_subcarriers": 5, **options}
    loop, full = started(12, **options), make_task("FairRate", {"action_mode": "full", **options})
    task, rng = loop.task, np.random.default_rng(0)
    loop.step(rng.integers(3, size=(12, 5)))
    assignments, feasible = np.array(list(itertools.product(range(3), repeat=5))), 0
    for row in range(12):
        solution = solve(task.problem(loop.frames, row))
        copies = loop.frames.take(np.full(len(assignments), row))
        every = task.act(copies, assignments)
        assert every.feasible.any() == solution.feasible
        if solution.feasible:
            feasible += 1
            assert every.reward.max() == pytest.approx(solution.objective / 5, rel=1e-6)
            assert every.reward[~every.feasible].max() < 0 <= every.reward[every.feasible].min()
            best = full.layout.encode(solution.allocation.users[None], solution.allocation.power[None], np.empty(0))
            nearby = np.clip(best + rng.normal(0, 0.02, (len(assignments), 15)), -1, 1)
            assert full.act(copies, nearby).reward.max() <= solution.objective / 5 * (1 + 1e-6)
    assert feasible >= 4


@pytest.mark.parametrize("csi", KINDS)
@pytest.mark.parametrize("snr_db", [-100, -40, 15, 60])
@pytest.mark.parametrize(("name", "mode"), [("exact", "assignment"), ("exact", "full"), ("cdit", "full")])
def test_single_precision_never_makes_a_solver_miss_a_demand(csi, snr_db, name, mode):
    error = {"error_variance": 10 ** (snr_db / 10 - 2)} if csi == "partial" else {}
    env = gymnasium.make_vec(ID, 12, csi=csi, snr_db=snr_db, action_mode=mode, fairness=0, **error)
    observation, _ = env.reset(seed=0)
    solutions = [solve(problem, name) for problem in env.unwrapped.problems]
    info = env.step(make_policy(name, env).predict(observation)[0])[-1]
    assert info["feasible"].sum() >= 6
    for solution, feasible, objective in zip(solutions, info["feasible"], info["objective"], strict=True):
        assert feasible == solution.feasible
        assert not feasible or name != "exact" or objective == pytest.approx(solution.objective, rel=1e-4, abs=0)


def episode(period, victim, keep_demand=False, **options):
    """Return, utility reward and utility of `exact`, when it ignores one user in all but each ``period``-th frame."""
    loop = started(2, **options)
    task, totals, rates = loop.task, np.zeros(2), 0
    victims = np.argsort(task.channel.means, axis=1)[:, victim]
    for frame in range(1, 61):
        frames, assignments = loop.frames, []
        for row, user in enumerate(victims):
            served = (np.arange(4) != user) | (frame % period == 0)
            demands = frames.demands[row] * (served | keep_demand)
            users = solve(FairRate(frames.gains[row], frames.weights[row] * served, 8, demands)).allocation.users
            assignments.append(np.where(users < 0, users.max(), users))
        outcome = loop.step(np.array(assignments))
        totals += outcome.reward.sum(), task.utility_reward(frames, outcome).sum()
        rates += outcome.rates / 60
    return np.array([*totals, np.log(rates).sum()])


@pytest.mark.parametrize("options", [{"demand_load": 0}, {}, {"keep_demand": True}])
def test_starving_a_user_and_then_serving_it_does_not_beat_proportional_fair(options):
    fair = episode(1, 0, **options)
    for period, victim in itertools.product((3, 10, 60), (0, -1)):
        assert (episode(period, victim, **options) < fair).all()


def test_priorities_set_the_counts_but_leave_each_demand_a_subchannel():
    loop = started(1, user_demands=(1, 1, 0, 1))
    for priorities, counts in (([0, 0, 0, 0], [2, 2, 2, 2]), ([1, -1, -1, -1], [6, 1, 0, 1])):
        users = loop.task.steer(loop.frames, np.array([priorities], float))
        assert np.bincount(users[0], minlength=4).tolist() == counts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error_variance": 0.1}, "error_variance applies to csi='partial' only"),
        ({"csi_window_frames": 4}, "csi_window_frames applies to csi='statistical' only"),
        ({"permutation_base": (0, 1)}, "permutation_base must hold each of 0 to 7 once"),
        ({"permutation_base": tuple(range(8)), "channel": "iid"}, "permutation_base applies to tap profiles only"),
        ({"preset": "paper", "demand_load": 0.1}, "demand_load applies only when user_demands is None"),
    ],
)
def test_options_that_would_be_ignored_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make_task("FairRate", options)


def test_more_demands_than_subchannels_draws_a_warning(recwarn):
    make_task("FairRate", {"n_users": 9, "demand_load": 0})
    assert not recwarn
    with pytest.warns(UserWarning, match="9 users have a demand, but n_subcarriers is 8"):
        make_task("FairRate", {"n_users": 9})
