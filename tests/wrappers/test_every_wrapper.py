import copy
import pickle

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from ofdma_gym.wrappers import ChannelHistory, PerSubcarrier, PowerShares


def make(task="SumRate", **options):
    return gymnasium.make(f"ofdma/{task}-v0", **{"n_users": 2, "n_subcarriers": 3} | options)


every_wrapper = pytest.mark.parametrize(
    "wrapped",
    [
        lambda: ChannelHistory(make(), frames=2),
        lambda: PerSubcarrier(ChannelHistory(make()), sliced_keys=["channel"]),
        lambda: PowerShares(make(action_mode="full"), whole_budget=False),
    ],
    ids=["ChannelHistory", "PerSubcarrier", "PowerShares"],
)


@every_wrapper
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically_and_on_its_own(wrapped, clone):
    env = wrapped()
    env.reset(seed=1)
    actions = [env.action_space.sample() for _ in range(7)]
    env.step(actions[0])
    twin = clone(env)
    assert data_equivalence(*([*map(e.step, actions), e.reset()] for e in (env, twin)), exact=True)


@every_wrapper
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped", "ignore:.*symmetric and normalized")
def test_its_spec_makes_it_again_and_the_checker_passes(wrapped):
    env = wrapped()
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert (again.observation_space, again.action_space) == (env.observation_space, env.action_space)
    assert data_equivalence(again.reset(seed=1), env.reset(seed=1), exact=True)
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize(
    ("wrap", "error", "message"),
    [
        (lambda: PerSubcarrier(make(action_mode="priority")), ValueError, "needs action_mode='assignment'"),
        (lambda: PerSubcarrier(PerSubcarrier(make())), ValueError, "the task's own actions"),
        (lambda: PerSubcarrier(gymnasium.wrappers.FlattenObservation(make())), ValueError, "a Dict observation"),
        (lambda: PerSubcarrier(gymnasium.wrappers.Autoreset(make())), ValueError, "Autoreset around it"),
        (lambda: PerSubcarrier(make(), ["chanel"]), ValueError, "did you mean 'channel'"),
        (lambda: PerSubcarrier(gymnasium.make("CartPole-v1")), TypeError, "ofdma-gym environment"),
        (lambda: PerSubcarrier("SumRate"), TypeError, "gymnasium.make"),
        (lambda: ChannelHistory(gymnasium.make_vec("ofdma/SumRate-v0", 2)), TypeError, "vectorization_mode='sync'"),
        (lambda: ChannelHistory(make(), 0), ValueError, "frames must be positive"),
        (lambda: ChannelHistory(ChannelHistory(make())), ValueError, "once"),
        (lambda: ChannelHistory(gymnasium.wrappers.FilterObservation(make(), ["weights"])), ValueError, "'channel'"),
        (lambda: PowerShares(make()), ValueError, "needs action_mode='full'"),
        (lambda: PowerShares(make("Traffic", action_mode="full")), ValueError, "power budget"),
    ],
)
def test_an_environment_that_does_not_fit_is_refused(wrap, error, message):
    with pytest.raises(error, match=message):
        wrap()
