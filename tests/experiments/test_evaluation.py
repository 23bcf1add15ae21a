import dataclasses
import math

import gymnasium
import numpy as np
import pytest
from numba.core import event

from ofdma_gym import TASKS
from ofdma_gym.baselines import make_policy, solve
from ofdma_gym.experiments import Contender, evaluate
from ofdma_gym.experiments.evaluation import optima, rollouts
from ofdma_gym.experiments.evaluation.timing import without_compiling

SMALL = {"n_users": 3, "n_subcarriers": 6, "n_frames": 5}
SEEDS = range(1_000_000, 1_000_004)


def run(task, policies, options=SMALL, **arguments):
    return evaluate(task, policies, options=options, **{"episodes": len(SEEDS), "progress": False} | arguments)


def replay(task, name, options=SMALL, solver="exact"):
    """[episodes, frames] of each entry of info, by a plain loop over the single environment."""
    env = gymnasium.make(f"ofdma/{task}-v0", **options)
    policy, steps = make_policy(name, env), []
    for seed in SEEDS:
        (observation, _), state = env.reset(seed=seed), None
        for _ in range(options["n_frames"]):
            problem = env.unwrapped.problem
            best = solve(problem, solver)
            action, state = policy.predict(observation, state)
            observation, reward, _, _, info = env.step(action)
            known = {"best": best.objective, "servable": best.feasible, "demands": getattr(problem, "demands", 0)}
            steps.append(info | known | {"reward": reward})
    arrays = {key: np.array([step[key] for step in steps]) for key in steps[0]}
    return {key: array.reshape(len(SEEDS), -1, *array.shape[1:]) for key, array in arrays.items()}


def values(policy):
    return {name: estimate.value for name, estimate in policy.metrics.items()}


def assert_metrics(policy, **expected):
    assert {name: policy[name].value for name in expected} == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_sum_rate_metrics_are_those_of_a_plain_loop_against_exhaustive_search():
    result = run("SumRate", ["round_robin", "max_snr"])
    for name in result.policies:
        log = replay("SumRate", name, solver="exhaustive")
        rates = log["rates"].mean(axis=1)
        assert result[name].episodes["return"] == pytest.approx(log["reward"].sum(axis=1))
        assert_metrics(
            result[name],
            share_of_optimum=log["objective"].sum() / log["best"].sum(),
            gap=1 - log["objective"].sum() / log["best"].sum(),
            sum_rate=rates.sum(axis=1).mean(),
            jain=np.mean(rates.mean(axis=1) ** 2 / (rates**2).mean(axis=1)),
            rate_p5=rates.min(),
            utility=np.log(np.maximum(rates, 0.01)).mean(),
            geometric_mean_rate=np.maximum(rates, 0.01).prod() ** (1 / rates.size),
            power_db=10 * math.log10(6),
            proven=1,
        )


def fading_trace():
    """One user is out of reach in every fifth frame."""
    gains = np.random.default_rng(0).exponential(size=(60, 3, 9))
    gains[::5, 0] = 0
    return {"channel": gains, "n_frames": 10, "trace_split": "all", "user_demands_bits": 9}


def test_a_missed_demand_is_never_a_cheap_frame_and_unservable_frames_stand_apart():
    options = fading_trace()
    result, log = run("MinPower", ["exact", "random"], options), replay("MinPower", "random", options)
    met, servable = log["feasible"], log["servable"]
    assert 0.5 < met.sum() / servable.sum() < 1
    gaps = np.where(met, 10 * np.log10(log["power"] / log["best"]), np.inf)
    assert_metrics(
        result["random"],
        unservable=0.2,
        servable_met=met.sum() / servable.sum(),
        frames_missed=1 - met.mean(),
        demands_missed=(log["shortfall"] > 0).mean(),
        rate_loss=log["shortfall"].sum() / log["demands"].sum(),
        power_db=10 * np.log10(log["power"][met]).mean(),
        median_power_db=np.quantile(np.where(met, 10 * np.log10(log["power"]), np.inf), 0.5, method="inverted_cdf"),
        gap_db=gaps[met].mean(),
        median_gap_db=np.quantile(gaps[servable], 0.5, method="inverted_cdf"),
    )
    assert_metrics(result["exact"], servable_met=1, frames_missed=0.2, median_gap_db=0)
    assert result.difference("random", "exact", "power_db").value == pytest.approx(gaps[met].mean())
    assert "20.00% of the frames" in str(result)


