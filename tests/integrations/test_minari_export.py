import gymnasium as gym
import numpy as np
import pytest

from ofdma_gym import TASKS
from ofdma_gym.baselines import policy_names
from ofdma_gym.integrations import OptimalityGap, export_minari
from ofdma_gym.wrappers import PerSubcarrier

minari = pytest.importorskip("minari")


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return tmp_path


def small(**options):
    return gym.make("ofdma/SumRate-v0", **{"n_users": 2, "n_subcarriers": 4, "n_frames": 3} | options)


@pytest.mark.parametrize(
    ("task", "mode"), [*((task, "assignment") for task in TASKS), ("SumRate", "full"), ("SumRate", "priority")]
)
@pytest.mark.filterwarnings("ignore:under action_mode")
def test_a_dataset_replays_exactly_on_the_environment_that_it_recovers(task, mode):
    name = "round_robin" if "round_robin" in policy_names(task) else policy_names(task)[0]
    env = gym.make(f"ofdma/{task}-v0", n_frames=3, action_mode=mode)
    export_minari(env, name, "test/set-v0", episodes=2, seed=2**62, author="someone")
    dataset = minari.load_dataset("test/set-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 6)
    assert dataset.storage.metadata["algorithm_name"] == name
    replay = dataset.recover_environment()
    for number, episode in enumerate(dataset):
        observation, _ = replay.reset(seed=2**62 + number)
        for frame, action in enumerate(episode.actions):
            np.testing.assert_equal(observation, {key: value[frame] for key, value in episode.observations.items()})
            observation, reward, _, truncated, info = replay.step(action)
            assert (reward, truncated) == (episode.rewards[frame], episode.truncations[frame])
            np.testing.assert_equal(info, {key: value[frame + 1] for key, value in episode.infos.items()})


def test_a_policy_keeps_its_state_within_an_episode_only():
    class Counter:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            assert episode_start[0] == (state is None)
            return np.full(4, (state or 0) % 2), (state or 0) + 1

    dataset = export_minari(small(), Counter(), "counter-v0", episodes=2)
    assert [episode.actions[:, 0].tolist() for episode in dataset] == [[0, 1, 0]] * 2


def test_a_policy_with_no_state_is_told_of_each_start_once():
    class Starter:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.full(4, int(episode_start[0])), None

    dataset = export_minari(small(), Starter(), "starter-v0", episodes=2)
    assert [episode.actions[:, 0].tolist() for episode in dataset] == [[1, 0, 0]] * 2


def test_a_function_and_a_reference_play_the_wrapped_environment(tmp_path):
    (tmp_path / "mine.py").write_text("def first_field(seen):\n    return seen[:2].argmax()\n")
    for number, policy in enumerate([f"{tmp_path / 'mine.py'}:first_field", lambda seen: seen[:2].argmax()]):
        dataset = export_minari(PerSubcarrier(small()), policy, f"mine-v{number}", episodes=1)
        assert dataset[0].actions.tolist() == dataset[0].observations[:-1, :2].argmax(axis=1).tolist()
        assert len(dataset[0].actions) == 12
    np.testing.assert_equal(dataset.recover_environment().reset(seed=0)[0], dataset[0].observations[0])


def test_a_baseline_reads_the_tasks_own_observation_and_needs_its_action():
    plain = export_minari(small(), "exact", "plain-v0", episodes=1)[0]
    env = gym.wrappers.NormalizeObservation(gym.wrappers.FlattenObservation(small()))
    np.testing.assert_equal(export_minari(env, "exact", "flat-v0", episodes=1)[0].actions, plain.actions)
    with pytest.raises(ValueError, match="the task's own actions"):
        export_minari(PerSubcarrier(small()), "exact", "split-v0")


class Remarks(gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env):
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def step(self, action):
        *rest, truncated, info = self.env.step(action)
        return (
            *rest,
            truncated,
            info | {"doubled": 2 * info["rates"], "thing": object()} | ({"word": "end"} if truncated else {}),
        )


def test_info_that_only_some_steps_have_is_stored_with_a_mask():
    with pytest.warns(UserWarning, match="'thing'.* is left out"):
        episode = export_minari(
            gym.wrappers.RecordEpisodeStatistics(Remarks(small())), "max_snr", "some-v0", episodes=1
        )[0]
    infos = episode.infos
    np.testing.assert_allclose(infos["episode"]["r"], [np.nan] * 3 + [episode.rewards.sum()])
    np.testing.assert_equal(infos["doubled"], [[np.nan] * 2, *2 * infos["rates"][1:]])
    assert (infos["_episode"].tolist(), infos["_doubled"].tolist()) == ([0, 0, 0, 1], [0, 1, 1, 1])
    assert infos["word"].tolist() == [b"", b"", b"", b"end"]
    assert "_rates" not in infos


def test_gaps_are_stored_and_their_wrapper_is_recovered():
    dataset = export_minari(OptimalityGap(small()), "exact", "gaps-v0", episodes=1)
    assert (dataset[0].infos["gap"][1:] < 1e-5).all()
    assert "gap" in dataset.recover_environment().reset()[1]


def test_a_dataset_is_never_overwritten():
    export_minari(small(), "max_snr", "kept-v0", episodes=1)
    with pytest.raises(FileExistsError, match="dataset_id"):
        export_minari(small(), "random", "kept-v0", episodes=2)
    assert minari.load_dataset("kept-v0").total_episodes == 1


def test_a_failed_export_leaves_nothing(datasets):
    class Broken:
        def predict(self, *_, **__):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export_minari(small(), Broken(), "broken-v0")
    assert not list(datasets.iterdir())


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"dataset_id": "../outside-v0"}, "dataset_id must look like"),
        ({}, {"dataset_id": "no-version"}, "dataset_id must look like"),
        ({}, {"episodes": 0}, "episodes must be positive"),
        ({}, {"seed": -1}, "seed must be"),
        ({}, {"episode": 3}, "did you mean 'episodes'"),
        ({}, {"policy": "exakt"}, "did you mean 'exact'"),
        ({"channel": np.ones((3, 2, 4))}, {}, "give a trace as a str path"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(datasets, options, arguments, message):
    with pytest.raises(ValueError, match=message):
        export_minari(small(**options), **{"policy": "exact", "dataset_id": "a-v0"} | arguments)
    assert not list(datasets.iterdir())
