"""`train` with a user's algorithm, hyperparameters, policy class, wrappers, first agent and task."""

import shlex

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
import torch

import ofdma_gym
from ofdma_gym.agents import load_agent, train
from ofdma_gym.agents.algorithms import ALGORITHMS
from ofdma_gym.agents.storage import read_card
from ofdma_gym.agents.training import run
from ofdma_gym.cli import main
from ofdma_gym.envs import Task
from ofdma_gym.experiments import Contender, evaluate
from ofdma_gym.problems import SumRate
from ofdma_gym.wrappers import ChannelHistory, PerSubcarrier

SMALL = {"n_users": 3, "n_subcarriers": 4, "n_frames": 4}
FEW = {"n_envs": 2, "validation_episodes": 2}
PARTS = """
import gymnasium, numpy as np
from stable_baselines3 import A2C
from stable_baselines3.common.policies import MultiInputActorCriticPolicy

open(MARK, "w").close()

class Narrow(MultiInputActorCriticPolicy):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs | {"net_arch": [7]})

class Mine(A2C):
    pass

class Rotated(gymnasium.ActionWrapper):
    def action(self, action):
        return (np.asarray(action) + 1) % 3
"""


@pytest.fixture(autouse=True)
def one_validation(monkeypatch):
    monkeypatch.setattr(run, "_VALIDATIONS", 1)


@pytest.fixture
def parts(tmp_path):
    path = tmp_path / "training_parts.py"
    path.write_text(PARTS.replace("MARK", repr(str(tmp_path / "ran"))))
    return path


def quick(out, task="SumRate", options=None, **arguments):
    return read_card(train(task, out, options=SMALL | (options or {}), progress=False, **arguments), task)


def last_weights(card):
    tensors = safetensors.numpy.load_file(card.folder / "checkpoint.safetensors")
    return np.concatenate([value.ravel() for key, value in sorted(tensors.items()) if key.startswith("weights/")])


def metric(policy, name="share_of_optimum", task="SumRate", options=None, **arguments):
    options = SMALL | (options or {})
    return evaluate(task, {"it": policy}, options=options, episodes=16, progress=False, **arguments)["it"][name].value


def make(**options):
    return gym.make("ofdma/SumRate-v0", **SMALL | options)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_moves_its_weights_resumes_and_is_evaluated(name, tmp_path):
    wrappers = {"dqn": [PerSubcarrier], "qrdqn": [PerSubcarrier], "ars": [gym.wrappers.FlattenObservation]}
    wrappers["crossq"] = wrappers["ars"]
    given = {"validation_episodes": 2} if name == "ars" else dict(FEW)
    if name in ("sac", "td3", "ddpg", "tqc", "crossq", "dqn", "qrdqn"):
        given |= {"learning_starts": 88, "batch_size": 8, "buffer_size": 200}
        given |= {} if name == "sac" else {"policy_kwargs.net_arch": [16]}
    elif name != "ars":
        given |= {"n_steps": 16}
    arguments = {"algorithm": name, "wrappers": wrappers.get(name, []), "hyperparameters": given}
    untrained = last_weights(quick(tmp_path, steps=0, **arguments))
    card = quick(tmp_path, steps=100, resume=True, **arguments)
    assert card.training.steps >= 100 and card.training.algorithm == name
    assert np.isfinite(last_weights(card)).all() and (last_weights(card) != untrained).any()
    assert 0 < metric(tmp_path) <= 1


@pytest.mark.parametrize(
    "arguments",
    [
        {"algorithm": "dqn", "wrappers": [PerSubcarrier], "steps": 4000},
        {"algorithm": "a2c", "steps": 5000},
    ],
    ids=lambda arguments: arguments["algorithm"],
)
@pytest.mark.slow
def test_other_algorithms_learn(arguments, tmp_path):
    options = {"n_frames": 16}
    quick(tmp_path / "trained", options=options, **arguments)
    quick(tmp_path / "untrained", options=options, **arguments | {"steps": 0})
    assert metric(tmp_path / "trained", options=options) > 0.95 > metric(tmp_path / "untrained", options=options)