def test_a_sample_of_the_frames_counts_only_its_own_as_met():
    result = run("MinPower", ["exact"], fading_trace(), optimum_frames=4)["exact"]
    assert_metrics(result, servable_met=1, sampled=0.4, frames_missed=0.2)


def test_a_policy_that_serves_nobody_has_no_power_and_ranks_last():
    result = run("MinPower", {"idle": Contender(lambda _: np.zeros(12, int), action_mode="full"), "lp": "lp"})
    assert np.isnan([result["idle"][name] for name in ("power_db", "median_power_db", "median_gap_db")]).all()
    assert result.ranking == ["lp", "idle"]


def test_bits_beyond_the_budget_earn_nothing():
    greedy = Contender(lambda _: [0, 1, 2] * 2 + [8] * 6, "greedy", action_mode="full")
    result = run("MaxMinRate", [greedy], SMALL | {"snr_db": 15})
    assert_metrics(result["greedy"], feasible=0, objective=0, share_of_optimum=0, sum_rate=0)


def test_fairness_ranks_by_utility_and_throughput_by_return():
    policies = ["max_snr", "round_robin"]
    fair, greedy = (run("SumRate", policies, SMALL | {"fairness": alpha}, optimum=False) for alpha in (2, 0))
    assert (fair.ranked_by, fair.ranking) == ("utility", policies[::-1])
    assert (greedy.ranked_by, greedy.ranking) == ("return", policies)


def test_partial_knowledge_reports_the_realised_loss_and_each_demand():
    options = SMALL | {"csi": "statistical", "demand_load": 0.7}
    result, log = run("FairRate", ["dual"], options), replay("FairRate", "dual", options)
    assert_metrics(result["dual"], realised_rate_loss=log["realised_shortfall"].sum() / log["demands"].sum())
    assert result["dual"]["realised_rate_loss"].value > result["dual"]["rate_loss"].value
    np.testing.assert_allclose(result["dual"].user_demands, log["demands"].mean(axis=1))
    np.testing.assert_allclose(result["dual"].user_rates, log["rates"].mean(axis=1))


def test_a_solver_with_its_own_power_rule_plays_it():
    half = Contender("uniform_power", "assignment only", action_mode="assignment")
    with pytest.warns(UserWarning, match="only its assignment"):
        result = run("SumRate", ["uniform_power", half], SMALL | {"fairness": 0, "snr_db": -10})
    assert result["uniform_power"].action_mode == "full"
    assert result.difference("assignment only", "uniform_power").low > 0


@pytest.fixture
def solved(monkeypatch):
    problems = set()
    monkeypatch.setattr(optima, "solve", lambda problem, *rest, **more: problems.add(problem) or solve(problem))
    return problems


@pytest.mark.parametrize(("alpha", "optimum", "count"), [(0, True, 20), (1, True, 20 + 16), (1, False, 0)])
def test_each_distinct_frame_is_solved_once(solved, alpha, optimum, count):
    result = run("SumRate", ["max_snr", "round_robin"], SMALL | {"fairness": alpha}, optimum=optimum)
    assert len(solved) == count
    assert ("gap" in result.metrics) == optimum


def test_a_bound_stands_in_for_an_unproven_optimum_and_is_marked(monkeypatch):
    def unfinished(problem, *rest, **more):
        solution = solve(problem)
        return dataclasses.replace(solution, status="feasible", bound=2 * solution.objective)

    assert "†" not in str(run("SumRate", ["exact"]))
    monkeypatch.setattr(optima, "solve", unfinished)
    result = run("SumRate", ["exact"])
    assert_metrics(result["exact"], share_of_optimum=0.5, proven=0)
    assert "50.00†" in str(result)
    assert r"50.00\dag{}" in result.latex()


def test_the_time_limit_reaches_the_solvers():
    result = run("MultiCell", ["best_response"], {"n_frames": 1}, episodes=2, time_limit=0)
    assert result["best_response"]["proven"].value == 0
    assert result["best_response"].options == {"time_limit": 0}


def test_beating_a_proof_is_reported(monkeypatch):
    monkeypatch.setattr(optima, "solve", lambda p, *_, **__: dataclasses.replace(solve(p), objective=1e-3))
    with pytest.warns(UserWarning, match="apd beat what exact proved on frame 0 of seed 1000000"):
        run("SumRate", ["apd"])


