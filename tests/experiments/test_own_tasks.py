"""A user's own task and solver: registering them, checking them, and everything that they then get."""

import itertools
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import ofdma_gym
from ofdma_gym import check_task, register_task
from ofdma_gym._user_code import resolve
from ofdma_gym.agents import train
from ofdma_gym.baselines import Proposal, policy_names, register_solver, solve
from ofdma_gym.envs import Task
from ofdma_gym.envs.observations import log_box
from ofdma_gym.envs.tasks import SumRateTask, TrafficTask
from ofdma_gym.experiments import evaluate
from ofdma_gym.problems import Score, SumRate

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_task.py"
SMALL = {"n_users": 2, "n_subcarriers": 4, "n_frames": 3}

pytestmark = pytest.mark.usefixtures("own_registrations")


def run(task, policies=None, options=(), **arguments):
    return evaluate(task, policies, options=SMALL | dict(options), episodes=3, progress=False, **arguments)


@pytest.fixture
def efficiency():
    return register_task(resolve(f"{EXAMPLE}:EfficiencyTask"))


def test_the_example_is_short_keeps_the_rules_and_trains(efficiency, tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 60
    check_task("Efficiency", SMALL)
    agent = train("Efficiency", tmp_path / "agent", options=SMALL, steps=600, progress=False)
    result = run(
        "ofdma/Efficiency-v0", {"agent": agent, **{name: name for name in policy_names("Efficiency")}}, out=tmp_path
    )
    assert list(result.policies) == ["agent", "max_snr", "round_robin", "random"]
    assert "share_of_optimum" not in result.metrics and "No optimum or bound" in str(run("Efficiency", ["round_robin"]))
    assert result.ranking[-1] == "max_snr" and result["max_snr"]["feasible"].value < 1


def test_a_solver_named_exact_gives_it_an_optimum(efficiency):
    def search(problem, context):
        tried = map(problem.allocate, itertools.product(range(problem.n_users), repeat=problem.n_subcarriers))
        best = max(tried, key=lambda each: problem.score(each).objective)
        return Proposal(best, bound=problem.score(best).objective)

    register_solver(efficiency.problem_class, "exact", search)
    result = run("Efficiency", ["exact", "random"], {"min_rate": 0})
    assert result["exact"]["share_of_optimum"].value == pytest.approx(1)
    assert result["random"]["share_of_optimum"].value < 0.95


@pytest.mark.parametrize("parent", [SumRateTask, TrafficTask])
def test_a_subclass_inherits_baselines_bounds_and_the_pretrained_agent(parent):
    register_task(type("Renamed", (parent,), {"name": "Renamed"}))
    assert policy_names("Renamed") == policy_names(parent.name)
    policies = [policy_names("Renamed")[1], "pretrained"]
    np.testing.assert_equal(run("Renamed", policies).rows(), run(parent.name, policies).rows())
    assert gymnasium.make_vec("ofdma/Renamed-v0", 2).unwrapped.task_name == "Renamed"
    assert "Renamed" not in ofdma_gym.TASKS


class Costly(SumRate):
    def score(self, allocation):
        score = super().score(allocation)
        return Score(score.objective / (1 + score.power), score.feasible, score.rates, score.power, score.shortfall)


def test_inherited_proofs_do_not_hold_for_another_objective():
    class CostlyTask(Task):
        name, problem_class = "Costly", Costly

        def problem(self, frames, row):
            return Costly(frames.gains[row], frames.weights[row], self.power_budget)

    solution = solve(Costly([[1.0, 2.0]], [1], 5))
    assert (solution.status, solution.bound) == ("feasible", None)
    assert "share_of_optimum" not in run(CostlyTask, ["apd"]).metrics


def test_a_batched_solver_sees_what_a_subclass_does_to_the_problem():
    class Favouring(SumRateTask):
        name = "Favouring"

        def problem(self, frames, row):
            return SumRate(frames.gains[row], [1, 0], self.power_budget)

    assert np.array(run(Favouring, ["apd"], optimum=False)["apd"].user_rates)[:, 1].max() == 0


@pytest.mark.parametrize("task", ofdma_gym.TASKS)
def test_the_built_in_tasks_keep_the_rules(task):
    check_task(task, {"n_users": 4, "n_subcarriers": 6} | ({"n_cells": 2} if task.startswith("MultiCell") else {}))


def unseeded(self, index, average_rates):
    frames = SumRateTask.draw(self, index, average_rates)
    frames.gains = frames.gains * np.random.default_rng().uniform(0.5, 1)
    return frames


def across_the_batch(self, index, average_rates):
    frames = SumRateTask.draw(self, index, average_rates)
    frames.gains = frames.gains / frames.gains.mean()
    return frames


def reacting(self, index, average_rates):
    frames = SumRateTask.draw(self, index, average_rates)
    frames.gains = frames.gains * (1 + frames.average_rates[..., None])
    return frames


def with_a_secret(self, index, average_rates):
    frames = SumRateTask.draw(self, index, average_rates)
    frames.extra["secret"] = self.uniforms("secret", index, self.n_users)
    return frames


def changed_play(**changes):
    def play(self, frames, users, setting=None):
        outcome = SumRateTask.play(self, frames, users, setting)
        for name, change in changes.items():
            setattr(outcome, name, change(outcome))
        return outcome

    return {"play": play}


RAW = {
    "observation_boxes": lambda self: SumRateTask.observation_boxes(self) | {"raw": log_box(2, 4)},
    "observe": lambda self, frames: SumRateTask.observe(self, frames) | {"raw": 1e6 * frames.gains.astype("f")},
}
PEEKING = {"draw": with_a_secret, "problem": lambda self, f, row: SumRate(f.gains[row], f.extra["secret"][row], 4)}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"draw": unseeded}, "same seed and actions"),
        ({"draw": across_the_batch}, "environment i of a batch"),
        ({"draw": reacting}, "channel must not depend on the actions"),
        (RAW, "'raw'.* must be of order one"),
        (PEEKING, "problem needs 'secret'"),
        (changed_play(objective=lambda outcome: 2 * outcome.objective), "that the problem's score gives"),
        (changed_play(extra=lambda outcome: {"more": outcome.reward}), "'more' is in one only"),
        (changed_play(feasible=lambda outcome: outcome.users[:, 0] == 0), "must not earn more"),
    ],
)
def test_check_task_finds_a_broken_rule(methods, message):
    with pytest.raises(ValueError, match=message):
        check_task(type("Broken", (SumRateTask,), {"name": "Broken", **methods}), SMALL | {"action_mode": "assignment"})


@pytest.mark.parametrize(
    ("task", "message"),
    [
        (type("Nameless", (SumRateTask,), {}), "needs a name of its own"),
        (type("Taken", (SumRateTask,), {"name": "SumRate"}), "is taken by"),
        (type("Odd", (SumRateTask,), {"name": "my task"}), "letters, digits"),
        (type("Empty", (Task,), {"name": "Empty"}), "must define problem and problem_class"),
        (dict, "must be a subclass"),
    ],
)
def test_mistakes_in_registering_are_named(task, message):
    with pytest.raises((ValueError, TypeError), match=message):
        register_task(task)
