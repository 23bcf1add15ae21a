"""The shared network with keys of the user's own, and at other sizes."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from sb3_contrib import TRPO
from stable_baselines3 import PPO, SAC

from ofdma_gym.agents import SharedPolicy, SharedSACPolicy, load_agent, train
from ofdma_gym.experiments import evaluate


class Extra(gym.ObservationWrapper):
    """Adds noise of either sign, with a letter of ``axes`` for each axis."""

    def __init__(self, env, axes):
        super().__init__(env)
        channel = env.observation_space["channel"].shape
        lengths = {"K": channel[0], "C": channel[1], "N": channel[-1], "F": 2}
        self.box = spaces.Box(-np.inf, np.inf, tuple(lengths[letter] for letter in axes))
        self.observation_space = spaces.Dict({**env.observation_space.spaces, "extra": self.box})

    def observation(self, observation):
        return {**observation, "extra": self.np_random.normal(size=self.box.shape).astype(np.float32)}


def make(axes, task="SumRate", **options):
    sizes = {"n_users": 4, "n_subcarriers": 5, "n_frames": 4, "action_mode": "priority"}
    return Extra(gym.make(f"ofdma/{task}-v0", **sizes | options), axes)


def act(policy, observation):
    return policy.predict(observation, deterministic=True)[0]


@pytest.mark.parametrize("axes", ["K", "N", "F", "KN", "NK", "KF", "KFN", "KNF", "FKN"])
def test_a_key_is_read_by_its_axes_and_is_not_clamped(axes):
    env = make(axes)
    model, (observation, _) = PPO(SharedPolicy, env, seed=0), env.reset(seed=0)
    orders = {"K": np.array([2, 0, 3, 1]), "N": np.array([4, 2, 0, 1, 3]), "F": np.arange(2)}
    renamed = {key: value[orders["K"]] for key, value in observation.items() if key != "extra"}
    renamed["channel"] = renamed["channel"][:, orders["N"]]
    renamed["extra"] = observation["extra"][np.ix_(*(orders[letter] for letter in axes))]
    np.testing.assert_allclose(act(model, renamed), act(model, observation)[orders["K"]], atol=1e-7, rtol=1e-3)
    for sign in (1, -1):
        far, further = (observation | {"extra": sign * (np.abs(observation["extra"]) + 5) * by} for by in (1, 10))
        assert np.abs(act(model, far) - act(model, further)).max() > 1e-6


@pytest.mark.parametrize(
    ("algorithm", "policy", "axes", "task"),
    [
        (PPO, SharedPolicy, "KFN", "SumRate"),
        (SAC, SharedSACPolicy, "F", "SumRate"),
        (PPO, SharedPolicy, "CN", "MultiCell"),
    ],
)
def test_a_users_model_runs_at_other_sizes_as_one_built_for_them(algorithm, policy, axes, task, tmp_path):
    cells = [{"n_cells": 3, "n_users": 6}, {"n_cells": 7, "n_users": 14}] if task == "MultiCell" else [{}, {}]
    settings = {"buffer_size": 1} if algorithm is SAC else {}
    small = algorithm(policy, make(axes, task, **cells[0]), seed=0, **settings)
    small.save(tmp_path / "model.zip")
    env = make(axes, task, **{"n_users": 6, "n_subcarriers": 9} | cells[1])
    large, (observation, _) = algorithm(policy, env, seed=1, **settings), env.reset(seed=0)
    large.policy.load_state_dict(small.policy.state_dict())
    loaded = load_agent(tmp_path / "model.zip", env, trust_pickle=True)
    np.testing.assert_array_equal(act(loaded, observation), act(large, observation))


def test_a_live_model_is_evaluated_at_another_size():
    small = gym.make("ofdma/SumRate-v0", n_users=2, n_subcarriers=3)
    model = PPO(SharedPolicy, small)
    model.policy.load_state_dict(load_agent("pretrained", small).policy.state_dict())
    policies = {"mine": model, "shipped": "pretrained"}
    result = evaluate("SumRate", policies, options={"n_frames": 3}, episodes=2, optimum=False, progress=False)
    assert result["mine"]["return"].value == result["shipped"]["return"].value


def test_axes_that_the_sizes_leave_open_are_named_or_given():
    env = make("N", n_subcarriers=4)
    with pytest.warns(UserWarning, match="can be K or N"):
        PPO(SharedPolicy, env)
    assert PPO(SharedPolicy, env, policy_kwargs={"axes": {"extra": "N"}}).policy.reader.axes == {"extra": "N"}
    with pytest.raises(ValueError, match="do not fit 'extra'"):
        PPO(SharedPolicy, env, policy_kwargs={"axes": {"extra": "KN"}})


@pytest.mark.slow
def test_an_agent_learns_from_a_negative_key_that_alone_tells_the_channel(tmp_path):
    class Moved(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            box = spaces.Box(-np.inf, 0, env.observation_space["channel"].shape)
            self.observation_space = spaces.Dict({**env.observation_space.spaces, "below": box})

        def observation(self, observation):
            return observation | {"channel": 0 * observation["channel"], "below": observation["channel"] - 3}

    options = {"n_users": 3, "n_subcarriers": 8, "n_frames": 6, "fairness": 0}
    given = {"n_envs": 16, "validation_episodes": 4}
    train("SumRate", tmp_path, options=options, wrappers=[Moved], steps=1500, hyperparameters=given, progress=False)
    options["n_subcarriers"] = 12
    result = evaluate("SumRate", {"agent": tmp_path}, options=options, wrappers=[Moved], episodes=16, progress=False)
    assert result["agent"]["share_of_optimum"].value > 0.97


@pytest.mark.parametrize("mode", ["assignment", "priority", "full"])
@pytest.mark.slow
def test_trpo_steps_within_its_trust_region(mode):
    env = make("K", action_mode=mode)
    model = TRPO(SharedPolicy, env, n_steps=32, batch_size=32, n_critic_updates=1, gamma=0, seed=0)
    before = [value.clone() for value in model.policy.mlp_extractor.forward_actor.parameters()]
    model.learn(32)
    assert not all(map(torch.equal, before, model.policy.mlp_extractor.forward_actor.parameters()))
    assert 0 < model.logger.name_to_value["train/kl_divergence_loss"] <= model.target_kl


def test_users_need_not_be_numbered_cell_by_cell():
    env = gym.make("ofdma/MultiCell-v0", cell_sizes=[3, 1, 2], n_subcarriers=4, action_mode="priority")
    agent, (observation, _), order = load_agent("pretrained", env), env.reset(seed=0), np.array([5, 0, 3, 1, 4, 2])
    mixed = {key: value[order] for key, value in observation.items()}
    np.testing.assert_allclose(act(agent, mixed), act(agent, observation)[order], atol=1e-5)
    with pytest.raises(ValueError, match="same cell in all frames"):
        act(agent, {key: np.stack([mixed[key], observation[key]]) for key in mixed})