def test_a_call_that_loaded_kernels_is_made_again_only_if_that_is_safe():
    def counting():
        calls.append(len(calls))
        if len(calls) == 1:
            with event.trigger_event("numba:compiler_lock"):
                pass
        return len(calls)

    for repeatable, expected in ((True, 2), (False, 1)):
        calls = []
        assert without_compiling(counting, repeatable=repeatable)[0] == expected


def test_results_do_not_depend_on_the_batches(monkeypatch):
    whole = run("SumRate", ["random", "round_robin"])
    monkeypatch.setattr(rollouts, "_BATCH", 3)
    assert run("SumRate", ["random", "round_robin"]).rows() == whole.rows()


def test_a_function_sees_one_episode_at_a_time_and_a_model_its_own_mode():
    seen = []

    def strongest(observation):
        seen.append(observation["channel"])
        return observation["channel"].argmax(axis=0)

    model = make_policy("uniform_power", gymnasium.make("ofdma/SumRate-v0", action_mode="full", **SMALL))
    result = run("SumRate", [strongest, "max_snr", model, "uniform_power"], optimum=False)
    assert values(result["strongest"]) == pytest.approx(values(result["max_snr"]))
    assert values(result["BaselinePolicy"]) == values(result["uniform_power"])
    assert "do not separate BaselinePolicy from uniform_power" in str(result)
    second_episode, _ = gymnasium.make("ofdma/SumRate-v0", **SMALL).reset(seed=SEEDS[1])
    np.testing.assert_array_equal(seen[5], second_episode["channel"])


def test_a_trace_is_evaluated_on_its_test_split():
    gains = np.ones((20, 1, 1))
    gains[14:] = 3
    options = {"channel": gains, "trace_scale": "none", "n_frames": 4}
    result = run("SumRate", ["max_snr"], options)
    assert_metrics(result["max_snr"], sum_rate=2)
    assert "6 frames of a trace (trace_split=test)" in str(result)
    assert_metrics(run("SumRate", ["max_snr"], options | {"trace_split": "train"})["max_snr"], sum_rate=1)


@pytest.mark.parametrize("task", TASKS)
def test_every_task_gives_its_plots_and_nobody_beats_the_optimum(task):
    cells = {"n_cells": 2, "n_users": 4, "n_subcarriers": 4}
    options = {"MultiCell": cells, "MultiCellRate": cells, "Traffic": {"n_frames": 20}}
    result = run(task, None, SMALL | options.get(task, {}), episodes=2)
    gap = next(name for name in ("gap", "gap_db", "bound_gap") if name in result.metrics)
    assert np.nanmin([policy.episodes[gap] for policy in result.policies.values()]) > -1e-5
    wanted = {"FairRate": {"gaps", "demands", "trade_off"}, "Traffic": {"classes"}, "NrDownlink": {"mcs"}}
    assert wanted.get(task, {"gaps"}) <= result.figures().keys()


@pytest.mark.parametrize(
    ("policies", "arguments", "message"),
    [
        (["apd"], {"seed": 2**62}, "seed must be .*training takes"),
        (["apd"], {"seed": 2**62 - 1}, "where training begins"),
        (["apd"], {"seed": -1}, "seed must be"),
        (["apd"], {"episodes": 0}, "episodes must be"),
        (["apd"], {"episodes": 2.5}, "episodes must be"),
        (["apd"], {"options": {"n_frames": 10**8}}, "episodes x n_frames must be at most"),
        (["apd"], {"time_limit": -1}, "time_limit must be non-negative"),
        ([], {}, "at least one policy"),
        (["apd", "apd"], {}, "two policies are named 'apd'"),
        ({"a\nb": "apd"}, {}, "printable"),
        (["exakt"], {}, "did you mean 'exact'"),
        (["runs/absent"], {}, "no such agent's folder"),
        (["exhaustive"], {"options": {}}, "'exhaustive': it cannot finish"),
        ([Contender("apd", options={"colour": 1})], {}, "'apd': unknown solver option"),
        ([Contender("apd", action_mode="ful")], {}, "did you mean 'full'"),
        ([Contender(len, options={"seed": 1})], {}, "options go to baselines only"),
        ({"mine": lambda _: [9] * 6}, {}, "'mine': action must be a whole number from 0 to 2"),
    ],
)
def test_mistakes_are_named(policies, arguments, message):
    with pytest.raises(ValueError, match=message):
        run("SumRate", policies, **arguments)
