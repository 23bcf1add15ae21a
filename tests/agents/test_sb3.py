"""Stable-Baselines3 as users run it, with nothing of ours but the environment, the VecEnv or the policy class."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from ofdma_gym.agents import SB3VecEnv, SharedMaskablePolicy, SharedPolicy, SharedSACPolicy, load_agent
from ofdma_gym.baselines import make_policy

SMALL = {"n_users": 2, "n_subcarriers": 3, "n_frames": 8, "fairness": 0, "channel": "iid", "fading": "independent"}


def make(**options):
    return gym.make("ofdma/SumRate-v0", **SMALL | options)


def mean_return(policy, **options):
    env = VecMonitor(SB3VecEnv("SumRate", 64, seed=99, **SMALL | options))
    return evaluate_policy(policy, env, n_eval_episodes=64)[0]


@pytest.mark.filterwarnings("ignore:Your observation channel has an unconventional shape")
@pytest.mark.parametrize("mode", ["assignment", "full", "priority"])
def test_sb3s_checker_passes(mode):
    check_env(make(action_mode=mode))


def test_evaluate_policy_takes_a_baseline():
    env = Monitor(make())
    env.reset(seed=0)
    assert evaluate_policy(make_policy("apd", env), env, n_eval_episodes=2)[0] > 0
    exact, chance = (mean_return(make_policy(name, env)) for name in ("exact", "random"))
    assert exact > 1.1 * chance


@pytest.mark.parametrize(
    ("algorithm", "policy"), [(PPO, "MultiInputPolicy"), (PPO, SharedPolicy), (MaskablePPO, SharedMaskablePolicy)]
)
@pytest.mark.slow
def test_stock_ppo_learns(algorithm, policy, tmp_path):
    env = SB3VecEnv("SumRate", 128, **SMALL | {"n_frames": 100})
    model = algorithm(policy, env, 2e-3, n_steps=8, batch_size=256, n_epochs=2, gamma=0, seed=0).learn(12_000)
    assert mean_return(model) > 0.95 * mean_return(make_policy("exact", env))
    model.save(tmp_path / "model.zip")
    assert mean_return(algorithm.load(tmp_path / "model.zip")) == mean_return(model)


@pytest.mark.parametrize("policy", ["MultiInputPolicy", SharedSACPolicy])
@pytest.mark.slow
def test_stock_sac_learns_under_priority(policy):
    options = {"action_mode": "priority", "user_weights": [0.02, 0.2], "n_frames": 64}
    env = SB3VecEnv("SumRate", 16, **SMALL | options)
    settings = {"gamma": 0, "batch_size": 64, "ent_coef": 0.01, "buffer_size": 10_000, "seed": 0}
    sizes = {"net_arch": [32, 32]} if isinstance(policy, str) else {"width": 16, "rounds": 1}
    model = SAC(policy, env, 3e-3, policy_kwargs=sizes, **settings)
    before = mean_return(model, **options)
    assert mean_return(model.learn(1600), **options) > 1.1 * before


def test_runs_share_no_seeds_with_each_other_or_with_evaluation():
    env = SB3VecEnv("SumRate", 100, **SMALL)
    first, second = set(env.seed(0)), set(env.seed(1))
    assert len(first | second) == 200 and min(first | second) >= 2**63


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_users_zip_loads_on_their_word_with_its_statistics(algorithm, tmp_path):
    env = make(action_mode="priority")
    normalised = VecNormalize(SB3VecEnv("SumRate", 8, action_mode="priority", **SMALL))
    settings = {"n_steps": 8} if algorithm is PPO else {"buffer_size": 100}
    model = algorithm("MultiInputPolicy", normalised, seed=0, **settings).learn(64)
    path, statistics = tmp_path / "model.zip", tmp_path / "statistics.pkl"
    model.save(path)
    normalised.save(statistics)
    with pytest.raises(ValueError, match="trust_pickle"):
        load_agent(path, env)
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        load_agent(path, env, trust_pickle=True)
    with pytest.raises(ValueError, match=r"needs 'average_rates' of shape \[2\], but it is \[3\]"):
        load_agent(path, make(n_users=3), trust_pickle=True)
    with pytest.raises(ValueError, match="action_mode='assignment' needs"):
        load_agent(path, make(), trust_pickle=True)
    observation, _ = env.reset(seed=0)
    action, _ = load_agent(path, env, trust_pickle=True, normalisation=statistics).predict(observation)
    np.testing.assert_array_equal(action, model.predict(normalised.normalize_obs(observation), deterministic=True)[0])
    assert (action != model.predict(observation, deterministic=True)[0]).any()

    algorithm("MultiInputPolicy", env, **settings | {"batch_size": 8}).learn(8).save(path)
    assert env.action_space.contains(load_agent(path, env, trust_pickle=True).predict(observation)[0])
    path.write_bytes(b"not a zip")
    with pytest.raises(ValueError, match="is no Stable-Baselines3 model"):
        load_agent(path, env, trust_pickle=True)
