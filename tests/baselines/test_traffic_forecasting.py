import copy
import warnings

import gymnasium
import numpy as np
import pytest

from ofdma_gym.baselines import make_policy
from ofdma_gym.baselines.policy import natural_mode
from ofdma_gym.baselines.traffic import SCHEDULERS, adaptation
from ofdma_gym.baselines.traffic.forecasting import OuterLoop
from ofdma_gym.envs.tasks.traffic import TrafficTask

NOISY = {"report_noise_db": 1, "report_step_db": 1}


def make(size, action_mode="full", n_frames=40, **options):
    return gymnasium.make_vec("ofdma/Traffic-v0", size, action_mode=action_mode, n_frames=n_frames, **options)


def steps(env, name="exp_pf_forecast", **options):
    """Each frame's observation, action, the policy's state after it, reward and info."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "under action_mode")
        policy = make_policy(name, env, **options)
    observation, state = env.reset(seed=2**62)[0], None
    for _ in range(env.config.n_frames):
        action, state = policy.predict(observation, state)
        following, reward, _, _, info = env.step(action)
        yield observation, action, state, reward, info
        observation = following


def totals(env, name="exp_pf_forecast", **options):
    """The return, the packets lost and the blocks failed, over the batch."""
    rows = [(r.sum(), i["packets_lost"].sum(), i["blocks_failed"].sum()) for *_, r, i in steps(env, name, **options)]
    return np.sum(rows, axis=0)


def test_the_forecast_loses_far_fewer_packets():
    env = make(6, n_frames=120)
    (_, lost, failed), (_, stale_lost, stale_failed) = totals(env), totals(env, "exp_pf")
    assert lost < stale_lost / 4
    assert failed < stale_failed / 10


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("full", NOISY),
        ("full", {"fading": "independent"}),
        ("full", {"report_delay_frames": 0}),
        ("full", {"report_delay_frames": 8}),
        ("full", {"doppler_hz": 0, "report_step_db": 3}),
        ("assignment", {"doppler_hz": 25}),
        ("priority", {"doppler_hz": 25}),
    ],
)
def test_the_forecast_pays_away_from_the_defaults(mode, options):
    env = make(4, mode, 120, load="overload", **options)
    assert totals(env)[0] > totals(env, "exp_pf")[0]


@pytest.mark.parametrize("name", SCHEDULERS)
def test_every_scheduler_gains_from_a_forecast_and_plays_in_every_mode(name):
    env = make(2, doppler_hz=20, load="overload", n_frames=50)
    assert totals(env, name, forecast=True, time_limit=1.0)[0] > totals(env, name)[0]
    for mode in ("assignment", "priority"):
        assert totals(make(1, mode, 15), name, forecast=True)[0] > 0
    assert [natural_mode(TrafficTask, name, {"forecast": f}) for f in (False, True)] == ["assignment", "full"]


def test_the_named_policy_is_exp_pf_with_a_forecast():
    env = make(2, n_frames=15)
    assert (totals(env) == totals(env, "exp_pf", forecast=True)).all()
    assert natural_mode(TrafficTask, "exp_pf_forecast", {}) == "full"
    with pytest.warns(UserWarning, match="action_mode='full' expresses it in full"):
        make_policy("exp_pf_forecast", make(1, "assignment"))


@pytest.mark.parametrize("mode", ["full", "assignment", "priority"])
@pytest.mark.filterwarnings("ignore:under action_mode")
def test_one_row_of_the_observations_is_all_that_a_decision_needs(mode):
    """The policy that repeats the actions was made for another channel, and sees neither the batch nor the env."""
    played = list(steps(make(3, mode, **NOISY)))
    other = gymnasium.make("ofdma/Traffic-v0", action_mode=mode, channel="iid", doppler_hz=70, **NOISY)
    policy, state = make_policy("exp_pf_forecast", other), None
    for observation, action, *_ in played:
        alone, state = policy.predict({key: value[1] for key, value in observation.items()}, state)
        assert (alone == action[1]).all()


def test_episode_start_resets_its_row_alone_and_a_kept_state_stays_valid():
    env = make(2, **NOISY)
    played, policy = list(steps(env)), make_policy("exp_pf_forecast", env)
    kept = state = played[11][2]
    before = copy.deepcopy(kept)
    for turn in range(28):
        again, going = played[turn], played[12 + turn]
        observation = {key: np.stack([again[0][key][1], going[0][key][1]]) for key in again[0]}
        actions, state = policy.predict(observation, state, np.array([turn == 0, False]))
        assert (actions == [again[1][1], going[1][1]]).all()
    assert all((part[0] == fresh[1]).all() for part, fresh in zip(state, again[2], strict=True))
    assert all((part == same).all() for part, same in zip(kept, before, strict=True))


@pytest.mark.parametrize("window", [1, 20, 1000])
def test_the_outer_loop_follows_the_blocks_that_were_sent(window):
    expected = np.zeros((2, 12))
    for _, _, state, _, info in steps(make(2, fading="independent", average_window_frames=window)):
        loop = OuterLoop(*state[1:6])
        assert loop.offsets == pytest.approx(expected)
        expected += adaptation.OUTER_STEP * (info["blocks_failed"] - loop.targets * info["blocks_sent"])
    assert expected.min() < 0 < expected.max()


def blinking(rng, n_frames, n_users, n_subcarriers):
    """One user is dead, and the others jump between nothing and a huge gain."""
    gains = 1e15 * rng.integers(2, size=(n_frames, n_users, 1)) * np.ones(n_subcarriers)
    gains[:, 0] = 0
    return gains


@pytest.mark.parametrize(
    "options",
    [{"n_users": 1, "n_subcarriers": 1}, {"channel": blinking}, {"snr_db": -190}, {"snr_db": 190}, {"doppler_hz": 0}],
)
@pytest.mark.parametrize("mode", ["full", "assignment", "priority"])
@pytest.mark.filterwarnings("error")
def test_extreme_channels_give_legal_actions_and_a_finite_state(mode, options):
    env = make(1, mode, 30, **options)
    for _, action, state, *_ in steps(env):
        assert action in env.action_space
        assert all(np.isfinite(part).all() for part in state)
