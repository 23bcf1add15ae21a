"""A user's model earns in `evaluate`, `render` and the exports what it earns in a plain loop, or the cause is named."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from ofdma_gym.agents import SharedMaskablePolicy, load_agent, train
from ofdma_gym.experiments import Contender, evaluate, render
from ofdma_gym.integrations import export_minari
from ofdma_gym.wrappers import PerSubcarrier

SMALL = {"n_users": 3, "n_subcarriers": 8, "n_frames": 6}
BRIEFLY = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "learning_rate": 1e-6, "seed": 0}
Flatten = gym.wrappers.FlattenObservation


def make(**options):
    return gym.make("ofdma/SumRate-v0", **SMALL | options)


def played(env, decide):
    """The actions and the return of one episode."""
    observation, actions, total, ended = env.reset(seed=7)[0], [], 0.0, False
    while not ended:
        actions.append(decide(observation))
        observation, reward, _, ended, _ = env.step(actions[-1])
        total += reward
    return np.array(actions), pytest.approx(total, rel=1e-6)


def evaluated(policy, options=None, **arguments):
    arguments |= {"options": SMALL | (options or {}), "episodes": 1, "seed": 7, "optimum": False, "progress": False}
    return evaluate("SumRate", {"mine": policy}, **arguments)["mine"]["return"].value


def act(model, observation, **masks):
    return model.predict(observation, deterministic=True, **masks)[0]


def normalised(wrapper=lambda env: env, **settings):
    envs = VecNormalize(make_vec_env(lambda: wrapper(make()), seed=0), **settings)
    model = PPO("MlpPolicy" if wrapper is Flatten else "MultiInputPolicy", envs, **BRIEFLY).learn(16)
    actions, total = played(wrapper(make()), lambda seen: act(model, envs.normalize_obs(seen)))
    assert total != played(wrapper(make()), lambda seen: act(model, seen))[1].expected
    return model, envs, actions, total


@pytest.mark.parametrize(
    ("policy", "wrappers"), [("MultiInputPolicy", []), (SharedMaskablePolicy, []), ("MlpPolicy", [PerSubcarrier])]
)
def test_maskable_ppo_gets_its_masks_live_and_from_a_zip(policy, wrappers, tmp_path):
    options = {"user_weights": [0, 1, 0]}
    env = wrappers[0](make(**options)) if wrappers else make(**options)
    model = MaskablePPO(policy, env, **BRIEFLY)
    model.save(tmp_path / "model.zip")
    _, total = played(env, lambda seen: act(model, seen, action_masks=env.get_wrapper_attr("action_masks")()))
    assert total != played(env, lambda seen: act(model, seen))[1].expected
    assert evaluated(model, options, wrappers=wrappers) == total
    assert evaluated(Contender(tmp_path / "model.zip", trust_pickle=True), options, wrappers=wrappers) == total


@pytest.mark.parametrize("settings", [{}, {"norm_obs_keys": ["channel"]}, {"wrapper": Flatten}])
def test_statistics_are_used_live_and_in_the_zoos_folders(settings, tmp_path):
    model, envs, _, total = normalised(**settings)
    assert evaluated(model) == total
    (folder := tmp_path / "ofdma-SumRate-v0").mkdir()
    (folder / "config.yml").touch()
    envs.save(folder / "vecnormalize.pkl")
    for path in (tmp_path / "ofdma-SumRate-v0.zip", tmp_path / "best_model.zip"):
        model.save(path)
        assert evaluated(Contender(path, trust_pickle=True)) == total


def test_a_checkpoint_finds_the_statistics_of_its_own_step(tmp_path):
    model, *_ = normalised()
    model.learn(16, CheckpointCallback(8, tmp_path, save_vecnormalize=True))
    agent = load_agent(tmp_path / "rl_model_8_steps.zip", make(), trust_pickle=True)
    own = VecNormalize.load(tmp_path / "rl_model_vecnormalize_8_steps.pkl", make_vec_env(make))
    np.testing.assert_array_equal(
        played(make(), lambda seen: act(agent, seen))[0],
        played(make(), lambda seen: act(agent.policy, own.normalize_obs(seen)))[0],
    )


@pytest.mark.filterwarnings("error:.*VecNormalize")
@pytest.mark.parametrize(
    ("algorithm", "wrapper", "mode", "keys"),
    [
        (PPO, gym.Wrapper, "assignment", ["channel"]),
        (SAC, gym.Wrapper, "priority", ["channel"]),
        (SAC, Flatten, "priority", None),
        (DQN, PerSubcarrier, "assignment", None),
    ],
)
def test_missing_statistics_are_named_and_only_then(algorithm, wrapper, mode, keys, tmp_path):
    settings = BRIEFLY if algorithm is PPO else {"buffer_size": 20, "seed": 0}
    policy, env = "MultiInputPolicy" if wrapper is gym.Wrapper else "MlpPolicy", wrapper(make(action_mode=mode))
    algorithm(policy, env, **settings).learn(16).save(tmp_path / "plain.zip")
    load_agent(tmp_path / "plain.zip", env, trust_pickle=True)
    envs = VecNormalize(make_vec_env(lambda: env), norm_obs_keys=keys)
    algorithm(policy, envs, **settings).learn(16).save(tmp_path / "model.zip")
    with pytest.raises((ValueError, UserWarning), match="under VecNormalize"):
        load_agent(tmp_path / "model.zip", env, trust_pickle=True)


def test_a_flat_model_plays_with_or_without_its_wrapper_and_other_shapes_are_named():
    model = PPO("MlpPolicy", Flatten(make()), **BRIEFLY)
    _, total = played(Flatten(make()), lambda seen: act(model, seen))
    assert evaluated(model) == total and evaluated(model, wrappers=[Flatten]) == total
    with pytest.raises(ValueError, match="flattened observation"):
        evaluated(model, {"n_users": 4})
    with pytest.raises(ValueError, match="trained inside VecFrameStack"):
        evaluated(PPO("MultiInputPolicy", VecFrameStack(make_vec_env(make), 2), **BRIEFLY))


def test_a_recurrent_model_keeps_its_state_through_the_episode():
    env, states = make(channel="iid", fading="independent"), [None]
    model = RecurrentPPO("MultiInputLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, **BRIEFLY)

    def decide(seen):
        action, states[0] = model.predict(seen, states[0], deterministic=True)
        return action

    total = played(env, decide)[1]
    assert total != played(env, lambda seen: act(model, seen))[1].expected
    assert evaluated(model, {"channel": "iid", "fading": "independent"}) == total


def test_a_picture_shows_the_actions_of_training(tmp_path):
    model, envs, *_ = normalised(Flatten)
    flat = Flatten(make())
    policies = {"model": model, "loop": lambda seen: act(model, envs.normalize_obs(flat.observation(seen)))}
    paths = [
        render("SumRate", tmp_path / f"{name}.png", policy, options=SMALL, frames=2, progress=False)
        for name, policy in policies.items()
    ]
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_a_data_set_holds_the_actions_of_training(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    model, _, actions, _ = normalised(Flatten)
    np.testing.assert_array_equal(export_minari(make(), model, "mine-v0", episodes=1, seed=7)[0].actions, actions)


def test_a_full_action_on_one_subcarrier_is_not_taken_for_priorities(tmp_path):
    """Priorities have their mean taken off, so they could never all be positive."""
    for trained, playing in ((1, 4), (4, 1)):
        options = SMALL | {"n_subcarriers": trained, "action_mode": "full"}
        folder = train("SumRate", tmp_path, options=options, steps=0, overwrite=True, progress=False)
        for size in (trained, playing):
            env = make(n_subcarriers=size, action_mode="full")
            assert abs(act(load_agent(folder, env), env.reset(seed=0)[0]).mean()) > 1e-3
