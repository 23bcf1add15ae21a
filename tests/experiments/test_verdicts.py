"""Ranks, ties, the utility, and what a report says of them."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ofdma_gym.baselines import make_policy, solve
from ofdma_gym.experiments import Contender, evaluate
from ofdma_gym.experiments.results import ranking
from ofdma_gym.metrics.utility import equivalent_rate, mean_utility
from ofdma_gym.problems import SumRate

SMALL = {"n_users": 3, "n_subcarriers": 6, "n_frames": 60}


def run(task, policies, options=(), **arguments):
    return evaluate(task, policies, options=SMALL | dict(options), **{"episodes": 8, "progress": False} | arguments)


class IgnoresDemands:
    """The best weighted sum-rate, whatever it leaves unmet."""

    def __init__(self, options):
        self.task = gymnasium.make("ofdma/FairRate-v0", action_mode="full", **options).unwrapped._loop.task
        self.action_space = self.task.action_space

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        frames, budget = self.task.read(observation), self.task.power_budget
        sent = [solve(SumRate(*each, budget)).allocation for each in zip(frames.gains, frames.weights, strict=True)]
        return self.task.express(
            frames, *(np.array([getattr(a, x) for a in sent]) for x in ("users", "power", "bits"))
        ), None


def test_missing_demands_raises_the_rates_but_not_the_rank():
    options = SMALL | {"demand_load": 0.7, "n_frames": 40}
    result = run("FairRate", {"cheat": IgnoresDemands(options), "exact": "exact"}, options)
    assert result.difference("cheat", "exact", "geometric_mean_rate").low > 0
    assert result.difference("cheat", "exact", "utility").high < 0
    assert result.ranks == {"exact": (1, 1), "cheat": (2, 2)}
    assert f"breaks a constraint in {1 - result['cheat']['feasible'].value:.2%}" in result.verdict[2]


def test_a_reward_that_pays_for_silence_does_not_rank_it_first():
    idle = Contender(lambda _: np.zeros(12, int), "idle", action_mode="full")
    result = run("MinPower", [idle, "lp"], {"reward": lambda info: -info["power"]})
    assert result["idle"]["return"].value > result["lp"]["return"].value
    assert result.ranks == {"lp": (1, 1), "idle": (2, 2)}
    assert "That moves down idle" in str(result) and "among the policies that break constraints least" in str(result)


@given(st.lists(st.tuples(st.floats(-9, 9), st.sampled_from([1, 0.995, 0.988, 0.9, 0])), min_size=1, max_size=7))
def test_nobody_outranks_a_policy_that_fails_clearly_less(policies):
    scores, feasible = (dict(enumerate(column)) for column in zip(*policies, strict=True))
    order = ranking.ordered(scores, feasible, 0.01)
    assert sorted(order) == list(scores)
    assert all(feasible[b] <= feasible[a] + 0.01 for i, a in enumerate(order) for b in order[i + 1 :])
    if np.ptp(list(feasible.values())) < 0.01:
        assert [scores[name] for name in order] == sorted(scores.values(), reverse=True)


def test_places_leave_open_what_is_not_separated():
    apart = {("a", "c"), ("a", "d"), ("b", "d"), ("c", "d")}
    assert ranking.places("abcd", lambda *pair: pair in apart) == {"a": (1, 2), "b": (1, 3), "c": (2, 3), "d": (4, 4)}


def test_equal_policies_tie_and_one_episode_separates_nobody():
    policies = {"one": "apd", "two": "apd", "poor": "random"}
    result = run("SumRate", policies, optimum=False)
    assert result.ranks == {"one": (1, 2), "two": (1, 2), "poor": (3, 3)}
    assert result.verdict[0].startswith("one and two tie for first place") and "1 to 2" in str(result)
    assert set(run("SumRate", policies, optimum=False, episodes=1).ranks.values()) == {(1, 3)}


@pytest.mark.parametrize("alpha", [0.5, 1, 3])
def test_the_utility_counts_each_users_weight(alpha):
    result = run("SumRate", ["round_robin"], {"fairness": alpha, "user_weights": [1, 5, 0.5]})["round_robin"]
    rates = np.array(result.user_rates)
    each = np.log(rates) if alpha == 1 else rates ** (1 - alpha) / (1 - alpha)
    assert result.episodes["utility"] == pytest.approx(each @ [1, 5, 0.5] / 3)
    assert 0.3 < result["share_of_utility_bound"].value < 1


@given(alpha=st.sampled_from([0, 0.5, 1, 2, 10]), rate=st.floats(0.02, 500))
def test_the_equivalent_rate_of_equal_rates_is_that_rate(alpha, rate):
    factors = np.array([1, 4, 0])
    assert equivalent_rate(mean_utility(np.full(3, rate), alpha, factors), alpha, factors) == pytest.approx(rate)


@pytest.mark.parametrize("wrappers", [(), (gymnasium.Wrapper,)])
def test_a_model_is_told_where_episodes_start_and_gets_its_state_back(wrappers):
    calls = []

    class Counting:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((episode_start.tolist(), state, deterministic))
            return np.zeros((len(episode_start), 6), int), (state or 0) + 1

    run("SumRate", [Counting()], {"n_frames": 3}, episodes=2, optimum=False, wrappers=wrappers)
    assert calls == [([True, True], None, True), ([False, False], 1, True), ([False, False], 2, True)]


@pytest.mark.parametrize("episodes", [2, 5])
def test_means_and_their_differences_have_students_interval(episodes):
    result = run("SumRate", ["apd", "random"], episodes=episodes, optimum=False)
    for metric in ("return", "sum_rate", "utility"):
        a, b = (result[name].episodes[metric] for name in result.policies)
        assert result["apd"][metric][1:] == pytest.approx(stats.ttest_1samp(a, 0).confidence_interval())
        assert result.difference("apd", "random", metric)[1:] == pytest.approx(
            stats.ttest_rel(a, b).confidence_interval()
        )


def test_the_spread_of_training_runs_counts():
    env = gymnasium.make("ofdma/SumRate-v0", **SMALL)
    good, poor = make_policy("apd", env), make_policy("random", env)
    result = run(
        "SumRate", {"alike": [good] * 3, "unlike": [good, good, poor], "apd": "apd", "random": "random"}, optimum=False
    )
    assert result["alike"]["utility"] == pytest.approx(result["apd"]["utility"])
    mean = (2 * result["apd"]["utility"].value + result["random"]["utility"].value) / 3
    assert (result["unlike"]["utility"].value, result["unlike"].runs) == (pytest.approx(mean), 3)
    assert result.difference("apd", "random", "utility").low > 0 > result.difference("unlike", "random", "utility").low


def test_a_figure_that_leaves_out_failures_has_their_share_beside_it():
    failing, sound = (run("MinPower", [name], {"snr_db": 20}) for name in ("random", "lp"))
    assert failing["random"]["feasible"].value < 1
    assert "feasible frames" in failing.latex(["gap_db"]).partition("toprule")[2]
    assert "feasible frames" not in sound.latex(["gap_db"]).partition("toprule")[2]
    assert "packets lost" in run("Traffic", ["max_snr"], {"n_frames": 40}, optimum=False).latex(["delay_p95_ms"])


def test_the_report_says_who_sets_the_power_and_gives_both_distances(tmp_path):
    result = run(
        "SumRate", {"mine": lambda seen: seen["channel"].argmax(axis=0), "apd": "apd", "flat": "uniform_power"}
    )
    page = result.save(tmp_path).read_text("utf-8")
    assert "sets the best power and bits for mine and apd" in page and "own for flat" in page
    assert "mine falls short of the best baseline here, apd" in result.verdict[1]
    for metric in ("share_of_optimum", "share_of_utility_bound"):
        assert f"{result['mine'][metric].value:.2%}" in result.verdict[2]
    assert page.index(result.verdict[0]) < page.index("<table>")


def test_a_difference_is_students_interval_in_either_order():
    result = run("SumRate", ["max_snr", "round_robin"], optimum=False)
    for first, second in ("max_snr", "round_robin"), ("round_robin", "max_snr"):
        paired = stats.ttest_rel(result[first].episodes["return"], result[second].episodes["return"])
        assert result.difference(first, second)[1:] == pytest.approx(tuple(paired.confidence_interval()))


@pytest.mark.parametrize(("feasible", "keeps_its_rank"), [(0.995, True), (0.98, False)])
def test_a_lead_keeps_its_rank_with_at_most_one_point_more_failures(feasible, keeps_its_rank):
    result = run("SumRate", ["max_snr", "round_robin"], optimum=False)
    leader = result[result.ranking[0]]
    leader.metrics["feasible"] = leader["feasible"]._replace(value=feasible)
    assert (result.ranking[0] == leader.name) == keeps_its_rank
