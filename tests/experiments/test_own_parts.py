"""A user's rewards, wrappers, metrics and policies in `evaluate` and `render`."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation, NormalizeReward, TimeLimit

from ofdma_gym.experiments import Contender, evaluate, load_evaluation, render
from ofdma_gym.experiments.evaluation import rollouts
from ofdma_gym.wrappers import PerSubcarrier

SMALL = {"n_users": 3, "n_subcarriers": 6, "n_frames": 4}
GAPS = {"share_of_optimum", "gap", "utility_bound", "share_of_utility_bound", "bound", "bound_gap", "gap_db"}


def run(policies, task="SumRate", options=(), **arguments):
    return evaluate(task, policies, options=SMALL | dict(options), episodes=3, progress=False, **arguments)


def values(policy):
    return {name: each.value for name, each in policy.metrics.items()}


def strongest(observation):
    return observation["channel"].argmax(axis=0)


def smallest_rate(info):
    return info["rates"].min(axis=1)


class Doubled(gymnasium.RewardWrapper):
    def reward(self, reward):
        return 2 * reward


class UpsideDown(gymnasium.ObservationWrapper):
    def observation(self, observation):
        observation["channel"] *= -1
        return observation


class Shifted(gymnasium.ActionWrapper):
    def action(self, action):
        return (action + 1) % 3


class WithBest(gymnasium.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = spaces.Dict({**env.observation_space.spaces, "best": spaces.Box(0, 9, (6,))})

    def observation(self, observation):
        return observation | {"best": strongest(observation).astype(np.float32)}

    def step(self, action):
        *rest, info = super().step(action)
        return *rest, info | {"first_choice": action[0]}


@pytest.mark.parametrize("task", ["SumRate", "MinPower", "Traffic"])
def test_an_own_reward_ranks_and_hides_the_gaps_but_not_the_physical_metrics(task):
    own, plain = (run(["round_robin"], task, options) for options in ({"reward": smallest_rate}, {}))
    assert own.ranked_by == "return" and not GAPS & own.metrics.keys() and GAPS & plain.metrics.keys()
    assert own["round_robin"].episodes["sum_rate"] == plain["round_robin"].episodes["sum_rate"]
    assert ("servable_met" in own.metrics) == (task == "MinPower")
    assert own.configuration["reward"].endswith("test_own_parts.py:smallest_rate")


def test_a_reward_wrapper_pays_baselines_too():
    wrapped, plain = (run(["apd", "uniform_power", strongest], wrappers=wrappers) for wrappers in ([Doubled], []))
    assert wrapped.ranked_by == "return" and not GAPS & wrapped.metrics.keys()
    for name, policy in plain.policies.items():
        assert wrapped[name]["return"].value == pytest.approx(2 * policy["return"].value)
        assert wrapped[name]["sum_rate"] == pytest.approx(policy["sum_rate"])


def test_a_policys_own_reward_wrapper_wins_it_nothing():
    result = run([Contender(strongest, "shaped", wrappers=[Doubled]), strongest], options={"fairness": 0})
    assert result["shaped"].episodes == result["strongest"].episodes
    assert "own wrappers of shaped change the reward" in str(result)


@pytest.mark.parametrize("wrapper", [UpsideDown, Shifted, WithBest, FlattenObservation, PerSubcarrier])
def test_no_wrapper_of_the_evaluation_weakens_a_baseline(wrapper):
    wrapped, plain = (run(["apd", "uniform_power"], wrappers=wrappers) for wrappers in ([wrapper], []))
    for name in plain.policies:
        assert values(wrapped[name]) == pytest.approx(values(plain[name]))


def test_other_policies_and_a_baseline_that_asks_for_it_play_through_the_wrappers():
    def weakest(observation):
        return observation["channel"].argmin(axis=0)

    def shifted(observation):
        return (strongest(observation) + 1) % 3

    assert run([strongest], wrappers=[UpsideDown])["strongest"].episodes == run([weakest])["weakest"].episodes
    asking = run([Contender("max_snr", wrappers=[Shifted])], options={"snr_db": 60}, wrappers=[Shifted])
    assert asking["max_snr"].episodes == run([shifted], options={"snr_db": 60})["shifted"].episodes


def test_a_policy_of_one_subcarrier_a_step_is_measured_by_frames():
    turns = iter(range(10**6))
    stepwise = Contender(lambda flat: next(turns) % 3, "stepwise", wrappers=[PerSubcarrier])
    result = run([stepwise, Contender(lambda _: np.arange(6) % 3, "whole")])
    assert values(result["stepwise"]) == pytest.approx(values(result["whole"]))
    assert "share_of_optimum" in result.metrics


def test_what_a_wrapper_remembers_does_not_cross_episodes(monkeypatch):
    whole = run(["apd"], wrappers=[NormalizeReward]).rows()
    monkeypatch.setattr(rollouts, "_BATCH", 2)
    assert run(["apd"], wrappers=[NormalizeReward]).rows() == whole


def test_own_metrics_get_each_episodes_info_with_that_of_the_wrappers(tmp_path):
    def total(infos):
        assert (infos["rates"].shape, infos["power"].shape) == ((4, 3), (4,))
        return infos["rates"].mean(axis=0).sum()

    plain = run(["apd", "random"], metrics=[total], out=tmp_path)
    assert plain["apd"]["total"] == pytest.approx(plain["apd"]["sum_rate"])
    assert load_evaluation(tmp_path).difference("apd", "random", "total") == plain.difference("apd", "random", "total")
    metrics = {"first": lambda infos: infos["first_choice"].mean(), "total": total}
    wrapped = run({"two": lambda seen: 0 * seen["best"] + 2}, wrappers=[WithBest], metrics=metrics)
    assert wrapped["two"]["first"].value == 2 and "first" in wrapped.headlines


def test_references_serve_as_the_objects_do(tmp_path):
    result = run(
        [f"{__file__}:strongest"], options={"reward": f"{__file__}:smallest_rate"}, wrappers=[f"{__file__}:Doubled"]
    )
    assert result.rows() == run([strongest], options={"reward": smallest_rate}, wrappers=[Doubled]).rows()
    wrapped = render("SumRate", tmp_path / "a.png", lambda seen: seen["best"], options=SMALL, wrappers=[WithBest])
    assert wrapped.read_bytes() == render("SumRate", tmp_path / "b.png", strongest, options=SMALL).read_bytes()


class Reseeding(gymnasium.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset()


class PaysForOneChoice(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = spaces.Discrete(3)

    def step(self, action):
        observation, _, *rest = self.env.step(np.full(6, action))
        return observation, 1.0, *rest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"wrappers": [Reseeding]}, "must pass its seed on"),
        ({"wrappers": [lambda env: TimeLimit(env, 2)]}, "ended an episode after 2 of its 4 frames"),
        ({"wrappers": [PaysForOneChoice]}, "changes both the actions and the reward"),
        ({"wrappers": [lambda env: None]}, "must return an environment"),
        ({"wrappers": ["Doubled"]}, "a wrapper must be a class"),
        ({"metrics": {"jain": len}}, "already have a column named 'jain'"),
        ({"metrics": [lambda infos: 1]}, "needs a name"),
        ({"metrics": {"m": lambda infos: infos["power"]}}, r"one number for an episode, got shape \[4\]"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        run(["apd"], **arguments)


def test_an_error_in_the_users_code_stays_theirs():
    def faulty(observation):
        raise ValueError("mine")

    with pytest.raises(ValueError, match=r"^mine\nIt came while the policy 'faulty'") as caught:
        run([faulty])
    assert caught.traceback[-1].name == "faulty"