def test_hyperparameters_reach_the_algorithm_and_the_network(tmp_path):
    sizes = FEW | {"policy_kwargs": {"width": 10}}
    untrained = quick(tmp_path / "untrained", steps=0, hyperparameters=sizes)
    still = quick(tmp_path / "still", steps=20, hyperparameters=sizes | {"learning_rate": 0})
    weights = [safetensors.numpy.load(card.weights()) for card in (untrained, still)]
    np.testing.assert_equal(*weights)
    assert still.training.steps == 20 and (10, 10) in {value.shape for value in weights[0].values()}

    stock = FEW | {"policy_kwargs": {"net_arch": [5], "activation_fn": torch.nn.ELU}}
    quick(tmp_path / "stock", steps=0, network="mlp", hyperparameters=stock)
    linear, activation = load_agent(tmp_path / "stock", make()).policy.mlp_extractor.policy_net
    assert linear.out_features == 5 and isinstance(activation, torch.nn.ELU)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hyperparameters": {"learning_rte": 1}}, "did you mean 'learning_rate'"),
        ({"hyperparameters": {"gamma": 1.5}}, "gamma must be from 0 to 1"),
        ({"hyperparameters": {"n_steps": "many"}}, "n_steps must be a whole number"),
        ({"hyperparameters": {"seed": 1}}, "seed is an argument of train"),
        ({"hyperparameters": {"policy_kwargs.net_arch": [8]}}, "unknown policy_kwargs entry of the network shared"),
        ({"hyperparameters": {"exploration": 0.1}}, "would have no effect"),
        ({"hyperparameters": {"gamma": 0.9, "tries": 4}}, "tries must be 1, since gamma is not 0"),
        ({"algorithm": "dqn"}, "dqn needs a Discrete action, as with .*PerSubcarrier"),
        ({"algorithm": "td3", "network": "shared"}, "use network='mlp'"),
        ({"init": "pretrained", "warm_start": "apd"}, "not both"),
        ({"init": "pretrained", "network": "mlp"}, "cannot begin from the agent"),
        ({"init": "pretrained", "options": {"action_mode": "full"}}, "init acts in action_mode='assignment'"),
        ({"wrappers": [PerSubcarrier], "warm_start": "apd"}, "the wrappers change them"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        quick(tmp_path / "out", steps=0, **arguments)
    assert not (tmp_path / "out").exists()


def test_a_users_classes_train_and_load_on_consent_from_the_agents_copy(parts, tmp_path):
    classes = {"algorithm": f"{parts}:Mine", "network": f"{parts}:Narrow"}
    folder = quick(tmp_path / "agent", steps=20, hyperparameters=FEW, **classes).folder
    for file in (parts, tmp_path / "ran"):
        file.unlink()
    with pytest.raises(ValueError, match="trust_code"):
        load_agent(folder, make())
    with pytest.raises(ValueError, match="trust_code"):
        quick(tmp_path / "next", steps=0, init=folder)
    assert not (tmp_path / "ran").exists()
    policy = load_agent(folder, make(), trust_code=True).policy
    assert type(policy).__name__ == "Narrow" and policy.mlp_extractor.latent_dim_pi == 7 and (tmp_path / "ran").exists()


def test_an_agent_plays_in_its_wrapper_as_that_was_in_training(parts, tmp_path):
    folder = quick(tmp_path / "agent", steps=0, init="pretrained", wrappers=[f"{parts}:Rotated"]).folder
    expected = metric(Contender("pretrained", wrappers=[f"{parts}:Rotated"]))
    parts.write_text(parts.read_text().replace("+ 1", "+ 0"))
    with pytest.raises(ValueError, match="trust_code"):
        metric(folder)
    assert metric(folder, trust_code=True) == expected < 0.9 * metric("pretrained")
    with pytest.warns(UserWarning, match="trained inside Rotated"):
        load_agent(folder, make())


def test_the_cards_command_makes_the_same_agent(tmp_path, monkeypatch):
    given = FEW | {"learning_rate": 1e-3, "policy_kwargs": {"net_arch": [8, 4]}, "n_steps": 4}
    wrappers = ["ofdma_gym.wrappers:ChannelHistory(frames=2)"]
    card = quick(tmp_path / "first", steps=30, algorithm="a2c", network="mlp", wrappers=wrappers, hyperparameters=given)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(card.training.command)[1:], "--quiet"])
    np.testing.assert_array_equal(last_weights(read_card("runs/agent", "SumRate")), last_weights(card))


def test_init_begins_as_that_agent_at_another_size_and_with_new_keys(tmp_path):
    first = quick(tmp_path / "first", steps=0, init="pretrained", wrappers=[ChannelHistory], hyperparameters=FEW)
    larger = {"n_users": 5, "n_subcarriers": 9}
    second = quick(tmp_path / "second", options=larger, steps=0, init=first.folder, hyperparameters=FEW)
    assert metric(first.folder) == metric("pretrained")
    assert metric(second.folder, options=larger) == metric("pretrained", options=larger)
    assert second.wrappers == first.wrappers and second.training.init.digest == first.digest
    assert second.training.init.steps == read_card("pretrained", "SumRate").training.best_step


class Worst(gym.RewardWrapper):
    def reward(self, reward):
        return -reward


class PaysTheLastUser(gym.RewardWrapper):
    """Its reward depends on the step, so that a try cannot tell it."""

    def __init__(self, env):
        super().__init__(env)
        self.info = None

    def step(self, action):
        observation, _, terminated, truncated, self.info = self.env.step(action)
        return observation, self.reward(0), terminated, truncated, self.info

    def reward(self, reward):
        return float(self.info["rates"][-1])


class PaysForWhatWasPlayed(gym.RewardWrapper):
    def reward(self, reward):
        return -float(self.unwrapped._loop.frames.average_rates.sum())


def test_an_agent_learns_a_wrappers_reward_and_tries_only_where_that_is_right(tmp_path):
    card = quick(tmp_path / "worst", steps=1000, wrappers=[Worst])
    assert card.training.recipe["tries"] > 1 and metric(card.folder, wrappers=[Worst], name="sum_rate") < metric(
        "random", name="sum_rate"
    )
    for wrapper in (PaysTheLastUser, PaysForWhatWasPlayed):
        card = quick(tmp_path / wrapper.__name__, steps=0, wrappers=[wrapper], hyperparameters=FEW)
        assert card.training.recipe["tries"] == 1


def test_a_users_task_learns_with_the_defaults(tmp_path, own_registrations):
    @ofdma_gym.register_task
    class Plain(Task):
        name, problem_class = "Plain", SumRate

        def problem(self, frames, row):
            return SumRate(frames.gains[row], frames.weights[row], self.power_budget)

    quick(tmp_path / "trained", "Plain", steps=400, hyperparameters={"n_envs": 16, "tries": 4})
    assert metric(tmp_path / "trained", task="Plain") > 0.97 > 0.9 > metric("random", task="Plain")
    with pytest.raises(FileNotFoundError, match="Plain has no pretrained agent"):
        quick(tmp_path / "other", "Plain", init="pretrained")
